//! Changes the trie locally, as the paper does.
//!
//! A sub-trie that keeps its size is rewritten in place, in one write. One that outgrows its slot,
//! or shrinks, moves. One that outgrows a frame splits into a top of height 1 and two lower halves.
//!
//! Where words are shared, a sub-trie that shrinks stays with its neighbours, and what is cut afresh
//! is cut into groups.

use super::group::Grouper;
use super::layout::{Layout, Pointer};
use super::slots::{Place, Slots};
use super::subtrie::{Child, Edge, Skip, SubTrie};
use crate::fib::{MutableFib, RangeList, Span};
use crate::image::Overflow;
use crate::route::RawPrefix;
use crate::scheme::Editor;

/// A part of the trie with no more routes or ranges than this is simply cut afresh.
const SMALL: usize = 16;

/// The skip length and the height that a sub-trie should keep, so that its children can stay.
#[derive(Clone, Copy)]
struct Outline {
    skip: u32,
    height: u32,
}

/// Takes the sub-trie that the keys of `span` reach out of a sorted list, if they still need one.
fn take_reusable(reusable: &mut Vec<Child>, span: Span<'_>) -> Option<Child> {
    if span.uniform().is_some() {
        return None;
    }
    let found = reusable.binary_search_by_key(&span.raw_prefix(), |child| child.prefix);
    Some(reusable.remove(found.ok()?))
}

/// Brings the trie up to date for the keys of `region`.
pub(super) struct Recut<'a, 'b> {
    pub layout: Layout,
    pub frames: usize,
    pub slots: &'a mut Slots,
    pub editor: &'a mut Editor<'b>,
    pub routes: &'a MutableFib,
    pub region: RawPrefix,
}

impl Recut<'_, '_> {
    /// Takes the pointer that the keys of `top` follow, and returns the one that must replace it,
    /// which may be the same.
    pub fn revise(&mut self, top: RawPrefix, pointer: Pointer) -> Result<Pointer, Overflow> {
        // Where the changes all lie below one child of a large sub-trie, only that child is cut.
        if let Pointer::Slot(slot) = pointer
            && self.routes.has_more_than(SMALL, top)
        {
            let sub_trie = self.read(slot);
            let below = sub_trie
                .children(top)
                .find(|child| child.prefix.covers(self.region));
            if let Some(child) = below
                && self.routes.has_more_than(1, child.prefix)
            {
                self.revise_child(slot, sub_trie, child)?;
                return Ok(pointer);
            }
        }
        let mut routes = self.routes.deciding(top);
        routes.retain(|route| self.layout.is_in_trie(route.length));
        let ranges = RangeList::from_routes(&routes);
        let span = ranges.span(top.first(), top.length());
        match pointer {
            Pointer::Slot(slot) => self.replace(span, slot),
            Pointer::Hop(_) => self.place(span, None, &mut Vec::new(), None),
        }
    }

    /// Revises one child of the sub-trie at `slot`, and points the parent at it if it moves.
    fn revise_child(
        &mut self,
        slot: u32,
        mut parent: SubTrie<Pointer>,
        child: Child,
    ) -> Result<(), Overflow> {
        let old = Pointer::Slot(child.slot);
        let new = self.revise(child.prefix, old)?;
        if new == old {
            return Ok(());
        }
        for edge in &mut parent.edges {
            if edge.target == old {
                edge.target = new;
            }
        }
        self.write(slot, &parent)
    }

    /// Replaces the sub-trie at `slot`, which is the top of `span`, and keeps what it can of those
    /// below.
    fn replace(&mut self, span: Span<'_>, slot: u32) -> Result<Pointer, Overflow> {
        let old = self.read(slot);
        let mut reusable: Vec<Child> = old.children(span.raw_prefix()).collect();
        let outline = (span.ranges().len() > SMALL).then_some(Outline {
            skip: old.skip.length,
            height: old.height,
        });
        let own = self.slots.place_of(slot);
        let pointer = self.place(span, outline, &mut reusable, Some(own))?;
        if pointer != Pointer::Slot(slot) {
            self.slots.free(own);
        }
        for unused in reusable {
            self.free_all(unused);
        }
        Ok(pointer)
    }

    /// Writes the sub-tries of `span`. The top one gets `outline` and the place `own`, where they
    /// suit it. Those of the sorted `reusable` sub-tries that it uses are taken out of that list.
    fn place(
        &mut self,
        span: Span<'_>,
        outline: Option<Outline>,
        reusable: &mut Vec<Child>,
        own: Option<Place>,
    ) -> Result<Pointer, Overflow> {
        if let Some(hop) = span.uniform() {
            return Ok(Pointer::Hop(hop));
        }
        if self.layout.shares_words && outline.is_none() {
            return self.place_groups(&mut Grouper::new(self.layout), span, own);
        }
        let (cut, child_outline) = self.cut(span, outline);
        let mut sub_trie = cut.without_edges();
        for Edge { first, target } in cut.edges {
            let target = match take_reusable(reusable, target) {
                Some(child) if self.is_changed(child.prefix) => self.replace(target, child.slot)?,
                Some(child) => Pointer::Slot(child.slot),
                None => self.place(target, child_outline, reusable, None)?,
            };
            sub_trie.edges.push(Edge { first, target });
        }
        let slot = self.find_places(sub_trie.slots(&self.layout), 1, own)?[0];
        self.write(slot, &sub_trie)?;
        Ok(Pointer::Slot(slot))
    }

    /// Writes all the sub-tries of `span` afresh, in groups that share a word.
    fn place_groups(
        &mut self,
        grouper: &mut Grouper,
        span: Span<'_>,
        own: Option<Place>,
    ) -> Result<Pointer, Overflow> {
        if let Some(hop) = span.uniform() {
            return Ok(Pointer::Hop(hop));
        }
        let group = grouper.top(span);
        let slots = self.find_places(group.size, group.members.len(), own)?;
        for (cut, &slot) in group.members.iter().zip(&slots) {
            let mut sub_trie = cut.without_edges();
            for &Edge { first, target } in &cut.edges {
                let target = match group.position(target) {
                    Some(child) => Pointer::Slot(slots[child]),
                    None => self.place_groups(grouper, target, None)?,
                };
                sub_trie.edges.push(Edge { first, target });
            }
            self.write(slot, &sub_trie)?;
        }
        Ok(Pointer::Slot(slots[0]))
    }

    /// The slots for `count` sub-tries of `size` in one word. A single one gets `own`, if it suits.
    fn find_places(
        &mut self,
        size: u32,
        count: usize,
        own: Option<Place>,
    ) -> Result<Vec<u32>, Overflow> {
        let suits = |own: Place| own.size == size || (self.layout.shares_words && own.size > size);
        match own {
            Some(own) if count == 1 && suits(own) => Ok(vec![own.slot]),
            _ => self.slots.allocate(self.editor, size, count),
        }
    }

    /// Cuts the top sub-trie of `span`, to `outline` if it can. If that outgrows a frame and has
    /// to split, the second value is the outline of its two lower halves.
    fn cut<'s>(
        &self,
        span: Span<'s>,
        outline: Option<Outline>,
    ) -> (SubTrie<Span<'s>>, Option<Outline>) {
        if let Some(outline) = outline {
            let (skip, below) = Skip::follow(span, outline.skip);
            if skip.length == outline.skip {
                if let Some(whole) = SubTrie::cut(&self.layout, skip, below, outline.height) {
                    return (whole, None);
                }
                if let Some(top) = SubTrie::cut(&self.layout, skip, below, 1) {
                    let height = outline.height - 1;
                    return (top, Some(Outline { skip: 0, height }));
                }
            }
        }
        (SubTrie::tallest(&self.layout, span), None)
    }

    /// Whether any key of `prefix` lies in the region that changed.
    fn is_changed(&self, prefix: RawPrefix) -> bool {
        prefix.covers(self.region) || self.region.covers(prefix)
    }

    /// Releases a sub-trie and all those below it.
    fn free_all(&mut self, top: Child) {
        let sub_trie = self.read(top.slot);
        self.slots.free(self.slots.place_of(top.slot));
        for child in sub_trie.children(top.prefix) {
            self.free_all(child);
        }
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
