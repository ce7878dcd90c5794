//! Every RIB that the server holds: one for each view of each router, one for the followed dumps,
//! and one for the snapshot. This is part of the pure core.
//!
//! A path goes only when it is withdrawn, its peer goes down, its own peer and family have finished
//! sending again, or its hold runs out with no resync under way.

mod choice;
mod drift;
mod files;
mod input;
mod router;
mod status;
mod sync;
mod view;
mod views;

use std::time::{Duration, Instant};

pub(crate) use choice::{Offer, RibId, Standing};
pub(crate) use drift::Mismatch;
use files::Files;
pub(crate) use input::{
    Batch, ConnectionId, Dump, FeedInput, NoSession, Omissions, Protocol, RouterId,
};
use router::{Interest, Router};
pub(crate) use status::{ErrorCount, FeedState, FeedStatus, Origin, Resyncs};

use super::config::{Limits, Settings, Timers};
use super::health::Concern;
use crate::rib::Excess;
use crate::route::{Scope, Vrf};

/// Stale ones count too.
const MAX_ROUTERS: usize = 1024;
/// For how long it is an alarm that a connection found no room.
const CROWDING_ALARM: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct Ribs {
    /// In the order in which they first connected.
    routers: Vec<Router>,
    followed: Files,
    snapshot: Files,
    interest: Interest,
    timers: Timers,
    limits: Limits,
    refused: u64,
    /// When a connection last found no room.
    crowded_at: Option<Instant>,
    to_close: Vec<ConnectionId>,
}

impl Ribs {
    /// `followed` names the dump files and directories that will be read.
    pub fn new(followed: Vec<String>, kernel_table: Option<u32>) -> Self {
        let interest = Interest {
            ignored: kernel_table.map(Vrf::Table),
            ..Interest::default()
        };
        Self {
            followed: Files::named(followed),
            interest,
            ..Self::default()
        }
    }

    pub fn configure(&mut self, settings: &Settings) {
        self.interest.choice = settings.source.scope.clone();
        self.timers = settings.timers;
        self.limits = settings.limits;
    }

    pub fn handle(&mut self, input: FeedInput, now: Instant) {
        match input {
            FeedInput::Connected { connection, router } => self.connect(router, connection, now),
            FeedInput::Received { connection, batch } => {
                if let Some(router) = router_on(&mut self.routers, connection) {
                    router.apply(batch, &self.interest, now);
                }
            }
            FeedInput::Closed { connection, error } => {
                if let Some(router) = router_on(&mut self.routers, connection) {
                    router.disconnect(error, now);
                    self.to_close.push(connection);
                }
            }
            FeedInput::NoSession(failure) => {
                let is_speaker = |router: &&mut Router| router.id.protocol == Protocol::Bgp;
                if let Some(speaker) = self.routers.iter_mut().find(is_speaker) {
                    speaker.note_no_session(failure);
                }
            }
            FeedInput::Refused => self.refused += 1,
            FeedInput::Crowded => self.note_crowding(now),
            FeedInput::DumpRead(dump) => {
                self.followed.replace(dump);
                self.followed.tick(&self.timers, now);
            }
            FeedInput::DumpFailed(error) => self.followed.fail(error),
        }
    }

    fn connect(&mut self, id: RouterId, connection: ConnectionId, now: Instant) {
        if let Some(router) = self.routers.iter_mut().find(|router| router.id == id) {
            self.to_close.extend(router.connection());
            router.reconnect(connection, now);
        } else if self.routers.len() < MAX_ROUTERS {
            self.routers.push(Router::new(id, connection, now));
        } else {
            tracing::warn!("{id}: refused: the limit of {MAX_ROUTERS} routers is reached");
            self.note_crowding(now);
            self.to_close.push(connection);
        }
    }

    fn note_crowding(&mut self, now: Instant) {
        self.refused += 1;
        self.crowded_at = Some(now);
    }

    /// Hangs up on the router of this name or address, or on all. Returns those that it has.
    pub fn resync(&mut self, name: Option<&str>, now: Instant) -> Vec<RouterId> {
        let mut hung_up = Vec::new();
        for router in &mut self.routers {
            if name.is_none_or(|name| router.id.is_called(name))
                && let Some(connection) = router.hang_up("an operator has asked", now)
            {
                self.to_close.push(connection);
                hung_up.push(router.id.clone());
            }
        }
        hung_up
    }

    /// The connections that must be closed, each once.
    pub fn take_closed(&mut self) -> Vec<ConnectionId> {
        std::mem::take(&mut self.to_close)
    }

    /// Runs the timers, and forgets the routers whose hold has run out.
    pub fn tick(&mut self, in_use: Option<&RibId>, now: Instant) {
        for router in &mut self.routers {
            self.to_close.extend(router.tick(&self.timers, now));
        }
        self.routers.retain(|router| !router.is_gone());
        self.followed.tick(&self.timers, now);
        self.crowded_at = self.crowded_at.filter(|at| now - *at < CROWDING_ALARM);
        while let Some((index, scope)) = self.view_to_drop(in_use) {
            let router = &mut self.routers[index];
            router
                .views
                .drop_paths(&router.id, scope, Excess::Paths(self.limits.paths));
        }
    }

    /// If the routers together have too many paths, the largest view; the one in use comes last.
    fn view_to_drop(&self, in_use: Option<&RibId>) -> Option<(usize, Scope)> {
        let views = self.routers.iter().enumerate().flat_map(|(index, router)| {
            router
                .views
                .iter()
                .map(move |(scope, view)| (index, scope, view.rib.paths()))
        });
        let mut total = 0;
        let mut worst = None;
        for (index, scope, paths) in views.filter(|(_, _, paths)| *paths > 0) {
            total += paths;
            let is_unused = !matches!(in_use, Some(RibId::Router(id, used))
                if *id == self.routers[index].id && *used == scope);
            worst = worst.max(Some((is_unused, paths, index, scope)));
        }
        let (_, _, index, scope) = worst.filter(|_| total > self.limits.paths)?;
        Some((index, scope))
    }

    /// Replaces the snapshot by that of the files called `names`, which may have had no paths.
    pub fn set_snapshot(&mut self, names: Vec<String>, dump: Option<Dump>) {
        self.snapshot = Files::named(names);
        if let Some(dump) = dump {
            self.snapshot.replace(dump);
        }
    }

    pub fn drop_snapshot(&mut self) {
        self.snapshot = Files::default();
    }

    /// How many connections were turned away.
    pub fn refused(&self) -> u64 {
        self.refused
    }

    /// What is wrong with any feed, whether or not it is in use.
    pub fn concerns(&self) -> Vec<Concern> {
        let mut concerns = Vec::new();
        self.followed.concerns(&mut concerns);
        for router in &self.routers {
            router.concerns(&self.timers, &mut concerns);
        }
        if self.crowded_at.is_some() {
            concerns.push(Concern::Crowded);
        }
        concerns
    }

    pub fn status(&self) -> Vec<FeedStatus> {
        let files = self.snapshot.status(Origin::File);
        let followed = self.followed.status(Origin::Followed);
        let routers = self.routers.iter().map(Router::status);
        files.chain(followed).chain(routers).collect()
    }
}

/// `None` for a connection that has been closed, or replaced by a newer one.
fn router_on(routers: &mut [Router], connection: ConnectionId) -> Option<&mut Router> {
    routers
        .iter_mut()
        .find(|router| router.connection() == Some(connection))
}
