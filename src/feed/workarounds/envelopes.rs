//! Parses the envelope of a record in an update log: the fields that name the two peers.
//!
//! The parser would read the whole message by its own guesses, and refuse states and types of
//! message that routers do log. So it gets the envelope with a harmless stand-in for the rest.
//!
//! ```text
//! BGP4MP:           peer AS │ local AS │ interface (2) │ AFI (2) │ peer address │ local address
//! BGP message:      peer AS (2) │ peer address (4) │ local AS (2) │ local address (4)
//! BGP state change: peer AS (2) │ peer address (4)
//! ```

use bgpkit_parser::models::{AsnLength, Bgp4MpEnum, BgpState, LegacyBgp};
use bgpkit_parser::mrt::{parse_bgp4mp, parse_legacy_bgp};
use bytes::Bytes;

use crate::feed::bgp::{MARKER_BYTES, MESSAGE_HEADER_BYTES, OPEN, wire};
use crate::feed::mrt::{MrtError, subtype};
use crate::route::Peer;

/// The size of the old and the new state.
const STATES_BYTES: usize = 4;
const WHOLE_KEEPALIVE: &[u8] =
    b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\0\x13\x04";

/// A step of a session's state machine.
pub struct StateChange {
    pub peer: Peer,
    pub old: BgpState,
    pub new: BgpState,
}

/// A message from a peer, not yet decoded.
pub struct LoggedMessage<'a> {
    pub peer: Peer,
    pub local_asn: u32,
    pub bytes: &'a [u8],
}

/// Returns `None` for a peer that has no address yet, whose states FRR logs right after the AS
/// numbers.
pub fn bgp4mp_state_change(
    subtype: u16,
    asn_length: AsnLength,
    body: &[u8],
) -> Result<Option<StateChange>, MrtError> {
    if after_asns(body, asn_length).len() == STATES_BYTES {
        return Ok(None);
    }
    let (envelope, states) = split_bgp4mp(body, asn_length).ok_or(MrtError::MalformedPeer)?;
    let record = [envelope, &known_states(states)?].concat();
    let Ok(Bgp4MpEnum::StateChange(change)) = parse_bgp4mp(subtype, record.into()) else {
        return Err(MrtError::MalformedPeer);
    };
    Ok(Some(StateChange {
        peer: Peer {
            address: change.peer_ip,
            asn: change.peer_asn.into(),
        },
        old: change.old_state,
        new: change.new_state,
    }))
}

/// Returns `None` for a peer that has no address yet, whose OPEN Zebra logs right after the AS
/// numbers.
pub fn bgp4mp_message(
    subtype: u16,
    asn_length: AsnLength,
    body: &[u8],
) -> Result<Option<LoggedMessage<'_>>, MrtError> {
    if starts_with_open(after_asns(body, asn_length)) {
        return Ok(None);
    }
    let (envelope, bytes) = split_bgp4mp(body, asn_length).ok_or(MrtError::MalformedPeer)?;
    let record = [envelope, WHOLE_KEEPALIVE].concat();
    let Ok(Bgp4MpEnum::Message(message)) = parse_bgp4mp(subtype, record.into()) else {
        return Err(MrtError::MalformedPeer);
    };
    Ok(Some(LoggedMessage {
        peer: Peer {
            address: message.peer_ip,
            asn: message.peer_asn.into(),
        },
        local_asn: message.local_asn.into(),
        bytes,
    }))
}

/// Reads a change of state in a record of the older BGP type.
pub fn legacy_state_change(body: &[u8]) -> Result<StateChange, MrtError> {
    const ENVELOPE_BYTES: usize = 6;
    let (envelope, states) = body
        .split_at_checked(ENVELOPE_BYTES)
        .ok_or(MrtError::MalformedPeer)?;
    let record = [envelope, &known_states(states)?].concat();
    let parsed = parse_legacy_bgp(subtype::BGP_STATE_CHANGE, record.into());
    let Ok(LegacyBgp::StateChange(change)) = parsed else {
        return Err(MrtError::MalformedPeer);
    };
    Ok(StateChange {
        peer: Peer {
            address: change.peer_ip,
            asn: change.peer_asn.into(),
        },
        old: change.old_state,
        new: change.new_state,
    })
}

/// Reads a message in a record of the older BGP type. Such a message has no header.
pub fn legacy_message(body: &[u8]) -> Result<LoggedMessage<'_>, MrtError> {
    const ENVELOPE_BYTES: usize = 12;
    let (envelope, bytes) = body
        .split_at_checked(ENVELOPE_BYTES)
        .ok_or(MrtError::MalformedPeer)?;
    let parsed = parse_legacy_bgp(subtype::BGP_KEEPALIVE, Bytes::copy_from_slice(envelope));
    let Ok(LegacyBgp::Message(message)) = parsed else {
        return Err(MrtError::MalformedPeer);
    };
    Ok(LoggedMessage {
        peer: Peer {
            address: message.peer_ip,
            asn: message.peer_asn.into(),
        },
        local_asn: message.local_asn.into(),
        bytes,
    })
}

fn after_asns(body: &[u8], asn_length: AsnLength) -> &[u8] {
    body.get(2 * asn_length.bytes()..).unwrap_or_default()
}

fn starts_with_open(bytes: &[u8]) -> bool {
    bytes.starts_with(&[0xff; MARKER_BYTES]) && bytes.get(MESSAGE_HEADER_BYTES - 1) == Some(&OPEN)
}

/// Splits the body of a BGP4MP record into its envelope and the rest.
fn split_bgp4mp(body: &[u8], asn_length: AsnLength) -> Option<(&[u8], &[u8])> {
    let mut rest = after_asns(body, asn_length);
    let _interface = wire::take_number(&mut rest, 2)?;
    let family = wire::family(wire::take_number(&mut rest, 2)?)?;
    let _addresses = rest.split_off(..2 * wire::address_bytes(family))?;
    Some(body.split_at(body.len() - rest.len()))
}

/// Replaces a vendor's own states by the nearest that the parser knows, which is never Established.
fn known_states(states: &[u8]) -> Result<[u8; STATES_BYTES], MrtError> {
    let &[0, old, 0, new] = states else {
        return Err(MrtError::MalformedStateChange);
    };
    let known = |state: u8| state.clamp(BgpState::Idle as u8, BgpState::Deleted as u8);
    Ok([0, known(old), 0, known(new)])
}
