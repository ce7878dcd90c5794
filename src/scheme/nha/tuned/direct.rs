//! A single lookup with nothing to follow or check on its way.

#![allow(unsafe_code)]

use super::layout::{ARRAY_SPAN, Pointer};
use super::lookup::Tuned;
use crate::route::HopId;

/// A table, with the starts of its two main memories at hand.
#[derive(Clone)]
pub(in crate::scheme) struct Direct {
    segments: *const [u8; 4],
    arrays: *const u8,
    /// It keeps those alive, and since it shares them, nothing changes them.
    table: Tuned,
}

// SAFETY: the pointers are only read, and lead into memories that `Tuned` shares between threads.
unsafe impl Send for Direct {}
// SAFETY: as above.
unsafe impl Sync for Direct {}

impl Direct {
    pub(super) fn new(table: Tuned) -> Self {
        Self {
            segments: table.segments().padded_bytes().as_ptr().cast(),
            arrays: table.arrays().padded_bytes().as_ptr(),
            table,
        }
    }

    #[inline(always)]
    pub fn lookup(&self, address: u32) -> HopId {
        // SAFETY: the index has 16 bits, and `open` checked that there are 65,536 words of 32 bits.
        let word = unsafe { self.segments.add((address >> ARRAY_SPAN) as usize).read() };
        let array = Pointer::from_word(u32::from_le_bytes(word).into());
        let index = array.target(address, ARRAY_SPAN);
        let escape = self.table.escape();
        let id = if escape == HopId::from(u8::MAX) {
            // SAFETY: `open` checked that every segment's array lies in `arrays`.
            unsafe { self.arrays.add(index).read() }.into()
        } else {
            let bit = index * escape.trailing_ones() as usize;
            // SAFETY: so the word's first byte does, and the memory's padding covers the others.
            let bytes = unsafe { self.arrays.add(bit / 8).cast::<[u8; 4]>().read() };
            // The escape is all ones, so it is the mask of a word too.
            (u32::from_le_bytes(bytes) >> (bit % 8)) & escape
        };
        if id == escape {
            return self.table.lookup_subdivided(address);
        }
        id
    }
}
