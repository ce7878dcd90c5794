//! The words of the bit-pattern trie. Fields are drawn from the least significant bit up.
//!
//! ```text
//! levels   a register for each level   │ first row (32) │ ones in all earlier levels (32) │
//! sram                                 │ sum (`sum`) │ bits (`row`) │
//! dram                                 │ hop id │
//!
//! node = 0, rank = 0
//! for each level:
//!     offset   = the next log2(degree) bits of the key
//!     position = rank × degree + offset
//!     row      = sram[level.first_row + position / `row`]
//!     if row.bits[position % `row`] is 0: answer dram[node × degree + offset]
//!     rank = row.sum + the ones in row.bits before that bit
//!     node = level.ones_before + rank + 1
//! ```
//!
//! A level lists the children of its nodes, left to right: 1 for a child with children of its own.
//! Each level starts a new row, and `sum` counts its ones in the rows before. Nodes are numbered
//! breadth first from the root, 0, and each has `degree` words of DRAM.
//!
//! With `direct=16` the root has 65,536 children, and the first 65,536 words of DRAM.

use crate::image::Field;

pub const LEVELS: &str = "levels";
pub const SRAM: &str = "sram";
pub const DRAM: &str = "dram";

pub const FIRST_ROW: Field = Field::first("first_row", 32);
pub const ONES_BEFORE: Field = FIRST_ROW.then("ones_before", 32);
pub const LEVEL_BITS: u32 = ONES_BEFORE.end();

/// How many bits of the key each level takes.
#[derive(Debug, Clone, Copy)]
pub struct Strides {
    root: u32,
    other: u32,
}

impl Strides {
    pub fn new(degree: u32, direct: u32) -> Self {
        Self {
            root: direct.max(degree.ilog2()),
            other: degree.ilog2(),
        }
    }

    /// The bits that this level takes.
    #[inline]
    pub fn at(&self, level: usize) -> u32 {
        if level == 0 { self.root } else { self.other }
    }

    /// The bits that the levels before this one have taken.
    #[inline]
    pub fn depth(&self, level: usize) -> u32 {
        if level == 0 {
            0
        } else {
            self.root + (level as u32 - 1) * self.other
        }
    }

    /// The address of a node's first word of DRAM.
    #[inline]
    pub fn dram_row(&self, node: usize) -> usize {
        if node == 0 {
            0
        } else {
            (1 << self.root) + ((node - 1) << self.other)
        }
    }
}

/// The fields of an SRAM row.
#[derive(Debug, Clone, Copy)]
pub struct Row {
    pub sum: Field,
    pub bits: Field,
}

impl Row {
    pub fn new(sum_bits: u32, row_bits: u32) -> Self {
        let sum = Field::first("sum", sum_bits);
        Self {
            sum,
            bits: sum.then("bits", row_bits),
        }
    }

    /// The row, counted from the level's first, and the bit in it. Rows are a power of two wide.
    #[inline]
    pub fn locate(&self, position: usize) -> (usize, u32) {
        let row = position >> self.bits.width.trailing_zeros();
        let bit = position as u32 & (self.bits.width - 1);
        (row, bit)
    }
}
