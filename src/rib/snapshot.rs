//! Removing what a new dump, or a new session, did not announce again.

use std::collections::BTreeSet;

use super::Rib;
use super::paths::{SourceId, family};
use crate::route::{Nlri, Peer, Source};

/// A snapshot that has begun and not yet ended.
#[derive(Debug, Default)]
pub(super) struct Snapshot {
    table: String,
    /// The sources that it speaks for and that held paths before it began, sorted.
    replaces: Vec<SourceId>,
    /// Whether it has carried IPv4 routes, and IPv6 routes.
    pub families: [bool; 2],
}

/// What the snapshots of one collector's table have covered so far.
#[derive(Debug, Default)]
pub(super) struct Covered {
    peers: BTreeSet<Peer>,
    families: [bool; 2],
}

impl Rib {
    pub(super) fn begin_snapshot(&mut self, table: String, peers: Vec<Peer>) {
        // A peer that has gone down since the table's last dump is no longer listed.
        let mut covered = self.covered.remove(&table).unwrap_or_default();
        covered.peers.extend(peers);
        let replaces = self.holders(|peer| covered.peers.contains(peer));
        self.covered.insert(table.clone(), covered);
        self.next_sync();
        self.snapshot = Snapshot {
            table,
            replaces,
            families: [false; 2],
        };
    }

    /// Ends a snapshot, and tells `dropped` of each path that it left out.
    pub fn end_snapshot(&mut self, mut dropped: impl FnMut(Source, Nlri)) {
        let (
            Snapshot {
                table,
                replaces,
                families,
            },
            sync,
        ) = (std::mem::take(&mut self.snapshot), self.sync);
        // An empty dump is of the families that the same table had before.
        let covered = self.covered.entry(table).or_default();
        covered.families = if families == [false; 2] {
            covered.families
        } else {
            families
        };
        let families = covered.families;
        self.swept += self.remove_paths(&replaces, |source, prefix, path| {
            let is_left_out = families[family(&prefix)] && path.sync != sync;
            if is_left_out {
                dropped(
                    source,
                    Nlri {
                        prefix,
                        path_id: path.path_id,
                    },
                );
            }
            is_left_out
        });
    }

    /// Marks every path as stale, until it is announced again. A new session starts within the
    /// limits.
    pub fn mark_stale(&mut self) {
        self.next_sync();
        self.excess = None;
    }

    /// Removes the paths that are still stale, and counts them.
    pub fn sweep_stale(&mut self) -> u64 {
        let (all, sync): (Vec<SourceId>, u16) = (
            (0..=SourceId::MAX).take(self.sources.len()).collect(),
            self.sync,
        );
        self.remove_paths(&all, |_, _, path| path.sync != sync)
    }

    /// How many paths were removed because a later snapshot left them out.
    pub fn swept(&self) -> u64 {
        self.swept
    }

    fn next_sync(&mut self) {
        // A number must not come round again while a path still bears it.
        if self.sync == u16::MAX {
            self.sync = 0;
            self.prefixes.retain(|_, path| {
                path.sync = 0;
                true
            });
        }
        self.sync += 1;
    }
}
