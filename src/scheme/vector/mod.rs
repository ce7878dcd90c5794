//! Vectors of 64-bit numbers, so that a search is written once for every processor.
//!
//! The vector types have no name outside this module. Code gets one only from [`in_blocks`], which
//! has checked that the processor has its instructions.

#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "x86_64")]
mod places;
mod scalar;

use std::ops::{Add, BitAnd, BitOr, Shl, Shr, Sub};

pub(super) use scalar::Scalar;

use super::batch::{BLOCK, Bits, low_ones};
use crate::image::Field;
use crate::route::HopId;

/// A search of up to [`BLOCK`] keys of type `K`.
pub(super) trait BlockSearch<K> {
    /// Mark it `#[inline(always)]`, with all that it calls, so that it is compiled for `V`.
    fn answer<V: Vector>(&self, keys: &[K], hops: &mut [HopId]);
}

/// Runs a search block by block, on the widest vectors that the processor has.
pub(super) fn in_blocks<K>(search: &impl BlockSearch<K>, keys: &[K], hops: &mut [HopId]) {
    #[cfg(target_arch = "x86_64")]
    if avx512::try_run(search, keys, hops) || avx2::try_run(search, keys, hops) {
        return;
    }
    run::<Scalar, K>(search, keys, hops);
}

#[inline(always)]
fn run<V: Vector, K>(search: &impl BlockSearch<K>, keys: &[K], hops: &mut [HopId]) {
    for (keys, hops) in keys.chunks(BLOCK).zip(hops.chunks_mut(BLOCK)) {
        search.answer::<V>(keys, hops);
    }
}

/// Some numbers side by side. Sums wrap, and a shift by 64 or more gives zero.
pub(super) trait Vector:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + BitAnd<Output = Self>
    + BitOr<Output = Self>
    + Shl<Output = Self>
    + Shr<Output = Self>
{
    const LANES: usize;

    fn splat(number: u64) -> Self;

    /// The first [`Self::LANES`] of some numbers.
    fn read(numbers: &[u64]) -> Self;
    fn write(self, numbers: &mut [u64]);

    /// The product of the low 32 bits of each.
    fn times(self, other: Self) -> Self;

    /// The difference or else zero, of numbers below 65,536.
    fn saturating_sub(self, other: Self) -> Self;

    /// The lesser, of numbers below 2^32.
    fn min(self, other: Self) -> Self;

    fn count_ones(self) -> Self;

    /// All ones where it is the greater, of signed numbers, and zero elsewhere.
    fn is_above(self, other: Self) -> Self;

    /// Chooses by lanes that are all ones or zero.
    fn select(self, if_ones: Self, if_zero: Self) -> Self;

    /// A bit for each lane whose highest bit is set.
    fn signs(self) -> u64;

    /// Eight bytes of a memory, from each of these bytes on. Past its end they mean nothing.
    ///
    /// Lanes are read one by one. A gather is hardly quicker on any processor, and four times as
    /// slow on those whose microcode guards it against leaks.
    fn load(self, memory: Bits<'_>) -> Self;

    /// Likewise for sixteen bytes.
    fn load_two(self, memory: Bits<'_>) -> [Self; 2];

    /// Likewise for `N` times eight.
    #[inline(always)]
    fn load_many<const N: usize>(self, memory: Bits<'_>) -> [Self; N] {
        let mut words = [self; N];
        let (pairs, rest) = words.as_chunks_mut();
        for (index, pair) in (0..).zip(pairs) {
            *pair = (self + Self::of(16 * index)).load_two(memory);
        }
        if let [last] = rest {
            *last = (self + Self::of(8 * (N as u32 - 1))).load(memory);
        }
        words
    }

    /// The first lane of each vector that `count` lanes take.
    #[inline(always)]
    fn starts(count: usize) -> impl Iterator<Item = usize> {
        (0..count.min(BLOCK).div_ceil(Self::LANES)).map(|index| index * Self::LANES)
    }

    #[inline(always)]
    fn of(number: u32) -> Self {
        Self::splat(number.into())
    }

    #[inline(always)]
    fn low_bits(self, count: u32) -> Self {
        self & Self::splat(low_ones(count))
    }

    /// A field of each number.
    #[inline(always)]
    fn part(self, field: Field) -> Self {
        (self >> Self::of(field.offset)).low_bits(field.width)
    }

    /// All ones where the lowest bit is set.
    #[inline(always)]
    fn is_odd(self) -> Self {
        Self::of(0) - self.low_bits(1)
    }

    /// Up to 56 bits of a memory, from each of these bits on.
    #[inline(always)]
    fn field(self, memory: Bits<'_>, width: u32) -> Self {
        let word = (self >> Self::of(3)).load(memory);
        (word >> self.low_bits(3)).low_bits(width)
    }

    /// The ones among the first `self` bits of these words.
    #[inline(always)]
    fn ones_among(self, words: &[Self]) -> Self {
        let mut ones = Self::of(0);
        for (index, word) in (1..).zip(words) {
            let surplus = Self::of(64 * index).saturating_sub(self);
            ones = ones + (*word << surplus).count_ones();
        }
        ones
    }
}

/// Implements the operators of a vector type by functions of two of its kind.
macro_rules! operators {
    ($vector:ident: $($operator:ident :: $method:ident = $function:expr),* $(,)?) => {$(
        impl std::ops::$operator for $vector {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                #[allow(unused_unsafe, reason = "plain numbers need none")]
                // SAFETY: a vector exists only where the processor has its instructions.
                Self(unsafe { $function(self.0, other.0) })
            }
        }
    )*};
}
use operators;
