//! Why an address goes where it does, as far as the routes can say.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::rib::{JudgedPath, Policy, Rib};
use crate::route::{Hop, Peer, Source, View};

const LONGER_PREFIX: &str = "a longer prefix matches";
const STATIC_ROUTE: &str = "a static route wins";

#[derive(Debug)]
pub(crate) struct Explanation {
    pub address: IpAddr,
    /// The route that forwards the address.
    pub route: Option<(IpNet, Hop)>,
    /// The paths of every prefix that covers it: the longest prefix first, and its winners first.
    pub candidates: Vec<Candidate>,
}

/// One path, as the policy left it.
#[derive(Debug)]
pub(crate) struct Candidate {
    pub prefix: IpNet,
    pub hop: Option<Hop>,
    pub sender: Sender,
    /// Why it does not forward the address.
    pub lost_by: Option<&'static str>,
}

/// Who a path is from.
#[derive(Debug)]
pub(crate) enum Sender {
    /// The config, or a text file.
    Static,
    /// The router's own FIB.
    Fpm,
    Bgp(BgpPath),
}

#[derive(Debug)]
pub(crate) struct BgpPath {
    pub peer: Peer,
    pub path_id: u32,
    pub local_pref: Option<u32>,
    pub as_path_length: u32,
    pub med: Option<u32>,
}

pub(crate) fn explain(rib: &Rib, view: View, policy: &Policy, address: IpAddr) -> Explanation {
    let judged = rib.explain(address, policy);
    let mut route = None;
    let mut candidates = Vec::new();
    for prefix in std::iter::successors(Some(IpNet::from(address)), IpNet::supernet) {
        let static_hop = policy.statics.get(&prefix);
        let mut outranked_by = route.is_some().then_some(LONGER_PREFIX);
        if let Some(hop) = static_hop {
            candidates.push(Candidate {
                prefix,
                hop: Some(hop.clone()),
                sender: Sender::Static,
                lost_by: outranked_by,
            });
            outranked_by = Some(STATIC_ROUTE);
        }
        for path in judged.iter().filter(|path| path.prefix == prefix) {
            candidates.push(candidate(path, view, path.lost_by.or(outranked_by)));
        }
        if route.is_none() {
            let hop = static_hop
                .cloned()
                .or_else(|| selected_hop(rib, policy, prefix));
            route = hop.map(|hop| (prefix, hop));
        }
    }
    Explanation {
        address,
        route,
        candidates,
    }
}

fn selected_hop(rib: &Rib, policy: &Policy, prefix: IpNet) -> Option<Hop> {
    let (_, hop) = rib.select_each(std::iter::once(prefix), policy).next()?;
    Some(hop?.into_owned())
}

fn candidate(path: &JudgedPath<'_>, view: View, lost_by: Option<&'static str>) -> Candidate {
    let attributes = path.attributes;
    let (hop, local_pref) = path.admitted.unzip();
    let sender = match path.source {
        Source::Static if view == View::Fpm => Sender::Fpm,
        Source::Static => Sender::Static,
        Source::Peer(peer) => Sender::Bgp(BgpPath {
            peer,
            path_id: path.path_id,
            local_pref: local_pref.or(attributes.local_pref),
            as_path_length: attributes.as_path_length,
            med: attributes.med,
        }),
    };
    Candidate {
        prefix: path.prefix,
        hop: hop.or(attributes.hop.as_ref()).cloned(),
        sender,
        lost_by,
    }
}
