//! The daemon.
//!
//! ```text
//! station, follow ─ events ─▶ core ─ route changes ─▶ a class for each kind of card ─ patches ─▶
//!                                                     a link for each card ══ gRPC ══▶ cards
//! ```
//!
//! Sockets and timers only produce inputs. The core is plain synchronous code that owns the routes,
//! and each class is the same for one image. Every hand-over is bounded: feeds wait for the core,
//! changes coalesce by prefix, and a card that falls too far behind gets the whole image.

mod authority;
mod check;
mod class;
pub(crate) mod config;
mod core;
mod explain;
mod fleet;
mod follow;
mod guard;
mod inbox;
mod journal;
mod kernel;
mod link;
mod listeners;
mod router;
mod service;
mod session;
mod sources;
mod station;
mod sync;
pub(crate) mod targets;
mod web;

use std::io;
use std::sync::Arc;
use std::sync::mpsc::sync_channel;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tonic_health::ServingStatus;

pub(crate) use self::core::Core;
use self::core::Input;
use authority::Authority;
pub(crate) use check::{CardCheck, check_card};
use config::{Config, Settings};
pub(crate) use explain::explain;
use fleet::Fleet;
pub(crate) use journal::Summary as ImageSummary;
pub(crate) use link::Link;
pub(crate) use listeners::{Addresses, Listeners};
pub(crate) use service::Controller;
use station::Protocol;

use crate::card::{Card, CardSettings};
use crate::fib::Fib;
use crate::rpc::proto::controller_server::{ControllerServer, SERVICE_NAME};
use crate::rpc::{CardClient, Security, Services};

/// Batches of messages waiting for the core. Past this, feeds wait.
const QUEUE_LENGTH: usize = 32;
/// How long cards get to catch up when the server stops.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(3);
const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// A running daemon. When it stops, its cards keep forwarding.
pub(crate) struct Server {
    pub addresses: Addresses,
    pub controller: Controller,
    stop_listening: oneshot::Sender<()>,
    tasks: JoinSet<io::Result<()>>,
    grpc: tokio::task::JoinHandle<io::Result<()>>,
}

impl Server {
    /// Starts listening and compiling. With no cards, the gRPC listener is also a card, reached
    /// like any other.
    pub async fn start(
        listeners: Listeners,
        core: Core,
        config: &Config,
        security: Security,
    ) -> io::Result<Self> {
        let Config {
            endpoints,
            settings,
        } = config;
        let (addresses, state, outlets, mut tasks) = (
            listeners.addresses()?,
            core.subscribe(),
            core.outlets(),
            JoinSet::new(),
        );
        let kernel = endpoints
            .kernel
            .map(|table| kernel::start(table, &outlets, state.clone()))
            .transpose()?;
        let mut services = Services::new();
        let mut embedded = None;
        if config.has_embedded_card() {
            let (security, credentials) = security.with_itself()?;
            Card::add_to(
                &mut services,
                CardSettings {
                    security,
                    ..CardSettings::default()
                },
            )
            .await?;
            embedded = Some((addresses.listening.into(), credentials));
        }
        let authority = Authority::new(endpoints, &security)
            .await
            .map_err(io::Error::other)?;
        let fleet = Fleet::new(
            settings,
            endpoints.has_live_feed(),
            outlets,
            authority,
            &security,
            embedded,
        );

        let (to_core, inputs) = sync_channel(QUEUE_LENGTH);
        let (is_alive, has_ended) = oneshot::channel::<()>();
        std::thread::Builder::new()
            .name("core".into())
            .spawn(move || {
                let _until_it_ends = is_alive;
                core.run(&inputs);
            })?;
        tasks.spawn(async {
            has_ended
                .await
                .map_err(|_| io::Error::other("the core has stopped"))
        });
        for (listener, protocol) in [
            (listeners.bmp, Protocol::Bmp),
            (listeners.fpm, Protocol::Fpm),
        ] {
            let Some(listener) = listener else { continue };
            station::start(listener.into_std()?, protocol, endpoints, to_core.clone())?;
        }
        if !endpoints.follow.is_empty() {
            follow::start(
                endpoints.follow.clone(),
                endpoints.add_path,
                to_core.clone(),
            )?;
        }

        let controller = Controller::new(state, fleet, kernel, to_core, security.clone());
        if let Some(listener) = listeners.http {
            tasks.spawn(web::serve(listener, controller.clone()));
        }
        services
            .health
            .set_service_status(SERVICE_NAME, ServingStatus::Serving)
            .await;
        services.names.push(SERVICE_NAME);
        services.routes = services
            .routes
            .add_service(ControllerServer::new(controller.clone()));
        let (stop_listening, stopped) = oneshot::channel();
        let grpc = tokio::spawn(services.serve(listeners.grpc, security.credentials, async {
            drop(stopped.await)
        }));
        Ok(Self {
            addresses,
            controller,
            stop_listening,
            tasks,
            grpc,
        })
    }

    /// Waits for a feed to sync and for its routes to compile. `None` if there is no card to
    /// compile for.
    pub async fn first_image(&self) -> Option<Result<ImageSummary, String>> {
        while !self.controller.state.borrow().has_routes {
            tokio::time::sleep(POLL_INTERVAL).await;
        }
        self.controller.settled_image().await
    }

    /// The size of the first card's image file.
    pub async fn image_bytes(&self) -> u64 {
        let class = self.links().first().map(|link| link.class());
        tokio::task::spawn_blocking(move || class?.file_bytes())
            .await
            .ok()
            .flatten()
            .unwrap_or(0)
    }

    /// Whether the core began with a table, rather than waiting for a feed.
    pub fn has_routes(&self) -> bool {
        self.controller.state.borrow().has_routes
    }

    /// The first table, if the core was told to stop at that.
    pub fn only_routes(&self) -> Option<Arc<[Fib]>> {
        self.controller.state.borrow().only_routes.clone()
    }

    pub fn links(&self) -> Vec<Arc<Link>> {
        self.controller.fleet.links()
    }

    /// Programs one card once, before [`Self::maintain_cards`].
    pub async fn program(&self, link: &Link) -> Result<CardClient, String> {
        session::program_once(link, &self.controller.fleet).await
    }

    /// Keeps every card programmed, each in a task of its own, from now on.
    pub fn maintain_cards(&mut self) {
        let (fleet, state) = (
            Arc::clone(&self.controller.fleet),
            self.controller.state.clone(),
        );
        self.tasks.spawn(async move { fleet.maintain(state).await });
    }

    pub fn reload(&self, settings: Settings) {
        self.controller.fleet.configure(&settings);
        // If the core has stopped, `failure` says so.
        let _ = tokio::task::block_in_place(|| {
            self.controller.core.send(Input::Reload(Box::new(settings)))
        });
    }

    /// Resolves only if a part of the server stops.
    pub async fn failure(&mut self) -> io::Error {
        let ended = tokio::select! {
            ended = self.tasks.join_next() => ended,
            ended = &mut self.grpc => Some(ended),
        };
        match ended {
            Some(Ok(Err(error))) => error,
            Some(Err(panic)) => panic.into(),
            _ => io::Error::other("the server has stopped"),
        }
    }

    /// Lets the cards catch up, hands them over, and finishes the calls in progress.
    pub async fn stop(mut self) {
        let fleet = &self.controller.fleet;
        let caught_up = async {
            while fleet.links().iter().any(|link| link.is_catching_up()) {
                tokio::time::sleep(POLL_INTERVAL).await;
            }
        };
        drop(tokio::time::timeout(DRAIN_TIMEOUT, caught_up).await);
        self.tasks.shutdown().await;
        fleet.authority.resign().await;
        drop(self.stop_listening);
        drop(self.grpc.await);
    }
}
