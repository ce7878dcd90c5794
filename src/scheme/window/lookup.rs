//! Checks and searches windows.

use std::sync::Arc;

use super::fast::Words;
use super::layout::*;
use super::walk::{Survey, survey};
use crate::fib::RangeList;
use crate::image::Memory;
use crate::route::{HopId, NO_ROUTE};
use crate::scheme::claims::check_bounds;
use crate::scheme::engine::bad_word;
use crate::scheme::{Engine, Figures, Opened, Probe, Statistic, Stored};

struct Windows {
    nodes: Arc<Memory>,
    leaves: Arc<Memory>,
}

/// Every word is checked by itself, whether reachable or not, so that a patch need check only its
/// own.
pub(super) fn open(stored: &Stored<'_>) -> Opened {
    let (nodes, leaves) = (
        stored.ram(NODES, NODE_BITS)?,
        stored.ram(LEAVES, stored.id_width())?,
    );
    if nodes.depth() < 1 << ROOT_BITS {
        return Err(format!("memory {} is too small for the root", nodes.name()));
    }
    for address in stored.unchecked(NODES)? {
        let node = Node::read(&nodes, address);
        let target = if node.is_inner() { &nodes } else { &leaves };
        if node.count() == 0 && node.is_inner() {
            return Err(bad_word(
                &nodes,
                address,
                "it is an inner node without slots",
            ));
        } else if node.count() == 0 {
            stored.check_id(&nodes, address, node.offset() as u64)?;
        } else if node.shift() < u128::BITS - stored.kind().bits() {
            return Err(bad_word(
                &nodes,
                address,
                "it reaches past the end of the key",
            ));
        } else {
            check_bounds(&nodes, address, &node.slots(), target)?;
        }
    }
    stored
        .unchecked(LEAVES)?
        .try_for_each(|address| stored.check_id(&leaves, address, leaves.word(address)))?;
    if stored.is_new() {
        survey(&nodes, &leaves)?;
    }
    Ok(Box::new(Windows { nodes, leaves }))
}

impl Windows {
    fn survey(&self) -> Survey {
        survey(&self.nodes, &self.leaves)
            .expect("only whole images are decoded, and those were surveyed when opened")
    }

    fn words(&self) -> Words<'_> {
        Words {
            nodes: self.nodes.padded_bytes().as_chunks().0,
            leaves: self.leaves.padded_bytes(),
            leaf_bits: self.leaves.width() as usize,
        }
    }
}

impl Engine for Windows {
    #[inline(always)]
    fn search(&self, key: u128, probe: &mut Probe<'_>) -> HopId {
        let mut address = (key >> (128 - ROOT_BITS)) as usize;
        for _ in 0..=MAX_DEPTH {
            let node = Node::read(&self.nodes, address);
            probe.read(&self.nodes, address, |read| match node.count() {
                0 => read.field("hop", node.offset()),
                _ => [SHIFT, INNER, OFFSET, COUNT, LOW]
                    .iter()
                    .fold(read, |read, field| read.field(field.name, field.of(node.0))),
            });
            address = node.slot(key);
            if !node.is_inner() {
                if node.count() == 0 {
                    return node.offset() as HopId;
                }
                probe.read(&self.leaves, address, |read| {
                    read.field("hop", self.leaves.word(address))
                });
                return self.leaves.word(address) as HopId;
            }
        }
        NO_ROUTE
    }

    fn lookup(&self, key: u128) -> HopId {
        self.words().lookup(key)
    }

    fn lookup_batch(&self, keys: &[u128], hops: &mut [HopId]) {
        self.words().lookup_batch(keys, hops);
    }

    fn decode(&self) -> RangeList {
        self.survey().ranges
    }

    fn figures(&self, _: &[u128]) -> Figures {
        let Survey {
            worst_reads,
            arrays: [leaves, inner],
            ..
        } = self.survey();
        let statistics = vec![
            Statistic::count("inner_nodes", inner.len(), "nodes whose slots are nodes"),
            Statistic::count("leaf_nodes", leaves.len(), "nodes whose slots are hops"),
        ];
        Figures {
            worst_reads: Some(worst_reads),
            statistics,
            ..Figures::default()
        }
    }
}
