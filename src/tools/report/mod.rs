//! Figures about images and tables, for people and as JSON.

mod baselines;
mod cells;
mod compare;
mod diff;
mod html;
mod inspect;
mod shape;
mod workload;

pub(crate) use compare::{Comparison, TableComparison};
pub(crate) use diff::{DiffDetail, Forwarding, TableDiff, is_image_file};
pub(crate) use html::page;
pub(crate) use inspect::{Inspection, MemoryUse, TableReport, memory_use};
pub(super) use inspect::{ram_reads, settings};
pub(crate) use workload::Workload;
