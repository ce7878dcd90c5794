//! What a prefix points to: a hop, and the path list that says where it goes next.
//!
//! A table gives each different [`Via`] one hop id. So when a peer or a gateway is lost, or a
//! gateway moves, a [`Shift`] rewrites a few ids, and visits none of their prefixes. Lists are plain
//! values, and a shift is a function of them. Every copy of a table can thus apply it by itself, and
//! all of them agree.

use std::net::IpAddr;
use std::num::NonZeroU32;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::{Hop, Peer};

/// Where a route sends its traffic.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Via {
    pub hop: Hop,
    /// Without one, no shift changes the route.
    pub list: Option<Arc<PathList>>,
}

/// The paths that carry a route's traffic, and those that stand by.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PathList {
    /// The best first. There is at least one.
    ways: Vec<Way>,
    backups: Vec<Backup>,
}

/// As much of a path as a shift looks at.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Way {
    pub peer: Option<Peer>,
    pub anchor: Option<Anchor>,
    pub hop: Hop,
}

/// The name by which a path gives its hop, and which can come to mean another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Anchor {
    /// A gateway that is resolved through other routes.
    Gateway(IpAddr),
    /// A next-hop object of an FPM feed.
    NextHopId(NonZeroU32),
}

/// The ways that would win after one loss. There is at least one.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Backup {
    pub loss: Loss,
    pub ways: Vec<Way>,
}

/// Something that many paths can lose at once.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Loss {
    Peer(Peer),
    Gateway(IpAddr),
}

/// What has been lost, and what has moved, at one moment.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Shift {
    lost: HashSet<Loss>,
    moved: HashMap<Anchor, Vec<Move>>,
}

/// A restarted router uses its ids again, so an anchor can have several hops for a while.
#[derive(Debug, Clone, PartialEq, Eq)]
struct Move {
    from: Hop,
    to: Hop,
}

impl From<Hop> for Via {
    fn from(hop: Hop) -> Self {
        Self { hop, list: None }
    }
}

impl Via {
    /// Shares the traffic among `ways`, or gives `None` if there are none.
    ///
    /// The list keeps only what a shift could make use of. So a route that has failed over equals
    /// the one that selection gives it later, and its words need not be written again.
    pub fn listed(mut ways: Vec<Way>, backups: Vec<Backup>) -> Option<Self> {
        let hop = shared_hop(&ways)?;
        if backups.is_empty() {
            if ways.iter().all(|way| way.anchor.is_none()) {
                return Some(hop.into());
            }
            for way in &mut ways {
                way.peer = None;
            }
        }
        let list = Some(Arc::new(PathList { ways, backups }));
        Some(Self { hop, list })
    }

    /// What a shift makes of it, if that is anything else. A route that loses its ways and has no
    /// backup keeps its hop, until its prefix is selected again.
    pub fn after(&self, shift: &Shift) -> Option<Self> {
        let list = self.list.as_deref()?;
        let backup_ways = list.backups.iter().flat_map(|backup| &backup.ways);
        let mut all_ways = list.ways.iter().chain(backup_ways);
        if !all_ways.any(|way| shift.takes(way) || shift.destination(way).is_some()) {
            return None;
        }
        let is_intact = |ways: &[Way]| !ways.iter().any(|way| shift.takes(way));
        let mut usable = list.backups.iter().filter(|backup| is_intact(&backup.ways));
        let shifted = if is_intact(&list.ways) {
            let follow = |backup: &Backup| Backup {
                loss: backup.loss,
                ways: shift.follow(&backup.ways),
            };
            Self::listed(shift.follow(&list.ways), usable.map(follow).collect())
        } else {
            let backup = usable.find(|backup| shift.lost.contains(&backup.loss));
            let ways = backup.map_or(&list.ways, |backup| &backup.ways);
            Self::listed(shift.follow(ways), Vec::new())
        };
        shifted.filter(|shifted| shifted != self)
    }

    /// Follows a shift.
    pub fn shift(&mut self, shift: &Shift) {
        if let Some(shifted) = self.after(shift) {
            *self = shifted;
        }
    }
}

fn shared_hop(ways: &[Way]) -> Option<Hop> {
    if let [way] = ways {
        return Some(way.hop.clone());
    }
    let mut hops: Vec<&Hop> = ways.iter().map(|way| &way.hop).collect();
    hops.sort_unstable();
    hops.dedup();
    Hop::sharing(hops.into_iter().map(|hop| (hop.clone(), 1)))
}

impl Way {
    /// Each loss that would take it away.
    pub fn losses(&self) -> impl Iterator<Item = Loss> + use<> {
        let gateway = match self.anchor {
            Some(Anchor::Gateway(address)) => Some(Loss::Gateway(address)),
            Some(Anchor::NextHopId(_)) | None => None,
        };
        self.peer.map(Loss::Peer).into_iter().chain(gateway)
    }
}

impl Shift {
    pub fn is_empty(&self) -> bool {
        self.lost.is_empty() && self.moved.is_empty()
    }

    pub fn lose(&mut self, loss: Loss) {
        self.lost.insert(loss);
    }

    /// Adds a move, which comes after those that it has.
    pub fn relocate(&mut self, anchor: Anchor, from: Hop, to: Hop) {
        let moves = self.moved.entry(anchor).or_default();
        for earlier in moves.iter_mut().filter(|earlier| earlier.to == from) {
            earlier.to = to.clone();
        }
        if moves.iter().all(|earlier| earlier.from != from) {
            moves.push(Move { from, to });
        }
    }

    fn takes(&self, way: &Way) -> bool {
        way.losses().any(|loss| self.lost.contains(&loss))
    }

    fn destination(&self, way: &Way) -> Option<&Hop> {
        let moves = self.moved.get(&way.anchor?)?;
        Some(&moves.iter().find(|it| it.from == way.hop)?.to)
    }

    fn follow(&self, ways: &[Way]) -> Vec<Way> {
        let follow = |way: &Way| Way {
            hop: self.destination(way).unwrap_or(&way.hop).clone(),
            ..*way
        };
        ways.iter().map(follow).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn peer(host: u8) -> Peer {
        Peer {
            address: [192, 0, 2, host].into(),
            asn: 64500,
        }
    }

    fn way(host: u8) -> Way {
        Way {
            peer: Some(peer(host)),
            anchor: None,
            hop: peer(host).address.into(),
        }
    }

    fn without(hosts: &[u8]) -> Shift {
        let mut shift = Shift::default();
        for &host in hosts {
            shift.lose(Loss::Peer(peer(host)));
        }
        shift
    }

    #[test]
    fn a_list_never_fails_over_to_a_peer_that_is_lost() {
        let backup = Backup {
            loss: Loss::Peer(peer(1)),
            ways: vec![way(2)],
        };
        let via = Via::listed(vec![way(1)], vec![backup]).unwrap();
        assert_eq!(via.after(&without(&[3])), None);
        assert_eq!(via.after(&without(&[1])), Some(way(2).hop.into()));
        assert_eq!(via.after(&without(&[1, 2])), Some(way(1).hop.into()));

        let bare = via.after(&without(&[2])).unwrap();
        assert_eq!(bare, way(1).hop.into());
        assert_eq!(bare.after(&without(&[1])), None);
    }

    #[test]
    fn moves_add_up_and_leave_an_older_use_of_the_id_alone() {
        let anchor = Anchor::NextHopId(NonZeroU32::MIN);
        let at = |host| {
            let way = Way {
                anchor: Some(anchor),
                ..way(host)
            };
            Via::listed(vec![way], Vec::new()).unwrap()
        };
        let mut shift = Shift::default();
        shift.relocate(anchor, way(1).hop, way(2).hop);
        shift.relocate(anchor, way(2).hop, way(3).hop);
        assert_eq!(at(1).after(&shift), Some(at(3)));
        assert_eq!(at(9).after(&shift), None);
    }
}
