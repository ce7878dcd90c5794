//! What the server knows of one card, across its connections.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use super::compilation::Compilation;
use super::patch_log::ImageSummary;
use super::report::Holding;
use crate::lock;
use crate::rpc::{CardClient, HostPort};
use crate::server::targets::runner::Runner;
use crate::server::targets::{TargetName, TargetStatus};

/// A card that this server programs, or stands by to program.
pub(crate) struct ManagedCard {
    pub address: HostPort,
    pub runner: Arc<Runner>,
    record: Mutex<Record>,
}

/// What a card's session writes down for the rest of the server, and for its own successor.
pub(super) struct Record {
    pub compilation: Arc<Compilation>,
    /// The compilation under new settings, while the routes do not all fit those.
    pub next_compilation: Option<Arc<Compilation>>,
    pub holds: Holding,
    /// The version of `compilation` that the card was last known to hold, or 0.
    pub version: u64,
    /// When it was last known to hold that version.
    pub confirmed_at: Instant,
    /// The id with which this server last took control of it.
    pub election_id: Option<u64>,
    /// Whether the patches since the card's image must not be used.
    pub needs_image: bool,
    pub state_error: Option<String>,
    pub sent: Sent,
    /// `None` while it is not connected.
    pub client: Option<CardClient>,
}

/// What a card has been sent since the server started.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Sent {
    pub installs: u64,
    pub patches: u64,
    pub patch_bytes: u64,
}

/// How far a card is from its table's routes.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Lag {
    /// How many images have been compiled since the one that it holds.
    pub versions: u64,
    /// The age of the oldest change that it lacks, whether compiled yet or not.
    pub time: Duration,
}

#[derive(Debug, Clone)]
pub(crate) struct CardStatus {
    pub address: HostPort,
    pub target: TargetStatus,
    pub holds: Holding,
    /// The image that it should hold, if there is one yet.
    pub wanted: Option<Arc<ImageSummary>>,
    pub lag: Lag,
    /// The name of its hardware profile.
    pub profile: Option<String>,
    pub sent: Sent,
}

impl CardStatus {
    /// Whether it answers, and holds the newest image.
    pub fn is_in_sync(&self) -> bool {
        let is_held = |wanted: &Arc<ImageSummary>| self.holds.digest == Some(wanted.digest);
        self.target.failure.is_none() && self.wanted.as_ref().is_some_and(is_held)
    }
}

impl ManagedCard {
    pub(super) fn new(address: HostPort, compilation: Arc<Compilation>) -> Self {
        let record = Record {
            compilation,
            next_compilation: None,
            holds: Holding::default(),
            version: 0,
            confirmed_at: Instant::now(),
            election_id: None,
            needs_image: false,
            state_error: None,
            sent: Sent::default(),
            client: None,
        };
        Self {
            runner: Runner::new(TargetName::Card(address.clone())),
            address,
            record: Mutex::new(record),
        }
    }

    pub(super) fn record(&self) -> MutexGuard<'_, Record> {
        lock(&self.record)
    }

    pub(super) fn compilation(&self) -> Arc<Compilation> {
        Arc::clone(&self.record().compilation)
    }

    /// The session's connection, if it has one.
    pub fn client(&self) -> Option<CardClient> {
        self.record().client.clone()
    }

    pub fn status(&self) -> CardStatus {
        let target = self.runner.status();
        let record = self.record();
        let uncompiled_since = record.compilation.uncompiled_since();
        let log = record.compilation.log();
        let profile = record.compilation.options.profile.as_ref();
        let mut status = CardStatus {
            address: self.address.clone(),
            target,
            holds: record.holds,
            wanted: log.newest().cloned(),
            lag: Lag::default(),
            profile: profile.map(|profile| profile.name().into()),
            sent: record.sent,
        };
        let Some(wanted) = log.newest() else {
            return status;
        };
        if !status.is_in_sync() && status.target.left_to.is_none() {
            let behind_since = log
                .superseded_at(record.version)
                .unwrap_or(record.confirmed_at);
            status.lag.versions = wanted.version.saturating_sub(record.version);
            status.lag.time = behind_since.elapsed();
        } else if let Some(since) = uncompiled_since {
            status.lag.time = since.elapsed();
        }
        status
    }

    /// What needs an operator. The lines do not name the card.
    pub fn alarms(&self) -> Vec<String> {
        let mut alarms = Vec::new();
        if let Some(objection) = self.runner.status().held {
            alarms.push(format!("it is held: {objection}"));
        }
        let record = self.record();
        alarms.extend(record.state_error.clone());
        alarms.extend(record.compilation.alarms());
        if let Some(next) = &record.next_compilation {
            for alarm in next.alarms() {
                alarms.push(format!("it keeps its old settings: {alarm}"));
            }
        }
        alarms
    }

    /// Whether more is on its way to the card.
    pub fn is_catching_up(&self) -> bool {
        let status = self.status();
        let has_caught_up = status.is_in_sync() && self.compilation().is_settled();
        status.wanted.is_some() && status.target.is_following() && !has_caught_up
    }
}
