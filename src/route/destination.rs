//! An address or a prefix that an operator asks about.

use std::fmt;
use std::iter;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;

use super::{NetworkError, Prefix, quote};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Destination {
    Address(IpAddr),
    Prefix(IpNet),
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum DestinationError {
    #[error("{} is not an IP address or a prefix", quote(.0))]
    Neither(String),
    #[error(transparent)]
    Prefix(#[from] NetworkError),
}

impl Destination {
    /// An address is a prefix of full length.
    pub fn network(self) -> IpNet {
        match self {
            Self::Address(address) => address.into(),
            Self::Prefix(prefix) => prefix,
        }
    }

    /// Every prefix that holds all of it, the longest first.
    pub fn covers(self) -> impl Iterator<Item = IpNet> {
        iter::successors(Some(self.network()), IpNet::supernet)
    }
}

impl FromStr for Destination {
    type Err = DestinationError;

    fn from_str(text: &str) -> Result<Self, DestinationError> {
        let word = text.trim();
        if word.contains('/') {
            return Ok(Self::Prefix(Prefix::parse_network(word)?));
        }
        let address = word.parse().map(Self::Address);
        address.map_err(|_| DestinationError::Neither(text.into()))
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Prefix(prefix) => prefix.fmt(f),
        }
    }
}
