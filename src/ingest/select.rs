//! Makes the IPv4 and the IPv6 forwarding table from a RIB.

use super::Summary;
use super::summary::PeerSummary;
use crate::fib::{Fib, FibError};
use crate::rib::{Criteria, Rib};
use crate::route::{KeyKind, Source};

/// The IPv4 and the IPv6 table that `criteria` make of `rib`. Adds what it finds to `summary`.
pub(crate) fn select(
    rib: &Rib,
    criteria: Criteria<'_>,
    summary: &mut Summary,
) -> Result<[Fib; 2], FibError> {
    let (ipv4, unrouted_ipv4) = rib.select_table(KeyKind::Ipv4, criteria)?;
    let (ipv6, unrouted_ipv6) = rib.select_table(KeyKind::Ipv6, criteria)?;
    summary.prefixes_without_next_hop += unrouted_ipv4 + unrouted_ipv6;
    count_paths(rib, summary);
    Ok([ipv4, ipv6])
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
