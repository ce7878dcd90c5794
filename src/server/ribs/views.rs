//! All of one router's views, and the peers that fill them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::interest::Interest;
use super::sync::Expiry;
use super::view::{Phase, Surroundings, View};
use super::{Order, Recall, RouterId};
use crate::rib::{Excess, MAX_SCOPES};
use crate::route::{Event, Peer, Scope, Source, Vrf};
use crate::server::config::Timers;
use crate::server::timeline::{Incident, Topic};

/// The views that have the same peers. A Peer Up or Down names one view, and is true of them all.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Group {
    /// The Adj-RIBs of a VRF, whose peers are the router's neighbours.
    Neighbours(Vrf),
    /// A Loc-RIB, whose one peer is the router itself.
    Own(Scope),
}

impl Group {
    fn of(scope: Scope) -> Self {
        if scope.view.is_loc_rib() {
            Self::Own(scope)
        } else {
            Self::Neighbours(scope.vrf)
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Views {
    views: BTreeMap<Scope, View>,
    /// The peers that are up in this session.
    peers: BTreeMap<Group, BTreeSet<Peer>>,
    /// The time that has been watched, less the server's own stalls.
    clock: Duration,
    /// The clock when the session or a resync began, or when a view last grew.
    active_at: Duration,
    /// Whether a view has been turned away for the limit on their number.
    pub has_too_many: bool,
    /// The configured BGP neighbours that are not up, and why, if they have tried.
    pub missing: BTreeMap<IpAddr, Option<String>>,
    /// What has happened to the router and its peers since the last tick.
    pub incidents: Vec<Incident>,
}

impl Views {
    pub fn iter(&self) -> impl Iterator<Item = (Scope, &View)> {
        self.views.iter().map(|(scope, view)| (*scope, view))
    }

    pub fn get(&self, scope: Scope) -> Option<&View> {
        self.views.get(&scope)
    }

    pub fn get_mut(&mut self, scope: Scope) -> Option<&mut View> {
        self.views.get_mut(&scope)
    }

    /// Notes that the router is about to send its tables.
    pub fn note_activity(&mut self) {
        self.active_at = self.clock;
    }

    pub fn disconnect(&mut self, now: Instant) {
        self.peers.clear();
        self.has_too_many = false;
        for view in self.views.values_mut() {
            view.disconnect(now, self.clock);
        }
        self.views.retain(|_, view| view.rib.paths() > 0);
    }

    /// Has each peer that is up send its routes again. They are stale until then.
    pub fn recall_peers(
        &mut self,
        router: &RouterId,
        reason: &str,
        now: Instant,
        orders: &mut Vec<Order>,
    ) {
        let text = format!("{router}: asking its peers for a resync, since {reason}");
        report(Incident::plain(Topic::Feed, text), &mut self.incidents);
        for (scope, view) in &mut self.views {
            let peers = self.peers.entry(Group::of(*scope)).or_default();
            let recall = view.recall(peers, now, self.clock);
            orders.extend(peers.iter().map(|peer| Order::Recall(peer.address, recall)));
        }
    }

    /// Resets the peers that a route refresh has left with stale paths. Only a new session can tell
    /// whether such a peer has ignored the request, or no longer has those paths.
    pub fn reset_heedless(
        &mut self,
        router: &RouterId,
        quiet: Duration,
        now: Instant,
        orders: &mut Vec<Order>,
    ) {
        for view in self.views.values_mut() {
            for peer in view.streams.settle_requests(&view.rib, quiet, now) {
                let text = format!(
                    "{router}: resetting peer {peer}, since a route refresh has not brought all its routes"
                );
                report(Incident::trouble(Topic::Peer, text), &mut self.incidents);
                orders.push(Order::Recall(peer.address, Recall::Reset));
            }
        }
    }

    /// Applies an event to its view. One that `interest` needs is never turned away for others.
    /// Says whether the view's paths are all that it may have changed.
    pub fn apply(
        &mut self,
        router: &RouterId,
        scope: Scope,
        event: Event,
        interest: &Interest,
        now: Instant,
    ) -> bool {
        let is_about_paths =
            !event.prefixes().is_empty() || matches!(event, Event::NextHopMoved { .. });
        match event {
            Event::PeerDown(peer) => self.peer_down(router, scope, peer, now),
            Event::PeerRestarting(peer) => self.peer_restarting(router, scope, peer),
            event => match self.apply_to_view(router, scope, event, interest, now) {
                Ok(()) => return is_about_paths,
                Err(excess) => self.drop_paths(router, scope, excess),
            },
        }
        false
    }

    fn apply_to_view(
        &mut self,
        router: &RouterId,
        scope: Scope,
        event: Event,
        interest: &Interest,
        now: Instant,
    ) -> Result<(), Excess> {
        if self.views.len() >= MAX_SCOPES
            && !self.views.contains_key(&scope)
            && !interest.needs(scope)
        {
            self.has_too_many = true;
            return Ok(());
        }
        if let Event::PeerUp { peer, .. } = event {
            self.peer_up(router, scope, peer);
        }
        let view = self
            .views
            .entry(scope)
            .or_insert_with(|| View::new(self.clock));
        view.apply(event, self.clock, now)
    }

    pub fn drop_paths(&mut self, router: &RouterId, scope: Scope, excess: Excess) {
        if let Some(view) = self.views.get_mut(&scope) {
            tracing::error!("{router}, {scope}: {excess}; its paths are dropped");
            view.drop_paths(excess, self.clock);
        }
    }

    fn peer_up(&mut self, router: &RouterId, scope: Scope, peer: Peer) {
        self.missing.remove(&peer.address);
        let is_new = self.peers.entry(Group::of(scope)).or_default().insert(peer);
        if is_new {
            let text = format!("{router}: {} is up", describe(scope, peer));
            report(Incident::plain(Topic::Peer, text), &mut self.incidents);
        }
    }

    fn peer_restarting(&mut self, router: &RouterId, scope: Scope, peer: Peer) {
        let text = format!("{router}: {} is restarting", describe(scope, peer));
        report(Incident::trouble(Topic::Peer, text), &mut self.incidents);
        let peers = self.peers.entry(Group::of(scope)).or_default();
        peers.remove(&peer);
        if let Some(view) = self.views.get_mut(&scope).filter(|_| peers.is_empty()) {
            view.await_resend(self.clock);
        }
    }

    fn peer_down(&mut self, router: &RouterId, scope: Scope, down: Peer, now: Instant) {
        let group = Group::of(scope);
        let mut was_last = false;
        if let Some(peers) = self.peers.get_mut(&group) {
            let before = peers.len();
            peers.retain(|peer| !peer.is_named_by(down));
            if peers.len() < before {
                let text = format!("{router}: {} is down", describe(scope, down));
                report(Incident::trouble(Topic::Peer, text), &mut self.incidents);
                was_last = peers.is_empty();
            }
        }
        for (_, view) in self
            .views
            .iter_mut()
            .filter(|(scope, _)| Group::of(**scope) == group)
        {
            // Removing paths passes no limit.
            let _ = view.apply(Event::PeerDown(down), self.clock, now);
            if was_last {
                view.desert(self.clock);
            }
        }
    }

    pub fn is_up(&self, vrf: Vrf, peer: Peer) -> bool {
        let is_in_vrf = |group: &Group| match group {
            Group::Neighbours(own) => *own == vrf,
            Group::Own(scope) => scope.vrf == vrf,
        };
        self.peers
            .iter()
            .any(|(group, peers)| is_in_vrf(group) && peers.contains(&peer))
    }

    /// The views that a peer of this scope's group has paths in, or may have.
    pub fn beside(&self, scope: Scope) -> impl Iterator<Item = (Scope, &View)> {
        self.iter()
            .filter(move |(other, _)| Group::of(*other) == Group::of(scope))
    }

    /// The peers that are up, and have sent a view neither a route nor an End-of-RIB.
    pub fn unheard(&self, scope: Scope) -> impl Iterator<Item = Peer> {
        let peers = self
            .peers
            .get(&Group::of(scope))
            .into_iter()
            .flatten()
            .copied();
        let view = self.get(scope);
        peers.filter(move |peer| {
            view.is_some_and(|view| !view.streams.has_heard(Source::Peer(*peer)))
        })
    }

    /// Whether the router, if it is connected, is still sending its tables or may be about to.
    pub fn is_busy(&self, quiet: Duration) -> bool {
        self.clock - self.active_at < quiet || self.views.values().any(View::is_filling)
    }

    /// Whether this session has brought any view to an end.
    pub fn has_synced(&self) -> bool {
        self.views
            .values()
            .any(|view| matches!(view.phase, Phase::Whole | Phase::Deserted))
    }

    /// Lets `watched` time pass, and finds the views that have become whole.
    pub fn advance(&mut self, router: &RouterId, quiet: Duration, watched: Duration) {
        self.clock += watched;
        for view in self.views.values_mut() {
            if let Some(calm) = view.measure(quiet, self.clock) {
                self.active_at = self.active_at.max(self.clock - calm);
            }
        }
        let nobody = BTreeSet::new();
        for (scope, view) in &mut self.views {
            let surroundings = Surroundings {
                quiet,
                clock: self.clock,
                calm: self.clock - self.active_at,
                peers: self.peers.get(&Group::of(*scope)).unwrap_or(&nobody),
                lacks_peer: !self.missing.is_empty(),
            };
            if view.completes(&surroundings) {
                view.phase = Phase::Whole;
                let text = format!("{router}: in sync, {scope}");
                report(Incident::plain(Topic::Feed, text), &mut self.incidents);
            }
        }
    }

    /// Removes the stale paths whose time has come, and counts them.
    pub fn sweep(&mut self, timers: &Timers, is_connected: bool, now: Instant) -> u64 {
        let is_busy = is_connected && self.is_busy(timers.quiet);
        let has_finished = !is_busy && self.has_synced();
        let mut swept = 0;
        for (scope, view) in &mut self.views {
            // A router starts a session with a Peer Up for each peer that is up (RFC 7854, 3.3).
            let peers = self.peers.get(&Group::of(*scope));
            let is_absent = |source: Source| match source {
                Source::Peer(peer) => has_finished && peers.is_none_or(|up| !up.contains(&peer)),
                Source::Static => has_finished,
            };
            let hold = (!is_busy).then_some(timers.hold);
            swept += view.sweep(&Expiry {
                now,
                hold,
                is_absent: &is_absent,
            });
        }
        // A view that the router has stopped sending must make way for the next best.
        self.views.retain(|_, view| !view.has_expired());
        swept
    }

    pub fn has_stale(&self) -> bool {
        self.views.values().any(|view| view.streams.has_stale())
    }
}

/// Logs an incident, and keeps it for the timeline.
fn report(incident: Incident, incidents: &mut Vec<Incident>) {
    if incident.is_trouble {
        tracing::warn!("{}", incident.text);
    } else {
        tracing::info!("{}", incident.text);
    }
    incidents.push(incident);
}

fn describe(scope: Scope, peer: Peer) -> String {
    let name = match Group::of(scope) {
        Group::Own(_) => "its Loc-RIB".to_owned(),
        Group::Neighbours(_) => format!("peer {peer}"),
    };
    match scope.vrf {
        Vrf::Global => name,
        vrf => format!("{name} in VRF {vrf}"),
    }
}
