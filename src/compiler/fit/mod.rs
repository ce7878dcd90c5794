//! Making routes fit hardware: compression, hardware profiles, the choice of a scheme, and what
//! happens when they do not fit after all.
//!
//! ```text
//! changes ─▶ offload or backlog ─▶ compressor ─▶ compiler ─▶ profile ─▶ patches
//!            only on overflow      └────────── a pipeline: all or nothing ─────┘
//! ```

mod backlog;
mod census;
mod engines;
mod file;
mod fitter;
mod offload;
mod options;
mod pipeline;
mod placement;
mod profile;
mod ranking;
mod selection;
mod status;
#[cfg(test)]
pub(crate) mod tests;
mod weights;

pub(crate) use engines::draft_profile;
pub(crate) use file::FileError;
pub(crate) use fitter::{FitError, Fitter};
pub(crate) use options::{FitOptions, Overflow};
pub(crate) use placement::Placement;
pub(crate) use profile::{Profile, ProfileError};
pub(crate) use ranking::{Ranking, Trial, best_schemes};
pub(crate) use status::FitStatus;
pub(crate) use weights::{Weights, WeightsError};
