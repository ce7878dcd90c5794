//! The compact form of a prefix, for tables whose prefixes are all of one kind.

use super::{Prefix, low_mask};

/// A prefix without its kind, in 17 bytes. It sorts just before those that it covers.
///
/// The default is the prefix of length 0, which sorts first and covers every other.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(C, packed)]
pub(crate) struct RawPrefix {
    first: u128,
    length: u8,
}

impl RawPrefix {
    /// The first `length` bits of `bits`.
    pub fn new(bits: u128, length: u32) -> Self {
        Self {
            first: bits & !low_mask(length),
            length: length as u8,
        }
    }

    /// Its first key.
    pub fn first(self) -> u128 {
        self.first
    }

    /// Its last key, padded with ones.
    pub fn last(self) -> u128 {
        self.first | low_mask(self.length())
    }

    pub fn length(self) -> u32 {
        self.length.into()
    }

    /// Whether `other` is this prefix, or lies inside it.
    pub fn covers(self, other: Self) -> bool {
        self.length <= other.length && Self::new(other.first, self.length()) == self
    }
}

impl From<Prefix> for RawPrefix {
    fn from(prefix: Prefix) -> Self {
        Self::new(prefix.first().bits(), prefix.length())
    }
}
