//! Chance, for what must only differ between servers and between tries.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

pub(super) fn bits() -> u32 {
    RandomState::new().hash_one(()) as u32
}

/// Takes a random part off a duration: at most `share` of it.
pub(super) fn shorten(duration: Duration, share: f64) -> Duration {
    let fraction = f64::from(bits()) / f64::from(u32::MAX);
    duration.mul_f64(1.0 - share * fraction)
}
