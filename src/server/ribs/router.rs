//! One router, through its connections: syncing, live, and stale while it is away.

use std::collections::BTreeSet;
use std::time::Instant;

use super::sync::InitialSync;
use super::{Batch, ConnectionId, ErrorCount, FeedState, FeedStatus, Origin, RouterId};
use crate::rib::{Excess, Rib, RouterRibs};
use crate::route::{Event, Scope, ScopeChoice};
use crate::server::config::Timers;

enum Session {
    Syncing(ConnectionId, InitialSync),
    Live(ConnectionId),
    Closed,
}

pub(super) struct Router {
    pub id: RouterId,
    session: Session,
    ribs: RouterRibs,
    /// The scopes whose initial sync has ended. Only these may feed a table.
    synced: BTreeSet<Scope>,
    /// When the connection was lost. It is cleared once the stale routes have been swept.
    stale_since: Option<Instant>,
    messages: u64,
    errors: ErrorCount,
}

impl Router {
    pub fn new(id: RouterId, connection: ConnectionId) -> Self {
        Self {
            id,
            session: Session::Syncing(connection, InitialSync::default()),
            ribs: RouterRibs::default(),
            synced: BTreeSet::new(),
            stale_since: None,
            messages: 0,
            errors: ErrorCount::default(),
        }
    }

    pub fn connection(&self) -> Option<ConnectionId> {
        match self.session {
            Session::Syncing(connection, _) | Session::Live(connection) => Some(connection),
            Session::Closed => None,
        }
    }

    /// Starts a new session. A router may come back before its old connection is seen to be dead.
    pub fn reconnect(&mut self, connection: ConnectionId, now: Instant) {
        self.disconnect(None, now);
        self.session = Session::Syncing(connection, InitialSync::default());
    }

    /// Ends the session, and marks its routes as stale.
    pub fn disconnect(&mut self, error: Option<String>, now: Instant) {
        if let Some(error) = error {
            self.errors.note(error);
        }
        if self.connection().is_none() {
            return;
        }
        self.session = Session::Closed;
        // A router that keeps dropping before it has synced does not extend its hold.
        self.stale_since.get_or_insert(now);
        for rib in self.ribs.ribs.values_mut() {
            rib.mark_stale();
        }
    }

    /// Applies a batch. A router that passes a limit loses its tables, since they lack paths.
    pub fn apply(&mut self, batch: Batch) -> Result<(), Excess> {
        self.messages += batch.messages;
        for event in batch.events {
            self.track_sync(&event);
            self.ribs.apply(event);
        }
        let Some(excess) = self.ribs.past_limit() else {
            return Ok(());
        };
        tracing::error!(
            "{}: {excess}; its tables lack paths, and are dropped",
            self.id
        );
        self.ribs = RouterRibs::default();
        self.synced.clear();
        Err(excess)
    }

    fn track_sync(&mut self, event: &Event) {
        let scope = self.ribs.current();
        // A view that turns up later has a table to send too.
        if let Session::Live(connection) = self.session
            && matches!(event, Event::Announce { .. })
            && !self.synced.contains(&scope)
        {
            self.session = Session::Syncing(connection, InitialSync::default());
        }
        if let Session::Syncing(_, sync) = &mut self.session {
            sync.observe(scope, event);
        }
    }

    /// Ends the initial sync or the hold, if it is time.
    pub fn tick(&mut self, timers: &Timers, now: Instant) {
        if let Session::Syncing(connection, sync) = &mut self.session
            && sync.is_over(now, timers.quiet)
        {
            self.session = Session::Live(*connection);
            self.sweep();
            self.synced = self.ribs.used().map(|(scope, _)| scope).collect();
            tracing::info!("{}: in sync", self.id);
        }
        if self
            .stale_since
            .is_some_and(|since| now.duration_since(since) >= timers.hold)
        {
            self.sweep();
        }
    }

    /// Removes the routes that have not been announced again since the connection was lost.
    fn sweep(&mut self) {
        if self.stale_since.is_none() {
            return;
        }
        self.stale_since = None;
        let mut swept = 0;
        for rib in self.ribs.ribs.values_mut() {
            swept += rib.sweep_stale();
        }
        tracing::info!("{}: swept {swept} stale paths", self.id);
        // A view that the router has stopped sending must make way for the next best.
        self.ribs
            .ribs
            .retain(|_, rib| rib.paths() > 0 || !rib.has_had_paths());
        self.synced
            .retain(|scope| self.ribs.ribs.contains_key(scope));
    }

    /// Whether it is away, and its hold has run out.
    pub fn is_gone(&self) -> bool {
        self.connection().is_none() && self.stale_since.is_none()
    }

    /// The best of its tables that `choice` allows and that has synced.
    pub fn offer(&self, choice: &ScopeChoice) -> Option<Scope> {
        let mut allowed = self.ribs.allowed(choice).map(|(scope, _)| scope);
        allowed.find(|scope| self.synced.contains(scope))
    }

    pub fn rib(&self, scope: Scope) -> Option<&Rib> {
        self.ribs.ribs.get(&scope)
    }

    pub fn rib_mut(&mut self, scope: Scope) -> Option<&mut Rib> {
        self.ribs.ribs.get_mut(&scope)
    }

    pub fn status(&self) -> FeedStatus {
        let state = match self.session {
            Session::Syncing(..) => FeedState::Syncing,
            Session::Live(_) => FeedState::Live,
            Session::Closed => FeedState::Stale,
        };
        FeedStatus {
            origin: Origin::Router(self.id.clone()),
            state,
            messages: self.messages,
            errors: self.errors.clone(),
            paths: self
                .ribs
                .used()
                .map(|(scope, rib)| (scope, rib.paths()))
                .collect(),
        }
    }
}
