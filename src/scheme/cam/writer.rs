//! Adds, changes and removes the words of a live CAM, one write at a time.
//!
//! In a TCAM a prefix must stand before those that cover it, and nothing else constrains the order.
//! So making room moves only covering prefixes: each is copied further down before its word is
//! taken.

use std::collections::{BTreeMap, BTreeSet};

use super::{CamLayout, VALID, valid_words};
use crate::image::Overflow;
use crate::image::patch::Editor;
use crate::route::RawPrefix;
use crate::scheme::Stored;

pub(in crate::scheme) struct CamWriter {
    layout: CamLayout,
    memory: usize,
    addresses: BTreeMap<RawPrefix, usize>,
    free: BTreeSet<usize>,
}

impl CamWriter {
    /// Also gives the data of every word.
    pub fn adopt(
        stored: &Stored<'_>,
        role: &str,
        layout: CamLayout,
    ) -> Result<(Self, Vec<(RawPrefix, u64)>), String> {
        let memory = layout.open(stored, role)?;
        let stem = |address: usize| {
            let length = if layout.mask.width == 0 {
                layout.key.width
            } else {
                memory.count_ones(address, layout.mask)
            };
            RawPrefix::new(layout.aligned(&memory, address, layout.key), length)
        };
        let addresses: BTreeMap<RawPrefix, usize> = valid_words(&memory)
            .map(|address| (stem(address), address))
            .collect();
        let data = addresses
            .iter()
            .map(|(stem, &address)| (*stem, memory.get(address, layout.data)))
            .collect();
        let free = (0..memory.depth())
            .filter(|&address| memory.get(address, VALID) == 0)
            .collect();
        Ok((
            Self {
                layout,
                memory: stored.index(role)?,
                addresses,
                free,
            },
            data,
        ))
    }

    pub fn get(&self, editor: &Editor<'_>, stem: RawPrefix) -> Option<u64> {
        Some(
            editor
                .memory(self.memory)
                .get(*self.addresses.get(&stem)?, self.layout.data),
        )
    }

    /// The keys of its words that lie in a prefix.
    pub fn within(&self, outer: RawPrefix) -> impl Iterator<Item = RawPrefix> {
        self.addresses
            .range(outer..)
            .map(|(stem, _)| *stem)
            .take_while(move |stem| outer.covers(*stem))
    }

    /// With no `data`, removes the word.
    pub fn set(
        &mut self,
        editor: &mut Editor<'_>,
        stem: RawPrefix,
        data: Option<u64>,
    ) -> Result<(), Overflow> {
        let mut word = editor.memory(self.memory).blank(0)?;
        let Some(data) = data else {
            let Some(address) = self.addresses.remove(&stem) else {
                return Ok(());
            };
            self.free.insert(address);
            word.grow(1)?;
            editor.write(self.memory, address, &word);
            return Ok(());
        };
        let address = match self.addresses.get(&stem) {
            Some(&address) => address,
            None => {
                let first = self
                    .within(stem)
                    .map(|inner| self.addresses[&inner] + 1)
                    .max()
                    .unwrap_or(0);
                self.find_room(editor, stem, first)?
            }
        };
        self.layout
            .push(&mut word, stem.first(), stem.length(), data)?;
        editor.write(self.memory, address, &word);
        self.addresses.insert(stem, address);
        Ok(())
    }

    /// A word that may be overwritten: at `first` or later, and before the prefixes that cover
    /// `stem`.
    fn find_room(
        &mut self,
        editor: &mut Editor<'_>,
        stem: RawPrefix,
        first: usize,
    ) -> Result<usize, Overflow> {
        let shorter = if self.layout.mask.width == 0 {
            0..0
        } else {
            0..stem.length()
        };
        let parent = shorter.rev().find_map(|length| {
            self.addresses
                .get_key_value(&RawPrefix::new(stem.first(), length))
        });
        let parent = parent.map(|(parent, address)| (*parent, *address));
        if let Some(&free) = self
            .free
            .range(first..parent.map_or(usize::MAX, |(_, address)| address))
            .next()
        {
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
}
