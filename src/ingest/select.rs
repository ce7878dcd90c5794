//! Makes the IPv4 and the IPv6 forwarding table from a RIB.

use std::iter::{self, Peekable};

use ipnet::IpNet;

use super::Summary;
use super::summary::PeerSummary;
use crate::fib::{Fib, FibError};
use crate::rib::{Criteria, Rib};
use crate::route::{KeyKind, Source, Via};

/// The IPv4 and the IPv6 table that `criteria` make of `rib`. Adds what it finds to `summary`.
pub(crate) fn select(
    rib: &Rib,
    criteria: Criteria<'_>,
    summary: &mut Summary,
) -> Result<[Fib; 2], FibError> {
    let mut learnt = rib
        .selected(criteria)
        .filter(|(prefix, _)| !criteria.policy.statics.contains_key(prefix))
        .peekable();
    // The RIB yields all its IPv4 prefixes first, so one pass serves both tables.
    let ipv4 = take_table(KeyKind::Ipv4, &mut learnt, criteria, summary)?;
    let ipv6 = take_table(KeyKind::Ipv6, &mut learnt, criteria, summary)?;
    count_paths(rib, summary);
    Ok([ipv4, ipv6])
}

/// Makes a table of the leading routes of `learnt` that are of `kind`, and of the static ones.
fn take_table(
    kind: KeyKind,
    learnt: &mut Peekable<impl Iterator<Item = (IpNet, Option<Via>)>>,
    criteria: Criteria<'_>,
    summary: &mut Summary,
) -> Result<Fib, FibError> {
    let is_of_kind = |prefix: &IpNet| prefix.addr().is_ipv4() == (kind == KeyKind::Ipv4);
    let next_usable = || loop {
        match learnt.next_if(|(prefix, _)| is_of_kind(prefix))? {
            (prefix, Some(via)) => return Some((prefix, via)),
            (_, None) => summary.prefixes_without_next_hop += 1,
        }
    };
    let statics = criteria
        .policy
        .statics
        .iter()
        .filter(|(prefix, _)| is_of_kind(prefix))
        .map(|(prefix, hop)| (*prefix, criteria.chosen_hop(prefix, hop).clone().into()));
    let routes = iter::from_fn(next_usable).chain(statics);
    Fib::with_lists(
        kind.name(),
        kind,
        routes.map(|(prefix, via)| (prefix.into(), via)),
    )
}

fn count_paths(rib: &Rib, summary: &mut Summary) {
    summary.paths_without_next_hop += rib.paths_without_hop();
    summary.replaced += rib.swept();
    for (source, paths) in rib.sources() {
        summary.paths += paths;
        if let Source::Peer(peer) = source {
            summary.peers.push(PeerSummary {
                address: peer.address,
                asn: peer.asn,
                paths,
            });
        }
    }
    summary.peers.sort_by_key(|peer| (peer.address, peer.asn));
}
