//! The cards that the server knows of, and the compilations that they share.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use tokio::sync::watch;
use tokio::task::{AbortHandle, JoinSet};

use super::authority::Authority;
use super::class::Class;
use super::config::Settings;
use super::core::State;
use super::inbox::Outlets;
use super::{Link, session};
use crate::compiler::{FitOptions, Profile};
use crate::lock;
use crate::rpc::{Credentials, HostPort, Security};

/// Configured and registered together.
const MAX_CARDS: usize = 4096;
const REVIEW_INTERVAL: Duration = Duration::from_millis(100);

pub(super) struct Fleet {
    pub authority: Authority,
    /// From the core getting a change to a card forwarding with it, in seconds.
    pub patch_delay: Histogram,
    has_live_feed: bool,
    settings: Mutex<Arc<Settings>>,
    credentials: Option<Credentials>,
    /// The card on the server's own listener, and the credentials to reach it.
    embedded: Option<(HostPort, Option<Credentials>)>,
    outlets: Outlets,
    classes: Mutex<Vec<Weak<Class>>>,
    /// Configured ones first, in their order.
    links: Mutex<Vec<Arc<Link>>>,
}

impl Fleet {
    pub fn new(
        settings: &Settings,
        has_live_feed: bool,
        outlets: Outlets,
        authority: Authority,
        security: &Security,
        embedded: Option<(HostPort, Option<Credentials>)>,
    ) -> Arc<Self> {
        let fleet = Arc::new(Self {
            authority,
            patch_delay: Histogram::new(exponential_buckets(0.00025, 2.0, 16)),
            has_live_feed,
            settings: Mutex::new(Arc::new(settings.clone())),
            credentials: security.credentials.clone(),
            embedded,
            outlets,
            classes: Mutex::default(),
            links: Mutex::default(),
        });
        fleet.review();
        fleet
    }

    pub fn configure(&self, settings: &Settings) {
        *lock(&self.settings) = Arc::new(settings.clone());
    }

    pub fn settings(&self) -> Arc<Settings> {
        Arc::clone(&lock(&self.settings))
    }

    pub fn links(&self) -> Vec<Arc<Link>> {
        lock(&self.links).clone()
    }

    pub fn is_guarded(&self) -> bool {
        self.has_live_feed
    }

    pub fn credentials_for(&self, card: &HostPort) -> Option<&Credentials> {
        match &self.embedded {
            Some((address, credentials)) if address == card => credentials.as_ref(),
            _ => self.credentials.as_ref(),
        }
    }

    /// The compilation that suits a card. It is started if no other card has it.
    pub fn class_for(&self, card: &HostPort, profile: Option<Arc<Profile>>) -> Arc<Class> {
        let options = FitOptions {
            profile,
            has_headroom: self.has_live_feed,
            ..self.settings().options_for(card)
        };
        let mut classes = lock(&self.classes);
        classes.retain(|class| class.strong_count() > 0);
        classes
            .iter()
            .filter_map(Weak::upgrade)
            .find(|class| class.options == options)
            .unwrap_or_else(|| {
                let class = Class::start(options, &self.outlets);
                classes.push(Arc::downgrade(&class));
                class
            })
    }

    /// Runs a task for each card, as cards come and go. Dropping the future ends them all.
    pub async fn maintain(self: Arc<Self>, state: watch::Receiver<State>) -> ! {
        let (mut tasks, fleet) = (JoinSet::new(), Arc::clone(&self));
        tasks.spawn(async move { fleet.authority.take_part(state).await });
        let mut running: HashMap<String, (Arc<Link>, AbortHandle)> = HashMap::new();
        loop {
            self.review();
            let mut before = std::mem::take(&mut running);
            for link in self.links() {
                let task = before
                    .remove(link.address.as_str())
                    .filter(|(_, task)| !task.is_finished())
                    .map(|(_, task)| task);
                let (fleet, own) = (Arc::clone(&self), Arc::clone(&link));
                let task = task.unwrap_or_else(|| {
                    tasks.spawn(async move { session::maintain(&own, &fleet).await })
                });
                running.insert(link.address.to_string(), (link, task));
            }
            for (link, task) in before.into_values() {
                tracing::info!(
                    "card {} is no longer ours, and keeps its table",
                    link.address
                );
                task.abort();
            }
            while tasks.try_join_next().is_some() {}
            tokio::time::sleep(REVIEW_INTERVAL).await;
        }
    }

    /// Makes the links match the config and the cards that have registered.
    fn review(&self) {
        let embedded = self.embedded.iter().map(|(address, _)| address.clone());
        let configured: Vec<HostPort> = self
            .settings()
            .cards
            .iter()
            .map(|card| card.address.clone())
            .collect();
        let wanted: indexmap::IndexSet<HostPort> = embedded
            .chain(configured)
            .chain(self.authority.registered_cards())
            .collect();
        let mut links = lock(&self.links);
        let mut known: HashMap<HostPort, Arc<Link>> = links
            .drain(..)
            .map(|link| (link.address.clone(), link))
            .collect();
        let link = |address: HostPort| {
            known
                .remove(&address)
                .unwrap_or_else(|| Arc::new(Link::new(self.class_for(&address, None), address)))
        };
        links.extend(wanted.into_iter().take(MAX_CARDS).map(link));
    }
}
