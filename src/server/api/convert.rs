//! From the server's own types to those on the wire, where an empty string stands for none.

use std::time::Duration;

use crate::route::{Peer, Scope, TableName, Timestamp, hop_or_dash};
use crate::rpc::{HostPort, proto};
use crate::server::core::CoreStatus;
use crate::server::ribs::{FeedStatus, Origin};
use crate::server::tables::{Candidate, Explanation, Sender, TableStatus};
use crate::server::targets::cards::{Contents, SlotStatus, TableSummary};
use crate::server::targets::kernel::ManagedKernel;
use crate::server::targets::{Objection, TargetStatus};

/// Messages that have waited for the core for less than this are only on their way.
const NOTABLE_BACKLOG: Duration = Duration::from_millis(100);

pub(super) fn or_empty(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// Leaves out what concerns targets and the election.
pub(super) fn core_status(
    core: &CoreStatus,
    table: Option<&TableStatus>,
) -> proto::ControllerStatus {
    let none = TableStatus::default();
    let table = table.unwrap_or(&none);
    let peer = |(peer, paths): (&Peer, &u64)| proto::PeerStatus {
        address: peer.address.to_string(),
        asn: peer.asn,
        paths: *paths,
    };
    let left_out = table.left_out;
    let left_out = [
        ("no_next_hop", left_out.no_next_hop),
        ("unresolved", left_out.unresolved),
        ("labelled", left_out.labelled),
        ("as_loop", left_out.looped),
        ("malformed", left_out.malformed),
        ("other_family", left_out.other_families),
    ];
    proto::ControllerStatus {
        left_out: left_out
            .map(|(cause, count)| (cause.to_owned(), count))
            .into(),
        held_withdrawals: table.held_withdrawals,
        source: or_empty(table.source.as_ref()),
        feeds: core.feeds.iter().map(Into::into).collect(),
        lost_feeds: core.lost_feeds.iter().map(Into::into).collect(),
        peers: table.peers.iter().map(peer).collect(),
        refused_connections: core.refused_connections,
        route_changes: table.route_changes,
        ..Default::default()
    }
}

/// Leaves out what concerns targets.
pub(super) fn named_table(name: &TableName, table: &TableStatus) -> proto::NamedTable {
    proto::NamedTable {
        name: name.to_string(),
        source: or_empty(table.source.as_ref()),
        ready: table.health.is_ready,
        route_changes: table.route_changes,
        held_withdrawals: table.held_withdrawals,
        ..Default::default()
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

/// What a runner says of a card.
pub(super) fn bare_link(address: &HostPort, target: &TargetStatus) -> proto::CardLink {
    let error = target
        .failure
        .as_ref()
        .map(|cause| format!("{address}: {cause}"));
    proto::CardLink {
        address: address.to_string(),
        error: or_empty(error),
        held: or_empty(target.held.as_ref()),
        left_to: or_empty(target.left_to.as_ref()),
        ..Default::default()
    }
}

/// A slot, held against the routes received rather than against its own image: it also lacks what
/// the table's guard has an `objection` to, and what has waited for the core for `backlog`.
pub(super) fn slot_link(
    address: &HostPort,
    slot: SlotStatus,
    objection: Option<&Objection>,
    backlog: Duration,
) -> proto::CardLink {
    let is_sound = slot.is_in_sync() && slot.proofs.failure.is_none();
    let lag = slot.lag.time.max(backlog);
    let mut link = proto::CardLink {
        generation: slot.holds.generation,
        digest: or_empty(slot.holds.digest),
        lag: slot.lag.versions,
        lag_seconds: lag.as_secs_f64(),
        profile: or_empty(slot.profile),
        last_install_cause: or_empty(slot.sent.last_install_cause),
        last_proof_at: or_empty(slot.proofs.last_at),
        last_proof_failure: or_empty(slot.proofs.failure),
        compressed: slot.is_compressed,
        ..bare_link(address, &slot.target)
    };
    if link.held.is_empty() && link.left_to.is_empty() {
        link.held = or_empty(objection);
    }
    if let Some(image) = slot.wanted {
        link.tables = image.tables.iter().map(Into::into).collect();
        link.memory_bytes = image.memory_bytes;
        link.usage = image.fit.usage.iter().cloned().map(Into::into).collect();
        link.waiting = image.fit.waiting;
        link.waiting_prefixes = image
            .fit
            .waiting_prefixes
            .iter()
            .map(ToString::to_string)
            .collect();
        link.punted = image.fit.punted;
    }
    link.in_sync = is_sound && link.held.is_empty() && link.waiting == 0 && lag < NOTABLE_BACKLOG;
    link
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

impl From<Contents> for proto::CardContents {
    fn from(contents: Contents) -> Self {
        Self {
            routes: contents.routes,
            memory_bytes: contents.memory_bytes,
            tables: contents.families.iter().map(Into::into).collect(),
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
            address: explanation.destination.to_string(),
            traced_address: or_empty(explanation.example),
            more_specifics: explanation.more_specifics as u32,
            paths: explanation.candidates.into_iter().map(Into::into).collect(),
            prefix: or_empty(prefix),
            hop: or_empty(hop),
            cards: Vec::new(),
        }
    }
}

impl From<Candidate> for proto::CandidatePath {
    fn from(candidate: Candidate) -> Self {
        let (resolved_by, resolved_hop) = candidate.way.unzip();
        let route = Self {
            resolved_by: or_empty(resolved_by),
            resolved_hop: or_empty(resolved_hop),
            prefix: candidate.prefix.to_string(),
            source: "static".into(),
            hop: hop_or_dash(candidate.hop.as_ref()).to_string(),
            lost_by: or_empty(candidate.lost_by),
            since: or_empty(
                candidate
                    .since
                    .map(|since| Timestamp::from(since).to_the_second()),
            ),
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
            as_path: path.as_path.to_string(),
            communities: path.communities.iter().map(ToString::to_string).collect(),
            ..route
        }
    }
}
