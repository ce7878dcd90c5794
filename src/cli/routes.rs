//! `fibforge routes`: prints the routes that are selected from the inputs.

use std::io::{self, Write};
use std::process::ExitCode;

use serde::Serialize;

use super::Output;
use super::args::Inputs;
use crate::fib::Fib;
use crate::route::{Hop, Prefix};

/// Print the selected routes, sorted, as PREFIX<TAB>HOP
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge routes rib.mrt.bz2 updates.mrt.gz --peer 192.0.2.1")]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
}

#[derive(Serialize)]
struct Line<'a> {
    prefix: Prefix,
    hop: &'a Hop,
    /// Only where there are several VRFs.
    #[serde(skip_serializing_if = "Option::is_none")]
    table: Option<&'a str>,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let (tables, _) = args.inputs.load()?;
    print_lines(&tables, args.inputs.has_several_vrfs(), out)?;
    Ok(ExitCode::SUCCESS)
}

/// Prints every route of every table, as text or as JSON.
pub(super) fn print(tables: &[Fib], out: &mut Output) -> io::Result<()> {
    print_lines(tables, false, out)
}

fn print_lines(tables: &[Fib], names_tables: bool, out: &mut Output) -> io::Result<()> {
    let mut lines = Vec::new();
    for fib in tables {
        let table = names_tables.then(|| fib.name());
        lines.extend(fib.iter().map(|(prefix, hop)| Line { prefix, hop, table }));
    }
    out.report(&lines, |lines, out| {
        for Line { prefix, hop, table } in lines {
            match table {
                Some(table) => writeln!(out, "{prefix}\t{hop}\t{table}")?,
                None => writeln!(out, "{prefix}\t{hop}")?,
            }
        }
        Ok(())
    })
}
