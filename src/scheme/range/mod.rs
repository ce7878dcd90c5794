//! Range columns, after Ehliar and Liu, "Flexible Route Lookup Using Range Search".
//!
//! A table becomes a sorted list of ranges, dealt into columns. A binary search picks the column,
//! and a pipeline of search units scans it. [`Pipeline`] models how the paper's eight commands
//! change such a table, for engineers who need to check their own engine against it.

mod batch;
mod bisect;
mod command;
mod compile;
mod insert;
mod layout;
mod lookup;
mod pipeline;
mod refill;
mod session;
#[cfg(test)]
mod tests;
mod units;
mod update;

pub use command::{Command, Entry};
pub(crate) use layout::{Slot, Word};
pub use pipeline::{Pipeline, PipelineError};
pub(crate) use units::{CommandError, Units};

use super::{Conflict, Definition, Role, Setting};
use crate::image::MemorySummary;

/// What can be wrong with a stored range table.
#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("{units} units of {columns} words from there are out of bounds of {pool}")]
    Allocation {
        units: usize,
        columns: usize,
        pool: MemorySummary,
    },
    #[error("it is below the limit before it")]
    LimitOrder,
    #[error("a patch cannot move a table to other units")]
    Moved,
}

pub(super) const DEFINITION: Definition = Definition {
    name: "range",
    settings: &[
        Setting::between("columns", 1, 1 << 20),
        Setting::between("units", 1, layout::MAX_UNITS),
        Setting::between("fill", 10, 100),
        Setting::between("key", 20, 128),
    ],
    variants: &[
        "fill=100",
        "columns=256,fill=50",
        "columns=8192,units=32",
        "key=128",
    ],
    roles: &[
        Role::fixed("allocation"),
        Role::fixed("limits"),
        Role::fixed("pool"),
    ],
    check: |scheme| match scheme.number("columns") {
        Some(columns) if !columns.is_power_of_two() => Err(Conflict::ColumnCount),
        _ => Ok(()),
    },
    supports: |scheme, kind| scheme.number("key").is_none_or(|bits| bits >= kind.bits()),
    compile: compile::compile,
    open: bisect::open,
    adopt: update::adopt,
};
