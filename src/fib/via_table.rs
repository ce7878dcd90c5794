//! What the ids of a table stand for, with their path lists.

use std::{iter, mem};

use crate::route::{HopId, Via};

/// Like a [`HopTable`](crate::HopTable), which is what an image keeps of it.
#[derive(Debug, Clone)]
pub(crate) struct ViaTable {
    /// Entry 0 is always vacant.
    entries: Vec<Option<Via>>,
}

impl ViaTable {
    /// Numbers the entries from 1.
    pub(super) fn new(vias: impl Iterator<Item = Via>) -> Self {
        Self {
            entries: iter::once(None).chain(vias.map(Some)).collect(),
        }
    }

    pub fn get(&self, id: HopId) -> Option<&Via> {
        self.entries.get(id as usize)?.as_ref()
    }

    /// Every entry that is not vacant, in order of id.
    pub fn iter(&self) -> impl Iterator<Item = (HopId, &Via)> {
        let entries = (0..).zip(&self.entries);
        entries.filter_map(|(id, entry)| Some((id, entry.as_ref()?)))
    }

    /// How many ids there are, with that of no route.
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Replaces an entry, and returns what stood there.
    pub(super) fn set(&mut self, id: HopId, via: Option<Via>) -> Option<Via> {
        mem::replace(&mut self.entries[id as usize], via)
    }

    /// Adds a vacant entry.
    pub(super) fn push(&mut self) -> HopId {
        self.entries.push(None);
        (self.entries.len() - 1) as HopId
    }
}
