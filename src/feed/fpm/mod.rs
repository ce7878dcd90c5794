//! FRR's forwarding plane manager protocol, as `dplane_fpm_nl` speaks it: frames of netlink
//! messages.
//!
//! ```text
//! version (1) │ encoding (1) │ length, header included (2) │ netlink messages
//! ```
//!
//! A frame is one batch. A replaced route is a delete and an add in one frame, so it never goes
//! missing.

mod carrier;
mod netlink;
mod next_hops;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io::BufRead;
use std::num::NonZeroU32;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;
use smallvec::{SmallVec, smallvec};

use super::framing::Frames;
use super::{Fault, Feed, Tally};
use crate::route::{Attributes, Event, Hop, MAX_PREFIXES, Nlri, Scope, Source, View, Vrf};
use carrier::{ConnectedRoutes, has_member_in};
use netlink::{Message, RTM_DELNEXTHOP, RTM_NEWROUTE, Route, Via};
use next_hops::{Definition, NextHops};

const HEADER_BYTES: usize = 4;
const VERSION: u8 = 1;

// The encodings of a frame.
const NETLINK: u8 = 1;
const PROTOBUF: u8 = 2;

/// The limit on next-hop objects and the members of groups, counted together.
const MAX_NEXT_HOPS: usize = 1 << 22;

const CARRIER_DOUBT: &str = "the link of an ECMP member may have lost its carrier";

/// Why an FPM frame cannot be read.
#[derive(Debug, thiserror::Error)]
pub(crate) enum FpmError {
    #[error("this is not an FPM frame of netlink messages")]
    NotNetlink,
    #[error("this is FPM with protobuf; load zebra's dplane_fpm_nl module instead")]
    Protobuf,
    #[error("there are more than the limit of {MAX_PREFIXES} routes")]
    TooManyRoutes,
    #[error("there are more than the limit of {MAX_NEXT_HOPS} next hops")]
    TooManyNextHops,
    #[error("a netlink message does not fit its frame")]
    MessageLength,
    #[error("a netlink attribute overruns its message")]
    AttributeLength,
    #[error("a number has the wrong size")]
    NumberSize,
    #[error("an address has the wrong size")]
    AddressSize,
    #[error("a route message is too short")]
    RouteCutShort,
    #[error("a route's prefix does not fit its family")]
    MalformedPrefix,
    #[error("a path does not fit its route")]
    PathLength,
    #[error("a next-hop message is too short")]
    NextHopCutShort,
    #[error("a next hop has no id")]
    NextHopWithoutId,
    #[error("a group has part of a member")]
    PartialMember,
}

/// Whether `head` starts with a frame whose first netlink message may be a route or a next hop.
pub(super) fn recognises(head: &[u8]) -> bool {
    // The message starts with a length of four bytes and a type of two, in either byte order.
    match *head {
        [VERSION, NETLINK, _, _, _, _, _, _, kind, 0, ..]
        | [VERSION, NETLINK, _, _, 0, 0, _, _, 0, kind, ..] => {
            (RTM_NEWROUTE..=RTM_DELNEXTHOP).contains(&u16::from(kind))
        }
        _ => false,
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct RouteKey {
    vrf: Vrf,
    prefix: IpNet,
}

/// The routes that name one next-hop id.
struct Users {
    /// No set is empty.
    routes: BTreeMap<Vrf, HashSet<IpNet>>,
    /// The hop that they were last given.
    hop: Option<Hop>,
    /// Whether the next hop has been sent, with all its members.
    is_resolved: bool,
}

/// What the events say of next-hop objects.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Ids {
    /// Nothing: when one moves, its routes are announced again.
    Hidden,
    /// Each route names its object, and a move is one event.
    Kept,
}

/// The feed of one FPM stream.
pub(crate) struct Fpm<R> {
    mode: Ids,
    frames: Frames<R>,
    next_hops: NextHops,
    /// The next-hop id of each route that names its hop by one.
    ids: HashMap<RouteKey, u32>,
    /// The reverse of `ids`, so that routes can follow a next hop when it changes. No set is empty.
    users: HashMap<u32, Users>,
    /// How many routes name an id that is not resolved.
    unresolved: u64,
    /// The group of each route that holds one itself, and each such group once.
    inline_routes: HashMap<RouteKey, Arc<Hop>>,
    inline_groups: HashSet<Arc<Hop>>,
    connected: ConnectedRoutes,
}

impl<R: BufRead> Fpm<R> {
    pub fn new(input: R) -> Self {
        Self {
            mode: Ids::Hidden,
            frames: Frames::new(input),
            next_hops: NextHops::default(),
            ids: HashMap::default(),
            users: HashMap::default(),
            unresolved: 0,
            inline_routes: HashMap::default(),
            inline_groups: HashSet::default(),
            connected: ConnectedRoutes::default(),
        }
    }

    /// For a live table, which gives each next-hop object a hop id of its own.
    pub fn keeping_ids(self) -> Self {
        Self {
            mode: Ids::Kept,
            ..self
        }
    }

    fn kept(&self, id: u32) -> Option<NonZeroU32> {
        NonZeroU32::new(id).filter(|_| self.mode == Ids::Kept)
    }

    fn set_route(&mut self, route: Route, batch: &mut Vec<Event>) {
        let key = route.key;
        self.release_id(key);
        self.release_inline_group(key);
        let is_deleted = matches!(route.via, Via::Inline(None));
        let mut kept_id = None;
        let hop = match route.via {
            Via::Id(id) => {
                kept_id = self.kept(id);
                self.use_id(key, id);
                self.next_hops.resolve(id)
            }
            Via::Inline(hop) => {
                if let Some(group @ Hop::Group(_)) = &hop {
                    self.use_inline_group(key, group);
                }
                hop
            }
        };
        let is_connected =
            route.is_from_kernel && !is_deleted && matches!(hop, None | Some(Hop::Interface(_)));
        let attributes = hop.map(|hop| Attributes::chosen(hop, kept_id));
        batch.push(enter(key.vrf));
        batch.push(route_event(smallvec![Nlri::new(key.prefix, 0)], attributes));
        if !is_connected {
            self.connected.forget(key);
        } else if self.connected.announce(key) && self.has_group_member_in(key.prefix) {
            batch.push(Event::Doubt(CARRIER_DOUBT));
        }
    }

    fn use_id(&mut self, route: RouteKey, id: u32) {
        self.ids.insert(route, id);
        let users = self.users.entry(id).or_insert_with(|| Users {
            routes: BTreeMap::new(),
            hop: self.next_hops.resolve(id),
            is_resolved: self.next_hops.is_complete(id),
        });
        users
            .routes
            .entry(route.vrf)
            .or_default()
            .insert(route.prefix);
        self.unresolved += u64::from(!users.is_resolved);
    }

    fn release_id(&mut self, route: RouteKey) {
        if let Some(id) = self.ids.remove(&route)
            && let Some(users) = self.users.get_mut(&id)
            && let Some(prefixes) = users.routes.get_mut(&route.vrf)
        {
            prefixes.remove(&route.prefix);
            if prefixes.is_empty() {
                users.routes.remove(&route.vrf);
            }
            self.unresolved -= u64::from(!users.is_resolved);
            if users.routes.is_empty() {
                self.users.remove(&id);
            }
        }
    }

    fn use_inline_group(&mut self, route: RouteKey, group: &Hop) {
        let shared = self.inline_groups.get(group).cloned();
        let shared = shared.unwrap_or_else(|| {
            let new = Arc::new(group.clone());
            self.inline_groups.insert(Arc::clone(&new));
            new
        });
        self.inline_routes.insert(route, shared);
    }

    fn release_inline_group(&mut self, route: RouteKey) {
        // A group is unused once only this route and the set of groups hold it.
        if let Some(group) = self.inline_routes.remove(&route)
            && Arc::strong_count(&group) == 2
        {
            self.inline_groups.remove(&group);
        }
    }

    /// Whether any route shares its traffic with a gateway in `network`.
    fn has_group_member_in(&self, network: IpNet) -> bool {
        let mut named = self
            .users
            .keys()
            .filter_map(|&id| self.next_hops.resolve(id));
        let mut inline = self.inline_groups.iter();
        named.any(|hop| has_member_in(&hop, network))
            || inline.any(|hop| has_member_in(hop, network))
    }

    fn set_next_hop(&mut self, id: u32, definition: Option<Definition>, batch: &mut Vec<Event>) {
        for changed in self.next_hops.define(id, definition) {
            self.reroute_users(changed, batch);
        }
    }

    /// Gives the routes that use a next hop its present value.
    fn reroute_users(&mut self, id: u32, batch: &mut Vec<Event>) {
        let kept_id = self.kept(id);
        let Some(users) = self.users.get_mut(&id) else {
            return;
        };
        let count = users.routes.values().map(HashSet::len).sum::<usize>() as u64;
        let was_resolved = users.is_resolved;
        users.is_resolved = self.next_hops.is_complete(id);
        match (was_resolved, users.is_resolved) {
            (true, false) => self.unresolved += count,
            (false, true) => self.unresolved -= count,
            _ => {}
        }
        let hop = self.next_hops.resolve(id);
        let old_hop = std::mem::replace(&mut users.hop, hop.clone());
        // A million routes may share the hop, so each table gets one event for all of its own.
        for (vrf, prefixes) in &users.routes {
            batch.push(enter(*vrf));
            batch.push(match (kept_id, old_hop.clone(), hop.clone()) {
                (Some(id), Some(from), Some(to)) => Event::NextHopMoved { id, from, to },
                (_, _, hop) => route_event(
                    prefixes
                        .iter()
                        .map(|prefix| Nlri::new(*prefix, 0))
                        .collect(),
                    hop.map(|hop| Attributes::chosen(hop, kept_id)),
                ),
            });
        }
    }
}

impl<R: BufRead> Feed for Fpm<R> {
    fn next_batch(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault> {
        let Some(frame) = self.frames.next(frame_length)? else {
            return Ok(false);
        };
        tally.records += 1;
        // A route that waits for its next hop is not in the RIB, whose limits would not count it.
        if self.ids.len() >= MAX_PREFIXES {
            return Err(Fault::fatal(frame.place, FpmError::TooManyRoutes));
        }
        if self.next_hops.size() >= MAX_NEXT_HOPS {
            return Err(Fault::fatal(frame.place, FpmError::TooManyNextHops));
        }
        let messages = netlink::messages(frame.body)
            .map_err(|error| Fault::recoverable(frame.place, error))?;
        for message in messages {
            match message {
                Message::Route(route) => self.set_route(route, batch),
                Message::NextHop(id, definition) => self.set_next_hop(id, definition, batch),
                Message::Other => tally.other_families += 1,
            }
        }
        tally.unresolved = self.unresolved;
        Ok(true)
    }
}

fn enter(vrf: Vrf) -> Event {
    Event::Enter(Scope {
        view: View::Fpm,
        vrf,
    })
}

/// Routes whose hop is not known have no `attributes`, and are withdrawn until it is.
fn route_event(prefixes: SmallVec<[Nlri; 1]>, attributes: Option<Attributes>) -> Event {
    let source = Source::Static;
    match attributes {
        Some(attributes) => Event::Announce {
            source,
            prefixes,
            attributes,
            since: None,
        },
        None => Event::Withdraw { source, prefixes },
    }
}

/// Checks a header, and returns the length of its whole frame.
fn frame_length(header: [u8; HEADER_BYTES]) -> Result<usize, FpmError> {
    let [version, encoding, length @ ..] = header;
    let length = usize::from(u16::from_be_bytes(length));
    match (version, encoding) {
        (VERSION, NETLINK) if length >= HEADER_BYTES => Ok(length),
        (VERSION, PROTOBUF) => Err(FpmError::Protobuf),
        _ => Err(FpmError::NotNetlink),
    }
}
