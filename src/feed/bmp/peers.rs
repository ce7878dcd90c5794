//! The peers of one BMP session, and what their messages mean.
//!
//! Routers are loose about order: routes come without a Peer Up, and Peer Downs before any. So a
//! peer exists from its first mention, and its OPENs only add to what is known.

use std::collections::BTreeMap;

use bgpkit_parser::models::AsnLength;
use foldhash::HashMap;

use super::header::PeerHeader;
use super::open::Open;
use super::{ADDRESS_AND_PORTS_BYTES, BmpError, statistics};
use crate::feed::bgp::{AddPath, BgpError, GuessNotes, Monitoring, Session, UPDATE, wire};
use crate::feed::{Options, Tally};
use crate::route::{Event, KeyKind, MAX_PEERS, Peer, Scope, View, Vrf};

/// bgpd queues an entry for each route of a lost peer, and stops writing at each, since it has
/// nothing to send for it. Later changes wait behind them. A new connection has an empty queue.
pub(super) const STALL_DOUBT: &str = "FRR's BMP falls behind when a peer goes down";

/// The program that sends a stream, where that changes what its messages mean.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Software {
    /// Our own encoder sends the checked routes of files as the pre-policy view.
    Fibforge,
    Frr,
    Gobgp,
    Other,
}

impl Software {
    /// Goes by sysName and sysDescr of the Initiation.
    pub fn recognise(name: &str, description: &[u8]) -> Self {
        if description.starts_with(b"fibforge ") {
            Self::Fibforge
        } else if description.starts_with(b"FRRouting ") {
            Self::Frr
        } else if name.starts_with("GoBGP") {
            Self::Gobgp
        } else {
            Self::Other
        }
    }

    fn monitoring(self, view: View) -> Monitoring {
        match self {
            Self::Gobgp if view.is_loc_rib() => Monitoring::GobgpLocRib,
            _ if view.is_loc_rib() => Monitoring::LocRib,
            Self::Fibforge => Monitoring::Replayed,
            _ if view == View::PrePolicy => Monitoring::Raw,
            _ => Monitoring::Checked,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct PeerKey {
    vrf: Vrf,
    peer: Peer,
    is_loc_rib: bool,
}

/// The OPENs that the router and its peer exchanged.
#[derive(Debug, Default)]
struct Opens {
    local: Open,
    remote: Open,
}

impl Opens {
    /// Whether the routes of `family` in `view` were agreed to have path ids.
    fn agree_on_ids(&self, view: View, family: KeyKind) -> bool {
        let sends = |open: &Open| open.sends_path_ids.contains(&family);
        let receives = |open: &Open| open.receives_path_ids.contains(&family);
        if view.is_loc_rib() {
            // A Loc-RIB has no other side, and the direction does not matter (RFC 9069, 5.2).
            sends(&self.remote) || receives(&self.remote)
        } else if view.is_outgoing() {
            sends(&self.local) && receives(&self.remote)
        } else {
            sends(&self.remote) && receives(&self.local)
        }
    }
}

#[derive(Debug)]
struct PeerState {
    /// The peer as events name it.
    peer: Peer,
    bgp_id: u32,
    opens: Opens,
    /// The views in which the peer has been up. A session is `None` from a Peer Up until the
    /// view's next routes.
    sessions: BTreeMap<View, Option<Session>>,
}

impl PeerState {
    /// Takes the peer down in each of its views.
    fn push_downs(&self, vrf: Vrf, batch: &mut Vec<Event>) {
        for &view in self.sessions.keys() {
            batch.push(Event::Enter(Scope { view, vrf }));
            batch.push(Event::PeerDown(self.peer));
        }
    }
}

pub(super) struct Peers {
    pub software: Software,
    add_path: AddPath,
    keeps_details: bool,
    known: HashMap<PeerKey, PeerState>,
    guesses: GuessNotes,
}

impl Peers {
    pub fn new(options: &Options) -> Self {
        Self {
            software: Software::Other,
            add_path: options.add_path,
            keeps_details: !options.drops_details,
            known: HashMap::default(),
            guesses: GuessNotes::default(),
        }
    }

    /// Handles a Peer Up. One may be repeated for each view or family, so it removes no routes.
    pub fn up(
        &mut self,
        mut header: PeerHeader,
        body: &[u8],
        batch: &mut Vec<Event>,
    ) -> Result<(), BmpError> {
        let mut opens = body
            .get(ADDRESS_AND_PORTS_BYTES..)
            .ok_or(BmpError::PeerUpCutShort)?;
        let local = Open::take(&mut opens);
        let remote = Open::take(&mut opens);
        // GoBGP 4.7 leaves the AS out of the header of its Loc-RIB's Peer Up.
        if header.scope.view.is_loc_rib() && header.peer.asn == 0 {
            header.peer.asn = local.asn.unwrap_or(0);
        }
        let state = self.state(header)?;
        state.opens = Opens { local, remote };
        // The next routes start their sessions afresh, by these OPENs.
        for session in state.sessions.values_mut() {
            *session = None;
        }
        state.sessions.insert(header.scope.view, None);
        batch.push(Event::Enter(header.scope));
        batch.push(Event::PeerUp {
            peer: state.peer,
            bgp_id: header.bgp_id,
        });
        Ok(())
    }

    /// Handles a Peer Down, which ends the peer in every view, whichever the header names.
    ///
    /// It is passed on even for an unknown peer, whose routes may be held from an earlier session.
    pub fn down(&mut self, header: PeerHeader, batch: &mut Vec<Event>) {
        let key = self.key(header);
        if let Some(mut state) = self.known.remove(&key) {
            let had_routes = state.sessions.values().any(Option::is_some);
            state.sessions.insert(header.scope.view, None);
            state.push_downs(key.vrf, batch);
            if self.software == Software::Frr && had_routes {
                batch.push(Event::Doubt(STALL_DOUBT));
            }
        } else {
            batch.push(Event::Enter(header.scope));
            batch.push(Event::PeerDown(identity(key, header)));
        }
    }

    /// Takes every peer down.
    pub fn forget_all(&mut self, batch: &mut Vec<Event>) {
        for (key, state) in self.known.drain() {
            state.push_downs(key.vrf, batch);
        }
    }

    /// Handles a Statistics Report.
    pub fn report(&self, header: PeerHeader, body: &[u8], batch: &mut Vec<Event>) {
        let key = self.key(header);
        let peer = match self.known.get(&key) {
            Some(state) => state.peer,
            None => identity(key, header),
        };
        let counts = statistics::route_counts(peer, body).unwrap_or_default();
        if !counts.is_empty() {
            batch.push(Event::Enter(header.scope));
            batch.extend(counts.into_iter().map(Event::RouteCount));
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
        let keeps_details = self.keeps_details;
        let view = header.scope.view;
        let monitoring = self.software.monitoring(view);

        let state = self.state(header)?;
        let peer = state.peer;
        batch.push(Event::Enter(header.scope));
        let session = state.sessions.entry(view).or_default();
        if session.is_none() {
            let bgp_id = header.bgp_id;
            batch.push(Event::PeerUp { peer, bgp_id });
        }
        let opens = &state.opens;
        let session = session.get_or_insert_with(|| {
            Session::new(peer, opens.local.asn, keeps_details)
                .monitored(monitoring, |family| opens.agree_on_ids(view, family))
        });
        session.update(message.body(), &asn_lengths, add_path, batch, tally)?;
        if let Some(guess) = session.guess.take() {
            self.guesses.tell(guess, peer, tally);
        }
        Ok(())
    }

    /// Which peer a header is about.
    fn key(&self, header: PeerHeader) -> PeerKey {
        let mut key = PeerKey {
            vrf: header.scope.vrf,
            peer: header.peer,
            is_loc_rib: header.scope.view.is_loc_rib(),
        };
        if key.is_loc_rib {
            // A Loc-RIB is the router's own, whether or not the header gives the AS.
            key.peer.asn = 0;
        } else if header.bgp_id != 0
            && let Some(peer) = header.peer.twin(header.bgp_id)
        {
            // Unnumbered peers can share an address and an AS. The first keeps the plain address.
            let twin = PeerKey { peer, ..key };
            let is_another = |first: &PeerState| ![0, header.bgp_id].contains(&first.bgp_id);
            if self.known.contains_key(&twin) || self.known.get(&key).is_some_and(is_another) {
                return twin;
            }
        }
        key
    }

    /// Finds a peer, or adds it at its first mention.
    fn state(&mut self, header: PeerHeader) -> Result<&mut PeerState, BmpError> {
        let key = self.key(header);
        if self.known.len() >= MAX_PEERS && !self.known.contains_key(&key) {
            return Err(BmpError::TooManyPeers);
        }
        Ok(self.known.entry(key).or_insert_with(|| PeerState {
            peer: identity(key, header),
            bgp_id: header.bgp_id,
            opens: Opens::default(),
            sessions: BTreeMap::new(),
        }))
    }
}

/// How events name a peer that `header` is the first to mention.
fn identity(key: PeerKey, header: PeerHeader) -> Peer {
    Peer {
        address: key.peer.address,
        asn: header.peer.asn,
    }
}
