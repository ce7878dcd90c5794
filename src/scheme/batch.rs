//! What the batched lookups of all schemes share.
//!
//! A block of keys takes each step of a search together. Their reads then overlap, and no branch
//! depends on a single key. Each scheme's `search` is the plain twin that tests compare with.

#![allow(unsafe_code)]

use super::cpu::prefetch;
use crate::image::Memory;

/// How many keys take a step together. Each has a bit in [`Lanes`].
pub(super) const BLOCK: usize = 64;

/// Some of the places in a block. It iterates over them in order.
///
/// A packed list would do, but the address of each store to it would wait for a read that may miss
/// the cache, and many processors then hold up all later reads.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Lanes(pub u64);

impl Lanes {
    #[inline(always)]
    pub fn first(count: usize) -> Self {
        Self(!u64::MAX.unbounded_shl(count as u32))
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline(always)]
    pub fn count(self) -> u32 {
        self.0.count_ones()
    }

    #[inline(always)]
    pub fn remove(&mut self, lane: usize) {
        self.0 &= !(1 << lane);
    }

    #[inline(always)]
    pub fn add_if(&mut self, lane: usize, condition: bool) {
        self.0 |= u64::from(condition) << lane;
    }
}

impl IntoIterator for Lanes {
    type Item = usize;
    type IntoIter = LanesLeft;

    #[inline(always)]
    fn into_iter(self) -> LanesLeft {
        LanesLeft(self.0)
    }
}

pub(super) struct LanesLeft(u64);

impl Iterator for LanesLeft {
    type Item = usize;

    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        if self.0 == 0 {
            return None;
        }
        let lane = self.0.trailing_zeros() as usize;
        self.0 &= self.0 - 1;
        Some(lane)
    }
}

/// A memory as one string of bits. Unlike a [`Memory`], it fits in registers.
#[derive(Clone, Copy)]
pub(super) struct Bits<'a>(&'a [u8]);

impl<'a> Bits<'a> {
    #[inline(always)]
    pub fn of(memory: &'a Memory) -> Self {
        Self(memory.padded_bytes())
    }

    /// `N` bytes, from the one with bit `at` on. Up to 32 may lie past the last word.
    #[inline(always)]
    pub fn bytes<const N: usize>(self, at: usize) -> &'a [u8; N] {
        let bytes = &self.0[at / 8..at / 8 + N];
        bytes.try_into().expect("the slice has N bytes")
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn as_ptr(self) -> *const u8 {
        self.0.as_ptr()
    }

    /// The last byte from which sixteen can be read.
    #[inline(always)]
    pub fn last_load(self) -> usize {
        self.0.len() - 16
    }

    /// Eight bytes, which past the memory's end mean nothing.
    #[inline(always)]
    pub fn load(self, byte: usize) -> u64 {
        let byte = byte.min(self.last_load());
        // SAFETY: a memory has more than sixteen bytes of padding, so these eight lie in the slice.
        u64::from_le(unsafe { self.0.as_ptr().add(byte).cast::<u64>().read_unaligned() })
    }

    /// The bits from `at` on, of which at least 57 are right.
    #[inline(always)]
    pub fn from(self, at: usize) -> u64 {
        self.load(at / 8) >> (at % 8)
    }

    /// Up to 56 bits.
    #[inline(always)]
    pub fn get(self, at: usize, width: u32) -> u64 {
        self.from(at) & low_ones(width)
    }

    /// Starts to fetch the byte with bit `at`, which may be out of bounds.
    #[inline(always)]
    pub fn prefetch(self, at: usize) {
        prefetch(self.0.as_ptr().wrapping_add(at / 8));
    }
}

/// `count` is below 64.
#[inline(always)]
pub(super) fn low_ones(count: u32) -> u64 {
    (1 << count) - 1
}
