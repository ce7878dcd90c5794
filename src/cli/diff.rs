//! `fibforge diff`: compares what two images or inputs forward.

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use anyhow::bail;
use serde::Serialize;

use super::args::{Inputs, is_standard_stream};
use super::output::count;
use super::usage::UsageError;
use super::{Output, exit_code};
use crate::route::hop_or_dash;
use crate::scheme::dataplane::Dataplane;
use crate::tools::report::{DiffDetail, Forwarding, TableDiff, is_image_file};

/// List the prefixes that two images or inputs forward differently
#[derive(clap::Args)]
#[command(
    after_help = "Prints PREFIX, A's hop and B's hop, and exits with 1 if there are any.\n\n\
        Example:\n  \
        fibforge diff table.fib rib.mrt.bz2",
    mut_arg("paths", |arg| {
        arg.value_names(["A", "B"]).num_args(2).required(true).action(clap::ArgAction::Set)
            .help("Each an image, or MRT, BMP or text; - is standard input")
    }),
    mut_arg("tables", |arg| arg.help("A further table for the side that is not an image"))
)]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// Print only the totals
    #[arg(long)]
    summary: bool,
}

#[derive(Serialize)]
struct Report {
    equal: bool,
    tables: Vec<TableDiff>,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let [path_a, path_b] = args.inputs.paths() else {
        unreachable!("the parser asks for two paths");
    };
    if is_standard_stream(path_a) && is_standard_stream(path_b) {
        bail!(UsageError::StandardInputTwice);
    }
    let side_a = read_side(path_a, &args.inputs)?;
    let side_b = read_side(path_b, &args.inputs)?;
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
