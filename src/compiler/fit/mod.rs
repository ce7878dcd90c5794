//! Making routes fit hardware: compression, hardware profiles, the choice of a scheme, and what
//! happens when they do not fit after all.
//!
//! ```text
//! changes ─▶ offload or backlog ─▶ compressor ─▶ compiler ─▶ profile ─▶ patches
//!            only on overflow      └────────── a pipeline: all or nothing ─────┘
//! ```

mod backlog;
mod fitter;
mod offload;
mod options;
mod pipeline;
mod profile;
mod ranking;
mod selection;
mod status;
#[cfg(test)]
pub(crate) mod tests;
mod usage;
mod weights;

pub(crate) use fitter::Fitter;
pub(crate) use options::{FitOptions, Overflow};
pub(crate) use profile::Profile;
pub(crate) use ranking::{Ranking, Trial, best_schemes};
pub(crate) use status::FitStatus;
pub(crate) use usage::{Placement, Purpose, Usage};
pub(crate) use weights::Weights;
