//! The RIB: every source's paths to every prefix.
//!
//! A path is 12 bytes: its source and attributes are indices, and the paths of a prefix lie
//! side by side, sorted by source and path id. Nothing here depends on the order of arrival.

mod best;
mod changes;
mod explain;
mod intern;
mod limits;
mod paths;
mod policy;
mod router;
mod snapshot;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::collections::BTreeMap;

use indexmap::IndexMap;
use ipnet::IpNet;

use crate::route::{Attributes, Event, Hop, MAX_PEERS, Nlri, Peer, Source};
use best::Candidate;
use changes::Changes;
pub(crate) use explain::JudgedPath;
use intern::Interner;
pub(crate) use limits::Excess;
use limits::Limits;
use paths::{Path, Prefixes, SourceId, family};
pub(crate) use policy::{Policy, Rule};
pub(crate) use router::RouterRibs;
use snapshot::{Covered, Snapshot};

#[derive(Debug, Default)]
struct SourceState {
    bgp_id: Option<u32>,
    paths: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Rib {
    prefixes: Prefixes,
    sources: IndexMap<Source, SourceState, foldhash::fast::RandomState>,
    attributes: Interner,
    paths: u64,
    sync: u16,
    snapshot: Snapshot,
    covered: BTreeMap<String, Covered>,
    swept: u64,
    has_had_paths: bool,
    changes: Changes,
    limits: Limits,
    excess: Option<Excess>,
}

impl Rib {
    pub fn apply(&mut self, event: Event) {
        let mut outcome = Ok(());
        match event {
            Event::Announce {
                source,
                prefixes,
                attributes,
            } => outcome = self.announce(source, &prefixes, attributes),
            Event::Withdraw { source, prefixes } => {
                let Some(source) = self.sources.get_index_of(&source) else {
                    return;
                };
                prefixes
                    .into_iter()
                    .for_each(|nlri| self.withdraw(source as SourceId, nlri));
            }
            Event::PeerUp { peer, bgp_id } => {
                outcome = self.source_id(Source::Peer(peer)).map(|source| {
                    let state = &mut self.sources[usize::from(source)];
                    if state.bgp_id.replace(bgp_id) != Some(bgp_id) && state.paths > 0 {
                        self.changes.note_all();
                    }
                });
            }
            Event::PeerDown(down) => {
                self.remove_paths(&self.holders(|peer| peer.is_named_by(down)), |_, _, _| true);
            }
            Event::SnapshotBegin { table, peers } => self.begin_snapshot(table, peers),
            Event::SnapshotEnd => self.end_snapshot(|_, _| {}),
            Event::Router { .. } | Event::Enter(_) | Event::EndOfRib(..) => {}
        }
        self.excess = self.excess.or(outcome.err());
    }

    /// The limit that made the RIB refuse a path, if any has since [`Self::mark_stale`].
    pub fn past_limit(&self) -> Option<Excess> {
        self.excess
    }

    /// Removes the static routes, and returns them.
    pub fn take_static(&mut self) -> BTreeMap<IpNet, Hop> {
        let Some(source) = self
            .sources
            .get_index_of(&Source::Static)
            .map(|index| index as SourceId)
        else {
            return BTreeMap::new();
        };
        let hop_of = |paths: &[Path]| {
            self.attributes
                .get(paths.iter().find(|path| path.source == source)?.attributes)
                .hop
                .clone()
        };
        let routes = self
            .prefixes
            .iter()
            .filter_map(|(prefix, paths)| Some((prefix, hop_of(paths)?)))
            .collect();
        self.remove_paths(&[source], |_, _, _| true);
        routes
    }

    /// Each prefix, sorted, with the hop that `policy` selects for it, if it admits any path.
    pub fn selected(&self, policy: &Policy) -> impl Iterator<Item = (IpNet, Option<Cow<'_, Hop>>)> {
        self.select_among(self.prefixes.iter(), policy)
    }

    /// Like [`Self::selected`], for some prefixes. One that the RIB does not hold has no hop.
    pub fn select_each<'a>(
        &'a self,
        prefixes: impl Iterator<Item = IpNet>,
        policy: &Policy,
    ) -> impl Iterator<Item = (IpNet, Option<Cow<'a, Hop>>)> {
        self.select_among(
            prefixes.map(|prefix| (prefix, self.prefixes.get(prefix))),
            policy,
        )
    }

    /// The sorted prefixes whose paths have changed since the last call, or `None` if any may have.
    pub fn take_changes(&mut self) -> Option<Vec<IpNet>> {
        self.changes.take()
    }

    pub fn paths(&self) -> u64 {
        self.paths
    }

    pub fn has_had_paths(&self) -> bool {
        self.has_had_paths
    }

    /// The sources that hold paths, and how many each.
    pub fn sources(&self) -> impl Iterator<Item = (Source, u64)> {
        self.sources
            .iter()
            .map(|(source, state)| (*source, state.paths))
            .filter(|(_, paths)| *paths > 0)
    }

    /// How many different hops the paths have.
    pub fn next_hops(&self) -> usize {
        let in_use = self.attributes.uses().filter(|(_, paths)| *paths > 0);
        in_use
            .filter_map(|(attributes, _)| attributes.hop.as_ref())
            .collect::<foldhash::HashSet<&Hop>>()
            .len()
    }

    pub fn paths_without_hop(&self) -> u64 {
        self.attributes
            .uses()
            .filter(|(attributes, _)| attributes.hop.is_none())
            .map(|(_, paths)| paths)
            .sum()
    }

    fn select_among<'a>(
        &'a self,
        prefixes: impl Iterator<Item = (IpNet, &'a [Path])>,
        policy: &Policy,
    ) -> impl Iterator<Item = (IpNet, Option<Cow<'a, Hop>>)> {
        let mut candidates = Vec::new();
        prefixes.map(move |(prefix, paths)| {
            candidates.clear();
            candidates.extend(
                paths
                    .iter()
                    .filter_map(|path| self.candidate(&prefix, path, policy)),
            );
            (prefix, best::select(&mut candidates, policy.further_paths))
        })
    }

    fn source(&self, path: &Path) -> (&Source, &SourceState) {
        self.sources
            .get_index(path.source.into())
            .expect("sources are never removed")
    }

    fn source_id(&mut self, source: Source) -> Result<SourceId, Excess> {
        let entry = self.sources.entry(source);
        let index = entry.index();
        if index >= MAX_PEERS {
            return Err(Excess::PEERS);
        }
        entry.or_default();
        Ok(index as SourceId)
    }

    fn candidate(&self, prefix: &IpNet, path: &Path, policy: &Policy) -> Option<Candidate<'_>> {
        let (source, state) = self.source(path);
        let attributes = self.attributes.get(path.attributes);
        let (hop, local_pref) = policy.admit(prefix, source, attributes)?;
        Some(Candidate {
            source,
            bgp_id: state.bgp_id,
            path_id: path.path_id,
            attributes,
            hop,
            local_pref,
        })
    }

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
        let source = self.source_id(source)?;
        let attributes = self.attributes.acquire(attributes, prefixes.len() as u64);
        let mut outcome = Ok(());
        for &Nlri { prefix, path_id } in prefixes {
            self.snapshot.families[family(&prefix)] = true;
            let (path, held) = (
                Path {
                    source,
                    sync: self.sync,
                    path_id,
                    attributes,
                },
                self.prefixes.len(),
            );
            let replaced =
                self.prefixes
                    .update(prefix, |paths| match paths.position(source, path_id) {
                        Ok(index) => {
                            Some(std::mem::replace(&mut paths.all()[index], path).attributes)
                        }
                        Err(index) => {
                            if let Err(excess) =
                                self.limits.admit_path(held, self.paths, paths.all().len())
                            {
                                // As if it had replaced itself: its attributes are released, and
                                // nothing has changed.
                                outcome = Err(excess);
                                return Some(attributes);
                            }
                            paths.insert(index, path);
                            self.sources[usize::from(source)].paths += 1;
                            self.paths += 1;
                            None
                        }
                    });
            replaced
                .into_iter()
                .for_each(|old| self.attributes.release(old));
            if replaced != Some(attributes) {
                self.changes.note(prefix);
            }
        }
        outcome
    }

    fn withdraw(&mut self, source: SourceId, Nlri { prefix, path_id }: Nlri) {
        let removed = self.prefixes.update(prefix, |paths| {
            paths
                .position(source, path_id)
                .map(|index| paths.remove(index))
        });
        if let Ok(path) = removed {
            self.attributes.release(path.attributes);
            self.sources[usize::from(source)].paths -= 1;
            self.paths -= 1;
            self.changes.note(prefix);
        }
    }

    /// The sorted ids of the chosen peers that hold any path.
    fn holders(&self, chosen: impl Fn(&Peer) -> bool) -> Vec<SourceId> {
        let holds = |source: &Source, state: &SourceState| {
            state.paths > 0 && matches!(source, Source::Peer(peer) if chosen(peer))
        };
        let sources = (0..=SourceId::MAX).zip(&self.sources);
        sources
            .filter(|(_, (source, state))| holds(source, state))
            .map(|(id, _)| id)
            .collect()
    }

    /// Removes the doomed paths of `sources`, and counts them.
    fn remove_paths(
        &mut self,
        sources: &[SourceId],
        mut doomed: impl FnMut(Source, IpNet, &Path) -> bool,
    ) -> u64 {
        if sources.is_empty() {
            return 0;
        }
        let before = self.paths;
        self.prefixes.retain(|prefix, path| {
            let listed = sources
                .binary_search(&path.source)
                .ok()
                .and(self.sources.get_index_mut(path.source.into()));
            let Some((_, state)) = listed.filter(|(source, _)| doomed(**source, prefix, path))
            else {
                return true;
            };
            state.paths -= 1;
            self.paths -= 1;
            self.attributes.release(path.attributes);
            self.changes.note(prefix);
            false
        });
        before - self.paths
    }
}
