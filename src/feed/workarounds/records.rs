//! The parser drops a RIB entry that does not fit without an error, and takes some fifty times a
//! record's size in memory. So it gets the entries checked, sifted and a few at a time.
//!
//! In a log it would parse the whole message by its own guesses, and refuse states and types of
//! message that routers do log. So it gets the envelope alone.

use bgpkit_parser::models::{
    Bgp4MpEnum, BgpState, LegacyBgp, RibAfiEntries, TableDumpMessage, TableDumpV2Message,
};
use bgpkit_parser::mrt::{
    parse_bgp4mp, parse_legacy_bgp, parse_table_dump_messages, parse_table_dump_v2_message,
};
use bytes::Bytes;
use ipnet::IpNet;

use super::attributes::sift;
use crate::feed::bgp::{MESSAGE_HEADER_BYTES, OPEN, wire};
use crate::route::{KeyKind, Peer};

/// The parser is called once this much has been sifted.
const PIECE_BYTES: usize = 1 << 14;
/// As many as a TABLE_DUMP_V2 record can count.
const MAX_ENTRIES: u16 = u16::MAX;
const BAD_PEER: &str = "the record's peer is malformed or cut short";

/// Hands `each` the entries of a unicast RIB record, in pieces.
pub fn table_dump_v2(
    subtype: u16,
    family: KeyKind,
    body: &[u8],
    keeps_communities: bool,
    mut each: impl FnMut(RibAfiEntries) -> Result<(), String>,
) -> Result<(), String> {
    let mut rest = body.get(4..).unwrap_or_default();
    let prefix = wire::take_prefix(&mut rest, family).ok_or("the record's prefix is malformed")?;
    let head = &body[..body.len() - rest.len()];
    let misfit = || format!("the entries of {prefix} do not fit their stated lengths");
    let mut left = wire::take_number(&mut rest, 2).ok_or_else(misfit)?;
    let entry_head_bytes = if subtype >= 8 { 10 } else { 6 };
    while left > 0 {
        let (mut piece, mut count) = (start_piece(head, rest), 0_u16);
        piece.extend([0, 0]);
        while left > 0 && piece.len() < PIECE_BYTES {
            let (entry, list) = take_entry(&mut rest, entry_head_bytes).ok_or_else(misfit)?;
            put_entry(entry, list, family, keeps_communities, &mut piece)
                .ok_or_else(|| overrun(prefix))?;
            (left, count) = (left - 1, count + 1);
        }
        piece[head.len()..][..2].copy_from_slice(&count.to_be_bytes());
        match parse_table_dump_v2_message(subtype, piece.into()) {
            Ok(TableDumpV2Message::RibAfi(parsed))
                if parsed.rib_entries.len() == usize::from(count) =>
            {
                each(parsed)?
            }
            _ => return Err(misfit()),
        }
    }
    if rest.is_empty() {
        Ok(())
    } else {
        Err(misfit())
    }
}

/// Hands `each` the entries of a TABLE_DUMP record: one, or in old dumps many.
pub fn table_dump(
    subtype: u16,
    family: KeyKind,
    body: &[u8],
    keeps_communities: bool,
    mut each: impl FnMut(&TableDumpMessage) -> Result<(), String>,
) -> Result<(), String> {
    const MISFIT: &str = "an entry is malformed, or does not fit its record";
    let (head, mut rest) = body.split_at_checked(4).ok_or(MISFIT)?;
    let mut piece = start_piece(head, rest);
    for _ in 0..MAX_ENTRIES {
        let (mut entry, list) =
            take_entry(&mut rest, family.bits() as usize / 4 + 8).ok_or(MISFIT)?;
        if put_entry(entry, list, family, keeps_communities, &mut piece).is_none() {
            let prefix = wire::take_address(&mut entry, family)
                .and_then(|address| IpNet::new(address, entry[0]).ok());
            return Err(prefix.map_or(MISFIT.into(), overrun));
        }
        if rest.is_empty() || piece.len() >= PIECE_BYTES {
            parse_table_dump_messages(subtype, piece.into())
                .map_err(|_| MISFIT)?
                .iter()
                .try_for_each(&mut each)?;
            if rest.is_empty() {
                return Ok(());
            }
            piece = start_piece(head, rest);
        }
    }
    Err(format!(
        "the record has more than the limit of {MAX_ENTRIES} entries"
    ))
}

fn start_piece(head: &[u8], rest: &[u8]) -> Vec<u8> {
    let mut piece = Vec::with_capacity(head.len() + 2 + rest.len().min(PIECE_BYTES));
    piece.extend_from_slice(head);
    piece
}

/// An entry's fixed fields, and its attributes.
fn take_entry<'a>(rest: &mut &'a [u8], head_bytes: usize) -> Option<(&'a [u8], &'a [u8])> {
    Some((rest.split_off(..head_bytes)?, wire::take_sized(rest, 2)?))
}

fn put_entry(
    head: &[u8],
    list: &[u8],
    family: KeyKind,
    keeps_communities: bool,
    piece: &mut Vec<u8>,
) -> Option<()> {
    piece.extend_from_slice(head);
    piece.extend([0, 0]);
    let start = piece.len();
    sift(list, family, keeps_communities, piece)?;
    let length = u16::try_from(piece.len() - start).ok()?;
    piece[start - 2..start].copy_from_slice(&length.to_be_bytes());
    Some(())
}

fn overrun(prefix: IpNet) -> String {
    format!("the attributes of {prefix} do not fit their stated length")
}

/// A record of a log.
pub enum Logged<'a> {
    State {
        peer: Peer,
        old: BgpState,
        new: BgpState,
    },
    Message {
        peer: Peer,
        local_asn: u32,
        bytes: &'a [u8],
    },
}

/// `None` for a peer that has no address yet: FRR logs its states, and Zebra its OPENs, after only
/// the AS numbers.
pub fn bgp4mp(
    subtype: u16,
    asn_bytes: usize,
    is_state: bool,
    body: &[u8],
) -> Result<Option<Logged<'_>>, &'static str> {
    const KEEPALIVE: &[u8] =
        b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\0\x13\x04";
    let after_asns = body.get(2 * asn_bytes..).unwrap_or_default();
    let is_open = after_asns.starts_with(&[0xff; 16])
        && after_asns.get(MESSAGE_HEADER_BYTES - 1) == Some(&OPEN);
    if if is_state {
        after_asns.len() == 4
    } else {
        is_open
    } {
        return Ok(None);
    }
    let family = after_asns
        .get(2..4)
        .map(wire::number)
        .and_then(wire::family)
        .ok_or(BAD_PEER)?;
    let (envelope, bytes) = body
        .split_at_checked(2 * asn_bytes + 4 + family.bits() as usize / 4)
        .ok_or(BAD_PEER)?;
    let stand_in = if is_state {
        &known_states(bytes)?[..]
    } else {
        KEEPALIVE
    };
    Ok(Some(
        match parse_bgp4mp(subtype, [envelope, stand_in].concat().into()).map_err(|_| BAD_PEER)? {
            Bgp4MpEnum::StateChange(change) => {
                let peer = Peer {
                    address: change.peer_ip,
                    asn: change.peer_asn.into(),
                };
                Logged::State {
                    peer,
                    old: change.old_state,
                    new: change.new_state,
                }
            }
            Bgp4MpEnum::Message(message) => {
                let peer = Peer {
                    address: message.peer_ip,
                    asn: message.peer_asn.into(),
                };
                Logged::Message {
                    peer,
                    local_asn: message.local_asn.into(),
                    bytes,
                }
            }
        },
    ))
}

/// A record of the older BGP type, whose messages have no header.
pub fn legacy(is_state: bool, body: &[u8]) -> Result<Logged<'_>, &'static str> {
    const STATE_CHANGE: u16 = 3;
    const KEEPALIVE: u16 = 7;
    let (envelope, bytes) = body
        .split_at_checked(if is_state { 6 } else { 12 })
        .ok_or(BAD_PEER)?;
    let parsed = if is_state {
        parse_legacy_bgp(
            STATE_CHANGE,
            [envelope, &known_states(bytes)?].concat().into(),
        )
    } else {
        parse_legacy_bgp(KEEPALIVE, Bytes::copy_from_slice(envelope))
    };
    Ok(match parsed.map_err(|_| BAD_PEER)? {
        LegacyBgp::StateChange(change) => {
            let peer = Peer {
                address: change.peer_ip,
                asn: change.peer_asn.into(),
            };
            Logged::State {
                peer,
                old: change.old_state,
                new: change.new_state,
            }
        }
        LegacyBgp::Message(message) => {
            let peer = Peer {
                address: message.peer_ip,
                asn: message.peer_asn.into(),
            };
            Logged::Message {
                peer,
                local_asn: message.local_asn.into(),
                bytes,
            }
        }
    })
}

/// A vendor's own states become the nearest that the parser knows, which is never Established.
fn known_states(states: &[u8]) -> Result<[u8; 4], &'static str> {
    let &[0, old, 0, new] = states else {
        return Err("the change of state is malformed");
    };
    let known = |state: u8| state.clamp(BgpState::Idle as u8, BgpState::Deleted as u8);
    Ok([0, known(old), 0, known(new)])
}
