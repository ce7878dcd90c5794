//! Deals tables' ranges into columns, and tables into pools.

use std::collections::BTreeMap;
use std::sync::Arc;

use indexmap::IndexMap;

use super::layout::*;
use crate::fib::{Fib, Route, flatten};
use crate::image::{Memory, MemoryKind, Overflow};
use crate::route::{Key, KeyKind, NO_ROUTE};
use crate::scheme::{Compiled, Job, Outcome, Scheme};

/// The paper's depth of a unit. Small pools get fewer columns, to fill about `DEFAULT_UNITS`.
const DEFAULT_COLUMNS: usize = 8192;
const DEFAULT_UNITS: usize = 32;
const DEFAULT_FILL_PERCENT: u32 = 90;
/// In a live table, so that even the shortest column has room for a new prefix's two entries.
const SPARE_UNITS: usize = 2;
/// Labels take an IPv4 word, so that they can share its units.
const DEFAULT_KEY_BITS: u32 = 32;

/// Tables whose units would be alike share a pool.
pub(super) fn compile(jobs: &[Job<'_>]) -> Vec<Outcome> {
    let mut pools: IndexMap<_, Vec<usize>> = IndexMap::new();
    for (index, (fib, scheme)) in jobs.iter().enumerate() {
        let key_bits = scheme
            .number("key")
            .unwrap_or(fib.kind().bits().max(DEFAULT_KEY_BITS));
        pools
            .entry((key_bits, scheme.number("columns"), scheme.number("hop")))
            .or_default()
            .push(index);
    }
    let mut outcomes = BTreeMap::new();
    for (number, ((key_bits, ..), members)) in pools.into_iter().enumerate() {
        let pooled: Vec<Job<'_>> = members.iter().map(|&index| jobs[index]).collect();
        match compile_pool(format!("pool{number}"), key_bits, &pooled) {
            Ok(tables) => outcomes.extend(members.into_iter().zip(tables.into_iter().map(Ok))),
            Err(cause) => {
                outcomes.extend(members.into_iter().map(|index| (index, Err(cause.clone()))))
            }
        }
    }
    outcomes.into_values().collect()
}

fn compile_pool(name: String, key_bits: u32, jobs: &[Job<'_>]) -> Result<Vec<Compiled>, String> {
    let lists: Vec<Vec<Slot>> = jobs.iter().map(|(fib, _)| entries(fib)).collect();
    let common: &Scheme = jobs[0].1;
    let id_width = common.id_width(
        jobs.iter()
            .map(|(fib, _)| fib.hops().last_id())
            .fold(NO_ROUTE, u32::max),
    )?;
    let fitting = lists
        .iter()
        .map(Vec::len)
        .sum::<usize>()
        .div_ceil(DEFAULT_UNITS)
        .next_power_of_two();
    let columns = common
        .number("columns")
        .map_or(fitting.min(DEFAULT_COLUMNS), |columns| columns as usize);
    let units = jobs
        .iter()
        .zip(&lists)
        .map(|(job, list)| units_for(*job, list.len().div_ceil(columns)));
    let units = units.collect::<Result<Vec<usize>, String>>()?;

    let word = Word::new(key_bits, id_width);
    let mut pool = Memory::ram(name, word.bits());
    let mut matrix = Matrix {
        columns,
        first_unit: 0,
        units: 0,
        pool_units: units.iter().sum(),
    };
    pool.grow(columns * matrix.pool_units)?;
    let mut tables = Vec::new();
    for (((fib, scheme), list), units) in jobs.iter().zip(&lists).zip(units) {
        matrix = Matrix {
            first_unit: matrix.first_unit + matrix.units,
            units,
            ..matrix
        };
        let mut allocation = Memory::new(ALLOCATION, MemoryKind::Register, FIRST_UNIT.width);
        allocation.push(&[(FIRST_UNIT, matrix.first_unit as u128)])?;
        let limits = deal(list, fib.kind(), &matrix, &word, &mut pool)?;
        let scheme = (*scheme)
            .clone()
            .with("columns", columns)
            .with("units", units)
            .with("key", key_bits)
            .with("hop", id_width);
        tables.push(Compiled::new(scheme, vec![allocation, limits]));
    }
    let pool = Arc::new(pool);
    Ok(tables
        .into_iter()
        .map(|table| Compiled {
            shared: Some((POOL, Arc::clone(&pool))),
            ..table
        })
        .collect())
}

/// A table's entries in order. Equal neighbours stay apart, since updates go by their prefixes.
fn entries(fib: &Fib) -> Vec<Slot> {
    let value = |key: u128| Key::new(fib.kind(), key).value();
    if !fib.kind().is_ip() {
        return fib
            .routes()
            .iter()
            .map(|route| Slot {
                last: value(route.first),
                length: route.length,
                hop: route.hop,
            })
            .collect();
    }
    let mut entries: Vec<Slot> = Vec::new();
    flatten(fib.routes(), |first, route: Option<&Route>| {
        if let Some(previous) = entries.last_mut() {
            previous.last = value(first) - 1;
        }
        let (length, hop) = route.map_or((0, NO_ROUTE), |route| (route.length, route.hop));
        entries.push(Slot {
            last: value(u128::MAX),
            length,
            hop,
        });
    });
    entries
}

/// The units that a table gets, given the entries in its fullest column.
fn units_for((fib, scheme): Job<'_>, fullest: usize) -> Result<usize, String> {
    let with_room = (fullest * 100)
        .div_ceil(scheme.number("fill").unwrap_or(DEFAULT_FILL_PERCENT) as usize)
        .max(1);
    let with_room = with_room.max(if scheme.has_headroom {
        fullest + SPARE_UNITS
    } else {
        0
    });
    match scheme
        .number("units")
        .map_or(with_room, |units| units as usize)
    {
        units if units < fullest => Err(format!(
            "table {} needs {fullest} units, not {units}",
            fib.name()
        )),
        units if units > MAX_UNITS as usize => Err(format!(
            "table {} needs {units} units, past the limit of {MAX_UNITS}; give it more columns",
            fib.name()
        )),
        units => Ok(units),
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
        let (start, end) = (start_of(column), start_of(column + 1));
        for (address, entry) in matrix.column(column).zip(&entries[start..end]) {
            word.write(pool, address, *entry)?;
        }
        // An empty column repeats the limit before it, so the search never stops there.
        limits.push(&[(
            limit_field(kind),
            entries[..end].last().map_or(0, |entry| entry.last),
        )])?;
    }
    Ok(limits)
}
