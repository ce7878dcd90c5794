//! Turns routes into images, and route changes into patches.
//!
//! [`incremental`] keeps one image in step with changing routes. `fit` wraps it for real hardware:
//! it compresses the routes, checks a card's profile, and decides what happens on overflow.

#[cfg(feature = "full")]
mod fit;
pub(crate) mod incremental;

#[cfg(all(test, feature = "full"))]
pub(crate) use fit::tests as fit_tests;
#[cfg(feature = "full")]
pub(crate) use fit::{
    FitOptions, FitStatus, Fitter, Overflow, Placement, Profile, Purpose, Ranking, Trial, Usage,
    Weights, best_schemes,
};
pub(crate) use incremental::{Compiler, Update};
