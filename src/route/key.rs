//! Lookup keys.
//!
//! Inside the crate every key is a `u128` with its first bit at the top, whatever its kind. A
//! prefix of `n` bits is then the same thing for IPv4, IPv6, labels and Ethernet addresses, and
//! the schemes need no generics.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use ipnet::IpNet;
use serde::{Serialize, Serializer};

use super::error::{Expected, Hint, ParseError};

const ETHERNET_BYTES: usize = 6;

/// What a table is searched by.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum KeyKind {
    /// An IPv4 address.
    Ipv4,
    /// An IPv6 address.
    Ipv6,
    /// A 20-bit MPLS label, matched exactly.
    Mpls,
    /// A 48-bit Ethernet address, matched exactly.
    Ethernet,
}

impl KeyKind {
    pub(crate) const ALL: [Self; 4] = [Self::Ipv4, Self::Ipv6, Self::Mpls, Self::Ethernet];

    /// The width of a key.
    pub const fn bits(self) -> u32 {
        match self {
            Self::Ipv4 => 32,
            Self::Ipv6 => 128,
            Self::Mpls => 20,
            Self::Ethernet => 48,
        }
    }

    /// The kind's name, which is also the name of its default table.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Ipv4 => "ipv4",
            Self::Ipv6 => "ipv6",
            Self::Mpls => "mpls",
            Self::Ethernet => "ethernet",
        }
    }

    pub(crate) const fn of_network(network: &IpNet) -> Self {
        match network {
            IpNet::V4(_) => Self::Ipv4,
            IpNet::V6(_) => Self::Ipv6,
        }
    }

    /// Whether tables of this kind hold prefixes rather than exact keys.
    pub(crate) const fn is_ip(self) -> bool {
        matches!(self, Self::Ipv4 | Self::Ipv6)
    }

    /// The distance between neighbouring keys, when their first bit is at the top of a `u128`.
    pub(crate) const fn step(self) -> u128 {
        1 << (128 - self.bits())
    }
}

impl fmt::Display for KeyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Ipv4 => "IPv4",
            Self::Ipv6 => "IPv6",
            Self::Mpls => "MPLS",
            Self::Ethernet => "Ethernet",
        })
    }
}

/// An address or label to look up. Parses from and prints as its usual text form.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    kind: KeyKind,
    bits: u128,
}

impl Key {
    /// Takes a key from the top of `bits`.
    pub(crate) const fn new(kind: KeyKind, bits: u128) -> Self {
        Self {
            kind,
            bits: bits & !(kind.step() - 1),
        }
    }

    /// Takes a key from the bottom of `value`.
    #[inline]
    pub(crate) const fn from_value(kind: KeyKind, value: u128) -> Self {
        Self {
            kind,
            bits: value << (128 - kind.bits()),
        }
    }

    /// The kind of table that can answer for this key.
    pub const fn kind(self) -> KeyKind {
        self.kind
    }

    /// The key as a number: 10.0.0.1 is `0x0a00_0001`.
    pub const fn value(self) -> u128 {
        self.bits >> (128 - self.kind.bits())
    }

    /// The key with its first bit at the top, as the schemes take it.
    pub(crate) const fn bits(self) -> u128 {
        self.bits
    }
}

/// `count` bits of a key, starting `depth` bits from its top. Bits past the end read as zero.
#[inline]
pub(crate) fn key_bits(key: u128, depth: u32, count: u32) -> u128 {
    key.unbounded_shl(depth).unbounded_shr(128 - count)
}

/// The bits that a prefix of `len` bits leaves free.
#[inline]
pub(crate) fn low_mask(len: u32) -> u128 {
    u128::MAX.unbounded_shr(len)
}

impl From<IpAddr> for Key {
    #[inline]
    fn from(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(v4) => Self::from_value(KeyKind::Ipv4, v4.to_bits().into()),
            IpAddr::V6(v6) => Self::from_value(KeyKind::Ipv6, v6.to_bits()),
        }
    }
}

impl FromStr for Key {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if let Ok(address) = text.parse::<IpAddr>() {
            return Ok(address.into());
        }
        if let Some(value) = parse_ethernet(text) {
            return Ok(Self::from_value(KeyKind::Ethernet, value));
        }
        let error = || ParseError::new(text, Expected::Address);
        match text.parse::<u128>() {
            Ok(label) if label < 1 << KeyKind::Mpls.bits() => {
                Ok(Self::from_value(KeyKind::Mpls, label))
            }
            Ok(_) => Err(error().with_hint(Hint::LabelTooLarge)),
            Err(_) if text.contains('/') => Err(error().with_hint(Hint::UnwantedLength)),
            Err(_) => Err(error()),
        }
    }
}

/// Reads `02:00:5e:10:00:01`, the same with hyphens, or `0200.5e10.0001`.
fn parse_ethernet(text: &str) -> Option<u128> {
    let separator = [':', '-', '.']
        .into_iter()
        .find(|&separator| text.contains(separator))?;
    let group_digits = if separator == '.' { 4 } else { 2 };
    let is_group = |group: &str| {
        group.len() == group_digits && group.bytes().all(|byte| byte.is_ascii_hexdigit())
    };
    let digits = text.replace(separator, "");
    if digits.len() != 2 * ETHERNET_BYTES || !text.split(separator).all(is_group) {
        return None;
    }
    u128::from_str_radix(&digits, 16).ok()
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind {
            KeyKind::Ipv4 => Ipv4Addr::from_bits(self.value() as u32).fmt(f),
            KeyKind::Ipv6 => Ipv6Addr::from_bits(self.bits).fmt(f),
            KeyKind::Mpls => self.value().fmt(f),
            KeyKind::Ethernet => {
                let bytes = self.bits.to_be_bytes();
                write!(f, "{:02x}", bytes[0])?;
                for byte in &bytes[1..ETHERNET_BYTES] {
                    write!(f, ":{byte:02x}")?;
                }
                Ok(())
            }
        }
    }
}

impl Serialize for Key {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn assert_reads(text: &str, kind: KeyKind, value: u128, printed: &str) {
        let key: Key = text.parse().unwrap();
        assert_eq!(key.kind(), kind);
        assert_eq!(key.value(), value);
        assert_eq!(key.to_string(), printed);
    }

    #[test]
    fn each_kind_parses_and_prints() {
        assert_reads("10.0.0.1", KeyKind::Ipv4, 0x0a00_0001, "10.0.0.1");
        assert_reads(
            "2001:DB8::1",
            KeyKind::Ipv6,
            0x2001_0db8 << 96 | 1,
            "2001:db8::1",
        );
        assert_reads("1048575", KeyKind::Mpls, 0xf_ffff, "1048575");
        for text in ["02-00-5E-10-00-01", "0200.5e10.0001"] {
            assert_reads(
                text,
                KeyKind::Ethernet,
                0x0200_5e10_0001,
                "02:00:5e:10:00:01",
            );
        }
    }

    #[test]
    fn near_misses_are_refused() {
        for text in [
            "",
            "10.0.0",
            "10.0.0.256",
            "010.0.0.1",
            "1048576",
            "2:0:5e:10:0:1",
            "10.0.0.0/8",
        ] {
            assert!(text.parse::<Key>().is_err(), "{text}");
        }
    }
}
