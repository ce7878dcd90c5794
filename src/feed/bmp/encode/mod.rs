//! Events to BMP: what a router would have sent to cause them.
//!
//! A peer comes up with its first routes, because only they show whether it is internal and has
//! path ids. Routes of files travel as the pre-policy view, and static ones from a peer of their
//! own.

mod update;

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::BufMut;

use super::header::PeerHeader;
use super::{INITIATION, PEER_DOWN, PEER_UP, ROUTE_MONITORING, SYS_NAME};
use crate::route::{
    Attributes, Community, Event, Hop, KeyKind, Nlri, Peer, Scope, Source, View, Vrf,
};
use update::{MAX_ATTRIBUTE_BYTES, Update};

/// The router's AS towards external peers: the last private one, which no real path starts with.
const LOCAL_AS: u32 = 4_294_967_294;
const LOCAL_ID: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 254);
const STATIC_PEER: Peer = Peer {
    address: IpAddr::V4(Ipv4Addr::new(192, 0, 2, 255)),
    asn: LOCAL_AS,
};
/// In the discard prefix of RFC 6666, for listeners that ignore the BLACKHOLE community.
const DISCARD: Ipv6Addr = Ipv6Addr::new(0x100, 0, 0, 0, 0, 0, 0, 1);

/// What a listener has been told of one peer in one view.
#[derive(Debug, Default)]
struct Session {
    bgp_id: Option<u32>,
    /// `None` until the peer is up.
    local_as: Option<u32>,
    add_path: Vec<KeyKind>,
}

/// Writes one BMP session, starting with its Initiation.
#[derive(Debug)]
pub(crate) struct Encoder {
    unsent_name: Option<String>,
    scope: Scope,
    sessions: BTreeMap<(Vrf, Peer, View), Session>,
    attributes: Vec<u8>,
    /// Routes sent without their interface, or with only the first gateway of their group.
    pub simplified: u64,
    /// Routes sent as withdrawals, because BGP cannot carry their hop or their attributes.
    pub omitted: u64,
}

impl Encoder {
    pub fn new(router_name: &str) -> Self {
        Self {
            unsent_name: Some(router_name.chars().take(255).collect()),
            scope: Scope {
                view: View::PrePolicy,
                vrf: Vrf::Global,
            },
            sessions: BTreeMap::new(),
            attributes: Vec::new(),
            simplified: 0,
            omitted: 0,
        }
    }

    /// Appends the messages for `event`. The paths that a snapshot drops are the caller's to
    /// withdraw.
    pub fn encode(&mut self, event: &Event, out: &mut Vec<u8>) {
        if let Some(name) = self.unsent_name.take() {
            initiation(out, &name);
        }
        match event {
            Event::Enter(Scope { view, vrf }) => {
                let view = match view {
                    View::File => View::PrePolicy,
                    View::Fpm => View::LocRib,
                    view => *view,
                };
                self.scope = Scope { view, vrf: *vrf };
            }
            Event::Announce {
                source,
                prefixes,
                attributes,
            } => self.announce(*source, prefixes, attributes, out),
            Event::Withdraw { source, prefixes } => {
                self.send(peer_of(*source), prefixes, None, out)
            }
            Event::PeerUp { peer, bgp_id } => self.session(*peer).bgp_id = Some(*bgp_id),
            Event::PeerDown(peer) => self.down(*peer, out),
            Event::EndOfRib(peer, family) => {
                let key = (self.scope.vrf, *peer, self.scope.view);
                self.sessions
                    .get(&key)
                    .into_iter()
                    .for_each(|session| session.end_of_rib(key, *family, out));
            }
            Event::Router { .. } | Event::SnapshotBegin { .. } | Event::SnapshotEnd => {}
        }
    }

    /// Appends End-of-RIB for every peer, so that a listener need not wait for more.
    pub fn end_of_rib(&self, out: &mut Vec<u8>) {
        for (key, session) in &self.sessions {
            [KeyKind::Ipv4, KeyKind::Ipv6]
                .into_iter()
                .for_each(|family| session.end_of_rib(*key, family, out));
        }
    }

    fn session(&mut self, peer: Peer) -> &mut Session {
        self.sessions
            .entry((self.scope.vrf, peer, self.scope.view))
            .or_default()
    }

    fn announce(
        &mut self,
        source: Source,
        prefixes: &[Nlri],
        attributes: &Attributes,
        out: &mut Vec<u8>,
    ) {
        let mut encoded = std::mem::take(&mut self.attributes);
        encoded.clear();
        if source == Source::Static {
            let communities = (attributes.hop == Some(Hop::Drop)).then_some(Community::BLACKHOLE);
            let communities = communities.into_iter().collect();
            // The highest preference, because a static route beats every path.
            let winning = Attributes {
                local_pref: Some(u32::MAX),
                communities,
                ..Attributes::default()
            };
            update::attributes(&mut encoded, &winning);
        } else {
            update::attributes(&mut encoded, attributes);
        }
        let gateway = attributes.hop.as_ref().and_then(gateway);
        let is_sayable =
            gateway.is_some() == attributes.hop.is_some() && encoded.len() <= MAX_ATTRIBUTE_BYTES;
        if !is_sayable {
            self.omitted += prefixes.len() as u64;
        } else if matches!(
            attributes.hop,
            Some(
                Hop::Group(_)
                    | Hop::Gateway {
                        interface: Some(_),
                        ..
                    }
            )
        ) {
            self.simplified += prefixes.len() as u64;
        }
        let path = is_sayable.then_some((&encoded[..], gateway, attributes.internal));
        self.send(peer_of(source), prefixes, path, out);
        self.attributes = encoded;
    }

    /// `path` is the encoded attributes, the gateway and whether it is internal. `None` withdraws.
    fn send(
        &mut self,
        peer: Peer,
        prefixes: &[Nlri],
        path: Option<(&[u8], Option<IpAddr>, bool)>,
        out: &mut Vec<u8>,
    ) {
        let key = (self.scope.vrf, peer, self.scope.view);
        let session = self.session(peer);
        let is_internal = path.map_or(key.2 == View::LocRib, |(.., internal)| internal);
        for prefixes in prefixes.chunk_by(|a, b| a.family() == b.family()) {
            let family = prefixes[0].family();
            let starts_ids = !session.add_path.contains(&family)
                && prefixes.iter().any(|nlri| nlri.path_id != 0);
            session.add_path.extend(starts_ids.then_some(family));
            if starts_ids || session.local_as.is_none() {
                let local_as =
                    *session
                        .local_as
                        .get_or_insert(if is_internal { peer.asn } else { LOCAL_AS });
                session.up(key, local_as, out);
            }
            let path = path.map(|(attributes, gateway, _)| (attributes, gateway));
            let mut update = Update {
                family,
                with_ids: session.add_path.contains(&family),
                prefixes,
                path,
            };
            while !update.prefixes.is_empty() {
                session.message(key, ROUTE_MONITORING, out, |out| update.write_some(out));
            }
        }
    }

    /// A Peer Down ends a peer in every view, so one is enough.
    fn down(&mut self, down: Peer, out: &mut Vec<u8>) {
        const CLOSED_BY_PEER: u8 = 4;
        let mut told = None;
        let ended =
            |(vrf, peer, _): &(Vrf, Peer, View)| *vrf == self.scope.vrf && peer.is_named_by(down);
        for (key, session) in self.sessions.iter_mut().filter(|(key, _)| ended(key)) {
            if session.local_as.take().is_some() && told.replace(key.1) != Some(key.1) {
                session.message(*key, PEER_DOWN, out, |out| out.push(CLOSED_BY_PEER));
            }
            session.add_path.clear();
        }
    }
}

impl Session {
    /// An unknown id loses every tie, as the highest does.
    fn bgp_id(&self) -> u32 {
        self.bgp_id.unwrap_or(u32::MAX)
    }

    fn message(
        &self,
        (vrf, peer, view): (Vrf, Peer, View),
        kind: u8,
        out: &mut Vec<u8>,
        body: impl FnOnce(&mut Vec<u8>),
    ) {
        let (scope, bgp_id) = (Scope { view, vrf }, self.bgp_id());
        frame(out, kind, |out| {
            PeerHeader {
                scope,
                peer,
                bgp_id,
                two_byte_as_path: false,
            }
            .write(out);
            body(out);
        });
    }

    fn up(&self, key: (Vrf, Peer, View), local_as: u32, out: &mut Vec<u8>) {
        const ADDRESS_AND_PORTS: usize = 20;
        self.message(key, PEER_UP, out, |out| {
            out.put_bytes(0, ADDRESS_AND_PORTS);
            update::open(out, local_as, LOCAL_ID.to_bits(), &self.add_path);
            update::open(out, key.1.asn, self.bgp_id(), &self.add_path);
        });
    }

    fn end_of_rib(&self, key: (Vrf, Peer, View), family: KeyKind, out: &mut Vec<u8>) {
        if self.local_as.is_some() {
            let mut update = Update {
                family,
                with_ids: false,
                prefixes: &[],
                path: None,
            };
            self.message(key, ROUTE_MONITORING, out, |out| update.write_some(out));
        }
    }
}

fn peer_of(source: Source) -> Peer {
    if let Source::Peer(peer) = source {
        peer
    } else {
        STATIC_PEER
    }
}

fn gateway(hop: &Hop) -> Option<IpAddr> {
    match hop {
        Hop::Gateway { address, .. } => Some(*address),
        Hop::Group(members) => members.iter().find_map(|member| gateway(&member.hop)),
        Hop::Drop => Some(DISCARD.into()),
        Hop::Interface(_) | Hop::Label(_) | Hop::Punt => None,
    }
}

fn frame(out: &mut Vec<u8>, kind: u8, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend([3, 0, 0, 0, 0, kind]);
    body(out);
    let length = (out.len() - start) as u32;
    out[start + 1..start + 5].copy_from_slice(&length.to_be_bytes());
}

fn initiation(out: &mut Vec<u8>, name: &str) {
    const SYS_DESCR: u32 = 1;
    frame(out, INITIATION, |out| {
        for (kind, text) in [
            (SYS_DESCR, concat!("fibforge ", env!("CARGO_PKG_VERSION"))),
            (SYS_NAME, name),
        ] {
            out.put_u16(kind as u16);
            out.put_u16(text.len() as u16);
            out.extend(text.as_bytes());
        }
    });
}
