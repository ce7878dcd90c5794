//! The RIB: every source's paths to every prefix.
//!
//! A path is 12 bytes, because its source and its attributes are indices. These invariants hold
//! between any two calls:
//!
//! - The paths of a prefix lie side by side, sorted by source and path id, so that selection does
//!   not depend on the order of arrival. A prefix with no path is not held.
//! - A source keeps its index for the life of the RIB.
//! - Each path is counted once in the RIB's total, once for its source and once for its attributes.

mod best;
mod changes;
mod explain;
mod intern;
mod limits;
mod paths;
mod policy;
mod router;
mod select;
mod snapshot;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::mem;

use foldhash::HashSet;
use foldhash::fast::RandomState;
use indexmap::IndexMap;
use ipnet::IpNet;

use crate::route::{Attributes, Event, Hop, MAX_PEERS, Nlri, Peer, Source};
use changes::Changes;
pub(crate) use explain::JudgedPath;
use intern::{AttributesId, Interner};
pub(crate) use limits::Excess;
use limits::Limits;
use paths::{Path, Prefixes, SourceId};
pub(crate) use policy::{Policy, Rule};
pub(crate) use router::RouterRibs;
use snapshot::{Covered, Snapshot};

#[derive(Debug, Default)]
struct SourceState {
    bgp_id: Option<u32>,
    paths: u64,
}

/// The paths of one view of one VRF, or of a set of files.
#[derive(Debug, Default)]
pub(crate) struct Rib {
    prefixes: Prefixes,
    sources: IndexMap<Source, SourceState, RandomState>,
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
    changes: Changes,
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
        let Some(source) = self.find_source(Source::Static) else {
            return BTreeMap::new();
        };
        let static_route = |(prefix, paths): (IpNet, &[Path])| {
            let path = paths.iter().find(|path| path.source == source)?;
            let hop = self.attributes.get(path.attributes).hop.clone()?;
            Some((prefix, hop))
        };
        let routes = self.prefixes.iter().filter_map(static_route).collect();
        self.remove_paths(&[source], |_, _, _| true);
        routes
    }

    /// The sorted prefixes whose paths have changed since the last call, or `None` if any may have.
    pub fn take_changes(&mut self) -> Option<Vec<IpNet>> {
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
        self.sources
            .iter()
            .filter(|(_, state)| state.paths > 0)
            .map(|(source, state)| (*source, state.paths))
    }

    /// How many different hops the paths have.
    pub fn next_hops(&self) -> usize {
        let hops: HashSet<&Hop> = self
            .attributes
            .uses()
            .filter_map(|(attributes, _)| attributes.hop.as_ref())
            .collect();
        hops.len()
    }

    /// How many paths have no next hop.
    pub fn paths_without_hop(&self) -> u64 {
        self.attributes
            .uses()
            .filter(|(attributes, _)| attributes.hop.is_none())
            .map(|(_, paths)| paths)
            .sum()
    }

    fn try_apply(&mut self, event: Event) -> Result<(), Excess> {
        match event {
            Event::Announce {
                source,
                prefixes,
                attributes,
            } => self.announce(source, &prefixes, attributes)?,
            Event::Withdraw { source, prefixes } => self.withdraw(source, &prefixes),
            Event::PeerUp { peer, bgp_id } => self.peer_up(peer, bgp_id)?,
            Event::PeerDown(peer) => self.peer_down(peer),
            Event::SnapshotBegin { table, peers } => self.begin_snapshot(table, peers),
            Event::SnapshotEnd => self.end_snapshot(|_, _| {}),
            Event::Router { .. }
            | Event::Enter(_)
            | Event::EndOfRib(..)
            | Event::RouteCount(_)
            | Event::Doubt(_) => {}
        }
        Ok(())
    }

    fn source_of(&self, path: &Path) -> (&Source, &SourceState) {
        self.sources
            .get_index(path.source.into())
            .expect("sources are never removed")
    }

    fn find_source(&self, source: Source) -> Option<SourceId> {
        let index = self.sources.get_index_of(&source)?;
        Some(index as SourceId)
    }

    fn find_or_add_source(&mut self, source: Source) -> Result<SourceId, Excess> {
        let entry = self.sources.entry(source);
        let index = entry.index();
        if index >= MAX_PEERS {
            return Err(Excess::Peers);
        }
        entry.or_default();
        Ok(index as SourceId)
    }

    fn peer_up(&mut self, peer: Peer, bgp_id: u32) -> Result<(), Excess> {
        let source = self.find_or_add_source(Source::Peer(peer))?;
        let state = &mut self.sources[usize::from(source)];
        // The id breaks ties, so a new one may change the best path to any of the peer's prefixes.
        if state.bgp_id != Some(bgp_id) && state.paths > 0 {
            self.changes.note_all();
        }
        state.bgp_id = Some(bgp_id);
        Ok(())
    }

    fn peer_down(&mut self, named: Peer) {
        let sources = self.peers_with_paths(|peer| peer.is_named_by(named));
        self.remove_paths(&sources, |_, _, _| true);
    }

    /// Adds or replaces a path to each prefix. One that a limit refuses does not stop the others.
    fn announce(
        &mut self,
        source: Source,
        prefixes: &[Nlri],
        attributes: Attributes,
    ) -> Result<(), Excess> {
        if prefixes.is_empty() {
            return Ok(());
        }
        self.has_had_paths = true;
        self.limits.admit_attributes(self.attributes.bytes())?;
        let source = self.find_or_add_source(source)?;
        let attributes = self.attributes.acquire(attributes, prefixes.len() as u64);
        let mut outcome = Ok(());
        for &Nlri { prefix, path_id } in prefixes {
            self.snapshot.families.insert(&prefix);
            let path = Path {
                source,
                generation: self.generation,
                path_id,
                attributes,
            };
            match self.insert_path(prefix, path) {
                Ok(None) => self.changes.note(prefix),
                Ok(Some(replaced)) => {
                    self.attributes.release(replaced);
                    if replaced != attributes {
                        self.changes.note(prefix);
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

    /// Stores a path, and returns the attributes of the path that it replaces, if there is one.
    fn insert_path(&mut self, prefix: IpNet, path: Path) -> Result<Option<AttributesId>, Excess> {
        let prefix_count = self.prefixes.len();
        self.prefixes.update(prefix, |paths| {
            match paths.position(path.source, path.path_id) {
                Ok(index) => {
                    let replaced = mem::replace(&mut paths.as_mut_slice()[index], path);
                    Ok(Some(replaced.attributes))
                }
                Err(index) => {
                    self.limits
                        .admit_path(prefix_count, self.paths, paths.len())?;
                    paths.insert(index, path);
                    self.sources[usize::from(path.source)].paths += 1;
                    self.paths += 1;
                    Ok(None)
                }
            }
        })
    }

    fn withdraw(&mut self, source: Source, prefixes: &[Nlri]) {
        let Some(source) = self.find_source(source) else {
            return;
        };
        for &Nlri { prefix, path_id } in prefixes {
            let removed = self
                .prefixes
                .update(prefix, |paths| paths.remove(source, path_id));
            if let Some(path) = removed {
                self.attributes.release(path.attributes);
                self.sources[usize::from(source)].paths -= 1;
                self.paths -= 1;
                self.changes.note(prefix);
            }
        }
    }

    /// The sorted ids of the peers that `is_wanted` accepts and that hold any path.
    fn peers_with_paths(&self, is_wanted: impl Fn(&Peer) -> bool) -> Vec<SourceId> {
        let mut ids = Vec::new();
        for (index, (source, state)) in self.sources.iter().enumerate() {
            if let Source::Peer(peer) = source
                && state.paths > 0
                && is_wanted(peer)
            {
                ids.push(index as SourceId);
            }
        }
        ids
    }

    /// Removes those paths of the sorted `sources` that `should_remove` accepts, and counts them.
    fn remove_paths(
        &mut self,
        sources: &[SourceId],
        mut should_remove: impl FnMut(Source, IpNet, &Path) -> bool,
    ) -> u64 {
        if sources.is_empty() {
            return 0;
        }
        let before = self.paths;
        self.prefixes.retain(|prefix, path| {
            if sources.binary_search(&path.source).is_err() {
                return true;
            }
            let (source, state) = self
                .sources
                .get_index_mut(path.source.into())
                .expect("sources are never removed");
            if !should_remove(*source, prefix, path) {
                return true;
            }
            state.paths -= 1;
            self.paths -= 1;
            self.attributes.release(path.attributes);
            self.changes.note(prefix);
            false
        });
        before - self.paths
    }
}
