//! Merged insertion, the paper's section 4.3: all of a batch's new entries go in together, so that
//! a column is refilled once, however many entries pass through it.
//!
//! A column that would overflow takes in its neighbours, until this run has room. The run's entries
//! are dealt afresh. A column is refilled once the keys that it loses have gone elsewhere, and only
//! then is it given the keys that it gains. One that has lost all of them may start as a copy of
//! another, by WRITECOL.

use std::ops::Range;

use super::Command;
use super::layout::{Matrix, Slot};
use super::refill::{Edit, commands, refill};
use super::session::Session;
use crate::scheme::UpdateError;

/// Any batch may refill this many slots to make room, or this many columns if that is more.
const BASE_SLOTS: usize = 1 << 16;
const BASE_COLUMNS: usize = 64;
/// Each new entry allows this many more: enough where one slot in 16 is free.
const SLOTS_PER_ENTRY: usize = 16;

/// An entry to put in, and the column in which its keys are now.
pub(super) struct Insertion {
    pub column: usize,
    pub slot: Slot,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Low,
    High,
}

/// Neighbouring columns that share their entries out among themselves.
struct Run {
    columns: Range<usize>,
    /// The new ones included.
    entries: usize,
    /// Where it grew last. That column keeps the free slots, and all the others end up full.
    end: Side,
}

/// One column of a run.
struct Column<'a> {
    index: usize,
    old: &'a [Slot],
    new: &'a [Slot],
    /// The limit of the column before it, as it was and as it will be. The run's first has none.
    floor: Option<Shift>,
    limit: Shift,
}

#[derive(Clone, Copy)]
struct Shift {
    old: u128,
    new: u128,
}

impl Column<'_> {
    fn gains_lower_keys(&self) -> bool {
        self.floor.is_some_and(|floor| floor.new < floor.old)
    }

    fn keeps_no_key(&self) -> bool {
        let highest = self.limit.old.min(self.limit.new);
        let is_above = |floor: Shift| floor.old.max(floor.new) >= highest;
        self.old.is_empty() || self.floor.is_some_and(is_above)
    }
}

/// Puts in entries, sorted by key, each of which has the route of the entry that it splits.
pub(super) fn insert(
    session: &mut Session<'_, '_>,
    insertions: &[Insertion],
) -> Result<(), UpdateError> {
    for run in plan(session, insertions)? {
        deal(session, &run, within(insertions, run.columns.clone()))?;
    }
    Ok(())
}

fn within(insertions: &[Insertion], columns: Range<usize>) -> &[Insertion] {
    let start = insertions.partition_point(|it| it.column < columns.start);
    let end = insertions.partition_point(|it| it.column < columns.end);
    &insertions[start..end]
}

/// How many columns a batch may take in to make room. Past that the table is better rewritten,
/// which also spreads its free slots evenly again.
fn allowance(matrix: Matrix, insertions: usize) -> usize {
    let earned = (SLOTS_PER_ENTRY * insertions / matrix.units).min(matrix.columns / 4);
    BASE_COLUMNS.max(BASE_SLOTS / matrix.units) + earned
}

/// The runs that have room for the new entries, in order.
fn plan(session: &Session<'_, '_>, insertions: &[Insertion]) -> Result<Vec<Run>, UpdateError> {
    let matrix = session.matrix();
    let alone = |column: usize| Run {
        columns: column..column + 1,
        entries: session.count(column) + within(insertions, column..column + 1).len(),
        end: Side::Low,
    };
    let mut allowed = allowance(matrix, insertions.len());
    let mut runs: Vec<Run> = Vec::new();
    for &Insertion { column, .. } in insertions {
        if runs.last().is_some_and(|run| run.columns.contains(&column)) {
            continue;
        }
        let mut run = alone(column);
        while run.entries > run.columns.len() * matrix.units {
            let Range { start, end } = run.columns;
            if allowed == 0 || run.columns.len() == matrix.columns {
                return Err(UpdateError::ColumnsFull(column));
            }
            allowed -= 1;
            if end < matrix.columns && (run.end == Side::Low || start == 0) {
                run.entries += alone(end).entries;
                run.columns.end += 1;
                run.end = Side::High;
            } else {
                let touching = runs.pop_if(|before| before.columns.end == start);
                let before = touching.unwrap_or_else(|| alone(start - 1));
                run.entries += before.entries;
                run.columns.start = before.columns.start;
                run.end = Side::Low;
            }
        }
        runs.push(run);
    }
    Ok(runs)
}

/// Deals a run's old and new entries into its columns.
fn deal(
    session: &mut Session<'_, '_>,
    run: &Run,
    insertions: &[Insertion],
) -> Result<(), UpdateError> {
    let units = session.matrix().units;
    let indexes = run.columns.clone();
    let old: Vec<Vec<Slot>> = indexes.clone().map(|it| session.entries(it)).collect();
    let mut merged = old.concat();
    merged.extend(insertions.iter().map(|insertion| insertion.slot));
    merged.sort_by_key(|slot| slot.last);
    let new: Vec<&[Slot]> = match run.end {
        Side::Low => merged.rchunks(units).rev().collect(),
        Side::High => merged.chunks(units).collect(),
    };

    let mut columns: Vec<Column<'_>> = Vec::new();
    for ((index, old), new) in indexes.zip(&old).zip(new) {
        columns.push(Column {
            index,
            old,
            new,
            floor: columns.last().map(|before| before.limit),
            limit: Shift {
                old: session.limit(index),
                new: new[new.len() - 1].last,
            },
        });
    }

    // Whichever way entries move, the column at the head of the move goes first.
    let upward = columns.iter().rev().filter(|it| it.gains_lower_keys());
    let others = columns.iter().filter(|it| !it.gains_lower_keys());
    for column in upward.chain(others) {
        for edit in cheapest_edits(column, &columns) {
            perform(session, column.index, edit)?;
        }
        claim_keys(session, column)?;
    }
    Ok(())
}

fn cheapest_edits(column: &Column<'_>, run: &[Column<'_>]) -> Vec<Edit> {
    let mut cheapest = refill(column.old, column.new);
    if !column.keeps_no_key() {
        return cheapest;
    }
    // A column that has some of these keys waits for this one, so it is still as it was.
    let holder_of = |slot: &Slot| run.partition_point(|other| other.limit.old < slot.last);
    let mut holders: Vec<usize> = column.new.iter().map(holder_of).collect();
    holders.dedup();
    for holder in holders {
        let source = &run[holder];
        let mut edits = vec![Edit::Copy {
            source: source.index,
        }];
        edits.extend(refill(source.old, column.new));
        if commands(&edits) < commands(&cheapest) {
            cheapest = edits;
        }
    }
    cheapest
}

fn perform(session: &mut Session<'_, '_>, column: usize, edit: Edit) -> Result<(), UpdateError> {
    let (source, command) = match edit {
        Edit::Write { unit, slot } => return session.write(column, unit, slot),
        Edit::Copy { source } => (source, Command::WriteCol { column }),
        Edit::Forward(units) => (column, Command::Forward { column, units }),
        Edit::Backward(units) => (column, Command::Backward { column, units }),
    };
    session.issue(Command::ReadCol { column: source })?;
    session.issue(command)
}

/// Makes the binary search send a column all of its new keys.
///
/// They may come from far away, past columns that have been drained. Only the limits that the search
/// reads on its way to this column are moved, the last that it reads first. So a key arrives here or
/// where it was, and never in between. The other limits are out of order until their columns' turn.
fn claim_keys(session: &mut Session<'_, '_>, column: &Column<'_>) -> Result<(), UpdateError> {
    if let Some(floor) = column.floor {
        let mut above = column.index;
        while above > 0 && session.limit(above - 1) > floor.new {
            session.set_limit(above - 1, floor.new)?;
            above &= above - 1;
        }
    }
    // The last column's limit is the highest key, so this ends there at the latest.
    let mut below = column.index;
    while session.limit(below) < column.limit.new {
        session.set_limit(below, column.limit.new)?;
        below |= below + 1;
    }
    Ok(())
}
