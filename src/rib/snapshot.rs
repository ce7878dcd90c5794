//! Removes the paths that a new dump, or a new session, did not announce again.
//!
//! Each dump or session starts a new generation, and an announcement stamps its path with the
//! current one. So marking every path as stale takes one step, and only the sweep visits them.

use std::collections::BTreeSet;
use std::mem;

use ipnet::IpNet;

use super::paths::SourceId;
use super::{Action, Rib};
use crate::route::{KeyKind, Nlri, Peer, Source};

/// A set of address families.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Families {
    ipv4: bool,
    ipv6: bool,
}

impl Families {
    /// Adds the family of `prefix`.
    pub fn insert(&mut self, prefix: &IpNet) {
        match prefix {
            IpNet::V4(_) => self.ipv4 = true,
            IpNet::V6(_) => self.ipv6 = true,
        }
    }

    fn contains(self, prefix: &IpNet) -> bool {
        match prefix {
            IpNet::V4(_) => self.ipv4,
            IpNet::V6(_) => self.ipv6,
        }
    }

    fn is_empty(self) -> bool {
        !self.ipv4 && !self.ipv6
    }
}

/// A snapshot that has begun and not yet ended.
#[derive(Debug, Default)]
pub(super) struct Snapshot {
    table: String,
    /// The sources that it speaks for and that held paths before it began, sorted.
    replaces: Vec<SourceId>,
    /// The families of the routes that it has carried.
    pub families: Families,
}

/// What the snapshots of one collector's table have covered so far.
#[derive(Debug, Default)]
pub(super) struct Covered {
    peers: BTreeSet<Peer>,
    families: Families,
}

impl Rib {
    pub(super) fn begin_snapshot(&mut self, table: String, peers: Vec<Peer>) {
        // A peer that has gone down since the table's last dump is not listed in this one, but its
        // paths must go too. So a snapshot speaks for every peer that the table has ever listed.
        let mut covered = self.covered.remove(&table).unwrap_or_default();
        covered.peers.extend(peers);
        let replaces = self.peers_with_paths(|peer| covered.peers.contains(peer));
        self.covered.insert(table.clone(), covered);
        self.next_generation();
        self.snapshot = Snapshot {
            table,
            replaces,
            families: Families::default(),
        };
    }

    /// Ends a snapshot, removes the paths that it left out, and tells `dropped` of each.
    pub fn end_snapshot(&mut self, mut dropped: impl FnMut(Source, Nlri)) {
        let snapshot = mem::take(&mut self.snapshot);
        let covered = self.covered.entry(snapshot.table).or_default();
        // An empty dump is of the families that the same table had before.
        if !snapshot.families.is_empty() {
            covered.families = snapshot.families;
        }
        let families = covered.families;
        let generation = self.generation;
        self.swept +=
            self.remove_paths(&snapshot.replaces, Action::Sweep, |source, prefix, path| {
                let is_left_out = families.contains(&prefix) && path.generation != generation;
                if is_left_out {
                    let path_id = path.path_id;
                    dropped(source, Nlri { prefix, path_id });
                }
                is_left_out
            });
    }

    /// Marks every path as stale, until it is announced again.
    ///
    /// It also clears [`Self::past_limit`], since the new session may stay within the limits.
    pub fn mark_stale(&mut self) {
        self.next_generation();
        self.excess = None;
    }

    /// Marks one peer's paths of one family as stale. Unlike [`Self::mark_stale`], it visits every
    /// path.
    pub(super) fn mark_peer_stale(&mut self, peer: Peer, wanted: KeyKind) {
        let Some(source) = self.sources.find(Source::Peer(peer)) else {
            return;
        };
        let count = self.sources.state_mut(source).count_mut(wanted);
        if count.fresh == 0 {
            return;
        }
        count.stale += mem::take(&mut count.fresh);
        let generation = mem::replace(&mut self.generation, 1);
        self.prefixes.retain(|prefix, path| {
            let is_marked = path.source == source && KeyKind::of_network(&prefix) == wanted;
            path.generation = u16::from(path.generation == generation && !is_marked);
            true
        });
    }

    /// Removes the stale paths of the sources and families that are `due`, and counts them.
    pub fn sweep_stale(&mut self, due: impl Fn(Source, KeyKind) -> bool) -> u64 {
        let mut sources = Vec::new();
        for (id, source, state) in self.sources.iter() {
            let mut counts = state.counts().into_iter();
            if counts.any(|(family, count)| count.stale > 0 && due(source, family)) {
                sources.push(id);
            }
        }
        let generation = self.generation;
        self.remove_paths(&sources, Action::Sweep, |source, prefix, path| {
            path.generation != generation && due(source, KeyKind::of_network(&prefix))
        })
    }

    /// How many paths were removed because a later snapshot left them out.
    pub fn swept(&self) -> u64 {
        self.swept
    }

    fn next_generation(&mut self) {
        // A number must not come round again while a path still bears it, or the path would look
        // fresh. So before the numbers run out, every path is set back to generation 0.
        if self.generation == u16::MAX {
            self.generation = 0;
            self.prefixes.retain(|_, path| {
                path.generation = 0;
                true
            });
        }
        self.generation += 1;
        self.sources.age();
    }
}
