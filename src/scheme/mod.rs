//! Lookup schemes: ways to lay a table out in memories, and to search those memories.
//!
//! Each scheme is a folder. Its `layout` names every field of every word, `compile` fills the words
//! from a [`Fib`](crate::Fib), `lookup` checks them once and then searches them, and `update`
//! changes them under running lookups.

mod batch;
mod bittrie;
mod cam;
mod claims;
mod comb;
mod compile;
mod cpu;
pub(crate) mod dataplane;
mod default_route;
mod engine;
mod error;
mod figures;
mod frames;
mod hardware;
mod nha;
mod patch;
pub mod range;
mod shortcut;
mod space;
mod spec;
mod stored;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
mod trace;
mod update;
mod vector;
mod window;

pub(crate) use compile::with_room;
pub use compile::{CompileError, Schemes, compile};
use compile::{Compiled, Job, each_alone};
pub(crate) use cpu::Instructions;
pub(crate) use default_route::DefaultRoute;
pub(crate) use engine::Engine;
use error::Misfit;
pub(crate) use error::{InvalidTable, UnknownTable, UpdateError};
pub(crate) use figures::{Figures, Statistic, TimingModel};
use hardware::Role;
pub(crate) use hardware::{has_fixed_depth, is_role, worst_reads};
pub(crate) use patch::{Applier, Editor, Patch, Step, StepError};
use spec::{Conflict, Setting};
pub use spec::{Scheme, SchemeError};
pub(crate) use stored::Scrutiny;
use stored::Stored;
pub(crate) use trace::{Probe, Read, Trace};
pub(crate) use update::{Updater, updater_for};

use crate::route::KeyKind;

/// Every scheme. The command line, the card and the conformance suite all go by this list.
const REGISTRY: &[&Definition] = &[
    &nha::DEFINITION,
    &bittrie::DEFINITION,
    &range::DEFINITION,
    &frames::DEFINITION,
    &comb::DEFINITION,
    &window::DEFINITION,
];

/// What the rest of the crate knows of a scheme.
pub(crate) struct Definition {
    name: &'static str,
    settings: &'static [Setting],
    /// Settings that between them reach every layout and edge of the scheme, besides its defaults.
    variants: &'static [&'static str],
    /// Every memory that any of its layouts has.
    roles: &'static [Role],
    /// Refuses settings that contradict each other.
    check: fn(&Scheme) -> Result<(), Conflict>,
    /// Whether the scheme, with these settings, can hold keys of a kind.
    supports: fn(&Scheme, KeyKind) -> bool,
    /// Compiles all of an image's tables that use the scheme at once, so they can share memories.
    compile: CompileFn,
    /// Checks every word that a search can reach, so that no search can fail or run away.
    open: OpenFn,
    /// Works out from a table's words which of them are free, so that it can be updated.
    adopt: AdoptFn,
}

type CompileFn = fn(&[Job<'_>]) -> Vec<Result<Compiled, Misfit>>;
type OpenFn = fn(&Stored<'_>) -> Result<Box<dyn Engine>, InvalidTable>;
type AdoptFn = fn(&Stored<'_>) -> Result<Box<dyn Updater>, InvalidTable>;
