//! BGP paths: who offers one, and the attributes that best-path selection reads.

use std::net::IpAddr;

use super::{Community, Hop};

/// A BGP neighbour. The AS number is part of its identity because link-local addresses repeat.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Peer {
    pub address: IpAddr,
    pub asn: u32,
}

impl Peer {
    /// Whether a record about `named` is about this peer. A two-byte field cannot hold a
    /// four-byte AS number, and has AS_TRANS in its place (RFC 6793).
    pub fn is_named_by(&self, named: Self) -> bool {
        const AS_TRANS: u32 = 23456;
        self.address == named.address && [self.asn, AS_TRANS].contains(&named.asn)
    }
}

/// Where a path came from. A source holds at most one path for each prefix and path id.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Source {
    /// Routes that come ready chosen, as text or over FPM. Like a router's static routes, they beat
    /// any BGP path.
    Static,
    /// A BGP neighbour.
    Peer(Peer),
}

/// A path's attributes, reduced to what policy and selection read, so that many paths share one
/// set.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Attributes {
    /// A path without one is held, but never selected.
    pub hop: Option<Hop>,
    pub local_pref: Option<u32>,
    /// An AS_SET counts as 1, and a confederation segment as 0.
    pub as_path_length: u32,
    /// The AS that the path was learnt from; `None` if it began in ours.
    pub neighbour_as: Option<u32>,
    /// 0 is IGP, 1 EGP, 2 incomplete.
    pub origin: u8,
    pub med: Option<u32>,
    /// Whether the path was learnt over iBGP.
    pub internal: bool,
    pub originator_id: Option<u32>,
    pub cluster_list_length: u32,
    pub communities: Box<[Community]>,
}

impl Attributes {
    /// Guesses whether the path was learnt over iBGP, for dumps, which do not give the local AS.
    /// An iBGP peer sends LOCAL_PREF and does not prepend its own AS.
    pub fn looks_internal(&self, peer: Peer) -> bool {
        self.local_pref.is_some() && self.neighbour_as != Some(peer.asn)
    }
}
