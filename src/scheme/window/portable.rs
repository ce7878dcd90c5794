//! A block of keys goes down the trie with prefetches, for a processor without vectors.

use std::hint::select_unpredictable;

use super::layout::{MAX_DEPTH, Node};
use super::single::{Words, root};
use crate::route::HopId;
use crate::scheme::batch::{BLOCK, Lanes};
use crate::scheme::cpu::prefetch;

impl Words<'_> {
    /// Takes all keys one level down before any goes further, and prefetches what each reads next.
    /// Returns the lanes that it has not answered, to which only a cycle leads.
    pub fn lookup_block(self, keys: &[u128; BLOCK], hops: &mut [HopId; BLOCK]) -> Lanes {
        let mut reached = [Node(0); BLOCK];
        let mut slots = [0_u32; BLOCK];
        let mut descending = Lanes::default();
        let in_nodes = |slot: usize| self.nodes.as_ptr().wrapping_add(slot).cast::<u8>();
        for (lane, &key) in keys.iter().enumerate() {
            let node = self.node(root(key));
            reached[lane] = node;
            slots[lane] = node.slot(key) as u32;
            descending.add_if(lane, node.is_inner());
            prefetch(in_nodes(node.slot(key)));
        }
        for _ in 0..MAX_DEPTH {
            for lane in std::mem::take(&mut descending) {
                let node = self.node(slots[lane] as usize);
                let slot = node.slot(keys[lane]);
                reached[lane] = node;
                slots[lane] = slot as u32;
                descending.add_if(lane, node.is_inner());
                let in_leaves = self.leaves.as_ptr().wrapping_add(slot * self.leaf_bits / 8);
                prefetch(select_unpredictable(
                    node.is_inner(),
                    in_nodes(slot),
                    in_leaves,
                ));
            }
            if descending.is_empty() {
                for ((&node, &slot), hop) in reached.iter().zip(&slots).zip(hops) {
                    *hop = self.hop(node, slot as usize);
                }
                return descending;
            }
        }
        Lanes::first(BLOCK)
    }
}
