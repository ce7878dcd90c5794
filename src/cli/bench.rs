//! `fibforge bench`

use std::io::{self, Write};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::args::Inputs;
use super::output::{count, number, size};
use super::schemes::SchemeChoice;
use super::{Outcome, Output, progress};
use crate::tools::bench::{TableRates, UpdateRates, measure};

/// Measure lookup, compile and update rates on this machine
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge bench rib.mrt.bz2 --scheme frames")]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    schemes: SchemeChoice,
    /// How long to measure each rate
    #[arg(long, value_name = "N", default_value_t = 500, value_parser = clap::value_parser!(u64).range(1..=600_000))]
    milliseconds: u64,
}

#[derive(Serialize)]
struct Report {
    load_seconds: f64,
    tables: Vec<TableRates>,
}

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    args.schemes.refuse_auto()?;
    let start = Instant::now();
    let (routes, _) = args.inputs.load()?;
    let (load_seconds, time) = (
        start.elapsed().as_secs_f64(),
        Duration::from_millis(args.milliseconds),
    );
    let tables = (routes.iter().filter(|fib| !fib.routes().is_empty())).map(|fib| {
        progress::during(&format!("measuring {}", fib.name()), || {
            measure(fib, &args.schemes.schemes(), time)
        })
    });
    out.report(
        &Report {
            load_seconds,
            tables: tables.collect::<Result<_, _>>()?,
        },
        print,
    )?;
    Ok(true)
}

fn print(
    Report {
        load_seconds,
        tables,
    }: &Report,
    out: &mut Output,
) -> io::Result<()> {
    writeln!(
        out,
        "These are rates of the emulator on one core of this machine, not of hardware."
    )?;
    writeln!(out, "loaded in {load_seconds:.2} s")?;
    for TableRates {
        name,
        scheme,
        routes,
        bytes,
        compile_seconds,
        lookups,
        updates,
    } in tables
    {
        let compile_ms = compile_seconds * 1e3;
        writeln!(
            out,
            "\n{name}: {} as {scheme}, {}, compiled in {compile_ms:.1} ms",
            count(*routes, "route"),
            size(*bytes)
        )?;
        let lookups = lookups.iter().map(|rates| {
            (
                format!("lookups, {}", rates.traffic),
                rates.batched,
                rates.single,
            )
        });
        let changes = updates
            .iter()
            .map(|rates| ("route changes".to_owned(), rates.batched, rates.single));
        let rows = lookups
            .chain(changes)
            .map(|(what, batched, single)| [what, number(batched as u64), number(single as u64)]);
        out.table(["a second", ">in batches", ">one by one"], rows)?;
        if let Some(UpdateRates {
            median_patch_bytes,
            rebuilds,
            ..
        }) = updates
        {
            writeln!(
                out,
                "one change makes a patch of {} at the median; {}",
                count(*median_patch_bytes, "byte"),
                count(*rebuilds, "rebuild")
            )?;
        }
    }
    Ok(())
}
