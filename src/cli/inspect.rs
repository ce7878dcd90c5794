//! `fibforge inspect`

use std::io::{self, Write};
use std::path::PathBuf;

use super::output::{count, number, size};
use super::{Outcome, Output, progress};
use crate::scheme::TimingModel;
use crate::scheme::dataplane::Dataplane;
use crate::tools::report::{Inspection, MemoryUse, TableReport};

/// Show an image's schemes, memories, sizes and reads per lookup
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge inspect table.fib")]
pub(super) struct Args {
    /// The image to describe
    image: PathBuf,
}

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    let inspection = progress::during("inspecting", || {
        Dataplane::load(&args.image).map(|dataplane| Inspection::new(&dataplane))
    })?;
    out.report(&inspection, |inspection, out| {
        writeln!(
            out,
            "{}: {}, digest {}",
            args.image.display(),
            size(inspection.bytes),
            inspection.digest
        )?;
        inspection
            .tables
            .iter()
            .try_for_each(|table| print_table(table, out))?;
        writeln!(out)?;
        print_memories(&inspection.memories, out)
    })?;
    Ok(true)
}

fn print_table(table: &TableReport, out: &mut Output) -> io::Result<()> {
    writeln!(out, "\ntable {}: {}", table.name, table.scheme)?;
    writeln!(
        out,
        "  {}, {}, {}",
        count(table.routes, "route"),
        count(table.hops, "next hop"),
        count(table.ranges, "range")
    )?;
    writeln!(
        out,
        "  {}, {:.2} bytes a prefix",
        size(table.bytes),
        table.bytes_per_prefix
    )?;
    let worst = if table.worst_reads_is_exact {
        "at worst"
    } else {
        "the most seen"
    };
    writeln!(
        out,
        "  RAM accesses per lookup: {} {worst}, {:.2} on average",
        table.worst_reads, table.mean_reads
    )?;
    match &table.timing_model {
        Some(TimingModel {
            lookups_per_second,
            latency_ns,
            assumes,
        }) => {
            let millions = lookups_per_second / 1e6;
            writeln!(
                out,
                "  timing model, not measured: {millions:.1} million lookups a second, {latency_ns:.1} ns each"
            )?;
            writeln!(out, "    it assumes {assumes}")?;
        }
        None => writeln!(out, "  timing model: its paper has none")?,
    }
    table
        .statistics
        .iter()
        .try_for_each(|statistic| writeln!(out, "  {statistic}"))
}

pub(super) fn print_memories(memories: &[MemoryUse], out: &mut Output) -> io::Result<()> {
    let rows = memories.iter().map(
        |MemoryUse {
             name,
             kind,
             width,
             used,
             provisioned,
             bits,
         }| {
            [
                name.clone(),
                kind.clone(),
                number(*width),
                number(*used),
                number(*provisioned),
                number(*bits),
                size(bits.div_ceil(8)),
            ]
        },
    );
    out.table(
        [
            "memory",
            "kind",
            ">width",
            ">words",
            ">provisioned",
            ">bits",
            ">size",
        ],
        rows,
    )
}
