//! `fibforge explain`: follows an address or a prefix from its paths to the words that a lookup reads.

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::bail;

use super::args::Inputs;
use super::output::number;
use super::schemes::SchemeChoice;
use super::tls::Tls;
use super::usage::UsageError;
use super::{Output, progress, remote};
use crate::route::{Destination, Timestamp};
use crate::rpc::proto::{CandidatePath, CardTrace, Explanation};
use crate::rpc::{ControllerClient, HostPort};
use crate::scheme::dataplane::Dataplane;
use crate::scheme::{Read, compile};
use crate::server;
use crate::tools::explain::trace;

/// Follow an address or a prefix: its paths, why each lost, its route, and the words that a card reads
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        fibforge explain 192.0.2.7 rib.mrt.bz2\n  \
        fibforge explain 2001:db8::/32 --server 127.0.0.1:50050")]
pub(super) struct Args {
    /// The address or prefix to follow
    #[arg(value_name = "ADDR")]
    destination: Destination,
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

pub(super) fn run(mut args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let table = args
        .server
        .as_ref()
        .and_then(|_| args.inputs.take_table_name());
    let explanation = match &args.server {
        Some(server) if args.inputs.is_empty() => {
            let explain =
                async |client: &mut ControllerClient| client.explain(args.destination).await;
            remote::ask(server, table.as_ref(), &args.tls, explain)?
        }
        None if !args.inputs.is_empty() => from_inputs(&args)?,
        _ => bail!(UsageError::InputOrServer),
    };
    out.report(&explanation, print)?;
    Ok(ExitCode::SUCCESS)
}

fn from_inputs(args: &Args) -> anyhow::Result<Explanation> {
    args.schemes.refuse_auto()?;
    let loaded = args.inputs.load_with_paths()?;
    let mut explanation = server::explain(
        &loaded.rib.unwrap_or_default(),
        loaded.view,
        args.destination,
    );

    let schemes = args.schemes.schemes();
    let image = progress::during("compiling", || compile(&loaded.tables, &schemes))?;
    let dataplane = Dataplane::new(image)?;
    if let Ok(key) = explanation.traced_address.parse() {
        explanation.cards.extend(trace(&dataplane, key));
    }
    Ok(explanation)
}

fn print(explanation: &Explanation, out: &mut Output) -> io::Result<()> {
    let Explanation {
        address,
        prefix,
        hop,
        ..
    } = explanation;
    if prefix.is_empty() {
        writeln!(out, "{address} has no route")?;
    } else {
        writeln!(out, "{address} goes to {hop}, by {prefix}")?;
    }
    if !explanation.paths.is_empty() {
        writeln!(out)?;
        let headings = [
            "prefix", "from", ">AS", "hop", ">pref", ">length", ">MED", "",
        ];
        out.table(headings, explanation.paths.iter().map(path_row))?;
    }
    let is_detailed = |path: &&CandidatePath| {
        !path.as_path.is_empty() || !path.since.is_empty() || !path.communities.is_empty()
    };
    let detailed: Vec<_> = explanation.paths.iter().filter(is_detailed).collect();
    if !detailed.is_empty() {
        writeln!(out)?;
        let headings = ["prefix", "from", "since", ">age", "AS path", "communities"];
        out.table(headings, detailed.into_iter().map(detail_row))?;
    }
    if explanation.more_specifics > 0 {
        let at_least = if explanation.more_specifics < server::MAX_MORE_SPECIFICS as u32 {
            ""
        } else {
            "at least "
        };
        let inside = number(explanation.more_specifics);
        writeln!(
            out,
            "\nlonger prefixes inside it: {at_least}{inside}; `fibforge routes --within {address}` lists them"
        )?;
    }
    if !explanation.cards.is_empty() && !["", address].contains(&&*explanation.traced_address) {
        writeln!(out, "\nlooking up {}:", explanation.traced_address)?;
    }
    for trace in &explanation.cards {
        writeln!(out)?;
        print_trace(trace, out)?;
    }
    Ok(())
}

fn path_row(path: &CandidatePath) -> [String; 8] {
    let bgp_attribute = |value: Option<u32>| match value {
        Some(value) if path.source != "static" => value.to_string(),
        _ => "-".into(),
    };
    let verdict = if path.lost_by.is_empty() {
        "wins".into()
    } else {
        format!("loses: {}", path.lost_by)
    };
    let hop = if path.resolved_by.is_empty() {
        path.hop.clone()
    } else {
        format!(
            "{} > {} by {}",
            path.hop, path.resolved_hop, path.resolved_by
        )
    };
    [
        path.prefix.clone(),
        sender(path),
        bgp_attribute(Some(path.asn)),
        hop,
        bgp_attribute(path.local_pref),
        bgp_attribute(Some(path.as_path_length)),
        bgp_attribute(path.med),
        verdict,
    ]
}

fn detail_row(path: &CandidatePath) -> [String; 6] {
    let now = Timestamp::now();
    let age = Timestamp::parse(&path.since, now).map(|since| roughly(now.since(since)));
    let cells = [
        path.prefix.clone(),
        sender(path),
        path.since.clone(),
        age.unwrap_or_default(),
        path.as_path.clone(),
        path.communities.join(" "),
    ];
    cells.map(|cell| if cell.is_empty() { "-".into() } else { cell })
}

fn sender(path: &CandidatePath) -> String {
    match path.path_id {
        0 => path.source.clone(),
        path_id => format!("{} #{path_id}", path.source),
    }
}

/// In its two largest units, such as `3h12m`.
fn roughly(age: Duration) -> String {
    match age.as_secs() {
        seconds @ ..60 => format!("{seconds}s"),
        seconds @ ..3600 => format!("{}m{:02}s", seconds / 60, seconds % 60),
        seconds @ ..86_400 => format!("{}h{:02}m", seconds / 3600, seconds / 60 % 60),
        seconds => format!("{}d{:02}h", seconds / 86_400, seconds / 3600 % 24),
    }
}

fn print_trace(trace: &CardTrace, out: &mut Output) -> io::Result<()> {
    let CardTrace {
        card,
        generation,
        hop,
        reads,
        error,
    } = trace;
    if !error.is_empty() {
        writeln!(out, "card {card}: {error}")?;
    } else if *generation == 0 {
        writeln!(out, "an image by {card} answers {hop}")?;
    } else {
        writeln!(out, "card {card} answers {hop}, in generation {generation}")?;
    }
    for read in reads {
        writeln!(out, "  {}", Read::from(read.clone()))?;
    }
    Ok(())
}
