//! Keeps one shared copy of each set of attributes, and counts the paths that use it.
//!
//! A slot with paths is listed in `ids`. A slot with none is listed in `free`, and keeps its old
//! set until it is reused.

use std::sync::Arc;

use foldhash::HashMap;

use crate::route::{Attributes, Hop};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct AttributesId(u32);

impl AttributesId {
    /// It is below [`Interner::slots`].
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Debug)]
struct Slot {
    attributes: Arc<Attributes>,
    paths: u64,
}

#[derive(Debug, Default)]
pub(super) struct Interner {
    ids: HashMap<Arc<Attributes>, AttributesId>,
    slots: Vec<Slot>,
    free: Vec<AttributesId>,
    bytes: u64,
    paths_without_hop: u64,
    /// How many of the sets in use have each hop.
    hops: HashMap<Hop, u32>,
    /// How often a hop has come or gone.
    hop_revisions: u64,
}

impl Interner {
    /// The id of `attributes`, to be released once by each of `paths` paths.
    pub fn acquire(&mut self, attributes: Attributes, paths: u64) -> AttributesId {
        if attributes.hop.is_none() {
            self.paths_without_hop += paths;
        }
        if let Some(&id) = self.ids.get(&attributes) {
            self.slots[id.index()].paths += paths;
            return id;
        }
        let attributes = Arc::new(attributes);
        let slot = Slot {
            attributes: Arc::clone(&attributes),
            paths,
        };
        let id = if let Some(id) = self.free.pop() {
            self.slots[id.index()] = slot;
            id
        } else {
            let id = AttributesId(self.slots.len() as u32);
            self.slots.push(slot);
            id
        };
        self.list(attributes, id);
        id
    }

    fn list(&mut self, attributes: Arc<Attributes>, id: AttributesId) {
        self.bytes += memory_bytes(&attributes);
        if let Some(hop) = &attributes.hop {
            let sets = self.hops.entry(hop.clone()).or_default();
            self.hop_revisions += u64::from(*sets == 0);
            *sets += 1;
        }
        self.ids.insert(attributes, id);
    }

    pub fn find(&self, attributes: &Attributes) -> Option<AttributesId> {
        self.ids.get(attributes).copied()
    }

    /// How many paths use a set.
    pub fn paths(&self, id: AttributesId) -> u64 {
        self.slots[id.index()].paths
    }

    /// Changes a set under all its paths. Both sets must have a hop, and the new one must be new.
    pub fn redefine(&mut self, id: AttributesId, attributes: Attributes) {
        self.unlist(id);
        let attributes = Arc::new(attributes);
        self.slots[id.index()].attributes = Arc::clone(&attributes);
        self.list(attributes, id);
    }

    /// Counts one path less for `id`, and frees the id with its last path.
    pub fn release(&mut self, id: AttributesId) {
        let slot = &mut self.slots[id.index()];
        slot.paths -= 1;
        if slot.attributes.hop.is_none() {
            self.paths_without_hop -= 1;
        }
        if slot.paths == 0 {
            self.unlist(id);
            self.free.push(id);
        }
    }

    fn unlist(&mut self, id: AttributesId) {
        let slot = &self.slots[id.index()];
        self.ids.remove(&slot.attributes);
        self.bytes -= memory_bytes(&slot.attributes);
        let Some(hop) = &slot.attributes.hop else {
            return;
        };
        if let Some(sets @ 2..) = self.hops.get_mut(hop) {
            *sets -= 1;
        } else {
            self.hops.remove(hop);
            self.hop_revisions += 1;
        }
    }

    pub fn slots(&self) -> usize {
        self.slots.len()
    }

    pub fn paths_without_hop(&self) -> u64 {
        self.paths_without_hop
    }

    pub fn get(&self, id: AttributesId) -> &Attributes {
        &self.slots[id.index()].attributes
    }

    /// A set that stays as it is, whatever becomes of its paths.
    pub fn share(&self, id: AttributesId) -> Arc<Attributes> {
        Arc::clone(&self.slots[id.index()].attributes)
    }

    /// About how much memory the sets in use take.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The hops of the sets in use, each once.
    pub fn hops(&self) -> impl ExactSizeIterator<Item = &Hop> {
        self.hops.keys()
    }

    /// How many paths use any set.
    #[cfg(test)]
    pub fn uses(&self) -> u64 {
        self.slots.iter().map(|slot| slot.paths).sum()
    }

    pub fn hop_revisions(&self) -> u64 {
        self.hop_revisions
    }
}

/// About how much memory one set takes.
fn memory_bytes(attributes: &Attributes) -> u64 {
    const BOOKKEEPING_BYTES: usize = 64;
    let hop = attributes.hop.as_ref().map_or(0, Hop::bytes);
    let lists = size_of_val(&*attributes.communities) + attributes.as_path.bytes();
    (BOOKKEEPING_BYTES + size_of::<Attributes>() + lists + hop) as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_is_shared_and_its_slot_reused_only_after_its_last_path() {
        let with_med = |med| Attributes {
            med: Some(med),
            ..Attributes::default()
        };
        let mut interner = Interner::default();
        let first = interner.acquire(with_med(1), 1);
        assert_eq!(interner.acquire(with_med(1), 1), first);

        interner.release(first);
        assert_ne!(interner.acquire(with_med(2), 1), first);
        interner.release(first);
        assert_eq!(interner.acquire(with_med(3), 1), first);
        assert_eq!(interner.get(first).med, Some(3));
        assert_ne!(interner.acquire(with_med(1), 1), first);
    }
}
