//! One router, through its connections: what it offers, and when it should send everything again.

use std::time::{Duration, Instant};

use super::drift::Drift;
use super::interest::Interest;
use super::sync::PATIENCE;
use super::view::Phase;
use super::views::Views;
use super::{
    Batch, ConnectionId, ErrorCount, FeedState, FeedStatus, News, NoSession, Omissions, Order,
    Origin, Protocol, Resyncs, RibId, RouterId, Standing,
};
use crate::rib::Rib;
use crate::route::{Event, Gauge, RouteCount, Scope, Source, View};
use crate::server::config::Timers;
use crate::server::health::Concern;
use crate::server::timeline::{Incident, Topic};

/// A longer gap between two ticks was a stall of the server, and says nothing of the feed.
const MAX_GAP: Duration = Duration::from_millis(100);
/// Suspicion hangs up at most once in this many times `quiet`, however often it is raised.
const SUSPICION_SPACING: u32 = 4;

#[derive(Debug, Clone, Copy)]
enum Session {
    Open(ConnectionId),
    Lost,
    /// We hung up at this time, for a resync.
    HungUp(Instant),
}

pub(super) struct Router {
    pub id: RouterId,
    pub views: Views,
    pub omissions: Omissions,
    session: Session,
    /// The view that the next event is for.
    scope: Scope,
    last_tick: Instant,
    heard_at: Instant,
    /// When it last connected, or was asked for its tables.
    sent_since: Instant,
    /// Since when it has had routes whose next hop it has not sent.
    unresolved_since: Option<Instant>,
    drift: Drift,
    /// Why its tables may be wrong, until it has been hung up on.
    suspicion: Option<&'static str>,
    last_suspected: Option<Instant>,
    /// The revisions of its RIBs as the running resync began.
    resync_from: Option<u64>,
    resyncs: Resyncs,
    messages: u64,
    errors: ErrorCount,
}

impl Router {
    pub fn new(id: RouterId, connection: ConnectionId, now: Instant) -> Self {
        let mut views = Views::default();
        views.incidents.push(connected(&id));
        Self {
            id,
            views,
            omissions: Omissions::default(),
            session: Session::Open(connection),
            scope: Scope::default(),
            last_tick: now,
            heard_at: now,
            sent_since: now,
            unresolved_since: None,
            drift: Drift::default(),
            suspicion: None,
            last_suspected: None,
            resync_from: None,
            resyncs: Resyncs::default(),
            messages: 0,
            errors: ErrorCount::default(),
        }
    }

    pub fn connection(&self) -> Option<ConnectionId> {
        match self.session {
            Session::Open(connection) => Some(connection),
            Session::Lost | Session::HungUp(_) => None,
        }
    }

    /// Starts a new session. A router may come back before its old connection is seen to be dead.
    pub fn reconnect(&mut self, connection: ConnectionId, now: Instant) {
        self.end_session("it has connected anew", now);
        self.session = Session::Open(connection);
        self.heard_at = now;
        self.omissions = Omissions::default();
        self.unresolved_since = None;
        self.views.incidents.push(connected(&self.id));
        self.await_tables(now);
    }

    fn await_tables(&mut self, now: Instant) {
        self.sent_since = now;
        self.views.note_activity();
        if self.views.has_stale() {
            self.resync_from = self.resync_from.or(Some(self.revisions()));
        }
    }

    /// Ends the session, and marks its routes as stale.
    pub fn disconnect(&mut self, error: Option<String>, now: Instant) {
        self.end_session(error.as_deref().unwrap_or("the stream ended"), now);
        if let Some(error) = error {
            self.errors.note(error);
        }
    }

    fn end_session(&mut self, reason: &str, now: Instant) {
        if self.connection().is_some() {
            self.session = Session::Lost;
            self.suspicion = None;
            self.views.disconnect(now);
            let text = format!("{}: closed: {reason}", self.id);
            self.views
                .incidents
                .push(Incident::trouble(Topic::Feed, text));
        }
    }

    /// Has it send its tables again, if it is connected.
    pub fn resync(&mut self, reason: &str, now: Instant, orders: &mut Vec<Order>) {
        let Some(connection) = self.connection() else {
            return;
        };
        match self.id.protocol {
            // The speaker's sessions go on meanwhile, so every update of theirs still counts.
            Protocol::Bgp => {
                self.views.recall_peers(&self.id, reason, now, orders);
                self.await_tables(now);
            }
            Protocol::Bmp | Protocol::Fpm => {
                self.hang_up(reason, now);
                orders.push(Order::Close(connection));
            }
        }
    }

    /// Ends the session so that the router starts another.
    fn hang_up(&mut self, reason: &str, now: Instant) {
        tracing::warn!(
            "{}: hanging up, so that it sends its tables again: {reason}",
            self.id
        );
        self.end_session(&format!("for a resync, since {reason}"), now);
        self.session = Session::HungUp(now);
    }

    pub fn apply(&mut self, batch: Batch, interest: &Interest, news: &mut News, now: Instant) {
        self.messages += batch.messages;
        self.heard_at = now;
        if let Some(omissions) = batch.omissions {
            let since = self.unresolved_since.unwrap_or(now);
            self.unresolved_since = (omissions.unresolved > 0).then_some(since);
            self.omissions = omissions;
        }
        let mut noted = None;
        for event in batch.events {
            match event {
                Event::Enter(scope) => self.scope = scope,
                Event::Router { .. } => {}
                Event::Doubt(reason) => self.suspicion = Some(reason),
                Event::RouteCount(count) => self.compare(count),
                _ if interest.ignores(self.scope.vrf) => {}
                event => {
                    if !self.views.apply(&self.id, self.scope, event, interest, now) {
                        *news = News::Anything;
                    } else if noted.replace(self.scope) != Some(self.scope) {
                        news.note_paths(RibId::Router(self.id.clone(), self.scope));
                    }
                }
            }
        }
    }

    /// Notes that the BGP speaker has no session with a peer.
    pub fn note_no_session(&mut self, failure: NoSession) {
        if let Some(cause) = &failure.cause {
            self.errors.note(format!("{}: {cause}", failure.address));
        }
        if failure.is_configured {
            self.views.missing.insert(failure.address, failure.cause);
        }
    }

    fn compare(&mut self, count: RouteCount) {
        if !self.views.is_up(self.scope.vrf, count.peer) {
            return;
        }
        let mut received = Vec::new();
        let mut defined = None;
        for (scope, view) in self.views.beside(self.scope) {
            if !view.rib.has_had_paths() {
                continue;
            }
            // In a dump, the router counts what it has yet to send.
            if view.phase != Phase::Whole {
                return;
            }
            let paths = view.rib.count(Source::Peer(count.peer), count.family).fresh;
            received.push(paths);
            let is_defined = match count.gauge {
                Gauge::AdjRibIn => scope.view == View::PrePolicy,
                Gauge::LocRib => scope.view == View::LocRib,
            };
            let counts_other_families = count.family.is_none() && self.omissions.other_families > 0;
            if is_defined && !counts_other_families {
                defined = Some(paths);
            }
        }
        if self
            .drift
            .observe(self.scope.vrf, count, &received, defined)
        {
            self.suspicion = Some("its statistics count other routes than it has sent");
        }
    }

    /// Runs its timers.
    pub fn tick(&mut self, timers: &Timers, now: Instant, orders: &mut Vec<Order>) {
        let is_connected = self.connection().is_some();
        let watched = MAX_GAP.min(now - self.last_tick);
        self.last_tick = now;
        if is_connected {
            self.views.advance(&self.id, timers.quiet, watched);
        }
        self.views
            .reset_heedless(&self.id, timers.quiet, now, orders);
        let revisions = self.revisions();
        let swept = self.views.sweep(timers, is_connected, now);
        if swept > 0 {
            tracing::info!("{}: swept {swept} stale paths", self.id);
        }
        if self.state() != FeedState::Live {
            return;
        }
        if !self.views.has_stale() {
            self.finish_resync(revisions + swept);
        }
        if let Some(reason) = self.reason_to_resync(timers, now) {
            self.resync(reason, now, orders);
        }
    }

    fn revisions(&self) -> u64 {
        self.views
            .iter()
            .map(|(_, view)| view.rib.revisions())
            .sum()
    }

    fn finish_resync(&mut self, revisions: u64) {
        let Some(before) = self.resync_from.take() else {
            return;
        };
        let corrected = revisions.saturating_sub(before);
        self.resyncs.count += 1;
        self.resyncs.corrected += corrected;
        tracing::info!(
            "{}: its resync is over, and has corrected {corrected} paths",
            self.id
        );
    }

    fn reason_to_resync(&mut self, timers: &Timers, now: Instant) -> Option<&'static str> {
        self.drift.retain(|vrf, peer| self.views.is_up(vrf, peer));
        let spacing = timers.quiet * SUSPICION_SPACING;
        let has_rested = self.last_suspected.is_none_or(|last| now - last >= spacing);
        if self.suspicion.is_some() && has_rested {
            self.last_suspected = Some(now);
            return self.suspicion;
        }
        let is_due = timers
            .resync
            .is_some_and(|interval| now - self.sent_since >= interval);
        is_due.then_some("its timer has run out")
    }

    /// Whether it is away, and nothing of it is held any more.
    pub fn is_gone(&self) -> bool {
        self.connection().is_none() && !self.views.has_stale()
    }

    /// The views that may be used, and how far each can be trusted.
    pub fn offers(&self, timers: &Timers) -> impl Iterator<Item = (Scope, Standing, &Rib)> {
        let is_expected_back = match self.session {
            Session::Open(_) => self.views.is_busy(timers.quiet),
            Session::HungUp(at) => self.last_tick.duration_since(at) < timers.quiet * PATIENCE,
            Session::Lost => false,
        };
        self.views.iter().filter_map(move |(scope, view)| {
            let standing = match view.phase {
                Phase::Whole => Standing::Live,
                Phase::Resyncing if is_expected_back => Standing::Resyncing,
                Phase::Resyncing => Standing::Stale,
                Phase::Deserted | Phase::Partial => Standing::Deserted,
                Phase::Syncing | Phase::Dropped(_) => return None,
            };
            Some((scope, standing, &view.rib))
        })
    }

    /// What is wrong with it, whether or not it feeds a table.
    pub fn concerns(&self, timers: &Timers, concerns: &mut Vec<Concern>) {
        // A route may come a moment before its next hop. One that never gets it can keep a whole
        // table from syncing.
        let has_lasted = |since: Instant| self.last_tick.duration_since(since) >= timers.quiet;
        if self.unresolved_since.is_some_and(has_lasted) {
            concerns.push(Concern::Unresolved(
                self.id.clone(),
                self.omissions.unresolved,
            ));
        }
        let dropped = self
            .views
            .iter()
            .find_map(|(scope, view)| match view.phase {
                Phase::Dropped(excess) => Some((scope, excess)),
                _ => None,
            });
        if let Some((scope, excess)) = dropped {
            concerns.push(Concern::ViewDropped {
                router: self.id.clone(),
                scope,
                excess,
            });
        }
        for (address, cause) in &self.views.missing {
            concerns.push(Concern::NoSession(*address, cause.clone()));
        }
        if self.views.has_too_many {
            concerns.push(Concern::TooManyViews(self.id.clone()));
        }
    }

    /// What is doubtful about a view that feeds a table.
    pub fn view_concerns(&self, scope: Scope, timers: &Timers, concerns: &mut Vec<Concern>) {
        let Some(view) = self
            .views
            .get(scope)
            .filter(|view| view.phase == Phase::Whole)
        else {
            return;
        };
        let stale = view.stale_paths();
        if stale > 0 {
            concerns.push(Concern::StalePaths(stale));
        }
        let mut unheard = self.views.unheard(scope);
        if let Some(peer) = unheard.next() {
            concerns.push(Concern::UnheardPeers {
                peer,
                others: unheard.count(),
            });
        }
        concerns.extend(self.drift.mismatch(scope.vrf).map(Concern::Drift));
        concerns.extend(self.suspicion.map(Concern::Suspect));
        if self.silence() >= timers.silence {
            concerns.push(Concern::Silent(self.silence()));
        }
    }

    /// For how long it has said nothing.
    pub fn silence(&self) -> Duration {
        self.last_tick.duration_since(self.heard_at)
    }

    fn state(&self) -> FeedState {
        let is_filling = self.views.iter().any(|(_, view)| view.is_filling());
        match self.session {
            Session::Lost | Session::HungUp(_) => FeedState::Stale,
            Session::Open(_) if is_filling || !self.views.has_synced() => FeedState::Syncing,
            Session::Open(_) => FeedState::Live,
        }
    }

    pub fn status(&self) -> FeedStatus {
        let used = self
            .views
            .iter()
            .filter(|(_, view)| view.rib.has_had_paths());
        FeedStatus {
            origin: Origin::Router(self.id.clone()),
            state: self.state(),
            messages: self.messages,
            errors: self.errors.clone(),
            paths: used
                .map(|(scope, view)| (scope, view.rib.paths()))
                .collect(),
            age: self.silence(),
            stale_paths: self.views.iter().map(|(_, view)| view.stale_paths()).sum(),
            resyncs: self.resyncs,
        }
    }
}

fn connected(router: &RouterId) -> Incident {
    Incident::plain(Topic::Feed, format!("{router}: connected"))
}
