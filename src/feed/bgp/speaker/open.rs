//! OPEN, and the capabilities in it (RFC 4271, 4.2; RFC 5492).
//!
//! ```text
//! version (1) │ AS (2) │ hold time (2) │ BGP id (4) │ length (1) │ parameters
//! ```

use std::time::Duration;

use super::{Notification, message};
use crate::feed::bgp::{OPEN, wire};
use crate::route::KeyKind;

const VERSION: u8 = 4;
/// It stands for an AS number that does not fit two bytes (RFC 6793).
const AS_TRANS: u16 = 23456;
/// The one type of parameter.
const CAPABILITIES: u8 = 2;
/// In the place of the length and of the first type, it says that lengths have two bytes (RFC 9072).
const EXTENDED: u8 = 255;

// The capabilities.
const MULTIPROTOCOL: u8 = 1;
const ROUTE_REFRESH: u8 = 2;
const EXTENDED_NEXT_HOP: u8 = 5;
const EXTENDED_MESSAGE: u8 = 6;
const GRACEFUL_RESTART: u8 = 64;
const FOUR_BYTE_AS: u8 = 65;
const ADD_PATH: u8 = 69;
const ENHANCED_REFRESH: u8 = 70;

// The bits of an add-path capability (RFC 7911, 4).
const RECEIVE: u8 = 1;
const SEND: u8 = 2;

/// Our side of a session.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Local {
    pub asn: u32,
    pub bgp_id: u32,
    /// In seconds. 0 asks for no keepalives.
    pub hold_time: u16,
}

impl Local {
    pub fn open(self) -> Vec<u8> {
        let asn = self.asn.to_be_bytes();
        let capabilities: [(u8, &[u8]); 9] = [
            (MULTIPROTOCOL, &[0, 1, 0, 1]),
            (MULTIPROTOCOL, &[0, 2, 0, 1]),
            (ROUTE_REFRESH, &[]),
            // IPv4 unicast routes may have IPv6 next hops (RFC 8950, 4).
            (EXTENDED_NEXT_HOP, &[0, 1, 0, 1, 0, 2]),
            (EXTENDED_MESSAGE, &[]),
            // With no family, it says that we keep a restarting peer's routes (RFC 4724, 3).
            (GRACEFUL_RESTART, &[0, 0]),
            (FOUR_BYTE_AS, &asn),
            (ADD_PATH, &[0, 1, 1, RECEIVE, 0, 2, 1, RECEIVE]),
            (ENHANCED_REFRESH, &[]),
        ];
        let mut list = Vec::new();
        for (code, value) in capabilities {
            list.extend([code, value.len() as u8]);
            list.extend(value);
        }
        let mut body = vec![VERSION];
        body.extend(u16::try_from(self.asn).unwrap_or(AS_TRANS).to_be_bytes());
        body.extend(self.hold_time.to_be_bytes());
        body.extend(self.bgp_id.to_be_bytes());
        body.extend([list.len() as u8 + 2, CAPABILITIES, list.len() as u8]);
        body.extend(list);
        message(OPEN, &body)
    }
}

/// What a peer's OPEN says. We offer every capability that is read here.
#[derive(Debug, Clone, Default)]
pub(crate) struct Open {
    pub asn: u32,
    pub bgp_id: u32,
    hold_time: u16,
    pub(super) families: Vec<KeyKind>,
    pub(super) sends_path_ids: Vec<KeyKind>,
    pub(super) has_four_byte_as: bool,
    pub(super) refreshes: bool,
    /// The families whose routes it asks us to keep while it restarts, and for how long.
    pub(super) restarting_families: Vec<KeyKind>,
    pub(super) restart_time: Duration,
}

impl Open {
    pub(super) fn read(body: &[u8]) -> Result<Self, Notification> {
        let Some(([version, fixed @ ..], parameters)) = body.split_first_chunk::<9>() else {
            return Err(Notification::MALFORMED_OPEN);
        };
        if *version != VERSION {
            return Err(Notification::BAD_VERSION.with(&[0, VERSION]));
        }
        let mut open = Self {
            asn: wire::number(&fixed[..2]),
            hold_time: wire::number(&fixed[2..4]) as u16,
            bgp_id: wire::number(&fixed[4..]),
            ..Self::default()
        };
        let mut is_multiprotocol = false;
        for (code, value) in capabilities(parameters)? {
            is_multiprotocol |= code == MULTIPROTOCOL;
            open.add_capability(code, value)
                .ok_or(Notification::MALFORMED_OPEN)?;
        }
        if !is_multiprotocol {
            open.families.push(KeyKind::Ipv4);
        }
        Ok(open)
    }

    /// `None` if it is malformed.
    fn add_capability(&mut self, code: u8, value: &[u8]) -> Option<()> {
        match code {
            MULTIPROTOCOL => {
                let [high, low, _reserved, safi] = value.try_into().ok()?;
                let family = wire::unicast_family([high, low, safi]);
                self.families
                    .extend(family.filter(|family| !self.families.contains(family)));
            }
            ROUTE_REFRESH => self.refreshes = true,
            FOUR_BYTE_AS => {
                self.asn = u32::from_be_bytes(value.try_into().ok()?);
                self.has_four_byte_as = true;
            }
            ADD_PATH => self
                .sends_path_ids
                .extend(families(value, |mode| mode & SEND != 0)?),
            GRACEFUL_RESTART => {
                const TIME_BITS: u32 = 0xfff;
                let (flags_and_time, entries) = value.split_at_checked(2)?;
                let seconds = wire::number(flags_and_time) & TIME_BITS;
                self.restart_time = Duration::from_secs(seconds.into());
                self.restarting_families = families(entries, |_| true)?;
            }
            _ => {}
        }
        Some(())
    }

    /// Checks it against our side, and against the AS that is configured for the peer, if one is.
    pub fn check(&self, local: Local, wanted_asn: Option<u32>) -> Result<(), Notification> {
        // AS 0 is reserved (RFC 7607), and ids need differ only within an AS (RFC 6286).
        if self.asn == 0 || wanted_asn.is_some_and(|asn| asn != self.asn) {
            Err(Notification::BAD_PEER_AS)
        } else if self.bgp_id == 0 || (self.bgp_id == local.bgp_id && self.asn == local.asn) {
            Err(Notification::BAD_ID)
        } else if matches!(self.hold_time, 1 | 2) {
            Err(Notification::BAD_HOLD_TIME)
        } else if self.families.is_empty() {
            Err(Notification::NO_COMMON_FAMILY.with(&[MULTIPROTOCOL, 4, 0, 1, 0, 1]))
        } else {
            Ok(())
        }
    }

    /// The session's hold time, unless either side asks for none.
    pub fn hold_time(&self, local: Local) -> Option<Duration> {
        let seconds = self.hold_time.min(local.hold_time);
        (seconds > 0).then(|| Duration::from_secs(seconds.into()))
    }

    pub fn restarts_gracefully(&self) -> bool {
        !self.restarting_families.is_empty()
    }
}

/// The unicast families among entries of an AFI, a SAFI and a byte that `is_wanted` accepts.
fn families(entries: &[u8], is_wanted: fn(u8) -> bool) -> Option<Vec<KeyKind>> {
    let (entries, []) = entries.as_chunks::<4>() else {
        return None;
    };
    let wanted = entries.iter().filter(|[.., last]| is_wanted(*last));
    let families = wanted.filter_map(|&[family @ .., _]| wire::unicast_family(family));
    Some(families.collect())
}

/// The codes and values of the capabilities in the optional parameters, which start with their length.
fn capabilities(bytes: &[u8]) -> Result<Vec<(u8, &[u8])>, Notification> {
    let (mut rest, length_bytes) = match bytes {
        [1..=255, EXTENDED, rest @ ..] => (rest, 2),
        _ => (bytes, 1),
    };
    let parameters = wire::take_sized(&mut rest, length_bytes).filter(|_| rest.is_empty());
    let mut parameters = parameters.ok_or(Notification::MALFORMED_OPEN)?;
    let mut capabilities = Vec::new();
    while let Some(&kind) = parameters.split_off_first() {
        let list = wire::take_sized(&mut parameters, length_bytes);
        let mut list = list.ok_or(Notification::MALFORMED_OPEN)?;
        if kind != CAPABILITIES {
            return Err(Notification::UNKNOWN_PARAMETER);
        }
        while let Some(&code) = list.split_off_first() {
            let value = wire::take_sized(&mut list, 1).ok_or(Notification::MALFORMED_OPEN)?;
            capabilities.push((code, value));
        }
    }
    Ok(capabilities)
}
