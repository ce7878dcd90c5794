//! Range columns, after Ehliar and Liu, "Flexible Route Lookup Using Range Search".
//!
//! A table becomes a sorted list of ranges, dealt into columns. A binary search picks the column,
//! and a pipeline of search units scans it. [`Pipeline`] models how the paper's eight commands
//! change such a table, for engineers who need to check their own engine against it.

mod command;
mod compile;
mod layout;
mod lookup;
mod pipeline;
#[cfg(test)]
mod tests;
mod units;
mod update;

pub use command::{Command, Entry};
pub(crate) use layout::{Slot, Word};
pub use pipeline::{Pipeline, PipelineError};
pub(crate) use units::{CommandError, Units};

use super::{Definition, Setting, Values};

pub(super) const DEFINITION: Definition = Definition {
    name: "range",
    settings: &[
        Setting {
            key: "columns",
            values: Values::Between(1, 1 << 20),
        },
        Setting {
            key: "units",
            values: Values::Between(1, layout::MAX_UNITS),
        },
        Setting {
            key: "fill",
            values: Values::Between(10, 100),
        },
        Setting {
            key: "key",
            values: Values::Between(20, 128),
        },
    ],
    variants: &[
        "fill=100",
        "columns=256,fill=50",
        "columns=8192,units=32",
        "key=128",
    ],
    check: |scheme| match scheme.number("columns") {
        Some(columns) if !columns.is_power_of_two() => {
            Err("the binary search needs a power of two of columns")
        }
        _ => Ok(()),
    },
    supports: |scheme, kind| scheme.number("key").is_none_or(|bits| bits >= kind.bits()),
    compile: compile::compile,
    open: |stored| Ok(Box::new(lookup::Columns::open(stored)?)),
    adopt: update::adopt,
};
