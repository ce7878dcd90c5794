//! Lookup schemes: ways to lay a table out in memories, and to search those memories.
//!
//! Each scheme is a folder. Its `layout` names every field of every word, `compile` fills the words
//! from a [`Fib`](crate::Fib), `lookup` checks them once and then searches them, and `update`
//! changes them under running lookups.

mod bittrie;
mod bridge;
mod cam;
mod claims;
mod comb;
mod compile;
mod cpu;
pub(crate) mod dataplane;
mod engine;
mod error;
mod figures;
mod frames;
mod nha;
mod patch;
pub mod range;
mod space;
mod spec;
#[cfg(test)]
mod testing;
mod trace;
mod update;
mod window;

pub(crate) use bridge::Rebuild;
pub(crate) use compile::with_room;
pub use compile::{CompileError, Schemes, compile};
use compile::{Compiled, Job, each_alone};
pub(crate) use engine::{Engine, Scrutiny, Stored};
pub(crate) use error::{InvalidTable, UnknownTable, UpdateError};
pub(crate) use figures::{Figures, Statistic, TimingModel};
pub(crate) use patch::{Applier, Editor, Patch, Step, StepError};
pub use spec::{Scheme, SchemeError};
pub(crate) use spec::{Setting, Values};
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
    /// Refuses settings that contradict each other.
    check: fn(&Scheme) -> Result<(), &'static str>,
    supports: fn(&Scheme, KeyKind) -> bool,
    /// Gets all of an image's tables that use the scheme, so that they can share memories.
    compile: fn(&[Job<'_>]) -> Vec<Outcome>,
    /// Checks every word that a search can reach, so that no search can fail or run away.
    open: fn(&Stored<'_>) -> Opened,
    /// Works out from a table's words which of them are free, so that it can be updated.
    adopt: fn(&Stored<'_>) -> Adopted,
}

type Outcome = Result<Compiled, String>;
type Opened = Result<Box<dyn Engine>, String>;
type Adopted = Result<Box<dyn Updater>, String>;
