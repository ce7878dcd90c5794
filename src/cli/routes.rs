//! `fibforge routes`: prints the routes that are selected from inputs, or that a server has.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::net::IpAddr;
use std::process::ExitCode;

use anyhow::bail;
use ipnet::IpNet;
use serde::Serialize;

use super::args::{Inputs, parse_time};
use super::output::{Level, warn};
use super::tls::Tls;
use super::usage::UsageError;
use super::{Output, remote};
use crate::feed::DumpWriter;
use crate::fib::Fib;
use crate::rib::{Page, Policy, Rib};
use crate::route::{Filter, Hop, Prefix, TableName, TimeError, Timestamp};
use crate::rpc::HostPort;
use crate::rpc::proto::{DumpChunk, RoutesRequest};

/// Print the selected routes, sorted, as PREFIX<TAB>HOP
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        fibforge routes rib.mrt.bz2 updates.mrt.gz --peer 192.0.2.1\n  \
        fibforge routes --server 127.0.0.1:50050 --within 198.51.0.0/16 --at 15m\n  \
        fibforge routes --server 127.0.0.1:50050 --format mrt > rib.mrt")]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// List this server's table
    #[arg(long, value_name = "HOST:PORT")]
    server: Option<HostPort>,
    /// Only this prefix, and those inside it
    #[arg(long, value_name = "PREFIX", value_parser = Prefix::parse_network)]
    within: Option<IpNet>,
    /// Only routes through this hop, be it one of several
    #[arg(long, value_name = "HOP")]
    via: Option<Hop>,
    /// Only routes whose best path began in this AS
    #[arg(long, value_name = "N", value_parser = parse_asn)]
    origin_as: Option<u32>,
    /// The server's table as it was then: RFC 3339, seconds since 1970, or a span back from now such
    /// as 15m. For a log, see --until
    #[arg(long, value_name = "TIME", requires = "server", value_parser = check_time)]
    at: Option<String>,
    /// mrt writes every path, as a TABLE_DUMP_V2
    #[arg(long, default_value = "text")]
    format: Format,
    #[command(flatten)]
    tls: Tls,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Text,
    Mrt,
}

#[derive(Serialize)]
struct Line<'a, P, H> {
    prefix: P,
    hop: H,
    /// Only where there are several VRFs.
    #[serde(skip_serializing_if = "Option::is_none")]
    table: Option<&'a str>,
}

fn parse_asn(text: &str) -> Result<u32, std::num::ParseIntError> {
    text.to_ascii_uppercase().trim_start_matches("AS").parse()
}

/// The text goes to the server, so that a span counts back from the server's clock.
fn check_time(text: &str) -> Result<String, TimeError> {
    parse_time(text).map(|_| text.into())
}

pub(super) fn run(mut args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    if args.format == Format::Mrt && (out.is_json() || io::stdout().is_terminal()) {
        bail!(UsageError::MrtIsBinary);
    }
    let Some(server) = &args.server else {
        from_inputs(&args, out)?;
        return Ok(ExitCode::SUCCESS);
    };
    if !args.inputs.paths().is_empty() {
        bail!(UsageError::InputOrServer);
    }
    let table = args.inputs.take_table_name();
    let peer = args.inputs.peer.take();
    if let Some(flag) = args.inputs.words().into_iter().next() {
        bail!(UsageError::NotForServer(flag));
    }
    from_server(server, table.as_ref(), peer, &args, out)?;
    Ok(ExitCode::SUCCESS)
}

fn from_server(
    server: &HostPort,
    table: Option<&TableName>,
    peer: Option<IpAddr>,
    args: &Args,
    out: &mut Output,
) -> anyhow::Result<()> {
    let request = RoutesRequest {
        within: args.within.iter().map(ToString::to_string).collect(),
        via: args.via.iter().map(ToString::to_string).collect(),
        peer: peer.iter().map(ToString::to_string).collect(),
        origin_as: args.origin_as,
        at: args.at.clone().unwrap_or_default(),
        ..RoutesRequest::default()
    };
    remote::ask(server, table, &args.tls, async |client| {
        if args.format == Format::Mrt {
            let mut chunks = client.dump(request).await?;
            let mut last = DumpChunk::default();
            while !out.is_closed()
                && let Some(chunk) = chunks.next().await?
            {
                out.write_all(&chunk.mrt)?;
                last = chunk;
            }
            warn_of_losses(last.simplified, last.omitted);
            return anyhow::Ok(());
        }
        // Nothing is printed until all has come, since half a table is valid input too.
        let mut batches = client.routes(request).await?;
        let mut lines = Vec::new();
        while let Some(batch) = batches.next().await? {
            lines.extend(
                batch
                    .routes
                    .into_iter()
                    .map(|route| line(route.prefix, route.hop)),
            );
        }
        Ok(print_lines(&lines, out)?)
    })
}

fn from_inputs(args: &Args, out: &mut Output) -> anyhow::Result<()> {
    // The loader sees to `--peer`.
    let filter = Filter {
        within: args.within,
        via: args.via.clone(),
        origin_as: args.origin_as,
        ..Filter::default()
    };
    if args.format == Format::Text && !filter.reads_paths() {
        let (tables, _) = args.inputs.load()?;
        return Ok(print_tables(
            &tables,
            &filter,
            args.inputs.has_several_vrfs(),
            out,
        )?);
    }
    let rib = args.inputs.load_with_paths()?.rib.unwrap_or_default();
    if args.format == Format::Mrt {
        return Ok(dump(&rib, filter, out)?);
    }
    let policy = Policy::default();
    let routes = pages(filter, |filter| rib.list_routes(filter, (&policy).into())).flatten();
    let lines: Vec<_> = routes.map(|(prefix, hop)| line(prefix, hop)).collect();
    Ok(print_lines(&lines, out)?)
}

fn pages<T>(filter: Filter, list: impl Fn(&Filter) -> Page<T>) -> impl Iterator<Item = Vec<T>> {
    let mut next = Some(filter);
    std::iter::from_fn(move || {
        let filter = next.take()?;
        let page = list(&filter);
        next = page.end.map(|end| Filter {
            after: Some(end),
            ..filter
        });
        Some(page.items)
    })
}

fn dump(rib: &Rib, filter: Filter, out: &mut Output) -> io::Result<()> {
    let mut mrt = Vec::new();
    let mut writer = DumpWriter::begin("", &rib.list_sources(&filter), Timestamp::now(), &mut mrt);
    for paths in pages(filter, |filter| rib.list_paths(filter)) {
        writer.put_paths(&paths, &mut mrt);
        out.write_all(&mrt)?;
        mrt.clear();
    }
    warn_of_losses(writer.simplified, writer.omitted);
    Ok(())
}

fn warn_of_losses(simplified: u64, omitted: u64) {
    for (paths, what) in [
        (
            simplified,
            "paths written with one gateway and no interface, as BGP has it",
        ),
        (
            omitted,
            "left out, as static routes of a config, hops that BGP cannot carry, or paths of a peer that came meanwhile",
        ),
    ] {
        if paths > 0 {
            warn(Level::Warning, format_args!("{what}: {paths}"));
        }
    }
}

/// Prints every route of every table, as text or as JSON.
pub(super) fn print(tables: &[Fib], out: &mut Output) -> io::Result<()> {
    print_tables(tables, &Filter::default(), false, out)
}

fn print_tables(
    tables: &[Fib],
    filter: &Filter,
    names_tables: bool,
    out: &mut Output,
) -> io::Result<()> {
    let mut lines = Vec::new();
    for fib in tables {
        let table = names_tables.then(|| fib.name());
        for (prefix, hop) in fib.iter() {
            if filter.admits_prefix(prefix) && filter.admits_hop(Some(hop)) {
                lines.push(Line { prefix, hop, table });
            }
        }
    }
    print_lines(&lines, out)
}

fn line<P, H>(prefix: P, hop: H) -> Line<'static, P, H> {
    Line {
        prefix,
        hop,
        table: None,
    }
}

fn print_lines(
    lines: &[Line<'_, impl Display + Serialize, impl Display + Serialize>],
    out: &mut Output,
) -> io::Result<()> {
    out.report(&lines, |lines, out| {
        for Line { prefix, hop, table } in *lines {
            match table {
                Some(table) => writeln!(out, "{prefix}\t{hop}\t{table}")?,
                None => writeln!(out, "{prefix}\t{hop}")?,
            }
        }
        Ok(())
    })
}
