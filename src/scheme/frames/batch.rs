//! A block of keys goes through the CAMs, and then from sub-trie to sub-trie together.

use super::layout::{HEADER, HEIGHT, Pointer, SKIP, SLOT_BITS, STRING};
use super::lookup::{Entrance, Frames};
use crate::route::{HopId, NO_ROUTE};
use crate::scheme::batch::{BLOCK, Bits, Lanes};
use crate::scheme::vector::{BlockSearch, Scalar, Vector};

/// With no more keys left than this, a step is quicker key by key than in vectors.
const FEW_KEYS: u32 = 12;

struct Walks<'a> {
    frames: Bits<'a>,
    pointer_bits: u32,
    pointers: [u64; BLOCK],
    /// The two halves of what no step has taken yet of each key, moved to the top.
    firsts: [u64; BLOCK],
    seconds: [u64; BLOCK],
}

impl Walks<'_> {
    /// Takes the keys from `lane` on through a sub-trie, but for those that have their hop. Returns
    /// a bit for each that goes further.
    #[inline(always)]
    fn step<V: Vector>(&mut self, lane: usize) -> u64 {
        let pointer = V::read(&self.pointers[lane..]);
        let has_hop = pointer.is_odd();
        // Those read the first sub-trie, which is in the cache.
        let slot = has_hop.select(V::of(0), pointer >> V::of(1));
        let byte = slot.times(V::of(SLOT_BITS / 8));
        let [head, more] = byte.load_two(self.frames);
        let height = head.part(HEIGHT);
        let stride = height + head.part(SKIP);

        let first = V::read(&self.firsts[lane..]);
        let second = V::read(&self.seconds[lane..]);
        let others = V::of(64) - stride;
        let taken = first >> others;
        ((first << stride) | (second >> others)).write(&mut self.firsts[lane..]);
        (second << stride).write(&mut self.seconds[lane..]);

        let string = taken >> height;
        let has_failed = string.is_above(head.part(STRING)) | head.part(STRING).is_above(string);
        let edges = V::of(1) << height;
        let counted = has_failed.select(edges, taken - (string << height) + V::of(1));
        let end = has_hop.select(V::of(0), counted + V::of(HEADER.width));
        let header_bits = V::of(HEADER.width);
        let mut ones = end.ones_among(&[head >> header_bits << header_bits, more]);
        let mut read = 128;
        while end.is_above(V::of(read)).signs() != 0 {
            let is_needed = end.is_above(V::of(read));
            let words = (byte + (is_needed & V::of(read / 8))).load_two(self.frames);
            ones = ones + end.saturating_sub(V::of(read)).ones_among(&words);
            read += 128;
        }

        // The failure pointer follows those of all the edges.
        let index = has_failed.select(ones, ones - V::of(1));
        let place = header_bits + edges + index.times(V::of(self.pointer_bits));
        let at = has_hop.select(V::of(0), (byte << V::of(3)) + place);
        let next = has_hop.select(pointer, at.field(self.frames, self.pointer_bits));
        next.write(&mut self.pointers[lane..]);
        (next + V::of(1)).is_odd().signs() << lane
    }
}

impl BlockSearch<u128> for Frames {
    #[inline(always)]
    fn answer<V: Vector>(&self, keys: &[u128], hops: &mut [HopId]) {
        let mut walks = Walks {
            frames: Bits::of(&self.frames),
            pointer_bits: self.layout.pointer_bits,
            pointers: [Pointer::Hop(NO_ROUTE).to_bits(); BLOCK],
            firsts: [0; BLOCK],
            seconds: [0; BLOCK],
        };
        self.entrance.search_block(keys, &mut walks.pointers);
        let mut descending = Lanes::default();
        for (lane, key) in keys.iter().enumerate() {
            let rest = key << self.layout.cam_bits;
            walks.firsts[lane] = (rest >> 64) as u64;
            walks.seconds[lane] = rest as u64;
            descending.add_if(lane, walks.pointers[lane] & 1 == 0);
        }
        while !descending.is_empty() {
            let lanes = std::mem::take(&mut descending);
            for lane in lanes {
                let start = (walks.pointers[lane] >> 1) as usize * SLOT_BITS as usize;
                walks.frames.prefetch(start);
                walks.frames.prefetch(start + 512);
            }
            if lanes.count() <= FEW_KEYS || V::LANES == 1 {
                for lane in lanes {
                    descending.0 |= walks.step::<Scalar>(lane);
                }
            } else {
                for lane in V::starts(BLOCK) {
                    descending.0 |= walks.step::<V>(lane);
                }
            }
        }
        for (hop, pointer) in hops.iter_mut().zip(walks.pointers) {
            *hop = (pointer >> 1) as HopId;
        }
    }
}

impl Entrance {
    /// Writes the first pointer of each key that has one.
    #[inline(always)]
    fn search_block(&self, keys: &[u128], pointers: &mut [u64; BLOCK]) {
        match self {
            Self::Root(root) => pointers[..keys.len()].fill(root.word(0)),
            Self::Cam {
                hosts,
                nodes,
                prefixes,
            } => {
                let missed = hosts.search_block(keys, Lanes::first(keys.len()), pointers);
                let missed = nodes.search_block(keys, missed, pointers);
                prefixes.search_block(keys, missed, pointers);
            }
        }
    }
}
