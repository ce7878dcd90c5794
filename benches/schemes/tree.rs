//! A linearised B+ tree for IPv6, after the idea of PlanB (Zhang and others, NSDI 2026).
//!
//! The starts of the intervals, by their first 64 bits, are the leaves of a nine-way tree without
//! pointers. A node is eight keys in a cache line, and one vector comparison chooses its child. A /64
//! with several hops sends its addresses on to a plain search.

#![expect(unsafe_code, reason = "it compares in vectors")]

use fibforge::HopId;

use crate::intervals::{Interval, index_of};
use crate::support::race::BATCH;

const KEYS: usize = 8;
const WAYS: usize = KEYS + 1;
/// Stands for the hop of a /64 that has several.
const SUBDIVIDED: u16 = u16::MAX;

/// Keys have their first bit flipped, since vectors compare signed numbers.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Node([i64; KEYS]);

fn key(address: u128) -> i64 {
    ((address >> 64) as i64) ^ i64::MIN
}

pub struct Tree {
    /// The root first. A key is the last that goes to its child, or its leaf's hop.
    levels: Vec<Vec<Node>>,
    hops: Vec<u16>,
    intervals: Vec<Interval>,
}

impl Tree {
    /// There are fewer than 65,535 hops.
    pub fn new(intervals: Vec<Interval>) -> Self {
        let mut starts: Vec<(i64, u16)> = Vec::new();
        for alike in intervals.chunk_by(|one, next| key(one.first) == key(next.first)) {
            let first = key(alike[0].first);
            let hop = alike[alike.len() - 1].hop as u16;
            starts.pop_if(|(start, _)| *start == first);
            if alike.len() == 1 && alike[0].first as u64 == 0 {
                starts.push((first, hop));
            } else {
                starts.push((first, SUBDIVIDED));
                starts.extend(first.checked_add(1).map(|next| (next, hop)));
            }
        }
        let mut lasts: Vec<i64> = starts[1..].iter().map(|(start, _)| start - 1).collect();
        lasts.push(i64::MAX);
        let mut levels = Vec::new();
        let mut ways = KEYS;
        while levels.is_empty() || lasts.len() > 1 {
            let node = |lasts: &[i64]| {
                Node(std::array::from_fn(|index| {
                    *lasts.get(index).unwrap_or(&i64::MAX)
                }))
            };
            levels.insert(0, lasts.chunks(ways).map(node).collect());
            lasts = lasts
                .chunks(ways)
                .map(|lasts| lasts[lasts.len() - 1])
                .collect();
            ways = WAYS;
        }
        Self {
            levels,
            hops: starts.into_iter().map(|(_, hop)| hop).collect(),
            intervals,
        }
    }

    /// Without what the subdivided /64s need.
    pub fn bytes(&self) -> usize {
        let nodes: usize = self.levels.iter().map(Vec::len).sum();
        nodes * size_of::<Node>() + size_of_val(&self.hops[..])
    }

    /// `instructions` is the most that it may use.
    pub fn lookup(&self, instructions: &str, addresses: &[u128], hops: &mut [HopId]) {
        match instructions {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: the processor has what the function asks for.
            "avx512" if is_x86_feature_detected!("avx512f") => unsafe {
                self.with_avx512(addresses, hops);
            },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: likewise. Every processor with AVX2 has popcount.
            "avx512" | "avx2" if is_x86_feature_detected!("avx2") => unsafe {
                self.with_avx2(addresses, hops);
            },
            _ => self.descend(addresses, hops, |node, key| {
                node.0.iter().filter(|last| **last < key).count()
            }),
        }
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f,popcnt")]
    fn with_avx512(&self, addresses: &[u128], hops: &mut [HopId]) {
        use std::arch::x86_64 as x86;

        self.descend(addresses, hops, |node, key| {
            // SAFETY: a node is 64 aligned bytes.
            let lasts = unsafe { x86::_mm512_load_si512(node.0.as_ptr().cast()) };
            x86::_mm512_cmpgt_epi64_mask(x86::_mm512_set1_epi64(key), lasts).count_ones() as usize
        });
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2,popcnt")]
    fn with_avx2(&self, addresses: &[u128], hops: &mut [HopId]) {
        use std::arch::x86_64 as x86;

        self.descend(addresses, hops, |node, key| {
            let passed = |half: usize| {
                // SAFETY: each half of a node is 32 aligned bytes.
                let lasts = unsafe { x86::_mm256_load_si256(node.0[4 * half..].as_ptr().cast()) };
                x86::_mm256_cmpgt_epi64(x86::_mm256_set1_epi64x(key), lasts)
            };
            let both = x86::_mm256_blend_epi32::<0b1010_1010>(passed(0), passed(1));
            x86::_mm256_movemask_ps(x86::_mm256_castsi256_ps(both)).count_ones() as usize
        });
    }

    /// Takes a batch down level by level. `passed` counts a node's keys that are below a key.
    #[inline(always)]
    fn descend(
        &self,
        addresses: &[u128],
        hops: &mut [HopId],
        passed: impl Fn(&Node, i64) -> usize,
    ) {
        let mut keys = [0; BATCH];
        for (number, address) in keys.iter_mut().zip(addresses) {
            *number = key(*address);
        }
        let mut places = [0; BATCH];
        for (number, level) in (1..).zip(&self.levels) {
            let ways = if number == self.levels.len() {
                KEYS
            } else {
                WAYS
            };
            for (place, key) in places.iter_mut().zip(&keys) {
                *place = *place * ways + passed(&level[*place], *key);
            }
        }
        for ((hop, place), address) in hops.iter_mut().zip(places).zip(addresses) {
            *hop = match self.hops[place] {
                SUBDIVIDED => self.intervals[index_of(&self.intervals, *address)].hop,
                hop => hop.into(),
            };
        }
    }
}
