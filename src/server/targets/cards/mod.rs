//! Line cards as targets.
//!
//! ```text
//! a table's queue ─▶ a compilation for each kind of card ─▶ its patch log ─▶ a session for each card ─▶ gRPC
//! ```
//!
//! The [`Fleet`] knows which cards there are, the [`Slot`] that each has for each of its tables, and
//! which compilations those share. A card's `control` keeps the one connection that its slots'
//! sessions write through. The prover reads slots back, and compares them with the route log that
//! each compilation keeps.

mod card;
mod compilation;
mod control;
mod freeze;
mod leftovers;
mod link;
mod once;
mod patch_log;
#[cfg(test)]
mod proof_tests;
mod prover;
mod rebuilds;
mod report;
mod route_log;
mod session;
mod slot;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

pub(crate) use card::ManagedCard;
use card::Slots;
use compilation::Compilation;
use control::Control;
pub(crate) use freeze::FreezeError;
use freeze::Freezes;
use indexmap::IndexSet;
pub(crate) use once::{ProgramError, Unfit};
pub(crate) use patch_log::{ImageSummary, TableSummary};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
pub(crate) use prover::ProofError;
pub(crate) use rebuilds::RebuildCounts;
pub(crate) use report::Contents;
use session::Session;
pub(crate) use slot::{Slot, SlotStatus};

use super::Queues;
use super::crew::Crew;
use crate::lock;
use crate::route::TableName;
use crate::rpc::{Credentials, HostPort};
use crate::scheme::DefaultRoute;
use crate::server::config::{Listing, MAX_CARDS, SharedConfig};
use crate::server::driver::CoreHandle;
use crate::server::election::Election;
use crate::server::tables::Catalogue;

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
    pub rebuilds: Arc<RebuildCounts>,
    config: Arc<SharedConfig>,
    core: CoreHandle,
    election: Arc<Election>,
    queues: Queues,
    credentials: Option<Credentials>,
    embedded: Option<EmbeddedCard>,
    /// Configured cards come first, in their order.
    cards: Mutex<Vec<Arc<ManagedCard>>>,
    /// The catalogue that their slots were made from.
    listed: Mutex<Catalogue>,
    compilations: Mutex<HashMap<TableName, Vec<Weak<Compilation>>>>,
    freezes: Mutex<Freezes>,
    /// Whoever holds it may run a proof.
    proof_turn: Arc<tokio::sync::Mutex<()>>,
}

impl Fleet {
    /// Starts compiling for the cards, but does not connect to them yet.
    pub fn new(
        config: Arc<SharedConfig>,
        core: CoreHandle,
        election: Arc<Election>,
        queues: Queues,
        credentials: Option<Credentials>,
        embedded: Option<EmbeddedCard>,
    ) -> Arc<Self> {
        let fleet = Arc::new(Self {
            patch_delay: Histogram::new(exponential_buckets(0.00025, 2.0, 16)),
            rebuilds: Arc::default(),
            freezes: Mutex::new(Freezes::new(config.endpoints.starts_frozen)),
            config,
            core,
            election,
            queues,
            credentials,
            embedded,
            cards: Mutex::default(),
            listed: Mutex::default(),
            compilations: Mutex::default(),
            proof_turn: Arc::default(),
        });
        fleet.review();
        fleet
    }

    pub fn cards(&self) -> Vec<Arc<ManagedCard>> {
        lock(&self.cards).clone()
    }

    /// Whether more is on its way to any card.
    pub fn is_catching_up(&self) -> bool {
        let is_written = |card: &&Arc<ManagedCard>| self.frozen_since(&card.address).is_none();
        self.cards()
            .iter()
            .filter(is_written)
            .any(|card| card.is_catching_up())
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
        let mut crew = Crew::new();
        let mut catalogue = self.core.catalogue();
        loop {
            self.review();
            for card in crew.keep(self.cards(), |card| Arc::clone(&self).run_card(card)) {
                tracing::info!(
                    "card {} is no longer ours, and keeps its tables",
                    card.address
                );
            }
            tokio::select! {
                Ok(()) = catalogue.changed() => {}
                () = tokio::time::sleep(REVIEW_INTERVAL) => {}
            }
        }
    }

    /// Keeps a card's connection, and a runner for each of its slots as they come and go.
    async fn run_card(self: Arc<Self>, card: Arc<ManagedCard>) {
        let new_control = || Control::new(Arc::clone(&card), Arc::clone(&self));
        let keep_slots = async {
            let mut crew = Crew::new();
            let mut slots = card.slots.subscribe();
            loop {
                crew.keep(card.slots(None), |slot| {
                    Arc::clone(&self).run_slot(Arc::clone(&card), slot)
                });
                // The card has the sender, so this cannot fail.
                let _ = slots.changed().await;
            }
        };
        tokio::select! {
            never = Arc::clone(&card.runner).supervise(Arc::clone(&self.config), new_control) => never,
            never = keep_slots => never,
        }
    }

    async fn run_slot(self: Arc<Self>, card: Arc<ManagedCard>, slot: Arc<Slot>) {
        let new_session = || Session::new(Arc::clone(&card), Arc::clone(&slot), Arc::clone(&self));
        Arc::clone(&slot.runner)
            .supervise(Arc::clone(&self.config), new_session)
            .await;
    }

    /// Makes the list of cards match the config and the cards that have registered, and their slots
    /// the catalogue.
    pub fn review(&self) {
        let mut wanted = IndexSet::new();
        wanted.extend(self.embedded.iter().map(|card| card.address.clone()));
        wanted.extend(self.config.settings().card_addresses().cloned());
        wanted.extend(self.election.registered_cards());

        let mut listed = lock(&self.listed);
        let catalogue = Arc::clone(&self.core.catalogue().borrow());
        let is_relisted = !Arc::ptr_eq(&std::mem::replace(&mut *listed, catalogue), &listed);
        let known: HashMap<HostPort, Arc<ManagedCard>> = self
            .cards()
            .into_iter()
            .map(|card| (card.address.clone(), card))
            .collect();
        let mut cards = Vec::new();
        for address in wanted.into_iter().take(MAX_CARDS) {
            let known = known.get(&address).cloned();
            let needs_slots = is_relisted || known.is_none();
            let card = known.unwrap_or_else(|| Arc::new(ManagedCard::new(address)));
            if needs_slots {
                self.review_slots(&card, &listed);
            }
            cards.push(card);
        }
        *lock(&self.cards) = cards;
        if is_relisted {
            lock(&self.compilations)
                .retain(|_, alike| alike.iter().any(|weak| weak.strong_count() > 0));
        }
    }

    fn review_slots(&self, card: &ManagedCard, catalogue: &[Listing]) {
        let is_for_card = |table: &&Listing| {
            table
                .cards
                .as_ref()
                .is_none_or(|cards| cards.contains(&card.address))
        };
        let mut slots = Slots::new();
        for Listing { name, .. } in catalogue.iter().filter(is_for_card) {
            let slot = card.slot(name).unwrap_or_else(|| {
                let compilation = self.compilation_for(card, name);
                Arc::new(Slot::new(card.address.clone(), name.clone(), compilation))
            });
            slots.insert(name.clone(), slot);
        }
        let mut record = card.record();
        for (name, slot) in card.slots.send_replace(slots) {
            if card.slot(&name).is_some() {
                continue;
            }
            record.past.add(&slot);
            // A config's first `[[table]]` drops the default table, which may not be meant.
            if !name.is_default() {
                record.leftovers.dismiss(name);
            }
            card.doubt.notify_one();
        }
    }

    /// The table for a card that can hold only one: the default one, or else its first fixed one.
    fn first_table_of(&self, card: &ManagedCard) -> TableName {
        let catalogue = Arc::clone(&self.core.catalogue().borrow());
        let fixed = catalogue
            .iter()
            .filter(|table| table.subject.is_none() && card.slot(&table.name).is_some());
        let first = fixed.min_by_key(|table| !table.name.is_default());
        first.map(|table| table.name.clone()).unwrap_or_default()
    }

    fn credentials_for(&self, card: &HostPort) -> Option<&Credentials> {
        match &self.embedded {
            Some(embedded) if embedded.address == *card => embedded.credentials.as_ref(),
            _ => self.credentials.as_ref(),
        }
    }

    fn compilations_of(&self, table: &TableName) -> Vec<Arc<Compilation>> {
        let compilations = lock(&self.compilations);
        compilations
            .get(table)
            .into_iter()
            .flatten()
            .filter_map(Weak::upgrade)
            .collect()
    }

    /// The compilation of a table that suits a card. It is started if no other card has it.
    fn compilation_for(&self, card: &ManagedCard, table: &TableName) -> Arc<Compilation> {
        let mut options = self.config.settings().options_for(&card.address, table);
        // Routes that never change get the very image that `compile` gives.
        options.has_headroom = self.config.endpoints.has_live_feed();
        if options.has_headroom && !card.record().lacks_image_v2 {
            options.schemes = options.schemes.with_default_route(DefaultRoute::Entry);
        }
        let options = options.for_hardware(card.record().profile.clone());
        let mut compilations = lock(&self.compilations);
        let alike = compilations.entry(table.clone()).or_default();
        alike.retain(|compilation| compilation.strong_count() > 0);
        let mut running = alike.iter().filter_map(Weak::upgrade);
        if let Some(shared) = running.find(|compilation| compilation.options == options) {
            return shared;
        }
        let queue = self.queues.subscribe(table.clone());
        let compilation = Compilation::start(options, queue, Arc::clone(&self.rebuilds));
        alike.push(Arc::downgrade(&compilation));
        compilation
    }
}
