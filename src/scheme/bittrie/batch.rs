//! A block of keys goes down the trie level by level, and then reads DRAM together.

use super::layout::{FIRST_ROW, ONES_BEFORE, Row};
use super::lookup::BitTrie;
use crate::route::HopId;
use crate::scheme::batch::{BLOCK, Bits, Lanes};
use crate::scheme::vector::{BlockSearch, Scalar, Vector, in_blocks};

/// With no more keys left than this, a level is quicker key by key than in vectors.
const FEW_KEYS: u32 = 8;

pub(super) fn lookup(trie: &BitTrie, keys: &[u128], hops: &mut [HopId]) {
    // A row may start in the last bit of a byte.
    match (7 + trie.row.bits.end()).div_ceil(64) {
        ..=2 => in_blocks(&Search::<2>(trie), keys, hops),
        3 => in_blocks(&Search::<3>(trie), keys, hops),
        4..=5 => in_blocks(&Search::<5>(trie), keys, hops),
        _ => in_blocks(&Search::<17>(trie), keys, hops),
    }
}

/// For a trie whose rows each lie in `WORDS` times eight bytes.
struct Search<'a, const WORDS: usize>(&'a BitTrie);

/// All that is the same for each key at one level.
struct Level<'a> {
    sram: Bits<'a>,
    row: Row,
    stride: u32,
    /// How many bits of a key's window follow those that it takes.
    below: u32,
    first_bit: u64,
    /// The address of its first node's first hop in DRAM.
    first_answer: u64,
}

struct Walks {
    /// The next bits of each key.
    windows: [u64; BLOCK],
    /// Each key's node, counted from its level's first.
    ranks: [u64; BLOCK],
    /// The word of DRAM that answers, if the key ends where it is.
    answers: [u64; BLOCK],
    /// All ones for a key that goes on.
    descending: [u64; BLOCK],
}

impl Walks {
    /// Takes the keys from `lane` on one level down. Returns a bit for each that goes further.
    #[inline(always)]
    fn step<V: Vector, const WORDS: usize>(&mut self, lane: usize, level: &Level<'_>) -> u64 {
        let Row { sum, bits } = level.row;
        let offset = (V::read(&self.windows[lane..]) >> V::of(level.below)).low_bits(level.stride);
        let position = (V::read(&self.ranks[lane..]) << V::of(level.stride)) + offset;
        let row = position >> V::of(bits.width.ilog2());
        let start = V::splat(level.first_bit) + row.times(V::of(bits.end()));

        let mut words: [V; WORDS] = (start >> V::of(3)).load_many(level.sram);
        let skew = start.low_bits(3);
        let ones_before_row = (words[0] >> skew).low_bits(sum.width);
        let first_bit = skew + V::of(bits.offset);
        words[0] = words[0] >> first_bit << first_bit;
        let place = first_bit + position.low_bits(bits.width.ilog2());
        let mut from_place = V::of(0);
        for (index, word) in (0..).zip(words) {
            from_place = from_place | (word >> (place - V::of(64 * index)));
        }

        let was_descending = V::read(&self.descending[lane..]);
        let answer = V::splat(level.first_answer) + position;
        let answer = was_descending.select(answer, V::read(&self.answers[lane..]));
        answer.write(&mut self.answers[lane..]);
        let is_descending = was_descending & from_place.is_odd();
        is_descending.write(&mut self.descending[lane..]);
        // A key that has arrived reads the first row of each level, which is in the cache.
        let rank = is_descending & (ones_before_row + place.ones_among(&words));
        rank.write(&mut self.ranks[lane..]);
        is_descending.signs() << lane
    }
}

impl<const WORDS: usize> BlockSearch<u128> for Search<'_, WORDS> {
    #[inline(always)]
    fn answer<V: Vector>(&self, keys: &[u128], hops: &mut [HopId]) {
        let trie = self.0;
        let mut walks = Walks {
            windows: [0; BLOCK],
            ranks: [0; BLOCK],
            answers: [0; BLOCK],
            descending: [0; BLOCK],
        };
        walks.descending[..keys.len()].fill(u64::MAX);
        let mut descending = Lanes::first(keys.len());
        let mut window_end = 0;
        let mut first_node = 0;
        let mut number = 0;
        while !descending.is_empty() {
            let stride = trie.strides.at(number);
            let depth = trie.strides.depth(number);
            if depth + stride > window_end {
                window_end = depth + 64;
                for lane in descending {
                    walks.windows[lane] = ((keys[lane] << depth) >> 64) as u64;
                }
            }
            let level = Level {
                sram: Bits::of(&trie.sram),
                row: trie.row,
                stride,
                below: window_end - depth - stride,
                first_bit: trie.levels.get(number, FIRST_ROW) * u64::from(trie.row.bits.end()),
                first_answer: trie.strides.dram_row(first_node) as u64,
            };
            let lanes = std::mem::take(&mut descending);
            if lanes.count() <= FEW_KEYS || V::LANES == 1 {
                for lane in lanes {
                    descending.0 |= walks.step::<Scalar, WORDS>(lane, &level);
                }
            } else {
                for lane in V::starts(BLOCK) {
                    descending.0 |= walks.step::<V, WORDS>(lane, &level);
                }
            }
            first_node = trie.levels.get(number, ONES_BEFORE) as usize + 1;
            number += 1;
        }

        let dram = Bits::of(&trie.dram);
        let width = trie.dram.width();
        for (hop, address) in hops.iter_mut().zip(walks.answers) {
            *hop = dram.get(address as usize * width as usize, width) as HopId;
        }
    }
}
