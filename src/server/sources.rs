//! Everything that offers routes, and the choice of the one table that is used.

use std::sync::Arc;
use std::time::Instant;

use super::config::Settings;
use super::router::Router;
use super::station::Connection;
use crate::rib::Rib;
use crate::route::{Event, Scope};
use crate::rpc::proto::FeedStatus;

/// Stale ones included.
const MAX_ROUTERS: usize = 1024;

/// A table that was read whole from files.
#[derive(Default)]
pub(super) struct Files {
    names: Vec<String>,
    rib: Option<Box<Rib>>,
    loads: u64,
    errors: u64,
    last_error: String,
}

impl Files {
    pub fn named(names: Vec<String>) -> Self {
        Self {
            names,
            ..Self::default()
        }
    }

    /// After a failure, the table that was read before stays.
    pub fn update(&mut self, loaded: Result<Box<Rib>, String>) {
        match loaded {
            Ok(rib) => {
                (self.rib, self.loads, self.last_error) = (Some(rib), self.loads + 1, String::new())
            }
            Err(error) => {
                tracing::warn!("{error}");
                (self.errors, self.last_error) = (self.errors + 1, error);
            }
        }
    }

    fn offer(&mut self) -> Option<(String, &mut Rib)> {
        Some((self.names.join(", "), self.rib.as_deref_mut()?))
    }

    fn status(&self, kind: &str) -> impl Iterator<Item = FeedStatus> {
        let state = match (&self.rib, self.last_error.is_empty()) {
            (None, _) => "syncing",
            (Some(_), true) => "live",
            (Some(_), false) => "stale",
        };
        let status = FeedStatus {
            kind: kind.into(),
            state: state.into(),
            messages: self.loads,
            errors: self.errors,
            last_error: self.last_error.clone(),
            ..FeedStatus::default()
        };
        self.names.iter().map(move |name| FeedStatus {
            name: name.clone(),
            ..status.clone()
        })
    }
}

#[derive(Default)]
pub(super) struct Sources {
    /// In the order in which they first connected.
    routers: Vec<Router>,
    pub followed: Files,
    /// The inputs, or a snapshot. They serve only until a live feed has synced.
    pub snapshot: Files,
    pub refused: u64,
}

impl Sources {
    pub fn connect(&mut self, connection: Arc<Connection>, now: Instant) {
        let is_full = self.routers.len() >= MAX_ROUTERS;
        match self
            .routers
            .iter_mut()
            .find(|router| router.connection.is_same_router(&connection))
        {
            Some(router) => router.reconnect(connection, now),
            None if is_full => {
                tracing::warn!(
                    "{connection}: refused: the limit of {MAX_ROUTERS} routers is reached"
                );
                self.refused += 1;
                connection.close();
            }
            None => self.routers.push(Router::new(connection)),
        }
    }

    pub fn apply(
        &mut self,
        connection: &Arc<Connection>,
        batch: Vec<Event>,
        messages: u64,
        now: Instant,
    ) {
        if let Some(router) = self.router_of(connection) {
            router.apply(batch, messages, now);
        }
    }

    pub fn disconnect(
        &mut self,
        connection: &Arc<Connection>,
        error: Option<String>,
        now: Instant,
    ) {
        if let Some(router) = self.router_of(connection) {
            router.disconnect(error, now);
        }
    }

    /// `None` for a connection that a newer one has replaced.
    fn router_of(&mut self, connection: &Arc<Connection>) -> Option<&mut Router> {
        self.routers
            .iter_mut()
            .find(|router| Arc::ptr_eq(&router.connection, connection))
    }

    pub fn tick(&mut self, settings: &Settings, now: Instant) {
        self.routers
            .retain_mut(|router| router.tick(&settings.timers, now));
        if self.live(settings).is_some() {
            self.snapshot = Files::default();
        }
    }

    /// The best view that any router offers, and of those that offer it, the first to have come.
    fn best_router(&self, settings: &Settings) -> Option<(usize, Scope)> {
        let is_allowed = |router: &Router| {
            settings.allows_router(router.connection.address, &router.connection.name)
        };
        (self
            .routers
            .iter()
            .enumerate()
            .filter(|(_, router)| is_allowed(router)))
        .filter_map(|(index, router)| Some((index, router.offer(&settings.scope)?)))
        .min_by_key(|(_, scope)| scope.view)
    }

    /// What to call the table in use, if that comes from a live feed.
    pub fn live(&mut self, settings: &Settings) -> Option<String> {
        let is_live = self.best_router(settings).is_some() || self.followed.rib.is_some();
        self.chosen(settings)
            .filter(|_| is_live)
            .map(|(name, _)| name)
    }

    /// The table in use, and what to call it.
    pub fn chosen(&mut self, settings: &Settings) -> Option<(String, &mut Rib)> {
        let Some((index, scope)) = self.best_router(settings) else {
            return self.followed.offer().or_else(|| self.snapshot.offer());
        };
        let router = &mut self.routers[index];
        Some((
            format!("{}, {scope}", router.connection),
            router.rib(scope)?,
        ))
    }

    pub fn status(&self) -> Vec<FeedStatus> {
        self.snapshot
            .status("file")
            .chain(self.followed.status("follow"))
            .chain(self.routers.iter().map(Router::status))
            .collect()
    }
}
