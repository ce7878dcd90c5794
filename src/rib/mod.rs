//! The RIB: every source's paths to every prefix.
//!
//! A path is 16 bytes, because its source and its attributes are indices. These invariants hold
//! between any two calls:
//!
//! - The paths of a prefix lie side by side, sorted by source and path id, so that selection does
//!   not depend on the order of arrival. A prefix with no path is not held.
//! - Each path is counted once in the RIB's total, once for its source and once for its attributes.
//!   That of a retired source counts only for its attributes; see [`tidy`].
//! - If a source keeps a list of its prefixes, the prefix of each of its paths is on it.

mod best;
mod changes;
mod explain;
mod intern;
mod limits;
mod listing;
mod lists;
mod moves;
mod paths;
mod policy;
mod resolve;
mod roll;
mod router;
mod select;
mod snapshot;
mod sources;
mod table;
#[cfg(test)]
mod tests;
mod tidy;

use std::collections::BTreeMap;
use std::mem;

use ipnet::IpNet;

use crate::route::{Attributes, Event, Hop, KeyKind, Nlri, Peer, Seconds, Source};
use changes::Journal;
pub(crate) use changes::{Action, Changes, Deed, Deeds};
pub(crate) use explain::JudgedPath;
use intern::{AttributesId, Interner};
pub(crate) use limits::Excess;
use limits::Limits;
pub(crate) use listing::{HeldPath, Page};
use paths::{Path, Prefixes, SourceId};
pub(crate) use policy::{Policy, Resolve, Rule};
pub(crate) use resolve::{Gateways, Outcome};
pub(crate) use router::{MAX_SCOPES, RouterRibs};
pub(crate) use select::Criteria;
use snapshot::{Covered, Snapshot};
pub(crate) use sources::PathCount;
use sources::{SourceState, Sources};
use tidy::Chores;
pub(crate) use tidy::Slice;

/// The paths of one view of one VRF, or of a set of files.
#[derive(Debug, Default)]
pub(crate) struct Rib {
    prefixes: Prefixes,
    sources: Sources,
    attributes: Interner,
    /// How many paths there are in all.
    paths: u64,
    /// The number of the current snapshot or session. A path of another generation is stale.
    generation: u16,
    snapshot: Snapshot,
    /// What the snapshots so far have covered, by the name of their table.
    covered: BTreeMap<String, Covered>,
    /// How many paths were removed because a later snapshot left them out.
    swept: u64,
    has_had_paths: bool,
    changes: Journal,
    chores: Chores,
    /// How often a path has been added, changed or removed.
    revisions: u64,
    limits: Limits,
    /// The first limit that made the RIB refuse something.
    excess: Option<Excess>,
}

impl Rib {
    /// Applies an event. If a limit refuses any of it, [`Self::past_limit`] says so afterwards.
    pub fn apply(&mut self, event: Event) {
        if let Err(excess) = self.try_apply(event) {
            self.excess.get_or_insert(excess);
        }
    }

    /// The limit that made the RIB refuse a path, if any has since [`Self::mark_stale`].
    pub fn past_limit(&self) -> Option<Excess> {
        self.excess
    }

    /// Removes the static routes, and returns them.
    pub fn take_static(&mut self) -> BTreeMap<IpNet, Hop> {
        let Some(source) = self.sources.find(Source::Static) else {
            return BTreeMap::new();
        };
        let static_route = |(prefix, paths): (IpNet, &[Path])| {
            let path = paths.iter().find(|path| path.source == source)?;
            let hop = self.attributes.get(path.attributes).hop.clone()?;
            Some((prefix, hop))
        };
        let routes = self.prefixes.iter().filter_map(static_route).collect();
        self.remove_paths(&[source], Action::Withdrawal, |_, _, _| true);
        routes
    }

    /// What has changed since the last call, or `None` if anything may have.
    pub fn take_changes(&mut self) -> Option<Changes> {
        self.changes.take()
    }

    /// How many paths it holds.
    pub fn paths(&self) -> u64 {
        self.paths
    }

    /// Whether anything was ever announced to it.
    pub fn has_had_paths(&self) -> bool {
        self.has_had_paths
    }

    /// The sources that hold paths, and how many each.
    pub fn sources(&self) -> impl Iterator<Item = (Source, u64)> {
        let sources = self.sources.iter();
        sources
            .map(|(_, source, state)| (source, state.paths()))
            .filter(|(_, paths)| *paths > 0)
    }

    /// The same for each family, with the fresh paths apart from the stale.
    pub fn counts(&self) -> impl Iterator<Item = (Source, KeyKind, PathCount)> {
        let counts = self.sources.iter().flat_map(|(_, source, state)| {
            state
                .counts()
                .map(|(family, count)| (source, family, count))
        });
        counts.filter(|(_, _, count)| count.total() > 0)
    }

    /// How many paths a source has, in one family or in both.
    pub fn count(&self, source: Source, family: Option<KeyKind>) -> PathCount {
        let mut sum = PathCount::default();
        let Some(id) = self.sources.find(source) else {
            return sum;
        };
        for (kind, count) in self.sources.get(id).1.counts() {
            if family.is_none_or(|family| family == kind) {
                sum.fresh += count.fresh;
                sum.stale += count.stale;
            }
        }
        sum
    }

    /// How often a path has been added, changed or removed. Sending one again as it was does not
    /// count.
    pub fn revisions(&self) -> u64 {
        self.revisions
    }

    /// How many different hops the paths have.
    pub fn next_hops(&self) -> usize {
        self.attributes.hops().len()
    }

    /// How many paths have no next hop.
    pub fn paths_without_hop(&self) -> u64 {
        self.attributes.paths_without_hop()
    }

    fn try_apply(&mut self, event: Event) -> Result<(), Excess> {
        match event {
            Event::Announce {
                source,
                prefixes,
                attributes,
                since,
            } => self.announce(source, &prefixes, attributes, since)?,
            Event::Withdraw { source, prefixes } => self.withdraw(source, &prefixes),
            Event::NextHopMoved { id, from, to } => self.move_next_hop(id, from, to),
            Event::PeerUp { peer, bgp_id } => self.peer_up(peer, bgp_id)?,
            Event::PeerDown(peer) => self.peer_down(peer),
            Event::Awaited { peer, family, .. } => self.mark_peer_stale(peer, family),
            Event::SnapshotBegin { table, peers } => self.begin_snapshot(table, peers),
            Event::SnapshotEnd => self.end_snapshot(|_, _| {}),
            Event::Router { .. }
            | Event::Enter(_)
            | Event::PeerRestarting(_)
            | Event::EndOfRib(..)
            | Event::RouteCount(_)
            | Event::Doubt(_) => {}
        }
        Ok(())
    }

    fn source_of(&self, path: &Path) -> (&Source, &SourceState) {
        self.sources.get(path.source)
    }

    fn peer_up(&mut self, peer: Peer, bgp_id: u32) -> Result<(), Excess> {
        let source = self.sources.enter(Source::Peer(peer))?;
        let state = self.sources.state_mut(source);
        // The id breaks ties, so a new one may change the best path to any of the peer's prefixes.
        if state.bgp_id != Some(bgp_id) && state.paths() > 0 {
            self.changes.note_all();
        }
        state.bgp_id = Some(bgp_id);
        Ok(())
    }

    fn peer_down(&mut self, named: Peer) {
        let is_named = |peer: &Peer| peer.is_named_by(named);
        self.remove_paths(&self.peers_with_paths(is_named), Action::Loss, |_, _, _| {
            true
        });
        if let Some(id) = self.sources.find(Source::Peer(named)) {
            self.sources.leave(id);
        }
    }

    /// Adds or replaces a path to each prefix. One that a limit refuses does not stop the others.
    fn announce(
        &mut self,
        source: Source,
        prefixes: &[Nlri],
        attributes: Attributes,
        since: Option<Seconds>,
    ) -> Result<(), Excess> {
        if prefixes.is_empty() {
            return Ok(());
        }
        self.has_had_paths = true;
        self.limits.admit_attributes(self.attributes.bytes())?;
        let deed = Deed::new(Action::Update, source);
        let source = self.sources.enter(source)?;
        let attributes = self.attributes.acquire(attributes, prefixes.len() as u64);
        let mut outcome = Ok(());
        for &Nlri { prefix, path_id } in prefixes {
            self.snapshot.families.insert(&prefix);
            let path = Path {
                source,
                generation: self.generation,
                path_id,
                attributes,
                since,
            };
            match self.insert_path(prefix, path) {
                Ok(None) => {
                    self.enrol(source, prefix);
                    self.note_change(prefix, deed);
                }
                Ok(Some(replaced)) => {
                    self.attributes.release(replaced);
                    if replaced != attributes {
                        self.note_change(prefix, deed);
                    }
                }
                Err(excess) => {
                    self.attributes.release(attributes);
                    outcome = Err(excess);
                }
            }
        }
        outcome
    }

    fn enrol(&mut self, source: SourceId, prefix: IpNet) {
        let state = self.sources.state_mut(source);
        let is_held = |prefix| self.prefixes.has_path(prefix, source);
        state.roll.add(prefix, state.paths(), is_held);
    }

    fn note_change(&mut self, prefix: IpNet, deed: Deed) {
        self.changes.note(prefix, deed);
        self.revisions += 1;
    }

    /// Stores a path, and returns the attributes of the path that it replaces, if there is one.
    fn insert_path(&mut self, prefix: IpNet, path: Path) -> Result<Option<AttributesId>, Excess> {
        let prefix_count = self.prefixes.len();
        let count = self
            .sources
            .state_mut(path.source)
            .count_mut(KeyKind::of_network(&prefix));
        self.prefixes.update(prefix, |paths| {
            match paths.position(path.source, path.path_id) {
                Ok(index) => {
                    let held = &mut paths.as_mut_slice()[index];
                    let replaced = mem::replace(held, path);
                    // A path that is sent again as it was keeps its age.
                    if replaced.attributes == path.attributes {
                        held.since = replaced.since.or(path.since);
                    }
                    uncount(count, &replaced, self.generation);
                    count.fresh += 1;
                    Ok(Some(replaced.attributes))
                }
                Err(index) => {
                    self.limits
                        .admit_path(prefix_count, self.paths, paths.len())?;
                    paths.insert(index, path);
                    count.fresh += 1;
                    self.paths += 1;
                    Ok(None)
                }
            }
        })
    }

    fn withdraw(&mut self, source: Source, prefixes: &[Nlri]) {
        let deed = Deed::new(Action::Withdrawal, source);
        let Some(source) = self.sources.find(source) else {
            return;
        };
        for &Nlri { prefix, path_id } in prefixes {
            let removed = self
                .prefixes
                .update(prefix, |paths| paths.remove(source, path_id));
            if let Some(path) = removed {
                self.attributes.release(path.attributes);
                let count = self
                    .sources
                    .state_mut(source)
                    .count_mut(KeyKind::of_network(&prefix));
                uncount(count, &path, self.generation);
                self.paths -= 1;
                self.note_change(prefix, deed);
            }
        }
    }

    /// The sorted ids of the peers that `is_wanted` accepts and that hold any path.
    fn peers_with_paths(&self, is_wanted: impl Fn(&Peer) -> bool) -> Vec<SourceId> {
        let mut ids = Vec::new();
        for (id, source, state) in self.sources.iter() {
            if let Source::Peer(peer) = source
                && state.paths() > 0
                && is_wanted(&peer)
            {
                ids.push(id);
            }
        }
        ids
    }

    /// Removes those paths of the sorted `sources` that `should_remove` accepts, and counts them.
    fn remove_paths(
        &mut self,
        sources: &[SourceId],
        action: Action,
        mut should_remove: impl FnMut(Source, IpNet, &Path) -> bool,
    ) -> u64 {
        if sources.is_empty() {
            return 0;
        }
        let before = self.paths;
        let few = self.sources.few_prefixes(sources);
        let keep = |prefix, path: &mut Path| {
            if sources.binary_search(&path.source).is_err() {
                return true;
            }
            let source = *self.sources.get(path.source).0;
            if !should_remove(source, prefix, path) {
                return true;
            }
            let count = self
                .sources
                .state_mut(path.source)
                .count_mut(KeyKind::of_network(&prefix));
            uncount(count, path, self.generation);
            self.paths -= 1;
            self.attributes.release(path.attributes);
            self.changes.note(prefix, Deed::new(action, source));
            false
        };
        match few {
            Some(prefixes) => self.prefixes.retain_among(&prefixes, keep),
            None => self.prefixes.retain(keep),
        }
        self.revisions += before - self.paths;
        before - self.paths
    }
}

/// Takes a path off its count.
fn uncount(count: &mut PathCount, path: &Path, generation: u16) {
    if path.generation == generation {
        count.fresh -= 1;
    } else {
        count.stale -= 1;
    }
}
