//! A block of long keys goes down the trie level by level, eight to a gather. A key that has arrived is
//! masked out of later gathers. `Words::lookup` is the safe twin.

#![allow(unsafe_code)]

use std::arch::x86_64::{
    __m512i, _mm256_storeu_si256, _mm512_add_epi64, _mm512_and_si512, _mm512_cmpneq_epi64_mask,
    _mm512_cvtepi64_epi32, _mm512_mask_blend_epi64, _mm512_mask_i64gather_epi64, _mm512_min_epu64,
    _mm512_mul_epu32, _mm512_permutex2var_epi64, _mm512_set1_epi64, _mm512_setr_epi64,
    _mm512_srli_epi64, _mm512_srlv_epi64, _mm512_sub_epi64, _mm512_test_epi64_mask,
};

use super::layout::{COUNT, INNER, LOW, MAX_DEPTH, OFFSET, ROOT_BITS, SHIFT, VALUE_BITS};
use super::single::Words;
use crate::image::Field;
use crate::route::HopId;
use crate::scheme::batch::{BLOCK, Lanes};
use crate::scheme::cpu::{Instructions, every_lane, prefetch};

const LANES: usize = 8;
const GROUPS: usize = BLOCK / LANES;
/// No more keys than this are quicker one by one than by a further level of gathers.
const FEW_KEYS: u32 = 8;

/// Eight keys, cut in two.
#[derive(Clone, Copy)]
struct Halves {
    /// The last 64 bits of each.
    low: __m512i,
    /// The first 64 bits of each.
    high: __m512i,
}

/// Answers the block, but for the lanes that it returns. `None` if the processor lacks AVX-512.
#[inline]
pub(super) fn try_lookup(
    words: Words<'_>,
    keys: &[u128; BLOCK],
    hops: &mut [HopId; BLOCK],
) -> Option<Lanes> {
    // SAFETY: the processor has AVX-512F and popcount, which is all that `lookup` asks for.
    (Instructions::best() == Instructions::Avx512).then(|| unsafe { lookup(words, keys, hops) })
}

#[target_feature(enable = "avx512f,popcnt")]
fn lookup(words: Words<'_>, keys: &[u128; BLOCK], hops: &mut [HopId; BLOCK]) -> Lanes {
    let zero = splat(0);
    let all = every_lane() as u8;
    let inner = splat(1 << INNER.offset);
    let node_bytes = words.nodes.as_flattened();
    let (key_groups, _) = keys.as_chunks();
    let (hop_groups, _) = hops.as_chunks_mut();

    let mut halves = [Halves {
        low: zero,
        high: zero,
    }; GROUPS];
    let mut nodes = [zero; GROUPS];
    let mut slots = [zero; GROUPS];
    for (group, keys) in key_groups.iter().enumerate() {
        halves[group] = split(keys);
        let roots = _mm512_srli_epi64::<{ 64 - ROOT_BITS }>(halves[group].high);
        nodes[group] = gather::<8>(zero, all, node_bytes, roots);
    }
    let mut descending = Lanes::default();
    for depth in 1..=MAX_DEPTH as usize {
        descending = Lanes::default();
        for group in 0..GROUPS {
            slots[group] = slot(nodes[group], halves[group]);
            descending.0 |=
                u64::from(_mm512_test_epi64_mask(nodes[group], inner)) << (group * LANES);
        }
        if depth == MAX_DEPTH as usize || descending.count() <= FEW_KEYS {
            break;
        }
        for (node, &slot) in nodes.iter_mut().zip(&slots) {
            *node = gather::<8>(
                *node,
                _mm512_test_epi64_mask(*node, inner),
                node_bytes,
                slot,
            );
        }
    }
    // SAFETY: both types are 512 bytes of plain numbers, for which every bit pattern is valid.
    let next = unsafe { std::mem::transmute::<[__m512i; GROUPS], [u64; BLOCK]>(slots) };
    for lane in descending {
        prefetch(node_bytes.as_ptr().wrapping_add(8 * next[lane] as usize));
    }
    for (group, hops) in hop_groups.iter_mut().enumerate() {
        answer(words, nodes[group], slots[group], hops);
    }
    descending
}

/// Gathers the like halves of eight keys.
#[inline]
#[target_feature(enable = "avx512f")]
fn split(keys: &[u128; LANES]) -> Halves {
    // SAFETY: both types are 128 bytes of plain numbers, for which every bit pattern is valid.
    let [first, second] = unsafe { std::mem::transmute::<[u128; LANES], [__m512i; 2]>(*keys) };
    let even = _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14);
    let odd = _mm512_setr_epi64(1, 3, 5, 7, 9, 11, 13, 15);
    Halves {
        low: _mm512_permutex2var_epi64(first, even, second),
        high: _mm512_permutex2var_epi64(first, odd, second),
    }
}

/// `Node::slot`, for each lane.
#[inline]
#[target_feature(enable = "avx512f")]
fn slot(node: __m512i, key: Halves) -> __m512i {
    let shift = field(node, SHIFT);
    let takes_high = _mm512_test_epi64_mask(shift, splat(64));
    let half = _mm512_mask_blend_epi64(takes_high, key.low, key.high);
    let value = _mm512_srlv_epi64(half, low_bits(shift, 6));
    let index = low_bits(_mm512_sub_epi64(value, field(node, LOW)), VALUE_BITS);
    let clamped = _mm512_min_epu64(index, field(node, COUNT));
    _mm512_add_epi64(field(node, OFFSET), clamped)
}

/// Stores the answers, which for inner nodes mean nothing. Where a node is a hop itself, its slot is
/// that hop.
#[inline]
#[target_feature(enable = "avx512f")]
fn answer(words: Words<'_>, node: __m512i, slot: __m512i, hops: &mut [HopId; LANES]) {
    let has_leaves = _mm512_cmpneq_epi64_mask(field(node, COUNT), splat(0));
    let bit = _mm512_mul_epu32(slot, splat(words.leaf_bits as u64));
    let byte = _mm512_srli_epi64::<3>(bit);
    let bytes = gather::<1>(splat(0), has_leaves, words.leaves, byte);
    let shifted = _mm512_srlv_epi64(bytes, low_bits(bit, 3));
    let leaf = low_bits(shifted, words.leaf_bits as u32);
    let ids = _mm512_cvtepi64_epi32(_mm512_mask_blend_epi64(has_leaves, slot, leaf));
    // SAFETY: `hops` is eight 32-bit numbers, and this store needs no alignment.
    unsafe { _mm256_storeu_si256(hops.as_mut_ptr().cast(), ids) };
}

/// Reads eight bytes, from `index` times `SCALE` on, in each lane of `mask`. The other lanes are
/// `kept`.
#[inline]
#[target_feature(enable = "avx512f")]
fn gather<const SCALE: i32>(kept: __m512i, mask: u8, memory: &[u8], index: __m512i) -> __m512i {
    let last = memory.len().checked_sub(8).expect("a memory has padding") / SCALE as usize;
    let index = _mm512_min_epu64(index, splat(last as u64));
    // SAFETY: no index is past `last`, from where eight bytes still lie in `memory`.
    unsafe { _mm512_mask_i64gather_epi64::<SCALE>(kept, mask, index, memory.as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "avx512f")]
fn field(node: __m512i, field: Field) -> __m512i {
    let shifted = _mm512_srlv_epi64(node, splat(field.offset.into()));
    low_bits(shifted, field.width)
}

#[inline]
#[target_feature(enable = "avx512f")]
fn low_bits(lanes: __m512i, count: u32) -> __m512i {
    _mm512_and_si512(lanes, splat((1 << count) - 1))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn splat(value: u64) -> __m512i {
    _mm512_set1_epi64(value as i64)
}
