//! Logs of BGP messages and state changes: BGP4MP, BGP4MP_ET and the older BGP type.

use bgpkit_parser::bgp::messages::parse_bgp_open_message;
use bgpkit_parser::models::{AsnLength, BgpState};
use bytes::Bytes;
use foldhash::HashMap;

use super::{MrtError, subtype};
use crate::feed::bgp::{
    AddPath, BgpError, CAPABILITY, CISCO_ROUTE_REFRESH, GuessNotes, KEEPALIVE, NOTIFICATION, OPEN,
    ROUTE_REFRESH, Session, UPDATE, wire,
};
use crate::feed::workarounds::{self, LoggedMessage, StateChange};
use crate::feed::{Options, Tally};
use crate::route::{Event, MAX_PEERS, Peer};

/// The sessions that a log has shown so far.
pub(super) struct Log {
    /// How to read the records that are not marked as add-path.
    add_path: AddPath,
    keeps_details: bool,
    sessions: HashMap<Peer, Session>,
    guesses: GuessNotes,
}

/// A message from a peer, with what its record says about how to read it.
struct Received<'a> {
    peer: Peer,
    local_asn: u32,
    asn_length: AsnLength,
    add_path: AddPath,
    kind: u8,
    /// What follows the message's header.
    body: &'a [u8],
}

impl Log {
    pub fn new(options: &Options) -> Self {
        Self {
            add_path: options.add_path,
            keeps_details: !options.drops_details,
            sessions: HashMap::default(),
            guesses: GuessNotes::default(),
        }
    }

    /// Reads a BGP4MP or BGP4MP_ET record.
    pub fn bgp4mp(
        &mut self,
        subtype: u16,
        body: &[u8],
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), MrtError> {
        let asn_length = match subtype {
            subtype::BGP4MP_STATE_CHANGE
            | subtype::BGP4MP_MESSAGE
            | subtype::BGP4MP_MESSAGE_ADDPATH => AsnLength::Bits16,
            subtype::BGP4MP_STATE_CHANGE_AS4
            | subtype::BGP4MP_MESSAGE_AS4
            | subtype::BGP4MP_MESSAGE_AS4_ADDPATH => AsnLength::Bits32,
            // What the collector sent is no part of its RIB.
            subtype::BGP4MP_MESSAGE_LOCAL
            | subtype::BGP4MP_MESSAGE_AS4_LOCAL
            | subtype::BGP4MP_MESSAGE_LOCAL_ADDPATH
            | subtype::BGP4MP_MESSAGE_AS4_LOCAL_ADDPATH => return Ok(()),
            _ => {
                return Err(MrtError::UnknownSubtype {
                    kind: "BGP4MP",
                    subtype,
                });
            }
        };
        if matches!(
            subtype,
            subtype::BGP4MP_STATE_CHANGE | subtype::BGP4MP_STATE_CHANGE_AS4
        ) {
            if let Some(change) = workarounds::bgp4mp_state_change(subtype, asn_length, body)? {
                self.change_state(&change, batch);
            }
            return Ok(());
        }

        let Some(logged) = workarounds::bgp4mp_message(subtype, asn_length, body)? else {
            return Ok(());
        };
        let mut rest = logged.bytes;
        let message = wire::take_message(&mut rest).ok_or(BgpError::MessageLength)?;
        if !rest.is_empty() {
            return Err(BgpError::MessageLength.into());
        }
        let add_path = match subtype {
            subtype::BGP4MP_MESSAGE_ADDPATH | subtype::BGP4MP_MESSAGE_AS4_ADDPATH => AddPath::On,
            _ => self.add_path,
        };
        let received = Received {
            peer: logged.peer,
            local_asn: logged.local_asn,
            asn_length,
            add_path,
            kind: message.kind,
            body: message.body(),
        };
        self.receive(&received, batch, tally)
    }

    /// Reads a record of the older BGP type, whose subtype says which message it holds.
    pub fn legacy(
        &mut self,
        subtype: u16,
        body: &[u8],
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), MrtError> {
        let kind = match subtype {
            subtype::BGP_STATE_CHANGE => {
                let change = workarounds::legacy_state_change(body)?;
                self.change_state(&change, batch);
                return Ok(());
            }
            subtype::BGP_UPDATE => UPDATE,
            subtype::BGP_OPEN => OPEN,
            subtype::BGP_NOTIFY => NOTIFICATION,
            subtype::BGP_KEEPALIVE => KEEPALIVE,
            _ => {
                return Err(MrtError::UnknownSubtype {
                    kind: "BGP",
                    subtype,
                });
            }
        };
        let LoggedMessage {
            peer,
            local_asn,
            bytes,
        } = workarounds::legacy_message(body)?;
        if kind == UPDATE && bytes.len() > usize::from(u16::MAX) {
            return Err(BgpError::UpdateTooLong.into());
        }
        let received = Received {
            peer,
            local_asn,
            asn_length: AsnLength::Bits16,
            add_path: self.add_path,
            kind,
            body: bytes,
        };
        self.receive(&received, batch, tally)
    }

    fn receive(
        &mut self,
        message: &Received<'_>,
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), MrtError> {
        let peer = message.peer;
        match message.kind {
            OPEN => {
                let bgp_id = bgp_id(message.body)?;
                batch.push(Event::PeerUp { peer, bgp_id });
            }
            UPDATE => {
                let session = self.session(peer, message.local_asn)?;
                let asn_lengths = [message.asn_length];
                session.update(message.body, &asn_lengths, message.add_path, batch, tally)?;
                if let Some(guess) = session.guess.take() {
                    self.guesses.tell(guess, peer, tally);
                }
            }
            NOTIFICATION | KEEPALIVE | ROUTE_REFRESH | CAPABILITY | CISCO_ROUTE_REFRESH => {}
            kind => return Err(BgpError::UnknownType(kind).into()),
        }
        Ok(())
    }

    /// Finds a peer's session, or starts it at the peer's first UPDATE.
    fn session(&mut self, peer: Peer, local_asn: u32) -> Result<&mut Session, MrtError> {
        if self.sessions.len() >= MAX_PEERS && !self.sessions.contains_key(&peer) {
            return Err(MrtError::TooManyPeers);
        }
        let start = || Session::new(peer, Some(local_asn), self.keeps_details);
        Ok(self.sessions.entry(peer).or_insert_with(start))
    }

    fn change_state(&mut self, change: &StateChange, batch: &mut Vec<Event>) {
        if change.old == BgpState::Established && change.new != BgpState::Established {
            self.sessions.remove(&change.peer);
            batch.push(Event::PeerDown(change.peer));
        }
    }
}

/// Reads the BGP id from the body of an OPEN, whose parameters do not matter here.
fn bgp_id(body: &[u8]) -> Result<u32, BgpError> {
    const FIXED_BYTES: usize = 10;
    let mut fixed = Bytes::copy_from_slice(body.get(..FIXED_BYTES).unwrap_or(body));
    let open = parse_bgp_open_message(&mut fixed).map_err(|_| BgpError::OpenTooShort)?;
    Ok(open.bgp_identifier.to_bits())
}
