//! BGP messages and attributes, whichever format carried them.

mod add_path;
mod attributes;
pub(super) mod code;
pub(super) mod encode;
#[cfg(feature = "full")]
pub(crate) mod speaker;
mod update;
pub(super) mod wire;

pub(crate) use add_path::AddPath;
pub(super) use add_path::GuessNotes;
pub(super) use attributes::{
    NO_ADVERTISE, NO_EXPORT, NO_EXPORT_SUBCONFED, PathAttributes, hop_through,
};
pub(super) use update::{Monitoring, Session};

/// Every BGP message starts with a marker of this many bytes, all ones.
pub(super) const MARKER_BYTES: usize = 16;
/// The size of the marker, the length and the type.
pub(super) const MESSAGE_HEADER_BYTES: usize = 19;

// The types of message.
pub(super) const OPEN: u8 = 1;
pub(super) const UPDATE: u8 = 2;
pub(super) const NOTIFICATION: u8 = 3;
pub(super) const KEEPALIVE: u8 = 4;
pub(super) const ROUTE_REFRESH: u8 = 5;
pub(super) const CAPABILITY: u8 = 6;
pub(super) const CISCO_ROUTE_REFRESH: u8 = 128;

/// The flag of an attribute whose length takes two bytes.
pub(super) const EXTENDED_LENGTH: u8 = 0x10;

/// Why a BGP message cannot be read.
#[derive(Debug, thiserror::Error)]
pub(crate) enum BgpError {
    #[error("the BGP message does not fit its stated length")]
    MessageLength,
    #[error("no BGP message has type {0}")]
    UnknownType(u8),
    #[error("the OPEN is too short")]
    OpenTooShort,
    #[error("the UPDATE is longer than BGP allows")]
    UpdateTooLong,
    #[error("the UPDATE's withdrawals overrun it")]
    WithdrawalsLength,
    #[error("the UPDATE's attributes do not fit their stated length")]
    AttributesLength,
    #[error("a multiprotocol attribute of the UPDATE is cut short")]
    MultiprotocolCutShort,
    #[error("a list of prefixes in the UPDATE is malformed")]
    MalformedPrefixes,
}
