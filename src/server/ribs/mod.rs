//! Every RIB that the server holds: one for each view of each router, one for the followed dumps,
//! and those of snapshots. This is part of the pure core.
//!
//! A path goes only when it is withdrawn, its peer goes down, its own peer and family have finished
//! sending again, or its hold runs out with no resync under way.

mod choice;
mod drift;
mod files;
mod input;
mod interest;
mod news;
mod offers;
mod order;
mod router;
mod status;
mod sync;
mod view;
mod views;

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

pub(crate) use choice::{Offer, RibId, Standing};
pub(crate) use drift::Mismatch;
use files::Files;
pub(crate) use input::{
    Batch, ConnectionId, Dump, FeedInput, NoSession, Omissions, Protocol, RouterId,
};
use interest::Interest;
pub(crate) use news::News;
pub(crate) use offers::{Offers, has_paths_of};
pub(crate) use order::{Order, Recall};
use router::Router;
pub(crate) use status::{ErrorCount, FeedState, FeedStatus, Origin, Resyncs};

use super::config::{Limits, Settings, Timers};
use super::health::Concern;
use super::timeline::{Incident, Topic};
use crate::rib::{Excess, Rib};
use crate::route::{Scope, TableName};

/// Stale ones count too.
const MAX_ROUTERS: usize = 1024;
/// For how long it is an alarm that a connection found no room.
const CROWDING_ALARM: Duration = Duration::from_secs(60);
/// This many routers stay in the status after their hold.
const MAX_LOST: usize = 16;
const LOADED: &str = "a loaded snapshot";

#[derive(Default)]
pub(crate) struct Ribs {
    /// In the order in which they first connected.
    routers: Vec<Router>,
    /// What is remembered of those that have gone, with when each was last heard. The latest last.
    lost: VecDeque<(FeedStatus, Instant)>,
    followed: Files,
    snapshot: Files,
    /// The tables of a recording among the files of `snapshot`.
    recording: BTreeMap<Scope, Rib>,
    loaded: BTreeMap<TableName, Files>,
    news: News,
    interest: Interest,
    timers: Timers,
    limits: Limits,
    refused: u64,
    /// When a connection last found no room.
    crowded_at: Option<Instant>,
    orders: Vec<Order>,
    incidents: Vec<Incident>,
}

impl Ribs {
    /// `followed` names the dump files and directories that will be read.
    pub fn new(followed: Vec<String>, kernel_table: Option<u32>) -> Self {
        let mut interest = Interest::default();
        interest.kernel_table = kernel_table;
        Self {
            followed: Files::named(followed),
            interest,
            ..Self::default()
        }
    }

    pub fn configure(&mut self, settings: &Settings) {
        self.interest.configure(settings);
        self.timers = settings.timers;
        self.limits = settings.limits;
    }

    pub fn handle(&mut self, input: FeedInput, now: Instant) {
        if !matches!(input, FeedInput::Received { .. }) {
            self.news = News::Anything;
        }
        match input {
            FeedInput::Connected { connection, router } => self.connect(router, connection, now),
            FeedInput::Received { connection, batch } => {
                if let Some(router) = router_on(&mut self.routers, connection) {
                    router.apply(batch, &self.interest, &mut self.news, now);
                }
            }
            FeedInput::Closed { connection, error } => {
                if let Some(router) = router_on(&mut self.routers, connection) {
                    router.disconnect(error, now);
                    self.orders.push(Order::Close(connection));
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
                let text = format!(
                    "{}: read, with {} paths",
                    self.followed.name(),
                    dump.rib.paths()
                );
                self.incidents.push(Incident::plain(Topic::Feed, text));
                self.followed.replace(dump);
                self.followed.tick(&self.timers, now);
            }
            FeedInput::DumpFailed(error) => self.followed.fail(error),
        }
    }

    fn connect(&mut self, id: RouterId, connection: ConnectionId, now: Instant) {
        self.lost
            .retain(|(lost, _)| !matches!(&lost.origin, Origin::Router(its) if *its == id));
        if let Some(router) = self.routers.iter_mut().find(|router| router.id == id) {
            self.orders.extend(router.connection().map(Order::Close));
            router.reconnect(connection, now);
        } else if self.routers.len() < MAX_ROUTERS {
            self.routers.push(Router::new(id, connection, now));
        } else {
            tracing::warn!("{id}: refused: the limit of {MAX_ROUTERS} routers is reached");
            self.note_crowding(now);
            self.orders.push(Order::Close(connection));
        }
    }

    fn note_crowding(&mut self, now: Instant) {
        self.refused += 1;
        self.crowded_at = Some(now);
    }

    /// Has the routers that are wanted and connected send their tables again, and returns them.
    pub fn resync(&mut self, is_wanted: impl Fn(&RouterId) -> bool, now: Instant) -> Vec<RouterId> {
        self.news = News::Anything;
        let mut asked = Vec::new();
        for router in &mut self.routers {
            if is_wanted(&router.id) && router.connection().is_some() {
                router.resync("an operator has asked", now, &mut self.orders);
                asked.push(router.id.clone());
            }
        }
        asked
    }

    pub fn take_orders(&mut self) -> Vec<Order> {
        std::mem::take(&mut self.orders)
    }

    /// Runs the timers, and forgets the routers whose hold has run out.
    pub fn tick(&mut self, is_in_use: impl Fn(&RibId) -> bool, now: Instant) {
        self.news = News::Anything;
        for router in &mut self.routers {
            router.tick(&self.timers, now, &mut self.orders);
            self.incidents.append(&mut router.views.incidents);
        }
        self.forget_routers(now);
        self.followed.tick(&self.timers, now);
        self.crowded_at = self.crowded_at.filter(|at| now - *at < CROWDING_ALARM);
        while let Some((index, scope)) = self.view_to_drop(&is_in_use) {
            let router = &mut self.routers[index];
            router
                .views
                .drop_paths(&router.id, scope, Excess::Paths(self.limits.paths));
        }
    }

    fn forget_routers(&mut self, now: Instant) {
        for router in self.routers.extract_if(.., |router| router.is_gone()) {
            let text = format!(
                "{}: is lost, and none of its routes are held any more",
                router.id
            );
            self.incidents.push(Incident::trouble(Topic::Feed, text));
            let status = FeedStatus {
                state: FeedState::Lost,
                ..router.status()
            };
            if self.lost.len() == MAX_LOST {
                self.lost.pop_front();
            }
            self.lost.push_back((status, now - router.silence()));
        }
        for (status, heard_at) in &mut self.lost {
            status.age = now - *heard_at;
        }
    }

    pub fn lost(&self) -> Vec<FeedStatus> {
        self.lost.iter().map(|(status, _)| status.clone()).collect()
    }

    /// What has happened to feeds and peers, up to the last tick.
    pub fn take_incidents(&mut self) -> Vec<Incident> {
        std::mem::take(&mut self.incidents)
    }

    /// If the routers together have too many paths, the largest view; those in use come last.
    fn view_to_drop(&self, is_in_use: impl Fn(&RibId) -> bool) -> Option<(usize, Scope)> {
        let mut views = Vec::new();
        for (index, router) in self.routers.iter().enumerate() {
            let sizes = router
                .views
                .iter()
                .map(|(scope, view)| (view.rib.paths(), index, scope));
            views.extend(sizes.filter(|(paths, ..)| *paths > 0));
        }
        if views.iter().map(|(paths, ..)| paths).sum::<u64>() <= self.limits.paths {
            return None;
        }
        let (_, index, scope) = views.into_iter().max_by_key(|&(paths, index, scope)| {
            let id = RibId::Router(self.routers[index].id.clone(), scope);
            (!is_in_use(&id), paths, index, scope)
        })?;
        Some((index, scope))
    }

    /// Takes the input files, called `names`. They may have had no paths.
    pub fn set_snapshot(
        &mut self,
        names: Vec<String>,
        dump: Option<Dump>,
        recording: BTreeMap<Scope, Rib>,
    ) {
        self.snapshot = Files::named(names);
        self.recording = recording;
        if let Some(dump) = dump {
            self.snapshot.replace(dump);
        }
    }

    /// Takes a snapshot for one table, in place of any that it has.
    pub fn load(&mut self, table: TableName, dump: Dump) {
        let mut files = Files::named(vec![LOADED.into()]);
        files.replace(dump);
        self.loaded.insert(table, files);
        self.news = News::Anything;
    }

    /// Forgets the snapshots that have been superseded, given the RIBs that feed tables.
    pub fn drop_snapshots<'a>(&mut self, in_use: impl Iterator<Item = &'a RibId> + Clone) {
        self.loaded.retain(|table, _| {
            in_use
                .clone()
                .any(|id| matches!(id, RibId::Loaded(its) if its == table))
        });
        let is_input = |id: &RibId| matches!(id, RibId::Snapshot | RibId::Recorded(_));
        if in_use.clone().next().is_some() && !in_use.clone().any(is_input) {
            self.set_snapshot(Vec::new(), None, BTreeMap::new());
        }
    }

    /// The RIBs that have paths of retired peers left to remove, or prefixes to give again.
    pub fn untidy(&self) -> impl Iterator<Item = RibId> {
        self.routers.iter().flat_map(|router| {
            let views = router.views.iter().filter(|(_, view)| view.rib.is_untidy());
            views.map(|(scope, _)| RibId::Router(router.id.clone(), scope))
        })
    }

    pub fn take_news(&mut self) -> News {
        std::mem::replace(&mut self.news, News::none())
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
        let snapshots = std::iter::once(&self.snapshot).chain(self.loaded.values());
        let files = snapshots.flat_map(|files| files.status(Origin::File));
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
