//! The fast lookups. They read the same words as the plain search, with as few branches as can be.

use std::hint::select_unpredictable;

use super::layout::{MAX_DEPTH, Node, ROOT_BITS};
use crate::route::{HopId, NO_ROUTE};
use crate::scheme::cpu::{prefetch, with_best_instructions};

/// How many keys go down the trie together, so that their reads overlap. Each has a bit of a `u64`.
pub(super) const BLOCK: usize = 64;
/// In a real routing table, nearly every lookup passes no more nodes than this.
const USUAL_DEPTH: u32 = 3;

/// A table's memories, with their padding.
#[derive(Clone, Copy)]
pub(super) struct Words<'a> {
    pub nodes: &'a [[u8; 8]],
    pub leaves: &'a [u8],
    pub leaf_bits: usize,
}

impl Words<'_> {
    /// Looks up one key. The first steps have no branch: a key that reaches its last node early
    /// reads that node again, so that the next lookup need not wait for a misprediction.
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
                let (blocks, rest) = keys.as_chunks();
                let (hop_blocks, hop_rest) = hops.as_chunks_mut();
                for (keys, hops) in blocks.iter().zip(hop_blocks) {
                    #[cfg(target_arch = "x86_64")]
                    if super::avx512::try_lookup(self, keys, hops) {
                        continue;
                    }
                    self.lookup_block(keys, hops);
                }
                for (key, hop) in rest.iter().zip(hop_rest) {
                    *hop = self.lookup(*key);
                }
            },
        );
    }

    /// Takes all keys one level down before any goes further, and prefetches what each reads next.
    ///
    /// No branch depends on a single key, and no store's address on a read that may miss the cache.
    #[inline(always)]
    fn lookup_block(self, keys: &[u128; BLOCK], hops: &mut [HopId; BLOCK]) {
        let mut reached = [Node(0); BLOCK];
        let mut slots = [0_u32; BLOCK];
        // A one for each key whose node is an inner one.
        let mut descending = 0_u64;
        let in_nodes = |slot: usize| self.nodes.as_ptr().wrapping_add(slot).cast::<u8>();
        for (index, &key) in keys.iter().enumerate() {
            let node = self.node(root(key));
            reached[index] = node;
            slots[index] = node.slot(key) as u32;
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
                reached[index] = node;
                slots[index] = slot as u32;
                descending |= u64::from(node.is_inner()) << index;
                let in_leaves = self.leaves.as_ptr().wrapping_add(slot * self.leaf_bits / 8);
                let next = select_unpredictable(node.is_inner(), in_nodes(slot), in_leaves);
                prefetch(next);
            }
            if descending == 0 {
                for ((&node, &slot), hop) in reached.iter().zip(&slots).zip(hops) {
                    *hop = self.hop(node, slot as usize);
                }
                return;
            }
        }
        // Only a patch that made a cycle leads here.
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
        let leaf = (u32::from_le_bytes(bytes) >> (bit % 8)) & ((1 << self.leaf_bits) - 1);
        select_unpredictable(is_hop, slot as HopId, leaf)
    }
}

#[inline(always)]
fn root(key: u128) -> usize {
    (key >> (128 - ROOT_BITS)) as usize
}

#[cfg(test)]
mod tests {
    use std::array;

    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::scheme::window::layout::{COUNT, INNER, LOW, OFFSET, SHIFT};

    /// The words in each memory.
    const DEPTH: u64 = 1 << ROOT_BITS;

    /// A node whose slots are in bounds, and which is otherwise random.
    fn random_node(random: &mut StdRng, inner_share: f64) -> [u8; 8] {
        let is_inner = random.random_bool(inner_share);
        let slots = random.random_range(1..1 << COUNT.width);
        let has_slots = is_inner || random.random();
        let count: u64 = if has_slots { slots } else { 0 };
        let fields = [
            (SHIFT, random.random_range(..128)),
            (INNER, is_inner.into()),
            (OFFSET, random.random_range(..DEPTH - count)),
            (COUNT, count),
            (LOW, random.random_range(..1 << LOW.width)),
        ];
        let mut word = 0_u64;
        for (field, value) in fields {
            word |= value << field.offset;
        }
        word.to_le_bytes()
    }

    /// Random nodes have every shift and, when enough of them are inner ones, cycles.
    #[test]
    fn vector_and_scalar_blocks_agree_with_single_lookups_on_any_words() {
        let random = &mut StdRng::seed_from_u64(1);
        for (leaf_bits, inner_share) in [(1, 0.0), (7, 0.5), (8, 0.9), (13, 0.98), (24, 0.8)] {
            let nodes: Vec<[u8; 8]> = (0..DEPTH)
                .map(|_| random_node(random, inner_share))
                .collect();
            let leaf_bytes = DEPTH as usize * leaf_bits / 8 + 8;
            let leaves: Vec<u8> = (0..leaf_bytes).map(|_| random.random()).collect();
            let words = Words {
                nodes: &nodes,
                leaves: &leaves,
                leaf_bits,
            };
            for _ in 0..200 {
                let keys: [u128; BLOCK] = array::from_fn(|_| random.random());
                let expected = keys.map(|key| words.lookup(key));

                let mut best = [HopId::MAX; BLOCK];
                words.lookup_batch(&keys, &mut best);
                assert_eq!(best, expected);

                let mut scalar = [HopId::MAX; BLOCK];
                words.lookup_block(&keys, &mut scalar);
                assert_eq!(scalar, expected);
            }
        }
    }
}
