//! `fibforge diff`: compares what two images or inputs forward, or a server at two times.

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::{Context, bail};
use indexmap::IndexMap;
use serde::Serialize;

use super::args::{Inputs, is_standard_stream, parse_time};
use super::output::count;
use super::tls::Tls;
use super::usage::UsageError;
use super::{Output, exit_code, remote};
use crate::fib::Fib;
use crate::route::{Hop, Prefix, TableName, hop_or_dash};
use crate::rpc::HostPort;
use crate::rpc::proto::RoutesRequest;
use crate::scheme::dataplane::Dataplane;
use crate::tools::report::{DiffDetail, Forwarding, TableDiff, is_image_file};

/// List the prefixes that two images, inputs or moments of a server forward differently
#[derive(clap::Args)]
#[command(
    after_help = "Prints PREFIX, A's hop and B's hop, and exits with 1 if there are any.\n\n\
        Examples:\n  \
        fibforge diff table.fib rib.mrt.bz2\n  \
        fibforge diff --server 127.0.0.1:50050 15m now",
    mut_arg("paths", |arg| {
        arg.value_names(["A", "B"]).num_args(1..=2).required(true).action(clap::ArgAction::Set)
            .help("Each an image, or MRT, BMP or text; - is standard input. With --server, also a TIME [B: now]")
    }),
    mut_arg("tables", |arg| arg.help("A further table for the side that is not an image"))
)]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// Print only the totals
    #[arg(long)]
    summary: bool,
    /// Take a side that is a time, or `now`, from this server's history
    #[arg(long, value_name = "HOST:PORT")]
    server: Option<HostPort>,
    #[command(flatten)]
    tls: Tls,
}

#[derive(Serialize)]
struct Report {
    equal: bool,
    tables: Vec<TableDiff>,
}

pub(super) fn run(mut args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let table = args
        .server
        .as_ref()
        .and_then(|_| args.inputs.take_table_name());
    let [path_a, path_b] = match args.inputs.paths() {
        [a, b] => [a.as_path(), b],
        [a] if args.server.is_some() => [a, Path::new("now")],
        _ => bail!(UsageError::OneSide),
    };
    if is_standard_stream(path_a) && is_standard_stream(path_b) {
        bail!(UsageError::StandardInputTwice);
    }
    let read = |path: &Path| match &args.server {
        Some(server) if !is_standard_stream(path) && !path.exists() => {
            let time = path.to_string_lossy();
            parse_time(&time).with_context(|| format!("there is no file {time}"))?;
            recall(&time, server, table.as_ref(), &args.tls)
        }
        _ => read_side(path, &args.inputs),
    };
    let side_a = read(path_a)?;
    let side_b = read(path_b)?;
    let detail = if args.summary {
        DiffDetail::Totals
    } else {
        DiffDetail::Prefixes
    };
    let tables = TableDiff::between(&side_a, &side_b, detail);
    let report = Report {
        equal: tables.iter().all(|table| table.prefixes == 0),
        tables,
    };
    out.report(&report, print)?;
    Ok(exit_code(report.equal))
}

/// Reads an image, or else routes with the options of `inputs`.
fn read_side(path: &Path, inputs: &Inputs) -> anyhow::Result<Vec<Forwarding>> {
    if is_image_file(path) {
        let dataplane = Dataplane::load(path)?;
        return Ok(dataplane.tables().iter().map(Forwarding::from).collect());
    }
    let (tables, _) = inputs.with_paths(vec![path.into()]).load()?;
    Ok(tables.iter().map(Forwarding::from).collect())
}

/// Reads what a server's table was at a time.
fn recall(
    time: &str,
    server: &HostPort,
    table: Option<&TableName>,
    tls: &Tls,
) -> anyhow::Result<Vec<Forwarding>> {
    let request = RoutesRequest {
        at: time.into(),
        ..RoutesRequest::default()
    };
    remote::ask(server, table, tls, async |client| {
        let mut batches = client.routes(request).await?;
        let mut families: IndexMap<String, Vec<(Prefix, Hop)>> = IndexMap::new();
        while let Some(batch) = batches.next().await? {
            let routes = families.entry(batch.family).or_default();
            for route in batch.routes {
                routes.push((route.prefix.parse()?, route.hop.parse()?));
            }
        }
        let mut side = Vec::new();
        for (name, routes) in families {
            if let Some((first, _)) = routes.first() {
                side.push(Forwarding::from(&Fib::named(&name, first.kind(), routes)?));
            }
        }
        anyhow::Ok(side)
    })
}

fn print(report: &Report, out: &mut Output) -> io::Result<()> {
    for table in &report.tables {
        for difference in &table.differences {
            let hop_a = hop_or_dash(difference.a.as_ref());
            let hop_b = hop_or_dash(difference.b.as_ref());
            writeln!(out, "{}\t{hop_a}\t{hop_b}", difference.prefix)?;
        }
        print_totals(table, out)?;
    }
    Ok(())
}

/// Prints the totals as a comment, so that a script can read the other lines.
fn print_totals(table: &TableDiff, out: &mut Output) -> io::Result<()> {
    if table.prefixes == 0 {
        return writeln!(out, "# {}: the same", table.name);
    }
    writeln!(
        out,
        "# {}: differs in {}, {:.6}% of all keys; \
         by prefix: {} only in A, {} only in B, {} to another hop",
        table.name,
        count(table.ranges, "range"),
        100.0 * table.share,
        table.only_a,
        table.only_b,
        table.changed
    )
}
