//! What `serve` prints once it is up, or done.

use std::io::{self, Write};

use serde::Serialize;

use super::Args;
use crate::cli::compile::{Compiled, print_read};
use crate::cli::output::{count, number};
use crate::cli::{Output, progress};
use crate::fib::Fib;
use crate::ingest::{Loaded, Summary};
use crate::route::Key;
use crate::server::config::Config;
use crate::server::{Addresses, CardCheck, ImageSummary, Link, Server, check_card};

#[derive(Default, Serialize)]
pub(super) struct Report {
    read: Option<Summary>,
    #[serde(flatten)]
    compiled: Option<Compiled>,
    #[serde(flatten)]
    addresses: Option<Addresses>,
    embedded_card: bool,
    cards: Vec<CardReport>,
    /// An address worth looking up.
    #[serde(skip)]
    example: Option<Key>,
}

#[derive(Default, Serialize)]
struct CardReport {
    card: String,
    generation: Option<u64>,
    check: Option<CardCheck>,
    error: Option<String>,
}

impl CardReport {
    async fn program(server: &Server, link: &Link) -> Self {
        let mut report = Self {
            card: link.address.to_string(),
            ..Self::default()
        };
        let attempt = async {
            let (mut client, status) = (server.program(link).await?, link.status());
            report.generation = Some(status.generation);
            if let Some(routes) = server.only_routes() {
                let check = check_card(&mut client, &routes, status.punted > 0).await;
                report.check = Some(check.map_err(|error| error.to_string())?);
            }
            Ok(())
        };
        report.error = attempt.await.err();
        report
    }

    fn failure(&self) -> Option<String> {
        let wrong = self.check.as_ref().is_some_and(|check| check.wrong > 0);
        self.error
            .clone()
            .or_else(|| wrong.then(|| format!("{} does not forward as the routes say", self.card)))
    }
}

impl Report {
    pub fn new(inputs: Option<&Loaded>, embedded_card: bool) -> Self {
        let mut prefixes = inputs
            .iter()
            .flat_map(|loaded| &loaded.tables)
            .flat_map(Fib::iter)
            .map(|(prefix, _)| prefix);
        let example = prefixes
            .find(|prefix| prefix.length() > 0)
            .map(|prefix| prefix.last());
        Self {
            read: inputs.map(|loaded| loaded.summary.clone()),
            embedded_card,
            example,
            ..Self::default()
        }
    }

    /// Programs the cards that must be ready before anything is printed.
    pub async fn fill(&mut self, server: &Server, image: Option<ImageSummary>, once: bool) {
        self.addresses = Some(server.addresses);
        let Some(ImageSummary { tables, digest, .. }) = image else {
            return;
        };
        self.compiled = Some(Compiled {
            tables,
            bytes: server.image_bytes().await,
            digest,
        });
        // Otherwise they are programmed in the background, so that one that is down delays nothing.
        if once || self.embedded_card {
            let _spinner = once.then(|| progress::start("programming cards", None));
            for link in &server.links() {
                self.cards.push(CardReport::program(server, link).await);
            }
        }
    }

    pub fn failures(&self) -> Vec<String> {
        self.cards.iter().filter_map(CardReport::failure).collect()
    }

    pub fn print(&self, args: &Args, config: &Config, out: &mut Output) -> io::Result<()> {
        self.read
            .iter()
            .try_for_each(|read| print_read(read, out))?;
        self.compiled
            .iter()
            .try_for_each(|compiled| compiled.print(out))?;
        for CardReport {
            card,
            generation,
            check,
            ..
        } in &self.cards
        {
            if let Some(generation) = generation {
                let embedded = if self.embedded_card {
                    "the embedded card at "
                } else {
                    ""
                };
                writeln!(
                    out,
                    "shipped   over gRPC to {embedded}{card}, now forwarding generation {generation}"
                )?;
            }
            if let Some(CardCheck {
                lookups,
                wrong,
                examples,
            }) = check
            {
                writeln!(
                    out,
                    "checked   {}, on both sides of every prefix boundary: {} wrong",
                    count(*lookups, "lookup"),
                    number(*wrong)
                )?;
                examples
                    .iter()
                    .try_for_each(|example| writeln!(out, "          {example}"))?;
            }
        }
        let address = self
            .example
            .map_or_else(|| "192.0.2.1".to_owned(), |key| key.to_string());
        match self.addresses {
            Some(Addresses {
                listening,
                bmp,
                fpm,
                http,
            }) if !args.once => {
                bmp.iter()
                    .try_for_each(|bmp| writeln!(out, "bmp       waiting for routers on {bmp}"))?;
                fpm.iter()
                    .try_for_each(|fpm| writeln!(out, "fpm       waiting for zebra on {fpm}"))?;
                http.iter()
                    .try_for_each(|http| writeln!(out, "page      at http://{http}/"))?;
                writeln!(out, "server    listening on {listening}")?;
                let card = config
                    .settings
                    .cards
                    .first()
                    .map_or_else(|| listening.to_string(), |card| card.address.to_string());
                suggest(
                    &[
                        format!("status --server {}", quote(&listening.to_string())),
                        format!("lookup --card {} {address}", quote(&card)),
                    ],
                    out,
                )
            }
            _ if args.inputs.is_empty() || !self.failures().is_empty() => Ok(()),
            _ => {
                let inputs = args
                    .inputs
                    .words()
                    .iter()
                    .map(|word| quote(word))
                    .collect::<Vec<String>>()
                    .join(" ");
                let commands = [
                    format!("compile {inputs} -o table.fib"),
                    format!("lookup --image table.fib {address} --trace"),
                    format!("verify table.fib {inputs} --exhaustive"),
                    format!("compare {inputs} --html schemes.html"),
                ];
                suggest(&commands, out)
            }
        }
    }
}

fn quote(word: &str) -> String {
    shlex::try_quote(word).map_or_else(|_| word.to_owned(), String::from)
}

/// Prints commands that can be pasted as they stand.
fn suggest(commands: &[String], out: &mut Output) -> io::Result<()> {
    let program = quote(
        &std::env::args_os()
            .next()
            .unwrap_or_default()
            .to_string_lossy(),
    );
    writeln!(out, "\nTry next:")?;
    commands
        .iter()
        .try_for_each(|command| writeln!(out, "  {program} {command}"))
}
