//! Checks and searches windows.

use std::sync::Arc;

use super::Fault;
use super::layout::{
    COUNT, INNER, LEAVES, LOW, MAX_DEPTH, NODE_BITS, NODES, Node, OFFSET, ROOT_BITS, SHIFT,
};
use super::single::Words;
use super::walk::{Survey, survey};
use crate::fib::RangeList;
use crate::image::Memory;
use crate::route::{HopId, NO_ROUTE};
use crate::scheme::claims::check_bounds;
use crate::scheme::shortcut::Shortcut;
use crate::scheme::{Engine, Figures, InvalidTable, Probe, Read, Statistic, Stored};

#[derive(Clone)]
pub(in crate::scheme) struct Windows {
    pub nodes: Arc<Memory>,
    pub leaves: Arc<Memory>,
}

/// Checks every word by itself, whether a search can reach it or not. After a patch, it is then
/// enough to check the words that the patch wrote.
pub(super) fn open(stored: &Stored<'_>) -> Result<Box<dyn Engine>, InvalidTable> {
    let nodes = stored.ram(NODES, NODE_BITS)?;
    let leaves = stored.ram(LEAVES, stored.id_width())?;
    if nodes.depth() < 1 << ROOT_BITS {
        let memory = nodes.name().to_owned();
        return Err(InvalidTable::structure(Fault::NoRoot { memory }));
    }
    for address in stored.unchecked(NODES)? {
        let node = Node::read(&nodes, address);
        if node.count() == 0 {
            if node.is_inner() {
                return Err(InvalidTable::word(&nodes, address, Fault::NoSlots));
            }
            stored.check_id(&nodes, address, node.offset() as u64)?;
            continue;
        }
        if node.shift() < u128::BITS - stored.kind().bits() {
            return Err(InvalidTable::word(&nodes, address, Fault::TooDeep));
        }
        let target = if node.is_inner() { &nodes } else { &leaves };
        check_bounds(&nodes, address, &node.slots(), target)?;
    }
    for address in stored.unchecked(LEAVES)? {
        stored.check_id(&leaves, address, leaves.word(address))?;
    }
    if stored.is_new() {
        survey(&nodes, &leaves)?;
    }
    Ok(Box::new(Windows { nodes, leaves }))
}

/// Adds a node's fields to a trace.
fn describe(read: &mut Read, node: Node) -> &mut Read {
    if node.count() == 0 {
        return read.field("hop", node.offset());
    }
    for field in [SHIFT, INNER, OFFSET, COUNT, LOW] {
        read.field(field.name, field.of(node.0));
    }
    read
}

impl Windows {
    fn survey(&self) -> Survey {
        survey(&self.nodes, &self.leaves)
            .expect("only whole images are decoded, and those were surveyed when opened")
    }

    #[inline(always)]
    pub fn lookup_one(&self, key: u128) -> HopId {
        self.words().lookup(key)
    }

    #[inline(always)]
    pub(super) fn words(&self) -> Words<'_> {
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
            probe.read(&self.nodes, address, |read| describe(read, node));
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

    fn shortcut(&self) -> Shortcut {
        Shortcut::Window(self.clone(), NO_ROUTE)
    }

    fn lookup(&self, key: u128) -> HopId {
        self.lookup_one(key)
    }

    fn lookup_ipv4(&self, addresses: &[u32], hops: &mut [HopId]) {
        self.lookup_many(addresses, hops);
    }

    fn lookup_batch(&self, keys: &[u128], hops: &mut [HopId]) {
        self.lookup_many(keys, hops);
    }

    fn decode(&self) -> RangeList {
        self.survey().ranges
    }

    fn figures(&self, _: &[u128]) -> Figures {
        let survey = self.survey();
        let inner_nodes = survey.arrays.nodes.len();
        let leaf_nodes = survey.arrays.leaves.len();
        let statistics = vec![
            Statistic::count("inner_nodes", inner_nodes, "nodes whose slots are nodes"),
            Statistic::count("leaf_nodes", leaf_nodes, "nodes whose slots are hops"),
        ];
        Figures {
            worst_reads: Some(survey.worst_reads),
            statistics,
            ..Figures::default()
        }
    }
}
