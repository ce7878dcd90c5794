//! The command line. Each subcommand is a file: arguments in, a library call, printing out.

mod args;
mod bench;
mod card;
mod compare;
mod compile;
mod conform;
mod daemon;
mod demo;
mod device;
mod diff;
mod explain;
mod export;
mod fit;
mod freeze;
mod generate;
mod history;
mod inspect;
mod load;
mod logging;
mod lookup;
mod manual;
mod output;
mod progress;
mod pull;
mod push;
mod release;
mod remote;
mod replay;
mod resync;
mod routes;
mod schemes;
mod serve;
mod status;
mod timeline;
mod tls;
mod traffic;
mod usage;
mod verify;

use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use output::{Level, Output, warn};
use usage::UsageError;

use crate::device::{Device, Hardware};

/// The exit status for a mistake on the command line.
const USAGE_STATUS: u8 = 2;

/// Compiles BGP routes into hardware lookup tables, ships them to line cards, and proves them
/// right.
#[derive(Parser)]
#[command(
    name = "fibforge",
    version,
    max_term_width = 100,
    after_help = "Example:\n  fibforge serve rib.mrt.bz2 --once"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print the result as JSON
    #[arg(long, global = true, display_order = 100)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    Routes(routes::Args),
    Compile(compile::Args),
    Lookup(lookup::Args),
    Verify(verify::Args),
    Inspect(inspect::Args),
    Card(card::Args),
    Conform(conform::Args),
    Push(push::Args),
    Pull(pull::Args),
    Status(status::Args),
    Serve(Box<serve::Args>),
    Load(load::Args),
    Release(release::Args),
    Resync(resync::Args),
    /// Stop a server's writing to cards, so that they keep what they hold, or take a push
    #[command(
        after_help = "Example:\n  fibforge freeze --server 127.0.0.1:50050 --card 127.0.0.1:50051"
    )]
    Freeze(freeze::Args),
    /// Let a server bring frozen cards up to date again
    #[command(after_help = "Example:\n  fibforge thaw --server 127.0.0.1:50050")]
    Thaw(freeze::Args),
    History(history::Args),
    Timeline(timeline::Args),
    Replay(replay::Args),
    Compare(compare::Args),
    Generate(generate::Args),
    Diff(diff::Args),
    Explain(explain::Args),
    Bench(bench::Args),
    Fit(fit::Args),
    Export(export::Args),
    Demo(demo::Args),
    Manual(manual::Args),
}

/// Runs the `fibforge` command. It is public only for the binary, and no part of the library's API.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    conclude(cli.json, |out| run(cli.command, out))
}

/// A line card.
#[derive(Parser)]
#[command(name = "card", max_term_width = 100, about = "Run a line card", after_help = None, mut_arg("device", |arg| arg.hide(true)))]
struct OwnCard {
    #[command(flatten)]
    args: card::Args,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// Runs `fibforge card` on a device of your own, with the flags of this process, until it is told
/// to stop.
///
/// `profile` is the TOML that declares the device's engines. `--profile` overrides it.
pub fn card_main(device: impl Device + 'static, profile: &str) -> ExitCode {
    let OwnCard { args, json } = OwnCard::parse();
    conclude(json, |out| {
        card::run_own(&args, Hardware::unmonitored(device), profile, out)
    })
}

/// Runs a command, and reports its failure.
fn conclude(
    is_json: bool,
    command: impl FnOnce(&mut Output) -> anyhow::Result<ExitCode>,
) -> ExitCode {
    let mut out = if is_json {
        Output::json()
    } else {
        Output::text()
    };
    let outcome = command(&mut out);
    // What a command printed before it failed is still due.
    let flushed = out.flush();
    match (outcome, flushed) {
        (Ok(code), Ok(())) => code,
        (Ok(_), Err(error)) => fail(&error.into()),
        (Err(error), _) => fail(&error),
    }
}

/// Runs a subcommand. One that returns a failing status has already said why.
fn run(command: Command, out: &mut Output) -> anyhow::Result<ExitCode> {
    match command {
        Command::Routes(args) => routes::run(args, out),
        Command::Compile(args) => compile::run(args, out),
        Command::Lookup(args) => lookup::run(args, out),
        Command::Verify(args) => verify::run(args, out),
        Command::Inspect(args) => inspect::run(args, out),
        Command::Card(args) => card::run(args, out),
        Command::Conform(args) => conform::run(args, out),
        Command::Push(args) => push::run(args, out),
        Command::Pull(args) => pull::run(args, out),
        Command::Status(args) => status::run(args, out),
        Command::Serve(args) => serve::run(*args, out),
        Command::Load(args) => load::run(args, out),
        Command::Release(args) => release::run(args, out),
        Command::Resync(args) => resync::run(args, out),
        Command::Freeze(args) => freeze::freeze(args, out),
        Command::Thaw(args) => freeze::thaw(args, out),
        Command::History(args) => history::run(args, out),
        Command::Timeline(args) => timeline::run(args, out),
        Command::Replay(args) => replay::run(args, out),
        Command::Compare(args) => compare::run(args, out),
        Command::Export(args) => export::run(args, out),
        Command::Explain(args) => explain::run(args, out),
        Command::Demo(args) => demo::run(args, out),
        Command::Manual(args) => manual::run(args, out),
        Command::Bench(args) => bench::run(args, out),
        Command::Fit(args) => fit::run(args, out),
        Command::Diff(args) => diff::run(args, out),
        Command::Generate(args) => generate::run(args, out),
    }
}

fn fail(error: &anyhow::Error) -> ExitCode {
    warn(Level::Error, format_args!("{error:#}"));
    if error.is::<UsageError>() {
        ExitCode::from(USAGE_STATUS)
    } else {
        ExitCode::FAILURE
    }
}

/// The exit status of a command that checks something.
fn exit_code(passed: bool) -> ExitCode {
    if passed {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    }
}
