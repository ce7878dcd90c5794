//! Every RIB that the server holds: one for each table of each router, one for the followed dumps,
//! and one for the snapshot. This is part of the pure core.

mod files;
mod input;
mod router;
mod status;
mod sync;

use std::time::Instant;

use files::Files;
pub(crate) use input::{Batch, ConnectionId, FeedInput, Protocol, RouterId};
use router::Router;
pub(crate) use status::{ErrorCount, FeedState, FeedStatus, Origin};

use super::config::{SourceChoice, Timers};
use crate::rib::Rib;
use crate::route::Scope;

/// Stale ones count too.
const MAX_ROUTERS: usize = 1024;

/// Names one RIB.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum RibId {
    Router(RouterId, Scope),
    Followed,
    /// The input files, or what `fibforge load` sent.
    Snapshot,
}

impl RibId {
    /// Whether a live feed keeps it current.
    pub fn is_live(&self) -> bool {
        *self != Self::Snapshot
    }
}

#[derive(Default)]
pub(crate) struct Ribs {
    /// In the order in which they first connected.
    routers: Vec<Router>,
    followed: Files,
    snapshot: Files,
    refused: u64,
}

impl Ribs {
    /// `followed` names the dump files and directories that will be read.
    pub fn new(followed: Vec<String>) -> Self {
        Self {
            followed: Files::named(followed),
            ..Self::default()
        }
    }

    /// Takes an input. Returns a connection that must be closed because of it.
    pub fn handle(&mut self, input: FeedInput, now: Instant) -> Option<ConnectionId> {
        match input {
            FeedInput::Connected { connection, router } => {
                return self.connect(router, connection, now);
            }
            FeedInput::Received { connection, batch } => {
                let router = self.router_on(connection)?;
                if let Err(excess) = router.apply(batch) {
                    router.disconnect(Some(excess.to_string()), now);
                    return Some(connection);
                }
            }
            FeedInput::Closed { connection, error } => {
                self.router_on(connection)?.disconnect(error, now);
                return Some(connection);
            }
            FeedInput::Refused => self.refused += 1,
            FeedInput::DumpRead(rib) => self.followed.replace(rib),
            FeedInput::DumpFailed(error) => self.followed.fail(error),
        }
        None
    }

    /// Returns the connection that must be closed: the router's last, or this one if it is refused.
    fn connect(
        &mut self,
        id: RouterId,
        connection: ConnectionId,
        now: Instant,
    ) -> Option<ConnectionId> {
        if let Some(router) = self.routers.iter_mut().find(|router| router.id == id) {
            let replaced = router.connection();
            router.reconnect(connection, now);
            return replaced;
        }
        if self.routers.len() >= MAX_ROUTERS {
            tracing::warn!("{id}: refused: the limit of {MAX_ROUTERS} routers is reached");
            self.refused += 1;
            return Some(connection);
        }
        self.routers.push(Router::new(id, connection));
        None
    }

    /// The connected routers of this name or address, or all.
    pub fn connections(&self, name: Option<&str>) -> Vec<(RouterId, ConnectionId)> {
        let named = self
            .routers
            .iter()
            .filter(|router| name.is_none_or(|name| router.id.is_called(name)));
        named
            .filter_map(|router| Some((router.id.clone(), router.connection()?)))
            .collect()
    }

    /// `None` for a connection that has been closed, or replaced by a newer one.
    fn router_on(&mut self, connection: ConnectionId) -> Option<&mut Router> {
        self.routers
            .iter_mut()
            .find(|router| router.connection() == Some(connection))
    }

    /// Runs the routers' timers, and forgets those whose hold has run out.
    pub fn tick(&mut self, timers: &Timers, now: Instant) {
        for router in &mut self.routers {
            router.tick(timers, now);
        }
        self.routers.retain(|router| !router.is_gone());
    }

    /// Replaces the snapshot by that of the files called `names`, which may have had no paths.
    pub fn set_snapshot(&mut self, names: Vec<String>, rib: Option<Box<Rib>>) {
        self.snapshot = Files::named(names);
        if let Some(rib) = rib {
            self.snapshot.replace(rib);
        }
    }

    pub fn drop_snapshot(&mut self) {
        self.snapshot = Files::default();
    }

    /// The RIB that should feed a table: the best view that any router offers, from the first
    /// router to have come; else the followed dumps; else the snapshot.
    pub fn choose(&self, choice: &SourceChoice) -> Option<RibId> {
        let best = self
            .routers
            .iter()
            .filter(|router| {
                choice
                    .router
                    .as_ref()
                    .is_none_or(|name| router.id.is_called(name))
            })
            .filter_map(|router| Some((router, router.offer(&choice.scope)?)))
            .min_by_key(|(_, scope)| scope.view);
        if let Some((router, scope)) = best {
            return Some(RibId::Router(router.id.clone(), scope));
        }
        [RibId::Followed, RibId::Snapshot]
            .into_iter()
            .find(|id| self.get(id).is_some())
    }

    pub fn get(&self, id: &RibId) -> Option<&Rib> {
        match id {
            RibId::Router(id, scope) => self
                .routers
                .iter()
                .find(|router| router.id == *id)?
                .rib(*scope),
            RibId::Followed => self.followed.rib(),
            RibId::Snapshot => self.snapshot.rib(),
        }
    }

    pub fn get_mut(&mut self, id: &RibId) -> Option<&mut Rib> {
        match id {
            RibId::Router(id, scope) => self
                .routers
                .iter_mut()
                .find(|router| router.id == *id)?
                .rib_mut(*scope),
            RibId::Followed => self.followed.rib_mut(),
            RibId::Snapshot => self.snapshot.rib_mut(),
        }
    }

    /// What to call a RIB in messages.
    pub fn name(&self, id: &RibId) -> String {
        match id {
            RibId::Router(router, scope) => format!("{router}, {scope}"),
            RibId::Followed => self.followed.name(),
            RibId::Snapshot => self.snapshot.name(),
        }
    }

    /// How many connections were turned away.
    pub fn refused(&self) -> u64 {
        self.refused
    }

    pub fn status(&self) -> Vec<FeedStatus> {
        let files = self.snapshot.status(Origin::File);
        let followed = self.followed.status(Origin::Followed);
        let routers = self.routers.iter().map(Router::status);
        files.chain(followed).chain(routers).collect()
    }
}
