//! Lookups for speed. They read the words that the plain search reads, but branch as little as they
//! can.

use std::hint::select_unpredictable;

use super::layout::{MAX_DEPTH, Node, ROOT_BITS};
use crate::route::{HopId, NO_ROUTE};
use crate::scheme::cpu::{prefetch, with_best_instructions};

/// Keys that go down the trie together, so that their reads overlap. One bit of a `u64` stands for
/// each.
pub(super) const BLOCK: usize = 64;
/// Nearly all of today's addresses pass no more nodes than this.
const USUAL_DEPTH: u32 = 3;

/// A table's memories, with their padding.
#[derive(Clone, Copy)]
pub(super) struct Words<'a> {
    pub nodes: &'a [[u8; 8]],
    pub leaves: &'a [u8],
    pub leaf_bits: usize,
}

impl Words<'_> {
    /// A key that arrives early reads its last node again, so that the next lookup need not wait on
    /// a branch.
    #[inline(always)]
    pub fn lookup(self, key: u128) -> HopId {
        let mut address = root(key);
        for _ in 1..USUAL_DEPTH {
            let node = self.node(address);
            address = select_unpredictable(node.is_inner(), node.slot(key), address);
        }
        for _ in USUAL_DEPTH - 1..=MAX_DEPTH {
            let node = self.node(address);
            address = node.slot(key);
            if !node.is_inner() {
                return self.hop(node, address);
            }
        }
        // Only a patch that made a cycle leads here.
        NO_ROUTE
    }

    pub fn lookup_batch(self, keys: &[u128], hops: &mut [HopId]) {
        with_best_instructions(
            #[inline(always)]
            move || {
                let ((blocks, rest), (hop_blocks, hop_rest)) =
                    (keys.as_chunks(), hops.as_chunks_mut());
                for (keys, hops) in blocks.iter().zip(hop_blocks) {
                    #[cfg(target_arch = "x86_64")]
                    if super::avx512::try_lookup(self, keys, hops) {
                        continue;
                    }
                    self.lookup_block(keys, hops);
                }
                rest.iter()
                    .zip(hop_rest)
                    .for_each(|(key, hop)| *hop = self.lookup(*key));
            },
        );
    }

    /// Takes all keys one level down before any goes further, and prefetches what each reads next.
    ///
    /// No branch depends on a single key, and no store's address on a read that may miss the cache.
    #[inline(always)]
    fn lookup_block(self, keys: &[u128; BLOCK], hops: &mut [HopId; BLOCK]) {
        let (mut reached, mut slots, mut descending) = ([Node(0); BLOCK], [0_u32; BLOCK], 0_u64);
        let in_nodes = |slot: usize| self.nodes.as_ptr().wrapping_add(slot).cast::<u8>();
        for (index, &key) in keys.iter().enumerate() {
            let node = self.node(root(key));
            (reached[index], slots[index]) = (node, node.slot(key) as u32);
            descending |= u64::from(node.is_inner()) << index;
            prefetch(in_nodes(node.slot(key)));
        }
        for _ in 0..MAX_DEPTH {
            let mut level = std::mem::take(&mut descending);
            while level != 0 {
                let index = level.trailing_zeros() as usize;
                level &= level - 1;
                let node = self.node(slots[index] as usize);
                let slot = node.slot(keys[index]);
                (reached[index], slots[index]) = (node, slot as u32);
                descending |= u64::from(node.is_inner()) << index;
                let in_leaves = self.leaves.as_ptr().wrapping_add(slot * self.leaf_bits / 8);
                prefetch(select_unpredictable(
                    node.is_inner(),
                    in_nodes(slot),
                    in_leaves,
                ));
            }
            if descending == 0 {
                for ((&node, &slot), hop) in reached.iter().zip(&slots).zip(hops) {
                    *hop = self.hop(node, slot as usize);
                }
                return;
            }
        }
        *hops = keys.map(|key| self.lookup(key));
    }

    #[inline(always)]
    fn node(self, address: usize) -> Node {
        Node(u64::from_le_bytes(self.nodes[address]))
    }

    /// The answer of a node that is not an inner one. Where it is a hop itself, `slot` is that hop.
    #[inline(always)]
    fn hop(self, node: Node, slot: usize) -> HopId {
        let is_hop = node.count() == 0;
        let bit = select_unpredictable(is_hop, 0, slot) * self.leaf_bits;
        let bytes = self.leaves[bit / 8..bit / 8 + 4]
            .try_into()
            .expect("the slice has four bytes");
        select_unpredictable(
            is_hop,
            slot as HopId,
            u32::from_le_bytes(bytes) >> (bit % 8) & ((1 << self.leaf_bits) - 1),
        )
    }
}

#[inline(always)]
fn root(key: u128) -> usize {
    (key >> (128 - ROOT_BITS)) as usize
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::super::layout::{COUNT, INNER, LOW, OFFSET, SHIFT};
    use super::*;

    /// The words are random, but in bounds, so they have every shift and, with enough inner nodes,
    /// cycles.
    #[test]
    fn vector_and_scalar_blocks_agree_with_single_lookups_on_any_words() {
        const DEPTH: u64 = 1 << ROOT_BITS;
        let random = &mut StdRng::seed_from_u64(1);
        for (leaf_bits, inner_share) in [(1, 0.0), (7, 0.5), (8, 0.9), (13, 0.98), (24, 0.8)] {
            let node = |_| {
                let is_inner = random.random_bool(inner_share);
                let count = random.random_range(1..1 << COUNT.width)
                    * u64::from(is_inner || random.random());
                let fields = [
                    (SHIFT, random.random_range(..128)),
                    (INNER, is_inner.into()),
                    (OFFSET, random.random_range(..DEPTH - count)),
                    (COUNT, count),
                    (LOW, random.random_range(..1 << LOW.width)),
                ];
                fields
                    .iter()
                    .fold(0, |word, (field, value)| word | value << field.offset)
                    .to_le_bytes()
            };
            let nodes: Vec<[u8; 8]> = (0..DEPTH).map(node).collect();
            let leaves: Vec<u8> = (0..DEPTH as usize * leaf_bits / 8 + 8)
                .map(|_| random.random())
                .collect();
            let words = Words {
                nodes: &nodes,
                leaves: &leaves,
                leaf_bits,
            };
            for _ in 0..200 {
                let keys: [u128; BLOCK] = std::array::from_fn(|_| random.random());
                let [mut best, mut scalar] = [[HopId::MAX; BLOCK]; 2];
                words.lookup_batch(&keys, &mut best);
                words.lookup_block(&keys, &mut scalar);
                assert_eq!([best, scalar], [keys.map(|key| words.lookup(key)); 2]);
            }
        }
    }
}
