//! One router, through its connections: syncing, live, and stale while it is away.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use super::config::Timers;
use super::station::Connection;
use super::sync::InitialSync;
use crate::rib::{Rib, RouterRibs};
use crate::route::{Event, Scope, ScopeChoice};
use crate::rpc::proto::{FeedStatus, FeedTable};

pub(super) struct Router {
    /// Its current connection, or its last.
    pub connection: Arc<Connection>,
    is_connected: bool,
    ribs: RouterRibs,
    /// The scopes whose initial sync has ended. Only these may feed the table.
    ready: BTreeSet<Scope>,
    sync: Option<InitialSync>,
    /// When the connection was lost. Cleared once the stale routes have been swept.
    stale_since: Option<Instant>,
    messages: u64,
    errors: u64,
    last_error: String,
}

impl Router {
    pub fn new(connection: Arc<Connection>) -> Self {
        let (ribs, ready) = Default::default();
        let sync = Some(InitialSync::default());
        Self {
            connection,
            is_connected: true,
            ribs,
            ready,
            sync,
            stale_since: None,
            messages: 0,
            errors: 0,
            last_error: String::new(),
        }
    }

    /// A router that comes back may do so before its old connection is seen to be dead.
    pub fn reconnect(&mut self, connection: Arc<Connection>, now: Instant) {
        self.disconnect(None, now);
        (self.connection, self.is_connected, self.sync) =
            (connection, true, Some(InitialSync::default()));
    }

    pub fn disconnect(&mut self, error: Option<String>, now: Instant) {
        if let Some(error) = error {
            (self.errors, self.last_error) = (self.errors + 1, error);
        }
        if std::mem::take(&mut self.is_connected) {
            self.connection.close();
            self.sync = None;
            // A router that keeps dropping before it has synced does not extend its hold.
            self.stale_since.get_or_insert(now);
            self.ribs.ribs.values_mut().for_each(Rib::mark_stale);
        }
    }

    pub fn apply(&mut self, batch: Vec<Event>, messages: u64, now: Instant) {
        if !self.is_connected {
            return;
        }
        self.messages += messages;
        for event in batch {
            let scope = self.ribs.current();
            // A view that turns up later has a table to send too.
            if matches!(event, Event::Announce { .. }) && !self.ready.contains(&scope) {
                self.sync.get_or_insert_default();
            }
            self.sync
                .iter_mut()
                .for_each(|sync| sync.observe(scope, &event));
            self.ribs.apply(event);
        }
        if let Some(excess) = self.ribs.past_limit() {
            tracing::error!(
                "{}: {excess}; its tables lack paths, and are dropped",
                self.connection
            );
            (self.ribs, self.ready) = Default::default();
            self.disconnect(Some(excess.to_string()), now);
        }
    }

    /// Ends the sync or the hold if it is time. Returns `false` once the router can be forgotten.
    pub fn tick(&mut self, timers: &Timers, now: Instant) -> bool {
        let has_synced = self
            .sync
            .take_if(|sync| sync.is_over(now, timers.quiet))
            .is_some();
        let is_overdue = self
            .stale_since
            .is_some_and(|since| now.duration_since(since) >= timers.hold);
        if (has_synced || is_overdue) && self.stale_since.take().is_some() {
            let swept: u64 = self.ribs.ribs.values_mut().map(Rib::sweep_stale).sum();
            tracing::info!("{}: swept {swept} stale paths", self.connection);
            // A view that the router has stopped sending must make way for the next best.
            self.ribs
                .ribs
                .retain(|_, rib| rib.paths() > 0 || !rib.has_had_paths());
            self.ready
                .retain(|scope| self.ribs.ribs.contains_key(scope));
        }
        if has_synced {
            self.ready = self.ribs.used().map(|(scope, _)| scope).collect();
            tracing::info!("{}: in sync", self.connection);
        }
        self.is_connected || self.stale_since.is_some()
    }

    /// The best of its tables that may feed ours.
    pub fn offer(&self, choice: &ScopeChoice) -> Option<Scope> {
        self.ribs
            .allowed(choice)
            .map(|(scope, _)| scope)
            .find(|scope| self.ready.contains(scope))
    }

    pub fn rib(&mut self, scope: Scope) -> Option<&mut Rib> {
        self.ribs.ribs.get_mut(&scope)
    }

    pub fn status(&self) -> FeedStatus {
        let state = match (self.is_connected, &self.sync) {
            (false, _) => "stale",
            (true, Some(_)) => "syncing",
            (true, None) => "live",
        };
        let table = |(scope, rib): (Scope, &Rib)| FeedTable {
            view: scope.view.to_string(),
            vrf: scope.vrf.to_string(),
            paths: rib.paths(),
        };
        FeedStatus {
            name: self.connection.name.clone(),
            kind: self.connection.protocol.name().into(),
            address: self.connection.address.to_string(),
            state: state.into(),
            messages: self.messages,
            errors: self.errors,
            last_error: self.last_error.clone(),
            tables: self.ribs.used().map(table).collect(),
        }
    }
}
