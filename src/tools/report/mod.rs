//! Figures about images and tables, for people and as JSON.

mod baselines;
mod compare;
mod diff;
mod html;
mod inspect;
mod shape;

pub(crate) use compare::{Comparison, TableComparison};
pub(crate) use diff::{Forwarding, TableDiff};
pub(crate) use html::page;
pub(crate) use inspect::{Inspection, MemoryUse, TableReport, memory_use};
