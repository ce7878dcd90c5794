//! The words of the comb scheme. Fields are drawn from the least significant bit up. Each memory
//! is there twice, as `alpha_…` and as `beta_…`.
//!
//! ```text
//! entries   store=index   │ length (5) │ parent (17) │ first │ count │ vector │
//!           store=trie    │ first │ count │ vector │
//! nodes     store=trie    │ child for 0 │ child for 1 │ entry + 1 │      0 is none; node 0 is the root
//! units                   │ index │ port │   five times, sorted; a list's last unit fills its last word
//!
//! find the entries that match α, and those that match β
//! for each prefix length, longest first, that splits into the lengths of one of each:
//!     if their vectors share a bit, and their lists a unit: answer that unit's port
//! answer no route
//! ```
//!
//! A prefix leaves one unit, (its hop, its number among that hop's prefixes), in the entry of each
//! of its halves. An entry's list is `count` words from `first`. Its vector has a bit for each port
//! in the list. A unit may be repeated. Port 0 is only for the filler of a list that has lost its
//! last prefix: 0(0) in α and 0(1) in β, so that the two never match.
//!
//! In the index store, word `h` is a copy of the longest entry that matches half `h`, or has a
//! count of 0. `parent` is the address of the next shorter one, past those 65,536 words, or 0.

use std::ops::Range;

use super::split::SubPrefix;
use crate::image::{Field, Memory};
use crate::route::HopId;
use crate::scheme::{InvalidTable, Stored};

/// The names of the two halves. An array with an element for each half has this order.
pub const HALVES: [&str; 2] = ["alpha", "beta"];
pub const ENTRIES: &str = "entries";
pub const NODES: &str = "nodes";
pub const UNITS: &str = "units";

/// How many units the comparison set takes from each half at once.
pub const UNITS_PER_WORD: usize = 5;
/// The bits of half an IPv4 address, by which the index store is addressed.
pub const INDEX_BITS: u32 = 16;

/// The role of one half's memory, such as `alpha_units`.
pub fn role(half: usize, memory: &str) -> String {
    format!("{}_{memory}", HALVES[half])
}

/// The unit that stands in a list with no prefix left. It differs between the halves.
pub fn filler(half: usize) -> u64 {
    half as u64
}

/// The sub-prefix of `length` bits that covers a word of the index.
pub fn covering_word(word: usize, length: u32) -> SubPrefix {
    SubPrefix::new((word as u64) << (64 - INDEX_BITS), length)
}

/// The words of the index that a sub-prefix covers.
pub fn index_words(prefix: SubPrefix) -> Range<usize> {
    let start = (prefix.bits >> (64 - INDEX_BITS)) as usize;
    start..start + (1 << (INDEX_BITS - prefix.length))
}

/// How a half finds the entries that match it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Store {
    Index,
    Trie,
}

impl Store {
    /// From the value of the `store` setting.
    pub fn named(name: &str) -> Self {
        if name == "index" {
            Self::Index
        } else {
            Self::Trie
        }
    }
}

/// The widths, in bits, that the scheme's settings choose.
#[derive(Debug, Clone, Copy)]
pub struct Widths {
    pub vector: u32,
    pub index: u32,
    pub pointer: u32,
    pub port: u32,
}

/// The fields of a half's memories.
#[derive(Debug, Clone, Copy)]
pub struct Layout {
    pub store: Store,
    /// Empty in the trie store, like `parent`.
    pub length: Field,
    pub parent: Field,
    pub first: Field,
    pub count: Field,
    pub vector: Field,
    pub children: [Field; 2],
    pub entry: Field,
    index_bits: u32,
    port_bits: u32,
}

impl Layout {
    pub fn new(store: Store, widths: Widths) -> Self {
        let is_indexed = store == Store::Index;
        let length = Field::first("length", if is_indexed { 5 } else { 0 });
        let parent = length.then("parent", if is_indexed { INDEX_BITS + 1 } else { 0 });
        let first = parent.then("first", widths.pointer);
        let count = first.then("count", widths.pointer);
        let vector = count.then("vector", widths.vector);

        let zero = Field::first("zero", widths.pointer);
        let one = zero.then("one", widths.pointer);
        let entry = one.then("entry", widths.pointer);
        Self {
            store,
            length,
            parent,
            first,
            count,
            vector,
            children: [zero, one],
            entry,
            index_bits: widths.index,
            port_bits: widths.port,
        }
    }

    pub fn of(stored: &Stored<'_>) -> Result<Self, InvalidTable> {
        let store = Store::named(stored.text("store")?);
        let widths = Widths {
            vector: stored.number("vector")?,
            index: stored.number("index")?,
            pointer: stored.number("pointer")?,
            port: stored.id_width(),
        };
        Ok(Self::new(store, widths))
    }

    /// The address of the entry at a node of the trie store, if it has one.
    #[inline(always)]
    pub fn entry_of(&self, nodes: &Memory, node: usize) -> Option<usize> {
        (nodes.get(node, self.entry) as usize).checked_sub(1)
    }

    /// The address of an entry's parent in the index store, if it has one.
    #[inline(always)]
    pub fn parent_of(&self, entries: &Memory, entry: usize) -> Option<usize> {
        match entries.get(entry, self.parent) {
            0 => None,
            parent => Some(parent as usize),
        }
    }

    /// A whole unit, which sorts by port and then by index.
    #[inline]
    pub fn unit(&self, place: usize) -> Field {
        let width = self.index_bits + self.port_bits;
        Field::first("unit", width).shifted(place as u32 * width)
    }

    pub fn units_word_bits(&self) -> u32 {
        self.unit(UNITS_PER_WORD).offset
    }

    pub fn make_unit(&self, port: HopId, index: u32) -> u64 {
        (u64::from(port) << self.index_bits) | u64::from(index)
    }

    #[inline]
    pub fn port(&self, unit: u64) -> HopId {
        (unit >> self.index_bits) as HopId
    }

    pub fn index(&self, unit: u64) -> u32 {
        (unit & ((1 << self.index_bits) - 1)) as u32
    }

    /// The addresses of the words of an entry's list.
    #[inline]
    pub fn list_words(&self, entries: &Memory, entry: usize) -> Range<usize> {
        let first = entries.get(entry, self.first) as usize;
        first..first + entries.get(entry, self.count) as usize
    }

    /// A unit as the paper writes it.
    pub fn show_unit(&self, unit: u64) -> String {
        format!("{}({})", self.port(unit), self.index(unit))
    }

    /// A port's bit of the vector. Port 1 has the first. Ports past the vector's end wrap around,
    /// which only makes it rule out fewer pairs.
    pub fn vector_bit(&self, port: HopId) -> Field {
        self.vector
            .bit((port + self.vector.width - 1) % self.vector.width)
    }
}
