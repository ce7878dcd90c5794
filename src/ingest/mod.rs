//! From input files to forwarding tables: runs feeds into a RIB and selects the best paths.

mod memory;
mod pipeline;
mod play;
mod select;
mod summary;

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::net::IpAddr;
use std::path::Path;

pub(crate) use memory::release_freed_memory;
use pipeline::Reader;
pub(crate) use select::select;
pub(crate) use summary::Summary;

use crate::feed::{self, AddPath, Fault, Options, Text};
use crate::fib::{Fib, FibError};
use crate::rib::{Policy, Rib, RouterRibs};
use crate::route::{Event, Hop, KeyKind, MAX_PEERS, Scope, ScopeChoice, Source};

/// An input that was refused. The message names the file, the place and the cause.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct LoadError(String);

impl From<FibError> for LoadError {
    fn from(error: FibError) -> Self {
        Self(error.to_string())
    }
}

/// Reads MRT, recorded BMP or FPM, packet captures and text in order, and selects a route for each
/// prefix.
///
/// Each reading method takes the loader and gives it back only on success, so that what was read
/// of a cut file cannot be used by mistake.
#[derive(Debug, Default)]
pub struct Loader {
    peer: Option<IpAddr>,
    lenient: bool,
    choice: ScopeChoice,
    options: Options,
    /// MRT and text go to the default scope.
    router: RouterRibs,
    router_names: BTreeSet<String>,
    has_main_input: bool,
    further_tables: Vec<Fib>,
    summary: Summary,
    /// The peers that announced anything, wanted or not.
    announcers: BTreeSet<IpAddr>,
}

/// All that a load gives.
pub(crate) struct Loaded {
    /// The IPv4 and the IPv6 table, if there is a `rib`, and then any further ones.
    pub tables: Vec<Fib>,
    pub rib: Option<Rib>,
    pub summary: Summary,
}

impl Loader {
    /// A loader that takes every peer's paths and refuses any damaged input.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes BGP paths from this peer only. Text routes have no peer, and are always taken.
    pub fn peer(self, peer: Option<IpAddr>) -> Self {
        Self { peer, ..self }
    }

    /// Takes what is readable of a damaged input.
    pub fn lenient(self, lenient: bool) -> Self {
        Self { lenient, ..self }
    }

    /// Says which table of a BMP stream to take, and how to read its prefixes.
    pub(crate) fn choosing(self, choice: ScopeChoice, add_path: AddPath) -> Self {
        Self {
            choice,
            options: Options {
                add_path,
                ..self.options
            },
            ..self
        }
    }

    /// Gives this hop to lines of text that have only a prefix. Without one, they are refused.
    pub fn default_hop(self, default_hop: Option<Hop>) -> Self {
        Self {
            options: Options {
                default_hop,
                ..self.options
            },
            ..self
        }
    }

    /// Takes the router of this address or name from a packet capture, not the first to send
    /// routes.
    pub fn sender(self, sender: Option<String>) -> Self {
        Self {
            options: Options {
                sender,
                ..self.options
            },
            ..self
        }
    }

    /// Saves time and memory where no policy will be applied to the paths.
    pub(crate) fn without_communities(self) -> Self {
        Self {
            options: Options {
                drops_communities: true,
                ..self.options
            },
            ..self
        }
    }

    /// Reads a file. Its format and compression are detected from its content.
    pub fn read_file(self, path: impl AsRef<Path>) -> Result<Self, LoadError> {
        let name = path.as_ref().display().to_string();
        let file = File::open(path).map_err(|error| LoadError(format!("{name}: {error}")))?;
        self.read(&name, file)
    }

    /// Reads a stream, which errors will call `name`.
    pub fn read(mut self, name: &str, input: impl Read) -> Result<Self, LoadError> {
        let Self {
            peer: wanted,
            lenient,
            options,
            router,
            router_names,
            announcers,
            summary,
            ..
        } = &mut self;
        let within_limits = |router: &RouterRibs| {
            router
                .past_limit()
                .map_or(Ok(()), |excess| Err(LoadError(format!("{name}: {excess}"))))
        };
        let mut events = 0_u64;
        router.apply(Event::Enter(Scope::default()));
        Reader {
            name,
            options,
            lenient: *lenient,
            summary,
        }
        .events(input, |event| {
            match &event {
                Event::Announce {
                    source: Source::Peer(peer),
                    ..
                } => {
                    announcers.extend(
                        (announcers.len() <= MAX_PEERS || *wanted == Some(peer.address))
                            .then_some(peer.address),
                    );
                    if wanted.is_some_and(|wanted| wanted != peer.address) {
                        return Ok(());
                    }
                }
                Event::Router { name } if router_names.len() < 2 => {
                    drop(router_names.insert(name.clone()))
                }
                _ => {}
            }
            router.apply(event);
            events += 1;
            if events.is_multiple_of(4096) {
                within_limits(router)
            } else {
                Ok(())
            }
        })?;
        within_limits(router)?;
        self.has_main_input = true;
        Ok(self)
    }

    /// Reads a stream into a further table of its own, such as one of labels or of source
    /// addresses.
    ///
    /// An IPv4 or IPv6 table takes that family of any input. The others take text, as `KEY HOP`.
    pub fn read_table(
        mut self,
        table: &str,
        kind: KeyKind,
        name: &str,
        input: impl Read,
    ) -> Result<Self, LoadError> {
        let fib = if kind.is_ip() {
            let loader = Self {
                lenient: self.lenient,
                options: self.options.clone(),
                ..Self::new()
            };
            let (tables, summary) = loader.read(name, input)?.finish_with_summary()?;
            self.summary.absorb(summary);
            Fib::named(
                table,
                kind,
                tables
                    .iter()
                    .filter(|fib| fib.kind() == kind)
                    .flat_map(Fib::iter),
            )?
        } else {
            let input = feed::decompress(input).map_err(|fault| refuse(name, &fault))?;
            let (mut text, mut routes) =
                (Text::new(input, &self.options).of_kind(kind), Vec::new());
            self.reader(name)
                .until_end(|tally| text.next_route(&mut routes, tally))?;
            self.summary.paths += routes.len() as u64;
            Fib::named(table, kind, routes)?
        };
        if fib.routes().is_empty() {
            return Err(LoadError(format!(
                "{name}: no usable routes: it has none for an {kind} table"
            )));
        }
        self.further_tables.push(fib);
        Ok(self)
    }

    fn reader<'a>(&'a mut self, name: &'a str) -> Reader<'a> {
        Reader {
            name,
            options: &self.options,
            lenient: self.lenient,
            summary: &mut self.summary,
        }
    }

    /// Selects the best paths, and returns the IPv4 table, the IPv6 table and any further ones.
    ///
    /// Fails if the first two are both empty. They are left out if only further tables were read.
    pub fn finish(self) -> Result<Vec<Fib>, LoadError> {
        Ok(self.finish_with_summary()?.0)
    }

    pub(crate) fn finish_with_summary(self) -> Result<(Vec<Fib>, Summary), LoadError> {
        let Loaded {
            tables, summary, ..
        } = self.finish_keeping_paths()?;
        Ok((tables, summary))
    }

    pub(crate) fn finish_keeping_paths(mut self) -> Result<Loaded, LoadError> {
        if !self.has_main_input && !self.further_tables.is_empty() {
            return Ok(Loaded {
                tables: self.further_tables,
                rib: None,
                summary: self.summary,
            });
        }
        let inputs = self.summary.inputs.join(", ");
        let refuse = |reason: String| LoadError(format!("{inputs}: no usable routes: {reason}"));
        let rib = self.take_rib().map_err(refuse)?;
        self.summary.next_hops = rib.next_hops() as u64;
        let main = select(&rib, &Policy::default(), &mut self.summary)?;
        if let Some(peer) = self.peer.filter(|peer| !self.announcers.contains(peer)) {
            return Err(refuse(self.why_absent(peer)));
        } else if main.iter().all(|fib| fib.routes().is_empty()) {
            let taken = self
                .summary
                .choice_of_source()
                .map(|choice| format!(" ({choice})"));
            return Err(refuse(
                self.why_empty() + taken.as_deref().unwrap_or_default(),
            ));
        }
        Ok(Loaded {
            tables: main.into_iter().chain(self.further_tables).collect(),
            rib: Some(rib),
            summary: self.summary,
        })
    }

    /// The one RIB that the tables are made from: that of the files, or the chosen one of a BMP
    /// stream.
    fn take_rib(&mut self) -> Result<Rib, String> {
        let mut files = self
            .router
            .ribs
            .remove(&Scope::default())
            .unwrap_or_default();
        let present: Vec<String> = self
            .router
            .used()
            .map(|(scope, _)| scope.to_string())
            .collect();
        if present.is_empty() {
            return Ok(files);
        }
        let scope = self
            .router
            .allowed(&self.choice)
            .next()
            .map(|(scope, _)| scope);
        let scope = scope
            .ok_or_else(|| format!("choose with --view and --vrf among: {}", present.join("; ")))?;
        let mut rib = self.router.ribs.remove(&scope).unwrap_or_default();
        files
            .take_static()
            .into_iter()
            .for_each(|(prefix, hop)| rib.apply(Event::static_route(prefix, hop)));
        if files.paths() > 0 || self.router_names.len() > 1 {
            return Err("they are of more than one router, whose tables cannot be mixed".into());
        }
        let others: Vec<String> = present
            .into_iter()
            .filter(|other| *other != scope.to_string())
            .collect();
        (self.summary.source, self.summary.other_sources) = (Some(scope.to_string()), others);
        Ok(rib)
    }

    fn why_absent(&self, peer: IpAddr) -> String {
        const SHOWN: usize = 20;
        let others: Vec<String> = self
            .announcers
            .iter()
            .take(SHOWN)
            .map(IpAddr::to_string)
            .collect();
        match self.announcers.len() {
            0 => format!("peer {peer} announces nothing, nor does any other"),
            1..=SHOWN => format!(
                "peer {peer} announces nothing; those that do are {}",
                others.join(", ")
            ),
            all => {
                format!(
                    "peer {peer} announces nothing; {all} others do, among them {}",
                    others.join(", ")
                )
            }
        }
    }

    fn why_empty(&self) -> String {
        let omissions = self.summary.omissions();
        if !omissions.is_empty() {
            omissions.join("; ")
        } else if self.announcers.is_empty() {
            "nothing is announced".into()
        } else {
            "every route is withdrawn again, or its peer goes down".into()
        }
    }
}

fn refuse(name: &str, fault: &Fault) -> LoadError {
    LoadError(format!("{name}: {fault}"))
}
