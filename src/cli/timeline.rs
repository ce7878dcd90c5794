//! `fibforge timeline`: lists what has happened to a server.

use std::io::Write;
use std::process::ExitCode;

use super::tls::Tls;
use super::{Output, remote};
use crate::rpc::{ControllerClient, HostPort};

/// List what has happened to a server's feeds, peers, alarms and images
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge timeline --server 127.0.0.1:50050")]
pub(super) struct Args {
    /// The server to ask
    #[arg(long, value_name = "HOST:PORT")]
    server: HostPort,
    #[command(flatten)]
    tls: Tls,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let mut timeline = remote::ask(&args.server, None, &args.tls, ControllerClient::timeline)?;
    timeline.entries.reverse();
    out.report(&timeline, |timeline, out| {
        for entry in &timeline.entries {
            writeln!(out, "{}\t{}\t{}", entry.time, entry.topic, entry.text)?;
        }
        Ok(())
    })?;
    Ok(ExitCode::SUCCESS)
}
