//! What [`super::avx2`] does, sixteen lookups at once. `Tuned::lookup_scalar` is the safe twin.

#![allow(unsafe_code)]

use std::arch::x86_64::{
    _mm512_add_epi32, _mm512_and_si512, _mm512_cmpeq_epi32_mask, _mm512_loadu_si512,
    _mm512_mask_i32gather_epi32, _mm512_mullo_epi32, _mm512_set1_epi32, _mm512_srli_epi32,
    _mm512_srlv_epi32, _mm512_storeu_si512,
};

use super::layout::{ARRAY_SPAN, OFFSET, SHIFT};
use super::lookup::Tuned;
use crate::route::HopId;
use crate::scheme::cpu::{Instructions, every_lane};

const LANES: usize = 16;
const BLOCK: usize = 4 * LANES;

/// Answers the whole blocks at the start of a batch, if the processor has AVX-512. Returns how many
/// addresses that was. Masked loads could take the rest too, but halve the rate on AMD's Zen 5.
pub(super) fn lookup_blocks(table: &Tuned, addresses: &[u32], hops: &mut [HopId]) -> usize {
    if Instructions::best() < Instructions::Avx512 {
        return 0;
    }
    let (address_blocks, _) = addresses.as_chunks();
    let (hop_blocks, _) = hops.as_chunks_mut();
    let mut answered = 0;
    for (addresses, hops) in address_blocks.iter().zip(hop_blocks) {
        // SAFETY: the processor has AVX-512F, which is all that `lookup` asks for.
        unsafe { lookup(table, addresses, hops) };
        answered += BLOCK;
    }
    answered
}

#[target_feature(enable = "avx512f")]
fn lookup(table: &Tuned, addresses: &[u32; BLOCK], hops: &mut [HopId; BLOCK]) {
    let arrays = table.arrays();
    let escape = table.escape();
    let segments = table.segments().padded_bytes().as_ptr().cast::<i32>();
    let words = arrays.padded_bytes().as_ptr().cast::<i32>();
    let splat = |value: u32| _mm512_set1_epi32(value as i32);
    let all = every_lane();
    let (address_groups, _) = addresses.as_chunks::<LANES>();
    let (hop_groups, _) = hops.as_chunks_mut::<LANES>();

    // The first pass finds the bit of `arrays` at which each address's id starts.
    let mut bits = [splat(0); BLOCK / LANES];
    for (group, bit) in address_groups.iter().zip(&mut bits) {
        // SAFETY: `group` is sixteen 32-bit numbers, and this load needs no alignment.
        let addresses = unsafe { _mm512_loadu_si512(group.as_ptr().cast()) };
        let segment = _mm512_srli_epi32::<ARRAY_SPAN>(addresses);
        // SAFETY: `segment` has 16 bits, and `open` checked that there are 65,536 words of 32 bits.
        let pointer = unsafe { _mm512_mask_i32gather_epi32::<4>(splat(0), all, segment, segments) };

        let shift = _mm512_and_si512(pointer, splat((1 << SHIFT.width) - 1));
        let below_segment = _mm512_and_si512(addresses, splat((1 << ARRAY_SPAN) - 1));
        let within = _mm512_srlv_epi32(below_segment, shift);
        let index = _mm512_add_epi32(_mm512_srli_epi32::<{ OFFSET.offset }>(pointer), within);
        *bit = _mm512_mullo_epi32(index, splat(arrays.width()));
    }

    // The second pass reads the ids.
    let mut escapes = 0_u64;
    for (group, (hops, bit)) in hop_groups.iter_mut().zip(bits).enumerate() {
        let byte = _mm512_srli_epi32::<3>(bit);
        // SAFETY: `open` checked that every segment's array lies in `arrays`, so the word's first
        // byte does, and the memory's padding covers the other three. An offset has 27 bits and a
        // word at most 24, so `bit` has not wrapped, and `byte` is a positive `i32`.
        let window = unsafe { _mm512_mask_i32gather_epi32::<1>(splat(0), all, byte, words) };

        // The escape is all ones, so it is the mask of a word too.
        let shifted = _mm512_srlv_epi32(window, _mm512_and_si512(bit, splat(7)));
        let ids = _mm512_and_si512(shifted, splat(escape));
        // SAFETY: `hops` is sixteen 32-bit numbers, and this store needs no alignment.
        unsafe { _mm512_storeu_si512(hops.as_mut_ptr().cast(), ids) };
        escapes |= u64::from(_mm512_cmpeq_epi32_mask(ids, splat(escape))) << (group * LANES);
    }
    table.follow_escapes(escapes, addresses, hops);
}
