//! Finds the unit that two lists share by marking the hashes of one, and looking for those of the
//! other. Unlike a merge, no step waits for the one before. `compare::common_unit` is the safe twin.

#![allow(unsafe_code)]

use std::arch::x86_64 as x86;
use std::mem::transmute;

use super::compare::List;
use super::layout::{Layout, UNITS_PER_WORD};
use crate::scheme::Instructions;
use crate::scheme::batch::Bits;

const LANES: usize = 8;
/// Eight units, and the bits before the first in its byte, must fit one load.
const MAX_UNIT_BITS: u32 = 31;
/// The marks take half of a small first-level cache.
const HASH_BITS: u32 = 14;
/// 2^32 divided by the golden ratio.
const MULTIPLIER: u32 = 0x9e37_79b9;
/// With more words marked than this, too many hashes meet by chance.
const MAX_MARKED_WORDS: usize = 400;
/// A list that is this many times as long as the other is quicker to skip through.
const MAX_RATIO: usize = 24;
/// How many units are hashed before any of them is marked or looked for.
const RUN: usize = 8 * LANES;

/// It exists only where the processor has AVX2, and a table's units are narrow enough.
pub(super) struct Marks {
    unit_bits: u32,
    /// The hashes of the present list have its stamp, so the others need no clearing.
    stamps: [u8; 1 << HASH_BITS],
    stamp: u8,
}

impl Marks {
    pub fn new(layout: &Layout) -> Option<Self> {
        let unit_bits = layout.unit(0).width;
        let is_usable = Instructions::best() >= Instructions::Avx2 && unit_bits <= MAX_UNIT_BITS;
        is_usable.then_some(Self {
            unit_bits,
            stamps: [0; 1 << HASH_BITS],
            stamp: 0,
        })
    }

    /// Whether it is the quicker way for two lists, the shorter first.
    #[inline(always)]
    pub fn suits(shorter: &List<'_>, longer: &List<'_>) -> bool {
        let words = shorter.words.len();
        words <= MAX_MARKED_WORDS && longer.words.len() < MAX_RATIO * words
    }

    /// The unit that stands in both lists, if there is one.
    #[inline(always)]
    pub fn common_unit(&mut self, shorter: &List<'_>, longer: &List<'_>) -> Option<u64> {
        // SAFETY: `new` has found AVX2, with BMI2, which is all that `search` asks for.
        unsafe { self.search(shorter, longer) }
    }

    #[target_feature(enable = "avx2,bmi1,bmi2")]
    fn search(&mut self, shorter: &List<'_>, longer: &List<'_>) -> Option<u64> {
        if self.stamp == u8::MAX {
            self.stamps.fill(0);
            self.stamp = 0;
        }
        self.stamp += 1;
        let stamp = self.stamp;
        let shorter = Units::new(shorter, self.unit_bits);
        let longer = Units::new(longer, self.unit_bits);
        let mut hashes = [[0; LANES]; RUN / LANES];
        // Hashes from past a list's end do no harm: they only send for a closer look in vain.
        for first in (0..shorter.count).step_by(RUN) {
            for eight in shorter.hash(first, &mut hashes) {
                for hash in eight {
                    // SAFETY: a hash has `HASH_BITS`.
                    *unsafe { self.stamps.get_unchecked_mut(*hash as usize) } = stamp;
                }
            }
        }
        for first in (0..longer.count).step_by(RUN) {
            for (group, eight) in longer.hash(first, &mut hashes).iter().enumerate() {
                for (lane, hash) in eight.iter().enumerate() {
                    // SAFETY: a hash has `HASH_BITS`.
                    if *unsafe { self.stamps.get_unchecked(*hash as usize) } == stamp
                        && let Some(unit) = shorter.find(&longer, first + group * LANES + lane)
                    {
                        return Some(unit);
                    }
                }
            }
        }
        None
    }
}

/// A list that is not empty. Eight units are whole bytes, so each eight are unpacked alike.
struct Units<'a> {
    bits: Bits<'a>,
    start: usize,
    count: usize,
    width: u32,
    /// For each of eight units, the 32-bit number that it starts in, and its first bit there.
    numbers: x86::__m256i,
    shifts: x86::__m256i,
}

impl<'a> Units<'a> {
    #[inline]
    #[target_feature(enable = "avx2")]
    fn new(list: &List<'a>, width: u32) -> Self {
        let start = list.words.start * UNITS_PER_WORD * width as usize;
        let lanes = x86::_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
        let distances = x86::_mm256_mullo_epi32(lanes, splat(width));
        let starts = x86::_mm256_add_epi32(distances, splat(start as u32 % 8));
        Self {
            bits: Bits::of(list.units),
            start,
            count: list.words.len() * UNITS_PER_WORD,
            width,
            numbers: x86::_mm256_srli_epi32::<5>(starts),
            shifts: x86::_mm256_and_si256(starts, splat(31)),
        }
    }

    /// Hashes the units from `first`, a multiple of eight, as far as they or `hashes` go.
    #[inline]
    #[target_feature(enable = "avx2")]
    fn hash<'h>(&self, first: usize, hashes: &'h mut [[u32; LANES]]) -> &'h [[u32; LANES]] {
        let groups = (self.count - first).div_ceil(LANES).min(hashes.len());
        let next_numbers = x86::_mm256_add_epi32(self.numbers, splat(1));
        let rest_shifts = x86::_mm256_sub_epi32(splat(32), self.shifts);
        let mask = splat((1 << self.width) - 1);
        for (group, hashes) in hashes[..groups].iter_mut().enumerate() {
            let bytes = self.bits.bytes(self.position(first + group * LANES));
            // SAFETY: both types are 32 bytes of plain numbers, for which every bit pattern is valid.
            let packed = unsafe { transmute::<[u8; 32], x86::__m256i>(*bytes) };
            let low = x86::_mm256_permutevar8x32_epi32(packed, self.numbers);
            let high = x86::_mm256_permutevar8x32_epi32(packed, next_numbers);
            let low = x86::_mm256_srlv_epi32(low, self.shifts);
            let units = x86::_mm256_or_si256(low, x86::_mm256_sllv_epi32(high, rest_shifts));
            let mixed =
                x86::_mm256_mullo_epi32(x86::_mm256_and_si256(units, mask), splat(MULTIPLIER));
            let hashed = x86::_mm256_srli_epi32::<{ 32 - HASH_BITS as i32 }>(mixed);
            // SAFETY: as above.
            *hashes = unsafe { transmute::<x86::__m256i, [u32; LANES]>(hashed) };
        }
        &hashes[..groups]
    }

    #[inline(always)]
    fn position(&self, index: usize) -> usize {
        self.start + index * self.width as usize
    }

    #[inline(always)]
    fn get(&self, index: usize) -> u64 {
        self.bits.get(self.position(index), self.width)
    }

    /// The unit at `index` of another list, if that has one, and it is in this list too.
    #[inline(never)]
    #[target_feature(enable = "bmi1,bmi2")]
    fn find(&self, other: &Self, index: usize) -> Option<u64> {
        let unit = (index < other.count).then(|| other.get(index))?;
        let mut lowest = 0;
        let mut candidates = self.count;
        while candidates > 1 {
            let middle = lowest + candidates / 2;
            lowest = std::hint::select_unpredictable(self.get(middle) <= unit, middle, lowest);
            candidates -= candidates / 2;
        }
        (self.get(lowest) == unit).then_some(unit)
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn splat(value: u32) -> x86::__m256i {
    x86::_mm256_set1_epi32(value as i32)
}
