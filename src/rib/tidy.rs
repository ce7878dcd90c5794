//! Losing a large peer in one step, and removing its paths afterwards, a slice at a time.

use ipnet::IpNet;

use super::Rib;
use super::paths::{Path, Place, SourceId};
use crate::route::{Peer, Source};

/// How many prefixes a slice has. Other changes wait for one slice, about a millisecond.
const SLICE: usize = if cfg!(test) { 64 } else { 2048 };
/// A peer with no more paths is removed at once.
const FEW_PATHS: u64 = if cfg!(test) { 32 } else { 256 };

/// What is left to do.
#[derive(Debug, Default)]
pub(super) struct Chores {
    /// How many paths of retired sources are still held.
    dead_paths: u64,
    /// Prefixes that have some of them, the next last. The others are found by going round.
    listed: Vec<IpNet>,
    /// Where the next slice of that round starts.
    place: Place,
    /// How often the round must still reach its end, giving every prefix on the way.
    full_rounds: u8,
}

/// Prefixes whose best path must be selected again.
#[derive(Debug)]
pub(crate) struct Slice {
    /// Sorted.
    pub prefixes: Vec<IpNet>,
    /// Whether it ends the work, or at least one round of it.
    pub is_last: bool,
}

impl Rib {
    /// Takes a peer down, however many paths it has, without visiting them. From now on they are
    /// neither selected nor counted. [`Self::tidy`] must follow.
    pub fn retire(&mut self, named: Peer) {
        for id in self.peers_with_paths(|peer| peer.is_named_by(named)) {
            if self.sources.get(id).1.paths() > FEW_PATHS {
                self.retire_source(id);
            }
        }
        self.peer_down(named);
    }

    fn retire_source(&mut self, id: SourceId) {
        let source = *self.sources.get(id).0;
        let state = self.sources.retire(id);
        let paths = state.paths();
        self.paths -= paths;
        self.revisions += paths;
        self.chores.dead_paths += paths;
        if let Some(prefixes) = state.roll.listed() {
            let listed = &mut self.chores.listed;
            listed.extend_from_slice(prefixes);
            listed.sort_by(|one, other| other.cmp(one));
            listed.dedup();
        }
        // The peer keeps its BGP id while it is down, like any other.
        if let Ok(id) = self.sources.enter(source) {
            self.sources.state_mut(id).bgp_id = state.bgp_id;
        }
        if let (Source::Peer(peer), Some(changes)) = (source, self.changes.entry()) {
            changes.retired.push((peer, paths));
        }
    }

    /// Makes [`Self::tidy`] give every prefix once more.
    pub fn revisit_all(&mut self) {
        let is_midway = self.chores.place != Place::default();
        self.chores.full_rounds = 1 + u8::from(is_midway);
    }

    /// Whether [`Self::tidy`] has work.
    pub fn is_untidy(&self) -> bool {
        self.chores.dead_paths > 0 || self.chores.full_rounds > 0
    }

    /// Removes the next few paths of retired peers, and gives their prefixes.
    pub fn tidy(&mut self) -> Slice {
        let chores = &mut self.chores;
        let listed_from = chores.listed.len().saturating_sub(SLICE);
        let listed: Vec<IpNet> = chores.listed.drain(listed_from..).rev().collect();
        let gives_all = chores.full_rounds > 0;
        let mut prefixes = Vec::new();
        let keep = |prefix: IpNet, path: &mut Path| {
            let is_dead = self.sources.bury_path(path.source);
            if is_dead {
                self.attributes.release(path.attributes);
                chores.dead_paths -= 1;
            }
            if (is_dead || gives_all) && prefixes.last() != Some(&prefix) {
                prefixes.push(prefix);
            }
            !is_dead
        };
        let mut is_last = false;
        if listed.is_empty() {
            let rest = self.prefixes.retain_from(chores.place, SLICE, keep);
            is_last = rest.is_none();
            chores.place = rest.unwrap_or_default();
            chores.full_rounds = chores.full_rounds.saturating_sub(is_last.into());
        } else {
            self.prefixes.retain_among(&listed, keep);
        }
        if !self.is_untidy() {
            self.chores = Chores::default();
            is_last = true;
        }
        Slice { prefixes, is_last }
    }
}
