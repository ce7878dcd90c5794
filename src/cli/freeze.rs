//! `fibforge freeze` and `fibforge thaw`: stop and resume a server's writing to cards.

use std::io::Write;
use std::process::ExitCode;

use super::Output;
use super::output::{Level, warn};
use super::remote::Server;
use crate::rpc::{HostPort, RpcError};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Only this card [default: all]
    #[arg(long, value_name = "HOST:PORT")]
    card: Option<HostPort>,
    #[command(flatten)]
    server: Server,
}

pub(super) fn freeze(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let (frozen, status) = args.server.ask(None, async |client| {
        let frozen = client.freeze(args.card.as_ref()).await?;
        Ok::<_, RpcError>((frozen, client.status().await?))
    })?;
    out.report(&frozen, |frozen, out| match frozen.cards.as_slice() {
        [] => writeln!(out, "it has no card yet; any that comes is frozen"),
        cards => writeln!(out, "froze {}", cards.join(", ")),
    })?;
    let is_left = |address: &String| {
        let mut cards = status.cards.iter();
        cards.any(|card| card.address == *address && !card.left_to.is_empty())
    };
    if status.role != "alone" || frozen.cards.iter().any(is_left) {
        warn(
            Level::Warning,
            "this binds only this server; freeze the others too",
        );
    }
    Ok(ExitCode::SUCCESS)
}

pub(super) fn thaw(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let thawed = args
        .server
        .ask(None, async |client| client.thaw(args.card.as_ref()).await)?;
    out.report(&thawed, |thawed, out| match thawed.cards.as_slice() {
        [] => writeln!(out, "no card was frozen"),
        cards => writeln!(out, "thawed {}", cards.join(", ")),
    })?;
    Ok(ExitCode::SUCCESS)
}
