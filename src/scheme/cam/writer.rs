//! Adds, changes and removes the words of a live CAM, one write at a time.
//!
//! In a TCAM a prefix must stand before those that cover it, and nothing else constrains the order.
//! So making room moves only covering prefixes: each is copied further down before its word is
//! taken.

use std::collections::{BTreeMap, BTreeSet};

use super::{CamLayout, VALID, valid_words};
use crate::image::Overflow;
use crate::route::RawPrefix;
use crate::scheme::{Editor, InvalidTable, Stored};

/// Knows where each prefix stands in one CAM, and which of its words are free.
pub(in crate::scheme) struct CamWriter {
    layout: CamLayout,
    memory: usize,
    addresses: BTreeMap<RawPrefix, usize>,
    free: BTreeSet<usize>,
}

impl CamWriter {
    /// Takes over the CAM that plays `role`. Also returns the prefix and the data of every word.
    pub fn adopt(
        stored: &Stored<'_>,
        role: &str,
        layout: CamLayout,
    ) -> Result<(Self, Vec<(RawPrefix, u64)>), InvalidTable> {
        let memory = layout.open(stored, role)?;
        let prefix_at = |address: usize| {
            let length = if layout.is_ternary() {
                memory.count_ones(address, layout.mask)
            } else {
                layout.key.width
            };
            RawPrefix::new(layout.aligned(&memory, address, layout.key), length)
        };
        let addresses: BTreeMap<RawPrefix, usize> = valid_words(&memory)
            .map(|address| (prefix_at(address), address))
            .collect();
        let data = addresses
            .iter()
            .map(|(prefix, &address)| (*prefix, memory.get(address, layout.data)))
            .collect();
        let free = (0..memory.depth())
            .filter(|&address| memory.get(address, VALID) == 0)
            .collect();
        let writer = Self {
            layout,
            memory: stored.index(role)?,
            addresses,
            free,
        };
        Ok((writer, data))
    }

    /// The data of a prefix's word, if it has one.
    pub fn get(&self, editor: &Editor<'_>, prefix: RawPrefix) -> Option<u64> {
        let address = *self.addresses.get(&prefix)?;
        Some(editor.memory(self.memory).get(address, self.layout.data))
    }

    /// The prefixes of its words that lie in `outer`.
    pub fn within(&self, outer: RawPrefix) -> impl Iterator<Item = RawPrefix> {
        self.addresses
            .range(outer..)
            .map(|(prefix, _)| *prefix)
            .take_while(move |prefix| outer.covers(*prefix))
    }

    /// Adds a word for a prefix, or changes the data of the one that it has.
    pub fn set(
        &mut self,
        editor: &mut Editor<'_>,
        prefix: RawPrefix,
        data: u64,
    ) -> Result<(), Overflow> {
        let address = match self.addresses.get(&prefix) {
            Some(&address) => address,
            None => {
                let after_covered = self.within(prefix).map(|inner| self.addresses[&inner] + 1);
                let first = after_covered.max().unwrap_or(0);
                self.find_room(editor, prefix, first)?
            }
        };
        let mut word = editor.memory(self.memory).blank(0)?;
        self.layout
            .push(&mut word, prefix.first(), prefix.length(), data)?;
        editor.write(self.memory, address, &word);
        self.addresses.insert(prefix, address);
        Ok(())
    }

    /// Clears a prefix's word, if it has one.
    pub fn remove(&mut self, editor: &mut Editor<'_>, prefix: RawPrefix) -> Result<(), Overflow> {
        if let Some(address) = self.addresses.remove(&prefix) {
            self.free.insert(address);
            let blank = editor.memory(self.memory).blank(1)?;
            editor.write(self.memory, address, &blank);
        }
        Ok(())
    }

    /// Finds a word that may be overwritten: at `first` or later, and before the prefixes that
    /// cover `prefix`.
    fn find_room(
        &mut self,
        editor: &mut Editor<'_>,
        prefix: RawPrefix,
        first: usize,
    ) -> Result<usize, Overflow> {
        let parent = self.parent(prefix);
        let end = parent.map_or(usize::MAX, |(_, address)| address);
        if let Some(&free) = self.free.range(first..end).next() {
            self.free.remove(&free);
            return Ok(free);
        }
        let Some((parent, address)) = parent else {
            return editor.grow(self.memory, 1);
        };
        let further = self.find_room(editor, parent, address + 1)?;
        let word = editor.memory(self.memory).excerpt(address..address + 1);
        editor.write(self.memory, further, &word);
        self.addresses.insert(parent, further);
        Ok(address)
    }

    /// The longest stored prefix that covers `prefix` and is shorter, and its address.
    fn parent(&self, prefix: RawPrefix) -> Option<(RawPrefix, usize)> {
        if !self.layout.is_ternary() {
            return None;
        }
        for length in (0..prefix.length()).rev() {
            let shorter = RawPrefix::new(prefix.first(), length);
            if let Some(&address) = self.addresses.get(&shorter) {
                return Some((shorter, address));
            }
        }
        None
    }
}
