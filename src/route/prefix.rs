//! Prefixes of any key kind.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;
use serde::{Serialize, Serializer};

use super::error::{Expected, Hint, ParseError};
use super::{Key, KeyKind, low_mask};

/// The keys that share their first bits. A label or an Ethernet address is a prefix of full length.
///
/// Prefixes sort by first key, then by length, so each one comes just before those that it covers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Prefix {
    kind: KeyKind,
    bits: u128,
    length: u8,
}

/// Text that is not an IP network.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum NetworkError {
    #[error(transparent)]
    Parse(#[from] ParseError),
    /// It is an MPLS label or an Ethernet address.
    #[error("{0} is not an IP prefix")]
    NotIp(Prefix),
}

impl Prefix {
    /// The prefix made of the first `length` bits of `bits`.
    pub(crate) fn new(kind: KeyKind, bits: u128, length: u32) -> Self {
        debug_assert!(length <= kind.bits());
        Self {
            kind,
            bits: bits & !low_mask(length),
            length: length as u8,
        }
    }

    /// The lowest key in the prefix.
    pub fn first(self) -> Key {
        Key::new(self.kind, self.bits)
    }

    /// The highest key in the prefix.
    pub fn last(self) -> Key {
        Key::new(self.kind, self.bits | low_mask(self.length()))
    }

    /// How many leading bits are fixed.
    pub fn length(self) -> u32 {
        self.length.into()
    }

    /// The prefix as an IP network, if it is one.
    pub(crate) fn to_network(self) -> Option<IpNet> {
        let address = match self.kind {
            KeyKind::Ipv4 => IpAddr::V4((self.first().value() as u32).into()),
            KeyKind::Ipv6 => IpAddr::V6(self.bits.into()),
            KeyKind::Mpls | KeyKind::Ethernet => return None,
        };
        IpNet::new(address, self.length).ok()
    }

    /// Reads an IP network, with no host bits set.
    pub(crate) fn parse_network(text: &str) -> Result<IpNet, NetworkError> {
        let prefix: Self = text.parse()?;
        prefix.to_network().ok_or(NetworkError::NotIp(prefix))
    }

    /// The kind of its keys.
    pub fn kind(self) -> KeyKind {
        self.kind
    }
}

/// Bits past the network's length are cleared.
impl From<IpNet> for Prefix {
    fn from(network: IpNet) -> Self {
        let key = Key::from(network.addr());
        Self::new(key.kind(), key.bits(), network.prefix_len().into())
    }
}

impl From<Key> for Prefix {
    fn from(key: Key) -> Self {
        Self::new(key.kind(), key.bits(), key.kind().bits())
    }
}

/// Reads `ADDRESS/LENGTH`, or a bare key as a prefix of full length.
impl FromStr for Prefix {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parse_key =
            |key: &str| Key::from_str(key).map_err(|error| error.within(text, Expected::Prefix));
        let refuse = |hint| ParseError::new(text, Expected::Prefix).with_hint(hint);

        let Some((key, length)) = text.split_once('/') else {
            return Ok(parse_key(text)?.into());
        };
        let key = parse_key(key)?;
        let kind = key.kind();
        if !kind.is_ip() {
            return Err(refuse(Hint::LengthWithoutIp));
        }
        let length = match length.parse::<u32>() {
            Ok(length) if length <= kind.bits() => length,
            _ => return Err(refuse(Hint::BadLength { max: kind.bits() })),
        };
        let network = Self::new(kind, key.bits(), length);
        if network.first() != key {
            let host = key.into();
            return Err(refuse(Hint::HostBits { network, host }));
        }
        Ok(network)
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.kind.is_ip() {
            write!(f, "{}/{}", self.first(), self.length)
        } else {
            self.first().fmt(f)
        }
    }
}

impl Serialize for Prefix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
