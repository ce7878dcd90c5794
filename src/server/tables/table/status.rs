//! How a table is doing, and what there is to say against its routes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use super::{State, Table};
use crate::fib::FibError;
use crate::rib::Rib;
use crate::route::{Peer, Source, View};
use crate::server::health::{Concern, Health};
use crate::server::ribs::{Offer, RibId, Ribs, Standing};
use crate::server::targets::Objection;

/// Makes the concern for so many things left out.
type Count = fn(u64) -> Concern;

/// What the source has sent, and the table lacks.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct LeftOut {
    /// Paths that came with no next hop.
    pub no_next_hop: u64,
    /// FPM routes whose next hop has not come.
    pub unresolved: u64,
    /// Routes that were treated as withdrawn.
    pub malformed: u64,
    /// Messages of other families than IPv4 and IPv6 unicast.
    pub other_families: u64,
    /// Routes with MPLS labels, such as those of 6PE.
    pub labelled: u64,
    /// Pre-policy routes through the router's own AS.
    pub looped: u64,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct TableStatus {
    pub health: Health,
    /// Whether there have been routes to give to targets.
    pub has_routes: bool,
    /// The name of the RIB that feeds it.
    pub source: Option<String>,
    /// How many paths each peer has in that RIB.
    pub peers: BTreeMap<Peer, u64>,
    /// How often a prefix's paths have changed.
    pub route_changes: u64,
    pub left_out: LeftOut,
    /// Since when it has had prefixes to select again, after a loss.
    pub behind_since: Option<Instant>,
    /// How many withdrawals the guard is holding back, and why.
    pub held_withdrawals: u64,
    pub objections: Vec<Objection>,
    /// Why the routes cannot be made into a table.
    pub error: Option<Arc<FibError>>,
}

impl Table {
    pub fn status(&self, ribs: &Ribs) -> TableStatus {
        let source = self.rib_id();
        let mut peers = BTreeMap::new();
        if let Some(rib) = source.and_then(|id| ribs.get(id)) {
            for (source, paths) in rib.sources() {
                if let Source::Peer(peer) = source
                    && self.choice.peer.is_none_or(|own| peer.has_address(own))
                {
                    peers.insert(peer, paths);
                }
            }
        }
        let is_usable = source.is_some_and(|id| self.clients(ribs, id).is_none());
        TableStatus {
            health: self.health(ribs),
            has_routes: is_usable || !self.is_waiting(),
            left_out: source.map(|id| left_out(ribs, id)).unwrap_or_default(),
            source: source.map(|id| ribs.name(id)),
            behind_since: self.arrears.as_ref().map(|arrears| arrears.since),
            peers,
            route_changes: self.route_changes,
            held_withdrawals: self.guard.as_ref().map_or(0, |guard| guard.held()),
            objections: self.objections(),
            error: self.error.clone(),
        }
    }

    pub(super) fn objections(&self) -> Vec<Objection> {
        self.guard
            .iter()
            .flat_map(|guard| guard.objections())
            .collect()
    }

    fn health(&self, ribs: &Ribs) -> Health {
        let mut concerns = Vec::new();
        let mut is_ready = !self.fixed.has_live_feed;
        match (self.source(), &self.last_source) {
            (Some(offer), _) => {
                is_ready |= offer.standing == Standing::Live;
                is_ready &= self.clients(ribs, &offer.rib).is_none();
                self.source_concerns(ribs, offer, &mut concerns);
            }
            (None, _) if !self.fixed.has_live_feed && !self.is_waiting() => {}
            (None, Some(rib)) if !matches!(self.state, State::Waiting) => {
                concerns.push(Concern::Lost {
                    rib: rib.to_string(),
                });
            }
            (None, _) => concerns.push(Concern::Waiting),
        }
        concerns.extend(self.objections().into_iter().map(Concern::Held));
        concerns.extend(self.error.clone().map(Concern::NoTable));
        Health {
            is_ready: is_ready
                && self.error.is_none()
                && (self.source().is_some() || !self.is_waiting()),
            concerns,
        }
    }

    fn source_concerns(&self, ribs: &Ribs, offer: &Offer, concerns: &mut Vec<Concern>) {
        ribs.concerns_with(offer, concerns);
        if offer.standing == Standing::Snapshot && self.fixed.has_live_feed {
            concerns.push(Concern::Waiting);
        }
        if let Some(clients) = self.clients(ribs, &offer.rib) {
            concerns.push(Concern::SeveralClients {
                rib: ribs.name(&offer.rib),
                clients,
            });
        }
        if offer.rib.view() == View::PrePolicy && self.choice.scope.view.is_none() {
            concerns.push(Concern::PrePolicy);
        }
        if offer.rib.view() == View::FilteredLocRib {
            concerns.push(Concern::FilteredLocRib);
        }
        concerns.extend(
            ribs.get(&offer.rib)
                .and_then(|rib| self.unresolved_gateways(rib)),
        );
        let left_out = left_out(ribs, &offer.rib);
        let counts: [(u64, Count); 5] = [
            (left_out.no_next_hop, Concern::NoNextHop),
            (left_out.labelled, Concern::Labelled),
            (left_out.looped, Concern::Looped),
            (left_out.malformed, Concern::Malformed),
            (left_out.other_families, Concern::OtherFamilies),
        ];
        for (count, concern) in counts.into_iter().filter(|(count, _)| *count > 0) {
            // The operator chose a snapshot's files, and was told what they lack.
            concerns.push(match offer.standing {
                Standing::Snapshot => Concern::Remark(concern(count).to_string()),
                _ => concern(count),
            });
        }
        let remarks = ribs
            .omissions(&offer.rib)
            .into_iter()
            .flat_map(|feed| &feed.remarks);
        concerns.extend(remarks.cloned().map(Concern::Remark));
    }

    fn unresolved_gateways(&self, rib: &Rib) -> Option<Concern> {
        let gateways = self.gateways.as_ref()?;
        // Only BGP paths lose by it.
        rib.sources()
            .find(|(source, _)| *source != Source::Static)?;
        Some(Concern::UnresolvedGateways {
            first: gateways.unresolved(rib).min()?.clone(),
            count: gateways.unresolved(rib).count(),
        })
    }
}

fn left_out(ribs: &Ribs, id: &RibId) -> LeftOut {
    let mut left_out = LeftOut::default();
    if let Some(rib) = ribs.get(id) {
        left_out.no_next_hop = rib.paths_without_hop();
    }
    if let Some(omissions) = ribs.omissions(id) {
        left_out.unresolved = omissions.unresolved;
        left_out.labelled = omissions.labelled;
        left_out.looped = omissions.looped;
        left_out.malformed = omissions.malformed;
        left_out.other_families = omissions.other_families;
    }
    left_out
}
