//! Deals tables' ranges into columns, and tables into pools.

use std::collections::BTreeMap;
use std::sync::Arc;

use indexmap::IndexMap;

use super::layout::{
    ALLOCATION, FIRST_UNIT, LIMITS, MAX_UNITS, Matrix, POOL, Slot, Word, limit_field,
};
use crate::fib::{Fib, Route, flatten};
use crate::image::{Memory, MemoryKind, Overflow};
use crate::route::{Key, KeyKind, NO_ROUTE};
use crate::scheme::{Compiled, Job, Misfit, Scheme};

/// The paper's depth of a unit. Small pools get fewer columns, to fill about `DEFAULT_UNITS`.
const DEFAULT_COLUMNS: usize = 8192;
const DEFAULT_UNITS: usize = 32;
const DEFAULT_FILL_PERCENT: u32 = 90;
/// Free units in a table that takes live updates, so that every column has room for the two
/// entries of a new prefix.
const SPARE_UNITS: usize = 2;
/// Labels take an IPv4 word, so that they can share its units.
const DEFAULT_KEY_BITS: u32 = 32;

/// The settings on which tables must agree to share a pool.
#[derive(PartialEq, Eq, Hash)]
struct PoolSettings {
    key_bits: u32,
    columns: Option<u32>,
    id_width: Option<u32>,
}

impl PoolSettings {
    fn of(job: &Job<'_>) -> Self {
        let default_key_bits = job.fib.kind().bits().max(DEFAULT_KEY_BITS);
        Self {
            key_bits: job.scheme.number("key").unwrap_or(default_key_bits),
            columns: job.scheme.number("columns"),
            id_width: job.scheme.number("hop"),
        }
    }
}

/// Compiles every range table of an image. Tables whose units would be alike share a pool.
pub(super) fn compile(jobs: &[Job<'_>]) -> Vec<Result<Compiled, Misfit>> {
    let mut pools: IndexMap<PoolSettings, Vec<usize>> = IndexMap::new();
    for (index, job) in jobs.iter().enumerate() {
        pools.entry(PoolSettings::of(job)).or_default().push(index);
    }
    let mut outcomes = BTreeMap::new();
    for (number, (settings, members)) in pools.into_iter().enumerate() {
        let pooled: Vec<Job<'_>> = members.iter().map(|&index| jobs[index]).collect();
        match compile_pool(format!("pool{number}"), &settings, &pooled) {
            Ok(tables) => {
                for (index, table) in members.into_iter().zip(tables) {
                    outcomes.insert(index, Ok(table));
                }
            }
            Err(cause) => {
                for index in members {
                    outcomes.insert(index, Err(cause.clone()));
                }
            }
        }
    }
    outcomes.into_values().collect()
}

fn compile_pool(
    name: String,
    settings: &PoolSettings,
    jobs: &[Job<'_>],
) -> Result<Vec<Compiled>, Misfit> {
    let lists: Vec<Vec<Slot>> = jobs.iter().map(|job| entries(job.fib)).collect();
    let last_id = jobs.iter().map(|job| job.fib.hops().last_id()).max();
    let id_width = jobs[0].scheme.id_width(last_id.unwrap_or(NO_ROUTE))?;
    let columns = match settings.columns {
        Some(columns) => columns as usize,
        None => default_columns(lists.iter().map(Vec::len).sum()),
    };
    let mut unit_counts = Vec::new();
    for (job, list) in jobs.iter().zip(&lists) {
        unit_counts.push(units_for(job, list.len().div_ceil(columns))?);
    }
    let pool_units = unit_counts.iter().sum();

    let word = Word::new(settings.key_bits, id_width);
    let mut pool = Memory::ram(name, word.bits());
    pool.grow(columns * pool_units)?;
    let mut tables = Vec::new();
    let mut first_unit = 0;
    for ((job, list), units) in jobs.iter().zip(&lists).zip(unit_counts) {
        let matrix = Matrix {
            columns,
            first_unit,
            units,
            pool_units,
        };
        let mut allocation = Memory::new(ALLOCATION, MemoryKind::Register, FIRST_UNIT.width);
        allocation.push(&[(FIRST_UNIT, first_unit as u128)])?;
        let limits = deal(list, job.fib.kind(), &matrix, &word, &mut pool)?;
        let scheme = job
            .scheme
            .clone()
            .with("columns", columns)
            .with("units", units)
            .with("key", settings.key_bits)
            .with("hop", id_width);
        tables.push(Compiled::new(scheme, vec![allocation, limits]));
        first_unit += units;
    }

    let pool = Arc::new(pool);
    for table in &mut tables {
        table.shared = Some((POOL, Arc::clone(&pool)));
    }
    Ok(tables)
}

fn default_columns(entries: usize) -> usize {
    let fitting = entries.div_ceil(DEFAULT_UNITS).next_power_of_two();
    fitting.min(DEFAULT_COLUMNS)
}

/// A table's entries in order. Equal neighbours stay apart, since updates go by their prefixes.
fn entries(fib: &Fib) -> Vec<Slot> {
    let value = |key: u128| Key::new(fib.kind(), key).value();
    if !fib.kind().is_ip() {
        let exact = |route: &Route| Slot::new(value(route.first), Some(route));
        return fib.routes().iter().map(exact).collect();
    }
    let mut entries: Vec<Slot> = Vec::new();
    flatten(fib.routes(), |first, route| {
        if let Some(previous) = entries.last_mut() {
            previous.last = value(first) - 1;
        }
        entries.push(Slot::new(value(u128::MAX), route));
    });
    entries
}

/// The units that a table gets, given the entries in its fullest column.
fn units_for(job: &Job<'_>, fullest: usize) -> Result<usize, Misfit> {
    let units = match job.scheme.number("units") {
        Some(units) => units as usize,
        None => default_units(job.scheme, fullest),
    };
    if units < fullest {
        return Err(Misfit::TooFewUnits {
            table: job.fib.name().to_owned(),
            needed: fullest,
            units,
        });
    }
    if units > MAX_UNITS as usize {
        return Err(Misfit::TooManyUnits {
            table: job.fib.name().to_owned(),
            units,
            limit: MAX_UNITS,
        });
    }
    Ok(units)
}

fn default_units(scheme: &Scheme, fullest: usize) -> usize {
    let fill_percent = scheme.number("fill").unwrap_or(DEFAULT_FILL_PERCENT);
    let units = (fullest * 100).div_ceil(fill_percent as usize).max(1);
    if scheme.has_headroom {
        units.max(fullest + SPARE_UNITS)
    } else {
        units
    }
}

/// Spreads entries evenly, so that every column has free slots. Returns the columns' limits.
fn deal(
    entries: &[Slot],
    kind: KeyKind,
    matrix: &Matrix,
    word: &Word,
    pool: &mut Memory,
) -> Result<Memory, Overflow> {
    let mut limits = Memory::ram(LIMITS, kind.bits());
    let start_of = |column: usize| (column * entries.len()).div_ceil(matrix.columns);
    for column in 0..matrix.columns {
        let start = start_of(column);
        let end = start_of(column + 1);
        for (address, entry) in matrix.column(column).zip(&entries[start..end]) {
            word.write(pool, address, *entry)?;
        }
        // An empty column repeats the limit before it, so the search never stops there.
        let limit = entries[..end].last().map_or(0, |entry| entry.last);
        limits.push(&[(limit_field(kind), limit)])?;
    }
    Ok(limits)
}
