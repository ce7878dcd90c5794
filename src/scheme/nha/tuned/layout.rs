//! The words of the tuned layout. Fields are drawn from the least significant bit up.
//!
//! ```text
//! segments    65,536 words    │ shift (5) │ offset (27) │     shift is 8 to 16
//! arrays                      │ hop id, or all ones: the escape (hop) │
//! directory                   │ shift (5) │ offset (27) │     shift is 0 to 8
//! side                        │ hop id (hop) │
//!
//! s  = segments[address >> 16]
//! i  = s.offset + ((address & 0xffff) >> s.shift)
//! id = arrays[i]
//! if id is the escape:
//!     d  = directory[i]
//!     id = side[d.offset + ((address & 0xff) >> d.shift)]
//! ```
//!
//! An array is as coarse as its hops allow, and never finer than /24. A segment with a single hop
//! has shift 16 and points at a one-word array that all such segments share, so it needs no
//! special case. A /24 with several hops holds the escape, and gets a side array.
//!
//! The arrays that hold an escape come first in `arrays`, and `directory` runs beside just that
//! part. The segment's offset thus finds the side array too, and hardware can read both at once.

use std::ops::Range;

use crate::fib::Span;
use crate::image::{Field, Memory, Overflow};

pub const SEGMENTS: &str = "segments";
pub const ARRAYS: &str = "arrays";
pub const DIRECTORY: &str = "directory";
pub const SIDE: &str = "side";

pub const SHIFT: Field = Field::first("shift", 5);
pub const OFFSET: Field = SHIFT.then("offset", 27);
pub const POINTER_BITS: u32 = OFFSET.end();

/// The bits of an address below its segment.
pub const ARRAY_SPAN: u32 = 16;
/// The bits of an address below its /24.
pub const SIDE_SPAN: u32 = 8;

/// The most bits that index an array in `arrays`.
pub const MAX_ARRAY_BITS: u32 = ARRAY_SPAN - SIDE_SPAN;

/// The id that sends a search on to a side array.
pub const fn escape(id_width: u32) -> u32 {
    (1 << id_width) - 1
}

/// A word of `segments` or `directory`.
#[derive(Debug, Clone, Copy)]
pub struct Pointer {
    pub shift: u32,
    pub offset: usize,
}

impl Pointer {
    #[inline]
    pub fn from_word(word: u64) -> Self {
        Self {
            shift: SHIFT.of(word) as u32,
            offset: OFFSET.of(word) as usize,
        }
    }

    #[inline]
    pub fn read(memory: &Memory, address: usize) -> Self {
        let (words, _) = memory.padded_bytes().as_chunks();
        Self::from_word(u32::from_le_bytes(words[address]).into())
    }

    pub fn write(self, memory: &mut Memory, address: usize) -> Result<(), Overflow> {
        memory.put(address, SHIFT, self.shift)?;
        memory.put(address, OFFSET, self.offset as u64)
    }

    /// Where the last `span` bits of `address` lead.
    #[inline]
    pub fn target(self, address: u32, span: u32) -> usize {
        self.offset + ((address & ((1 << span) - 1)) >> self.shift) as usize
    }

    /// The addresses of the array's words.
    pub fn words(self, span: u32) -> Range<usize> {
        self.offset..self.offset + (1 << (span - self.shift))
    }
}

/// Writes the side array of a subdivided /24, from `offset` on.
pub fn fill_side_array(side: &mut Memory, offset: usize, span: Span<'_>) -> Result<(), Overflow> {
    for (index, count, part) in span.split(span.height()) {
        side.fill(offset + index, count, part.ranges()[0].hop)?;
    }
    Ok(())
}
