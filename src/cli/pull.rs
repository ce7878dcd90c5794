//! `fibforge pull`: saves the image that a card forwards with.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, bail};
use serde::Serialize;

use super::args::is_standard_stream;
use super::compile::Compiled;
use super::output::{Level, warn};
use super::tls::Tls;
use super::usage::UsageError;
use super::{Output, daemon, progress};
use crate::image::{Image, write_atomically};
use crate::route::TableName;
use crate::rpc::{CardClient, Credentials, HostPort, Pulled, table_statuses};

/// Save the image that a card forwards with, as its memories hold it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge pull --card 127.0.0.1:50051 -o table.fib")]
pub(super) struct Args {
    /// The card to read
    #[arg(long, value_name = "HOST:PORT")]
    card: HostPort,
    /// Where to write the image. An existing file is replaced only by a whole new one
    #[arg(short, long, value_name = "IMAGE")]
    output: PathBuf,
    /// The named table to save
    #[arg(long, value_name = "NAME")]
    table: Option<TableName>,
    #[command(flatten)]
    tls: Tls,
}

#[derive(Serialize)]
struct Report {
    card: String,
    generation: u64,
    #[serde(flatten)]
    image: Compiled,
    /// Whether the memories differ from what the card was sent.
    damaged: bool,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    if is_standard_stream(&args.output) {
        bail!(UsageError::ImageToStandardOutput);
    }
    let card = &args.card;
    let pulled = read_back(
        card,
        &args.table.clone().unwrap_or_default(),
        args.tls.credentials()?.as_ref(),
    )?;
    let image = Image::from_bytes(&pulled.file).with_context(|| format!("{card} sent no image"))?;
    write_atomically(&args.output, &pulled.file)
        .with_context(|| format!("cannot write {}", args.output.display()))?;

    let digest = image.digest().to_string();
    let report = Report {
        card: card.to_string(),
        generation: pulled.generation,
        damaged: digest != pulled.digest,
        image: Compiled {
            tables: table_statuses(&image),
            bytes: image.file_bytes(),
            digest,
        },
    };
    out.report(&report, |report, out| print(report, &args.output, out))?;
    if report.damaged {
        warn(
            Level::Warning,
            format_args!("{card}: its memories no longer hold what it was sent"),
        );
    }
    Ok(ExitCode::SUCCESS)
}

/// Connects to a card, and reads its memories.
pub(super) fn read_back(
    card: &HostPort,
    table: &TableName,
    credentials: Option<&Credentials>,
) -> anyhow::Result<Pulled> {
    let runtime = daemon::runtime()?;
    let pull = async {
        let mut client = CardClient::connect_with(card.as_str(), credentials).await?;
        client.pull(table).await
    };
    let pulled = progress::during("reading the card", || runtime.block_on(pull))?;
    Ok(pulled)
}

fn print(report: &Report, path: &Path, out: &mut Output) -> io::Result<()> {
    writeln!(
        out,
        "read      generation {} of {}",
        report.generation, report.card
    )?;
    report.image.print(out)?;
    writeln!(out, "wrote     {}", path.display())
}
