//! What the server knows of one table on one card, across connections.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use tokio::sync::Notify;

use super::compilation::Compilation;
use super::patch_log::ImageSummary;
use super::prover::{Proofs, Schedule};
use super::report::Holding;
use crate::image::Digest;
use crate::lock;
use crate::route::TableName;
use crate::rpc::HostPort;
use crate::server::targets::runner::Runner;
use crate::server::targets::{TargetName, TargetStatus};

/// A table that a card should hold.
pub(crate) struct Slot {
    pub card: HostPort,
    pub table: TableName,
    pub runner: Arc<Runner>,
    /// Tells its session to read the card again.
    pub(super) doubt: Notify,
    record: Mutex<Record>,
}

/// What a slot's session writes down for the rest of the server, and for its own successor.
pub(super) struct Record {
    pub compilation: Arc<Compilation>,
    /// The compilation under new settings, while the routes do not all fit those.
    pub next_compilation: Option<Arc<Compilation>>,
    pub holds: Holding,
    /// The version of `compilation` that the card was last known to hold, or 0.
    pub version: u64,
    /// When it was last known to hold that version.
    pub confirmed_at: Instant,
    /// The term of control in which it was last read; see [`super::link::Tenure`].
    pub term: u64,
    /// What it acknowledged last. `None` if another controller has had it since.
    pub acknowledged: Option<Holding>,
    /// The image that the last write led to, which it may hold without having acknowledged it.
    pub attempted: Option<Digest>,
    /// Why the patches since the card's image must not be used, if they must not.
    pub needs_image: Option<ImageCause>,
    pub proofs: Proofs,
    pub next_proof: Schedule,
    /// Whether it has been logged that the card cannot be read back.
    pub lacks_pull: bool,
    pub sent: Sent,
}

impl Record {
    /// Why a card that `holds` this is to get a whole image, given that no patches will do.
    /// `rebuilt_at` is the version of the compilation's last fresh image.
    pub fn image_cause(&self, holds: Holding, rebuilt_at: u64) -> ImageCause {
        if holds.generation == 0 {
            return ImageCause::Empty;
        }
        if let Some(cause) = self.needs_image {
            return cause;
        }
        if !self.has_sent(holds) {
            ImageCause::UnknownImage
        } else if self.version == 0 {
            ImageCause::NewSettings
        } else if self.version < rebuilt_at {
            ImageCause::Rebuilt
        } else {
            ImageCause::FarBehind
        }
    }

    /// Whether a card that `holds` this has taken an image from someone else, although this server
    /// has been its only controller.
    pub fn is_overwritten(&self, holds: Holding) -> bool {
        let is_later = |ours: Holding| holds.generation > ours.generation;
        self.acknowledged.is_some_and(is_later) && !self.has_sent(holds)
    }

    fn has_sent(&self, holds: Holding) -> bool {
        let is_held = |ours: Holding| ours.digest == holds.digest;
        self.acknowledged.is_some_and(is_held) || self.attempted == holds.digest
    }
}

/// Why a card is sent a whole image instead of patches.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ImageCause {
    Empty,
    UnknownImage,
    NewSettings,
    Rebuilt,
    FarBehind,
    ForcedPush,
    Damaged,
    FailedProof,
    RefusedPatch,
    WasHeld,
}

impl fmt::Display for ImageCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Empty => "it had none",
            Self::UnknownImage => "it held one that this server has no patches for",
            Self::NewSettings => "its settings or its profile have changed",
            Self::Rebuilt => "the image was rebuilt",
            Self::FarBehind => "it was too far behind for patches",
            Self::ForcedPush => "a forced push is undone",
            Self::Damaged => "an audit found its memories damaged",
            Self::FailedProof => "a proof found its memories damaged",
            Self::RefusedPatch => "it refused a patch",
            Self::WasHeld => "the guard had held it back",
        })
    }
}

/// What a card has been sent since the server started.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Sent {
    pub installs: u64,
    pub last_install_cause: Option<ImageCause>,
    pub patches: u64,
    pub patch_bytes: u64,
}

/// The counts of a slot that only ever rise.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Totals {
    pub installs: u64,
    pub patches: u64,
    pub patch_bytes: u64,
    pub failures: u64,
    pub proofs: u64,
    pub failed_proofs: u64,
}

impl Totals {
    pub fn add(&mut self, slot: &Slot) {
        self.failures += slot.runner.status().failures;
        let record = slot.record();
        self.installs += record.sent.installs;
        self.patches += record.sent.patches;
        self.patch_bytes += record.sent.patch_bytes;
        self.proofs += record.proofs.made;
        self.failed_proofs += record.proofs.failed;
    }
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
pub(crate) struct SlotStatus {
    /// With what keeps the whole card from being programmed.
    pub target: TargetStatus,
    pub holds: Holding,
    /// The image that it should hold, if there is one yet.
    pub wanted: Option<Arc<ImageSummary>>,
    pub lag: Lag,
    /// The name of its hardware profile.
    pub profile: Option<String>,
    /// Whether its routes are the fewest that forward alike.
    pub is_compressed: bool,
    pub sent: Sent,
    pub proofs: Proofs,
}

impl SlotStatus {
    /// Whether it answers, and holds the newest image.
    pub fn is_in_sync(&self) -> bool {
        let is_held = |wanted: &Arc<ImageSummary>| self.holds.digest == Some(wanted.digest);
        self.target.failure.is_none() && self.wanted.as_ref().is_some_and(is_held)
    }
}

impl Slot {
    pub(super) fn new(card: HostPort, table: TableName, compilation: Arc<Compilation>) -> Self {
        let record = Record {
            compilation,
            next_compilation: None,
            holds: Holding::default(),
            version: 0,
            confirmed_at: Instant::now(),
            term: 0,
            acknowledged: None,
            attempted: None,
            needs_image: None,
            proofs: Proofs::default(),
            next_proof: Schedule::after(1),
            lacks_pull: false,
            sent: Sent::default(),
        };
        Self {
            runner: Runner::new(TargetName::Slot(card.clone(), table.clone())),
            card,
            table,
            doubt: Notify::new(),
            record: Mutex::new(record),
        }
    }

    pub(super) fn record(&self) -> MutexGuard<'_, Record> {
        lock(&self.record)
    }

    pub(super) fn compilation(&self) -> Arc<Compilation> {
        Arc::clone(&self.record().compilation)
    }

    pub(super) fn name(&self) -> TargetName {
        TargetName::Slot(self.card.clone(), self.table.clone())
    }

    /// `card` is the status of the card's own runner.
    pub fn status(&self, card: &TargetStatus) -> SlotStatus {
        let own = self.runner.status();
        let target = TargetStatus {
            left_to: card.left_to.clone(),
            failure: card
                .failure
                .clone()
                .or(own.failure.map(|cause| self.labelled(cause))),
            ..own
        };
        let record = self.record();
        let uncompiled_since = record.compilation.uncompiled_since();
        let log = record.compilation.log();
        let profile = record.compilation.options.profile.as_ref();
        let mut status = SlotStatus {
            target,
            holds: record.holds,
            wanted: log.newest().cloned(),
            lag: Lag::default(),
            profile: profile.map(|profile| profile.name().into()),
            is_compressed: record.compilation.options.aggregate,
            sent: record.sent,
            proofs: record.proofs.clone(),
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

    /// A message that says which table it is about, unless that is the default one.
    pub(super) fn labelled(&self, message: String) -> String {
        if self.table.is_default() {
            message
        } else {
            format!("table {}: {message}", self.table)
        }
    }

    /// What needs an operator, besides a failure of the whole card. The lines do not name the card.
    pub(super) fn alarms(&self, card: &TargetStatus) -> Vec<String> {
        let target = self.runner.status();
        let is_reached = card.failure.is_none() && card.left_to.is_none();
        let mut alarms = Vec::from_iter(target.failure.filter(|_| is_reached));
        if let Some(objection) = target.held {
            alarms.push(format!("it is held: {objection}"));
        }
        let record = self.record();
        // A card that is left to another server gets no proof that could clear this.
        if card.left_to.is_none() {
            alarms.extend(record.proofs.failure.clone());
        }
        alarms.extend(record.compilation.alarms());
        if let Some(next) = &record.next_compilation {
            for alarm in next.alarms() {
                alarms.push(format!("it keeps its old settings: {alarm}"));
            }
        }
        alarms
            .into_iter()
            .map(|alarm| self.labelled(alarm))
            .collect()
    }

    /// Whether more is on its way to the card.
    pub(super) fn is_catching_up(&self, card: &TargetStatus) -> bool {
        let status = self.status(card);
        let has_caught_up = status.is_in_sync() && self.compilation().is_settled();
        status.wanted.is_some() && status.target.is_following() && !has_caught_up
    }
}
