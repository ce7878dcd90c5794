//! Why text is not a key, a prefix, a hop or a community.

use std::fmt;

use super::hop::MAX_NAME_BYTES;
use super::{Hop, Prefix};

/// Text that is not a key, a prefix or a hop. The message quotes the text and gives the cause.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub struct ParseError {
    text: String,
    expected: Expected,
    /// Boxed, so that the results of parsers stay small.
    hint: Option<Box<Hint>>,
}

/// What text was read as.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Expected {
    Address,
    Prefix,
    Hop,
    Community,
}

/// What is wrong with text, or how to mend it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(super) enum Hint {
    #[error("MPLS labels end at 1048575")]
    LabelTooLarge,
    #[error("leave out the prefix length")]
    UnwantedLength,
    #[error("only a whole IP address takes a length")]
    LengthWithoutIp,
    #[error("the length must be 0 to {max}")]
    BadLength { max: u32 },
    #[error("it has host bits set; write {network} or {host}")]
    HostBits { network: Prefix, host: Prefix },
    #[error("it would read back as another hop")]
    Ambiguous,
    #[error("an IP address must come before the %")]
    BadGateway,
    #[error("it stands for no route; leave the route out, or write drop")]
    NoRoute,
    #[error("it looks like an IP address, but is not one")]
    MistypedAddress,
    #[error("a name has 1 to {MAX_NAME_BYTES} bytes")]
    NameLength,
    #[error("a name cannot contain {0:?}")]
    NameCharacter(char),
    #[error("a weight is a whole number from 1")]
    BadWeight,
    #[error("a group joins gateways or interfaces with commas")]
    BadMember,
    #[error("a group has at most {} members", Hop::MAX_MEMBERS)]
    TooManyMembers,
    #[error("{0} is in the group twice")]
    RepeatedMember(Hop),
    #[error("write 64500:1, or a large one as 64500:1:2")]
    CommunityForm,
}

impl ParseError {
    pub(super) fn new(text: &str, expected: Expected) -> Self {
        Self {
            text: text.to_owned(),
            expected,
            hint: None,
        }
    }

    pub(super) fn with_hint(mut self, hint: Hint) -> Self {
        self.hint = Some(Box::new(hint));
        self
    }

    /// Turns the error of a part into that of the whole `text`, with the same hint.
    pub(super) fn within(self, text: &str, expected: Expected) -> Self {
        Self {
            text: text.to_owned(),
            expected,
            hint: self.hint,
        }
    }
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let expected = match self.expected {
            Expected::Address => "an address",
            Expected::Prefix => "a prefix",
            Expected::Hop => "a next hop",
            Expected::Community => "a community",
        };
        write!(f, "{} is not {expected}", quote(&self.text))?;
        if let Some(hint) = &self.hint {
            write!(f, ": {hint}")?;
        }
        Ok(())
    }
}

/// Quotes outside text for a message: shortened, with control characters escaped.
pub(crate) fn quote(text: &str) -> String {
    const SHOWN_CHARS: usize = 60;
    match text.char_indices().nth(SHOWN_CHARS) {
        Some((cut, _)) => format!("{:?}…", &text[..cut]),
        None => format!("{text:?}"),
    }
}
