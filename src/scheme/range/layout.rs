//! The words of the range scheme. Fields are drawn from the least significant bit up.
//!
//! ```text
//! limits       a word for each column   │ the highest key that goes to this column │
//! pool         `columns` words a unit   │ last (`key`) │ prefix length │ hop id │
//! allocation   a register               │ the table's first unit (32) │
//!
//! column = the first whose limit is not below the key, by binary search; else the last
//! for each of the table's units, in order:
//!     entry = pool[column × (units in the pool) + unit]
//!     if key ≤ entry.last: answer entry.hop     in an exact-match table, only if they are equal
//! answer no route
//! ```
//!
//! In hardware each unit is a memory of its own: unit `u` holds the pool's words `u`, `u + units`,
//! and so on. Tables share the pool, each with its own run of units and its own `limits`.
//!
//! A column's entries are sorted, and its free slots follow them. These need no mark, since a key
//! that came to the column is answered before it reaches them. Lookups ignore the prefix length; it
//! tells an update which entries belong to a prefix.

use std::ops::Range;

use crate::fib::Route;
use crate::image::{Field, Memory, Overflow, bits_for};
use crate::route::{HopId, KeyKind, NO_ROUTE};

pub const LIMITS: &str = "limits";
pub const POOL: &str = "pool";
pub const ALLOCATION: &str = "allocation";

pub const FIRST_UNIT: Field = Field::first("first_unit", 32);
pub const MAX_UNITS: u32 = 1 << 16;

/// The one field of a word of `limits`.
pub fn limit_field(kind: KeyKind) -> Field {
    Field::first("limit", kind.bits())
}

/// A word of the pool. `last` is the key as a number, not aligned to the top.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Slot {
    pub last: u128,
    pub length: u32,
    pub hop: HopId,
}

impl Slot {
    /// The entry for a range that ends at `last`, and that `route` wins.
    pub fn new(last: u128, route: Option<&Route>) -> Self {
        Self {
            last,
            length: route.map_or(0, |route| route.length),
            hop: route.map_or(NO_ROUTE, |route| route.hop),
        }
    }

    /// Whether both entries have the same prefix length and hop.
    pub fn has_route_of(self, other: Self) -> bool {
        self.length == other.length && self.hop == other.hop
    }
}

/// The fields of a word of the pool.
#[derive(Debug, Clone, Copy)]
pub struct Word {
    pub last: Field,
    pub length: Field,
    pub hop: Field,
}

impl Word {
    pub fn new(key_bits: u32, id_width: u32) -> Self {
        let last = Field::first("last", key_bits);
        let length = last.then("length", bits_for(key_bits.into()));
        Self {
            last,
            length,
            hop: length.then("hop", id_width),
        }
    }

    /// The width of a word.
    pub fn bits(&self) -> u32 {
        self.hop.end()
    }

    pub fn read(&self, pool: &Memory, address: usize) -> Slot {
        Slot {
            last: pool.get_wide(address, self.last),
            length: pool.get(address, self.length) as u32,
            hop: pool.get(address, self.hop) as HopId,
        }
    }

    pub fn write(&self, pool: &mut Memory, address: usize, slot: Slot) -> Result<(), Overflow> {
        pool.put(address, self.last, slot.last)?;
        pool.put(address, self.length, slot.length)?;
        pool.put(address, self.hop, slot.hop)
    }
}

/// One table's part of a pool.
#[derive(Debug, Clone, Copy)]
pub struct Matrix {
    pub columns: usize,
    pub first_unit: usize,
    pub units: usize,
    pub pool_units: usize,
}

impl Matrix {
    /// The addresses of a column's words, from the table's first unit on.
    #[inline]
    pub fn column(&self, column: usize) -> Range<usize> {
        let start = column * self.pool_units + self.first_unit;
        start..start + self.units
    }
}
