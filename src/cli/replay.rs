//! `fibforge replay`: plays input files to a BMP listener.

use std::io::{self, Write};
use std::num::NonZeroU64;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::bail;

use super::Output;
use super::args::{Inputs, Played};
use super::output::{Level, count, size, warn};
use crate::rpc::HostPort;
use crate::tools::replay::{Player, Totals};

/// Play routes and their changes to a BMP listener, as a router would
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
        fibforge replay rib.mrt.bz2 updates.mrt.gz --bmp 127.0.0.1:11019 --rate 50000 --hold")]
pub(super) struct Args {
    #[command(flatten)]
    inputs: Inputs,
    /// The listener
    #[arg(long, value_name = "HOST:PORT")]
    bmp: HostPort,
    /// Route changes a second, evenly paced, those of the first input included [default: as fast as the listener reads]
    #[arg(long, value_name = "N")]
    rate: Option<NonZeroU64>,
    /// How long to wait after the first input, so that the listener takes it for the whole table and
    /// the others for changes
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = humantime::parse_duration)]
    pause: Duration,
    /// Stay connected at the end until interrupted, so that the routes do not go stale
    #[arg(long)]
    hold: bool,
    /// The router's name
    #[arg(long, default_value = "replay")]
    name: String,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    args.inputs.check_playable()?;
    let mut player = Player::connect(args.bmp.clone(), &args.name, args.rate)?;
    args.inputs.play_in_turn(|played| match played {
        Played::Before { input: 1 } => player.end_table(args.pause),
        Played::Before { .. } => Ok(()),
        Played::Event(event) => player.play(&event),
    })?;
    let totals = player.finish()?;

    warn_if_any(
        player.simplified(),
        "routes sent with one gateway and no interface, as BGP has it",
    );
    warn_if_any(
        player.omitted(),
        "routes left out because BGP cannot carry their hop or attributes",
    );
    out.report(&totals, |totals, out| print(totals, &args.bmp, out))?;

    if args.hold {
        bail!(player.hold());
    }
    player.close()?;
    Ok(ExitCode::SUCCESS)
}

fn warn_if_any(routes: u64, what: &str) {
    if routes > 0 {
        warn(Level::Warning, format_args!("{what}: {routes}"));
    }
}

fn print(totals: &Totals, listener: &HostPort, out: &mut Output) -> io::Result<()> {
    writeln!(
        out,
        "{listener}: sent {} and {}, {} in {:.1} s",
        count(totals.announced, "announcement"),
        count(totals.withdrawn, "withdrawal"),
        size(totals.bytes),
        totals.seconds
    )
}
