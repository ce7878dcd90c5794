//! Why an address or a prefix goes where it does, as far as the routes can say.

use std::net::IpAddr;
use std::ops::Bound;

use ipnet::IpNet;

use crate::rib::{Criteria, JudgedPath, Rib};
use crate::route::{
    AsPath, Community, Destination, Hop, Peer, Prefix, RawPrefix, Seconds, Source, View,
};

/// Counting stops here, since a live RIB takes no changes meanwhile.
pub(crate) const MAX_MORE_SPECIFICS: usize = 1000;
const LONGER_PREFIX: &str = "a longer prefix matches";
const STATIC_ROUTE: &str = "a static route wins";

#[derive(Debug)]
pub(crate) struct Explanation {
    pub destination: Destination,
    /// How many longer prefixes lie inside it, up to [`MAX_MORE_SPECIFICS`].
    pub more_specifics: usize,
    /// Its first address that none of those takes, if one was found.
    pub example: Option<IpAddr>,
    /// The route that forwards it.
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
    pub since: Option<Seconds>,
    /// Why it does not forward the destination.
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
    pub as_path: AsPath,
    pub communities: Box<[Community]>,
}

pub(crate) fn explain(
    rib: &Rib,
    view: View,
    criteria: Criteria<'_>,
    destination: Destination,
) -> Explanation {
    let mut route = None;
    let mut candidates = Vec::new();
    for prefix in destination.covers() {
        let static_hop = criteria.policy.statics.get(&prefix);
        let mut outranked_by = route.is_some().then_some(LONGER_PREFIX);
        if let Some(hop) = static_hop {
            candidates.push(Candidate {
                prefix,
                hop: Some(hop.clone()),
                way: None,
                sender: Sender::Static,
                since: None,
                lost_by: outranked_by,
            });
            outranked_by = Some(STATIC_ROUTE);
        }
        for path in &rib.judge(prefix, criteria) {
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
    let inside = more_specifics(rib, criteria, destination.network());
    Explanation {
        destination,
        more_specifics: inside.len(),
        example: first_gap(destination.network(), &inside),
        route,
        candidates,
    }
}

/// The first prefixes inside `outer`, sorted.
fn more_specifics(rib: &Rib, criteria: Criteria<'_>, outer: IpNet) -> Vec<IpNet> {
    let later = (Bound::Excluded(outer), Bound::Unbounded);
    let statics = criteria
        .policy
        .statics
        .range(later)
        .map(|(prefix, _)| *prefix);
    let statics = statics.take_while(|prefix| outer.contains(prefix));
    let mut inside: Vec<IpNet> = statics.take(MAX_MORE_SPECIFICS).collect();
    inside.extend(rib.more_specifics(outer).take(MAX_MORE_SPECIFICS));
    inside.sort();
    inside.dedup();
    inside.truncate(MAX_MORE_SPECIFICS);
    inside
}

fn first_gap(outer: IpNet, inside: &[IpNet]) -> Option<IpAddr> {
    let outer = Prefix::from(outer);
    let mut first = RawPrefix::from(outer).first();
    let mut is_certain = inside.len() < MAX_MORE_SPECIFICS;
    for inner in inside
        .iter()
        .map(|inner| RawPrefix::from(Prefix::from(*inner)))
    {
        if inner.first() > first {
            is_certain = true;
            break;
        }
        first = first.max(inner.last().checked_add(1)?);
    }
    let host = Prefix::new(outer.kind(), first, outer.kind().bits()).to_network()?;
    (is_certain && first <= RawPrefix::from(outer).last()).then(|| host.addr())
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
            as_path: attributes.as_path.clone(),
            communities: attributes.communities.clone(),
        }),
    };
    Candidate {
        prefix: path.prefix,
        hop: hop.or(attributes.hop.as_ref()).cloned(),
        way: None,
        sender,
        since: path.since,
        lost_by,
    }
}
