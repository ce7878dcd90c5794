//! `fibforge compile`: writes the image of some routes to a file.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, bail};
use serde::Serialize;

use super::args::{Inputs, is_same_file, is_standard_stream};
use super::fit::{aggregate, print_aggregated};
use super::output::{count, short, size};
use super::schemes::{DefaultEntry, SchemeChoice};
use super::usage::UsageError;
use super::{Output, progress};
use crate::compiler::{Profile, Purpose, Usage, best_schemes};
use crate::ingest::Summary;
use crate::rpc::proto::TableStatus;
use crate::rpc::table_statuses;
use crate::scheme::{Schemes, compile};
use crate::tools::fit::Aggregated;

/// Compile routes into a table image
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
        fibforge compile rib.mrt.bz2 -o table.fib --scheme6 frames:cam=0\n  \
        fibforge compile rib.mrt.bz2 -o table.fib --aggregate --scheme auto --profile card.toml")]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// Where to write the image. An existing file is replaced only by a whole new one
    #[arg(short, long, value_name = "IMAGE")]
    output: PathBuf,
    #[command(flatten)]
    schemes: SchemeChoice,
    #[command(flatten)]
    default_entry: DefaultEntry,
    /// Compress the routes to the fewest that forward alike
    #[arg(long)]
    aggregate: bool,
    /// Refuse an image that does not fit this hardware profile
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
}

#[derive(Serialize)]
struct Report {
    read: Summary,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    aggregated: Vec<Aggregated>,
    #[serde(flatten)]
    compiled: Compiled,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    usage: Vec<Usage>,
}

/// What an image holds.
#[derive(Serialize)]
pub(super) struct Compiled {
    pub tables: Vec<TableStatus>,
    pub bytes: u64,
    pub digest: String,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    check_output(&args)?;
    let profile = args.profile.as_deref().map(Profile::read).transpose()?;
    let (mut tables, read) = args.inputs.load()?;
    let aggregated = if args.aggregate {
        aggregate(&mut tables)
    } else {
        Vec::new()
    };

    let mut schemes = if args.inputs.has_several_vrfs() {
        args.schemes.over(Schemes::by_size())
    } else {
        args.schemes.schemes()
    };
    if args.schemes.is_auto() {
        let open = args.schemes.open_families();
        schemes = progress::during("trying schemes", || {
            best_schemes(&tables, &schemes, &open, profile.as_ref())
        });
    }
    let mut schemes = args.default_entry.applied_to(schemes);
    if let Some(profile) = &profile {
        args.schemes.refuse_beside(profile)?;
        schemes = profile.impose(schemes);
    }
    let image = progress::during("compiling", || compile(&tables, &schemes))?;
    let mut usage = Vec::new();
    if let Some(profile) = &profile {
        if let Err(cause) = profile.check(&image, Purpose::Install) {
            bail!("{cause}; `fibforge fit` shows how each scheme fares");
        }
        usage = profile.usage(&image, Purpose::Install);
    }
    image
        .save(&args.output)
        .with_context(|| format!("cannot write {}", args.output.display()))?;

    let compiled = Compiled {
        tables: table_statuses(&image),
        bytes: image.file_bytes(),
        digest: image.digest().to_string(),
    };
    let report = Report {
        read,
        aggregated,
        compiled,
        usage,
    };
    out.report(&report, |report, out| print(report, &args.output, out))?;
    Ok(ExitCode::SUCCESS)
}

fn check_output(args: &Args) -> Result<(), UsageError> {
    if is_standard_stream(&args.output) {
        return Err(UsageError::ImageToStandardOutput);
    }
    args.inputs.check_output(&args.output)?;
    if let Some(profile) = &args.profile
        && is_same_file(profile, &args.output)
    {
        return Err(UsageError::OverwritesProfile(args.output.clone()));
    }
    Ok(())
}

fn print(report: &Report, path: &Path, out: &mut Output) -> io::Result<()> {
    print_read(&report.read, out)?;
    print_aggregated(&report.aggregated, out)?;
    report.compiled.print(out)?;
    for usage in &report.usage {
        writeln!(out, "uses      {usage}")?;
    }
    writeln!(out, "wrote     {}", path.display())
}

/// Prints one line on what the inputs held.
pub(super) fn print_read(summary: &Summary, out: &mut Output) -> io::Result<()> {
    let inputs = summary.inputs.join(", ");
    let records = count(summary.tally.records, "record");
    let paths = count(summary.paths, "path");
    write!(out, "read      {inputs}: {records}, {paths}")?;
    if !summary.peers.is_empty() {
        write!(out, " from {}", count(summary.peers.len(), "peer"))?;
    }
    writeln!(out)
}

impl Compiled {
    pub fn print(&self, out: &mut Output) -> io::Result<()> {
        for table in &self.tables {
            let routes = count(table.routes, "route");
            let hops = count(table.hops, "next hop");
            writeln!(
                out,
                "{:9} {routes} to {hops}, as {}",
                table.name, table.scheme
            )?;
        }
        writeln!(
            out,
            "image     {}, digest {}",
            size(self.bytes),
            short(&self.digest)
        )
    }
}
