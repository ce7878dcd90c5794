//! Four numbers in AVX2.

use std::arch::x86_64 as x86;
use std::mem::transmute;

use super::places::Places;
use super::{BlockSearch, Vector, operators, run};
use crate::route::HopId;
use crate::scheme::Instructions;
use crate::scheme::batch::Bits;

const LANES: usize = 4;

#[derive(Clone, Copy)]
struct Avx2(x86::__m256i);

/// Runs the search, unless the processor lacks the instructions.
#[inline]
pub(super) fn try_run<K>(search: &impl BlockSearch<K>, keys: &[K], hops: &mut [HopId]) -> bool {
    #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
    fn compiled<K>(search: &impl BlockSearch<K>, keys: &[K], hops: &mut [HopId]) {
        run::<Avx2, K>(search, keys, hops);
    }

    let is_usable = Instructions::best() >= Instructions::Avx2;
    if is_usable {
        // SAFETY: the processor has every feature that `compiled` is compiled for.
        unsafe { compiled(search, keys, hops) };
    }
    is_usable
}

operators! { Avx2:
    Add::add = x86::_mm256_add_epi64,
    Sub::sub = x86::_mm256_sub_epi64,
    BitAnd::bitand = x86::_mm256_and_si256,
    BitOr::bitor = x86::_mm256_or_si256,
    Shl::shl = x86::_mm256_sllv_epi64,
    Shr::shr = x86::_mm256_srlv_epi64,
}

impl Avx2 {
    #[inline(always)]
    fn new(numbers: [u64; LANES]) -> Self {
        // SAFETY: both types are plain numbers of one size, for which every bit pattern is valid.
        Self(unsafe { transmute::<[u64; LANES], x86::__m256i>(numbers) })
    }

    #[inline(always)]
    fn numbers(self) -> [u64; LANES] {
        // SAFETY: as above.
        unsafe { transmute::<x86::__m256i, [u64; LANES]>(self.0) }
    }
}

impl Vector for Avx2 {
    const LANES: usize = LANES;

    #[inline(always)]
    fn splat(number: u64) -> Self {
        Self::new([number; LANES])
    }

    #[inline(always)]
    fn read(numbers: &[u64]) -> Self {
        Self::new(*numbers.first_chunk().expect("a block is whole vectors"))
    }

    #[inline(always)]
    fn write(self, numbers: &mut [u64]) {
        numbers[..LANES].copy_from_slice(&self.numbers());
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        // SAFETY: a vector exists only where the processor has its instructions.
        Self(unsafe { x86::_mm256_mul_epu32(self.0, other.0) })
    }

    #[inline(always)]
    fn saturating_sub(self, other: Self) -> Self {
        // SAFETY: a vector exists only where the processor has its instructions.
        Self(unsafe { x86::_mm256_subs_epu16(self.0, other.0) })
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        // SAFETY: a vector exists only where the processor has its instructions.
        Self(unsafe { x86::_mm256_min_epu32(self.0, other.0) })
    }

    /// Looks up the ones of each four bits in a table, and adds those up.
    #[inline(always)]
    fn count_ones(self) -> Self {
        const FIRST: u64 = u64::from_le_bytes([0, 1, 1, 2, 1, 2, 2, 3]);
        const SECOND: u64 = u64::from_le_bytes([1, 2, 2, 3, 2, 3, 3, 4]);
        let table = Self::new([FIRST, SECOND, FIRST, SECOND]);
        let nibbles = Self::splat(u64::from_le_bytes([0x0f; 8]));
        // SAFETY: a vector exists only where the processor has its instructions.
        Self(unsafe {
            let low = x86::_mm256_shuffle_epi8(table.0, (self & nibbles).0);
            let high = x86::_mm256_shuffle_epi8(table.0, ((self >> Self::of(4)) & nibbles).0);
            x86::_mm256_sad_epu8(x86::_mm256_add_epi8(low, high), Self::of(0).0)
        })
    }

    #[inline(always)]
    fn is_above(self, other: Self) -> Self {
        // SAFETY: a vector exists only where the processor has its instructions.
        Self(unsafe { x86::_mm256_cmpgt_epi64(self.0, other.0) })
    }

    #[inline(always)]
    fn select(self, if_ones: Self, if_zero: Self) -> Self {
        // SAFETY: a vector exists only where the processor has its instructions.
        Self(unsafe { x86::_mm256_blendv_epi8(if_zero.0, if_ones.0, self.0) })
    }

    #[inline(always)]
    fn signs(self) -> u64 {
        // SAFETY: a vector exists only where the processor has its instructions.
        unsafe { x86::_mm256_movemask_pd(x86::_mm256_castsi256_pd(self.0)) as u64 }
    }

    #[inline(always)]
    fn load(mut self, memory: Bits<'_>) -> Self {
        // SAFETY: a vector exists only where the processor has its instructions.
        let places = unsafe { Places::new(&mut self.0, memory) };
        let lane = |lane: usize| places.eight_bytes(2 * lane);
        Self::new([lane(0), lane(1), lane(2), lane(3)])
    }

    #[inline(always)]
    fn load_two(mut self, memory: Bits<'_>) -> [Self; 2] {
        // SAFETY: a vector exists only where the processor has its instructions.
        unsafe {
            let places = Places::new(&mut self.0, memory);
            let lane = |lane: usize| places.sixteen_bytes(2 * lane);
            let even = x86::_mm256_setr_m128i(lane(0), lane(2));
            let odd = x86::_mm256_setr_m128i(lane(1), lane(3));
            [
                Self(x86::_mm256_unpacklo_epi64(even, odd)),
                Self(x86::_mm256_unpackhi_epi64(even, odd)),
            ]
        }
    }
}
