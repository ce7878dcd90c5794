//! `fibforge timeline`: lists what has happened to a server.

use std::io::Write;
use std::process::ExitCode;

use super::Output;
use super::remote::Server;
use crate::rpc::ControllerClient;

/// List what has happened to a server's feeds, peers, alarms and images
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge timeline --server 127.0.0.1:50050")]
pub(super) struct Args {
    #[command(flatten)]
    server: Server,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let mut timeline = args.server.ask(None, ControllerClient::timeline)?;
    timeline.entries.reverse();
    out.report(&timeline, |timeline, out| {
        for entry in &timeline.entries {
            writeln!(out, "{}\t{}\t{}", entry.time, entry.topic, entry.text)?;
        }
        Ok(())
    })?;
    Ok(ExitCode::SUCCESS)
}
