//! Eight numbers in AVX-512, on processors where that can count ones.

use std::arch::x86_64 as x86;
use std::mem::transmute;

use super::places::Places;
use super::{BlockSearch, Vector, operators, run};
use crate::route::HopId;
use crate::scheme::Instructions;
use crate::scheme::batch::Bits;

const LANES: usize = 8;

#[derive(Clone, Copy)]
struct Avx512(x86::__m512i);

/// Runs the search, unless the processor lacks the instructions.
#[inline]
pub(super) fn try_run<K>(search: &impl BlockSearch<K>, keys: &[K], hops: &mut [HopId]) -> bool {
    #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vpopcntdq,bmi1,bmi2,popcnt")]
    fn compiled<K>(search: &impl BlockSearch<K>, keys: &[K], hops: &mut [HopId]) {
        run::<Avx512, K>(search, keys, hops);
    }

    let is_usable = Instructions::best() == Instructions::Avx512
        && is_x86_feature_detected!("avx512bw")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512vpopcntdq");
    if is_usable {
        // SAFETY: the processor has every feature that `compiled` is compiled for.
        unsafe { compiled(search, keys, hops) };
    }
    is_usable
}

operators! { Avx512:
    Add::add = x86::_mm512_add_epi64,
    Sub::sub = x86::_mm512_sub_epi64,
    BitAnd::bitand = x86::_mm512_and_si512,
    BitOr::bitor = x86::_mm512_or_si512,
    Shl::shl = x86::_mm512_sllv_epi64,
    Shr::shr = x86::_mm512_srlv_epi64,
}

impl Avx512 {
    #[inline(always)]
    fn new(numbers: [u64; LANES]) -> Self {
        // SAFETY: both types are plain numbers of one size, for which every bit pattern is valid.
        Self(unsafe { transmute::<[u64; LANES], x86::__m512i>(numbers) })
    }

    /// The sixteen bytes of four places, from `first` on.
    #[inline(always)]
    fn every_other(places: &Places<'_>, first: usize) -> Self {
        // SAFETY: this type is used only where the processor has its instructions.
        Self(unsafe {
            let joined = x86::_mm512_castsi128_si512(places.sixteen_bytes(first));
            let joined = x86::_mm512_inserti32x4::<1>(joined, places.sixteen_bytes(first + 2));
            let joined = x86::_mm512_inserti32x4::<2>(joined, places.sixteen_bytes(first + 4));
            x86::_mm512_inserti32x4::<3>(joined, places.sixteen_bytes(first + 6))
        })
    }

    #[inline(always)]
    fn numbers(self) -> [u64; LANES] {
        // SAFETY: as above.
        unsafe { transmute::<x86::__m512i, [u64; LANES]>(self.0) }
    }
}

impl Vector for Avx512 {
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
        Self(unsafe { x86::_mm512_mul_epu32(self.0, other.0) })
    }

    #[inline(always)]
    fn saturating_sub(self, other: Self) -> Self {
        // SAFETY: a vector exists only where the processor has its instructions.
        Self(unsafe { x86::_mm512_subs_epu16(self.0, other.0) })
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        // SAFETY: a vector exists only where the processor has its instructions.
        Self(unsafe { x86::_mm512_min_epu32(self.0, other.0) })
    }

    #[inline(always)]
    fn count_ones(self) -> Self {
        // SAFETY: a vector exists only where the processor has its instructions.
        Self(unsafe { x86::_mm512_popcnt_epi64(self.0) })
    }

    #[inline(always)]
    fn is_above(self, other: Self) -> Self {
        // SAFETY: a vector exists only where the processor has its instructions.
        Self(unsafe { x86::_mm512_movm_epi64(x86::_mm512_cmpgt_epi64_mask(self.0, other.0)) })
    }

    #[inline(always)]
    fn select(self, if_ones: Self, if_zero: Self) -> Self {
        // SAFETY: a vector exists only where the processor has its instructions.
        Self(unsafe { x86::_mm512_mask_blend_epi64(self.signs() as u8, if_zero.0, if_ones.0) })
    }

    #[inline(always)]
    fn signs(self) -> u64 {
        // SAFETY: a vector exists only where the processor has its instructions.
        unsafe { x86::_mm512_movepi64_mask(self.0) }.into()
    }

    #[inline(always)]
    fn load(self, memory: Bits<'_>) -> Self {
        // SAFETY: a vector exists only where the processor has its instructions.
        unsafe {
            let mut bytes = x86::_mm512_cvtepi64_epi32(self.0);
            let places = Places::new(&mut bytes, memory);
            let lane = |lane: usize| places.eight_bytes(lane);
            Self::new([
                lane(0),
                lane(1),
                lane(2),
                lane(3),
                lane(4),
                lane(5),
                lane(6),
                lane(7),
            ])
        }
    }

    #[inline(always)]
    fn load_two(self, memory: Bits<'_>) -> [Self; 2] {
        // SAFETY: a vector exists only where the processor has its instructions.
        unsafe {
            let mut bytes = x86::_mm512_cvtepi64_epi32(self.0);
            let places = Places::new(&mut bytes, memory);
            let even = Self::every_other(&places, 0).0;
            let odd = Self::every_other(&places, 1).0;
            [
                Self(x86::_mm512_unpacklo_epi64(even, odd)),
                Self(x86::_mm512_unpackhi_epi64(even, odd)),
            ]
        }
    }
}
