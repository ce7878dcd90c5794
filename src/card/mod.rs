//! The line card. It has its own copy of each image, and may also keep a device programmed.
//!
//! What each table forwards with is one immutable generation behind an atomic pointer. A batch of
//! lookups takes the pointer once, so it never waits and never sees two. A write builds the
//! next generation on the side, checks it, stores it and swaps the pointer.
//!
//! `service` is the gRPC edge: it alone turns the other modules' errors into status codes.

mod arbitration;
mod banks;
mod hardware;
mod known_hops;
mod lookup;
mod metrics;
mod pull;
mod record;
mod room;
mod service;
mod status;
mod store;
mod tables;
#[cfg(test)]
mod tests;
mod trouble;
mod write;

use std::io;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, Weak};

use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use crate::compiler::Profile;
use crate::device::{Hardware, Monitor};
use crate::rpc::proto::card_server::{CardServer, SERVICE_NAME};
use crate::rpc::{Security, Services, Staging};
use arbitration::Arbitration;
use status::Audit;
use tables::{Generation, NoImage, Tables};
use trouble::Trouble;
use write::Writer;

/// The most streams of lookups that may be open at once. Streams of patches have the same limit.
const MAX_STREAMS: usize = 1024;

#[derive(Debug, Default)]
pub(crate) struct CardSettings {
    /// The directory in which the card keeps its tables and the highest election id.
    pub state: Option<PathBuf>,
    /// The hardware that images must fit.
    pub profile: Option<Arc<Profile>>,
    pub security: Security,
}

#[derive(Debug, Default)]
struct Counters {
    lookups: AtomicU64,
    installs: AtomicU64,
    patches: AtomicU64,
    refused_writes: AtomicU64,
}

/// An emulated line card: takes images and patches over gRPC, and answers lookups from their bytes
/// alone.
#[derive(Debug)]
pub struct Card {
    tables: Tables,
    settings: CardSettings,
    staging: Staging,
    /// Held from a write's last check until it is forwarding. Take it before `arbitration`.
    writer: Mutex<Writer>,
    arbitration: Mutex<Arbitration>,
    /// What is wrong with the state directory.
    state_error: Trouble,
    has_device: bool,
    /// Whether that, and not the card's own copy, answers lookups.
    does_device_answer: AtomicBool,
    /// What the last write to the device, or the last audit of it, has found wrong.
    device_error: Trouble,
    monitor: Option<Arc<dyn Monitor>>,
    lookup_streams: Arc<Semaphore>,
    patch_streams: Arc<Semaphore>,
    pulls: Arc<Semaphore>,
    latest_audit: Arc<tokio::sync::Mutex<Option<Audit>>>,
    counters: Counters,
    health: HealthReporter,
    is_draining: watch::Receiver<bool>,
}

impl Card {
    /// Runs a card with no image yet, until the future is dropped or the listener fails.
    pub async fn serve(listener: TcpListener) -> io::Result<()> {
        let mut services = Services::new();
        Self::add_to(&mut services, CardSettings::default()).await?;
        services.serve(listener, None, std::future::pending()).await
    }

    /// Makes a card, with whatever its state directory holds, and adds its service to those of a
    /// listener.
    pub(crate) async fn add_to(
        services: &mut Services,
        settings: CardSettings,
    ) -> io::Result<Arc<Self>> {
        Self::add_with_device(services, settings, None).await
    }

    /// The same for a card that may have a device, with the engines of its profile.
    pub(crate) async fn add_with_device(
        services: &mut Services,
        settings: CardSettings,
        hardware: Option<Hardware>,
    ) -> io::Result<Arc<Self>> {
        let card = Arc::new(Self {
            tables: Tables::default(),
            settings,
            staging: Staging::new(),
            writer: Mutex::default(),
            arbitration: Mutex::default(),
            state_error: Trouble::new("the state directory is up to date again"),
            has_device: hardware.is_some(),
            does_device_answer: AtomicBool::new(false),
            device_error: Trouble::new("the device holds the card's image again"),
            monitor: hardware.as_ref().and_then(|it| it.monitor.clone()),
            lookup_streams: Arc::new(Semaphore::new(MAX_STREAMS)),
            patch_streams: Arc::new(Semaphore::new(MAX_STREAMS)),
            pulls: Arc::new(Semaphore::new(pull::MAX_PULLS)),
            latest_audit: Arc::default(),
            counters: Counters::default(),
            health: services.health.clone(),
            is_draining: services.is_draining.subscribe(),
        });
        card.restore()?;
        if let Some(hardware) = hardware {
            card.attach(hardware.device).map_err(io::Error::other)?;
        }
        if card.settings.state.is_some() {
            tokio::spawn(Self::keep_retrying_store(Arc::downgrade(&card)));
        }
        card.report_health().await;
        services.names.push(SERVICE_NAME);
        let routes = std::mem::take(&mut services.routes);
        services.routes = routes.add_service(CardServer::new(Arc::clone(&card)));
        Ok(card)
    }

    /// Catches up a state directory that could not be written, even if no update comes.
    async fn keep_retrying_store(card: Weak<Self>) {
        loop {
            tokio::time::sleep(store::RETRY_INTERVAL).await;
            let Some(card) = card.upgrade() else {
                return;
            };
            if card.state_error.get().is_none() {
                continue;
            }
            if let Err(error) = tokio::task::spawn_blocking(move || card.retry_store()).await {
                tracing::error!("cannot try the state directory again: {error}");
            }
        }
    }

    async fn report_health(&self) {
        let is_serving = self.tables.count() > 0 && !*self.is_draining.borrow();
        let status = if is_serving {
            ServingStatus::Serving
        } else {
            ServingStatus::NotServing
        };
        self.health.set_service_status(SERVICE_NAME, status).await;
    }

    /// Clears every word of memory 1, as failing hardware might. The card still reports the same
    /// generation and digest, so only an audit can tell.
    #[cfg(test)]
    pub(crate) fn damage_memory(&self) {
        use crate::route::TableName;
        use crate::scheme::Scrutiny;
        use crate::scheme::dataplane::Dataplane;

        let sound = self.tables.current(&TableName::default()).unwrap();
        let mut image = sound.dataplane.image().clone();
        let memory = Arc::make_mut(&mut image.memories[1]);
        for word in 0..memory.depth() {
            memory.clear_word(word);
        }
        let damaged = Generation {
            number: sound.number,
            dataplane: Dataplane::open(sound.dataplane.digest(), image, Scrutiny::Whole).unwrap(),
            usage: sound.usage.clone(),
        };
        self.tables.switch(&TableName::default(), damaged);
    }
}
