//! The server's one health. Alarms, `/readyz`, `status`, metrics, the page's header and standing
//! for election all derive from it. This is part of the pure core.

use std::mem::{Discriminant, discriminant};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;

use super::ribs::{Mismatch, RouterId};
use super::targets::{Objection, TargetName};
use crate::fib::FibError;
use crate::rib::Excess;
use crate::route::{Hop, MAX_NAMED_TABLES, Peer, Scope, TableName, Timestamp};

/// When many tables have the same trouble, only this many are named.
pub(crate) const TABLES_SHOWN: usize = 5;

#[derive(Debug, Clone, Default)]
pub(crate) struct Health {
    /// Whether the table is current: from a source that is live and whole, or from files where
    /// there is no feed.
    pub is_ready: bool,
    pub concerns: Vec<Concern>,
}

impl Health {
    /// The health of all tables together. It is ready while half of them are, so that one dead VRF
    /// or client does not leave the cards of all the others without a server.
    pub fn of_tables<'a>(tables: impl ExactSizeIterator<Item = (&'a TableName, &'a Self)>) -> Self {
        let count = tables.len();
        let mut ready = 0;
        let mut alike: IndexMap<Discriminant<Concern>, Vec<(&TableName, &Concern)>> =
            IndexMap::new();
        for (name, health) in tables {
            ready += usize::from(health.is_ready);
            for concern in &health.concerns {
                alike
                    .entry(discriminant(concern))
                    .or_default()
                    .push((name, concern));
            }
        }
        let mut concerns = Vec::from_iter((count == 0).then_some(Concern::Waiting));
        for kind in alike.values() {
            let mut tables = kind.chunk_by(|one, other| one.0 == other.0);
            for (name, concern) in tables.by_ref().take(TABLES_SHOWN).flatten() {
                concerns.push((*concern).clone().in_table(name));
            }
            if let more @ 1.. = tables.count() {
                concerns.push(Concern::Likewise(more, kind[0].1.severity()));
            }
        }
        Self {
            is_ready: ready > 0 && 2 * ready >= count,
            concerns,
        }
    }

    /// One line for each concern of this severity.
    pub fn lines(&self, severity: Severity) -> Vec<String> {
        let concerns = self
            .concerns
            .iter()
            .filter(|concern| concern.severity() == severity);
        concerns.map(Concern::to_string).collect()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Severity {
    /// A target may differ from the router, and will until someone or something else acts.
    Alarm,
    /// Something is assumed, or is under way.
    Note,
}

/// Something that was left out, guessed, held or not heard from.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Concern {
    #[error("no allowed table of any feed has synced yet")]
    Waiting,
    #[error("{rib} is being sent again, and its routes stay meanwhile")]
    Resyncing { rib: String },
    #[error("{rib} is stale: its router was last heard {} ago", span(*.silence))]
    Stale { rib: String, silence: Duration },
    #[error("{rib} has lost its last peer, and has not been whole since")]
    Deserted { rib: String },
    #[error("{rib} is lost, and no other table can take over")]
    Lost { rib: String },
    #[error("{rib} has the routes of {clients} clients; --peer ADDR chooses one")]
    SeveralClients { rib: String, clients: usize },
    #[error("the dumps in {name} are stale: the oldest in use is {} old; `dump_age` under [feeds] sets the limit", span(*.age))]
    DumpOverdue { name: String, age: Duration },
    #[error("{0}")]
    DumpUnusable(String),
    #[error("{router}, {scope} is dropped until the router connects again: {excess}")]
    ViewDropped {
        router: RouterId,
        scope: Scope,
        excess: Excess,
    },
    #[error("{0}: {excess}, and the further ones are ignored", excess = Excess::Scopes)]
    TooManyViews(RouterId),
    #[error(
        "a router was turned away within the last minute, since the limit of connections or of routers is reached"
    )]
    Crowded,
    #[error("BGP neighbour {} is down: {}", .0, .1.as_deref().unwrap_or("no session has been opened yet"))]
    NoSession(IpAddr, Option<String>),
    #[error("{0}")]
    NoTable(Arc<FibError>),
    #[error("some VRFs or peers have no table, since the limit of {MAX_NAMED_TABLES} is reached")]
    TooManyTables,
    #[error("table {0}: {1}")]
    InTable(TableName, Box<Concern>),
    #[error("and likewise in {0} more tables; `fibforge status --table NAME` shows each")]
    Likewise(usize, Severity),

    #[error(
        "the pre-policy view is in use, so the router's import filters do not apply; --view pre-policy accepts that"
    )]
    PrePolicy,
    #[error("the Loc-RIB in use is filtered, so it may lack routes that the router has")]
    FilteredLocRib,
    #[error("stale paths that the router has not sent again yet, and that still forward: {0}")]
    StalePaths(u64),
    #[error("peers that are up, but have not sent all that they had, nor an End-of-RIB: {}, first {}", .others + 1, .peer.address)]
    UnheardPeers { peer: Peer, others: usize },
    #[error("the router has sent nothing for {}; `fibforge resync` checks its table", span(*.0))]
    Silent(Duration),
    #[error("the router counts {} routes of peer {}, and has sent {}", .0.counted, .0.peer.address, .0.received)]
    Drift(Mismatch),
    #[error("the table may be wrong until the next resync: {0}")]
    Suspect(&'static str),

    #[error("paths left out because they came with no next hop: {0}")]
    NoNextHop(u64),
    #[error(
        "{0}: routes for which zebra has not sent a next hop: {1}; configure `no fpm use-next-hop-groups`"
    )]
    Unresolved(RouterId, u64),
    #[error(
        "gateways that do not resolve, so that paths through them lose: {count}, first {first}; `fibforge explain` says why"
    )]
    UnresolvedGateways { first: Hop, count: usize },
    #[error("routes treated as withdrawn for a malformed attribute: {0}")]
    Malformed(u64),
    #[error("routes left out because they have MPLS labels, as with 6PE: {0}")]
    Labelled(u64),
    #[error("routes left out because their path holds the router's own AS: {0}")]
    Looped(u64),
    #[error("messages left out for being of other families than IPv4 and IPv6 unicast: {0}")]
    OtherFamilies(u64),
    /// A guess that a feed has made, or what was left out of files that the operator chose.
    #[error("{0}")]
    Remark(String),

    #[error("withdrawals are held back: {0}; `fibforge release` lets them through")]
    Held(Objection),
    #[error("{0}: {1}")]
    Target(TargetName, String),
    #[error(
        "{0} holds tables that are not this server's so far, and that nothing keeps current: {1}"
    )]
    Leftovers(TargetName, String),
    #[error("{0} is frozen since {since}, and gets no changes; `fibforge thaw` ends that", since = .1.to_the_second())]
    Frozen(TargetName, Timestamp),
    #[error("{0}")]
    Election(String),
}

impl Concern {
    /// The same, saying which table it is of unless that is the default one.
    pub fn in_table(self, name: &TableName) -> Self {
        if name.is_default() {
            self
        } else {
            Self::InTable(name.clone(), Box::new(self))
        }
    }

    /// What it is about. That stays the same while it lasts, although its counts and times do not.
    pub fn identity(&self) -> (Discriminant<Self>, String) {
        let subject = match self {
            Self::InTable(table, concern) => {
                let (kind, subject) = concern.identity();
                return (kind, format!("{table} {subject}"));
            }
            Self::Held(objection) => objection.table.clone(),
            Self::Frozen(name, _) => name.to_string(),
            Self::NoSession(address, _) => address.to_string(),
            Self::ViewDropped { router, .. }
            | Self::TooManyViews(router)
            | Self::Unresolved(router, _) => router.to_string(),
            // A target gives only lines, whose first words tell them apart.
            Self::Target(name, line) => {
                let words = line
                    .split(' ')
                    .filter(|word| !word.contains(char::is_numeric));
                format!("{name} {}", words.take(4).collect::<String>())
            }
            _ => String::new(),
        };
        (discriminant(self), subject)
    }

    pub fn severity(&self) -> Severity {
        match self {
            Self::InTable(_, concern) => concern.severity(),
            Self::Likewise(_, severity) => *severity,
            Self::Waiting
            | Self::Resyncing { .. }
            | Self::PrePolicy
            | Self::FilteredLocRib
            | Self::StalePaths(_)
            | Self::UnheardPeers { .. }
            | Self::Silent(_)
            | Self::UnresolvedGateways { .. }
            | Self::Leftovers(..)
            | Self::Malformed(_)
            | Self::Labelled(_)
            | Self::Looped(_)
            | Self::OtherFamilies(_)
            | Self::Remark(_) => Severity::Note,
            _ => Severity::Alarm,
        }
    }
}

/// A time to the second, such as `2m 5s`.
fn span(time: Duration) -> humantime::FormattedDuration {
    humantime::format_duration(Duration::from_secs(time.as_secs()))
}
