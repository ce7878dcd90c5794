//! `fibforge release`: tells a server to apply the withdrawals that its guard holds back.

use std::io::Write;
use std::process::ExitCode;

use super::Output;
use super::remote::Server;
use crate::route::TableName;
use crate::rpc::ControllerClient;

/// Let through the loss of routes that a server's guard is holding back
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge release --server 127.0.0.1:50050")]
pub(super) struct Args {
    /// Only this table
    #[arg(long, value_name = "NAME")]
    table: Option<TableName>,
    #[command(flatten)]
    server: Server,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let released = args
        .server
        .ask(args.table.as_ref(), ControllerClient::release)?;
    out.report(&released, |released, out| match released.cards.as_slice() {
        [] => writeln!(out, "no card is being held"),
        cards => writeln!(out, "released {}", cards.join(", ")),
    })?;
    Ok(ExitCode::SUCCESS)
}
