//! Checks and searches the bit-pattern trie.

use std::ops::Range;
use std::sync::Arc;

use super::batch;
use super::layout::{DRAM, FIRST_ROW, LEVEL_BITS, LEVELS, ONES_BEFORE, Row, SRAM, Strides};
use crate::fib::RangeList;
use crate::image::{Memory, MemoryKind, MemorySummary};
use crate::route::{HopId, KeyKind, key_bits};
use crate::scheme::{Engine, Figures, InvalidTable, Probe, Statistic, Stored, TimingModel};

/// The paper's time for one level of the SRAM walk.
const LEVEL_NS: f64 = 16.0;
/// The paper's time for one DRAM access.
const DRAM_NS: f64 = 64.0;

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("no key reaches this level")]
    UnreachableLevel,
    #[error("its rows {rows:?} overlap others or are out of bounds of {sram}")]
    Rows {
        rows: Range<usize>,
        sram: MemorySummary,
    },
    #[error("the earlier levels have {0} ones")]
    OnesBefore(usize),
    #[error("its sum must be {0}")]
    Sum(usize),
    #[error("memory {memory}: the trie goes on past its last level")]
    MissingLevel { memory: String },
    #[error("the trie's {hops} hops are out of bounds of {dram}")]
    MissingHops { hops: usize, dram: MemorySummary },
}

pub(super) struct BitTrie {
    kind: KeyKind,
    pub strides: Strides,
    pub row: Row,
    pub levels: Arc<Memory>,
    pub sram: Arc<Memory>,
    pub dram: Arc<Memory>,
}

pub(super) fn open(stored: &Stored<'_>) -> Result<Box<dyn Engine>, InvalidTable> {
    let row = Row::new(stored.number("sum")?, stored.number("row")?);
    let table = BitTrie {
        kind: stored.kind(),
        strides: Strides::new(stored.number("degree")?, stored.number("direct")?),
        row,
        levels: stored.memory(LEVELS, MemoryKind::Register, LEVEL_BITS)?,
        sram: stored.ram(SRAM, row.bits.end())?,
        dram: stored.ram(DRAM, stored.id_width())?,
    };
    let is_reshaped =
        stored.unchecked(LEVELS)?.next().is_some() || stored.unchecked(SRAM)?.next().is_some();
    if stored.is_new() || is_reshaped {
        table.check_counts()?;
    }
    for address in stored.unchecked(DRAM)? {
        stored.check_id(&table.dram, address, table.dram.word(address))?;
    }
    Ok(Box::new(table))
}

impl BitTrie {
    /// Every count stands in for a pointer, so each must be what the bits before it add up to.
    fn check_counts(&self) -> Result<(), InvalidTable> {
        // The nodes of the level at hand, which the level before it marked with ones.
        let mut nodes = 1_usize;
        let mut ones_before = 0;
        let mut free_row = 0;
        for level in 0..self.levels.depth() {
            let refuse = |fault: Fault| Err(InvalidTable::word(&self.levels, level, fault));
            let first_row = self.levels.get(level, FIRST_ROW) as usize;
            let length = nodes << self.strides.at(level);
            let rows = first_row..first_row + length.div_ceil(self.row.bits.width as usize);
            if nodes == 0 || self.strides.depth(level) >= self.kind.bits() {
                return refuse(Fault::UnreachableLevel);
            }
            if rows.start < free_row || rows.end > self.sram.depth() {
                let sram = self.sram.summary();
                return refuse(Fault::Rows { rows, sram });
            }
            if self.levels.get(level, ONES_BEFORE) != ones_before as u64 {
                return refuse(Fault::OnesBefore(ones_before));
            }
            free_row = rows.end;
            nodes = self.check_sums(rows, length)?;
            ones_before += nodes;
        }
        if nodes > 0 {
            let memory = self.levels.name().to_owned();
            return Err(InvalidTable::structure(Fault::MissingLevel { memory }));
        }
        let hops = self.strides.dram_row(ones_before + 1);
        if hops > self.dram.depth() {
            let dram = self.dram.summary();
            return Err(InvalidTable::structure(Fault::MissingHops { hops, dram }));
        }
        Ok(())
    }

    /// Checks the sums of a level whose `length` bits lie in `rows`, and returns its ones.
    fn check_sums(&self, rows: Range<usize>, length: usize) -> Result<usize, InvalidTable> {
        let mut ones = 0;
        let mut left = length;
        for address in rows {
            if self.sram.get(address, self.row.sum) != ones as u64 {
                return Err(InvalidTable::word(&self.sram, address, Fault::Sum(ones)));
            }
            let used = left.min(self.row.bits.width as usize);
            let bits = self.row.bits.up_to(used as u32);
            ones += self.sram.count_ones(address, bits) as usize;
            left -= used;
        }
        Ok(ones)
    }

    /// The SRAM address of a position in a level, and its bit in that row.
    #[inline(always)]
    fn locate(&self, level: usize, position: usize) -> (usize, u32) {
        let (row, bit) = self.row.locate(position);
        (self.levels.get(level, FIRST_ROW) as usize + row, bit)
    }

    /// Appends the ranges below the next node of `level`, whose first key is `first`. A depth-first
    /// walk meets each level's nodes in order, so `ranks` can count them without using the sums.
    fn decode_node(&self, level: usize, first: u128, ranks: &mut [usize], ranges: &mut RangeList) {
        let rank = ranks[level];
        ranks[level] += 1;
        let node = if level == 0 {
            0
        } else {
            self.levels.get(level - 1, ONES_BEFORE) as usize + rank + 1
        };
        let stride = self.strides.at(level);
        let depth = self.strides.depth(level + 1);
        // Where the degree does not divide the key, the last level's spare bits are zero.
        let spare = depth.saturating_sub(self.kind.bits());
        for child in (0..1 << stride).step_by(1 << spare) {
            let first = first | ((child as u128 >> spare) << (128 + spare - depth));
            let (address, bit) = self.locate(level, (rank << stride) + child);
            if self.sram.get(address, self.row.bits.bit(bit)) == 0 {
                let hop = self.dram.word(self.strides.dram_row(node) + child);
                ranges.push(first, hop as HopId);
            } else {
                self.decode_node(level + 1, first, ranks, ranges);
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
        let mut level = 0;
        let mut node = 0;
        let mut rank = 0;
        loop {
            let offset = key_bits(key, strides.depth(level), strides.at(level)) as usize;
            let (address, bit) = self.locate(level, (rank << strides.at(level)) + offset);
            let sum = sram.get(address, row.sum);
            let is_set = sram.get(address, row.bits.bit(bit));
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

    fn lookup_batch(&self, keys: &[u128], hops: &mut [HopId]) {
        batch::lookup(self, keys, hops);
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
        let inner_nodes = self.levels.get(levels - 1, ONES_BEFORE) as usize + 1;
        let statistics = vec![
            Statistic::count("levels", levels, "levels, and so SRAM accesses at worst"),
            Statistic::count("inner_nodes", inner_nodes, "nodes with children"),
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
