//! The daemon.
//!
//! ```text
//! feeds ─ inputs ─▶ ribs ─▶ tables ─ updates ─▶ targets ─▶ cards, kernel
//!                   └─── core ───┘
//! ```
//!
//! Sockets and timers only produce inputs. The [`core`] is a state machine that owns the routes,
//! and the [`driver`] runs it on a thread. Every hand-over is bounded: feeds wait for the core,
//! changes coalesce by prefix, and a card that falls too far behind gets the whole image.

mod api;
pub(crate) mod config;
mod core;
mod driver;
mod election;
mod feeds;
mod health;
mod history;
mod listeners;
mod random;
mod ribs;
mod tables;
mod targets;
mod timeline;
mod web;
mod worker;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

pub(crate) use api::Controller;
use config::{Config, Settings, SharedConfig};
use driver::CoreHandle;
use election::Election;
use listeners::FeedListeners;
pub(crate) use listeners::{Addresses, Listeners};
use ribs::Protocol;
pub(crate) use tables::{MAX_MORE_SPECIFICS, Mode, Routes};
use targets::Queues;
use targets::cards::{EmbeddedCard, Fleet};
pub(crate) use targets::cards::{ImageSummary, ManagedCard, ProgramError, Unfit};
use targets::kernel::Kernels;
use timeline::{Incident, Topic};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::task::{JoinHandle, JoinSet};
use tonic_health::ServingStatus;

use self::core::{Core, CoreStatus};
use crate::card::{Card, CardSettings};
use crate::ingest::{Loaded, limit_kept_memory};
use crate::rib::{Policy, Rib};
use crate::route::{Destination, TableName, View};
use crate::rpc::proto::controller_server::{ControllerServer, SERVICE_NAME};
use crate::rpc::{CardClient, Security, Services, proto};

/// How long cards get to catch up when the server stops.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(3);
/// For the few waits that happen once: at the start, at the end, and for a loaded snapshot.
const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// A running daemon. When it stops, its targets keep forwarding.
pub(crate) struct Server {
    pub addresses: Addresses,
    pub controller: Controller,
    queues: Queues,
    /// Each of them runs for as long as the server does.
    tasks: JoinSet<io::Result<()>>,
    grpc: JoinHandle<io::Result<()>>,
    /// Dropping it ends the gRPC listener.
    keep_listening: oneshot::Sender<()>,
}

impl Server {
    /// Starts listening and compiling, but writes to no target yet. With no cards, the gRPC
    /// listener is also a card, which is reached like any other.
    pub async fn start(
        listeners: Listeners,
        config: &Config,
        inputs: Option<Loaded>,
        mode: Mode,
        security: Security,
    ) -> io::Result<Self> {
        limit_kept_memory();
        let endpoints = &config.endpoints;
        let addresses = listeners.addresses()?;
        let mut services = Services::new();
        let mut embedded = None;
        if config.has_embedded_card() {
            embedded = Some(embed_card(&mut services, addresses.listening, &security).await?);
        }
        let election = Election::new(endpoints, security.credentials.as_ref()).await;
        let election = Arc::new(election.map_err(io::Error::other)?);

        let shared_config = Arc::new(SharedConfig::new(config));
        let queues = Queues::default();
        let core = CoreHandle::spawn(Core::new(config, inputs, mode), queues.clone())?;
        core.history.resize(config.settings.limits.history_bytes);
        let kernels =
            Kernels::new(Arc::clone(&shared_config), core.catalogue()).map_err(io::Error::other)?;
        let fleet = Fleet::new(
            Arc::clone(&shared_config),
            core.clone(),
            Arc::clone(&election),
            queues.clone(),
            security.credentials.clone(),
            embedded,
        );
        start_feeds(listeners.feeds, &shared_config, &core)?;

        let mut tasks = JoinSet::new();
        let controller = Controller {
            core,
            fleet,
            kernels,
            election,
            config: Arc::clone(&shared_config),
            listings: api::Listings::default(),
        };
        let watcher = controller.clone();
        tasks.spawn(async move { watcher.watch().await });
        if let Some(listener) = listeners.http {
            tasks.spawn(web::serve(listener, controller.clone()));
        }

        let credentials = security.credentials.clone();
        let service = api::Service::new(controller.clone(), security);
        services
            .health
            .set_service_status(SERVICE_NAME, ServingStatus::Serving)
            .await;
        services.names.push(SERVICE_NAME);
        services.routes = services.routes.add_service(ControllerServer::new(service));
        let (keep_listening, dropped) = oneshot::channel();
        let stop = async {
            let _ = dropped.await;
        };
        let grpc = tokio::spawn(services.serve(listeners.grpc, credentials, stop));
        Ok(Self {
            addresses,
            controller,
            queues,
            tasks,
            grpc,
            keep_listening,
        })
    }

    /// Whether every table has routes yet: from the inputs, or from a feed that has synced.
    pub fn has_routes(&self) -> bool {
        self.controller.core.status().has_routes()
    }

    /// Waits for every table's routes, and for those to compile. A table with no card is left out.
    pub async fn first_images(&self) -> Result<Vec<(TableName, Arc<ImageSummary>)>, Unfit> {
        let Controller {
            core,
            fleet,
            config,
            ..
        } = &self.controller;
        if !config.endpoints.has_live_feed() && !self.has_routes() {
            let status = core.status();
            let lacking = status.tables.iter().find(|(_, table)| !table.has_routes);
            return Err(lacking.map_or(Unfit::NoTables, |(name, _)| Unfit::NoSource(name.clone())));
        }
        core.wait_for(CoreStatus::has_routes).await?;
        // This waits for the core to finish listing the tables that it has just reported.
        let catalogue = core.read(Core::catalogue).await?;
        fleet.review();
        let mut images = Vec::new();
        for table in catalogue.iter() {
            let image = fleet.settled_image(&table.name).await?;
            images.extend(image.map(|image| (table.name.clone(), image)));
        }
        Ok(images)
    }

    /// The size of a table's image file, for its first card.
    pub async fn image_bytes(&self, table: &TableName) -> u64 {
        self.controller.fleet.image_bytes(table).await.unwrap_or(0)
    }

    /// The routes that a table has stopped at, in [`Mode::Once`].
    pub async fn final_routes(&self, table: TableName) -> io::Result<Option<Routes>> {
        let routes = self
            .controller
            .core
            .read(move |core| core.final_routes(&table));
        routes.await.map_err(io::Error::other)
    }

    pub fn cards(&self) -> Vec<Arc<ManagedCard>> {
        self.controller.fleet.cards()
    }

    /// Programs one card once, before [`Self::maintain_targets`].
    pub async fn program(&self, card: &Arc<ManagedCard>) -> Result<CardClient, ProgramError> {
        self.controller.fleet.program_once(card).await
    }

    /// Keeps every target current from now on, each in a task of its own.
    pub fn maintain_targets(&mut self) {
        let Controller {
            core,
            fleet,
            kernels,
            election,
            ..
        } = self.controller.clone();
        self.tasks.spawn(async move { fleet.maintain().await });
        self.tasks
            .spawn(async move { Err(io::Error::other(election.take_part(&core).await)) });
        let queues = self.queues.clone();
        self.tasks.spawn(async move {
            kernels.maintain(queues).await;
            Ok(())
        });
    }

    pub fn reload(&self, settings: Settings) {
        let reloaded = Incident::plain(Topic::Operator, "the config is reloaded".into());
        self.controller.core.timeline.add(reloaded);
        self.controller.config.reload(settings.clone());
        // If the core has stopped, `failure` says so.
        let _ = tokio::task::block_in_place(|| self.controller.core.reload(settings));
    }

    /// Resolves only if a part of the server stops.
    pub async fn failure(&mut self) -> io::Error {
        let ended = tokio::select! {
            Some(ended) = self.tasks.join_next() => ended,
            ended = &mut self.grpc => ended,
        };
        match ended {
            Ok(Err(error)) => error,
            Err(panic) => panic.into(),
            Ok(Ok(())) => io::Error::other("the server has stopped"),
        }
    }

    /// Lets the cards catch up, hands them over, and finishes the calls in progress.
    pub async fn stop(mut self) {
        let caught_up = async {
            while self.controller.fleet.is_catching_up() {
                tokio::time::sleep(POLL_INTERVAL).await;
            }
        };
        // A card that is still behind keeps what it has, for the next server to bring up to date.
        let _ = tokio::time::timeout(DRAIN_TIMEOUT, caught_up).await;
        self.tasks.shutdown().await;
        self.controller.election.resign().await;
        drop(self.keep_listening);
        let _ = self.grpc.await;
    }
}

/// Why a destination goes where it does by a RIB's paths, with no server and no cards.
pub(crate) fn explain(rib: &Rib, view: View, destination: Destination) -> proto::Explanation {
    tables::explain(rib, view, (&Policy::default()).into(), destination).into()
}

async fn embed_card(
    services: &mut Services,
    address: SocketAddr,
    security: &Security,
) -> io::Result<EmbeddedCard> {
    let (security, credentials) = security.with_itself()?;
    let settings = CardSettings {
        security,
        ..CardSettings::default()
    };
    Card::add_to(services, settings).await?;
    Ok(EmbeddedCard {
        address: address.into(),
        credentials,
    })
}

fn start_feeds(
    listeners: FeedListeners,
    config: &Arc<SharedConfig>,
    core: &CoreHandle,
) -> io::Result<()> {
    let endpoints = &config.endpoints;
    let FeedListeners { bgp, bmp, fpm } = listeners;
    if let Some(local) = endpoints.bgp.local().map_err(io::Error::other)? {
        let listener = bgp.map(TcpListener::into_std).transpose()?;
        feeds::speak(listener, local, endpoints, core.clone())?;
    }
    for (listener, protocol) in [(bmp, Protocol::Bmp), (fpm, Protocol::Fpm)] {
        if let Some(listener) = listener {
            feeds::listen(listener.into_std()?, protocol, endpoints, core.clone())?;
        }
    }
    if !endpoints.follow.is_empty() {
        feeds::follow_dumps(Arc::clone(config), core.clone())?;
    }
    Ok(())
}
