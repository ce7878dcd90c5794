//! One shared copy of each attribute set, freed with the last path that uses it.

use std::sync::Arc;

use foldhash::HashMap;

use crate::route::{Attributes, Hop};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct AttributesId(u32);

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
}

impl Interner {
    /// The id of `attributes`, to be released once by each of `paths` paths.
    pub fn acquire(&mut self, attributes: Attributes, paths: u64) -> AttributesId {
        if let Some(&id) = self.ids.get(&attributes) {
            self.slots[id.0 as usize].paths += paths;
            return id;
        }
        self.bytes += weight(&attributes);
        let attributes = Arc::new(attributes);
        let slot = Slot {
            attributes: Arc::clone(&attributes),
            paths,
        };
        let id = self
            .free
            .pop()
            .unwrap_or(AttributesId(self.slots.len() as u32));
        match self.slots.get_mut(id.0 as usize) {
            Some(freed) => *freed = slot,
            None => self.slots.push(slot),
        }
        self.ids.insert(attributes, id);
        id
    }

    pub fn release(&mut self, id: AttributesId) {
        let slot = &mut self.slots[id.0 as usize];
        slot.paths -= 1;
        if slot.paths == 0 {
            self.ids.remove(&slot.attributes);
            self.bytes -= weight(&slot.attributes);
            self.free.push(id);
        }
    }

    pub fn get(&self, id: AttributesId) -> &Attributes {
        &self.slots[id.0 as usize].attributes
    }

    /// About how much memory the sets in use take.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Each set with the number of paths that use it.
    pub fn uses(&self) -> impl Iterator<Item = (&Attributes, u64)> {
        self.slots
            .iter()
            .map(|slot| (&*slot.attributes, slot.paths))
    }
}

fn weight(attributes: &Attributes) -> u64 {
    const BOOKKEEPING_BYTES: usize = 64;
    let members = if let Some(Hop::Group(members)) = &attributes.hop {
        size_of_val(&**members)
    } else {
        0
    };
    (BOOKKEEPING_BYTES + size_of::<Attributes>() + size_of_val(&*attributes.communities) + members)
        as u64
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
