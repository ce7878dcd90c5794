//! The peers of one BMP session, and what their messages mean.
//!
//! Routers are loose about order: routes come without a Peer Up, and Peer Downs before any. So a
//! peer exists from its first mention, and its OPENs only add to what is known.

use std::collections::BTreeMap;

use bgpkit_parser::bgp::parse_bgp_message;
use bgpkit_parser::models::capabilities::AddPathSendReceive;
use bgpkit_parser::models::{Afi, AsnLength, BgpMessage, CapabilityValue, ParamValue, Safi};
use bytes::Bytes;
use foldhash::HashMap;

use super::header::PeerHeader;
use crate::feed::bgp::{AddPath, MESSAGE_HEADER_BYTES, Session, UPDATE, wire};
use crate::feed::{Options, Tally};
use crate::route::{Event, KeyKind, MAX_PEERS, Peer, Scope, View, Vrf};

/// What one side's OPEN says.
#[derive(Debug, Default)]
struct Open {
    asn: Option<u32>,
    sends_path_ids: Vec<KeyKind>,
    receives_path_ids: Vec<KeyKind>,
}

#[derive(Debug, Default)]
struct PeerState {
    local: Open,
    remote: Open,
    sessions: BTreeMap<View, Option<Session>>,
}

pub(super) struct Peers {
    add_path: AddPath,
    keeps_communities: bool,
    known: HashMap<(Vrf, Peer), PeerState>,
}

impl Peers {
    pub fn new(options: &Options) -> Self {
        Self {
            add_path: options.add_path,
            keeps_communities: !options.drops_communities,
            known: HashMap::default(),
        }
    }

    pub fn up(
        &mut self,
        header: PeerHeader,
        body: &[u8],
        batch: &mut Vec<Event>,
    ) -> Result<(), &'static str> {
        const ADDRESS_AND_PORTS: usize = 20;
        let mut opens = body
            .get(ADDRESS_AND_PORTS..)
            .ok_or("the Peer Up is too short")?;
        // A Peer Up may be repeated for each view or family, so it does not end what came before.
        let state = self.state(header)?;
        (state.local, state.remote) = (take_open(&mut opens), take_open(&mut opens));
        // The next routes start their sessions afresh, by these OPENs.
        state
            .sessions
            .values_mut()
            .for_each(|session| *session = None);
        batch.extend([
            Event::Enter(header.scope),
            Event::PeerUp {
                peer: header.peer,
                bgp_id: header.bgp_id,
            },
        ]);
        Ok(())
    }

    /// Ends the peer in every view, whichever the header names.
    pub fn down(&mut self, header: PeerHeader, batch: &mut Vec<Event>) {
        let key = (header.scope.vrf, header.peer);
        if let Some(state) = self.known.remove(&key) {
            end(key, &state, batch);
        }
    }

    /// For a recording that goes on with a new session.
    pub fn forget_all(&mut self, batch: &mut Vec<Event>) {
        self.known
            .drain()
            .for_each(|(key, state)| end(key, &state, batch));
    }

    pub fn monitor(
        &mut self,
        header: PeerHeader,
        mut body: &[u8],
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), &'static str> {
        let (kind, update) = wire::take_message(&mut body)
            .ok_or("the BGP message does not fit its stated length")?;
        if kind != UPDATE {
            return Err("the Route Monitoring message holds no UPDATE");
        }
        let update = &update[MESSAGE_HEADER_BYTES..];
        // FRR may send a 2-byte AS_PATH without saying so: the other size is tried if the stated
        // one fails.
        let (short, long) = (AsnLength::Bits16, AsnLength::Bits32);
        let asn_lengths = if header.two_byte_as_path {
            [short, long]
        } else {
            [long, short]
        };
        let keeps_communities = self.keeps_communities;
        let (
            PeerHeader {
                scope,
                peer,
                bgp_id,
                ..
            },
            add_path,
        ) = (header, self.add_path);
        let PeerState {
            local,
            remote,
            sessions,
        } = self.state(header)?;
        batch.push(Event::Enter(scope));
        let session = sessions
            .entry(scope.view)
            .or_default()
            .get_or_insert_with(|| {
                batch.push(Event::PeerUp { peer, bgp_id });
                let (sender, receiver) = if scope.view.is_outgoing() {
                    (&*local, &*remote)
                } else {
                    (&*remote, &*local)
                };
                let agreed = |family: &&KeyKind| {
                    scope.view == View::LocRib || receiver.receives_path_ids.contains(family)
                };
                Session::new(peer, local.asn == Some(peer.asn), keeps_communities).monitored(
                    scope.view,
                    local.asn,
                    sender.sends_path_ids.iter().filter(agreed).copied(),
                )
            });
        session.update(update, &asn_lengths, add_path, batch, tally)
    }

    fn state(&mut self, header: PeerHeader) -> Result<&mut PeerState, &'static str> {
        let key = (header.scope.vrf, header.peer);
        if self.known.len() >= MAX_PEERS && !self.known.contains_key(&key) {
            return Err("the router has more than the limit of 65,536 peers");
        }
        Ok(self.known.entry(key).or_default())
    }
}

fn end((vrf, peer): (Vrf, Peer), state: &PeerState, batch: &mut Vec<Event>) {
    batch.extend(
        state
            .sessions
            .keys()
            .flat_map(|&view| [Event::Enter(Scope { view, vrf }), Event::PeerDown(peer)]),
    );
}

/// An OPEN that cannot be read says nothing; routes can do without it.
fn take_open(bytes: &mut &[u8]) -> Open {
    let parsed = wire::take_message(bytes).map(|(_, message)| {
        parse_bgp_message(
            &mut Bytes::copy_from_slice(message),
            false,
            &AsnLength::Bits16,
        )
    });
    let Some(Ok(BgpMessage::Open(message))) = parsed else {
        return Open::default();
    };
    let mut open = Open {
        asn: Some(message.asn.into()),
        ..Open::default()
    };
    for parameter in message.opt_params {
        let ParamValue::Capacities(capabilities) = parameter.param_value else {
            continue;
        };
        for capability in capabilities {
            match capability.value {
                CapabilityValue::FourOctetAs(four_octets) => open.asn = Some(four_octets.asn),
                CapabilityValue::AddPath(add_path) => {
                    for entry in add_path
                        .address_families
                        .iter()
                        .filter(|entry| entry.safi == Safi::Unicast)
                    {
                        let family = if entry.afi == Afi::Ipv4 {
                            KeyKind::Ipv4
                        } else {
                            KeyKind::Ipv6
                        };
                        open.sends_path_ids.extend(
                            (entry.send_receive != AddPathSendReceive::Receive).then_some(family),
                        );
                        open.receives_path_ids.extend(
                            (entry.send_receive != AddPathSendReceive::Send).then_some(family),
                        );
                    }
                }
                _ => {}
            }
        }
    }
    open
}
