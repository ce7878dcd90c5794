//! `fibforge compare`: shows the schemes side by side on the same routes.

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, ensure};

use super::args::Inputs;
use super::output::{Level, count, warn};
use super::traffic::Traffic;
use super::usage::UsageError;
use super::{Output, progress};
use crate::fib::{Change, Fib};
use crate::image::write_atomically;
use crate::ingest::{ChangeLog, Summary};
use crate::scheme::Scheme;
use crate::tools::report::{self, Comparison, TableComparison, Workload};

/// Compile and verify every scheme on the same routes, and show them side by side
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        fibforge compare rib.mrt.bz2 --html schemes.html\n  \
        fibforge compare rib.mrt.bz2 --updates updates.mrt.gz --traffic destinations.txt\n  \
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
    /// Also count each scheme's writes and rebuilds for the updates in this file, which follow the
    /// inputs
    #[arg(long, value_name = "FILE", conflicts_with_all = ["sample", "all_vrfs"])]
    updates: Option<PathBuf>,
    #[command(flatten)]
    traffic: Traffic,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    if let Some(path) = &args.html {
        let further = args.updates.iter().chain(&args.traffic.traffic);
        args.inputs.check_output(path)?;
        args.inputs
            .with_paths(further.cloned().collect())
            .check_output(path)?;
    }
    let traffic = args.traffic.read()?;
    let (mut routes, summary, updates) = load(&args)?;
    let workload = Workload { traffic, updates };
    if let Some(size) = args.sample {
        routes = routes.iter().map(|fib| fib.sample(size.get())).collect();
    }
    let schemes = if args.schemes.is_empty() {
        Scheme::defaults()
    } else {
        args.schemes
    };
    let spinner = progress::start("comparing", None);
    let comparison = Comparison::new(
        summary.inputs,
        &routes,
        &schemes,
        &workload,
        |fib, scheme| {
            spinner.set_message(format!("{} as {scheme}", fib.name()));
        },
    );
    drop(spinner);

    out.report(&comparison, print)?;
    for refusal in comparison.tables.iter().flat_map(TableComparison::refusals) {
        warn(Level::Warning, refusal);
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

/// The tables, the account of their inputs, and the changes that the updates make to them.
fn load(args: &Args) -> anyhow::Result<(Vec<Fib>, Summary, Vec<Change>)> {
    let Some(path) = &args.updates else {
        let (routes, summary) = args.inputs.load()?;
        return Ok((routes, summary, Vec::new()));
    };
    let mut loaded = args.inputs.load_with_paths()?;
    let mut log = ChangeLog::after(&mut loaded).ok_or(UsageError::NoInput)?;
    let updates = args.inputs.with_paths(vec![path.clone()]);
    updates.play(|event| log.apply(event).with_context(|| path.display().to_string()))?;
    let changes = log.into_changes();
    if changes.is_empty() {
        let path = path.display();
        warn(
            Level::Warning,
            format!("{path}: no update changes a best path"),
        );
    }
    Ok((loaded.tables, loaded.summary, changes))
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
        print_any(TableComparison::TRAFFIC_HEADINGS, table.traffic_rows(), out)?;
        print_any(TableComparison::UPDATE_HEADINGS, table.update_rows(), out)?;
    }
    writeln!(out, "{}", TableComparison::FOOTNOTE.replace(". ", ".\n"))
}

/// Prints a table, unless it has no rows.
fn print_any<const N: usize>(
    headings: [&str; N],
    rows: Vec<[String; N]>,
    out: &mut Output,
) -> io::Result<()> {
    if rows.is_empty() {
        return Ok(());
    }
    out.table(headings, rows)?;
    writeln!(out)
}
