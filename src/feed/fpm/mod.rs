//! FRR's forwarding plane manager protocol, as `dplane_fpm_nl` speaks it: frames of netlink
//! messages.
//!
//! ```text
//! version (1) │ encoding (1) │ length, header included (2) │ netlink messages
//! ```
//!
//! A frame is one batch. A replaced route is a delete and an add in one frame, so it never goes
//! missing.

mod netlink;
mod next_hops;

use std::collections::BTreeMap;
use std::io::BufRead;

use foldhash::{HashMap, HashSet};
use ipnet::IpNet;
use smallvec::{SmallVec, smallvec};

use super::framing::Frames;
use super::{Fault, Feed, Tally};
use crate::route::{Attributes, Event, Hop, MAX_PREFIXES, Nlri, Scope, Source, View, Vrf};
use netlink::{Message, RTM_DELNEXTHOP, RTM_NEWROUTE, Via};
use next_hops::{Definition, NextHops};

const HEADER_BYTES: usize = 4;
const VERSION: u8 = 1;

// The encodings of a frame.
const NETLINK: u8 = 1;
const PROTOBUF: u8 = 2;

/// The limit on next-hop objects and the members of groups, counted together.
const MAX_NEXT_HOPS: usize = 1 << 22;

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

/// The feed of one FPM stream.
pub(crate) struct Fpm<R> {
    frames: Frames<R>,
    next_hops: NextHops,
    /// The next-hop id of each route that names its hop by one.
    ids: HashMap<RouteKey, u32>,
    /// The reverse of `ids`, so that routes can follow a next hop when it changes.
    users: HashMap<u32, HashSet<RouteKey>>,
}

impl<R: BufRead> Fpm<R> {
    pub fn new(input: R) -> Self {
        Self {
            frames: Frames::new(input),
            next_hops: NextHops::default(),
            ids: HashMap::default(),
            users: HashMap::default(),
        }
    }

    fn set_route(&mut self, route: RouteKey, via: Via, batch: &mut Vec<Event>) {
        if let Some(old_id) = self.ids.remove(&route)
            && let Some(users) = self.users.get_mut(&old_id)
        {
            users.remove(&route);
        }
        let hop = match via {
            Via::Id(id) => {
                self.ids.insert(route, id);
                self.users.entry(id).or_default().insert(route);
                self.next_hops.resolve(id)
            }
            Via::Inline(hop) => hop,
        };
        push_routes(route.vrf, smallvec![Nlri::new(route.prefix, 0)], hop, batch);
    }

    fn set_next_hop(&mut self, id: u32, definition: Option<Definition>, batch: &mut Vec<Event>) {
        for changed in self.next_hops.define(id, definition) {
            self.reroute_users(changed, batch);
        }
        if self.users.get(&id).is_some_and(HashSet::is_empty) {
            self.users.remove(&id);
        }
    }

    /// Gives the routes that use a next hop its present value.
    fn reroute_users(&self, id: u32, batch: &mut Vec<Event>) {
        let Some(users) = self.users.get(&id) else {
            return;
        };
        // A million routes may share the hop, so each table gets one event for all of its own.
        let mut tables: BTreeMap<Vrf, SmallVec<[Nlri; 1]>> = BTreeMap::new();
        for route in users {
            let prefixes = tables.entry(route.vrf).or_default();
            prefixes.push(Nlri::new(route.prefix, 0));
        }
        let hop = self.next_hops.resolve(id);
        for (vrf, prefixes) in tables {
            push_routes(vrf, prefixes, hop.clone(), batch);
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
                Message::Route(route, via) => self.set_route(route, via, batch),
                Message::NextHop(id, definition) => self.set_next_hop(id, definition, batch),
                Message::Other => tally.other_families += 1,
            }
        }
        Ok(true)
    }
}

/// Announces `prefixes` through `hop`. Routes whose hop is not known are withdrawn until it is.
fn push_routes(vrf: Vrf, prefixes: SmallVec<[Nlri; 1]>, hop: Option<Hop>, batch: &mut Vec<Event>) {
    let source = Source::Static;
    batch.push(Event::Enter(Scope {
        view: View::Fpm,
        vrf,
    }));
    if hop.is_some() {
        let attributes = Attributes {
            hop,
            ..Attributes::default()
        };
        batch.push(Event::Announce {
            source,
            prefixes,
            attributes,
        });
    } else {
        batch.push(Event::Withdraw { source, prefixes });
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
