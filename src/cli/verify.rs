//! `fibforge verify`: compares an image with the routes that it should hold.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use serde::Serialize;

use super::args::Inputs;
use super::output::{Level, count, number, warn};
use super::{Output, exit_code, progress};
use crate::route::KeyKind;
use crate::scheme::dataplane::Dataplane;
use crate::verify::{TableVerdict, Verdict, verify, verify_exhaustively};

const IPV4_ADDRESSES: u64 = 1 << 32;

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

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let dataplane = Dataplane::load(&args.image)?;
    let (routes, _) = args.inputs.load()?;
    let verdict = if args.exhaustive {
        let ipv4_tables = routes.iter().filter(|fib| fib.kind() == KeyKind::Ipv4);
        let lookups = ipv4_tables.count() as u64 * IPV4_ADDRESSES;
        let bar = progress::start("looking up every IPv4 address", Some(lookups));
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
        let image = args.image.display();
        warn(
            Level::Error,
            format_args!("{image} does not forward as the routes say"),
        );
    }
    Ok(exit_code(report.passed))
}

fn print(report: &Report, out: &mut Output) -> io::Result<()> {
    for table in &report.verdict.tables {
        if table.differing == 0 {
            print_passed(table, out)?;
        } else {
            print_failed(table, out)?;
        }
    }
    for name in &report.verdict.missing_tables {
        writeln!(out, "{name}: the image has no such table")?;
    }
    for name in &report.verdict.unexpected_tables {
        writeln!(
            out,
            "{name}: no routes were given for this table of the image"
        )?;
    }
    Ok(())
}

fn print_passed(table: &TableVerdict, out: &mut Output) -> io::Result<()> {
    write!(
        out,
        "{}: ok: {} compared with {}; looked up their {} ends",
        table.name,
        count(table.ranges, "range"),
        count(table.routes, "route"),
        number(table.lookups)
    )?;
    if table.exhaustive {
        write!(out, ", then all {} addresses", number(IPV4_ADDRESSES))?;
    }
    writeln!(out)
}

fn print_failed(table: &TableVerdict, out: &mut Output) -> io::Result<()> {
    let ranges = count(table.differing, "range");
    writeln!(out, "{}: wrong in {ranges}", table.name)?;
    for difference in &table.differences {
        writeln!(out, "  {difference}")?;
    }
    let unlisted = table.differing - table.differences.len() as u64;
    if unlisted > 0 {
        writeln!(out, "  and {} more", number(unlisted))?;
    }
    Ok(())
}
