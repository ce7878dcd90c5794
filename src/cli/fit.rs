//! `fibforge fit`: ranks the schemes against a hardware profile.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;

use super::args::Inputs;
use super::output::{Level, count, number, size, warn};
use super::schemes::SchemeChoice;
use super::{Output, exit_code, progress};
use crate::compiler::{Placement, Profile, draft_profile};
use crate::fib::Fib;
use crate::image::write_atomically;
use crate::tools::fit::{Aggregated, Candidate, FitReport, aggregate_tables};

/// The longest name that a profile can have.
const MAX_NAME_CHARS: usize = 64;

/// Find the schemes that fit a hardware profile, and how much room each leaves
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  \
        fibforge fit rib.mrt.bz2 --profile deploy/profiles/alveo-u55c.toml --aggregate\n  \
        fibforge fit rib.mrt.bz2 --write-profile my-card.toml --margin 50",
    mut_arg("scheme", |arg| arg.help("Try only this scheme for each family that it supports")),
    mut_arg("scheme4", |arg| arg.help("Try only this scheme for IPv4")),
    mut_arg("scheme6", |arg| arg.help("Try only this scheme for IPv6"))
)]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// The hardware's memories, in TOML
    #[arg(long, value_name = "FILE", required_unless_present = "write_profile")]
    profile: Option<PathBuf>,
    /// Write a profile of fixed engines that hold these routes, and report on that
    #[arg(long, value_name = "FILE", conflicts_with = "profile")]
    write_profile: Option<PathBuf>,
    /// By how much the routes may grow in those engines
    #[arg(long, value_name = "PERCENT", default_value_t = 25, conflicts_with = "profile", value_parser = clap::value_parser!(u32).range(..=10_000))]
    margin: u32,
    /// Leave out the schemes whose lookups can need more reads of RAM
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_reads: Option<u32>,
    /// Compress the routes to the fewest that forward alike
    #[arg(long)]
    aggregate: bool,
    /// Count the hop ids that a server with `backup` needs: one for each path list
    #[arg(long)]
    backup: bool,
    #[command(flatten)]
    schemes: SchemeChoice,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let given_profile = args.profile.as_deref().map(Profile::read).transpose()?;
    if let Some(profile) = &given_profile {
        args.schemes.refuse_beside(profile)?;
    }
    if let Some(path) = &args.write_profile {
        args.inputs.check_output(path)?;
    }
    let (mut tables, _) = args.inputs.load_with_backup(args.backup)?;
    let aggregated = if args.aggregate {
        aggregate(&mut tables)
    } else {
        Vec::new()
    };
    let given = args.schemes.schemes();
    let open = args.schemes.open_families();
    let mut profile = match given_profile {
        Some(profile) => profile,
        None => write_profile(&args, &tables)?,
    };
    if let Some(reads) = args.max_reads {
        profile = profile.with_max_reads(reads);
    }
    let report = progress::during("trying schemes", || {
        FitReport::new(&tables, aggregated, &given, &open, &profile)
    })?;

    out.report(&report, print)?;
    for failure in &report.failures {
        warn(Level::Warning, failure);
    }
    if !report.fits {
        let hint = if args.aggregate {
            ""
        } else {
            "; --aggregate may help"
        };
        warn(
            Level::Error,
            format_args!("no scheme fits profile {}{hint}", report.profile),
        );
    }
    Ok(exit_code(report.fits))
}

fn write_profile(args: &Args, tables: &[Fib]) -> anyhow::Result<Profile> {
    args.schemes.refuse_auto()?;
    let path = args
        .write_profile
        .as_deref()
        .context("it is required without --profile")?;
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let plain = |c: char| {
        if c.is_ascii_alphanumeric() || "_.".contains(c) {
            c
        } else {
            '-'
        }
    };
    let name: String = stem.chars().map(plain).take(MAX_NAME_CHARS).collect();
    let text = progress::during("sizing engines", || {
        draft_profile(&name, tables, &args.schemes.schemes(), args.margin)
    })?;
    let profile = Profile::parse_own(&text)?;
    write_atomically(path, text.as_bytes())
        .with_context(|| format!("cannot write {}", path.display()))?;
    Ok(profile)
}

/// Compresses the tables under a spinner.
pub(super) fn aggregate(tables: &mut [Fib]) -> Vec<Aggregated> {
    progress::during("compressing", || aggregate_tables(tables))
}

pub(super) fn print_aggregated(tables: &[Aggregated], out: &mut Output) -> io::Result<()> {
    for table in tables {
        writeln!(
            out,
            "{:9} {} compressed to {} ({:.1}%)",
            table.table,
            count(table.before, "route"),
            number(table.after),
            table.percent_kept()
        )?;
    }
    Ok(())
}

fn print(report: &FitReport, out: &mut Output) -> io::Result<()> {
    print_aggregated(&report.aggregated, out)?;
    let routes = count(report.routes, "route");
    writeln!(out, "{routes} on {}, best first:\n", report.profile)?;
    let Some(best) = report.candidates.first() else {
        return Ok(());
    };
    let tables = join(best.schemes.keys(), " + ");
    let headings = [
        &tables,
        "fits",
        ">memory",
        ">reads",
        ">more routes",
        "tightest",
    ];
    out.table(headings, report.candidates.iter().map(candidate_row))?;

    if !best.memories.is_empty() {
        let schemes = join(best.schemes.values(), " + ");
        writeln!(out, "\n{schemes}, with spare room and in all banks:\n")?;
        let headings = ["memory", ">width", ">words", "pool", ">takes"];
        out.table(headings, best.memories.iter().map(placement_row))?;
    }
    writeln!(out)?;
    for usage in &best.usage {
        writeln!(out, "{usage}")?;
    }
    Ok(())
}

fn candidate_row(candidate: &Candidate) -> [String; 6] {
    let fits = if candidate.fits { "yes" } else { "no" };
    let more_routes = match candidate.more_routes {
        Some(estimate) => format!("~{}", number(estimate)),
        None => "-".into(),
    };
    [
        join(candidate.schemes.values(), " + "),
        fits.into(),
        size(candidate.bytes),
        join(candidate.worst_reads.values(), " + "),
        more_routes,
        join(candidate.limits(), "; "),
    ]
}

fn placement_row(placement: &Placement) -> [String; 5] {
    [
        placement.memory.clone(),
        number(placement.width),
        number(placement.words),
        placement.resource.clone(),
        format!("{} {}", number(placement.used), placement.unit),
    ]
}

fn join(items: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    let texts: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    texts.join(separator)
}
