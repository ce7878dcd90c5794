//! `fibforge push`

use std::io::Write;
use std::path::PathBuf;

use anyhow::Context;
use bytes::Bytes;
use serde::Serialize;

use super::output::{short, warn};
use super::tls::Tls;
use super::{Outcome, Output, daemon, progress};
use crate::image::{Image, MAGIC, read_bounded};
use crate::rpc::proto::InstallHeader;
use crate::rpc::{CardClient, HostPort, Installed};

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
    #[command(flatten)]
    tls: Tls,
}

#[derive(Serialize)]
struct Pushed {
    card: String,
    #[serde(flatten)]
    installed: Option<Installed>,
    error: Option<String>,
}

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    let name = args.image.display();
    let file = Bytes::from(read_bounded(&args.image).with_context(|| name.to_string())?);
    // Whether an image is sound is for the card to say: it may read formats that this build cannot.
    if !file.starts_with(&MAGIC) {
        Image::from_bytes(&file).with_context(|| name.to_string())?;
    }
    let (runtime, credentials) = (daemon::runtime()?, args.tls.credentials()?);
    let header = InstallHeader {
        force: args.force,
        ..InstallHeader::default()
    };
    let bar = progress::start("shipping", Some((file.len() * args.cards.len()) as u64));
    let push = |card: &HostPort| {
        let (card, file, bar, credentials) = (
            card.to_string(),
            file.clone(),
            bar.clone(),
            credentials.clone(),
        );
        runtime.spawn(async move {
            let outcome = async {
                CardClient::connect_with(&card, credentials.as_ref())
                    .await?
                    .install_file(header, file, move |sent| bar.inc(sent))
                    .await
            }
            .await;
            Pushed {
                card,
                error: outcome.as_ref().err().map(ToString::to_string),
                installed: outcome.ok(),
            }
        })
    };
    let tasks: Vec<_> = args.cards.iter().map(push).collect();
    let results = tasks
        .into_iter()
        .map(|task| runtime.block_on(task))
        .collect::<Result<Vec<Pushed>, _>>()?;
    bar.finish_and_clear();

    out.report(&results, |results, out| {
        let mut installed = results
            .iter()
            .filter_map(|pushed| Some((&pushed.card, pushed.installed.as_ref()?)));
        installed.try_for_each(|(card, Installed { generation, digest })| {
            writeln!(
                out,
                "{card}: forwarding generation {generation}, digest {}",
                short(digest)
            )
        })
    })?;
    results
        .iter()
        .flat_map(|pushed| &pushed.error)
        .for_each(|error| warn("error", format_args!("cannot push {name} to {error}")));
    Ok(results.iter().all(|pushed| pushed.error.is_none()))
}
