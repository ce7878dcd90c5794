//! From the server's own types to those on the wire, where an empty string stands for none.

use crate::route::{Peer, Scope, hop_or_dash};
use crate::rpc::proto;
use crate::server::core::CoreStatus;
use crate::server::ribs::{FeedStatus, Origin};
use crate::server::tables::{Candidate, Explanation};
use crate::server::targets::cards::{CardStatus, TableSummary};
use crate::server::targets::kernel::ManagedKernel;

fn or_empty(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// Leaves out what concerns targets and the election.
impl From<&CoreStatus> for proto::ControllerStatus {
    fn from(core: &CoreStatus) -> Self {
        let peer = |(peer, paths): (&Peer, &u64)| proto::PeerStatus {
            address: peer.address.to_string(),
            asn: peer.asn,
            paths: *paths,
        };
        Self {
            source: or_empty(core.table.source.as_ref()),
            feeds: core.feeds.iter().map(Into::into).collect(),
            peers: core.table.peers.iter().map(peer).collect(),
            refused_connections: core.refused_connections,
            route_changes: core.table.route_changes,
            ..Self::default()
        }
    }
}

impl From<&FeedStatus> for proto::FeedStatus {
    fn from(feed: &FeedStatus) -> Self {
        let table = |(scope, paths): &(Scope, u64)| proto::FeedTable {
            view: scope.view.to_string(),
            vrf: scope.vrf.to_string(),
            paths: *paths,
        };
        let common = Self {
            state: feed.state.to_string(),
            messages: feed.messages,
            errors: feed.errors.count,
            last_error: or_empty(feed.errors.last.as_ref()),
            tables: feed.paths.iter().map(table).collect(),
            ..Self::default()
        };
        match &feed.origin {
            Origin::File(name) => Self {
                kind: "file".into(),
                name: name.clone(),
                ..common
            },
            Origin::Followed(name) => Self {
                kind: "follow".into(),
                name: name.clone(),
                ..common
            },
            Origin::Router(router) => Self {
                kind: router.protocol.to_string(),
                name: or_empty(router.name.as_ref()),
                address: router.address.to_string(),
                ..common
            },
        }
    }
}

impl From<CardStatus> for proto::CardLink {
    fn from(card: CardStatus) -> Self {
        let error = card
            .target
            .failure
            .as_ref()
            .map(|cause| format!("{}: {cause}", card.address));
        let link = Self {
            address: card.address.to_string(),
            in_sync: card.is_in_sync(),
            generation: card.holds.generation,
            digest: or_empty(card.holds.digest),
            error: or_empty(error),
            held: or_empty(card.target.held),
            left_to: or_empty(card.target.left_to),
            lag: card.lag.versions,
            lag_seconds: card.lag.time.as_secs_f64(),
            profile: or_empty(card.profile),
            installs: card.sent.installs,
            patches: card.sent.patches,
            patch_bytes: card.sent.patch_bytes,
            failures: card.target.failures,
            ..Self::default()
        };
        let Some(image) = card.wanted else {
            return link;
        };
        Self {
            tables: image.tables.iter().map(Into::into).collect(),
            memory_bytes: image.memory_bytes,
            usage: image.fit.usage.iter().cloned().map(Into::into).collect(),
            waiting: image.fit.waiting,
            waiting_prefixes: image
                .fit
                .waiting_prefixes
                .iter()
                .map(ToString::to_string)
                .collect(),
            punted: image.fit.punted,
            ..link
        }
    }
}

impl From<&TableSummary> for proto::TableStatus {
    fn from(table: &TableSummary) -> Self {
        Self {
            name: table.name.clone(),
            kind: table.kind.name().into(),
            scheme: table.scheme.clone(),
            routes: table.routes,
            hops: table.hops,
        }
    }
}

impl From<&ManagedKernel> for proto::KernelStatus {
    fn from(kernel: &ManagedKernel) -> Self {
        let status = kernel.status();
        Self {
            table: kernel.settings.table,
            routes: status.routes,
            rejected: status.rejected,
            corrected: 0,
        }
    }
}

/// Leaves out the cards' part.
impl From<Explanation> for proto::Explanation {
    fn from(explanation: Explanation) -> Self {
        let (prefix, hop) = explanation.route.unzip();
        Self {
            address: explanation.address.to_string(),
            paths: explanation.candidates.into_iter().map(Into::into).collect(),
            prefix: or_empty(prefix),
            hop: or_empty(hop),
            cards: Vec::new(),
        }
    }
}

impl From<Candidate> for proto::CandidatePath {
    fn from(candidate: Candidate) -> Self {
        let route = Self {
            prefix: candidate.prefix.to_string(),
            source: "static".into(),
            hop: hop_or_dash(candidate.hop.as_ref()).to_string(),
            lost_by: or_empty(candidate.lost_by),
            ..Self::default()
        };
        let Some(path) = candidate.bgp else {
            return route;
        };
        Self {
            source: path.peer.address.to_string(),
            asn: path.peer.asn,
            path_id: path.path_id,
            local_pref: path.local_pref,
            as_path_length: path.as_path_length,
            med: path.med,
            ..route
        }
    }
}
