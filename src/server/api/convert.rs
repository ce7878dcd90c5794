//! From the server's own types to those on the wire, where an empty string stands for none.

use std::time::Duration;

use crate::route::{Peer, Scope, hop_or_dash};
use crate::rpc::proto;
use crate::server::core::CoreStatus;
use crate::server::ribs::{FeedStatus, Origin};
use crate::server::tables::{Candidate, Explanation, Sender, TableStatus};
use crate::server::targets::cards::{CardStatus, TableSummary};
use crate::server::targets::kernel::ManagedKernel;

/// Messages that have waited for the core for less than this are only on their way.
const NOTABLE_BACKLOG: Duration = Duration::from_millis(100);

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
        let left_out = core.table.left_out;
        let left_out = [
            ("no_next_hop", left_out.no_next_hop),
            ("unresolved", left_out.unresolved),
            ("labelled", left_out.labelled),
            ("as_loop", left_out.looped),
            ("malformed", left_out.malformed),
            ("other_family", left_out.other_families),
        ];
        Self {
            left_out: left_out
                .map(|(cause, count)| (cause.to_owned(), count))
                .into(),
            held_withdrawals: core.table.held_withdrawals,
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
            age_seconds: feed.age.as_secs_f64(),
            stale_paths: feed.stale_paths,
            resyncs: feed.resyncs.count,
            corrected: feed.resyncs.corrected,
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

/// A card, held against the routes received rather than against its own image: it also lacks what
/// the table's guard holds back, and what has waited for the core for `backlog`.
pub(super) fn card_link(
    card: CardStatus,
    table: &TableStatus,
    backlog: Duration,
) -> proto::CardLink {
    let is_disproved = card.proofs.failure.is_some();
    let mut link = proto::CardLink::from(card);
    if link.held.is_empty() && link.left_to.is_empty() {
        link.held = or_empty(table.objections.first());
    }
    link.lag_seconds = link.lag_seconds.max(backlog.as_secs_f64());
    let is_behind = link.lag_seconds >= NOTABLE_BACKLOG.as_secs_f64();
    link.in_sync &= link.held.is_empty() && link.waiting == 0 && !is_behind && !is_disproved;
    link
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
            proofs: card.proofs.made,
            failed_proofs: card.proofs.failed,
            last_install_cause: or_empty(card.sent.last_install_cause),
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
            corrected: status.corrected,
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
        let path = match candidate.sender {
            Sender::Static => return route,
            Sender::Fpm => {
                return Self {
                    source: "fpm".into(),
                    ..route
                };
            }
            Sender::Bgp(path) => path,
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
