//! Line cards as targets.
//!
//! ```text
//! queue ─▶ a compilation for each kind of card ─▶ its patch log ─▶ a session for each card ─▶ gRPC
//! ```
//!
//! The [`Fleet`] knows which cards there are, and which compilations they share. Its prover reads
//! cards back, and compares them with the route log that each compilation keeps.

mod card;
mod check;
mod compilation;
mod connection;
mod once;
mod patch_log;
#[cfg(test)]
mod proof_tests;
mod prover;
mod report;
mod route_log;
mod session;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

pub(crate) use card::{CardStatus, ManagedCard};
pub(crate) use check::{CardCheck, check_card};
use compilation::Compilation;
use indexmap::IndexSet;
pub(crate) use once::{ProgramError, Unfit};
pub(crate) use patch_log::{ImageSummary, TableSummary};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
pub(crate) use prover::ProofError;
use session::Session;
use tokio::task::{AbortHandle, JoinSet};

use super::Queues;
use crate::compiler::{FitOptions, Profile};
use crate::lock;
use crate::rpc::{Credentials, HostPort};
use crate::server::config::{MAX_CARDS, SharedConfig};
use crate::server::election::Election;
use crate::server::tables::TableId;

/// How soon a card that was configured or has registered gets its runner.
const REVIEW_INTERVAL: Duration = Duration::from_millis(100);

/// The card that a server with no others runs on its own listener.
pub(crate) struct EmbeddedCard {
    pub address: HostPort,
    pub credentials: Option<Credentials>,
}

pub(crate) struct Fleet {
    /// From the core getting a change to a card forwarding with it, in seconds.
    pub patch_delay: Histogram,
    config: Arc<SharedConfig>,
    election: Arc<Election>,
    queues: Queues,
    credentials: Option<Credentials>,
    embedded: Option<EmbeddedCard>,
    /// Configured cards come first, in their order.
    cards: Mutex<Vec<Arc<ManagedCard>>>,
    compilations: Mutex<Vec<Weak<Compilation>>>,
    /// Whoever holds it may run a proof.
    proof_turn: Arc<tokio::sync::Mutex<()>>,
}

impl Fleet {
    /// Starts compiling for the cards, but does not connect to them yet.
    pub fn new(
        config: Arc<SharedConfig>,
        election: Arc<Election>,
        queues: Queues,
        credentials: Option<Credentials>,
        embedded: Option<EmbeddedCard>,
    ) -> Arc<Self> {
        let fleet = Arc::new(Self {
            patch_delay: Histogram::new(exponential_buckets(0.00025, 2.0, 16)),
            config,
            election,
            queues,
            credentials,
            embedded,
            cards: Mutex::default(),
            compilations: Mutex::default(),
            proof_turn: Arc::default(),
        });
        fleet.review();
        fleet
    }

    pub fn cards(&self) -> Vec<Arc<ManagedCard>> {
        lock(&self.cards).clone()
    }

    /// Keeps every card current, and proves it now and then, until the future is dropped.
    pub async fn maintain(self: Arc<Self>) -> ! {
        tokio::select! {
            never = Arc::clone(&self).keep_runners() => never,
            never = self.keep_proving() => never,
        }
    }

    /// Keeps a runner for each card, as cards come and go. Dropping the future ends them all.
    async fn keep_runners(self: Arc<Self>) -> ! {
        let mut tasks = JoinSet::new();
        let mut running: HashMap<HostPort, AbortHandle> = HashMap::new();
        loop {
            self.review();
            let mut unclaimed = std::mem::take(&mut running);
            for card in self.cards() {
                let task = match unclaimed.remove(&card.address) {
                    Some(task) => task,
                    None => tasks.spawn(Arc::clone(&self).run_card(Arc::clone(&card))),
                };
                running.insert(card.address.clone(), task);
            }
            for (address, task) in unclaimed {
                tracing::info!("card {address} is no longer ours, and keeps its table");
                task.abort();
            }
            // The set keeps an aborted task until it is joined.
            while tasks.try_join_next().is_some() {}
            tokio::time::sleep(REVIEW_INTERVAL).await;
        }
    }

    async fn run_card(self: Arc<Self>, card: Arc<ManagedCard>) {
        let runner = Arc::clone(&card.runner);
        let config = Arc::clone(&self.config);
        runner
            .supervise(config, || {
                Session::new(Arc::clone(&card), Arc::clone(&self))
            })
            .await;
    }

    /// Makes the list of cards match the config and the cards that have registered.
    fn review(&self) {
        let mut wanted = IndexSet::new();
        wanted.extend(self.embedded.iter().map(|card| card.address.clone()));
        wanted.extend(
            self.config
                .settings()
                .cards
                .iter()
                .map(|card| card.address.clone()),
        );
        wanted.extend(self.election.registered_cards());

        let mut cards = lock(&self.cards);
        let mut known: HashMap<HostPort, Arc<ManagedCard>> = cards
            .drain(..)
            .map(|card| (card.address.clone(), card))
            .collect();
        for address in wanted.into_iter().take(MAX_CARDS) {
            let card = known.remove(&address).unwrap_or_else(|| {
                let compilation = self.compilation_for(&address, None);
                Arc::new(ManagedCard::new(address, compilation))
            });
            cards.push(card);
        }
    }

    fn credentials_for(&self, card: &HostPort) -> Option<&Credentials> {
        match &self.embedded {
            Some(embedded) if embedded.address == *card => embedded.credentials.as_ref(),
            _ => self.credentials.as_ref(),
        }
    }

    fn running_compilations(&self) -> Vec<Arc<Compilation>> {
        let compilations = lock(&self.compilations);
        compilations.iter().filter_map(Weak::upgrade).collect()
    }

    /// The compilation that suits a card. It is started if no other card has it.
    fn compilation_for(&self, card: &HostPort, profile: Option<Arc<Profile>>) -> Arc<Compilation> {
        let options = FitOptions {
            profile,
            has_headroom: self.config.endpoints.has_live_feed(),
            ..self.config.settings().options_for(card)
        };
        let mut compilations = lock(&self.compilations);
        compilations.retain(|compilation| compilation.strong_count() > 0);
        let mut running = compilations.iter().filter_map(Weak::upgrade);
        if let Some(shared) = running.find(|compilation| compilation.options == options) {
            return shared;
        }
        let compilation = Compilation::start(options, self.queues.subscribe(TableId::DEFAULT));
        compilations.push(Arc::downgrade(&compilation));
        compilation
    }
}
