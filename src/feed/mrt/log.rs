//! Logs of BGP messages and state changes: BGP4MP, BGP4MP_ET and the older BGP type.

use bgpkit_parser::bgp::messages::parse_bgp_open_message;
use bgpkit_parser::models::{AsnLength, BgpState};
use bytes::Bytes;
use foldhash::HashMap;

use super::unknown_subtype;
use crate::feed::bgp::{AddPath, MESSAGE_HEADER_BYTES, OPEN, Session, UPDATE, wire};
use crate::feed::workarounds::{self, Logged};
use crate::feed::{Options, Tally};
use crate::route::{Event, MAX_PEERS, Peer};

/// The sessions that a log has shown so far.
pub(super) struct Log {
    /// For records that are not marked as add-path.
    add_path: AddPath,
    keeps_communities: bool,
    sessions: HashMap<Peer, Session>,
}

/// What a record says of the message in it.
struct Envelope {
    peer: Peer,
    local_asn: u32,
    asn_length: AsnLength,
    add_path: bool,
}

impl Log {
    pub fn new(options: &Options) -> Self {
        let keeps_communities = !options.drops_communities;
        Self {
            add_path: options.add_path,
            keeps_communities,
            sessions: HashMap::default(),
        }
    }

    pub fn bgp4mp(
        &mut self,
        subtype: u16,
        body: &[u8],
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), String> {
        let (is_state, asn_length) = match subtype {
            0 => (true, AsnLength::Bits16),
            5 => (true, AsnLength::Bits32),
            1 | 8 => (false, AsnLength::Bits16),
            4 | 9 => (false, AsnLength::Bits32),
            // What the collector sent is no part of its RIB.
            6 | 7 | 10 | 11 => return Ok(()),
            _ => return Err(unknown_subtype("BGP4MP", subtype)),
        };
        match workarounds::bgp4mp(subtype, asn_length.bytes(), is_state, body)? {
            Some(Logged::Message {
                peer,
                local_asn,
                mut bytes,
            }) => {
                let message = wire::take_message(&mut bytes).filter(|_| bytes.is_empty());
                let (kind, message) =
                    message.ok_or("the BGP message does not fit its stated length")?;
                let envelope = Envelope {
                    peer,
                    local_asn,
                    asn_length,
                    add_path: subtype >= 8,
                };
                self.receive(
                    &envelope,
                    kind,
                    &message[MESSAGE_HEADER_BYTES..],
                    batch,
                    tally,
                )?;
            }
            Some(Logged::State { peer, old, new }) => self.change_state(peer, old, new, batch),
            None => {}
        }
        Ok(())
    }

    pub fn legacy(
        &mut self,
        subtype: u16,
        body: &[u8],
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), String> {
        const NOTIFICATION: u8 = 3;
        const KEEPALIVE: u8 = 4;
        let kind = match subtype {
            1 => Some(UPDATE),
            3 => None,
            5 => Some(OPEN),
            6 => Some(NOTIFICATION),
            7 => Some(KEEPALIVE),
            _ => return Err(unknown_subtype("BGP", subtype)),
        };
        match workarounds::legacy(kind.is_none(), body)? {
            Logged::Message { bytes, .. }
                if kind == Some(UPDATE) && bytes.len() > u16::MAX.into() =>
            {
                return Err("the UPDATE is longer than BGP allows".into());
            }
            Logged::Message {
                peer,
                local_asn,
                bytes,
            } => {
                let envelope = Envelope {
                    peer,
                    local_asn,
                    asn_length: AsnLength::Bits16,
                    add_path: false,
                };
                self.receive(&envelope, kind.unwrap_or(KEEPALIVE), bytes, batch, tally)?;
            }
            Logged::State { peer, old, new } => self.change_state(peer, old, new, batch),
        }
        Ok(())
    }

    /// `body` is what follows the message's header.
    fn receive(
        &mut self,
        &Envelope {
            peer,
            local_asn,
            asn_length,
            add_path,
        }: &Envelope,
        kind: u8,
        body: &[u8],
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), String> {
        match kind {
            OPEN => {
                // Only the fixed fields matter here.
                let mut fixed = Bytes::copy_from_slice(body.get(..10).unwrap_or(body));
                let open =
                    parse_bgp_open_message(&mut fixed).map_err(|_| "the OPEN is too short")?;
                batch.push(Event::PeerUp {
                    peer,
                    bgp_id: open.bgp_identifier.to_bits(),
                });
            }
            UPDATE => {
                if self.sessions.len() >= MAX_PEERS && !self.sessions.contains_key(&peer) {
                    return Err(format!(
                        "the log has more than the limit of {MAX_PEERS} peers"
                    ));
                }
                let start = || Session::new(peer, peer.asn == local_asn, self.keeps_communities);
                let add_path = if add_path { AddPath::On } else { self.add_path };
                self.sessions.entry(peer).or_insert_with(start).update(
                    body,
                    &[asn_length],
                    add_path,
                    batch,
                    tally,
                )?;
            }
            // NOTIFICATION, KEEPALIVE, ROUTE-REFRESH, CAPABILITY, and Cisco's older refresh.
            3..=6 | 128 => {}
            _ => return Err(format!("no BGP message has type {kind}")),
        }
        Ok(())
    }

    fn change_state(&mut self, peer: Peer, old: BgpState, new: BgpState, batch: &mut Vec<Event>) {
        if old == BgpState::Established && new != BgpState::Established {
            self.sessions.remove(&peer);
            batch.push(Event::PeerDown(peer));
        }
    }
}
