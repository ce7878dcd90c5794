//! The words of the packed layout. Fields are drawn from the least significant bit up.
//!
//! ```text
//! segments   65,536 words   │ is array (1) │ hop id, or the offset of an array │
//! arrays     bytes
//! an array                  │ groups (32) │ starts (8) for each one in `groups` │ id for each one in `starts` │
//!   if an id is the escape  │ count − 1 (16) │ and that many of: first (16) │ id │
//!
//! s = segments[address >> 16]
//! if s is not an array: answer its hop
//! id = ids[(ones in `starts` up to the address's /24) − 1]
//! if id is the escape, all ones: answer the id of the last `first` that is at most address & 0xffff
//! ```
//!
//! An array's 256 /24s form runs of one id. A /24 that starts a run has a one in `starts`. Of each
//! eight /24s, those bits are stored only if one is set, and `groups` says which are.

use std::ops::Range;

use crate::image::{Field, Memory, Overflow};
use crate::route::HopId;
use crate::scheme::batch::{Bits, Lanes, low_ones};
use crate::scheme::vector::Vector;
use crate::scheme::{InvalidTable, Stored};

pub const SEGMENTS: &str = "segments";
pub const ARRAYS: &str = "arrays";

/// The bits of an address that choose a /24 in its segment.
pub const ARRAY_BITS: u32 = 8;
pub const GROUPS_BITS: usize = 32;
/// The /24s in a group.
pub const GROUP: usize = 8;
pub const COUNT_BITS: u32 = 16;
pub const FIRST_BITS: u32 = 16;

/// A word of `segments`.
#[derive(Debug, Clone, Copy)]
pub enum Segment {
    Hop(HopId),
    Array { offset: usize },
}

impl Segment {
    #[inline]
    pub fn read(segments: &Memory, address: usize) -> Self {
        let word = segments.word(address);
        match word & 1 {
            0 => Self::Hop((word >> 1) as HopId),
            _ => Self::Array {
                offset: (word >> 1) as usize,
            },
        }
    }

    pub fn write(self, segments: &mut Memory, address: usize) -> Result<(), Overflow> {
        let word = match self {
            Self::Hop(id) => u64::from(id) << 1,
            Self::Array { offset } => ((offset as u64) << 1) | 1,
        };
        segments.put(address, Field::first("segment", segments.width()), word)
    }
}

/// The width of a word of `segments`.
pub fn segment_bits(id_width: u32, pointer_bits: u32) -> u32 {
    1 + id_width.max(pointer_bits)
}

/// That of a stored table.
pub fn stored_segment_bits(stored: &Stored<'_>) -> Result<u32, InvalidTable> {
    Ok(segment_bits(stored.id_width(), stored.number("pointer")?))
}

#[inline(always)]
pub fn escape(id_width: u32) -> HopId {
    low_ones(id_width) as HopId
}

/// The bit at which the id of a /24 lies, in the array at `offset`.
#[inline(always)]
pub fn id_position<V: Vector>(arrays: Bits<'_>, offset: V, slot: V, id_width: u32) -> V {
    let one = V::of(1);
    let group_shift = V::of(GROUP.ilog2());
    let groups_bits = V::of(GROUPS_BITS as u32);
    let mut words: [V; 5] = offset.load_many(arrays);
    let groups = words[0].low_bits(GROUPS_BITS as u32);
    words[0] = words[0] - groups;

    let group = slot >> group_shift;
    let earlier_groups = (groups << (V::of(64) - group)).count_ones();
    let in_own_group = (groups >> group).is_odd() & (slot.low_bits(GROUP.ilog2()) + one);
    let runs = (groups_bits + (earlier_groups << group_shift) + in_own_group).ones_among(&words);
    let ids = (offset << V::of(3)) + groups_bits + (groups.count_ones() << group_shift);
    ids + (runs - one).times(V::of(id_width))
}

/// The parts of one array, which all lie in its memory.
pub struct Array<'a> {
    bits: Bits<'a>,
    id_width: u32,
    start: usize,
    /// The bits of its ids, and of the entries that follow an escape.
    ids: Range<usize>,
    entries: Range<usize>,
}

impl<'a> Array<'a> {
    /// `None` if it runs past the end of the memory.
    pub fn read(arrays: &'a Memory, offset: usize, id_width: u32) -> Option<Self> {
        let bits = Bits::of(arrays);
        let inside = |end: usize| (end <= 8 * arrays.depth()).then_some(end);
        let start = 8 * offset;
        let starts = inside(start + GROUPS_BITS)?;
        let groups = (bits.from(start) as u32).count_ones() as usize;
        let first_id = inside(starts + groups * GROUP)?;
        let stored = (starts..first_id).step_by(GROUP);
        let runs: u32 = stored
            .map(|at| bits.get(at, GROUP as u32).count_ones())
            .sum();
        let end = inside(first_id + (runs * id_width) as usize)?;
        let mut array = Self {
            bits,
            id_width,
            start,
            ids: first_id..end,
            entries: end..end,
        };
        if array.ids().any(|id| id == escape(id_width)) {
            let first_entry = inside(end + COUNT_BITS as usize)?;
            let count = bits.get(end, COUNT_BITS) as usize + 1;
            array.entries = first_entry..inside(first_entry + count * array.entry_bits())?;
        }
        Some(array)
    }

    /// Its addresses in `arrays`.
    pub fn words(&self) -> Range<usize> {
        self.start / 8..self.entries.end.div_ceil(8)
    }

    /// The /24s that start a run, in order.
    pub fn starts(&self) -> impl Iterator<Item = usize> {
        let groups = Lanes(self.bits.get(self.start, GROUPS_BITS as u32));
        let stored = (self.start + GROUPS_BITS..).step_by(GROUP);
        groups.into_iter().zip(stored).flat_map(|(group, at)| {
            let starts = Lanes(self.bits.get(at, GROUP as u32));
            starts.into_iter().map(move |slot| group * GROUP + slot)
        })
    }

    /// The id of each run.
    pub fn ids(&self) -> impl Iterator<Item = HopId> {
        let positions = self.ids.clone().step_by(self.id_width as usize);
        positions.map(|at| self.bits.get(at, self.id_width) as HopId)
    }

    pub fn entry_count(&self) -> usize {
        self.entries.len() / self.entry_bits()
    }

    /// One of the ranges of its subdivided /24s.
    pub fn entry(&self, index: usize) -> Entry {
        let at = self.entries.start + index * self.entry_bits();
        Entry {
            address: at / 8,
            first: self.bits.get(at, FIRST_BITS) as u32,
            id: self.bits.get(at + FIRST_BITS as usize, self.id_width) as HopId,
        }
    }

    fn entry_bits(&self) -> usize {
        (FIRST_BITS + self.id_width) as usize
    }
}

#[derive(Clone, Copy)]
pub struct Entry {
    /// The word of `arrays` in which it starts.
    pub address: usize,
    /// The last 16 bits of the range's first address.
    pub first: u32,
    pub id: HopId,
}
