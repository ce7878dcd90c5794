//! As in the paper, a change of hop writes DRAM only, and a change of shape rebuilds.
//!
//! A withdrawal leaves its nodes standing, so a route that flaps never needs a rebuild.

use super::layout::*;
use crate::fib::{Changed, MutableFib, Span};
use crate::image::patch::Editor;
use crate::route::{RawPrefix, key_bits};
use crate::scheme::update::regions;
use crate::scheme::{Adopted, Stored, UpdateError, Updater};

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
    /// Its number in its level, and in the whole trie.
    rank: usize,
    number: usize,
}

pub(super) fn adopt(stored: &Stored<'_>) -> Adopted {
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
            let mut node = Node::default();
            while self.strides.depth(node.level + 1) < region.length() {
                let offset = key_bits(
                    region.first(),
                    self.strides.depth(node.level),
                    self.strides.at(node.level),
                );
                let Some(child) = self.child(editor, node, offset as usize) else {
                    break;
                };
                node = child;
            }
            let region = RawPrefix::new(
                region.first(),
                region.length().min(self.strides.depth(node.level + 1)),
            );
            self.redo(
                editor,
                node,
                routes.ranges(region).span(region.first(), region.length()),
            )?;
        }
        Ok(())
    }
}

impl BitTrieUpdater {
    fn child(
        &self,
        editor: &Editor<'_>,
        Node { level, rank, .. }: Node,
        offset: usize,
    ) -> Option<Node> {
        let (levels, sram) = (editor.memory(self.levels), editor.memory(self.sram));
        let (row, bit) = self.row.locate((rank << self.strides.at(level)) + offset);
        let address = levels.get(level, FIRST_ROW) as usize + row;
        (sram.get(address, self.row.bits.bit(bit)) == 1).then(|| {
            let rank = (sram.get(address, self.row.sum)
                + u64::from(sram.count_ones(address, self.row.bits.up_to(bit))))
                as usize;
            Node {
                level: level + 1,
                rank,
                number: levels.get(level, ONES_BEFORE) as usize + rank + 1,
            }
        })
    }

    /// Redoes those of a node's children that lie in `span`.
    fn redo(&self, editor: &mut Editor<'_>, node: Node, span: Span<'_>) -> Result<(), UpdateError> {
        let (depth, stride) = (self.strides.depth(node.level), self.strides.at(node.level));
        // Where the degree does not divide the key, only children whose spare bits are zero are
        // reached.
        let spare = (depth + stride).saturating_sub(u128::BITS);
        let (bits, first) = (
            depth + stride - spare - span.depth,
            key_bits(span.first, depth, stride) as usize,
        );
        let row = self.strides.dram_row(node.number) + first;
        let mut words = editor
            .memory(self.dram)
            .excerpt(row..row + (1 << (bits + spare)));
        for (index, count, part) in span.split(bits) {
            for index in (index..index + count).map(|index| index << spare) {
                match (self.child(editor, node, first + index), part.uniform()) {
                    (Some(child), _) => {
                        let start = span.first | (index as u128) << (128 - depth - stride);
                        self.redo(editor, child, span.part(RawPrefix::new(start, part.depth)))?
                    }
                    (None, Some(hop)) => words.fill(index, 1, hop)?,
                    (None, None) => return Err(UpdateError::NeedsNode),
                }
            }
        }
        editor.write(self.dram, row, &words);
        Ok(())
    }
}
