//! `fibforge release`: tells a server to apply the withdrawals that its guard holds back.

use std::io::Write;
use std::process::ExitCode;

use super::tls::Tls;
use super::{Output, remote};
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
    let released = remote::ask(
        &args.server,
        args.table.as_ref(),
        &args.tls,
        ControllerClient::release,
    )?;
    out.report(&released, |released, out| match released.cards.as_slice() {
        [] => writeln!(out, "no card is being held"),
        cards => writeln!(out, "released {}", cards.join(", ")),
    })?;
    Ok(ExitCode::SUCCESS)
}
