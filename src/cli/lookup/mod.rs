//! `fibforge lookup`

mod source;

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::bail;
use serde::Serialize;

use super::output::warn;
use super::tls::Tls;
use super::{Outcome, Output};
use crate::feed::{Addresses, Fault, Listed, Place};
use crate::route::{Hop, Key, hop_or_dash};
use crate::rpc::{HostPort, MAX_BATCH};
use crate::scheme::Read;
use source::Source;

/// Look up addresses in an image or on a card, and print ADDR<TAB>HOP
#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("source").required(true)))]
#[command(
    after_help = "Examples:\n  fibforge lookup --image table.fib 192.0.2.7 2001:db8::7 --trace\n  fibforge lookup --card 127.0.0.1:50051 < addresses.txt"
)]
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
    /// Search this table, not the first one of each address's kind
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
    /// As it was given, so that scripts can match answers to their input.
    text: String,
    place: Place,
    key: Key,
}

#[derive(Serialize)]
struct Line<'a> {
    address: &'a str,
    hop: Option<&'a Hop>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reads: Option<&'a [Read]>,
}

struct Session<'a> {
    source: Source,
    trace: bool,
    out: &'a mut Output,
    pending: Vec<Query>,
    printed: bool,
    all_answered: bool,
}

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    let source = match (args.image, args.card) {
        (Some(path), _) => Source::image(&path, args.table)?,
        (_, Some(card)) => Source::card(&card, args.tls.credentials()?, args.table)?,
        _ => unreachable!("the parser asks for one of the two"),
    };
    let mut session = Session {
        source,
        trace: args.trace,
        out,
        pending: Vec::new(),
        printed: false,
        all_answered: true,
    };
    if args.addresses.is_empty() || args.addresses == ["-"] {
        session.read_standard_input()?;
    } else {
        for text in &args.addresses {
            match Addresses::parse(text, Place::Start) {
                Ok(key) => session.ask(key, text, Place::Start)?,
                Err(fault) => session.refuse(&fault),
            }
        }
    }
    session.answer_pending()?;
    if session.out.json {
        writeln!(
            session.out,
            "{}",
            if session.printed { "\n]" } else { "[]" }
        )?;
    }
    Ok(session.all_answered)
}

impl Session<'_> {
    fn read_standard_input(&mut self) -> anyhow::Result<()> {
        let mut lines = Addresses::new(io::stdin().lock());
        while !self.out.is_closed() {
            match lines.next_line() {
                Ok(None) => break,
                Ok(Some(Listed::Address(key, text, place))) => self.ask(key, text, place)?,
                Ok(Some(Listed::Note(note))) => {
                    warn("note", format_args!("standard input: {note}"))
                }
                Ok(Some(Listed::Nothing)) => {}
                Err(fault) if fault.is_final => {
                    self.answer_pending()?;
                    bail!("standard input: {fault}");
                }
                Err(fault) => self.refuse(&fault),
            }
            // A person or a coprocess waits for this answer before sending the next address.
            if !lines.has_line_ready() {
                self.answer_pending()?;
            }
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
            self.answer_pending()
        } else {
            Ok(())
        }
    }

    fn answer_pending(&mut self) -> anyhow::Result<()> {
        let queries = std::mem::take(&mut self.pending);
        let keys: Vec<Key> = queries.iter().map(|query| query.key).collect();
        for (query, answer) in queries.iter().zip(self.source.answer(&keys, self.trace)?) {
            match answer {
                Ok((hop, reads)) => self.print(&Line {
                    address: &query.text,
                    hop: hop.as_ref(),
                    reads: self.trace.then_some(&reads),
                })?,
                Err(cause) => self.refuse(&Fault::local(
                    query.place,
                    format_args!("{} is an {} key, and {cause}", query.text, query.key.kind()),
                )),
            }
        }
        Ok(self.out.flush()?)
    }

    fn refuse(&mut self, fault: &Fault) {
        self.all_answered = false;
        warn(
            "error",
            format_args!(
                "{}{fault}",
                if fault.place == Place::Start {
                    ""
                } else {
                    "standard input: "
                }
            ),
        );
    }

    fn print(&mut self, line: &Line<'_>) -> io::Result<()> {
        if self.out.json {
            write!(
                self.out,
                "{}\n  ",
                if std::mem::replace(&mut self.printed, true) {
                    ","
                } else {
                    "["
                }
            )?;
            return Ok(serde_json::to_writer(&mut *self.out, line)?);
        }
        writeln!(self.out, "{}\t{}", line.address, hop_or_dash(line.hop))?;
        line.reads
            .unwrap_or_default()
            .iter()
            .try_for_each(|read| writeln!(self.out, "  {read}"))
    }
}
