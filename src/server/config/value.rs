//! Values that are checked as they are read, so that an error has its line.

use std::fmt::Display;
use std::str::FromStr;
use std::time::Duration;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer, de};

use crate::route::Prefix;

const MAX_SECONDS: f64 = 86_400.0;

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

/// An IP prefix with no host bits set. It keeps its spelling, so that two of one prefix stay two.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Network(pub IpNet, String);

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Ok(Self(Prefix::parse_network(text)?, text.into()))
    }
}

#[derive(Deserialize)]
#[serde(try_from = "f64")]
pub(super) struct Seconds(pub Duration);

impl TryFrom<f64> for Seconds {
    type Error = String;

    fn try_from(seconds: f64) -> Result<Self, String> {
        (0.0..=MAX_SECONDS)
            .contains(&seconds)
            .then(|| Self(Duration::from_secs_f64(seconds)))
            .ok_or_else(|| format!("a time is 0 to {MAX_SECONDS} seconds"))
    }
}

/// Where a value starts in the file, and what is wrong with it.
pub(super) type Mistake = (usize, String);
