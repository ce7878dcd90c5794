//! Why an address goes where it does, as far as the routes can say.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::rib::{JudgedPath, Policy, Rib};
use crate::route::{Hop, Source, hop_or_dash};
use crate::rpc::proto::{CandidatePath, Explanation};

/// Leaves the cards' part empty.
pub(crate) fn explain(rib: &Rib, policy: &Policy, address: IpAddr) -> Explanation {
    let mut explanation = Explanation {
        address: address.to_string(),
        ..Explanation::default()
    };
    let judged = rib.explain(address, policy);
    for prefix in std::iter::successors(Some(IpNet::from(address)), IpNet::supernet) {
        let is_hidden = !explanation.prefix.is_empty();
        let outranked = |reason: &'static str| {
            if is_hidden {
                "a longer prefix matches"
            } else {
                reason
            }
        };
        let fixed = policy.statics.get(&prefix);
        explanation
            .paths
            .extend(fixed.map(|hop| static_route(prefix, hop, outranked(""))));
        for path in judged.iter().filter(|path| path.prefix == prefix) {
            let lost_by = path.lost_by.unwrap_or_else(|| {
                if fixed.is_some() {
                    "a static route wins"
                } else {
                    outranked("")
                }
            });
            explanation.paths.push(candidate(path, lost_by));
        }
        let selected = || {
            rib.select_each([prefix].into_iter(), policy)
                .next()?
                .1
                .map(|hop| hop.to_string())
        };
        if let Some(hop) = fixed
            .map(Hop::to_string)
            .or_else(selected)
            .filter(|_| !is_hidden)
        {
            (explanation.prefix, explanation.hop) = (prefix.to_string(), hop);
        }
    }
    explanation
}

fn static_route(prefix: IpNet, hop: &Hop, lost_by: &str) -> CandidatePath {
    CandidatePath {
        prefix: prefix.to_string(),
        source: "static".into(),
        hop: hop.to_string(),
        lost_by: lost_by.into(),
        ..CandidatePath::default()
    }
}

fn candidate(path: &JudgedPath<'_>, lost_by: &str) -> CandidatePath {
    let (attributes, (hop, local_pref)) = (path.attributes, path.admitted.unzip());
    let hop = hop_or_dash(hop.or(attributes.hop.as_ref())).to_string();
    let common = CandidatePath {
        hop,
        ..static_route(path.prefix, &Hop::Drop, lost_by)
    };
    let Source::Peer(peer) = path.source else {
        return common;
    };
    CandidatePath {
        source: peer.address.to_string(),
        asn: peer.asn,
        path_id: path.path_id,
        local_pref: local_pref.or(attributes.local_pref),
        as_path_length: attributes.as_path_length,
        med: attributes.med,
        ..common
    }
}
