//! Visits every node that a search can reach: to check it, measure it and decode it.

use std::ops::Range;

use super::Fault;
use super::layout::{Node, PerTarget, Window};
use crate::fib::RangeList;
use crate::image::Memory;
use crate::route::{HopId, RawPrefix};
use crate::scheme::InvalidTable;
use crate::scheme::claims::Claims;

/// What a walk finds.
#[derive(Default)]
pub(super) struct Survey {
    pub ranges: RangeList,
    pub worst_reads: u32,
    /// The addresses of each node's slots.
    pub arrays: PerTarget<Vec<Range<usize>>>,
}

/// Fails at the first node that does not go with the keys that reach it, or that shares its slots.
pub(super) fn survey(nodes: &Memory, leaves: &Memory) -> Result<Survey, InvalidTable> {
    let mut walk = Walk {
        nodes,
        leaves,
        claims: PerTarget {
            leaves: Claims::new(leaves),
            nodes: Claims::new(nodes),
        },
        survey: Survey::default(),
    };
    let root = Window::root();
    walk.claims.nodes.claim(nodes, 0, &(0..root.count))?;
    for address in 0..root.count {
        walk.visit(address, root.slot(address), 1)?;
    }
    Ok(walk.survey)
}

struct Walk<'a> {
    nodes: &'a Memory,
    leaves: &'a Memory,
    claims: PerTarget<Claims<'a>>,
    survey: Survey,
}

impl Walk<'_> {
    /// Walks the node at `address`, which the keys of `top` reach with their `reads`th read.
    fn visit(&mut self, address: usize, top: RawPrefix, reads: u32) -> Result<(), InvalidTable> {
        let node = Node::read(self.nodes, address);
        let with_slot = reads + u32::from(node.count() > 0);
        self.survey.worst_reads = self.survey.worst_reads.max(with_slot);
        if node.count() == 0 {
            self.survey.ranges.push(top.first(), node.offset() as HopId);
            return Ok(());
        }
        let Some(window) = node.window(top) else {
            return Err(InvalidTable::word(self.nodes, address, Fault::StrayWindow));
        };
        let slots = node.slots();
        let target = node.target();
        self.claims
            .get_mut(target)
            .claim(self.nodes, address, &slots)?;
        self.survey.arrays.get_mut(target).push(slots.clone());

        let outside = self.outside_hop(address, node)?;
        self.survey.ranges.push(top.first(), outside);
        for (index, slot) in slots.take(window.count).enumerate() {
            let prefix = window.slot(index);
            if node.is_inner() {
                self.visit(slot, prefix, reads + 1)?;
            } else {
                let hop = self.leaves.word(slot) as HopId;
                self.survey.ranges.push(prefix.first(), hop);
            }
        }
        if window.last_key() < top.last() {
            self.survey.ranges.push(window.last_key() + 1, outside);
        }
        Ok(())
    }

    /// The hop in a node's last slot, which serves the keys outside its window.
    fn outside_hop(&self, address: usize, node: Node) -> Result<HopId, InvalidTable> {
        let slot = node.slots().end - 1;
        if !node.is_inner() {
            return Ok(self.leaves.word(slot) as HopId);
        }
        let last = Node::read(self.nodes, slot);
        if last.count() > 0 {
            return Err(InvalidTable::word(self.nodes, address, Fault::LastSlot));
        }
        Ok(last.offset() as HopId)
    }
}
