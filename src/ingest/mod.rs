//! Makes forwarding tables from files: runs their feeds into a RIB, and selects the best paths.

mod changes;
mod cutoff;
mod error;
mod finish;
mod memory;
mod pipeline;
mod play;
mod select;
mod summary;
mod vrfs;

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::net::IpAddr;
use std::path::Path;

use crate::feed::{self, AddPath, Dialect, Options, Text};
use crate::fib::Fib;
use crate::rib::{Policy, RouterRibs};
use crate::route::{Event, Hop, KeyKind, MAX_PEERS, Peer, Scope, ScopeChoice, Source, Timestamp};
pub(crate) use changes::ChangeLog;
pub use error::LoadError;
use error::{InputError, NoRoutes};
pub(crate) use finish::Loaded;
pub(crate) use memory::{limit_kept_memory, release_freed_memory};
use pipeline::Reader;
pub(crate) use select::select;
pub(crate) use summary::Summary;

/// Checking the limits visits every RIB, so it is done once in this many events.
const EVENTS_PER_LIMIT_CHECK: u64 = 4096;

/// Reads MRT, recorded BMP or FPM, packet captures and text in order, and selects a route for each
/// prefix.
///
/// Each reading method takes the loader and gives it back only on success, so that what was read
/// of a cut file cannot be used by mistake.
#[derive(Debug, Default)]
pub struct Loader {
    peer: Option<IpAddr>,
    lenient: bool,
    /// What the paths are selected by.
    policy: Policy,
    choice: ScopeChoice,
    options: Options,
    /// The paths that were read. Those of MRT and text go to the default scope.
    router: RouterRibs,
    seen: Seen,
    /// Whether any input was read for the IPv4 and the IPv6 table, and not for a further one.
    has_main_input: bool,
    further_tables: Vec<Fib>,
    summary: Summary,
}

/// The routers and peers that the inputs have named, which are kept to explain a refusal.
#[derive(Debug, Default)]
struct Seen {
    /// Two names are enough to tell that there is more than one router.
    router_names: BTreeSet<String>,
    /// The peers that announced anything, wanted or not.
    announcers: BTreeSet<IpAddr>,
    has_wanted_peer: bool,
    /// The Loc-RIBs that a Peer Down has ended, and no Peer Up has begun again.
    ended_loc_ribs: BTreeSet<Scope>,
    /// Why a stream may not have told all that its router knew.
    doubt: Option<&'static str>,
}

impl Seen {
    fn note(&mut self, event: &Event, scope: Scope, wanted_peer: Option<IpAddr>) {
        if let Some(peer) = announcer(event) {
            self.has_wanted_peer |= wanted_peer.is_some_and(|wanted| peer.has_address(wanted));
            if self.announcers.len() <= MAX_PEERS {
                self.announcers.insert(peer.address);
            }
        }
        match event {
            Event::Router { name } if self.router_names.len() < 2 => {
                self.router_names.insert(name.clone());
            }
            Event::PeerDown(_) if scope.view.is_loc_rib() => {
                self.ended_loc_ribs.insert(scope);
            }
            Event::PeerUp { .. } => {
                self.ended_loc_ribs.remove(&scope);
            }
            Event::Doubt(reason) => self.doubt = Some(reason),
            _ => {}
        }
    }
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

    /// Gives routes that would fail over differently ids of their own, as a server with `backup`
    /// does.
    pub(crate) fn backup(mut self, backup: bool) -> Self {
        self.policy.backup = backup;
        self
    }

    /// Takes what is readable of a damaged input.
    pub fn lenient(mut self, lenient: bool) -> Self {
        self.options.resynchronises = lenient;
        Self { lenient, ..self }
    }

    /// Says which table of a BMP stream to take, and how to read its prefixes.
    pub(crate) fn choosing(mut self, choice: ScopeChoice, add_path: AddPath) -> Self {
        self.options.vrf.clone_from(&choice.vrf);
        self.choice = choice;
        self.options.add_path = add_path;
        self
    }

    /// Reads text in this format, and not in the one that its first lines suggest.
    pub(crate) fn dialect(mut self, dialect: Option<Dialect>) -> Self {
        self.options.dialect = dialect;
        self
    }

    /// Gives this hop to lines of text that have only a prefix. Without one, they are refused.
    pub fn default_hop(mut self, default_hop: Option<Hop>) -> Self {
        self.options.default_hop = default_hop;
        self
    }

    /// Takes the router of this address or name from a packet capture, not the first to send
    /// routes.
    pub fn sender(mut self, sender: Option<String>) -> Self {
        self.options.sender = sender;
        self
    }

    /// Stops each input at its first record that is later than this.
    pub(crate) fn until(mut self, time: Option<Timestamp>) -> Self {
        self.options.until = time;
        self
    }

    /// Saves time and memory where no policy will be applied to the paths.
    pub(crate) fn without_details(mut self) -> Self {
        self.options.drops_details = true;
        self
    }

    /// Reads a file. Its format and compression are detected from its content.
    pub fn read_file(self, path: impl AsRef<Path>) -> Result<Self, LoadError> {
        let name = path.as_ref().display().to_string();
        let file =
            File::open(path).map_err(|error| LoadError::input(&name, InputError::Open(error)))?;
        self.read(&name, file)
    }

    /// Reads a stream, which errors will call `name`.
    pub fn read(mut self, name: &str, input: impl Read) -> Result<Self, LoadError> {
        self.router.apply(Event::Enter(Scope::default()));
        let reader = Reader {
            name,
            options: &self.options,
            lenient: self.lenient,
            summary: &mut self.summary,
        };
        let mut applied = 0_u64;
        reader.events(input, |event| {
            self.seen.note(&event, self.router.current(), self.peer);
            if let Some(wanted) = self.peer
                && announcer(&event).is_some_and(|peer| !peer.has_address(wanted))
            {
                return Ok(());
            }
            self.router.apply(event);
            applied += 1;
            if applied.is_multiple_of(EVENTS_PER_LIMIT_CHECK) {
                check_limits(&self.router, name)?;
            }
            Ok(())
        })?;
        check_limits(&self.router, name)?;
        if let Some(reason) = self.seen.doubt.take() {
            let note =
                format!("{name}: {reason}, so the table may be out of date; record it again");
            self.summary.tally.notes.push(note);
        }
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
            self.read_ip_table(table, kind, name, input)?
        } else {
            self.read_text_table(table, kind, name, input)?
        };
        if fib.routes().is_empty() {
            return Err(LoadError::input(name, NoRoutes::NoneOfKind(kind)));
        }
        self.further_tables.push(fib);
        Ok(self)
    }

    fn read_ip_table(
        &mut self,
        table: &str,
        kind: KeyKind,
        name: &str,
        input: impl Read,
    ) -> Result<Fib, LoadError> {
        let loader = Self {
            lenient: self.lenient,
            options: self.options.clone(),
            ..Self::new()
        };
        let (tables, summary) = loader.read(name, input)?.finish_with_summary()?;
        self.summary.absorb(summary);
        let of_kind = tables.iter().filter(|fib| fib.kind() == kind);
        Ok(Fib::named(table, kind, of_kind.flat_map(Fib::iter))?)
    }

    fn read_text_table(
        &mut self,
        table: &str,
        kind: KeyKind,
        name: &str,
        input: impl Read,
    ) -> Result<Fib, LoadError> {
        let input = feed::decompress(input).map_err(|fault| LoadError::input(name, fault))?;
        let mut text = Text::of_kind(input, kind, &self.options);
        let reader = Reader {
            name,
            options: &self.options,
            lenient: self.lenient,
            summary: &mut self.summary,
        };
        let mut routes = Vec::new();
        reader.until_end(|tally| text.next_routes(&mut routes, tally))?;
        self.summary.paths += routes.len() as u64;
        Ok(Fib::named(table, kind, routes)?)
    }
}

/// The peer whose announcement `event` is, if it is one.
fn announcer(event: &Event) -> Option<Peer> {
    match event {
        Event::Announce {
            source: Source::Peer(peer),
            ..
        } => Some(*peer),
        _ => None,
    }
}

/// Refuses the input called `name` if it has taken a RIB past a limit.
fn check_limits(router: &RouterRibs, name: &str) -> Result<(), LoadError> {
    match router.past_limit() {
        Some(excess) => Err(LoadError::input(name, excess)),
        None => Ok(()),
    }
}
