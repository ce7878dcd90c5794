//! Checks and searches range columns.

use std::sync::Arc;

use super::layout::{ALLOCATION, LIMITS, Matrix, POOL, Slot, Word, limit_field};
use super::{Fault, Units};
use crate::fib::RangeList;
use crate::image::Memory;
use crate::route::{HopId, Key, KeyKind, NO_ROUTE};
use crate::scheme::{Figures, InvalidTable, Probe, Statistic, Stored, TimingModel};

/// The paper's example of an ASIC's clock.
const CLOCK_HZ: f64 = 500e6;
/// A step of the binary search reads and then compares.
const CYCLES_PER_STEP: usize = 2;

/// The checked words of one range table.
#[derive(Debug)]
pub(super) struct Columns {
    pub kind: KeyKind,
    pub word: Word,
    pub matrix: Matrix,
    pub limits: Arc<Memory>,
    pub pool: Arc<Memory>,
}

impl Columns {
    pub fn open(stored: &Stored<'_>) -> Result<Self, InvalidTable> {
        let units = Units::of(stored)?;
        let table = Self {
            kind: units.kind,
            word: units.word,
            matrix: units.matrix,
            limits: stored.ram(LIMITS, units.kind.bits())?,
            pool: stored.ram(POOL, units.word.bits())?,
        };
        table.check(stored)?;
        Ok(table)
    }

    fn check(&self, stored: &Stored<'_>) -> Result<(), InvalidTable> {
        // A limit that was written must be in order with both of its neighbours.
        for written in stored.unchecked(LIMITS)? {
            for column in written.max(1)..self.matrix.columns.min(written + 2) {
                if self.limit(column) < self.limit(column - 1) {
                    return Err(InvalidTable::word(&self.limits, column, Fault::LimitOrder));
                }
            }
        }
        if !stored.is_new() && stored.unchecked(ALLOCATION)?.next().is_some() {
            return Err(InvalidTable::structure(Fault::Moved));
        }
        // The pool's other units belong to other tables, which check them.
        let own_units = self.matrix.column(0);
        for address in stored.unchecked(POOL)? {
            if own_units.contains(&(address % self.matrix.pool_units)) {
                stored.check_id(&self.pool, address, self.pool.get(address, self.word.hop))?;
            }
        }
        Ok(())
    }

    #[inline]
    fn limit(&self, column: usize) -> u128 {
        self.limits.get_wide(column, limit_field(self.kind))
    }

    /// The key for a number from a word, which may be wider than this table's keys.
    pub fn key(&self, value: u128) -> Key {
        Key::from_value(self.kind, value.min(self.highest()))
    }

    fn highest(&self) -> u128 {
        Key::new(self.kind, u128::MAX).value()
    }

    fn search_steps(&self) -> usize {
        self.matrix.columns.ilog2() as usize
    }

    /// Cycles from issuing a command or a lookup until it leaves the last unit.
    pub fn latency(&self) -> usize {
        CYCLES_PER_STEP * self.search_steps() + self.matrix.units
    }

    #[inline(always)]
    pub fn choose_column(&self, value: u128, probe: &mut Probe<'_>) -> usize {
        let mut column = 0;
        for step in (0..self.search_steps()).rev() {
            let middle = column + (1 << step) - 1;
            let limit = self.limit(middle);
            probe.read(&self.limits, middle, |read| {
                read.field("limit", self.key(limit))
            });
            column += usize::from(value > limit) << step;
        }
        column
    }

    /// Calls `visit` in order with each entry that some key reaches, and the lowest such key. For
    /// a stretch of keys that reaches no entry, it passes `None`.
    fn reachable(&self, mut visit: impl FnMut(u128, Option<Slot>)) {
        let mut next = Some(0);
        for column in 0..self.matrix.columns {
            let limit = if column + 1 == self.matrix.columns {
                self.highest()
            } else {
                self.limit(column)
            };
            let slots = self
                .matrix
                .column(column)
                .map(|address| Some(self.word.read(&self.pool, address)));
            for slot in slots.chain([None]) {
                let last = slot.map_or(limit, |slot| slot.last.min(limit));
                if let Some(first) = next
                    && first <= last
                {
                    // An exact key beyond the limit is in the wrong column to be found.
                    let found = slot.filter(|slot| self.kind.is_ip() || slot.last <= limit);
                    visit(first, found);
                    next = last.checked_add(1);
                }
            }
        }
    }

    /// Reads the words that hardware would.
    #[inline(always)]
    pub fn search(&self, key: u128, probe: &mut Probe<'_>) -> HopId {
        let Self { word, pool, .. } = self;
        let value = Key::new(self.kind, key).value();
        let column = self.choose_column(value, probe);
        for (unit, address) in self.matrix.column(column).enumerate() {
            let last = pool.get_wide(address, word.last);
            probe.read(pool, address, |read| {
                let Slot { length, hop, .. } = word.read(pool, address);
                read.field("column", column)
                    .field("unit", unit)
                    .field("last", self.key(last))
                    .field("length", length)
                    .field("hop", hop)
            });
            if value <= last {
                return if self.kind.is_ip() || value == last {
                    pool.get(address, word.hop) as HopId
                } else {
                    NO_ROUTE
                };
            }
        }
        NO_ROUTE
    }

    pub fn decode(&self) -> RangeList {
        let mut ranges = RangeList::default();
        self.reachable(|first, slot| {
            ranges.push(self.key(first).bits(), NO_ROUTE);
            if let Some(slot) = slot {
                let start = if self.kind.is_ip() { first } else { slot.last };
                ranges.push(self.key(start).bits(), slot.hop);
            }
        });
        ranges
    }

    pub fn figures(&self) -> Figures {
        let Matrix {
            columns,
            units,
            pool_units,
            ..
        } = self.matrix;
        let mut entries = 0;
        self.reachable(|_, slot| {
            if slot.is_some_and(|slot| self.kind.is_ip() || slot.hop != NO_ROUTE) {
                entries += 1;
            }
        });
        let statistics = vec![
            Statistic::count("entries", entries, "entries"),
            Statistic::count("free_slots", columns * units - entries, "free slots"),
            Statistic::count("units", units, "search units (R)"),
            Statistic::count("columns", columns, "columns (M)"),
            Statistic::count("pool_units", pool_units, "units in its pool"),
            Statistic::count(
                "latency_cycles",
                self.latency(),
                "cycles of latency, binary search included",
            ),
            Statistic::count(
                "rewrite_cycles",
                columns * (units + 1),
                "cycles to rewrite it with WRITE and NEWRANGE",
            ),
        ];
        let latency_ns = self.latency() as f64 * 1e9 / CLOCK_HZ;
        Figures {
            worst_reads: Some((self.search_steps() + units) as u32),
            foreign_bits: (columns * (pool_units - units)) as u64 * u64::from(self.word.bits()),
            statistics,
            model: Some(TimingModel {
                lookups_per_second: CLOCK_HZ,
                latency_ns,
                assumes: "one lookup a cycle at 500 MHz".into(),
            }),
        }
    }
}
