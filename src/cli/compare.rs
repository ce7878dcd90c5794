//! `fibforge compare`: shows the schemes side by side on the same routes.

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, ensure};

use super::args::Inputs;
use super::output::{Level, count, warn};
use super::{Output, progress};
use crate::image::write_atomically;
use crate::scheme::Scheme;
use crate::tools::report::{self, Comparison, TableComparison};

/// Compile and verify every scheme on the same routes, and show them side by side
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        fibforge compare rib.mrt.bz2 --html schemes.html\n  \
        fibforge compare rib.mrt.bz2 --scheme nha:layout=wang --scheme nha:layout=skip")]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// Also write a page with plots
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Compare only these, each as NAME[:KEY=VALUE,...] [default: every scheme]
    #[arg(long = "scheme", value_name = "SCHEME")]
    schemes: Vec<Scheme>,
    /// Take only this many routes of each table, always the same ones
    #[arg(long, value_name = "ROUTES")]
    sample: Option<NonZeroUsize>,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    if let Some(path) = &args.html {
        args.inputs.check_output(path)?;
    }
    let (mut routes, summary) = args.inputs.load()?;
    if let Some(size) = args.sample {
        routes = routes.iter().map(|fib| fib.sample(size.get())).collect();
    }
    let schemes = if args.schemes.is_empty() {
        Scheme::defaults()
    } else {
        args.schemes
    };
    let spinner = progress::start("comparing", None);
    let comparison = Comparison::new(summary.inputs, &routes, &schemes, |fib, scheme| {
        spinner.set_message(format!("{} as {scheme}", fib.name()));
    });
    drop(spinner);

    out.report(&comparison, print)?;
    for misfit in comparison.tables.iter().flat_map(|table| &table.misfits) {
        warn(Level::Warning, misfit);
    }
    if let Some(path) = args.html {
        write_atomically(&path, report::page(&comparison).as_bytes())
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    ensure!(
        comparison.any_compiled(),
        "none of the schemes can hold these routes"
    );
    ensure!(
        comparison.all_verified(),
        "a scheme does not forward as the routes say"
    );
    Ok(ExitCode::SUCCESS)
}

fn print(comparison: &Comparison, out: &mut Output) -> io::Result<()> {
    for table in &comparison.tables {
        writeln!(
            out,
            "{}: {}, {}",
            table.name,
            count(table.routes, "route"),
            count(table.hops, "next hop")
        )?;
        out.table(TableComparison::HEADINGS, table.rows())?;
        writeln!(out)?;
    }
    writeln!(out, "{}", TableComparison::FOOTNOTE.replace(". ", ".\n"))
}
