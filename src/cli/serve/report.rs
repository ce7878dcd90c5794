//! What `serve` prints once it is up, or done.

use std::io::{self, Write};
use std::sync::Arc;

use serde::Serialize;

use super::Args;
use crate::cli::compile::{Compiled, print_read};
use crate::cli::output::{count, number, short};
use crate::cli::{Output, progress};
use crate::fib::Fib;
use crate::ingest::{Loaded, Summary};
use crate::route::{Key, TableName};
use crate::server::config::Config;
use crate::server::{Addresses, ImageSummary, ManagedCard, Mode, Server};
use crate::tools::check::{CardCheck, check_card};

#[derive(Default, Serialize)]
pub(super) struct Report {
    read: Option<Summary>,
    #[serde(flatten)]
    compiled: Option<Compiled>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    named_tables: Vec<NamedTable>,
    #[serde(flatten)]
    addresses: Option<Addresses>,
    embedded_card: bool,
    cards: Vec<CardReport>,
    /// An address worth looking up.
    #[serde(skip)]
    example: Option<Key>,
}

#[derive(Serialize)]
struct NamedTable {
    name: String,
    routes: u64,
    digest: String,
}

#[derive(Default, Serialize)]
struct CardReport {
    card: String,
    /// That of its default table, or its only one.
    generation: Option<u64>,
    /// How many tables it was given.
    tables: usize,
    check: Option<CardCheck>,
    error: Option<String>,
}

impl CardReport {
    async fn new(server: &Server, card: &Arc<ManagedCard>) -> Self {
        let mut report = Self {
            card: card.address.to_string(),
            ..Self::default()
        };
        if let Err(error) = report.program(server, card).await {
            report.error = Some(error.to_string());
        }
        report
    }

    /// Programs the card, and under `--once` checks its answers.
    async fn program(&mut self, server: &Server, card: &Arc<ManagedCard>) -> anyhow::Result<()> {
        let mut client = server.program(card).await?;
        let slots = card.slots(None);
        self.tables = slots.len();
        for slot in &slots {
            let status = slot.status(&card.runner.status());
            if slot.table.is_default() || slots.len() == 1 {
                self.generation = Some(status.holds.generation);
            }
            if let Some(routes) = server.final_routes(slot.table.clone()).await?
                && let Some(place) = card.place_of(&slot.table)
            {
                let punted = status.wanted.map_or(0, |image| image.fit.punted);
                let check = check_card(&mut client, &place, &routes, punted).await?;
                self.check.get_or_insert_default().add(check);
            }
        }
        Ok(())
    }

    fn failure(&self) -> Option<String> {
        let is_wrong = self.check.as_ref().is_some_and(|check| check.wrong > 0);
        if is_wrong {
            return Some(format!("{} does not forward as the routes say", self.card));
        }
        self.error.clone()
    }

    /// `place` says where the card is, before its address.
    fn print(&self, place: &str, out: &mut Output) -> io::Result<()> {
        let card = &self.card;
        if self.tables > 1 {
            writeln!(
                out,
                "shipped   over gRPC to {place}{card}, now forwarding {} tables",
                self.tables
            )?;
        } else if let Some(generation) = self.generation {
            writeln!(
                out,
                "shipped   over gRPC to {place}{card}, now forwarding generation {generation}"
            )?;
        }
        if let Some(check) = &self.check {
            let lookups = count(check.lookups, "lookup");
            let wrong = number(check.wrong);
            writeln!(
                out,
                "checked   {lookups}, on both sides of every prefix boundary: {wrong} wrong"
            )?;
            for example in &check.examples {
                writeln!(out, "          {example}")?;
            }
        }
        Ok(())
    }
}

impl Report {
    pub fn new(inputs: Option<&Loaded>, embedded_card: bool) -> Self {
        let tables = inputs.iter().flat_map(|loaded| &loaded.tables);
        let mut prefixes = tables.flat_map(Fib::iter).map(|(prefix, _)| prefix);
        let example = prefixes.find(|prefix| prefix.length() > 0);
        Self {
            read: inputs.map(|loaded| loaded.summary.clone()),
            embedded_card,
            example: example.map(|prefix| prefix.last()),
            ..Self::default()
        }
    }

    /// Programs the cards that must be ready before anything is printed.
    pub async fn fill(
        &mut self,
        server: &Server,
        images: &[(TableName, Arc<ImageSummary>)],
        mode: Mode,
    ) {
        self.addresses = Some(server.addresses);
        if images.is_empty() {
            return;
        }
        for (name, image) in images {
            let digest = image.digest.to_string();
            if name.is_default() {
                self.compiled = Some(Compiled {
                    tables: image.tables.iter().map(Into::into).collect(),
                    bytes: server.image_bytes(name).await,
                    digest,
                });
            } else {
                self.named_tables.push(NamedTable {
                    name: name.to_string(),
                    routes: image.routes(),
                    digest,
                });
            }
        }
        // Otherwise they are programmed in the background, so that one that is down delays nothing.
        if mode == Mode::Once || self.embedded_card {
            let _spinner = (mode == Mode::Once).then(|| progress::start("programming cards", None));
            for card in &server.cards() {
                self.cards.push(CardReport::new(server, card).await);
            }
        }
    }

    pub fn failures(&self) -> Vec<String> {
        self.cards.iter().filter_map(CardReport::failure).collect()
    }

    pub fn print(&self, args: &Args, config: &Config, out: &mut Output) -> io::Result<()> {
        if let Some(read) = &self.read {
            print_read(read, out)?;
        }
        if let Some(compiled) = &self.compiled {
            compiled.print(out)?;
        }
        for table in &self.named_tables {
            let routes = count(table.routes, "route");
            writeln!(
                out,
                "table     {}: {routes}, digest {}",
                table.name,
                short(&table.digest)
            )?;
        }
        let place = if self.embedded_card {
            "the embedded card at "
        } else {
            ""
        };
        for card in &self.cards {
            card.print(place, out)?;
        }
        match self.addresses {
            Some(addresses) if !args.once => {
                print_addresses(addresses, out)?;
                suggest(&self.commands_for_server(addresses, config), out)
            }
            _ if args.inputs.is_empty()
                || !self.named_tables.is_empty()
                || !self.failures().is_empty() =>
            {
                Ok(())
            }
            _ => suggest(&self.commands_for_inputs(args), out),
        }
    }

    fn example(&self) -> String {
        self.example
            .map_or_else(|| "192.0.2.1".to_owned(), |key| key.to_string())
    }

    fn commands_for_server(&self, addresses: Addresses, config: &Config) -> [String; 2] {
        let server = addresses.listening.to_string();
        let first_card = config.settings.card_addresses().next();
        let card = first_card.map_or(server.as_str(), |card| card.as_str());
        let fixed = config.settings.fixed_tables();
        let named = self.named_tables.first().map(|table| table.name.as_str());
        let name = named
            .or(fixed.first().map(|table| table.listing.name.as_str()))
            .unwrap_or("NAME");
        let table = if config.settings.has_table(&TableName::default()) {
            String::new()
        } else {
            format!(" --table {name}")
        };
        [
            format!("status --server {}", quote(&server)),
            format!("lookup --card {}{table} {}", quote(card), self.example()),
        ]
    }

    fn commands_for_inputs(&self, args: &Args) -> [String; 4] {
        let words: Vec<String> = args.inputs.words().iter().map(|word| quote(word)).collect();
        let inputs = words.join(" ");
        [
            format!("compile {inputs} -o table.fib"),
            format!("lookup --image table.fib {} --trace", self.example()),
            format!("verify table.fib {inputs} --exhaustive"),
            format!("compare {inputs} --html schemes.html"),
        ]
    }
}

fn print_addresses(addresses: Addresses, out: &mut Output) -> io::Result<()> {
    if let Some(bgp) = addresses.bgp {
        writeln!(out, "bgp       waiting for peers on {bgp}")?;
    }
    if let Some(bmp) = addresses.bmp {
        writeln!(out, "bmp       waiting for routers on {bmp}")?;
    }
    if let Some(fpm) = addresses.fpm {
        writeln!(out, "fpm       waiting for zebra on {fpm}")?;
    }
    if let Some(http) = addresses.http {
        writeln!(out, "page      at http://{http}/")?;
    }
    writeln!(out, "server    listening on {}", addresses.listening)
}

fn quote(word: &str) -> String {
    shlex::try_quote(word).map_or_else(|_| word.to_owned(), String::from)
}

/// Prints commands that can be pasted as they stand.
fn suggest(commands: &[String], out: &mut Output) -> io::Result<()> {
    let program = std::env::args_os().next().unwrap_or_default();
    let program = quote(&program.to_string_lossy());
    writeln!(out, "\nTry next:")?;
    for command in commands {
        writeln!(out, "  {program} {command}")?;
    }
    Ok(())
}
