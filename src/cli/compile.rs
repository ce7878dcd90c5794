//! `fibforge compile`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use serde::Serialize;

use super::args::{Inputs, Usage};
use super::fit::{Aggregated, load_routes};
use super::output::{count, short, size};
use super::schemes::SchemeChoice;
use super::{Outcome, Output, progress};
use crate::compiler::{self, Profile, Purpose};
use crate::ingest::Summary;
use crate::rpc::proto::TableStatus;
use crate::rpc::table_statuses;

/// Compile routes into a table image
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  fibforge compile rib.mrt.bz2 -o table.fib --scheme6 frames:cam=0\n  fibforge compile rib.mrt.bz2 -o table.fib --aggregate --scheme auto --profile card.toml"
)]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// Where to write the image. An existing file is replaced only by a whole new one
    #[arg(short, long, value_name = "IMAGE")]
    output: PathBuf,
    #[command(flatten)]
    schemes: SchemeChoice,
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
    usage: Vec<compiler::Usage>,
}

/// What an image holds.
#[derive(Serialize)]
pub(super) struct Compiled {
    pub tables: Vec<TableStatus>,
    pub bytes: u64,
    pub digest: String,
}

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    if args.output == Path::new("-") {
        bail!(Usage(
            "an image goes to a file; standard output is for the summary".into()
        ));
    }
    args.inputs.check_output(&args.output)?;
    let target = args.output.canonicalize().ok();
    if target.is_some()
        && args
            .profile
            .as_ref()
            .and_then(|path| path.canonicalize().ok())
            == target
    {
        bail!(Usage(format!(
            "{} is the profile, and would be overwritten",
            args.output.display()
        )));
    }
    let profile = args
        .profile
        .as_deref()
        .map(Profile::read)
        .transpose()
        .map_err(anyhow::Error::msg)?;
    let (routes, read, aggregated) = load_routes(&args.inputs, args.aggregate)?;
    let mut schemes = args.schemes.schemes();
    if args.schemes.is_auto() {
        let open = args.schemes.open_families();
        schemes = progress::during("trying schemes", || {
            compiler::best_schemes(&routes, &schemes, &open, profile.as_ref())
        });
    }
    let image = progress::during("compiling", || crate::compile(&routes, &schemes))?;
    if let Some(Err(cause)) = profile
        .as_ref()
        .map(|profile| profile.check(&image, Purpose::Install))
    {
        bail!("{cause}; `fibforge fit` shows how each scheme fares");
    }
    let usage = profile.map_or_else(Vec::new, |profile| profile.usage(&image, Purpose::Install));
    image
        .save(&args.output)
        .with_context(|| format!("cannot write {}", args.output.display()))?;
    let compiled = Compiled {
        tables: table_statuses(&image),
        bytes: image.file_bytes(),
        digest: image.digest().to_string(),
    };
    out.report(
        &Report {
            read,
            aggregated,
            compiled,
            usage,
        },
        |report, out| {
            print_read(&report.read, out)?;
            report
                .aggregated
                .iter()
                .try_for_each(|table| writeln!(out, "{table}"))?;
            report.compiled.print(out)?;
            report
                .usage
                .iter()
                .try_for_each(|usage| writeln!(out, "uses      {usage}"))?;
            writeln!(out, "wrote     {}", args.output.display())
        },
    )?;
    Ok(true)
}

pub(super) fn print_read(
    Summary {
        inputs,
        tally,
        paths,
        peers,
        ..
    }: &Summary,
    out: &mut Output,
) -> io::Result<()> {
    let from = if peers.is_empty() {
        String::new()
    } else {
        format!(" from {}", count(peers.len(), "peer"))
    };
    writeln!(
        out,
        "read      {}: {}, {}{from}",
        inputs.join(", "),
        count(tally.records, "record"),
        count(*paths, "path")
    )
}

impl Compiled {
    pub fn print(&self, out: &mut Output) -> io::Result<()> {
        for TableStatus {
            name,
            scheme,
            routes,
            hops,
            ..
        } in &self.tables
        {
            writeln!(
                out,
                "{name:9} {} to {}, as {scheme}",
                count(*routes, "route"),
                count(*hops, "next hop")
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
