//! `fibforge inspect`: describes an image.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::output::{count, number, size};
use super::{Output, progress};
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

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let spinner = progress::start("inspecting", None);
    let inspection = Inspection::new(&Dataplane::load(&args.image)?);
    drop(spinner);
    out.report(&inspection, |inspection, out| {
        print(inspection, &args.image, out)
    })?;
    Ok(ExitCode::SUCCESS)
}

fn print(inspection: &Inspection, path: &Path, out: &mut Output) -> io::Result<()> {
    writeln!(
        out,
        "{}: {}, digest {}",
        path.display(),
        size(inspection.bytes),
        inspection.digest
    )?;
    for table in &inspection.tables {
        print_table(table, out)?;
    }
    writeln!(out)?;
    print_memories(&inspection.memories, out)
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
        Some(model) => print_timing_model(model, out)?,
        None => writeln!(out, "  timing model: its paper has none")?,
    }
    for statistic in &table.statistics {
        writeln!(out, "  {statistic}")?;
    }
    Ok(())
}

fn print_timing_model(model: &TimingModel, out: &mut Output) -> io::Result<()> {
    writeln!(
        out,
        "  timing model, not measured: {:.1} million lookups a second, {:.1} ns each",
        model.lookups_per_second / 1e6,
        model.latency_ns
    )?;
    writeln!(out, "    it assumes {}", model.assumes)
}

pub(super) fn print_memories(memories: &[MemoryUse], out: &mut Output) -> io::Result<()> {
    let headings = [
        "memory",
        "kind",
        ">width",
        ">words",
        ">provisioned",
        ">bits",
        ">size",
    ];
    out.table(headings, memories.iter().map(memory_row))
}

fn memory_row(memory: &MemoryUse) -> [String; 7] {
    [
        memory.name.clone(),
        memory.kind.clone(),
        number(memory.width),
        number(memory.used),
        number(memory.provisioned),
        number(memory.bits),
        size(memory.bits.div_ceil(8)),
    ]
}
