//! BGP paths: who offers one, and the attributes that are kept of it.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::num::NonZeroU32;

use super::{AsPath, Community, Hop};

/// The upper half of an address in fe80::/64.
const LINK_LOCAL_NETWORK: u128 = 0xfe80 << 48;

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

    /// The identity of a further peer with this one's link-local address and AS, or `None` if the
    /// address is not link-local. The BGP id goes into bits that such an address leaves zero.
    pub fn twin(self, bgp_id: u32) -> Option<Self> {
        let IpAddr::V6(address) = self.address else {
            return None;
        };
        let bits = address.to_bits();
        (bits >> 64 == LINK_LOCAL_NETWORK).then(|| Self {
            address: Ipv6Addr::from_bits(bits | u128::from(bgp_id) << 64).into(),
            ..self
        })
    }

    /// Whether a user who gives `wanted` means this peer. The address that twins share means both.
    pub fn has_address(&self, wanted: IpAddr) -> bool {
        const BGP_ID_BITS: u128 = (u32::MAX as u128) << 64;
        match (self.address, wanted) {
            (IpAddr::V6(own), IpAddr::V6(wanted))
                if wanted.to_bits() >> 64 == LINK_LOCAL_NETWORK =>
            {
                own.to_bits() & !BGP_ID_BITS == wanted.to_bits()
            }
            _ => self.address == wanted,
        }
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (AS{})", self.address, self.asn)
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

/// A path's attributes, reduced to what policy, selection and operators read. Many paths share one
/// set.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Attributes {
    /// A path without one is held, but never selected.
    pub hop: Option<Hop>,
    /// The FPM next-hop object that the hop is from, if the feed may yet move that.
    pub next_hop_id: Option<NonZeroU32>,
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
    /// This and the communities are left empty where only the selected hops are wanted.
    pub as_path: AsPath,
    pub communities: Box<[Community]>,
}

impl Attributes {
    /// Those of a route that comes ready chosen.
    pub fn chosen(hop: Hop, next_hop_id: Option<NonZeroU32>) -> Self {
        Self {
            hop: Some(hop),
            next_hop_id,
            ..Self::default()
        }
    }

    /// Guesses whether the path was learnt over iBGP, for dumps, which do not give the local AS.
    /// An iBGP peer sends LOCAL_PREF and does not prepend its own AS.
    pub fn looks_internal(&self, peer: Peer) -> bool {
        self.local_pref.is_some() && self.neighbour_as != Some(peer.asn)
    }
}
