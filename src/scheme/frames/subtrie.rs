//! One sub-trie: how it is cut from a table's ranges, and how it lies in a frame.
//!
//! The trie is that of the table's ranges, not of its prefixes: a prefix that forwards as the one
//! above it does takes no room.

use super::layout::{HEIGHT, Header, Layout, MAX_SKIP, Pointer, SKIP, SLOT_BITS, STRING, VALID};
use crate::fib::Span;
use crate::image::{Field, Memory, Overflow};
use crate::route::{HopId, RawPrefix};

/// A path that a sub-trie skips: `length` bits that must equal `string`. Every key that leaves the
/// path has the `failure` hop.
#[derive(Clone, Copy, Default)]
pub(super) struct Skip {
    pub length: u32,
    pub string: u32,
    pub failure: Option<HopId>,
}

impl Skip {
    /// Follows such a path from the top of `span` for up to `most` bits, and returns what is below.
    pub fn follow(mut span: Span<'_>, most: u32) -> (Self, Span<'_>) {
        let mut skip = Self::default();
        while skip.length < most && span.height() > 2 {
            let mut halves = span.split(1);
            let Some((_, _, low)) = halves.next() else {
                break;
            };
            let Some((_, _, high)) = halves.next() else {
                break;
            };
            let (bit, onward, beside) = match (low.uniform(), high.uniform()) {
                (None, Some(hop)) => (0, low, hop),
                (Some(hop), None) => (1, high, hop),
                _ => break,
            };
            if skip.failure.is_some_and(|failure| failure != beside) {
                break;
            }
            skip.failure = Some(beside);
            skip.length += 1;
            skip.string = (skip.string << 1) | bit;
            span = onward;
        }
        (skip, span)
    }
}

/// A run of a sub-trie's edges that share one pointer.
#[derive(Clone, Copy)]
pub(super) struct Edge<T> {
    /// The first edge of the run.
    pub first: usize,
    pub target: T,
}

/// A sub-trie that another points to.
#[derive(Clone, Copy)]
pub(super) struct Child {
    /// The keys that reach it.
    pub prefix: RawPrefix,
    pub slot: u32,
}

/// A sub-trie whose edges lead to `T`s: to spans while it is being cut, and then to pointers.
#[derive(Clone)]
pub(super) struct SubTrie<T> {
    pub skip: Skip,
    pub height: u32,
    pub edges: Vec<Edge<T>>,
}

impl<T> SubTrie<T> {
    /// How many slots it takes: a power of two.
    pub fn slots(&self, layout: &Layout) -> u32 {
        let pointers = self.edges.len() as u32 + u32::from(self.skip.failure.is_some());
        layout
            .size(self.height, pointers)
            .div_ceil(SLOT_BITS)
            .next_power_of_two()
    }
}

impl<'a> SubTrie<Span<'a>> {
    /// The tallest sub-trie at the top of `span` that fits a word.
    pub fn tallest(layout: &Layout, span: Span<'a>) -> Self {
        let (skip, span) = Skip::follow(span, MAX_SKIP);
        // The paper's sub-tries are at least 2 high. Lower ones are for the last bit of a key, and
        // for words too narrow for anything else.
        let tallest = span
            .height()
            .max(2)
            .min(layout.kind.bits() - span.depth)
            .min(layout.word_bits.ilog2() - 1);
        (1..=tallest)
            .rev()
            .find_map(|height| Self::cut(layout, skip, span, height))
            .expect("a sub-trie of height 1 fits the narrowest word")
    }

    /// The sub-trie of this height, if it fits a word. `span` is what lies below the skip.
    pub fn cut(layout: &Layout, skip: Skip, span: Span<'a>, height: u32) -> Option<Self> {
        let pointers = (layout.word_bits - layout.size(height, 0)) / layout.pointer_bits;
        let room = pointers.checked_sub(u32::from(skip.failure.is_some()))? as usize;
        let edges: Vec<_> = span
            .split(height)
            .map(|(first, _, target)| Edge { first, target })
            .take(room + 1)
            .collect();
        if edges.len() > room {
            return None;
        }
        Some(Self {
            skip,
            height,
            edges,
        })
    }

    /// A sub-trie of the same skip and height, whose pointers are still to be added.
    pub fn without_edges(&self) -> SubTrie<Pointer> {
        SubTrie {
            skip: self.skip,
            height: self.height,
            edges: Vec::with_capacity(self.edges.len()),
        }
    }
}

impl SubTrie<Pointer> {
    /// Reads the sub-trie at `slot` of frames that have been checked.
    pub fn read(layout: &Layout, frames: &Memory, slot: u32) -> Self {
        let (frame, start) = layout.locate(slot);
        let header = Header::read(frames, frame, start);
        let height = header.height;
        let get = |field: Field| frames.get(frame, field.shifted(start));
        let pointer = |index: usize| Pointer::from_bits(get(layout.pointer(height, index as u32)));

        let bitmap = layout.bitmap(1 << height);
        let mut edges = Vec::new();
        for first in 0..1 << height {
            if get(bitmap.bit(first as u32)) == 1 {
                let target = pointer(edges.len());
                edges.push(Edge { first, target });
            }
        }
        let failure = if header.skip > 0 {
            pointer(edges.len()).hop()
        } else {
            None
        };
        let skip = Skip {
            length: header.skip,
            string: header.string as u32,
            failure,
        };
        Self {
            skip,
            height,
            edges,
        }
    }

    /// The sub-tries that it points to, in order, given the prefix whose keys reach it.
    pub fn children(&self, top: RawPrefix) -> impl Iterator<Item = Child> {
        let depth = top.length() + self.skip.length + self.height;
        self.edges.iter().filter_map(move |edge| {
            let slot = edge.target.slot()?;
            let path = (u128::from(self.skip.string) << self.height) | edge.first as u128;
            let prefix = RawPrefix::new(top.first() | (path << (128 - depth)), depth);
            Some(Child { prefix, slot })
        })
    }

    /// Writes it into a frame, from bit `start` on, over whatever stood there.
    pub fn write(
        &self,
        layout: &Layout,
        frames: &mut Memory,
        frame: usize,
        start: u32,
    ) -> Result<(), Overflow> {
        let mut put = |field: Field, value: u64| frames.put(frame, field.shifted(start), value);
        for slot in 0..self.slots(layout) {
            put(Field::first("slot", SLOT_BITS).shifted(slot * SLOT_BITS), 0)?;
        }
        put(VALID, 1)?;
        put(HEIGHT, self.height.into())?;
        put(SKIP, self.skip.length.into())?;
        put(STRING, self.skip.string.into())?;
        let bitmap = layout.bitmap(1 << self.height);
        for (index, edge) in (0..).zip(&self.edges) {
            put(bitmap.bit(edge.first as u32), 1)?;
            put(layout.pointer(self.height, index), edge.target.to_bits())?;
        }
        if let Some(hop) = self.skip.failure {
            let field = layout.pointer(self.height, self.edges.len() as u32);
            put(field, Pointer::Hop(hop).to_bits())?;
        }
        Ok(())
    }
}
