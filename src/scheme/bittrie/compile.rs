//! Walks the trie of a table's prefixes breadth first, writing bits and hops as it goes.

use super::layout::*;
use crate::fib::{Fib, Route};
use crate::image::{Memory, MemoryKind, Overflow};
use crate::route::{HopId, NO_ROUTE, key_bits};
use crate::scheme::{Compiled, Outcome, Scheme};

const DEFAULT_DEGREE: u32 = 16;
const DEFAULT_ROW_BITS: u32 = 128;
/// The paper's width. It grows if a level has more ones than that can count.
const DEFAULT_SUM_BITS: u32 = 20;

/// A node with children.
struct Node<'a> {
    /// The routes that end below it.
    routes: &'a [Route],
    inherited: HopId,
}

/// One level's bits.
struct Level {
    length: usize,
    /// The positions of its ones, in order.
    ones: Vec<usize>,
}

pub(super) fn compile(fib: &Fib, scheme: &Scheme) -> Outcome {
    let degree = scheme.number("degree").unwrap_or(DEFAULT_DEGREE);
    let row_bits = scheme.number("row").unwrap_or(DEFAULT_ROW_BITS);
    let direct = scheme.number("direct").unwrap_or(0);
    let id_width = scheme.id_width(fib.hops().last_id())?;
    let strides = Strides::new(degree, direct);

    let mut dram = Memory::ram(DRAM, id_width);
    let mut levels = Vec::new();
    let mut nodes = vec![Node {
        routes: fib.routes(),
        inherited: NO_ROUTE,
    }];
    while !nodes.is_empty() {
        let (depth, stride) = (strides.depth(levels.len()), strides.at(levels.len()));
        let (level, children) = expand(&nodes, depth, stride, &mut dram)?;
        levels.push(level);
        nodes = children;
    }

    let highest_sum = levels
        .iter()
        .map(|level| level.sum((level.length - 1) / row_bits as usize * row_bits as usize))
        .max();
    let sum_bits = scheme.width("sum", highest_sum.unwrap_or(0) as u64)?;
    let sum_bits = scheme
        .number("sum")
        .unwrap_or(sum_bits.max(DEFAULT_SUM_BITS));
    let (registers, sram) = write_levels(&levels, Row::new(sum_bits, row_bits))?;
    let scheme = scheme
        .clone()
        .with("degree", degree)
        .with("row", row_bits)
        .with("sum", sum_bits)
        .with("direct", direct);
    Ok(Compiled::new(
        scheme.with("hop", id_width),
        vec![registers, sram, dram],
    ))
}

impl Level {
    /// The ones before a position.
    fn sum(&self, position: usize) -> usize {
        self.ones.partition_point(|&one| one < position)
    }
}

/// Writes the DRAM rows of one level's nodes, and returns its bits and the next level's nodes.
fn expand<'a>(
    nodes: &[Node<'a>],
    depth: u32,
    stride: u32,
    dram: &mut Memory,
) -> Result<(Level, Vec<Node<'a>>), Overflow> {
    let mut level = Level {
        length: nodes.len() << stride,
        ones: Vec::new(),
    };
    let mut children = Vec::new();
    let first_word = dram.grow(level.length)?;
    let child_of = |route: &Route| key_bits(route.first, depth, stride) as usize;
    for (rank, node) in nodes.iter().enumerate() {
        let row = first_word + (rank << stride);
        dram.fill(row, 1 << stride, node.inherited)?;
        // A prefix comes before those that it covers, so the longer ones overwrite it.
        let mut routes = node.routes;
        while let Some(route) = routes.first() {
            let child = child_of(route);
            if let Some(spare_bits) = (depth + stride).checked_sub(route.length) {
                dram.fill(row + child, 1 << spare_bits, route.hop)?;
                routes = &routes[1..];
            } else {
                let (below, rest) =
                    routes.split_at(routes.partition_point(|other| child_of(other) == child));
                level.ones.push((rank << stride) + child);
                children.push(Node {
                    routes: below,
                    inherited: dram.word(row + child) as HopId,
                });
                routes = rest;
            }
        }
    }
    Ok((level, children))
}

fn write_levels(levels: &[Level], row: Row) -> Result<(Memory, Memory), Overflow> {
    let mut registers = Memory::new(LEVELS, MemoryKind::Register, LEVEL_BITS);
    let mut sram = Memory::ram(SRAM, row.bits.end());
    let mut ones_before = 0;
    for level in levels {
        let first_row = sram.depth();
        registers.push(&[(FIRST_ROW, first_row as u128), (ONES_BEFORE, ones_before)])?;
        for position in (0..level.length).step_by(row.bits.width as usize) {
            sram.push(&[(row.sum, level.sum(position) as u128)])?;
        }
        for (index, bit) in level.ones.iter().map(|&position| row.locate(position)) {
            sram.put(first_row + index, row.bits.bit(bit), 1_u8)?;
        }
        ones_before += level.ones.len() as u128;
    }
    Ok((registers, sram))
}
