//! Gathers what a reader finds into routes.
//!
//! A route's paths may stand on many lines, so it stays open until the next one begins. A fault of
//! the whole route shows only then, and waits here with the place of its first line.

use std::collections::VecDeque;
use std::mem;

use smallvec::SmallVec;

use super::given::{Given, Rank, Verdict};
use super::terminal::Prompt;
use super::vrfs::{Fate, Vrfs};
use super::{Dialect, TextError};
use crate::feed::{Fault, Options, Place, RecordTime, Tally};
use crate::route::{Event, Hop, KeyKind, MAX_PREFIXES, Prefix};

/// One of the ways to a prefix that a router lists.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Path {
    /// The router forwards by it, with this weight.
    Via(Hop, u32),
    /// It forwards by it, but with a label, a tunnel or another VRF, which a hop cannot express.
    Beyond,
    /// It originates the prefix in BGP, which says nothing of where packets go.
    Originated,
    /// It does not forward by it.
    Unused,
}

impl From<Hop> for Path {
    fn from(hop: Hop) -> Self {
        Self::Via(hop, 1)
    }
}

#[derive(Debug)]
struct Route {
    prefix: Prefix,
    place: Place,
    rank: Option<Rank>,
    /// All but the unused ones, which are only counted.
    paths: SmallVec<[Path; 1]>,
    unused: u64,
}

pub(super) struct Table {
    /// Where the reader is.
    pub place: Place,
    pub time: RecordTime,
    dialect: Dialect,
    open: Option<Route>,
    vrfs: Vrfs,
    /// The routes of a VRF that may turn out to be the only one.
    reserved: Vec<Route>,
    given: Given,
    // These wait to be taken.
    routes: Vec<(Prefix, Hop)>,
    events: Vec<Event>,
    faults: VecDeque<Fault>,
    tally: Tally,
}

impl Table {
    pub fn new(dialect: Dialect, options: &Options) -> Self {
        Self {
            place: Place::Start,
            time: RecordTime::Unknown,
            dialect,
            open: None,
            vrfs: Vrfs::new(options.vrf.as_deref(), dialect.has_vrfs()),
            reserved: Vec::new(),
            given: Given::default(),
            routes: Vec::new(),
            events: Vec::new(),
            faults: VecDeque::new(),
            tally: Tally::default(),
        }
    }

    pub fn allow_only(&mut self, kind: KeyKind) {
        self.given.only = Some(kind);
    }

    /// Opens a route. Of a prefix's routes with a rank, the lowest wins. Others must agree.
    pub fn begin(&mut self, prefix: Prefix, rank: Option<Rank>) {
        self.close();
        self.tally.records += 1;
        self.open = Some(Route {
            prefix,
            place: self.place,
            rank,
            paths: SmallVec::new(),
            unused: 0,
        });
    }

    /// Like [`Self::begin`], but goes on with the open route if that is the same.
    pub fn resume(&mut self, prefix: Prefix, rank: Option<Rank>) {
        let open = self.open.as_ref();
        if !open.is_some_and(|route| route.prefix == prefix && route.rank == rank) {
            self.begin(prefix, rank);
        }
    }

    /// Adds a path to the open route.
    pub fn add(&mut self, path: impl Into<Path>) -> Result<(), TextError> {
        let route = self.open.as_mut().ok_or(TextError::NoRouteAbove)?;
        match path.into() {
            Path::Unused => route.unused += 1,
            _ if route.paths.len() == Hop::MAX_MEMBERS => return Err(TextError::TooManyMembers),
            path => route.paths.push(path),
        }
        Ok(())
    }

    /// Like [`Self::add`], for a row that anyone may have typed: only real next hops can share.
    pub fn add_member(&mut self, path: Path) -> Result<(), TextError> {
        let can_share = |path: &Path| matches!(path, Path::Via(hop, _) if hop.can_be_member());
        let route = self.open.as_ref().ok_or(TextError::NoRouteAbove)?;
        if !can_share(&path) || !route.paths.iter().all(can_share) {
            return Err(TextError::CannotShare);
        }
        self.add(path)
    }

    /// Completes the open route, if there is one.
    pub fn close(&mut self) {
        let Some(route) = self.open.take() else {
            return;
        };
        let place = route.place;
        match self.vrfs.admit() {
            Ok(Fate::Taken) => self.accept(route),
            Ok(Fate::Reserved) if self.reserved.len() < MAX_PREFIXES => self.reserved.push(route),
            Ok(Fate::Reserved) => self.refuse_at(place, TextError::TooManyRoutes),
            Ok(Fate::LeftOut) => {}
            Err(error) => self.faults.push_back(Fault::fatal(place, error)),
        }
    }

    /// Whether the open route begins where the reader is.
    pub fn has_begun_here(&self) -> bool {
        self.open
            .as_ref()
            .is_some_and(|route| route.place == self.place)
    }

    /// Forgets the open route.
    pub fn abandon(&mut self) {
        self.open = None;
    }

    fn accept(&mut self, route: Route) {
        self.tally.unused += route.unused;
        if route.paths.is_empty() && route.unused == 0 {
            return self.refuse_at(route.place, TextError::NoPath(route.prefix));
        }
        let Some(hop) = self.hop_of(route.paths) else {
            return;
        };
        match self.given.add(route.prefix, &hop, route.rank, route.place) {
            Ok(Verdict::New) => self.routes.push((route.prefix, hop)),
            Ok(Verdict::Repeats) => {}
            Ok(Verdict::Wins) => {
                self.tally.unused += 1;
                self.routes.push((route.prefix, hop));
            }
            Ok(Verdict::Loses) => self.tally.unused += 1,
            Err(error) => self.refuse_at(route.place, error),
        }
    }

    fn hop_of(&mut self, mut paths: SmallVec<[Path; 1]>) -> Option<Hop> {
        if let [Path::Via(hop, _)] = paths.as_mut_slice() {
            return Some(mem::replace(hop, Hop::Drop));
        }
        if paths.contains(&Path::Beyond) {
            self.tally.punted += 1;
            return Some(Hop::Punt);
        }
        let is_originated = paths.contains(&Path::Originated);
        let hop = Hop::sharing(paths.into_iter().filter_map(|path| match path {
            Path::Via(hop, weight) => Some((hop, weight)),
            _ => None,
        }));
        self.tally.originated += u64::from(is_originated && hop.is_none());
        hop
    }

    /// Takes a collector's record, whose paths compete in the RIB.
    pub fn record(&mut self, events: impl IntoIterator<Item = Event>) {
        self.tally.records += 1;
        self.events.extend(events);
    }

    /// Counts a record of another family than IPv4 or IPv6 unicast.
    pub fn skip_other_family(&mut self) {
        self.tally.records += 1;
        self.tally.other_families += 1;
    }

    pub fn note(&mut self, note: String) {
        self.tally.notes.push(note);
    }

    /// The VRFs, to say that another section starts. That completes the open route.
    pub fn section(&mut self) -> &mut Vrfs {
        self.close();
        &mut self.vrfs
    }

    pub fn is_in_other_family(&self) -> bool {
        self.vrfs.is_other_family()
    }

    pub fn prompt(&mut self, prompt: &Prompt) {
        self.section().prompt(prompt);
    }

    /// Refuses what the reader is at.
    pub fn refuse(&mut self, error: TextError) {
        self.refuse_at(self.place, error);
    }

    pub fn refuse_at(&mut self, place: Place, error: TextError) {
        self.faults.push_back(Fault::recoverable(place, error));
    }

    /// Ends the input.
    pub fn finish(&mut self) {
        self.close();
        if self.dialect != Dialect::Table {
            self.note(format!("read as {}", self.dialect));
        }
        if self.vrfs.takes_reserved() {
            for route in mem::take(&mut self.reserved) {
                self.accept(route);
            }
        }
        match self.vrfs.choice() {
            Ok(note) => self.tally.notes.extend(note),
            Err(error) => self.faults.push_back(Fault::fatal(Place::Start, error)),
        }
    }

    pub fn has_faults(&self) -> bool {
        !self.faults.is_empty()
    }

    pub fn has_paths(&self) -> bool {
        !self.events.is_empty()
    }

    /// Hands over the counts and notes, and the first fault that waits.
    pub fn report(&mut self, tally: &mut Tally) -> Result<(), Fault> {
        tally.records += mem::take(&mut self.tally.records);
        tally.unused += mem::take(&mut self.tally.unused);
        tally.punted += mem::take(&mut self.tally.punted);
        tally.originated += mem::take(&mut self.tally.originated);
        tally.other_families += mem::take(&mut self.tally.other_families);
        tally.notes.append(&mut self.tally.notes);
        self.faults.pop_front().map_or(Ok(()), Err)
    }

    pub fn take_routes(&mut self) -> impl Iterator<Item = (Prefix, Hop)> {
        self.routes.drain(..)
    }

    /// Appends the completed routes and the records, and says whether there were any.
    pub fn take_events(&mut self, batch: &mut Vec<Event>) -> bool {
        let before = batch.len();
        for (prefix, hop) in self.routes.drain(..) {
            batch.extend(
                prefix
                    .to_network()
                    .map(|network| Event::static_route(network, hop)),
            );
        }
        batch.append(&mut self.events);
        batch.len() > before
    }
}
