//! `fibforge resync`: makes a server's routers send their routes again.

use std::io::Write;
use std::process::ExitCode;

use super::Output;
use super::remote::Server;
use crate::route::TableName;

/// Make routers send all their routes again, and correct what differs
///
/// The server hangs up on BMP and FPM, and asks BGP peers for a route refresh. It keeps the routes
/// until they have come again.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge resync --server 127.0.0.1:50050")]
pub(super) struct Args {
    /// Only the router of this address or name
    #[arg(long, value_name = "ROUTER")]
    router: Option<String>,
    /// Only the router that feeds this table
    #[arg(long, value_name = "NAME", conflicts_with = "router")]
    table: Option<TableName>,
    #[command(flatten)]
    server: Server,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let reply = args.server.ask(args.table.as_ref(), async |client| {
        client.resync(args.router).await
    })?;
    out.report(&reply, |reply, out| {
        for router in &reply.routers {
            writeln!(out, "the resync of {router} has begun")?;
        }
        writeln!(
            out,
            "`fibforge status` shows what the resync has corrected, once it is over"
        )
    })?;
    Ok(ExitCode::SUCCESS)
}
