//! Checks that no two pointers lead to the same words.
//!
//! Sharing would let a small image stand for billions of ranges, or for a cycle. Without it, every
//! walk over a table takes time in proportion to the image.

use std::ops::Range;

use super::InvalidTable;
use crate::image::{Memory, MemorySummary};

#[derive(Debug, thiserror::Error)]
enum PointerFault {
    #[error("its pointer to words {0:?} is not the only one")]
    Shared(Range<usize>),
    #[error("its pointer to words {words:?} is out of bounds of {target}")]
    OutOfBounds {
        words: Range<usize>,
        target: MemorySummary,
    },
}

/// The words of one memory that some pointer leads to.
pub(super) struct Claims<'a> {
    memory: &'a Memory,
    /// One bit a word.
    taken: Vec<u64>,
}

impl<'a> Claims<'a> {
    pub fn new(memory: &'a Memory) -> Self {
        Self {
            memory,
            taken: vec![0; memory.depth().div_ceil(64)],
        }
    }

    /// Checks that the pointer in word `address` of `origin` is in bounds, and that no other has
    /// claimed any of its words.
    pub fn claim(
        &mut self,
        origin: &Memory,
        address: usize,
        words: &Range<usize>,
    ) -> Result<(), InvalidTable> {
        check_bounds(origin, address, words, self.memory)?;
        let mut word = words.start;
        while word < words.end {
            let count = (64 - word % 64).min(words.end - word);
            let bits = (u64::MAX >> (64 - count)) << (word % 64);
            if self.taken[word / 64] & bits != 0 {
                let fault = PointerFault::Shared(words.clone());
                return Err(InvalidTable::word(origin, address, fault));
            }
            self.taken[word / 64] |= bits;
            word += count;
        }
        Ok(())
    }
}

/// Checks that the pointer in word `address` of `origin` stays inside `target`.
#[inline]
pub(super) fn check_bounds(
    origin: &Memory,
    address: usize,
    words: &Range<usize>,
    target: &Memory,
) -> Result<(), InvalidTable> {
    if words.end <= target.depth() {
        return Ok(());
    }
    let fault = PointerFault::OutOfBounds {
        words: words.clone(),
        target: target.summary(),
    };
    Err(InvalidTable::word(origin, address, fault))
}
