//! The peers of one BMP session, and what their messages mean.
//!
//! Routers are loose about order: routes come without a Peer Up, and Peer Downs before any. So a
//! peer exists from its first mention, and its OPENs only add to what is known.

use std::collections::BTreeMap;

use bgpkit_parser::models::AsnLength;
use foldhash::HashMap;

use super::header::PeerHeader;
use super::open::Open;
use super::{ADDRESS_AND_PORTS_BYTES, BmpError};
use crate::feed::bgp::{AddPath, BgpError, Session, UPDATE, wire};
use crate::feed::{Options, Tally};
use crate::route::{Event, KeyKind, MAX_PEERS, Peer, Scope, View, Vrf};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct PeerKey {
    vrf: Vrf,
    peer: Peer,
}

impl From<PeerHeader> for PeerKey {
    fn from(header: PeerHeader) -> Self {
        Self {
            vrf: header.scope.vrf,
            peer: header.peer,
        }
    }
}

/// The OPENs that the router and its peer exchanged.
#[derive(Debug, Default)]
struct Opens {
    local: Open,
    remote: Open,
}

impl Opens {
    fn start_session(&self, peer: Peer, view: View, keeps_communities: bool) -> Session {
        let sender = if view.is_outgoing() {
            &self.local
        } else {
            &self.remote
        };
        let receiver = if view.is_outgoing() {
            &self.remote
        } else {
            &self.local
        };
        // A Loc-RIB has no other side to negotiate with.
        let is_negotiated =
            |family: &KeyKind| view == View::LocRib || receiver.receives_path_ids.contains(family);
        let add_path = sender.sends_path_ids.iter().copied().filter(is_negotiated);
        Session::new(peer, self.local.asn, keeps_communities).monitored(
            view,
            self.local.asn,
            add_path,
        )
    }
}

#[derive(Debug, Default)]
struct PeerState {
    opens: Opens,
    /// The views in which the peer has had routes. A session is `None` from a Peer Up until the
    /// view's next routes.
    sessions: BTreeMap<View, Option<Session>>,
}

pub(super) struct Peers {
    add_path: AddPath,
    keeps_communities: bool,
    known: HashMap<PeerKey, PeerState>,
}

impl Peers {
    pub fn new(options: &Options) -> Self {
        Self {
            add_path: options.add_path,
            keeps_communities: !options.drops_communities,
            known: HashMap::default(),
        }
    }

    /// Handles a Peer Up. One may be repeated for each view or family, so it removes no routes.
    pub fn up(
        &mut self,
        header: PeerHeader,
        body: &[u8],
        batch: &mut Vec<Event>,
    ) -> Result<(), BmpError> {
        let mut opens = body
            .get(ADDRESS_AND_PORTS_BYTES..)
            .ok_or(BmpError::PeerUpCutShort)?;
        let state = self.state(header.into())?;
        state.opens.local = Open::take(&mut opens);
        state.opens.remote = Open::take(&mut opens);
        // The next routes start their sessions afresh, by these OPENs.
        for session in state.sessions.values_mut() {
            *session = None;
        }
        batch.push(Event::Enter(header.scope));
        batch.push(peer_up(header));
        Ok(())
    }

    /// Handles a Peer Down, which ends the peer in every view, whichever the header names.
    pub fn down(&mut self, header: PeerHeader, batch: &mut Vec<Event>) {
        let key = PeerKey::from(header);
        if let Some(state) = self.known.remove(&key) {
            push_peer_downs(key, &state, batch);
        }
    }

    /// Takes every peer down.
    pub fn forget_all(&mut self, batch: &mut Vec<Event>) {
        for (key, state) in self.known.drain() {
            push_peer_downs(key, &state, batch);
        }
    }

    /// Handles a Route Monitoring message.
    pub fn monitor(
        &mut self,
        header: PeerHeader,
        mut body: &[u8],
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), BmpError> {
        let message = wire::take_message(&mut body).ok_or(BgpError::MessageLength)?;
        if message.kind != UPDATE {
            return Err(BmpError::NoUpdate);
        }
        // FRR may send a 2-byte AS_PATH without saying so: the other size is tried if the stated
        // one fails.
        let asn_lengths = if header.two_byte_as_path {
            [AsnLength::Bits16, AsnLength::Bits32]
        } else {
            [AsnLength::Bits32, AsnLength::Bits16]
        };
        let add_path = self.add_path;
        let keeps_communities = self.keeps_communities;
        let view = header.scope.view;

        let state = self.state(header.into())?;
        batch.push(Event::Enter(header.scope));
        let session = state.sessions.entry(view).or_default();
        if session.is_none() {
            batch.push(peer_up(header));
        }
        let start = || {
            state
                .opens
                .start_session(header.peer, view, keeps_communities)
        };
        let session = session.get_or_insert_with(start);
        session.update(message.body(), &asn_lengths, add_path, batch, tally)?;
        Ok(())
    }

    /// Finds a peer, or adds it at its first mention.
    fn state(&mut self, key: PeerKey) -> Result<&mut PeerState, BmpError> {
        if self.known.len() >= MAX_PEERS && !self.known.contains_key(&key) {
            return Err(BmpError::TooManyPeers);
        }
        Ok(self.known.entry(key).or_default())
    }
}

fn peer_up(header: PeerHeader) -> Event {
    Event::PeerUp {
        peer: header.peer,
        bgp_id: header.bgp_id,
    }
}

/// Takes a peer down in each view in which it has had routes.
fn push_peer_downs(key: PeerKey, state: &PeerState, batch: &mut Vec<Event>) {
    for &view in state.sessions.keys() {
        batch.push(Event::Enter(Scope { view, vrf: key.vrf }));
        batch.push(Event::PeerDown(key.peer));
    }
}
