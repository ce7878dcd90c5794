//! As in the paper, a change of hop writes DRAM only, and a change of shape rebuilds.
//!
//! A withdrawal leaves its nodes standing, so a route that flaps never needs a rebuild.

use super::layout::{DRAM, FIRST_ROW, LEVELS, ONES_BEFORE, Row, SRAM, Strides};
use crate::fib::{Changed, MutableFib, Span};
use crate::route::{RawPrefix, key_bits};
use crate::scheme::update::regions;
use crate::scheme::{Editor, InvalidTable, Stored, UpdateError, Updater};

struct BitTrieUpdater {
    strides: Strides,
    row: Row,
    levels: usize,
    sram: usize,
    dram: usize,
}

/// A node with children.
#[derive(Clone, Copy, Default)]
struct Node {
    level: usize,
    /// Its number in its level.
    rank: usize,
    /// Its number in the whole trie.
    number: usize,
}

pub(super) fn adopt(stored: &Stored<'_>) -> Result<Box<dyn Updater>, InvalidTable> {
    Ok(Box::new(BitTrieUpdater {
        strides: Strides::new(stored.number("degree")?, stored.number("direct")?),
        row: Row::new(stored.number("sum")?, stored.number("row")?),
        levels: stored.index(LEVELS)?,
        sram: stored.index(SRAM)?,
        dram: stored.index(DRAM)?,
    }))
}

impl Updater for BitTrieUpdater {
    fn update(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        changes: &[Changed],
    ) -> Result<(), UpdateError> {
        for region in regions(changes, u128::BITS) {
            let node = self.deepest_above(editor, region);
            // Where the trie ends above the region, the whole child that holds it is redone.
            let length = region.length().min(self.strides.depth(node.level + 1));
            let region = RawPrefix::new(region.first(), length);
            let ranges = routes.ranges(region);
            self.redo(editor, node, ranges.span(region.first(), length))?;
        }
        Ok(())
    }
}

impl BitTrieUpdater {
    /// The deepest node whose prefix covers `region` and is shorter, or else the root.
    fn deepest_above(&self, editor: &Editor<'_>, region: RawPrefix) -> Node {
        let mut node = Node::default();
        while self.strides.depth(node.level + 1) < region.length() {
            let depth = self.strides.depth(node.level);
            let offset = key_bits(region.first(), depth, self.strides.at(node.level));
            let Some(child) = self.child(editor, node, offset as usize) else {
                break;
            };
            node = child;
        }
        node
    }

    /// A node's child at `offset`, if that has children of its own.
    fn child(&self, editor: &Editor<'_>, node: Node, offset: usize) -> Option<Node> {
        let levels = editor.memory(self.levels);
        let sram = editor.memory(self.sram);
        let position = (node.rank << self.strides.at(node.level)) + offset;
        let (row, bit) = self.row.locate(position);
        let address = levels.get(node.level, FIRST_ROW) as usize + row;
        if sram.get(address, self.row.bits.bit(bit)) == 0 {
            return None;
        }
        let sum = sram.get(address, self.row.sum) as usize;
        let rank = sum + sram.count_ones(address, self.row.bits.up_to(bit)) as usize;
        Some(Node {
            level: node.level + 1,
            rank,
            number: levels.get(node.level, ONES_BEFORE) as usize + rank + 1,
        })
    }

    /// Redoes those of a node's children that lie in `span`.
    fn redo(&self, editor: &mut Editor<'_>, node: Node, span: Span<'_>) -> Result<(), UpdateError> {
        let depth = self.strides.depth(node.level);
        let stride = self.strides.at(node.level);
        // Where the degree does not divide the key, only children whose spare bits are zero are
        // reached.
        let spare = (depth + stride).saturating_sub(u128::BITS);
        let bits = depth + stride - spare - span.depth;
        let first = key_bits(span.first, depth, stride) as usize;
        let row = self.strides.dram_row(node.number) + first;
        let dram = editor.memory(self.dram);
        let mut words = dram.excerpt(row..row + (1 << (bits + spare)));
        for (start, count, part) in span.split(bits) {
            for index in start..start + count {
                let index = index << spare;
                if let Some(child) = self.child(editor, node, first + index) {
                    let key = span.first | ((index as u128) << (128 - depth - stride));
                    self.redo(editor, child, span.part(RawPrefix::new(key, part.depth)))?;
                } else {
                    let hop = part.uniform().ok_or(UpdateError::NeedsNode)?;
                    words.fill(index, 1, hop)?;
                }
            }
        }
        editor.write(self.dram, row, &words);
        Ok(())
    }
}
