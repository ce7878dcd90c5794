//! One sub-trie: how it is cut from a table's ranges, and how it lies in a frame.
//!
//! The trie is that of the table's ranges, not of its prefixes: a prefix that forwards as the one
//! above it does takes no room.

use super::layout::*;
use crate::fib::Span;
use crate::image::{Field, Memory, Overflow};
use crate::route::{HopId, RawPrefix};

/// A chain of nodes that each have one side with only the `failure` hop.
#[derive(Clone, Copy, Default)]
pub(super) struct Skip {
    pub length: u32,
    pub string: u32,
    pub failure: Option<HopId>,
}

impl Skip {
    /// Follows the chain at the top of `span` for up to `most` bits, and returns what is below.
    pub fn follow(mut span: Span<'_>, most: u32) -> (Self, Span<'_>) {
        let mut skip = Self::default();
        while skip.length < most && span.height() > 2 {
            let mut halves = span.split(1).map(|(_, _, half)| half);
            let (Some(low), Some(high)) = (halves.next(), halves.next()) else {
                break;
            };
            let (bit, onward, beside) = match (low.uniform(), high.uniform()) {
                (None, Some(hop)) => (0, low, hop),
                (Some(hop), None) => (1, high, hop),
                _ => break,
            };
            if *skip.failure.get_or_insert(beside) != beside {
                break;
            }
            (skip.length, skip.string, span) = (skip.length + 1, skip.string << 1 | bit, onward);
        }
        (skip, span)
    }
}

/// A sub-trie whose pointers lead to `T`s. Each comes with the first edge that it serves.
pub(super) struct SubTrie<T> {
    pub skip: Skip,
    pub height: u32,
    pub edges: Vec<(usize, T)>,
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
        let room = (layout.word_bits - layout.size(height, 0)) / layout.pointer_bits;
        let room = room.checked_sub(u32::from(skip.failure.is_some()))? as usize;
        let edges: Vec<_> = span
            .split(height)
            .map(|(edge, _, child)| (edge, child))
            .take(room + 1)
            .collect();
        (edges.len() <= room).then_some(Self {
            skip,
            height,
            edges,
        })
    }
}

impl SubTrie<Pointer> {
    /// Reads one from frames that have been checked.
    pub fn read(layout: &Layout, frames: &Memory, slot: u32) -> Self {
        let (frame, start) = layout.locate(slot);
        let get = |field: Field| frames.get(frame, field.shifted(start));
        let (height, length) = (get(HEIGHT) as u32, get(SKIP) as u32);
        let pointer = |index: usize| Pointer::from_bits(get(layout.pointer(height, index as u32)));
        let firsts =
            (0..1 << height).filter(|&edge| get(layout.bitmap(1 << height).bit(edge as u32)) == 1);
        let edges: Vec<_> = firsts
            .enumerate()
            .map(|(index, edge)| (edge, pointer(index)))
            .collect();
        let failure = (length > 0)
            .then(|| pointer(edges.len()))
            .and_then(Pointer::hop);
        Self {
            skip: Skip {
                length,
                string: get(STRING) as u32,
                failure,
            },
            height,
            edges,
        }
    }

    /// The sub-tries that it points to, given the prefix whose keys reach it.
    pub fn children(&self, top: RawPrefix) -> impl Iterator<Item = (RawPrefix, u32)> {
        let depth = top.length() + self.skip.length + self.height;
        self.edges.iter().filter_map(move |&(edge, pointer)| {
            let path = u128::from(self.skip.string) << self.height | edge as u128;
            Some((
                RawPrefix::new(top.first() | path << (128 - depth), depth),
                pointer.slot()?,
            ))
        })
    }

    /// Writes it into a frame, from bit `start` on, whatever stood there.
    pub fn write(
        &self,
        layout: &Layout,
        frames: &mut Memory,
        frame: usize,
        start: u32,
    ) -> Result<(), Overflow> {
        let Self {
            skip,
            height,
            ref edges,
        } = *self;
        let mut put = |field: Field, value: u64| frames.put(frame, field.shifted(start), value);
        (0..self.slots(layout)).try_for_each(|slot| {
            put(Field::first("slot", SLOT_BITS).shifted(slot * SLOT_BITS), 0)
        })?;
        for (field, value) in [
            (VALID, 1),
            (HEIGHT, height),
            (SKIP, skip.length),
            (STRING, skip.string),
        ] {
            put(field, value.into())?;
        }
        for (index, (edge, pointer)) in (0..).zip(edges) {
            put(layout.bitmap(1 << height).bit(*edge as u32), 1)?;
            put(layout.pointer(height, index), pointer.to_bits())?;
        }
        skip.failure.map_or(Ok(()), |hop| {
            put(
                layout.pointer(height, edges.len() as u32),
                Pointer::Hop(hop).to_bits(),
            )
        })
    }
}
