//! `fibforge verify`: compares an image, or a card, with the routes that it should hold.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::bail;
use serde::Serialize;

use super::args::Inputs;
use super::output::{Level, count, number, short, warn};
use super::tls::Tls;
use super::usage::UsageError;
use super::{Output, daemon, exit_code, progress, pull};
use crate::fib::Fib;
use crate::route::{KeyKind, TableName};
use crate::rpc::{CardClient, ControllerClient, HostPort, Pulled};
use crate::scheme::dataplane::Dataplane;
use crate::tools::proof::prove_against_server;
use crate::verify::{Proof, TableVerdict, Verdict, verify, verify_exhaustively};

const IPV4_ADDRESSES: u64 = 1 << 32;

/// Prove that an image or a card forwards every address as the routes say
#[derive(clap::Args)]
#[command(
    override_usage = "fibforge verify [OPTIONS] <IMAGE> [INPUT]...\n       \
        fibforge verify [OPTIONS] --card <HOST:PORT> <INPUT>...\n       \
        fibforge verify [OPTIONS] --card <HOST:PORT> --server <HOST:PORT>",
    after_help = "Examples:\n  \
        fibforge verify table.fib rib.mrt.bz2 --exhaustive\n  \
        fibforge verify --card 127.0.0.1:50051 --server 127.0.0.1:50050"
)]
pub(super) struct Args {
    /// The image to check, unless --card is given
    #[arg(required_unless_present = "card")]
    image: Option<PathBuf>,
    #[command(flatten)]
    inputs: Inputs,
    /// Check what this card's memories hold
    #[arg(long, value_name = "HOST:PORT")]
    card: Option<HostPort>,
    /// Compare the card with this server's routes for the card's generation
    #[arg(long, value_name = "HOST:PORT", requires = "card")]
    server: Option<HostPort>,
    /// Also run the real lookup on all 2^32 IPv4 addresses
    #[arg(long, conflicts_with = "server")]
    exhaustive: bool,
    #[command(flatten)]
    tls: Tls,
}

#[derive(Serialize)]
struct ImageReport {
    passed: bool,
    #[serde(flatten)]
    verdict: Verdict,
}

#[derive(Serialize)]
struct CardReport {
    passed: bool,
    card: String,
    generation: u64,
    /// The digest that the card believes it holds.
    digest: String,
    #[serde(flatten)]
    proof: Proof,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    match (&args.card, &args.image) {
        (Some(card), _) => verify_card(card, &args, out),
        (None, Some(image)) => verify_image(image, &args, out),
        (None, None) => bail!(UsageError::NoInput),
    }
}

fn verify_image(image: &Path, args: &Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let dataplane = Dataplane::load(image)?;
    let (routes, _) = args.inputs.load()?;
    let verdict = compare(&dataplane, &routes, args);
    let report = ImageReport {
        passed: verdict.passed(),
        verdict,
    };
    out.report(&report, |report, out| print_verdict(&report.verdict, out))?;
    if !report.passed {
        warn_of_differences(image.display());
    }
    Ok(exit_code(report.passed))
}

fn verify_card(card: &HostPort, args: &Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    // The parser has taken the first input for an image.
    let paths = args.image.iter().chain(args.inputs.paths());
    let mut inputs = args.inputs.with_paths(paths.cloned().collect());
    let table = inputs.take_table_name();
    let (pulled, proof) = match &args.server {
        Some(server) if inputs.is_empty() && inputs.words().is_empty() => {
            ask_server(card, table, server, &args.tls)?
        }
        None if !inputs.is_empty() => {
            let pulled = pull::read_back(
                card,
                &table.unwrap_or_default(),
                args.tls.credentials()?.as_ref(),
            )?;
            let (routes, _) = inputs.load()?;
            let proof = Proof::new(&pulled.file, &pulled.digest, |dataplane| {
                compare(dataplane, &routes, args)
            });
            (pulled, proof)
        }
        _ => bail!(UsageError::InputOrServer),
    };
    let report = CardReport {
        passed: proof.passed(),
        card: card.to_string(),
        generation: pulled.generation,
        digest: pulled.digest.replace(char::is_control, " "),
        proof,
    };
    out.report(&report, print_card)?;
    if let Some(damage) = &report.proof.damage {
        warn(Level::Error, format_args!("{card}: {damage}"));
    } else if !report.passed {
        warn_of_differences(card);
    }
    Ok(exit_code(report.passed))
}

fn ask_server(
    card: &HostPort,
    table: Option<TableName>,
    server: &HostPort,
    tls: &Tls,
) -> anyhow::Result<(Pulled, Proof)> {
    let credentials = tls.credentials()?;
    let runtime = daemon::runtime()?;
    let proving = async {
        let mut card = CardClient::connect_with(card.as_str(), credentials.as_ref()).await?;
        let mut server =
            ControllerClient::connect_for(table.as_ref(), server, credentials.as_ref()).await?;
        prove_against_server(&mut card, &table.unwrap_or_default(), &mut server).await
    };
    Ok(progress::during("verifying", || runtime.block_on(proving))?)
}

fn compare(dataplane: &Dataplane, routes: &[Fib], args: &Args) -> Verdict {
    if !args.exhaustive {
        return progress::during("verifying", || verify(dataplane, routes));
    }
    let ipv4_tables = routes.iter().filter(|fib| fib.kind() == KeyKind::Ipv4);
    let lookups = ipv4_tables.count() as u64 * IPV4_ADDRESSES;
    let bar = progress::start("looking up every IPv4 address", Some(lookups));
    verify_exhaustively(dataplane, routes, |done| bar.inc(done))
}

fn warn_of_differences(subject: impl Display) {
    warn(
        Level::Error,
        format_args!("{subject} does not forward as the routes say"),
    );
}

fn print_card(report: &CardReport, out: &mut Output) -> io::Result<()> {
    let CardReport {
        card,
        generation,
        proof,
        ..
    } = report;
    let digest = short(&report.digest);
    writeln!(out, "{card}: generation {generation}, digest {digest}")?;
    print_verdict(&proof.verdict, out)?;
    if proof.punted_ranges > 0 {
        let ranges = count(proof.punted_ranges, "range");
        writeln!(out, "punted to the slow path: {ranges}")?;
    }
    if proof.waiting > 0 {
        let changes = count(proof.waiting, "change");
        writeln!(out, "waiting for room on the card: {changes}")?;
    }
    if proof.unknown_image {
        writeln!(
            out,
            "the server has not made this image lately, so its present routes were used"
        )?;
    }
    Ok(())
}

fn print_verdict(verdict: &Verdict, out: &mut Output) -> io::Result<()> {
    for table in &verdict.tables {
        if table.differing == 0 {
            print_passed(table, out)?;
        } else {
            print_failed(table, out)?;
        }
    }
    for name in &verdict.missing_tables {
        writeln!(out, "{name}: the image has no such table")?;
    }
    for name in &verdict.unexpected_tables {
        writeln!(
            out,
            "{name}: no routes were given for this table of the image"
        )?;
    }
    Ok(())
}

fn print_passed(table: &TableVerdict, out: &mut Output) -> io::Result<()> {
    write!(
        out,
        "{}: ok: {} compared with {}; looked up their {} ends",
        table.name,
        count(table.ranges, "range"),
        count(table.routes, "route"),
        number(table.lookups)
    )?;
    if table.exhaustive {
        write!(out, ", then all {} addresses", number(IPV4_ADDRESSES))?;
    }
    writeln!(out)
}

fn print_failed(table: &TableVerdict, out: &mut Output) -> io::Result<()> {
    let ranges = count(table.differing, "range");
    writeln!(out, "{}: wrong in {ranges}", table.name)?;
    for difference in &table.differences {
        writeln!(out, "  {difference}")?;
    }
    let unlisted = table
        .differing
        .saturating_sub(table.differences.len() as u64);
    if unlisted > 0 {
        writeln!(out, "  and {} more", number(unlisted))?;
    }
    Ok(())
}
