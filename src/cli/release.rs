//! `fibforge release`: tells a server to apply the withdrawals that its guard holds back.

use std::io::Write;
use std::process::ExitCode;

use super::tls::Tls;
use super::{Output, daemon};
use crate::route::TableName;
use crate::rpc::{ControllerClient, HostPort};

/// Let through the loss of routes that a server's guard is holding back
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge release --server 127.0.0.1:50050")]
pub(super) struct Args {
    /// The server to tell
    #[arg(long, value_name = "HOST:PORT")]
    server: HostPort,
    /// Only this table
    #[arg(long, value_name = "NAME")]
    table: Option<TableName>,
    #[command(flatten)]
    tls: Tls,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let credentials = args.tls.credentials()?;
    let released = daemon::runtime()?.block_on(async {
        let mut client =
            ControllerClient::connect_for(args.table.as_ref(), &args.server, credentials.as_ref())
                .await?;
        client.release().await
    })?;
    out.report(&released, |released, out| match released.cards.as_slice() {
        [] => writeln!(out, "no card is being held"),
        cards => writeln!(out, "released {}", cards.join(", ")),
    })?;
    Ok(ExitCode::SUCCESS)
}
