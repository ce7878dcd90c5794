//! Changes the trie locally, as the paper does.
//!
//! A sub-trie that keeps its size is rewritten in place, in one write. One that outgrows its slot,
//! or shrinks, moves. One that outgrows a frame splits into a top of height 1 and two lower halves.

use super::layout::*;
use super::slots::Slots;
use super::subtrie::{Skip, SubTrie};
use crate::fib::{MutableFib, RangeList, Route, Span};
use crate::image::Overflow;
use crate::image::patch::Editor;
use crate::route::RawPrefix;

/// A part of the trie with no more routes or ranges than this is simply cut afresh.
const SMALL: usize = 16;

/// Sub-tries that stand already, each with the prefix whose keys reach it, sorted.
type Standing = Vec<(RawPrefix, u32)>;

/// Brings the trie up to date for the keys of one prefix.
pub(super) struct Recut<'a, 'b> {
    pub layout: Layout,
    pub frames: usize,
    pub slots: &'a mut Slots,
    pub editor: &'a mut Editor<'b>,
    pub routes: &'a MutableFib,
    pub region: RawPrefix,
}

impl Recut<'_, '_> {
    /// Takes the pointer that the keys of `top` follow, and returns the one that they must follow
    /// now.
    pub fn revise(&mut self, top: RawPrefix, pointer: Pointer) -> Result<Pointer, Overflow> {
        if let Some(slot) = pointer
            .slot()
            .filter(|_| self.routes.has_more_than(SMALL, top))
        {
            let mut sub_trie = self.read(slot);
            let below = sub_trie
                .children(top)
                .find(|(child, _)| child.covers(self.region));
            if let Some((child, old)) =
                below.filter(|(child, _)| self.routes.has_more_than(1, *child))
            {
                let new = self.revise(child, Pointer::Slot(old))?;
                if new != Pointer::Slot(old) {
                    sub_trie
                        .edges
                        .iter_mut()
                        .filter(|edge| edge.1 == Pointer::Slot(old))
                        .for_each(|edge| edge.1 = new);
                    self.write(slot, &sub_trie)?;
                }
                return Ok(pointer);
            }
        }
        let mut routes: Vec<Route> = self.routes.deciding(top);
        routes.retain(|route| self.layout.is_in_trie(route.length));
        self.redo(
            RangeList::from_routes(&routes).span(top.first(), top.length()),
            pointer.slot(),
        )
    }

    /// Replaces the sub-trie at the top of `span`, if there is one, and keeps what it can of those
    /// below.
    fn redo(&mut self, span: Span<'_>, old: Option<u32>) -> Result<Pointer, Overflow> {
        let Some(slot) = old else {
            return self.place(span, None, &mut Vec::new(), None);
        };
        let sub_trie = self.read(slot);
        let mut standing: Standing = sub_trie.children(span.raw_prefix()).collect();
        let shape =
            (span.ranges().len() > SMALL).then_some((sub_trie.skip.length, sub_trie.height));
        let own = (slot, sub_trie.slots(&self.layout));
        let pointer = self.place(span, shape, &mut standing, Some(own))?;
        if pointer != Pointer::Slot(slot) {
            self.slots.free(own);
        }
        standing
            .into_iter()
            .for_each(|(stem, slot)| self.free_all(stem, slot));
        Ok(pointer)
    }

    /// Writes the sub-tries of `span`. The top one gets `shape`, a skip and a height, where that
    /// can be.
    fn place(
        &mut self,
        span: Span<'_>,
        shape: Option<(u32, u32)>,
        standing: &mut Standing,
        own: Option<(u32, u32)>,
    ) -> Result<Pointer, Overflow> {
        if let Some(hop) = span.uniform() {
            return Ok(Pointer::Hop(hop));
        }
        let kept = shape.and_then(|(length, height)| {
            let (skip, below) = Skip::follow(span, length);
            if skip.length != length {
                return None;
            }
            let whole = SubTrie::cut(&self.layout, skip, below, height).map(|cut| (cut, None));
            whole.or_else(|| {
                Some((
                    SubTrie::cut(&self.layout, skip, below, 1)?,
                    Some((0, height - 1)),
                ))
            })
        });
        let (cut, halves) = kept.unwrap_or_else(|| (SubTrie::tallest(&self.layout, span), None));
        let mut sub_trie = SubTrie {
            skip: cut.skip,
            height: cut.height,
            edges: Vec::with_capacity(cut.edges.len()),
        };
        for (edge, child) in cut.edges {
            let (stem, region) = (child.raw_prefix(), self.region);
            let found = standing
                .binary_search_by_key(&stem, |(stem, _)| *stem)
                .ok()
                .filter(|_| child.uniform().is_none());
            let pointer = match found.map(|index| standing.remove(index).1) {
                Some(slot) if stem.covers(region) || region.covers(stem) => {
                    self.redo(child, Some(slot))?
                }
                Some(slot) => Pointer::Slot(slot),
                None => self.place(child, halves, standing, None)?,
            };
            sub_trie.edges.push((edge, pointer));
        }
        let slot = match (own, sub_trie.slots(&self.layout)) {
            (Some((slot, had)), size) if size == had => slot,
            (_, size) => self.slots.allocate(self.editor, size)?,
        };
        self.write(slot, &sub_trie)?;
        Ok(Pointer::Slot(slot))
    }

    fn free_all(&mut self, top: RawPrefix, slot: u32) {
        let sub_trie = self.read(slot);
        self.slots.free((slot, sub_trie.slots(&self.layout)));
        sub_trie
            .children(top)
            .for_each(|(child, slot)| self.free_all(child, slot));
    }

    fn read(&self, slot: u32) -> SubTrie<Pointer> {
        SubTrie::read(&self.layout, self.editor.memory(self.frames), slot)
    }

    fn write(&mut self, slot: u32, sub_trie: &SubTrie<Pointer>) -> Result<(), Overflow> {
        let (frame, start) = self.layout.locate(slot);
        self.editor.edit(self.frames, frame..frame + 1, |word| {
            sub_trie.write(&self.layout, word, 0, start)
        })
    }
}
