//! From a RIB to the two forwarding tables.

use std::borrow::Cow;

use super::Summary;
use super::summary::PeerSummary;
use crate::fib::{Fib, FibError};
use crate::rib::{Policy, Rib};
use crate::route::{KeyKind, Source};

/// The IPv4 and the IPv6 table that `policy` makes of `rib`. Adds what it finds to `summary`.
pub(crate) fn select(
    rib: &Rib,
    policy: &Policy,
    summary: &mut Summary,
) -> Result<[Fib; 2], FibError> {
    let usable = rib
        .selected(policy)
        .filter(|(prefix, _)| !policy.statics.contains_key(prefix))
        .filter_map(|(prefix, hop)| {
            summary.prefixes_without_next_hop += u64::from(hop.is_none());
            Some((prefix, hop?))
        });
    let mut usable = usable.peekable();
    let mut table = |kind: KeyKind| {
        let is_of_kind = |prefix: &ipnet::IpNet| prefix.addr().is_ipv4() == (kind == KeyKind::Ipv4);
        let learnt = std::iter::from_fn(|| usable.next_if(|(prefix, _)| is_of_kind(prefix)));
        let statics = policy
            .statics
            .iter()
            .filter(|(prefix, _)| is_of_kind(prefix))
            .map(|(prefix, hop)| (*prefix, Cow::Borrowed(hop)));
        Fib::new(
            kind,
            learnt
                .chain(statics)
                .map(|(prefix, hop)| (prefix.into(), hop)),
        )
    };
    let tables = [table(KeyKind::Ipv4)?, table(KeyKind::Ipv6)?];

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
    Ok(tables)
}
