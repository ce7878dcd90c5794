//! `fibforge verify`

use std::io::{self, Write};
use std::path::PathBuf;

use serde::Serialize;

use super::args::Inputs;
use super::output::{count, number, warn};
use super::{Outcome, Output, progress};
use crate::route::KeyKind;
use crate::scheme::dataplane::Dataplane;
use crate::verify::{Verdict, verify, verify_exhaustively};

/// Prove that an image forwards every address as the inputs say
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge verify table.fib rib.mrt.bz2 --exhaustive")]
pub(super) struct Args {
    /// The image to check
    image: PathBuf,
    #[command(flatten)]
    inputs: Inputs,
    /// Also run the real lookup on all 2^32 IPv4 addresses
    #[arg(long)]
    exhaustive: bool,
}

#[derive(Serialize)]
struct Report {
    passed: bool,
    #[serde(flatten)]
    verdict: Verdict,
}

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    let dataplane = Dataplane::load(&args.image)?;
    let (routes, _) = args.inputs.load()?;
    let verdict = if args.exhaustive {
        let tables = routes
            .iter()
            .filter(|fib| fib.kind() == KeyKind::Ipv4)
            .count() as u64;
        let bar = progress::start("looking up every IPv4 address", Some(tables << 32));
        verify_exhaustively(&dataplane, &routes, |done| bar.inc(done))
    } else {
        progress::during("verifying", || verify(&dataplane, &routes))
    };
    let report = Report {
        passed: verdict.passed(),
        verdict,
    };
    out.report(&report, print)?;
    if !report.passed {
        warn(
            "error",
            format_args!(
                "{} does not forward as the routes say",
                args.image.display()
            ),
        );
    }
    Ok(report.passed)
}

fn print(Report { verdict, .. }: &Report, out: &mut Output) -> io::Result<()> {
    for table in &verdict.tables {
        if table.differing == 0 {
            let swept = if table.exhaustive {
                ", then all 4,294,967,296 addresses"
            } else {
                ""
            };
            let (ranges, routes, lookups) = (
                count(table.ranges, "range"),
                count(table.routes, "route"),
                number(table.lookups),
            );
            writeln!(
                out,
                "{}: ok: {ranges} compared with {routes}; looked up their {lookups} ends{swept}",
                table.name
            )?;
            continue;
        }
        writeln!(
            out,
            "{}: wrong in {}",
            table.name,
            count(table.differing, "range")
        )?;
        table
            .differences
            .iter()
            .try_for_each(|difference| writeln!(out, "  {difference}"))?;
        if let unlisted @ 1.. = table.differing - table.differences.len() as u64 {
            writeln!(out, "  and {} more", number(unlisted))?;
        }
    }
    verdict
        .missing_tables
        .iter()
        .try_for_each(|name| writeln!(out, "{name}: the image has no such table"))?;
    verdict.unexpected_tables.iter().try_for_each(|name| {
        writeln!(
            out,
            "{name}: no routes were given for this table of the image"
        )
    })
}
