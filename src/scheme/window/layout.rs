//! The words of the window scheme. Fields are drawn from the least significant bit up.
//!
//! ```text
//! nodes    │ shift (7) │ inner (1) │ offset (27) │ count (13) │ low (16) │
//! leaves   │ hop id │
//!
//! n = nodes[the first 16 bits of the key]      the first 65,536 nodes are the root
//! while n.count is not 0:
//!     half  = the key's first 64 bits if n.shift ≥ 64, else its last 64
//!     value = (half >> (n.shift mod 64)) − n.low, modulo 65,536
//!     slot  = n.offset + min(value, n.count)
//!     if not n.inner: answer leaves[slot]
//!     n = nodes[slot]
//! answer n.offset, which is a hop id
//! ```
//!
//! A key has 128 bits; an IPv4 address is its first 32. A node has `count` slots for its window,
//! and one more for all other values, which share a hop. The 16 bits may begin among those that
//! earlier nodes have taken: these are the same for every key that comes, and `low` takes them off
//! again.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::image::{Field, Memory, Overflow};
use crate::route::{HopId, RawPrefix};

pub const NODES: &str = "nodes";
pub const LEAVES: &str = "leaves";

pub const SHIFT: Field = Field::first("shift", 7);
pub const INNER: Field = SHIFT.then("inner", 1);
pub const OFFSET: Field = INNER.then("offset", 27);
pub const COUNT: Field = OFFSET.then("count", 13);
pub const LOW: Field = COUNT.then("low", 16);
pub const NODE_BITS: u32 = LOW.end();

/// How many bits of the key index the root.
pub const ROOT_BITS: u32 = 16;
/// How many bits of the key a node looks at.
pub const VALUE_BITS: u32 = LOW.width;
pub const MAX_COUNT: usize = (1 << COUNT.width) - 1;
/// The most nodes below the root on one path, since each takes at least one more bit of the key.
pub const MAX_DEPTH: u32 = u128::BITS - ROOT_BITS;

/// The memory that a node's slots lie in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Target {
    Leaves,
    Nodes,
}

/// One `T` for each of the two memories.
#[derive(Debug, Default)]
pub struct PerTarget<T> {
    pub leaves: T,
    pub nodes: T,
}

impl<T> PerTarget<T> {
    pub fn get(&self, target: Target) -> &T {
        match target {
            Target::Leaves => &self.leaves,
            Target::Nodes => &self.nodes,
        }
    }

    pub fn get_mut(&mut self, target: Target) -> &mut T {
        match target {
            Target::Leaves => &mut self.leaves,
            Target::Nodes => &mut self.nodes,
        }
    }
}

/// A word of `nodes`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Node(pub u64);

/// The values of a key for which a node has slots of their own.
#[derive(Debug, Clone, Copy)]
pub struct Window {
    /// The first slot's prefix. The others follow it.
    pub first: RawPrefix,
    pub count: usize,
}

impl Window {
    /// The window of the root, which has a slot for every value.
    pub fn root() -> Self {
        Self {
            first: RawPrefix::new(0, ROOT_BITS),
            count: 1 << ROOT_BITS,
        }
    }

    /// The prefix whose keys go to a slot.
    pub fn slot(self, index: usize) -> RawPrefix {
        let depth = self.first.length();
        RawPrefix::new(
            self.first.first() + ((index as u128) << (128 - depth)),
            depth,
        )
    }

    /// The slot that a key inside the window goes to.
    pub fn index_of(self, key: u128) -> usize {
        ((key - self.first.first()) >> (128 - self.first.length())) as usize
    }

    pub fn last_key(self) -> u128 {
        self.slot(self.count - 1).last()
    }
}

impl Node {
    /// A node without slots, which is the answer itself.
    pub fn hop(hop: HopId) -> Self {
        Self(u64::from(hop) << OFFSET.offset)
    }

    /// A node whose slots start at `offset` of `target`.
    pub fn new(window: Window, target: Target, offset: usize) -> Result<Self, Overflow> {
        if offset >> OFFSET.width != 0 {
            return Err(Overflow::Field {
                memory: NODES.into(),
                field: OFFSET,
                value: offset as u128,
            });
        }
        let shift = 128 - window.first.length();
        let is_inner = target == Target::Nodes;
        let low = value(window.first.first(), shift);
        let word = (u64::from(shift) << SHIFT.offset)
            | (u64::from(is_inner) << INNER.offset)
            | ((offset as u64) << OFFSET.offset)
            | ((window.count as u64) << COUNT.offset)
            | (u64::from(low) << LOW.offset);
        Ok(Self(word))
    }

    #[inline(always)]
    pub fn read(nodes: &Memory, address: usize) -> Self {
        let (words, _) = nodes.padded_bytes().as_chunks();
        Self(u64::from_le_bytes(words[address]))
    }

    pub fn write(self, nodes: &mut Memory, address: usize) -> Result<(), Overflow> {
        nodes.put(address, Field::first("node", NODE_BITS), self.0)
    }

    #[inline(always)]
    pub fn is_inner(self) -> bool {
        INNER.of(self.0) == 1
    }

    pub fn target(self) -> Target {
        if self.is_inner() {
            Target::Nodes
        } else {
            Target::Leaves
        }
    }

    #[inline(always)]
    pub fn count(self) -> usize {
        COUNT.of(self.0) as usize
    }

    #[inline(always)]
    pub fn offset(self) -> usize {
        OFFSET.of(self.0) as usize
    }

    #[inline(always)]
    pub fn shift(self) -> u32 {
        SHIFT.of(self.0) as u32
    }

    /// The address of the slot that a key goes to.
    #[inline(always)]
    pub fn slot(self, key: u128) -> usize {
        self.offset() + self.index(key).min(self.count())
    }

    /// How far past the start of the window a key's value lies, modulo 65,536.
    #[inline(always)]
    fn index(self, key: u128) -> usize {
        let low = LOW.of(self.0) as u16;
        usize::from(value(key, self.shift()).wrapping_sub(low))
    }

    /// The addresses of its slots.
    pub fn slots(self) -> Range<usize> {
        self.offset()..self.offset() + self.count() + 1
    }

    /// Its window, given the prefix whose keys reach it. `None` if the two do not go together.
    pub fn window(self, top: RawPrefix) -> Option<Window> {
        let depth = 128 - self.shift();
        let bits = depth.checked_sub(top.length())?;
        if !(1..=max_bits(top.length())).contains(&bits) {
            return None;
        }
        let low = LOW.of(self.0) as u16;
        let start = usize::from(low.wrapping_sub(value(top.first(), self.shift())));
        let count = self.count();
        if count == 0 || start + count > 1 << bits {
            return None;
        }
        let first = RawPrefix::new(top.first() | ((start as u128) << self.shift()), depth);
        Some(Window { first, count })
    }
}

/// The most bits that a node at this depth can take. Its value lies in one half of the key.
pub fn max_bits(depth: u32) -> u32 {
    VALUE_BITS.min(if depth < 64 { 64 - depth } else { 128 - depth })
}

/// The 16 bits of a key that a node with this shift looks at.
#[inline(always)]
fn value(key: u128, shift: u32) -> u16 {
    let half = select_unpredictable(shift >= 64, (key >> 64) as u64, key as u64);
    half.wrapping_shr(shift) as u16
}
