//! `fibforge routes`

use std::io::{self, Write};

use serde::Serialize;

use super::args::Inputs;
use super::{Outcome, Output};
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

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    let (tables, _) = args.inputs.load()?;
    print(&tables, out)?;
    Ok(true)
}

pub(super) fn print(tables: &[Fib], out: &mut Output) -> io::Result<()> {
    let lines: Vec<Line<'_>> = tables
        .iter()
        .flat_map(Fib::iter)
        .map(|(prefix, hop)| Line { prefix, hop })
        .collect();
    out.report(&lines, |lines, out| {
        lines
            .iter()
            .try_for_each(|line| writeln!(out, "{}\t{}", line.prefix, line.hop))
    })
}
