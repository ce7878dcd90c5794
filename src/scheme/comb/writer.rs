//! Adds and removes the units of one half's live sub-table.
//!
//! Entries are never removed: one whose last unit has gone keeps a filler that matches nothing.

use std::iter;
use std::ops::Range;

use super::layout::{INDEX_BITS, Layout, covering_word, index_words};
use super::list::Places;
use super::split::SubPrefix;
use crate::image::{Memory, Overflow};
use crate::scheme::Editor;
use crate::scheme::space::Space;

/// Writes to one half's memories, which it knows by their index in the image.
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
    /// Files a unit under a sub-prefix, and makes the entry for that if there is none.
    pub fn add(
        &mut self,
        editor: &mut Editor<'_>,
        prefix: SubPrefix,
        unit: u64,
    ) -> Result<(), Overflow> {
        let layout = self.layout;
        let copies = self.copies(editor, prefix);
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
        if let Some(order) = places.insert(unit) {
            self.write_copies(editor, &copies, &entry)?;
            return self.write_words(editor, words.start, &places, order);
        }

        // The list has no free place, so it moves.
        let Places(mut units) = places;
        let at = units.partition_point(|other| *other < unit);
        units.insert(at, unit);
        self.write_list(editor, &mut entry, &units)?;
        self.space.free(words);
        self.write_copies(editor, &copies, &entry)
    }

    /// Takes a unit out of a sub-prefix's list.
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
        let order = places.remove(unit, self.filler);
        self.write_words(editor, words.start, &places, order)
    }

    /// The places of a sub-prefix's list, if it has an entry.
    pub fn places(&self, editor: &Editor<'_>, prefix: SubPrefix) -> Option<Places> {
        let address = *self.copies(editor, prefix).first()?;
        let (_, places) = self.list(editor, address);
        Some(places)
    }

    /// The words of the list of the entry at `address`, and what they hold.
    fn list(&self, editor: &Editor<'_>, address: usize) -> (Range<usize>, Places) {
        let words = self.layout.list_words(editor.memory(self.entries), address);
        let places = Places::read(&self.layout, editor.memory(self.units), words.clone());
        (words, places)
    }

    /// Writes units to a new place, and points `entry` at them.
    fn write_list(
        &mut self,
        editor: &mut Editor<'_>,
        entry: &mut Memory,
        units: &[u64],
    ) -> Result<(), Overflow> {
        let layout = self.layout;
        let places = Places::spread(units);
        let first = self.space.allocate(editor, places.words())?;
        let mut words = editor.memory(self.units).blank(places.words())?;
        for index in 0..places.words() {
            let word = places.word(&layout, &words, index)?;
            words.paste_all(index, &word);
        }
        editor.write(self.units, first, &words);
        entry.put(0, layout.first, first as u64)?;
        entry.put(0, layout.count, places.words() as u64)?;
        for &unit in units {
            entry.put(0, layout.vector_bit(layout.port(unit)), 1_u8)?;
        }
        Ok(())
    }

    /// Writes some words of the list that starts at `first`, one at a time and in this order.
    fn write_words(
        &self,
        editor: &mut Editor<'_>,
        first: usize,
        places: &Places,
        order: Vec<usize>,
    ) -> Result<(), Overflow> {
        for index in order {
            let word = places.word(&self.layout, editor.memory(self.units), index)?;
            editor.write(self.units, first + index, &word);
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
        for run in addresses.chunk_by(|one, next| one + 1 == *next) {
            let mut words = entry.blank(run.len())?;
            for address in 0..run.len() {
                words.paste_all(address, entry);
            }
            editor.write(self.entries, run[0], &words);
        }
        Ok(())
    }

    /// The addresses of the words that hold a sub-prefix's entry, sorted.
    fn copies(&self, editor: &Editor<'_>, prefix: SubPrefix) -> Vec<usize> {
        if let Some(nodes) = self.nodes {
            let nodes = editor.memory(nodes);
            let (node, depth) = self.descend(nodes, prefix);
            return match self.layout.entry_of(nodes, node) {
                Some(entry) if depth == prefix.length => vec![entry],
                _ => Vec::new(),
            };
        }
        let entries = editor.memory(self.entries);
        let is_wanted = |&address: &usize| self.length(entries, address) == prefix.length;
        let mut copies: Vec<usize> = index_words(prefix)
            .filter_map(|word| self.chain(entries, word).find(is_wanted))
            .collect();
        copies.sort_unstable();
        copies.dedup();
        copies
    }

    /// The length of an entry of the index store.
    fn length(&self, entries: &Memory, address: usize) -> u32 {
        entries.get(address, self.layout.length) as u32
    }

    /// A word of the index, if it holds an entry, and then its parents.
    fn chain(&self, entries: &Memory, word: usize) -> impl Iterator<Item = usize> {
        let first = (entries.get(word, self.layout.count) > 0).then_some(word);
        iter::successors(first, move |&address| {
            self.layout.parent_of(entries, address)
        })
    }

    /// The deepest node on the way to a sub-prefix, and its depth.
    fn descend(&self, nodes: &Memory, prefix: SubPrefix) -> (usize, u32) {
        let mut node = 0;
        for depth in 0..prefix.length {
            let side = SubPrefix::bit(prefix.bits, depth);
            let child = nodes.get(node, self.layout.children[side]) as usize;
            if child == 0 {
                return (node, depth);
            }
            node = child;
        }
        (node, prefix.length)
    }

    /// Adds an entry to the trie store. The missing nodes are built from the bottom up, so that
    /// the last write makes them all reachable.
    fn link_in_trie(
        &self,
        editor: &mut Editor<'_>,
        nodes: usize,
        prefix: SubPrefix,
        entry: &Memory,
    ) -> Result<(), Overflow> {
        let address = self.append(editor, entry)?;
        let (node, reached) = self.descend(editor.memory(nodes), prefix);
        // What the next node up must hold, and in which field.
        let mut field = self.layout.entry;
        let mut value = address as u64 + 1;
        for depth in (reached..prefix.length).rev() {
            let new = editor.grow(nodes, 1)?;
            editor.edit(nodes, new..new + 1, |word| word.put(0, field, value))?;
            field = self.layout.children[SubPrefix::bit(prefix.bits, depth)];
            value = new as u64;
        }
        editor.edit(nodes, node..node + 1, |word| word.put(0, field, value))
    }

    /// Adds an entry to the index store, between the one that covers it and those that it covers.
    fn link_in_index(
        &self,
        editor: &mut Editor<'_>,
        prefix: SubPrefix,
        mut entry: Memory,
    ) -> Result<(), Overflow> {
        let entries = editor.memory(self.entries);
        let length = |address: usize| self.length(entries, address);
        let parent_length = self
            .chain(entries, index_words(prefix).start)
            .map(length)
            .find(|&other| other < prefix.length);
        // The words of the index that no longer entry hides, and the entries just below this one.
        let mut own = Vec::new();
        let mut children = Vec::new();
        for word in index_words(prefix) {
            let lengths = self.chain(entries, word).map(length);
            match lengths.take_while(|&other| other > prefix.length).last() {
                Some(child_length) => children.push(covering_word(word, child_length)),
                None => own.push(word),
            }
        }
        children.dedup();

        entry.put(0, self.layout.length, prefix.length)?;
        if let Some(length) = parent_length {
            let parent = self.parent_word(editor, SubPrefix::new(prefix.bits, length))?;
            entry.put(0, self.layout.parent, parent as u64)?;
        }
        if !children.is_empty() {
            let address = self.append(editor, &entry)?;
            self.set_parent(editor, &children, address)?;
        }
        self.write_copies(editor, &own, &entry)
    }

    /// The word past the index that holds an entry for its children. It is made on first use.
    fn parent_word(&self, editor: &mut Editor<'_>, prefix: SubPrefix) -> Result<usize, Overflow> {
        let copies = self.copies(editor, prefix);
        let last = copies.last().copied().unwrap_or_default();
        if last >= 1 << INDEX_BITS {
            return Ok(last);
        }
        let entry = editor.memory(self.entries).excerpt(last..last + 1);
        self.append(editor, &entry)
    }

    /// Points every copy of each of `children` at the word `parent`.
    fn set_parent(
        &self,
        editor: &mut Editor<'_>,
        children: &[SubPrefix],
        parent: usize,
    ) -> Result<(), Overflow> {
        let all_copies: Vec<Vec<usize>> = children
            .iter()
            .map(|&child| self.copies(editor, child))
            .collect();
        for copies in all_copies {
            let first = copies[0];
            let mut child = editor.memory(self.entries).excerpt(first..first + 1);
            child.put(0, self.layout.parent, parent as u64)?;
            self.write_copies(editor, &copies, &child)?;
        }
        Ok(())
    }

    /// Writes an entry to a new word at the end of `entries`, and returns its address.
    fn append(&self, editor: &mut Editor<'_>, entry: &Memory) -> Result<usize, Overflow> {
        let address = editor.grow(self.entries, 1)?;
        editor.write(self.entries, address, entry);
        Ok(address)
    }
}
