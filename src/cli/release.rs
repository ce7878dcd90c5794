//! `fibforge release`

use std::io::Write;

use super::tls::Tls;
use super::{Outcome, Output, daemon};
use crate::rpc::{ControllerClient, HostPort};

/// Let through the loss of routes that a server's guard is holding back
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge release --server 127.0.0.1:50050")]
pub(super) struct Args {
    /// The server to tell
    #[arg(long, value_name = "HOST:PORT")]
    server: HostPort,
    #[command(flatten)]
    tls: Tls,
}

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    let credentials = args.tls.credentials()?;
    let released = daemon::runtime()?.block_on(async {
        ControllerClient::connect(&args.server, credentials.as_ref())
            .await?
            .release()
            .await
    })?;
    out.report(&released, |released, out| match released.cards.as_slice() {
        [] => writeln!(out, "no card is being held"),
        cards => writeln!(out, "released {}", cards.join(", ")),
    })?;
    Ok(true)
}
