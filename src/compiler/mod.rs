//! Turns routes into images, and route changes into patches.
//!
//! [`incremental`] keeps one image in step with changing routes. `fit` wraps it for real hardware:
//! it compresses the routes, checks a card's profile, and decides what happens on overflow.

mod admit;
mod error;
#[cfg(feature = "full")]
mod fit;
mod incremental;
mod rebuild;

pub(crate) use admit::{ADMIT_ALL, Admit, DoesNotFit, Purpose, Usage};
pub(crate) use error::{BuildError, NoTable, UpdateError};
#[cfg(all(test, feature = "full"))]
pub(crate) use fit::tests as fit_tests;
#[cfg(feature = "full")]
pub(crate) use fit::{
    FileError, FitError, FitOptions, FitStatus, Fitter, Overflow, Placement, Profile, ProfileError,
    Ranking, Trial, Weights, WeightsError, best_schemes, draft_profile,
};
pub(crate) use incremental::{Compiler, Headroom, Rebuilds, Update};
pub(crate) use rebuild::Rebuild;
