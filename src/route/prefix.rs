//! Prefixes of any key kind.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;
use serde::{Serialize, Serializer};

use super::{Key, KeyKind, ParseError, low_mask};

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

// BRIDGE
impl From<NetworkError> for String {
    fn from(error: NetworkError) -> Self {
        error.to_string()
    }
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

    /// The same as an IP network, if it is one.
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
        let refuse = |hint: String| ParseError::new(text, "a prefix", hint);
        let (key, length) = text
            .split_once('/')
            .map_or((text, None), |(key, length)| (key, Some(length)));
        let key: Key = key
            .parse()
            .map_err(|error: ParseError| refuse(error.hint))?;
        let Some(length) = length else {
            return Ok(key.into());
        };
        let kind = key.kind();
        if !kind.is_ip() {
            return Err(refuse("only a whole IP address takes a length".into()));
        }
        let length = match length.parse::<u32>() {
            Ok(length) if length <= kind.bits() => length,
            _ => return Err(refuse(format!("the length must be 0 to {}", kind.bits()))),
        };
        let prefix = Self::new(kind, key.bits(), length);
        if prefix.first() != key {
            return Err(refuse(format!(
                "it has host bits set; write {prefix} or {}",
                Self::from(key)
            )));
        }
        Ok(prefix)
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
