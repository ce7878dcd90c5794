//! `fibforge explain`

use std::io::{self, Write};
use std::net::IpAddr;

use anyhow::bail;

use super::args::{Inputs, Usage};
use super::schemes::SchemeChoice;
use super::tls::Tls;
use super::{Outcome, Output, daemon, progress};
use crate::ingest::Loaded;
use crate::rib::Policy;
use crate::route::{Key, ScopeChoice, hop_or_dash};
use crate::rpc::proto::{CandidatePath, CardTrace, Explanation};
use crate::rpc::{ControllerClient, HostPort};
use crate::scheme::Read;
use crate::scheme::dataplane::Dataplane;

/// Follow an address: its paths, why each lost, its route, and the words that a card reads
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  fibforge explain 192.0.2.7 rib.mrt.bz2\n  fibforge explain 2001:db8::7 --server 127.0.0.1:50050"
)]
pub(super) struct Args {
    /// The address to follow
    #[arg(value_name = "ADDR")]
    address: IpAddr,
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    schemes: SchemeChoice,
    /// Ask this server, and its cards
    #[arg(long, value_name = "HOST:PORT")]
    server: Option<HostPort>,
    #[command(flatten)]
    tls: Tls,
}

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    let explanation = match &args.server {
        Some(server) if args.inputs.is_empty() => {
            let credentials = args.tls.credentials()?;
            let ask = async {
                ControllerClient::connect(server, credentials.as_ref())
                    .await?
                    .explain(args.address.to_string())
                    .await
            };
            daemon::runtime()?.block_on(ask)?
        }
        None if !args.inputs.is_empty() => from_inputs(&args)?,
        _ => bail!(Usage("give either INPUT or --server".into())),
    };
    out.report(&explanation, print)?;
    Ok(true)
}

fn from_inputs(args: &Args) -> anyhow::Result<Explanation> {
    args.schemes.refuse_auto()?;
    let Loaded { tables, rib, .. } = args.inputs.load_for(
        &ScopeChoice {
            view: args.inputs.view,
            vrf: args.inputs.vrf.clone(),
        },
        args.inputs.add_path.unwrap_or_default(),
    )?;
    let mut explanation =
        crate::server::explain(&rib.unwrap_or_default(), &Policy::default(), args.address);
    let dataplane = Dataplane::new(progress::during("compiling", || {
        crate::compile(&tables, &args.schemes.schemes())
    })?)?;
    let key = Key::from(args.address);
    if let Ok(table) = dataplane.table_for(None, key.kind()) {
        let (id, reads) = table.trace(key);
        let (hop, reads) = (
            hop_or_dash(table.hops().get(id)).to_string(),
            reads.into_iter().map(Into::into).collect(),
        );
        explanation.cards.push(CardTrace {
            card: table.scheme().to_string(),
            hop,
            reads,
            ..CardTrace::default()
        });
    }
    Ok(explanation)
}

fn print(
    Explanation {
        address,
        paths,
        prefix,
        hop,
        cards,
    }: &Explanation,
    out: &mut Output,
) -> io::Result<()> {
    match prefix.as_str() {
        "" => writeln!(out, "{address} has no route")?,
        _ => writeln!(out, "{address} goes to {hop}, by {prefix}")?,
    }
    let row = |path: &CandidatePath| {
        let is_bgp = path.source != "static";
        let shown = |number: Option<u32>| {
            number
                .filter(|_| is_bgp)
                .map_or_else(|| "-".into(), |number| number.to_string())
        };
        let source = if path.path_id == 0 {
            path.source.clone()
        } else {
            format!("{} #{}", path.source, path.path_id)
        };
        let verdict = if path.lost_by.is_empty() {
            "wins".into()
        } else {
            format!("loses: {}", path.lost_by)
        };
        let [asn, preference, length, med] = [
            Some(path.asn),
            path.local_pref,
            Some(path.as_path_length),
            path.med,
        ]
        .map(shown);
        [
            path.prefix.clone(),
            source,
            asn,
            path.hop.clone(),
            preference,
            length,
            med,
            verdict,
        ]
    };
    if !paths.is_empty() {
        writeln!(out)?;
        out.table(
            [
                "prefix", "from", ">AS", "hop", ">pref", ">length", ">MED", "",
            ],
            paths.iter().map(row),
        )?;
    }
    for CardTrace {
        card,
        generation,
        hop,
        reads,
        error,
    } in cards
    {
        match generation {
            _ if !error.is_empty() => writeln!(out, "\ncard {card}: {error}")?,
            0 => writeln!(out, "\nan image by {card} answers {hop}")?,
            _ => writeln!(
                out,
                "\ncard {card} answers {hop}, in generation {generation}"
            )?,
        }
        reads
            .iter()
            .try_for_each(|read| writeln!(out, "  {}", Read::from(read.clone())))?;
    }
    Ok(())
}
