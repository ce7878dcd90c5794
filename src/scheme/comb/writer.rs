//! Adds and removes the units of one half's live sub-table.
//!
//! Entries are never removed: one whose last unit has gone keeps a filler that matches nothing.

use std::ops::Range;

use super::layout::*;
use super::list::Places;
use super::split::SubPrefix;
use crate::image::patch::Editor;
use crate::image::{Memory, Overflow};
use crate::scheme::space::Space;

pub(super) struct SubTableWriter {
    pub layout: Layout,
    /// `None` in the index store.
    pub nodes: Option<usize>,
    pub entries: usize,
    pub units: usize,
    pub space: Space,
    pub filler: u64,
}

impl SubTableWriter {
    pub fn add(
        &mut self,
        editor: &mut Editor<'_>,
        prefix: SubPrefix,
        unit: u64,
    ) -> Result<(), Overflow> {
        let (layout, copies) = (self.layout, self.copies(editor, prefix));
        let Some(&address) = copies.first() else {
            let mut entry = editor.memory(self.entries).blank(1)?;
            self.write_list(editor, &mut entry, &[unit])?;
            return match self.nodes {
                Some(nodes) => self.link_in_trie(editor, nodes, prefix, &entry),
                None => self.link_in_index(editor, prefix, entry),
            };
        };
        let (words, mut places) = self.list(editor, address);
        let mut entry = editor.memory(self.entries).excerpt(address..address + 1);
        entry.put(0, layout.vector_bit(layout.port(unit)), 1_u8)?;
        let to_write = places.insert(unit);
        if to_write.is_none() {
            places
                .0
                .insert(places.0.partition_point(|other| *other < unit), unit);
            self.write_list(editor, &mut entry, &places.0)?;
            self.space.free(words.clone());
        }
        self.write_copies(editor, &copies, &entry)?;
        self.write_words(editor, words.start, &places, to_write.unwrap_or_default())
    }

    pub fn remove(
        &self,
        editor: &mut Editor<'_>,
        prefix: SubPrefix,
        unit: u64,
    ) -> Result<(), Overflow> {
        let Some(&address) = self.copies(editor, prefix).first() else {
            return Ok(());
        };
        let (words, mut places) = self.list(editor, address);
        let to_write = places.remove(unit, self.filler);
        self.write_words(editor, words.start, &places, to_write)
    }

    pub fn list(&self, editor: &Editor<'_>, address: usize) -> (Range<usize>, Places) {
        let words = self.layout.list_words(editor.memory(self.entries), address);
        (
            words.clone(),
            Places::read(&self.layout, editor.memory(self.units), words),
        )
    }

    /// Writes units to a new place, and points `entry` at them.
    fn write_list(
        &mut self,
        editor: &mut Editor<'_>,
        entry: &mut Memory,
        units: &[u64],
    ) -> Result<(), Overflow> {
        let (layout, places) = (self.layout, Places::spread(units));
        let first = self.space.allocate(editor, places.words())?;
        let mut words = editor.memory(self.units).blank(places.words())?;
        for index in 0..places.words() {
            words.paste(index, &places.word(&layout, &words, index)?, 0..1);
        }
        editor.write(self.units, first, &words);
        entry.put(0, layout.first, first as u64)?;
        entry.put(0, layout.count, places.words() as u64)?;
        units
            .iter()
            .try_for_each(|unit| entry.put(0, layout.vector_bit(layout.port(*unit)), 1_u8))
    }

    fn write_words(
        &self,
        editor: &mut Editor<'_>,
        first: usize,
        places: &Places,
        order: Vec<usize>,
    ) -> Result<(), Overflow> {
        for index in order {
            editor.write(
                self.units,
                first + index,
                &places.word(&self.layout, editor.memory(self.units), index)?,
            );
        }
        Ok(())
    }

    /// Writes `entry` to each of these sorted addresses.
    fn write_copies(
        &self,
        editor: &mut Editor<'_>,
        addresses: &[usize],
        entry: &Memory,
    ) -> Result<(), Overflow> {
        addresses
            .chunk_by(|one, next| one + 1 == *next)
            .try_for_each(|run| {
                editor.edit(self.entries, run[0]..run[0] + run.len(), |words| {
                    (0..run.len()).for_each(|word| words.paste(word, entry, 0..1));
                    Ok(())
                })
            })
    }

    /// The addresses of the words that hold a sub-prefix's entry, sorted.
    pub fn copies(&self, editor: &Editor<'_>, prefix: SubPrefix) -> Vec<usize> {
        let (layout, entries) = (&self.layout, editor.memory(self.entries));
        if let Some(nodes) = self.nodes.map(|nodes| editor.memory(nodes)) {
            let (node, depth) = self.descend(nodes, prefix);
            let entry = (nodes.get(node, layout.entry) as usize).checked_sub(1);
            return entry
                .filter(|_| depth == prefix.length)
                .into_iter()
                .collect();
        }
        let is_wanted =
            |address: &usize| entries.get(*address, layout.length) == u64::from(prefix.length);
        let mut copies: Vec<usize> = index_words(prefix)
            .filter_map(|word| self.chain(entries, word).find(is_wanted))
            .collect();
        copies.sort_unstable();
        copies.dedup();
        copies
    }

    /// A word of the index, if it holds an entry, and then its parents.
    fn chain(&self, entries: &Memory, word: usize) -> impl Iterator<Item = usize> {
        let parent = move |address: &usize| {
            Some(entries.get(*address, self.layout.parent) as usize).filter(|&parent| parent > 0)
        };
        std::iter::successors(
            (entries.get(word, self.layout.count) > 0).then_some(word),
            parent,
        )
    }

    /// The deepest node on the way to a sub-prefix, and its depth.
    fn descend(&self, nodes: &Memory, prefix: SubPrefix) -> (usize, u32) {
        let mut node = 0;
        for depth in 0..prefix.length {
            match nodes.get(
                node,
                self.layout.children[SubPrefix::bit(prefix.bits, depth)],
            ) as usize
            {
                0 => return (node, depth),
                child => node = child,
            }
        }
        (node, prefix.length)
    }

    /// Builds the missing nodes from the bottom up, so that the last write makes them all
    /// reachable.
    fn link_in_trie(
        &self,
        editor: &mut Editor<'_>,
        nodes: usize,
        prefix: SubPrefix,
        entry: &Memory,
    ) -> Result<(), Overflow> {
        let address = editor.grow(self.entries, 1)?;
        editor.write(self.entries, address, entry);
        let (node, reached) = self.descend(editor.memory(nodes), prefix);
        let mut link = (self.layout.entry, address + 1);
        for depth in (reached..prefix.length).rev() {
            let new = editor.grow(nodes, 1)?;
            editor.edit(nodes, new..new + 1, |word| {
                word.put(0, link.0, link.1 as u64)
            })?;
            link = (
                self.layout.children[SubPrefix::bit(prefix.bits, depth)],
                new,
            );
        }
        editor.edit(nodes, node..node + 1, |word| {
            word.put(0, link.0, link.1 as u64)
        })
    }

    /// Puts a new entry between the one that covers it and those that it covers.
    fn link_in_index(
        &self,
        editor: &mut Editor<'_>,
        prefix: SubPrefix,
        mut entry: Memory,
    ) -> Result<(), Overflow> {
        let (layout, entries) = (self.layout, editor.memory(self.entries));
        let length = |address: usize| entries.get(address, layout.length) as u32;
        let above = self
            .chain(entries, index_words(prefix).start)
            .map(length)
            .find(|&other| other < prefix.length);
        let (mut own, mut children) = (Vec::new(), Vec::new());
        for word in index_words(prefix) {
            match self
                .chain(entries, word)
                .take_while(|&address| length(address) > prefix.length)
                .last()
            {
                Some(child) => children.push(SubPrefix::new(
                    (word as u64) << (64 - INDEX_BITS),
                    length(child),
                )),
                None => own.push(word),
            }
        }
        children.dedup();
        entry.put(0, layout.length, prefix.length)?;
        if let Some(length) = above {
            let copies = self.copies(editor, SubPrefix::new(prefix.bits, length));
            let parent = match copies.last().copied().unwrap_or_default() {
                parent if parent >> INDEX_BITS > 0 => parent,
                word => {
                    self.append(editor, &editor.memory(self.entries).excerpt(word..word + 1))?
                }
            };
            entry.put(0, layout.parent, parent as u64)?;
        }
        if !children.is_empty() {
            let parent = self.append(editor, &entry)?;
            for copies in children
                .into_iter()
                .map(|child| self.copies(editor, child))
                .collect::<Vec<_>>()
            {
                let mut child = editor
                    .memory(self.entries)
                    .excerpt(copies[0]..copies[0] + 1);
                child.put(0, layout.parent, parent as u64)?;
                self.write_copies(editor, &copies, &child)?;
            }
        }
        self.write_copies(editor, &own, &entry)
    }

    fn append(&self, editor: &mut Editor<'_>, entry: &Memory) -> Result<usize, Overflow> {
        let address = editor.grow(self.entries, 1)?;
        editor.write(self.entries, address, entry);
        Ok(address)
    }
}
