//! The command line. Each subcommand is a file: arguments in, a library call, printing out.

mod args;
mod bench;
mod card;
mod compare;
mod compile;
mod daemon;
mod demo;
mod diff;
mod explain;
mod export;
mod fit;
mod generate;
mod inspect;
mod load;
mod logging;
mod lookup;
mod manual;
mod output;
mod progress;
mod push;
mod release;
mod replay;
mod routes;
mod schemes;
mod serve;
mod status;
mod tls;
mod verify;

use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use output::{Output, warn};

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
    Push(push::Args),
    Status(status::Args),
    Serve(Box<serve::Args>),
    Load(load::Args),
    Release(release::Args),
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

/// Whether a command's checks passed. One that failed has said why.
type Outcome = anyhow::Result<bool>;

/// Runs the `fibforge` command. It is public only for the binary, and no part of the library's API.
pub fn main() -> ExitCode {
    let Cli { command, json } = Cli::parse();
    let mut out = Output::new(json);
    let outcome = match command {
        Command::Routes(args) => routes::run(args, &mut out),
        Command::Compile(args) => compile::run(args, &mut out),
        Command::Lookup(args) => lookup::run(args, &mut out),
        Command::Verify(args) => verify::run(args, &mut out),
        Command::Inspect(args) => inspect::run(args, &mut out),
        Command::Card(args) => card::run(args, &mut out),
        Command::Push(args) => push::run(args, &mut out),
        Command::Status(args) => status::run(args, &mut out),
        Command::Serve(args) => serve::run(*args, &mut out),
        Command::Load(args) => load::run(args, &mut out),
        Command::Release(args) => release::run(args, &mut out),
        Command::Replay(args) => replay::run(args, &mut out),
        Command::Compare(args) => compare::run(args, &mut out),
        Command::Export(args) => export::run(args, &mut out),
        Command::Explain(args) => explain::run(args, &mut out),
        Command::Demo(args) => demo::run(args, &mut out),
        Command::Manual(args) => manual::run(args, &mut out),
        Command::Bench(args) => bench::run(args, &mut out),
        Command::Fit(args) => fit::run(args, &mut out),
        Command::Diff(args) => diff::run(args, &mut out),
        Command::Generate(args) => generate::run(args, &mut out),
    };
    let flushed = out.flush();
    match outcome.and_then(|passed| Ok(flushed.map(|()| passed)?)) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            warn("error", format_args!("{error:#}"));
            ExitCode::from(if error.is::<args::Usage>() { 2 } else { 1 })
        }
    }
}
