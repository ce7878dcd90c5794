//! Tables as JSON, read a route at a time. A whole table may be one value, on one line.

mod bgp_tools;
mod frr;
mod gobgp;
mod ip_route;
mod ris_live;
mod scanner;

use std::borrow::Cow;
use std::io::Read;

use scanner::Scanner;
use serde::de::IgnoredAny;

use super::hosts::ip_route::KernelRoute;
use super::table::Table;
use super::terminal::{self, Prompt, Screen};
use super::{Dialect, TextError, words};
use crate::feed::{Fault, Feed, Options, Place, RecordTime, Tally};
use crate::route::{Event, Prefix};

/// FRR's deepest has a VRF, a family, `routes`, its distinguishers and one of those.
const MAX_DEPTH: usize = 16;

/// The keys under which FRR has other routes than IPv4 and IPv6 unicast.
const OTHER_FAMILIES: [&str; 6] = [
    "Multicast",
    "Vpn",
    "Encap",
    "LabeledUnicast",
    "Flowspec",
    "Evpn",
];

pub(super) fn recognises(lines: &[String]) -> bool {
    let mut marks = lines.iter().flat_map(|line| line.bytes());
    let mut next = || marks.find(|byte| !byte.is_ascii_whitespace());
    matches!(
        (next(), next()),
        (Some(b'['), Some(b'{' | b']')) | (Some(b'{'), Some(b'"' | b'}'))
    )
}

/// Where a dialect's JSON has its routes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    /// Each is a value of its own, or an element of an array.
    Records,
    /// Each prefix is a key, at any depth, with an array of paths.
    ByPrefix,
}

impl Layout {
    pub fn of(dialect: Dialect) -> Option<Self> {
        match dialect {
            Dialect::IpRoute | Dialect::RisLive | Dialect::BgpTools => Some(Self::Records),
            Dialect::FrrRoute | Dialect::ShowBgp | Dialect::Gobgp => Some(Self::ByPrefix),
            _ => None,
        }
    }
}

/// A value that the reader is inside of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Container {
    Records,
    Object,
    /// An object of routes of another family.
    Foreign,
    Paths(Prefix),
    ForeignPaths,
}

pub(super) struct Json<R> {
    scanner: Scanner<R>,
    dialect: Dialect,
    layout: Layout,
    keeps_details: bool,
    /// The outermost comes first.
    containers: Vec<Container>,
    table: Table,
    records: u64,
    has_ended: bool,
}

impl<R: Read> Json<R> {
    pub fn new(input: R, dialect: Dialect, layout: Layout, options: &Options) -> Self {
        Self {
            scanner: Scanner::new(input),
            dialect,
            layout,
            keeps_details: !options.drops_details,
            containers: Vec::new(),
            table: Table::new(dialect, options),
            records: 0,
            has_ended: false,
        }
    }

    /// Reads a bracket, a key or a route. Says whether there was one.
    fn step(&mut self) -> Result<bool, TextError> {
        let next = self.scanner.peek();
        self.table.place = Place::Record {
            number: self.records + 1,
            offset: self.scanner.offset(),
        };
        match (self.containers.last().copied(), next?) {
            (None, None) => return Ok(false),
            (Some(_), None) => return Err(TextError::JsonCutShort),
            (None, Some(_)) => self.top_level()?,
            (Some(_), Some(b',')) => self.scanner.skip_byte(),
            (Some(Container::Object | Container::Foreign), Some(b'}'))
            | (
                Some(Container::Records | Container::Paths(_) | Container::ForeignPaths),
                Some(b']'),
            ) => {
                self.scanner.skip_byte();
                self.containers.pop();
                self.table.close();
            }
            (Some(Container::Records), _) => self.record()?,
            (Some(Container::Paths(prefix)), _) => self.path(prefix)?,
            (Some(Container::ForeignPaths), _) => _ = self.scanner.value::<IgnoredAny>()?,
            (Some(container), _) => self.member(container)?,
        }
        Ok(true)
    }

    /// Between two values there may be a prompt.
    fn top_level(&mut self) -> Result<(), TextError> {
        match (self.scanner.peek_two(), self.layout) {
            ([b'[', b'{' | b']'], Layout::Records) => self.enter(Container::Records),
            ([b'{', b'"'], Layout::Records) => self.record(),
            ([b'{', b'"' | b'}'], Layout::ByPrefix) => self.enter(Container::Object),
            ([b'[' | b'{', 0], _) => Err(TextError::JsonCutShort),
            _ => {
                let mut screen = Screen::default();
                let line = screen.show(self.scanner.line());
                let text = String::from_utf8_lossy(line);
                if let Some(prompt) = Prompt::parse(line) {
                    self.table.prompt(&prompt);
                } else if !terminal::is_decoration(&text) && !text.starts_with('#') {
                    return Err(TextError::Unaccounted(text.into(), self.dialect));
                }
                Ok(())
            }
        }
    }

    fn enter(&mut self, container: Container) -> Result<(), TextError> {
        if self.containers.len() == MAX_DEPTH {
            return Err(TextError::JsonTooDeep);
        }
        self.scanner.skip_byte();
        self.containers.push(container);
        Ok(())
    }

    fn record(&mut self) -> Result<(), TextError> {
        self.records += 1;
        let table = &mut self.table;
        let added = match self.dialect {
            Dialect::RisLive => self
                .scanner
                .value::<ris_live::Message>()?
                .add_to(table, self.keeps_details),
            Dialect::BgpTools => self.scanner.value::<bgp_tools::Origin<'_>>()?.add_to(table),
            _ => self.scanner.value::<KernelRoute>()?.add_to(table),
        };
        if let Err(error) = added {
            table.refuse(error);
        }
        Ok(())
    }

    /// Reads a key, and enters or passes over its value.
    fn member(&mut self, within: Container) -> Result<(), TextError> {
        let key = self.scanner.key()?;
        let is_family = key.starts_with("ipv") || key.starts_with("l2Vpn");
        let is_foreign = within == Container::Foreign
            || key == "routeDistinguishers"
            || is_family && OTHER_FAMILIES.iter().any(|end| key.ends_with(end));
        let is_prefix = key.contains('/');
        match self.scanner.peek()? {
            Some(b'{') if is_foreign => self.enter(Container::Foreign),
            Some(b'[') if is_foreign => {
                self.table.skip_other_family();
                self.enter(Container::ForeignPaths)
            }
            Some(b'[') if is_prefix => self.enter(Container::Paths(words::prefix(&key)?)),
            Some(b'{') if !words::is_address(&key) => self.enter(Container::Object),
            Some(b'"') if key == "vrfName" => {
                let name: Cow<'_, str> = self.scanner.value()?;
                self.table.section().enter(&name);
                Ok(())
            }
            Some(_) if words::is_address(&key) => Err(TextError::UnexpectedJson {
                found: key,
                expected: "a prefix with an array of paths",
            }),
            _ => self.scanner.value::<IgnoredAny>().map(drop),
        }
    }

    fn path(&mut self, prefix: Prefix) -> Result<(), TextError> {
        self.records += 1;
        let table = &mut self.table;
        match self.dialect {
            Dialect::FrrRoute => self
                .scanner
                .value::<frr::Route<'_>>()?
                .add_to(prefix, table),
            Dialect::ShowBgp => self.scanner.value::<frr::BgpPath>()?.add_to(prefix, table),
            _ => self
                .scanner
                .value::<gobgp::BgpPath>()?
                .add_to(prefix, table),
        }
    }
}

impl<R: Read> Feed for Json<R> {
    fn next_batch(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault> {
        if !self.has_ended && !self.table.has_faults() {
            let has_more = self
                .step()
                .map_err(|error| Fault::fatal(self.table.place, error))?;
            if !has_more {
                self.has_ended = true;
                self.table.finish();
            }
        }
        self.table.report(tally)?;
        Ok(self.table.take_events(batch) || !self.has_ended)
    }

    fn time(&self) -> RecordTime {
        self.table.time
    }
}
