//! The loop that turns events into route changes. It owns every RIB, and runs on a thread of its
//! own.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use ipnet::IpNet;
use tokio::sync::{oneshot, watch};

use super::config::{Config, Settings};
use super::guard::GuardSettings;
use super::inbox::Outlets;
use super::sources::{Files, Sources};
use super::station::Connection;
use crate::fib::{Change, Fib};
use crate::ingest::{self, Loaded, Summary};
use crate::rib::Rib;
use crate::route::{Event, Hop, Source};
use crate::rpc::proto::{ControllerStatus, Explanation, PeerStatus};

/// How often timers run and the status is published.
const TICK: Duration = Duration::from_millis(50);
/// Under a flood, what has come so far is handed on this often.
const MAX_GATHERING: Duration = Duration::from_millis(5);

pub(crate) enum Input {
    Connected(Arc<Connection>),
    /// The events of so many whole messages.
    Batch(Arc<Connection>, Vec<Event>, u64),
    Closed(Arc<Connection>, Option<String>),
    /// A connection was turned away before its first message.
    Refused,
    Followed(Result<Box<Rib>, String>),
    Snapshot(Box<Rib>, oneshot::Sender<Result<(), String>>),
    Explain(IpAddr, oneshot::Sender<Explanation>),
    Reload(Box<Settings>),
}

/// What the core publishes.
#[derive(Debug, Default)]
pub(crate) struct State {
    /// Whether there has been a table to hand on.
    pub has_routes: bool,
    /// Whether the table is current: from a feed that has synced, or from files where there is no
    /// feed.
    pub is_in_sync: bool,
    pub only_routes: Option<Arc<[Fib]>>,
    pub guard: Option<GuardSettings>,
    /// Without what concerns cards.
    pub status: ControllerStatus,
}

pub(crate) struct Core {
    sources: Sources,
    settings: Settings,
    /// The text routes among the inputs, which stay on top of any live feed.
    input_statics: BTreeMap<IpNet, Hop>,
    further_tables: Vec<Fib>,
    has_live_feed: bool,
    /// Whether it stops at the first table, so that cards can be checked against that.
    is_once: bool,
    /// What the routes that were last handed on came from. `None` calls for all of them again.
    source: Option<String>,
    route_changes: u64,
    outlets: Outlets,
    state: watch::Sender<State>,
}

impl Core {
    pub fn new(config: &Config, inputs: Option<Loaded>, is_once: bool) -> Self {
        let has_live_feed = config.endpoints.has_live_feed();
        let mut sources = Sources::default();
        sources.followed = Files::named(
            config
                .endpoints
                .follow
                .iter()
                .map(|path| path.display().to_string())
                .collect(),
        );
        let (mut input_statics, mut further_tables) = (BTreeMap::new(), Vec::new());
        if let Some(Loaded {
            mut tables,
            rib,
            summary,
        }) = inputs
        {
            further_tables = tables.split_off(if rib.is_some() { 2 } else { 0 });
            sources.snapshot = Files::named(summary.inputs);
            if let Some(mut rib) = rib {
                input_statics = if has_live_feed {
                    rib.take_static()
                } else {
                    BTreeMap::new()
                };
                (rib.paths() > 0).then(|| sources.snapshot.update(Ok(Box::new(rib))));
            }
        }
        let (settings, outlets, state) = Default::default();
        let mut core = Self {
            sources,
            settings,
            input_statics,
            further_tables,
            has_live_feed,
            is_once,
            source: None,
            route_changes: 0,
            outlets,
            state,
        };
        core.configure(config.settings.clone());
        core.publish();
        core
    }

    pub(super) fn subscribe(&self) -> watch::Receiver<State> {
        self.state.subscribe()
    }

    pub(super) fn outlets(&self) -> Outlets {
        self.outlets.clone()
    }

    pub(super) fn run(mut self, inputs: &Receiver<Input>) {
        let mut next_tick = Instant::now();
        loop {
            let first =
                match inputs.recv_timeout(next_tick.saturating_duration_since(Instant::now())) {
                    Err(RecvTimeoutError::Disconnected) => return,
                    first => first.ok(),
                };
            let start = Instant::now();
            first
                .into_iter()
                .chain(inputs.try_iter())
                .map(|input| self.take(input))
                .find(|()| start.elapsed() >= MAX_GATHERING);
            let is_due = start >= next_tick;
            if is_due {
                self.sources.tick(&self.settings, Instant::now());
            }
            self.hand_on(start);
            if is_due {
                self.publish();
                next_tick = Instant::now() + TICK;
            }
        }
    }

    fn take(&mut self, input: Input) {
        let now = Instant::now();
        match input {
            Input::Connected(connection) => self.sources.connect(connection, now),
            Input::Batch(connection, batch, messages) => {
                self.sources.apply(&connection, batch, messages, now)
            }
            Input::Closed(connection, error) => self.sources.disconnect(&connection, error, now),
            Input::Refused => self.sources.refused += 1,
            Input::Followed(loaded) => self.sources.followed.update(loaded),
            Input::Snapshot(rib, reply) => drop(reply.send(self.load_snapshot(rib, now))),
            Input::Explain(address, reply) => {
                let rib = self.sources.chosen(&self.settings).map(|(_, rib)| &*rib);
                drop(reply.send(super::explain(
                    rib.unwrap_or(&Rib::default()),
                    &self.settings.policy,
                    address,
                )));
            }
            Input::Reload(settings) => self.configure(*settings),
        }
    }

    fn configure(&mut self, mut settings: Settings) {
        settings.policy.statics.extend(self.input_statics.clone());
        self.source
            .take_if(|_| settings.policy != self.settings.policy);
        self.settings = settings;
    }

    fn load_snapshot(&mut self, rib: Box<Rib>, now: Instant) -> Result<(), String> {
        if let Some(source) = self.sources.live(&self.settings) {
            return Err(format!("the table is fed by {source}"));
        }
        self.sources.snapshot = Files::named(vec!["a loaded snapshot".into()]);
        self.sources.snapshot.update(Ok(rib));
        self.hand_on(now);
        self.publish();
        Ok(())
    }

    /// Gives each outlet what has changed, or all the routes if it needs them.
    fn hand_on(&mut self, since: Instant) {
        let (outlets, policy) = (self.outlets.all(), &self.settings.policy);
        let (has_routes, only_routes) = {
            let state = self.state.borrow();
            (state.has_routes, state.only_routes.clone())
        };
        if let Some(routes) = only_routes {
            return outlets
                .iter()
                .filter(|inbox| !inbox.is_primed())
                .for_each(|inbox| inbox.give_whole(Arc::clone(&routes), since));
        }
        let (source, mut rib) = self.sources.chosen(&self.settings).unzip();
        // Until some feed has synced, there is nothing that a card should be given.
        if rib.is_none() && !has_routes {
            return;
        }
        let (source, mut changed) = (
            source.unwrap_or_default(),
            rib.as_mut()
                .map_or(Some(Vec::new()), |rib| rib.take_changes()),
        );
        if self.source.as_ref() != Some(&source) {
            tracing::info!(
                "the table is now fed by {}",
                if source.is_empty() {
                    "nothing"
                } else {
                    &source
                }
            );
            (self.source, changed) = (Some(source), None);
        }
        let (primed, unprimed): (Vec<_>, Vec<_>) = outlets
            .into_iter()
            .partition(|inbox| changed.is_some() && inbox.is_primed());
        if let Some((rib, prefixes)) = rib
            .as_deref()
            .zip(changed)
            .filter(|(_, prefixes)| !prefixes.is_empty())
        {
            self.route_changes += prefixes.len() as u64;
            let learnt = prefixes
                .into_iter()
                .filter(|prefix| !policy.statics.contains_key(prefix));
            let change = |(prefix, hop): (IpNet, Option<Cow<'_, Hop>>)| Change {
                prefix: prefix.into(),
                hop: hop.map(Cow::into_owned),
            };
            let changes: Vec<Change> = rib.select_each(learnt, policy).map(change).collect();
            primed
                .iter()
                .for_each(|inbox| inbox.give_changes(&changes, since));
        }
        if unprimed.is_empty() {
            return;
        }
        let has_main_tables = rib.is_some() || self.has_live_feed || !policy.statics.is_empty();
        let main = has_main_tables.then(|| {
            ingest::select(
                rib.as_deref().unwrap_or(&Rib::default()),
                policy,
                &mut Summary::default(),
            )
        });
        match main.transpose() {
            Ok(main) => {
                let routes: Arc<[Fib]> = main
                    .into_iter()
                    .flatten()
                    .chain(self.further_tables.iter().cloned())
                    .collect();
                unprimed
                    .iter()
                    .for_each(|inbox| inbox.give_whole(Arc::clone(&routes), since));
                self.state.send_modify(|state| {
                    (state.only_routes, state.status.alarms) =
                        (self.is_once.then_some(routes), Vec::new())
                });
            }
            Err(error) => {
                unprimed.iter().for_each(|inbox| inbox.start_over());
                self.state
                    .send_modify(|state| state.status.alarms = vec![error.to_string()]);
            }
        }
    }

    fn publish(&mut self) {
        let (is_live, feeds, refused) = (
            self.sources.live(&self.settings).is_some(),
            self.sources.status(),
            self.sources.refused,
        );
        let (source, rib) = self.sources.chosen(&self.settings).unzip();
        let peer = |(source, paths): (Source, u64)| match source {
            Source::Peer(peer) => Some((peer, paths)),
            Source::Static => None,
        };
        let peers: BTreeMap<_, _> = rib
            .iter()
            .flat_map(|rib| rib.sources())
            .filter_map(peer)
            .collect();
        let peers = peers.into_iter().map(|(peer, paths)| PeerStatus {
            address: peer.address.to_string(),
            asn: peer.asn,
            paths,
        });
        self.state.send_modify(
            |State {
                 has_routes,
                 is_in_sync,
                 guard,
                 status,
                 ..
             }| {
                *has_routes |= rib.is_some() || !self.has_live_feed;
                *is_in_sync = is_live || !self.has_live_feed;
                // Files that the operator names are meant as they are.
                *guard = self.has_live_feed.then_some(self.settings.guard);
                (status.source, status.feeds, status.peers) =
                    (source.unwrap_or_default(), feeds, peers.collect());
                (status.refused_connections, status.route_changes) = (refused, self.route_changes);
            },
        );
    }
}
