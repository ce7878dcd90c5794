//! `fibforge history`: lists how a server has changed one route.

use std::io::Write;
use std::process::ExitCode;

use super::Output;
use super::output::{Level, count, warn};
use super::remote::Server;
use crate::route::{Destination, TableName};

/// List the changes of a route, as TIME<TAB>OLD HOP<TAB>NEW HOP<TAB>CAUSE
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge history 198.51.100.0/24 --server 127.0.0.1:50050")]
pub(super) struct Args {
    /// An address stands for every prefix that holds it, and adds a column that says which
    #[arg(value_name = "PREFIX")]
    destination: Destination,
    /// The table, if the server has several
    #[arg(long, value_name = "NAME")]
    table: Option<TableName>,
    #[command(flatten)]
    server: Server,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let history = args.server.ask(args.table.as_ref(), async |client| {
        client.history(args.destination).await
    })?;
    out.report(&history, |history, out| {
        for change in &history.changes {
            let mut columns = vec![
                &*change.time,
                &change.old_hop,
                &change.new_hop,
                &change.cause,
            ];
            if matches!(args.destination, Destination::Address(_)) {
                columns.push(&change.prefix);
            }
            writeln!(out, "{}", columns.join("\t"))?;
        }
        Ok(())
    })?;
    if history.omitted > 0 {
        let older = count(history.omitted, "older change");
        warn(Level::Warning, format_args!("left out: {older}"));
    }
    if !out.is_json() {
        warn(
            Level::Note,
            format_args!("the history reaches back to {}", history.since),
        );
    }
    Ok(ExitCode::SUCCESS)
}
