//! `fibforge bench`: measures the compiler and the emulator on the given routes.

use std::io::{self, Write};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::args::Inputs;
use super::output::{count, number, size};
use super::schemes::SchemeChoice;
use super::traffic::Traffic;
use super::{Output, progress};
use crate::scheme::Instructions;
use crate::tools::bench::{TableRates, measure};

/// Measure lookup, compile and update rates on this machine
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge bench rib.mrt.bz2 --scheme frames")]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    schemes: SchemeChoice,
    #[command(flatten)]
    traffic: Traffic,
    /// How long to measure each rate
    #[arg(
        long,
        value_name = "N",
        default_value_t = 500,
        value_parser = clap::value_parser!(u64).range(1..=600_000)
    )]
    milliseconds: u64,
}

#[derive(Serialize)]
struct Report {
    /// The most that the lookups could use.
    instructions: &'static str,
    load_seconds: f64,
    tables: Vec<TableRates>,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    args.schemes.refuse_auto()?;
    let traffic = args.traffic.read()?;
    let start = Instant::now();
    let (routes, _) = args.inputs.load()?;
    let load_seconds = start.elapsed().as_secs_f64();

    let schemes = args.schemes.schemes();
    let time = Duration::from_millis(args.milliseconds);
    let mut tables = Vec::new();
    for fib in routes.iter().filter(|fib| !fib.routes().is_empty()) {
        let _spinner = progress::start(format!("measuring {}", fib.name()), None);
        tables.push(measure(fib, &schemes, traffic.as_ref(), time)?);
    }
    out.report(
        &Report {
            instructions: Instructions::best().name(),
            load_seconds,
            tables,
        },
        print,
    )?;
    Ok(ExitCode::SUCCESS)
}

fn print(report: &Report, out: &mut Output) -> io::Result<()> {
    writeln!(
        out,
        "These are rates of the emulator on one core of this machine, not of hardware."
    )?;
    writeln!(out, "instructions: {}", report.instructions)?;
    writeln!(out, "loaded in {:.2} s", report.load_seconds)?;
    for table in &report.tables {
        writeln!(out)?;
        print_table(table, out)?;
    }
    Ok(())
}

fn print_table(table: &TableRates, out: &mut Output) -> io::Result<()> {
    writeln!(
        out,
        "{}: {} as {}, {}, compiled in {:.1} ms",
        table.name,
        count(table.routes, "route"),
        table.scheme,
        size(table.bytes),
        table.compile_seconds * 1e3
    )?;
    let mut rows = Vec::new();
    for lookups in &table.lookups {
        let what = format!("lookups, {}", lookups.traffic);
        rows.push(rate_row(what, lookups.batched, lookups.single));
    }
    if let Some(updates) = &table.updates {
        rows.push(rate_row(
            "route changes".into(),
            updates.batched,
            updates.single,
        ));
    }
    out.table(["a second", ">in batches", ">one by one"], rows)?;
    if let Some(updates) = &table.updates {
        writeln!(
            out,
            "one change makes a patch of {} at the median; {}",
            count(updates.median_patch_bytes, "byte"),
            count(updates.rebuilds, "rebuild")
        )?;
    }
    Ok(())
}

fn rate_row(what: String, batched: f64, single: f64) -> [String; 3] {
    [what, number(batched as u64), number(single as u64)]
}
