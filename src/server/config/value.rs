//! Values that are checked as they are read, so that an error has its line.

use std::fmt::Display;
use std::str::FromStr;
use std::time::Duration;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, de};

use crate::route::{NetworkError, Prefix};

const MAX_SECONDS: f64 = 86_400.0;
const MAX_MEGABYTES: f64 = 100_000.0;

/// A value that is written as a string.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Text<T>(pub T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Text<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map(Self)
            .map_err(de::Error::custom)
    }
}

/// An IP prefix with no host bits set.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Network {
    pub prefix: IpNet,
    /// So that two spellings of one prefix stay two keys of a map, and can be refused.
    spelling: String,
}

impl FromStr for Network {
    type Err = NetworkError;

    fn from_str(text: &str) -> Result<Self, NetworkError> {
        Ok(Self {
            prefix: Prefix::parse_network(text)?,
            spelling: text.into(),
        })
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "f64")]
pub(super) struct Seconds(Duration);

#[derive(Debug, thiserror::Error)]
#[error("a time is 0 to {MAX_SECONDS} seconds")]
pub(super) struct TimeOutOfRange;

impl TryFrom<f64> for Seconds {
    type Error = TimeOutOfRange;

    fn try_from(seconds: f64) -> Result<Self, TimeOutOfRange> {
        if !(0.0..=MAX_SECONDS).contains(&seconds) {
            return Err(TimeOutOfRange);
        }
        Ok(Self(Duration::from_secs_f64(seconds)))
    }
}

impl From<Seconds> for Duration {
    fn from(seconds: Seconds) -> Self {
        seconds.0
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "f64")]
pub(super) struct Megabytes(f64);

#[derive(Debug, thiserror::Error)]
#[error("a size is 0 to {MAX_MEGABYTES} megabytes")]
pub(super) struct SizeOutOfRange;

impl TryFrom<f64> for Megabytes {
    type Error = SizeOutOfRange;

    fn try_from(megabytes: f64) -> Result<Self, SizeOutOfRange> {
        if !(0.0..=MAX_MEGABYTES).contains(&megabytes) {
            return Err(SizeOutOfRange);
        }
        Ok(Self(megabytes))
    }
}

impl Megabytes {
    pub fn bytes(self) -> usize {
        (self.0 * 1e6) as usize
    }
}
