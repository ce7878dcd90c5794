//! Content-addressable memories.
//!
//! ```text
//! BCAM word   │ valid (1) │ key (K) │ data │
//! TCAM word   │ valid (1) │ key (K) │ mask (K) │ data │      a one in the mask must match
//! ```
//!
//! A CAM is searched with the first K bits of a key, and the lowest matching address wins. Hardware
//! compares every word at once. An index, derived from the words alone, stands in for that here.

mod filter;
mod writer;

use std::hint::select_unpredictable;
use std::sync::Arc;

use filter::Filter;
use foldhash::HashMap;
pub(super) use writer::CamWriter;

use super::batch::{BLOCK, Lanes};
use super::{InvalidTable, Stored};
use crate::fib::{RangeList, Route};
use crate::image::{Field, Memory, MemoryKind, Overflow};
use crate::route::{key_bits, low_mask};

const VALID: Field = Field::first("valid", 1);

/// Bounds the memory that a CAM's index takes.
const MAX_WORDS: usize = 1 << 25;

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("memory {memory} has more than the limit of {MAX_WORDS} words for a CAM")]
    TooDeep { memory: String },
    #[error("its mask is not that of a prefix")]
    Mask,
}

/// The fields of one CAM's words.
#[derive(Debug, Clone, Copy)]
pub(super) struct CamLayout {
    kind: MemoryKind,
    key: Field,
    /// Empty in a BCAM.
    mask: Field,
    data: Field,
}

impl CamLayout {
    pub fn new(kind: MemoryKind, data_width: u32) -> Self {
        let key = VALID.then("key", kind.key_bits());
        let mask = key.then("mask", kind.match_bits() - key.end());
        Self {
            kind,
            key,
            mask,
            data: mask.then("data", data_width),
        }
    }

    /// A CAM of this layout with no words yet.
    pub fn memory(&self, name: &str) -> Memory {
        Memory::new(name, self.kind, self.data.end())
    }

    /// Appends a word that matches a prefix. A BCAM matches all K bits, whatever `length` is.
    pub fn push(
        &self,
        memory: &mut Memory,
        first: u128,
        length: u32,
        data: u64,
    ) -> Result<(), Overflow> {
        let key = key_bits(first, 0, self.key.width);
        let mask = key_bits(!low_mask(length), 0, self.mask.width);
        memory.push(&[
            (VALID, 1),
            (self.key, key),
            (self.mask, mask),
            (self.data, data.into()),
        ])?;
        Ok(())
    }

    fn open(&self, stored: &Stored<'_>, role: &str) -> Result<Arc<Memory>, InvalidTable> {
        let memory = stored.memory(role, self.kind, self.data.end())?;
        if memory.depth() > MAX_WORDS {
            let memory = memory.name().to_owned();
            return Err(InvalidTable::structure(Fault::TooDeep { memory }));
        }
        Ok(memory)
    }

    fn is_ternary(&self) -> bool {
        self.mask.width > 0
    }

    /// A field of the key's width, moved to the top of a `u128`.
    fn aligned(&self, memory: &Memory, address: usize, field: Field) -> u128 {
        memory.get_wide(address, field) << (128 - self.key.width)
    }
}

fn valid_words(memory: &Memory) -> impl Iterator<Item = usize> {
    (0..memory.depth()).filter(|&address| memory.get(address, VALID) == 1)
}

/// The word that a search found.
#[derive(Debug, Clone, Copy)]
pub(super) struct Hit {
    pub address: usize,
    pub data: u64,
}

/// A binary CAM, searched through a hash table.
pub(super) struct Bcam {
    pub memory: Arc<Memory>,
    /// The bits of a key that are compared.
    compared: u128,
    index: HashMap<u128, Hit>,
    filter: Filter,
}

impl Bcam {
    pub fn open(stored: &Stored<'_>, role: &str, layout: CamLayout) -> Result<Self, InvalidTable> {
        let memory = layout.open(stored, role)?;
        let mut index = HashMap::default();
        for address in valid_words(&memory) {
            let key = layout.aligned(&memory, address, layout.key);
            let data = memory.get(address, layout.data);
            index.entry(key).or_insert(Hit { address, data });
        }
        Ok(Self {
            memory,
            compared: !low_mask(layout.key.width),
            filter: Filter::new(index.keys()),
            index,
        })
    }

    #[inline]
    pub fn search(&self, key: u128) -> Option<Hit> {
        self.index.get(&(key & self.compared)).copied()
    }

    /// Writes the data for those keys of `lanes` that it finds, and returns the others.
    #[inline(always)]
    pub fn search_block(&self, keys: &[u128], lanes: Lanes, data: &mut [u64; BLOCK]) -> Lanes {
        let mut missed = lanes;
        let mut likely = Lanes::default();
        for lane in lanes {
            likely.add_if(lane, self.filter.may_hold(keys[lane] & self.compared));
        }
        for lane in likely {
            if let Some(hit) = self.search(keys[lane]) {
                data[lane] = hit.data;
                missed.remove(lane);
            }
        }
        missed
    }

    /// Every word that can win a search, in order of key.
    pub fn winners(&self) -> Vec<(u128, Hit)> {
        let mut winners: Vec<(u128, Hit)> =
            self.index.iter().map(|(key, hit)| (*key, *hit)).collect();
        winners.sort_unstable_by_key(|(key, _)| *key);
        winners
    }
}

/// A TCAM whose masks are all those of prefixes.
pub(super) struct Tcam {
    pub memory: Arc<Memory>,
    data: Field,
    /// For each key, the address of the winning word plus one, or zero.
    index: RangeList,
}

impl Tcam {
    pub fn open(stored: &Stored<'_>, role: &str, layout: CamLayout) -> Result<Self, InvalidTable> {
        let memory = layout.open(stored, role)?;
        let mut words = Vec::new();
        for address in valid_words(&memory) {
            let mask = layout.aligned(&memory, address, layout.mask);
            if mask.leading_ones() != mask.count_ones() {
                return Err(InvalidTable::word(&memory, address, Fault::Mask));
            }
            let first = layout.aligned(&memory, address, layout.key) & mask;
            words.push(Route {
                first,
                length: mask.leading_ones(),
                hop: address as u32 + 1,
            });
        }
        words.sort_unstable();
        // Priority goes by address, not by length. Without the words that an earlier and shorter
        // one hides, the two orders agree.
        let mut covering: Vec<Route> = Vec::new();
        words.retain(|word| {
            while covering
                .last()
                .is_some_and(|outer| outer.last() < word.first)
            {
                covering.pop();
            }
            let can_win = covering.last().is_none_or(|outer| word.hop < outer.hop);
            if can_win {
                covering.push(*word);
            }
            can_win
        });
        Ok(Self {
            memory,
            data: layout.data,
            index: RangeList::from_routes(&words),
        })
    }

    #[inline]
    pub fn search(&self, key: u128) -> Option<Hit> {
        self.hit(self.index.hop_at(key))
    }

    /// Writes the data for those keys of `lanes` that it finds.
    #[inline(always)]
    pub fn search_block(&self, keys: &[u128], lanes: Lanes, data: &mut [u64; BLOCK]) {
        let ranges = self.index.as_slice();
        let mut lowest = [0; BLOCK];
        let mut candidates = ranges.len();
        while candidates > 1 && !lanes.is_empty() {
            let half = candidates / 2;
            for lane in lanes {
                let middle = lowest[lane] + half;
                let is_reached = ranges[middle].first <= keys[lane];
                lowest[lane] = select_unpredictable(is_reached, middle, lowest[lane]);
            }
            candidates -= half;
        }
        for lane in lanes {
            if let Some(hit) = self.hit(ranges[lowest[lane]].hop) {
                data[lane] = hit.data;
            }
        }
    }

    /// The first key of each stretch that one word, or none, wins.
    pub fn winners(&self) -> impl Iterator<Item = (u128, Option<Hit>)> {
        self.index
            .as_slice()
            .iter()
            .map(|range| (range.first, self.hit(range.hop)))
    }

    #[inline]
    fn hit(&self, indexed: u32) -> Option<Hit> {
        let address = indexed.checked_sub(1)? as usize;
        Some(Hit {
            address,
            data: self.memory.get(address, self.data),
        })
    }
}
