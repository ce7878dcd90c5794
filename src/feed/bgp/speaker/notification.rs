//! NOTIFICATION, with which either side ends a session (RFC 4271, 4.5).

use std::fmt;

use super::message;
use crate::feed::bgp::{BgpError, NOTIFICATION};
use crate::route::quote;

/// This leaves room for the header in a message of the usual size.
const MAX_DATA_BYTES: usize = 4000;

// The error codes.
const HEADER: u8 = 1;
const OPEN: u8 = 2;
const UPDATE: u8 = 3;
const HOLD_TIMER: u8 = 4;
const STATE_MACHINE: u8 = 5;
const CEASE: u8 = 6;
const ROUTE_REFRESH: u8 = 7;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Notification {
    code: u8,
    subcode: u8,
    data: Vec<u8>,
}

impl Notification {
    pub const NOT_SYNCHRONISED: Self = Self::new(HEADER, 1);
    pub const BAD_LENGTH: Self = Self::new(HEADER, 2);
    pub const BAD_TYPE: Self = Self::new(HEADER, 3);
    pub const MALFORMED_OPEN: Self = Self::new(OPEN, 0);
    pub const BAD_VERSION: Self = Self::new(OPEN, 1);
    pub const BAD_PEER_AS: Self = Self::new(OPEN, 2);
    pub const BAD_ID: Self = Self::new(OPEN, 3);
    pub const UNKNOWN_PARAMETER: Self = Self::new(OPEN, 4);
    pub const BAD_HOLD_TIME: Self = Self::new(OPEN, 6);
    pub const NO_COMMON_FAMILY: Self = Self::new(OPEN, 7);
    pub const HOLD_TIMER_EXPIRED: Self = Self::new(HOLD_TIMER, 0);
    // RFC 6608
    pub const UNEXPECTED_IN_OPEN_SENT: Self = Self::new(STATE_MACHINE, 1);
    pub const UNEXPECTED_IN_OPEN_CONFIRM: Self = Self::new(STATE_MACHINE, 2);
    pub const UNEXPECTED_IN_ESTABLISHED: Self = Self::new(STATE_MACHINE, 3);
    // RFC 4486
    pub const RESET: Self = Self::new(CEASE, 4);
    pub const REJECTED: Self = Self::new(CEASE, 5);
    pub const COLLISION: Self = Self::new(CEASE, 7);
    // RFC 7313
    pub const BAD_REFRESH_LENGTH: Self = Self::new(ROUTE_REFRESH, 1);

    const fn new(code: u8, subcode: u8) -> Self {
        Self {
            code,
            subcode,
            data: Vec::new(),
        }
    }

    pub(super) fn with(self, data: &[u8]) -> Self {
        let data = data[..data.len().min(MAX_DATA_BYTES)].to_vec();
        Self { data, ..self }
    }

    pub(super) fn read(body: &[u8]) -> Self {
        match body {
            [code, subcode, data @ ..] => Self::new(*code, *subcode).with(data),
            _ => Self::new(0, 0),
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        message(
            NOTIFICATION,
            &[&[self.code, self.subcode][..], &self.data].concat(),
        )
    }

    fn meaning(&self) -> &'static str {
        match (self.code, self.subcode) {
            (HEADER, 1) => "a message has no marker, so this is not BGP",
            (HEADER, 2) => "a message has a bad length",
            (HEADER, _) => "a message has a bad type",
            (OPEN, 1) => "the version of BGP is not supported",
            (OPEN, 2) => "the AS number is not the one that is configured",
            (OPEN, 3) => "the router id is zero, or the same on both sides",
            (OPEN, 6) => "the hold time is not acceptable",
            (OPEN, 7) => "a capability is missing, such as a common address family",
            (OPEN, _) => "an OPEN is malformed",
            (UPDATE, _) => "an UPDATE is malformed",
            (HOLD_TIMER, _) => "the hold timer has expired",
            (STATE_MACHINE, _) => "a message has come out of turn",
            (CEASE, 1) => "a limit of prefixes is reached",
            (CEASE, 2) => "the session is shut down",
            (CEASE, 3) => "the neighbour is no longer configured",
            (CEASE, 4) => "the session is reset",
            (CEASE, 5) => "the connection is rejected",
            (CEASE, 7) => "another connection is kept instead",
            (CEASE, _) => "the session is ended",
            (ROUTE_REFRESH, _) => "a ROUTE-REFRESH is malformed",
            _ => "an unknown error",
        }
    }
}

/// These are the faults that leave prefixes unknown, so that they cannot be withdrawn (RFC 7606).
impl From<BgpError> for Notification {
    fn from(error: BgpError) -> Self {
        const MALFORMED_ATTRIBUTE_LIST: u8 = 1;
        const OPTIONAL_ATTRIBUTE_ERROR: u8 = 9;
        const INVALID_NETWORK_FIELD: u8 = 10;
        let subcode = match error {
            BgpError::MultiprotocolCutShort => OPTIONAL_ATTRIBUTE_ERROR,
            BgpError::MalformedPrefixes => INVALID_NETWORK_FIELD,
            _ => MALFORMED_ATTRIBUTE_LIST,
        };
        Self::new(UPDATE, subcode)
    }
}

impl fmt::Display for Notification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({}/{})", self.meaning(), self.code, self.subcode)?;
        // An operator may give a reason for a shutdown or a reset (RFC 9003).
        if let (CEASE, 2 | 4, [1..=255, reason @ ..]) = (self.code, self.subcode, &self.data[..]) {
            write!(f, ": {}", quote(&String::from_utf8_lossy(reason)))?;
        }
        Ok(())
    }
}

impl std::error::Error for Notification {}
