//! Moments by the wall clock, as records give them and as operators ask for them.

#[cfg(feature = "routes")]
mod text;

use std::num::NonZeroU32;
use std::time::{Duration, SystemTime};

#[cfg(feature = "routes")]
pub(crate) use text::TimeError;

/// Whole seconds since 1970, which is as exact as the age of a path is kept.
pub(crate) type Seconds = NonZeroU32;

const MICROS_PER_SECOND: u64 = 1_000_000;

/// Microseconds since 1970.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Timestamp(u64);

impl Timestamp {
    pub fn now() -> Self {
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self::default().plus(since_1970)
    }

    /// The time in a header of MRT or BMP, where 0 says that none is known.
    pub fn on_the_wire(seconds: u32, micros: u32) -> Option<Self> {
        let fraction = u64::from(micros).min(MICROS_PER_SECOND - 1);
        Some(Self(Self::from(Seconds::new(seconds)?).0 + fraction))
    }

    /// `None` in the first second of 1970, and after 2106.
    pub fn seconds(self) -> Option<Seconds> {
        Seconds::new((self.0 / MICROS_PER_SECOND).try_into().ok()?)
    }

    pub fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(micros(span)))
    }

    pub fn minus(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(micros(span)))
    }

    /// Zero if `earlier` is later.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}

fn micros(span: Duration) -> u64 {
    span.as_micros().try_into().unwrap_or(u64::MAX)
}

impl From<Seconds> for Timestamp {
    fn from(seconds: Seconds) -> Self {
        Self(u64::from(seconds.get()) * MICROS_PER_SECOND)
    }
}
