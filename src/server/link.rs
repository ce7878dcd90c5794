//! What the server knows of one card, across its connections.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use tokio::sync::Notify;

use super::class::Class;
use super::guard::Guard;
use super::journal::Summary;
use crate::lock;
use crate::rpc::proto::CardLink;
use crate::rpc::{CardClient, HostPort};

pub(crate) struct Link {
    pub address: HostPort,
    pub(super) released: Notify,
    record: Mutex<Record>,
}

pub(super) struct Record {
    /// Only what does not follow from `class`.
    pub status: CardLink,
    pub class: Arc<Class>,
    /// The class of new settings, until it can take over.
    pub next_class: Option<Arc<Class>>,
    /// The version of `class` that the card holds, or 0, and when it was last known to.
    pub version: (u64, Instant),
    pub election_id: u64,
    pub guard: Guard,
    /// The operator has let the held image through.
    pub is_released: bool,
    /// The patches since the card's image must not be used.
    pub needs_image: bool,
    pub state_error: String,
    pub client: Option<CardClient>,
}

impl Link {
    pub(super) fn new(class: Arc<Class>, address: HostPort) -> Self {
        let record = Record {
            status: CardLink {
                address: address.to_string(),
                ..CardLink::default()
            },
            class,
            next_class: None,
            version: (0, Instant::now()),
            election_id: 0,
            guard: Guard::default(),
            is_released: false,
            needs_image: false,
            state_error: String::new(),
            client: None,
        };
        Self {
            address,
            released: Notify::new(),
            record: Mutex::new(record),
        }
    }

    pub(super) fn record(&self) -> MutexGuard<'_, Record> {
        lock(&self.record)
    }

    pub(super) fn class(&self) -> Arc<Class> {
        Arc::clone(&self.record().class)
    }

    pub fn status(&self) -> CardLink {
        let Record {
            status,
            class,
            version: (version, synced_at),
            ..
        } = &*self.record();
        let profile = class
            .options
            .profile
            .as_ref()
            .map(|profile| profile.name().into())
            .unwrap_or_default();
        let (uncompiled_since, journal) = (class.uncompiled_since(), lock(&class.journal));
        let Some(Summary {
            version: newest,
            digest,
            tables,
            memory_bytes,
            fit,
        }) = journal.newest.as_deref()
        else {
            return CardLink {
                profile,
                ..status.clone()
            };
        };
        let in_sync = status.error.is_empty() && status.digest == *digest;
        let is_behind = !in_sync && status.left_to.is_empty();
        let since = if is_behind {
            journal.superseded_at(*version).or(Some(*synced_at))
        } else {
            uncompiled_since
        };
        CardLink {
            in_sync,
            lag: if is_behind {
                newest.saturating_sub(*version)
            } else {
                0
            },
            lag_seconds: since.map_or(0.0, |since| since.elapsed().as_secs_f64()),
            tables: tables.clone(),
            memory_bytes: *memory_bytes,
            profile,
            usage: fit.usage.iter().cloned().map(Into::into).collect(),
            waiting: fit.waiting,
            waiting_prefixes: fit
                .waiting_prefixes
                .iter()
                .map(ToString::to_string)
                .collect(),
            punted: fit.punted,
            ..status.clone()
        }
    }

    pub(super) fn alarms(&self) -> Vec<String> {
        let Record {
            status,
            class,
            next_class,
            state_error,
            ..
        } = &*self.record();
        let held = Some(&status.held)
            .filter(|held| !held.is_empty())
            .map(|held| format!("it is held: {held}"));
        let stored =
            Some(state_error.replace(char::is_control, " ")).filter(|error| !error.is_empty());
        let unfit = next_class
            .iter()
            .flat_map(|class| class.alarms())
            .map(|alarm| format!("it keeps its old settings: {alarm}"));
        let alarms = held
            .into_iter()
            .chain(stored)
            .chain(class.alarms())
            .chain(unfit);
        alarms
            .map(|alarm| format!("card {}: {alarm}", self.address))
            .collect()
    }

    /// Whether more is on its way to the card.
    pub(super) fn is_catching_up(&self) -> bool {
        let CardLink {
            in_sync,
            error,
            held,
            left_to,
            tables,
            ..
        } = self.status();
        !tables.is_empty()
            && [error, held, left_to].iter().all(String::is_empty)
            && !(in_sync && self.class().is_settled())
    }

    /// Lets the next image through, if the guard is holding one back. Says whether it was.
    pub(super) fn release(&self) -> bool {
        let mut record = self.record();
        record.is_released = !record.status.held.is_empty();
        self.released.notify_one();
        record.is_released
    }
}
