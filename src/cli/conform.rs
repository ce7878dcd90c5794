//! `fibforge conform`: checks that a card keeps the protocol.

use std::io::{self, Write};
use std::process::ExitCode;

use super::schemes::SchemeChoice;
use super::tls::Tls;
use super::{Output, daemon, exit_code, progress};
use crate::rpc::{CardClient, HostPort};
use crate::tools::conform::{Conformance, conform};

/// Put a card through installs, patches, refusals, fencing and lookups
///
/// The card forwards by made-up routes meanwhile. Its own table is put back afterwards.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge conform --card 127.0.0.1:50051")]
pub(super) struct Args {
    /// The card, which no server may have under its control
    #[arg(long, value_name = "HOST:PORT")]
    card: HostPort,
    #[command(flatten)]
    schemes: SchemeChoice,
    #[command(flatten)]
    tls: Tls,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    args.schemes.refuse_auto()?;
    let credentials = args.tls.credentials()?;
    let spinner = progress::start("checking", None);
    let conformance = daemon::runtime()?.block_on(async {
        let client = CardClient::connect_with(args.card.as_str(), credentials.as_ref()).await?;
        anyhow::Ok(conform(client, args.schemes.schemes()).await?)
    })?;
    drop(spinner);
    out.report(&conformance, print)?;
    Ok(exit_code(conformance.passed))
}

fn print(conformance: &Conformance, out: &mut Output) -> io::Result<()> {
    for check in &conformance.checks {
        match &check.breach {
            None => writeln!(out, "ok      {}", check.name)?,
            Some(breach) => writeln!(out, "BROKEN  {}: {breach}", check.name)?,
        }
    }
    Ok(())
}
