//! `fibforge push`: installs an image file on cards.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use bytes::Bytes;

use super::output::{Level, short, warn};
use super::tls::Tls;
use super::{Output, daemon, exit_code, progress};
use crate::image::{Image, MAGIC, read_bounded};
use crate::route::TableName;
use crate::rpc::HostPort;
use crate::tools::push::{Push, Pushed};

/// Ship an image to cards, and wait until they forward with it
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  fibforge push table.fib --card 127.0.0.1:50051 --card 127.0.0.1:50052"
)]
pub(super) struct Args {
    /// The image to ship
    image: PathBuf,
    /// A card to ship it to
    #[arg(long = "card", value_name = "HOST:PORT", required = true, num_args = 1..)]
    cards: Vec<HostPort>,
    /// Install even on a card that is under a live controller. That will put its own image back
    #[arg(long)]
    force: bool,
    /// Install it as the named table NAME, beside any others
    #[arg(long, value_name = "NAME")]
    table: Option<TableName>,
    #[command(flatten)]
    tls: Tls,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let name = args.image.display();
    let file = read_image_file(&args.image).with_context(|| name.to_string())?;
    let runtime = daemon::runtime()?;
    let push = Push {
        file,
        table: args.table.clone().unwrap_or_default(),
        force: args.force,
        credentials: args.tls.credentials()?,
    };

    let total_bytes = push.file.len() * args.cards.len();
    let bar = progress::start("shipping", Some(total_bytes as u64));
    let shared_bar = bar.clone();
    let results = runtime.block_on(push.to_cards(&args.cards, move |sent| shared_bar.inc(sent)))?;
    bar.finish_and_clear();

    out.report(&results, |results, out| print(results, out))?;
    for error in results.iter().filter_map(|pushed| pushed.error.as_ref()) {
        warn(Level::Error, format_args!("cannot push {name} to {error}"));
    }
    Ok(exit_code(
        results.iter().all(|pushed| pushed.error.is_none()),
    ))
}

/// Refuses only a file that is no image at all. Whether an image is sound is for the card to say,
/// since it may read formats that this build cannot.
fn read_image_file(path: &Path) -> anyhow::Result<Bytes> {
    let file = read_bounded(path)?;
    if !file.starts_with(&MAGIC) {
        // This fails, with the decoder's account of what is wrong.
        Image::from_bytes(&file)?;
    }
    Ok(file.into())
}

fn print(results: &[Pushed], out: &mut Output) -> io::Result<()> {
    for pushed in results {
        if let Some(installed) = &pushed.installed {
            writeln!(
                out,
                "{}: forwarding generation {}, digest {}",
                pushed.card,
                installed.generation,
                short(&installed.digest)
            )?;
        }
    }
    Ok(())
}
