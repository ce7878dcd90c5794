//! `fibforge lookup`: answers addresses from an image or a card, as they arrive.

use std::fmt::Display;
use std::io::{self, Write};
use std::mem;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::bail;
use serde::Serialize;

use super::output::{Level, warn};
use super::tls::Tls;
use super::{Output, daemon, exit_code};
use crate::feed::{Addresses, Listed, Place};
use crate::route::{Hop, Key, hop_or_dash};
use crate::rpc::{HostPort, MAX_BATCH};
use crate::scheme::Read;
use crate::scheme::dataplane::Dataplane;
use crate::tools::lookup::{Answer, Detail, Source};

/// Look up addresses in an image or on a card, and print ADDR<TAB>HOP
#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("source").required(true)))]
#[command(after_help = "Examples:\n  \
        fibforge lookup --image table.fib 192.0.2.7 2001:db8::7 --trace\n  \
        fibforge lookup --card 127.0.0.1:50051 < addresses.txt")]
pub(super) struct Args {
    /// Answer from this image
    #[arg(long, group = "source")]
    image: Option<PathBuf>,
    /// Ask this card
    #[arg(long, value_name = "HOST:PORT", group = "source")]
    card: Option<HostPort>,
    /// The addresses. With none, they are read from standard input, one a line
    #[arg(value_name = "ADDR")]
    addresses: Vec<String>,
    /// Search this table, not the first one of each address's kind. In a named table or a VRF, the
    /// address picks the family
    #[arg(long, value_name = "NAME")]
    table: Option<String>,
    /// Show each memory word that is read, with its fields
    #[arg(long)]
    trace: bool,
    #[command(flatten)]
    tls: Tls,
}

/// An address that waits for its answer.
struct Query {
    /// The address as it was given, so that scripts can match answers to their input.
    text: String,
    place: Place,
    key: Key,
}

/// An element of the JSON array.
#[derive(Serialize)]
struct JsonAnswer<'a> {
    address: &'a str,
    hop: Option<&'a Hop>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reads: Option<&'a [Read]>,
}

/// Gathers addresses into batches, and prints the answers.
struct Session<'a> {
    source: Source,
    detail: Detail,
    out: &'a mut Output,
    pending: Vec<Query>,
    /// How many addresses have been answered.
    answered: u64,
    /// How many addresses were malformed, or had no table to answer them.
    refused: u64,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let mut session = Session {
        source: open_source(&args)?,
        detail: if args.trace {
            Detail::Trace
        } else {
            Detail::Hop
        },
        out,
        pending: Vec::new(),
        answered: 0,
        refused: 0,
    };
    if args.addresses.is_empty() || args.addresses == ["-"] {
        session.read_standard_input()?;
    } else {
        session.read_arguments(&args.addresses)?;
    }
    session.finish()?;
    Ok(exit_code(session.refused == 0))
}

fn open_source(args: &Args) -> anyhow::Result<Source> {
    let table = args.table.clone();
    match (&args.image, &args.card) {
        (Some(path), _) => Ok(Source::image(Dataplane::load(path)?, table)?),
        (None, Some(card)) => {
            let credentials = args.tls.credentials()?;
            let runtime = daemon::runtime()?;
            Ok(Source::card(runtime, card, credentials.as_ref(), table)?)
        }
        (None, None) => unreachable!("the parser asks for one of the two"),
    }
}

impl Session<'_> {
    fn read_arguments(&mut self, addresses: &[String]) -> anyhow::Result<()> {
        for text in addresses {
            match Addresses::parse(text, Place::Start) {
                Ok(key) => self.ask(key, text, Place::Start)?,
                Err(fault) => self.refuse(fault.place, fault.cause),
            }
        }
        Ok(())
    }

    fn read_standard_input(&mut self) -> anyhow::Result<()> {
        let mut lines = Addresses::new(io::stdin().lock());
        while !self.out.is_closed() {
            match lines.next_line() {
                Ok(None) => break,
                Ok(Some(Listed::Address(key, text, place))) => self.ask(key, text, place)?,
                Ok(Some(Listed::Note(note))) => {
                    warn(Level::Note, format_args!("standard input: {note}"));
                }
                Ok(Some(Listed::Nothing)) => {}
                Err(fault) if fault.is_final => {
                    self.answer_pending()?;
                    bail!("standard input: {fault}");
                }
                Err(fault) => self.refuse(fault.place, fault.cause),
            }
            // A person or a coprocess waits for this answer before sending the next address.
            if !lines.has_line_ready() {
                self.answer_pending()?;
            }
        }
        Ok(())
    }

    /// Answers what is still pending, and closes the JSON array.
    fn finish(&mut self) -> anyhow::Result<()> {
        self.answer_pending()?;
        if self.out.is_json() {
            let end = if self.answered == 0 { "[]" } else { "\n]" };
            writeln!(self.out, "{end}")?;
        }
        Ok(())
    }

    fn ask(&mut self, key: Key, text: &str, place: Place) -> anyhow::Result<()> {
        self.pending.push(Query {
            text: text.into(),
            place,
            key,
        });
        if self.pending.len() == MAX_BATCH {
            self.answer_pending()?;
        }
        Ok(())
    }

    fn answer_pending(&mut self) -> anyhow::Result<()> {
        let queries = mem::take(&mut self.pending);
        let keys: Vec<Key> = queries.iter().map(|query| query.key).collect();
        let answers = self.source.answer(&keys, self.detail)?;
        for (query, answer) in queries.iter().zip(answers) {
            match answer {
                Ok(answer) => self.print(&query.text, &answer)?,
                Err(cause) => {
                    let message =
                        format!("{} is an {} key, and {cause}", query.text, query.key.kind());
                    self.refuse(query.place, message);
                }
            }
        }
        self.out.flush()?;
        Ok(())
    }

    fn refuse(&mut self, place: Place, cause: impl Display) {
        self.refused += 1;
        // An address from the command line has no place in any input.
        if place == Place::Start {
            warn(Level::Error, cause);
        } else {
            warn(Level::Error, format_args!("standard input: {place}{cause}"));
        }
    }

    fn print(&mut self, address: &str, answer: &Answer) -> io::Result<()> {
        if self.out.is_json() {
            self.print_json(address, answer)?;
        } else {
            writeln!(self.out, "{address}\t{}", hop_or_dash(answer.hop.as_ref()))?;
            for read in &answer.reads {
                writeln!(self.out, "  {read}")?;
            }
        }
        self.answered += 1;
        Ok(())
    }

    /// Writes the array by hand, so that each answer goes out before the input has ended.
    fn print_json(&mut self, address: &str, answer: &Answer) -> io::Result<()> {
        let separator = if self.answered == 0 { "[" } else { "," };
        write!(self.out, "{separator}\n  ")?;
        let element = JsonAnswer {
            address,
            hop: answer.hop.as_ref(),
            reads: (self.detail == Detail::Trace).then_some(&answer.reads),
        };
        serde_json::to_writer(&mut *self.out, &element)?;
        Ok(())
    }
}
