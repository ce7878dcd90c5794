//! `fibforge diff`

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use anyhow::bail;
use serde::Serialize;

use super::args::{Inputs, Usage};
use super::output::count;
use super::{Outcome, Output};
use crate::image::MAGIC;
use crate::route::hop_or_dash;
use crate::scheme::dataplane::Dataplane;
use crate::tools::report::{Forwarding, TableDiff};

/// List the prefixes that two images or inputs forward differently
#[derive(clap::Args)]
#[command(
    after_help = "Prints PREFIX, A's hop and B's hop, and exits with 1 if there are any.\n\nExample:\n  fibforge diff table.fib rib.mrt.bz2",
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

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    if args.inputs.each().all(|(path, _)| path == Path::new("-")) {
        bail!(Usage("only one side can be standard input".into()));
    }
    let sides: Vec<Vec<Forwarding>> = args
        .inputs
        .each()
        .map(|(path, inputs)| read(path, &inputs))
        .collect::<anyhow::Result<_>>()?;
    let tables = TableDiff::between(&sides[0], &sides[1], !args.summary);
    let report = Report {
        equal: tables.iter().all(|table| table.prefixes == 0),
        tables,
    };
    out.report(&report, print)?;
    Ok(report.equal)
}

fn read(path: &Path, inputs: &Inputs) -> anyhow::Result<Vec<Forwarding>> {
    if is_image(path) {
        return Ok(Dataplane::load(path)?
            .tables()
            .iter()
            .map(Forwarding::from)
            .collect());
    }
    Ok(inputs.load()?.0.iter().map(Forwarding::from).collect())
}

/// Only a plain file is looked into, since a pipe cannot be read twice.
fn is_image(path: &Path) -> bool {
    let mut head = [0; MAGIC.len()];
    path.is_file()
        && File::open(path)
            .and_then(|mut file| file.read_exact(&mut head))
            .is_ok()
        && head == MAGIC
}

/// The totals are comments, so that a script can read the rest.
fn print(report: &Report, out: &mut Output) -> io::Result<()> {
    for table in &report.tables {
        for found in &table.differences {
            writeln!(
                out,
                "{}\t{}\t{}",
                found.prefix,
                hop_or_dash(found.a.as_ref()),
                hop_or_dash(found.b.as_ref())
            )?;
        }
        match table.prefixes {
            0 => writeln!(out, "# {}: the same", table.name)?,
            _ => writeln!(
                out,
                "# {}: differs in {}, {:.6}% of all keys; by prefix: {} only in A, {} only in B, {} to another hop",
                table.name,
                count(table.ranges, "range"),
                100.0 * table.share,
                table.only_a,
                table.only_b,
                table.changed
            )?,
        }
    }
    Ok(())
}
