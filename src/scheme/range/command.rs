//! The paper's eight commands.

use std::ops::RangeInclusive;

use crate::route::{HopId, Key};

/// What one unit holds in one column.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Entry {
    /// The last key of the range; in an exact-match table, the key.
    pub last: Key,
    /// The length of the prefix that the range belongs to.
    pub length: u32,
    /// Where the range goes.
    pub hop: HopId,
}

/// One cycle's work for the pipeline. Columns, and a table's units, count from 0.
///
/// The last four write from the units' output flip-flops. A lookup overwrites those, so none may
/// come between a [`Command::ReadCol`] and the command that uses it.
#[derive(Debug, Clone, PartialEq, Eq)]
#[expect(
    missing_docs,
    reason = "each variant's comment says what its fields are"
)]
pub enum Command {
    /// WRITE: stores `entry` in one `unit`'s word of `column`.
    Write {
        column: usize,
        unit: usize,
        entry: Entry,
    },
    /// READ: returns one `unit`'s word of `column`, by way of its flip-flops.
    Read { column: usize, unit: usize },
    /// NEWRANGE: makes `limit` the highest key that the binary search sends to `column`.
    NewRange { column: usize, limit: Key },
    /// READCOL: loads every unit's flip-flops from `column`.
    ReadCol { column: usize },
    /// FORWARD: each of `units` stores in `column` what the unit before it holds. The first has
    /// none.
    Forward {
        column: usize,
        units: RangeInclusive<usize>,
    },
    /// BACKWARD: each of `units` stores in `column` what the unit after it holds. The last has
    /// none.
    Backward {
        column: usize,
        units: RangeInclusive<usize>,
    },
    /// WRITECOL: every unit stores in `column` what it holds itself.
    WriteCol { column: usize },
    /// CHANGECOL: each of `units` that holds an entry of this `length` gives its word of `column`
    /// the `new_length` and the `hop`.
    ChangeCol {
        column: usize,
        units: RangeInclusive<usize>,
        length: u32,
        new_length: u32,
        hop: HopId,
    },
}

impl Command {
    /// The column that it addresses.
    pub(super) fn column(&self) -> usize {
        match *self {
            Self::Write { column, .. }
            | Self::Read { column, .. }
            | Self::NewRange { column, .. }
            | Self::ReadCol { column }
            | Self::Forward { column, .. }
            | Self::Backward { column, .. }
            | Self::WriteCol { column }
            | Self::ChangeCol { column, .. } => column,
        }
    }

    /// The highest unit that it names, or 0 if it names none.
    pub(super) fn highest_unit(&self) -> usize {
        match self {
            Self::Write { unit, .. } | Self::Read { unit, .. } => *unit,
            Self::Forward { units, .. }
            | Self::Backward { units, .. }
            | Self::ChangeCol { units, .. } => *units.end(),
            Self::NewRange { .. } | Self::ReadCol { .. } | Self::WriteCol { .. } => 0,
        }
    }
}
