//! Writes the BMP messages about one peer in one view, and remembers what they have said.

use bytes::BufMut;

use super::messages::{self, EncodedPath, Update};
use super::{LOCAL_AS, LOCAL_ID, put_frame};
use crate::feed::bmp::header::PeerHeader;
use crate::feed::bmp::{ADDRESS_AND_PORTS_BYTES, PEER_DOWN, PEER_UP, ROUTE_MONITORING};
use crate::route::{KeyKind, Nlri, Peer, Scope, Timestamp, View, Vrf};

/// The order of the fields keeps the views of one peer together.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SessionKey {
    pub vrf: Vrf,
    pub peer: Peer,
    pub view: View,
}

/// What a listener has been told of one peer in one view.
#[derive(Debug)]
pub(super) struct Session {
    key: SessionKey,
    pub bgp_id: u32,
    /// The router's AS towards the peer, or `None` until the peer is up.
    local_as: Option<u32>,
    /// The families whose prefixes are sent with path ids.
    add_path: Vec<KeyKind>,
}

impl Session {
    pub fn new(key: SessionKey) -> Self {
        Self {
            key,
            // An unknown id loses every tie, as the highest does.
            bgp_id: u32::MAX,
            local_as: None,
            add_path: Vec::new(),
        }
    }

    pub fn is_up(&self) -> bool {
        self.local_as.is_some()
    }

    /// Forgets the Peer Up, so that the next routes bring a new one.
    pub fn reset(&mut self) {
        self.local_as = None;
        self.add_path.clear();
    }

    /// Announces `prefixes` with `path`, or withdraws them if there is none.
    ///
    /// A Peer Up comes first if the peer is not up yet, or if a family starts to need path ids.
    pub fn put_routes(
        &mut self,
        out: &mut Vec<u8>,
        prefixes: &[Nlri],
        path: Option<EncodedPath<'_>>,
    ) {
        let is_internal = match path {
            Some(path) => path.is_internal,
            None => self.key.view.is_loc_rib(),
        };
        let time = path.and_then(|path| path.since).map(Timestamp::from);
        for prefixes in prefixes.chunk_by(|left, right| left.family() == right.family()) {
            let family = prefixes[0].family();
            let starts_ids =
                !self.add_path.contains(&family) && prefixes.iter().any(|nlri| nlri.path_id != 0);
            if starts_ids {
                self.add_path.push(family);
            }
            if starts_ids || !self.is_up() {
                let first_choice = if is_internal {
                    self.key.peer.asn
                } else {
                    LOCAL_AS
                };
                let local_as = self.local_as.unwrap_or(first_choice);
                self.local_as = Some(local_as);
                self.put_peer_up(out, local_as);
            }
            let mut update = Update {
                family,
                with_ids: self.add_path.contains(&family),
                prefixes,
                path,
            };
            while !update.prefixes.is_empty() {
                self.put_message(out, ROUTE_MONITORING, time, |out| {
                    update.put_next_message(out);
                });
            }
        }
    }

    /// Writes nothing for a peer that is not up.
    pub fn put_end_of_rib(&self, out: &mut Vec<u8>, family: KeyKind) {
        if self.is_up() {
            let mut update = Update::end_of_rib(family);
            self.put_message(out, ROUTE_MONITORING, None, |out| {
                update.put_next_message(out);
            });
        }
    }

    pub fn put_peer_down(&self, out: &mut Vec<u8>) {
        const CLOSED_BY_PEER: u8 = 4;
        self.put_message(out, PEER_DOWN, None, |out| out.push(CLOSED_BY_PEER));
    }

    fn put_peer_up(&self, out: &mut Vec<u8>, local_as: u32) {
        self.put_message(out, PEER_UP, None, |out| {
            out.put_bytes(0, ADDRESS_AND_PORTS_BYTES);
            messages::put_open(out, local_as, LOCAL_ID.to_bits(), &self.add_path);
            messages::put_open(out, self.key.peer.asn, self.bgp_id, &self.add_path);
        });
    }

    /// Writes the common and the per-peer header, and after them what `body` writes.
    fn put_message(
        &self,
        out: &mut Vec<u8>,
        kind: u8,
        time: Option<Timestamp>,
        body: impl FnOnce(&mut Vec<u8>),
    ) {
        let header = PeerHeader {
            scope: Scope {
                view: self.key.view,
                vrf: self.key.vrf,
            },
            peer: self.key.peer,
            bgp_id: self.bgp_id,
            two_byte_as_path: false,
            time,
        };
        put_frame(out, kind, |out| {
            header.write(out);
            body(out);
        });
    }
}
