//! Eight lookups at once, with two gathers. A block of addresses makes all its first gathers before
//! any second one, so that many more reads are in flight. `Tuned::lookup_scalar` is the safe twin.

#![allow(unsafe_code)]

use std::arch::x86_64::{
    _mm256_add_epi32, _mm256_and_si256, _mm256_castsi256_ps, _mm256_cmpeq_epi32,
    _mm256_i32gather_epi32, _mm256_loadu_si256, _mm256_movemask_ps, _mm256_mullo_epi32,
    _mm256_set1_epi32, _mm256_srli_epi32, _mm256_srlv_epi32, _mm256_storeu_si256,
};

use super::layout::{ARRAY_SPAN, OFFSET, SHIFT};
use super::lookup::Tuned;
use crate::route::HopId;
use crate::scheme::Instructions;

const LANES: usize = 8;
const BLOCK: usize = 8 * LANES;

/// Answers the batch, unless the processor lacks AVX2.
pub(super) fn try_lookup(table: &Tuned, addresses: &[u32], hops: &mut [HopId]) -> bool {
    if Instructions::best() < Instructions::Avx2 {
        return false;
    }
    let count = addresses.len().min(hops.len());
    let address_blocks = addresses[..count].chunks(BLOCK);
    let hop_blocks = hops[..count].chunks_mut(BLOCK);
    for (addresses, hops) in address_blocks.zip(hop_blocks) {
        // SAFETY: the processor has AVX2, which is all that `lookup` asks for.
        unsafe { lookup(table, addresses, hops) };
    }
    true
}

#[target_feature(enable = "avx2")]
fn lookup(table: &Tuned, addresses: &[u32], hops: &mut [HopId]) {
    let arrays = table.arrays();
    let escape = table.escape();
    let segments = table.segments().padded_bytes().as_ptr().cast::<i32>();
    let words = arrays.padded_bytes().as_ptr().cast::<i32>();
    let splat = |value: u32| _mm256_set1_epi32(value as i32);
    let (address_groups, address_rest) = addresses.as_chunks::<LANES>();
    let (hop_groups, hop_rest) = hops.as_chunks_mut::<LANES>();

    // The first pass finds the bit of `arrays` at which each address's id starts.
    let mut bits = [splat(0); BLOCK / LANES];
    for (group, bit) in address_groups.iter().zip(&mut bits) {
        // SAFETY: `group` is eight 32-bit numbers, and this load needs no alignment.
        let addresses = unsafe { _mm256_loadu_si256(group.as_ptr().cast()) };
        let segment = _mm256_srli_epi32::<{ ARRAY_SPAN as i32 }>(addresses);
        // SAFETY: `segment` has 16 bits, and `open` checked that there are 65,536 words of 32 bits.
        let pointer = unsafe { _mm256_i32gather_epi32::<4>(segments, segment) };

        let shift = _mm256_and_si256(pointer, splat((1 << SHIFT.width) - 1));
        let below_segment = _mm256_and_si256(addresses, splat((1 << ARRAY_SPAN) - 1));
        let within = _mm256_srlv_epi32(below_segment, shift);
        let offset = _mm256_srli_epi32::<{ OFFSET.offset as i32 }>(pointer);
        let index = _mm256_add_epi32(offset, within);
        *bit = _mm256_mullo_epi32(index, splat(arrays.width()));
    }

    // The second pass reads the ids.
    let mut escapes = 0_u64;
    for (group, (hops, &bit)) in hop_groups
        .iter_mut()
        .zip(&bits[..address_groups.len()])
        .enumerate()
    {
        // SAFETY: `open` checked that every segment's array lies in `arrays`, so the word's first
        // byte does, and the memory's padding covers the other three. An offset has 27 bits and a
        // word at most 24, so `bit` has not wrapped, and the byte offset is a positive `i32`.
        let window = unsafe { _mm256_i32gather_epi32::<1>(words, _mm256_srli_epi32::<3>(bit)) };

        // The escape is all ones, so it is the mask of a word too.
        let shifted = _mm256_srlv_epi32(window, _mm256_and_si256(bit, splat(7)));
        let ids = _mm256_and_si256(shifted, splat(escape));
        // SAFETY: `hops` is eight 32-bit numbers, and this store needs no alignment.
        unsafe { _mm256_storeu_si256(hops.as_mut_ptr().cast(), ids) };
        let is_escape = _mm256_castsi256_ps(_mm256_cmpeq_epi32(ids, splat(escape)));
        escapes |= (_mm256_movemask_ps(is_escape) as u64) << (group * LANES);
    }
    table.lookup_scalar(address_rest, hop_rest);
    table.follow_escapes(escapes, addresses, hops);
}
