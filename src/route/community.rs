//! BGP communities (RFC 1997 and 8092).

use std::fmt;
use std::str::FromStr;

use super::error::{Expected, Hint, ParseError};

/// A tag on a path. It is written as its numbers with colons between, the AS number first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Community {
    Standard(u16, u16),
    Large(u32, u32, u32),
}

impl Community {
    /// Asks for traffic to the prefix to be dropped (RFC 7999).
    pub const BLACKHOLE: Self = Self::Standard(65535, 666);
}

impl FromStr for Community {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let numbers: Option<Vec<u32>> = text.split(':').map(|part| part.parse().ok()).collect();
        match numbers.as_deref() {
            Some(&[asn @ ..=0xffff, value @ ..=0xffff]) => {
                Ok(Self::Standard(asn as u16, value as u16))
            }
            Some(&[asn, first, second]) => Ok(Self::Large(asn, first, second)),
            _ => Err(ParseError::new(text, Expected::Community).with_hint(Hint::CommunityForm)),
        }
    }
}

impl fmt::Display for Community {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Standard(asn, value) => write!(f, "{asn}:{value}"),
            Self::Large(asn, first, second) => write!(f, "{asn}:{first}:{second}"),
        }
    }
}
