//! `fibforge explain`: follows one address from its paths to the words that a lookup reads.

use std::io::{self, Write};
use std::net::IpAddr;
use std::process::ExitCode;

use anyhow::bail;

use super::args::Inputs;
use super::schemes::SchemeChoice;
use super::tls::Tls;
use super::usage::UsageError;
use super::{Output, daemon, progress};
use crate::route::TableName;
use crate::rpc::proto::{CandidatePath, CardTrace, Explanation};
use crate::rpc::{ControllerClient, HostPort};
use crate::scheme::dataplane::Dataplane;
use crate::scheme::{Read, compile};
use crate::server;
use crate::tools::explain::trace;

/// Follow an address: its paths, why each lost, its route, and the words that a card reads
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        fibforge explain 192.0.2.7 rib.mrt.bz2\n  \
        fibforge explain 2001:db8::7 --server 127.0.0.1:50050")]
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

pub(super) fn run(mut args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let table = args
        .server
        .as_ref()
        .and_then(|_| args.inputs.take_table_name());
    let explanation = match &args.server {
        Some(server) if args.inputs.is_empty() => from_server(server, table.as_ref(), &args)?,
        None if !args.inputs.is_empty() => from_inputs(&args)?,
        _ => bail!(UsageError::InputOrServer),
    };
    out.report(&explanation, print)?;
    Ok(ExitCode::SUCCESS)
}

fn from_server(
    server: &HostPort,
    table: Option<&TableName>,
    args: &Args,
) -> anyhow::Result<Explanation> {
    let credentials = args.tls.credentials()?;
    daemon::runtime()?.block_on(async {
        let mut client = ControllerClient::connect_for(table, server, credentials.as_ref()).await?;
        Ok(client.explain(args.address.to_string()).await?)
    })
}

fn from_inputs(args: &Args) -> anyhow::Result<Explanation> {
    args.schemes.refuse_auto()?;
    let loaded = args.inputs.load_with_paths()?;
    let mut explanation =
        server::explain(&loaded.rib.unwrap_or_default(), loaded.view, args.address);

    let schemes = args.schemes.schemes();
    let image = progress::during("compiling", || compile(&loaded.tables, &schemes))?;
    let dataplane = Dataplane::new(image)?;
    if let Some(trace) = trace(&dataplane, args.address.into()) {
        explanation.cards.push(trace);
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
    let source = match path.path_id {
        0 => path.source.clone(),
        path_id => format!("{} #{path_id}", path.source),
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
        source,
        bgp_attribute(Some(path.asn)),
        hop,
        bgp_attribute(path.local_pref),
        bgp_attribute(Some(path.as_path_length)),
        bgp_attribute(path.med),
        verdict,
    ]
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
        let cause = error.strip_prefix(&format!("{card}: ")).unwrap_or(error);
        writeln!(out, "card {card}: {cause}")?;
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
