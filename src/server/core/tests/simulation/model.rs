//! What the server has been told by one router, kept as naively as can be.
//!
//! The model does not predict when a stale route goes. It keeps two bounds: the routes that must
//! still be there, since nothing has given cause to remove them, and those that may be.

use std::collections::{BTreeMap, BTreeSet};

use super::wire::{Message, PEERS, Set, Stream, VIEWS};
use super::{HOLD, QUIET};

#[derive(Debug, Clone, Copy, Default)]
pub struct Routes {
    /// Sent in this session, and not withdrawn.
    pub fresh: Set,
    /// Sent in an earlier session, and not withdrawn or sent again.
    pub stale: Set,
    /// Those of the stale ones that there has been no cause to remove.
    kept: Set,
    /// The earliest tick that the server may count their hold from.
    lost_at: Option<u32>,
}

impl Routes {
    pub fn required(self) -> Set {
        self.fresh | self.kept
    }
}

#[derive(Debug, Default)]
pub struct Model {
    pub streams: BTreeMap<Stream, Routes>,
    pub is_connected: bool,
    /// Whether each view has ever been sent to its end.
    pub was_whole: [bool; VIEWS.len()],
    up: BTreeSet<usize>,
    /// The streams that have begun in this session, and not ended.
    sending: BTreeSet<Stream>,
    /// When the session began, or a route of its dump last came.
    active_at: u32,
    pub is_dumping: bool,
}

impl Model {
    pub fn routes(&self, stream: Stream) -> Routes {
        self.streams.get(&stream).copied().unwrap_or_default()
    }

    /// The routes of one family in one view, by any of the peers.
    pub fn union(
        &self,
        view: usize,
        family: usize,
        peers: [bool; PEERS],
        part: fn(Routes) -> Set,
    ) -> Set {
        let peers = (0..PEERS).filter(|peer| peers[*peer]);
        peers.fold(0, |set, peer| {
            set | part(self.routes(Stream { view, peer, family }))
        })
    }

    pub fn connect(&mut self, tick: u32) {
        self.is_connected = true;
        self.is_dumping = true;
        self.active_at = tick;
    }

    pub fn disconnect(&mut self, tick: u32) {
        self.is_connected = false;
        self.up.clear();
        self.sending.clear();
        for routes in self.streams.values_mut() {
            routes.kept |= routes.fresh;
            routes.stale |= std::mem::take(&mut routes.fresh);
            routes.lost_at.get_or_insert(tick);
        }
    }

    pub fn receive(&mut self, message: Message, tick: u32) {
        match message {
            Message::Initiation | Message::EndOfRib(_) => {}
            Message::PeerUp(peer) => {
                self.up.insert(peer);
            }
            Message::PeerDown(peer) => {
                self.up.remove(&peer);
                self.streams.retain(|stream, _| stream.peer != peer);
            }
            Message::Announce(stream, set) | Message::Withdraw(stream, set) => {
                let routes = self.streams.entry(stream).or_default();
                routes.stale &= !set;
                routes.kept &= !set;
                routes.fresh &= !set;
                if matches!(message, Message::Announce(..)) {
                    routes.fresh |= set;
                }
                if self.is_dumping {
                    self.sending.insert(stream);
                    self.active_at = tick;
                }
            }
        }
    }

    /// Its own peer and family have finished sending again.
    pub fn end_stream(&mut self, stream: Stream) {
        self.sending.remove(&stream);
        self.streams.entry(stream).or_default().kept = 0;
    }

    /// Finds the other causes: a hold that has run out with no resync under way, and a peer that a
    /// router has left out of a session that has since gone quiet.
    pub fn tick(&mut self, tick: u32) {
        let is_under_way = self.is_connected && tick - self.active_at < QUIET - 1;
        for (stream, routes) in &mut self.streams {
            if is_under_way || self.sending.contains(stream) {
                continue;
            }
            let has_run_out = routes.lost_at.is_some_and(|lost| tick - lost >= HOLD - 1);
            let is_down = self.is_connected && !self.up.contains(&stream.peer);
            if has_run_out || is_down {
                routes.kept = 0;
            }
        }
    }

    /// The server says that it has no stale path of this router, so a later loss starts a new hold.
    pub fn forget_stale(&mut self) {
        for routes in self.streams.values_mut().filter(|routes| routes.kept == 0) {
            routes.stale = 0;
            routes.lost_at = None;
        }
    }
}
