//! A single lookup. It reads the same words as the plain search, with as few branches as can be.

use std::hint::select_unpredictable;

use super::layout::{MAX_DEPTH, Node, ROOT_BITS};
use crate::route::{HopId, NO_ROUTE};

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

    #[inline(always)]
    pub fn node(self, address: usize) -> Node {
        Node(u64::from_le_bytes(self.nodes[address]))
    }

    /// The answer of a node that is not an inner one. Where it is a hop itself, `slot` is that hop.
    #[inline(always)]
    pub fn hop(self, node: Node, slot: usize) -> HopId {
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
pub(super) fn root(key: u128) -> usize {
    (key >> (128 - ROOT_BITS)) as usize
}
