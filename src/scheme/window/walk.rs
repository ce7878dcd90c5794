//! Visits every node that a search can reach: to check it, measure it and decode it.

use std::ops::Range;

use super::layout::*;
use crate::fib::RangeList;
use crate::image::Memory;
use crate::route::{HopId, RawPrefix};
use crate::scheme::claims::Claims;
use crate::scheme::engine::bad_word;

/// What a walk finds.
#[derive(Default)]
pub(super) struct Survey {
    pub ranges: RangeList,
    pub worst_reads: u32,
    /// The slots of each node, in `leaves` and in `nodes`.
    pub arrays: [Vec<Range<usize>>; 2],
}

/// Fails at the first node that does not go with the keys that reach it, or that shares its slots.
pub(super) fn survey(nodes: &Memory, leaves: &Memory) -> Result<Survey, String> {
    let mut walk = Walk {
        nodes,
        leaves,
        claims: [Claims::new(leaves), Claims::new(nodes)],
        survey: Survey::default(),
    };
    walk.claims[1].claim(nodes, 0, &(0..1 << ROOT_BITS))?;
    for address in 0..1 << ROOT_BITS {
        walk.visit(
            address,
            RawPrefix::new((address as u128) << (128 - ROOT_BITS), ROOT_BITS),
            1,
        )?;
    }
    Ok(walk.survey)
}

struct Walk<'a> {
    nodes: &'a Memory,
    leaves: &'a Memory,
    claims: [Claims<'a>; 2],
    survey: Survey,
}

impl Walk<'_> {
    fn visit(&mut self, address: usize, top: RawPrefix, reads: u32) -> Result<(), String> {
        let node = Node::read(self.nodes, address);
        self.survey.worst_reads = self
            .survey
            .worst_reads
            .max(reads + u32::from(node.count() > 0));
        if node.count() == 0 {
            self.survey.ranges.push(top.first(), node.offset() as HopId);
            return Ok(());
        }
        let refuse = |cause: &str| bad_word(self.nodes, address, cause);
        let window = node
            .window(top)
            .ok_or_else(|| refuse("its window lies outside the keys that reach it"))?;
        let (slots, kind) = (node.slots(), usize::from(node.is_inner()));
        self.claims[kind].claim(self.nodes, address, &slots)?;
        self.survey.arrays[kind].push(slots.clone());
        let outside = match node
            .is_inner()
            .then(|| Node::read(self.nodes, slots.end - 1))
        {
            Some(last) if last.count() > 0 => return Err(refuse("its last slot is not a hop")),
            Some(last) => last.offset() as HopId,
            None => self.leaves.word(slots.end - 1) as HopId,
        };
        self.survey.ranges.push(top.first(), outside);
        for (index, slot) in slots.take(window.count).enumerate() {
            if node.is_inner() {
                self.visit(slot, window.slot(index), reads + 1)?;
            } else {
                self.survey
                    .ranges
                    .push(window.slot(index).first(), self.leaves.word(slot) as HopId);
            }
        }
        if window.last_key() < top.last() {
            self.survey.ranges.push(window.last_key() + 1, outside);
        }
        Ok(())
    }
}
