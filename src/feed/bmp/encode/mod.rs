//! Turns events into the BMP that a router would have sent to cause them.
//!
//! A peer comes up with its first routes, because only they show whether it is internal and has
//! path ids. Routes of files travel as the pre-policy view, and static ones from a peer of their
//! own.

mod messages;
mod session;

use std::collections::BTreeMap;
use std::mem;
use std::net::{IpAddr, Ipv4Addr};

use bytes::BufMut;

use super::{INITIATION, SYS_DESCR, SYS_NAME, VERSION};
use crate::feed::bgp::encode::{gateway, is_more_than_a_gateway, put_attributes};
use crate::route::{Attributes, Event, KeyKind, Nlri, Peer, Scope, Seconds, Source, View, Vrf};
use messages::{EncodedPath, MAX_ATTRIBUTE_BYTES};
use session::{Session, SessionKey};

/// The router's AS towards external peers: the last private one, which no real path starts with.
const LOCAL_AS: u32 = 4_294_967_294;
const LOCAL_ID: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 254);
/// The peer that announces static routes.
const STATIC_PEER: Peer = Peer {
    address: IpAddr::V4(Ipv4Addr::new(192, 0, 2, 255)),
    asn: LOCAL_AS,
};
const MAX_NAME_CHARACTERS: usize = 255;

/// Writes one BMP session, starting with its Initiation.
#[derive(Debug)]
pub(crate) struct Encoder {
    /// The router's name, until the Initiation has been written.
    unsent_name: Option<String>,
    scope: Scope,
    sessions: BTreeMap<SessionKey, Session>,
    /// A buffer that each announcement reuses.
    attribute_buffer: Vec<u8>,
    /// Routes sent without their interface, or with only the first gateway of their group.
    pub simplified: u64,
    /// Routes sent as withdrawals, because BGP cannot carry their hop or their attributes.
    pub omitted: u64,
}

impl Encoder {
    pub fn new(router_name: &str) -> Self {
        Self {
            unsent_name: Some(router_name.chars().take(MAX_NAME_CHARACTERS).collect()),
            scope: Scope {
                view: View::PrePolicy,
                vrf: Vrf::Global,
            },
            sessions: BTreeMap::new(),
            attribute_buffer: Vec::new(),
            simplified: 0,
            omitted: 0,
        }
    }

    /// Appends the messages for `event`. The paths that a snapshot drops are the caller's to
    /// withdraw.
    pub fn encode(&mut self, event: &Event, out: &mut Vec<u8>) {
        if let Some(name) = self.unsent_name.take() {
            put_initiation(out, &name);
        }
        match event {
            Event::Enter(scope) => {
                self.scope.view = bmp_view(scope.view);
                self.scope.vrf = scope.vrf;
            }
            Event::Announce {
                source,
                prefixes,
                attributes,
                since,
            } => {
                self.announce(*source, prefixes, attributes, *since, out);
            }
            Event::Withdraw { source, prefixes } => {
                self.session(peer_of(*source))
                    .put_routes(out, prefixes, None);
            }
            Event::PeerUp { peer, bgp_id } => self.session(*peer).bgp_id = *bgp_id,
            Event::PeerDown(peer) => self.down(*peer, out),
            Event::EndOfRib(peer, family) => {
                if let Some(session) = self.sessions.get(&self.key(*peer)) {
                    session.put_end_of_rib(out, *family);
                }
            }
            Event::Router { .. }
            | Event::NextHopMoved { .. }
            | Event::PeerRestarting(_)
            | Event::Awaited { .. }
            | Event::RouteCount(_)
            | Event::Doubt(_)
            | Event::SnapshotBegin { .. }
            | Event::SnapshotEnd => {}
        }
    }

    /// Appends End-of-RIB for every peer, so that a listener need not wait for more.
    pub fn end_of_rib(&self, out: &mut Vec<u8>) {
        for session in self.sessions.values() {
            session.put_end_of_rib(out, KeyKind::Ipv4);
            session.put_end_of_rib(out, KeyKind::Ipv6);
        }
    }

    fn key(&self, peer: Peer) -> SessionKey {
        SessionKey {
            vrf: self.scope.vrf,
            peer,
            view: self.scope.view,
        }
    }

    fn session(&mut self, peer: Peer) -> &mut Session {
        let key = self.key(peer);
        self.sessions
            .entry(key)
            .or_insert_with(|| Session::new(key))
    }

    fn announce(
        &mut self,
        source: Source,
        prefixes: &[Nlri],
        attributes: &Attributes,
        since: Option<Seconds>,
        out: &mut Vec<u8>,
    ) {
        let hop = attributes.hop.as_ref();
        let mut encoded = mem::take(&mut self.attribute_buffer);
        encoded.clear();
        put_attributes(&mut encoded, source, attributes);

        let gateway = hop.and_then(gateway);
        let loses_hop = hop.is_some() && gateway.is_none();
        let path = if loses_hop || encoded.len() > MAX_ATTRIBUTE_BYTES {
            self.omitted += prefixes.len() as u64;
            None
        } else {
            if hop.is_some_and(is_more_than_a_gateway) {
                self.simplified += prefixes.len() as u64;
            }
            Some(EncodedPath {
                attributes: &encoded,
                gateway,
                is_internal: attributes.internal,
                since,
            })
        };
        self.session(peer_of(source))
            .put_routes(out, prefixes, path);
        self.attribute_buffer = encoded;
    }

    /// A Peer Down ends a peer in every view, so each peer gets only one.
    fn down(&mut self, named: Peer, out: &mut Vec<u8>) {
        let mut last_reported = None;
        for (key, session) in &mut self.sessions {
            if key.vrf != self.scope.vrf || !key.peer.is_named_by(named) {
                continue;
            }
            if session.is_up() && last_reported != Some(key.peer) {
                session.put_peer_down(out);
                last_reported = Some(key.peer);
            }
            session.reset();
        }
    }
}

/// The view that stands for `view` in BMP, which has none for files or for the FIB.
fn bmp_view(view: View) -> View {
    match view {
        View::File => View::PrePolicy,
        View::Fpm => View::LocRib,
        View::Bgp => View::PostPolicy,
        view => view,
    }
}

fn peer_of(source: Source) -> Peer {
    match source {
        Source::Peer(peer) => peer,
        Source::Static => STATIC_PEER,
    }
}

/// Writes a common header, and after it what `body` writes.
fn put_frame(out: &mut Vec<u8>, kind: u8, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend([VERSION, 0, 0, 0, 0, kind]);
    body(out);
    let length = (out.len() - start) as u32;
    out[start + 1..start + 5].copy_from_slice(&length.to_be_bytes());
}

fn put_initiation(out: &mut Vec<u8>, name: &str) {
    const DESCRIPTION: &str = concat!("fibforge ", env!("CARGO_PKG_VERSION"));
    put_frame(out, INITIATION, |out| {
        for (kind, text) in [(SYS_DESCR, DESCRIPTION), (SYS_NAME, name)] {
            out.put_u16(kind);
            out.put_u16(text.len() as u16);
            out.extend(text.as_bytes());
        }
    });
}
