//! FRR's forwarding plane manager protocol, as `dplane_fpm_nl` speaks it: frames of netlink
//! messages.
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

use super::framing::{CUT_MESSAGE, Frames};
use super::{Fault, Feed, Tally};
use crate::route::{Attributes, Event, Hop, MAX_PREFIXES, Nlri, Scope, Source, View, Vrf};
use netlink::{Message, Via};
use next_hops::NextHops;

const HEADER_BYTES: usize = 4;
/// Of next-hop objects and the members of groups, together.
const MAX_NEXT_HOPS: usize = 1 << 22;

type RouteKey = (Vrf, IpNet);

pub(crate) struct Fpm<R> {
    frames: Frames<R>,
    next_hops: NextHops,
    /// The routes that name their hop by id, both ways, so that they can follow it when it changes.
    ids: HashMap<RouteKey, u32>,
    users: HashMap<u32, HashSet<RouteKey>>,
}

impl<R: BufRead> Fpm<R> {
    pub fn new(input: R) -> Self {
        Self {
            frames: Frames::new(input, CUT_MESSAGE),
            next_hops: NextHops::default(),
            ids: HashMap::default(),
            users: HashMap::default(),
        }
    }

    fn apply(&mut self, message: Message, batch: &mut Vec<Event>, tally: &mut Tally) {
        match message {
            Message::Route(route, via) => {
                if let Some(users) = self
                    .ids
                    .remove(&route)
                    .and_then(|id| self.users.get_mut(&id))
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
                set_routes(route.0, smallvec![Nlri::new(route.1, 0)], hop, batch);
            }
            Message::NextHop(id, definition) => {
                for changed in self.next_hops.define(id, definition) {
                    let hop = self.next_hops.resolve(changed);
                    // One event for each table, since a million routes may share the hop.
                    let mut tables: BTreeMap<Vrf, SmallVec<[Nlri; 1]>> = BTreeMap::new();
                    for (vrf, prefix) in self.users.get(&changed).into_iter().flatten() {
                        tables.entry(*vrf).or_default().push(Nlri::new(*prefix, 0));
                    }
                    tables
                        .into_iter()
                        .for_each(|(vrf, prefixes)| set_routes(vrf, prefixes, hop.clone(), batch));
                }
                if self.users.get(&id).is_some_and(HashSet::is_empty) {
                    self.users.remove(&id);
                }
            }
            Message::Other => tally.other_families += 1,
        }
    }
}

/// A route whose hop is not known yet is left out until it is.
fn set_routes(vrf: Vrf, prefixes: SmallVec<[Nlri; 1]>, hop: Option<Hop>, batch: &mut Vec<Event>) {
    let source = Source::Static;
    batch.push(Event::Enter(Scope {
        view: View::Fpm,
        vrf,
    }));
    batch.push(match hop {
        Some(_) => Event::Announce {
            source,
            prefixes,
            attributes: Attributes {
                hop,
                ..Attributes::default()
            },
        },
        None => Event::Withdraw { source, prefixes },
    });
}

impl<R: BufRead> Feed for Fpm<R> {
    fn next_batch(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault> {
        let Some((place, _, body)) = self.frames.next(frame_length)? else {
            return Ok(false);
        };
        tally.records += 1;
        // A route that waits for its next hop is not in the RIB, whose limits would not count it.
        if self.ids.len() >= MAX_PREFIXES {
            return Err(Fault::last(
                place,
                format_args!("there are more than the limit of {MAX_PREFIXES} routes"),
            ));
        } else if self.next_hops.size() >= MAX_NEXT_HOPS {
            return Err(Fault::last(
                place,
                format_args!("there are more than the limit of {MAX_NEXT_HOPS} next hops"),
            ));
        }
        let messages = netlink::messages(body).map_err(|cause| Fault::local(place, cause))?;
        messages
            .into_iter()
            .for_each(|message| self.apply(message, batch, tally));
        Ok(true)
    }
}

fn frame_length([version, kind, length @ ..]: [u8; HEADER_BYTES]) -> Result<usize, String> {
    match (version, kind, usize::from(u16::from_be_bytes(length))) {
        (1, 1, length @ HEADER_BYTES..) => Ok(length),
        (1, 2, _) => {
            Err("this is FPM with protobuf; load zebra's dplane_fpm_nl module instead".into())
        }
        _ => Err("this is not an FPM frame of netlink messages".into()),
    }
}
