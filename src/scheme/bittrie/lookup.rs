//! Checks and searches the bit-pattern trie.

use std::sync::Arc;

use super::layout::*;
use crate::fib::RangeList;
use crate::image::{Memory, MemoryKind};
use crate::route::{HopId, KeyKind, key_bits};
use crate::scheme::engine::bad_word;
use crate::scheme::{Engine, Figures, Opened, Probe, Statistic, Stored, TimingModel};

const LEVEL_NS: f64 = 16.0;
const DRAM_NS: f64 = 64.0;

struct BitTrie {
    kind: KeyKind,
    strides: Strides,
    row: Row,
    levels: Arc<Memory>,
    sram: Arc<Memory>,
    dram: Arc<Memory>,
}

pub(super) fn open(stored: &Stored<'_>) -> Opened {
    let row = Row::new(stored.number("sum")?, stored.number("row")?);
    let table = BitTrie {
        kind: stored.kind(),
        strides: Strides::new(stored.number("degree")?, stored.number("direct")?),
        row,
        levels: stored.memory(LEVELS, MemoryKind::Register, LEVEL_BITS)?,
        sram: stored.ram(SRAM, row.bits.end())?,
        dram: stored.ram(DRAM, stored.id_width())?,
    };
    let is_reshaped = stored
        .unchecked(LEVELS)?
        .chain(stored.unchecked(SRAM)?)
        .next()
        .is_some();
    if stored.is_new() || is_reshaped {
        table.check_counts()?;
    }
    stored
        .unchecked(DRAM)?
        .try_for_each(|address| stored.check_id(&table.dram, address, table.dram.word(address)))?;
    Ok(Box::new(table))
}

impl BitTrie {
    /// Every count stands in for a pointer, so each must be what the bits before it add up to.
    fn check_counts(&self) -> Result<(), String> {
        let Self {
            strides,
            row,
            levels,
            sram,
            dram,
            ..
        } = self;
        let (mut nodes, mut ones_before, mut free_row) = (1_usize, 0, 0);
        for level in 0..levels.depth() {
            let (first_row, length) = (
                levels.get(level, FIRST_ROW) as usize,
                nodes << strides.at(level),
            );
            let rows = first_row..first_row + length.div_ceil(row.bits.width as usize);
            if nodes == 0 || strides.depth(level) >= self.kind.bits() {
                return Err(bad_word(levels, level, "no key reaches this level"));
            } else if rows.start < free_row || rows.end > sram.depth() {
                return Err(bad_word(
                    levels,
                    level,
                    format!("its rows {rows:?} overlap others or are out of bounds of {sram:?}"),
                ));
            } else if levels.get(level, ONES_BEFORE) != ones_before as u64 {
                return Err(bad_word(
                    levels,
                    level,
                    format!("the earlier levels have {ones_before} ones"),
                ));
            }
            (nodes, free_row) = (0, rows.end);
            for address in rows {
                if sram.get(address, row.sum) != nodes as u64 {
                    return Err(bad_word(sram, address, format!("its sum must be {nodes}")));
                }
                let left = length - (address - first_row) * row.bits.width as usize;
                nodes += sram.count_ones(
                    address,
                    row.bits.up_to(left.min(row.bits.width as usize) as u32),
                ) as usize;
            }
            ones_before += nodes;
        }
        match strides.dram_row(ones_before + 1) {
            _ if nodes > 0 => Err(format!(
                "memory {}: the trie goes on past its last level",
                levels.name()
            )),
            words if words > dram.depth() => Err(format!(
                "the trie's {words} hops are out of bounds of {dram:?}"
            )),
            _ => Ok(()),
        }
    }

    #[inline(always)]
    fn locate(&self, level: usize, position: usize) -> (usize, u32) {
        let (row, bit) = self.row.locate(position);
        (self.levels.get(level, FIRST_ROW) as usize + row, bit)
    }

    /// Depth first, which meets each level's nodes in order: `ranks` counts them, so no sum is
    /// used.
    fn decode_node(&self, level: usize, first: u128, ranks: &mut [usize], ranges: &mut RangeList) {
        let rank = ranks[level];
        ranks[level] += 1;
        let node = if level == 0 {
            0
        } else {
            self.levels.get(level - 1, ONES_BEFORE) as usize + rank + 1
        };
        let (stride, depth) = (self.strides.at(level), self.strides.depth(level + 1));
        // Where the degree does not divide the key, the last level's spare bits are zero.
        let spare = depth.saturating_sub(self.kind.bits());
        for child in (0..1 << stride).step_by(1 << spare) {
            let first = first | (child as u128 >> spare) << (128 + spare - depth);
            let (address, bit) = self.locate(level, (rank << stride) + child);
            match self.sram.get(address, self.row.bits.bit(bit)) {
                0 => ranges.push(
                    first,
                    self.dram.word(self.strides.dram_row(node) + child) as HopId,
                ),
                _ => self.decode_node(level + 1, first, ranks, ranges),
            }
        }
    }
}

impl Engine for BitTrie {
    #[inline(always)]
    fn search(&self, key: u128, probe: &mut Probe<'_>) -> HopId {
        let Self {
            strides,
            row,
            levels,
            sram,
            dram,
            ..
        } = self;
        let (mut level, mut node, mut rank) = (0, 0, 0);
        loop {
            let offset = key_bits(key, strides.depth(level), strides.at(level)) as usize;
            let (address, bit) = self.locate(level, (rank << strides.at(level)) + offset);
            let (sum, is_set) = (
                sram.get(address, row.sum),
                sram.get(address, row.bits.bit(bit)),
            );
            rank = sum as usize + sram.count_ones(address, row.bits.up_to(bit)) as usize;
            probe.read(sram, address, |read| {
                read.field("level", level)
                    .field("offset", offset)
                    .field(row.sum.name, sum)
                    .field("position", bit)
                    .field("bit", is_set)
                    .field("ones", rank)
            });
            if is_set == 0 {
                let address = strides.dram_row(node) + offset;
                probe.read(dram, address, |read| {
                    read.field("row", node)
                        .field("column", offset)
                        .field("hop", dram.word(address))
                });
                return dram.word(address) as HopId;
            }
            node = levels.get(level, ONES_BEFORE) as usize + rank + 1;
            level += 1;
        }
    }

    fn decode(&self) -> RangeList {
        let mut ranges = RangeList::default();
        self.decode_node(0, 0, &mut vec![0; self.levels.depth()], &mut ranges);
        ranges
    }

    fn figures(&self, _: &[u128]) -> Figures {
        let levels = self.levels.depth();
        let walk_ns = levels as f64 * LEVEL_NS;
        let machines = (walk_ns / DRAM_NS).ceil();
        let assumes = format!(
            "16 ns a level and 64 ns a DRAM access, with the SRAM walk pipelined {machines} deep to keep up"
        );
        let statistics = vec![
            Statistic::count("levels", levels, "levels, and so SRAM accesses at worst"),
            Statistic::count(
                "inner_nodes",
                self.levels.get(levels - 1, ONES_BEFORE) as usize + 1,
                "nodes with children",
            ),
            Statistic::count("sram_bytes", self.sram.bytes().len(), "bytes of SRAM"),
            Statistic::count("dram_bytes", self.dram.bytes().len(), "bytes of DRAM"),
        ];
        let model = TimingModel {
            lookups_per_second: 1e9 / DRAM_NS,
            latency_ns: walk_ns + DRAM_NS,
            assumes,
        };
        Figures {
            worst_reads: Some(levels as u32 + 1),
            statistics,
            model: Some(model),
            ..Figures::default()
        }
    }
}
