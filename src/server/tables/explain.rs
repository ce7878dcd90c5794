//! Why an address goes where it does, as far as the routes can say.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::rib::{Criteria, JudgedPath, Rib};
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
    /// The route that its gateway takes, and where that leads, if the policy resolves gateways.
    pub way: Option<(IpNet, Hop)>,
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

pub(crate) fn explain(
    rib: &Rib,
    view: View,
    criteria: Criteria<'_>,
    address: IpAddr,
) -> Explanation {
    let judged = rib.explain(address, criteria);
    let mut route = None;
    let mut candidates = Vec::new();
    for prefix in std::iter::successors(Some(IpNet::from(address)), IpNet::supernet) {
        let static_hop = criteria.policy.statics.get(&prefix);
        let mut outranked_by = route.is_some().then_some(LONGER_PREFIX);
        if let Some(hop) = static_hop {
            candidates.push(Candidate {
                prefix,
                hop: Some(hop.clone()),
                way: None,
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
                .map(|hop| criteria.chosen_hop(&prefix, hop).clone())
                .or_else(|| selected_hop(rib, criteria, prefix));
            route = hop.map(|hop| (prefix, hop));
        }
    }
    for candidate in &mut candidates {
        let gateway = criteria.gateways.zip(candidate.hop.as_ref());
        let way = gateway.and_then(|(gateways, hop)| gateways.way_to(hop));
        candidate.way = way.map(|(prefix, hop)| (prefix, hop.clone()));
    }
    Explanation {
        address,
        route,
        candidates,
    }
}

fn selected_hop(rib: &Rib, criteria: Criteria<'_>, prefix: IpNet) -> Option<Hop> {
    let (_, via) = rib.select_each(std::iter::once(prefix), criteria).next()?;
    Some(via?.hop)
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
        way: None,
        sender,
        lost_by,
    }
}
