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
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let (tables, _) = args.inputs.load()?;
    print(&tables, out)?;
    Ok(ExitCode::SUCCESS)
}

/// Prints every route of every table, as text or as JSON.
pub(super) fn print(tables: &[Fib], out: &mut Output) -> io::Result<()> {
    let lines: Vec<Line<'_>> = tables
        .iter()
        .flat_map(Fib::iter)
        .map(|(prefix, hop)| Line { prefix, hop })
        .collect();
    out.report(&lines, |lines, out| {
        for line in lines {
            writeln!(out, "{}\t{}", line.prefix, line.hop)?;
        }
        Ok(())
    })
}
