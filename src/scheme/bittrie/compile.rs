//! Walks the trie of a table's prefixes breadth first, writing bits and hops as it goes.

use super::layout::{DRAM, FIRST_ROW, LEVEL_BITS, LEVELS, ONES_BEFORE, Row, SRAM, Strides};
use crate::fib::{Fib, Route};
use crate::image::{Memory, MemoryKind, Overflow};
use crate::route::{HopId, NO_ROUTE, key_bits};
use crate::scheme::{Compiled, Misfit, Scheme};

const DEFAULT_DEGREE: u32 = 16;
const DEFAULT_ROW_BITS: u32 = 128;
/// The paper's width. It grows if a level has more ones than that can count.
const DEFAULT_SUM_BITS: u32 = 20;

/// A node with children.
struct Node<'a> {
    /// The routes that end below it.
    routes: &'a [Route],
    /// The hop of the longest route that ends at it or above it.
    inherited: HopId,
}

/// One level's bits.
struct Level {
    length: usize,
    /// The positions of its ones, in order.
    ones: Vec<usize>,
}

pub(super) fn compile(fib: &Fib, scheme: &Scheme) -> Result<Compiled, Misfit> {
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
        let depth = strides.depth(levels.len());
        let stride = strides.at(levels.len());
        let (level, children) = expand(&nodes, depth, stride, &mut dram)?;
        levels.push(level);
        nodes = children;
    }

    let sum_bits = sum_bits(scheme, &levels, row_bits as usize)?;
    let (registers, sram) = write_levels(&levels, Row::new(sum_bits, row_bits))?;
    let scheme = scheme
        .clone()
        .with("degree", degree)
        .with("row", row_bits)
        .with("sum", sum_bits)
        .with("direct", direct)
        .with("hop", id_width);
    Ok(Compiled::new(scheme, vec![registers, sram, dram]))
}

/// The width of a row's `sum` field. The last row of each level holds that level's highest sum.
fn sum_bits(scheme: &Scheme, levels: &[Level], row_bits: usize) -> Result<u32, Misfit> {
    let last_sum = |level: &Level| level.sum((level.length - 1) / row_bits * row_bits);
    let highest = levels.iter().map(last_sum).max().unwrap_or(0);
    let width = scheme.width("sum", highest as u64)?;
    Ok(scheme.number("sum").unwrap_or(width.max(DEFAULT_SUM_BITS)))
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
                let count = routes.partition_point(|other| child_of(other) == child);
                let (below, rest) = routes.split_at(count);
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

/// Returns the `levels` registers and the SRAM.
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
        for &position in &level.ones {
            let (index, bit) = row.locate(position);
            sram.put(first_row + index, row.bits.bit(bit), 1_u8)?;
        }
        ones_before += level.ones.len() as u128;
    }
    Ok((registers, sram))
}
