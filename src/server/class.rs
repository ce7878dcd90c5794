//! One compilation, shared by all cards that are alike. It runs on a thread of its own, so a scheme
//! that is slow to update delays no other.

use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::sync::watch;

use super::inbox::{Delivery, Inbox, Outlets};
use super::journal::{Journal, Summary};
use crate::compiler::Update;
use crate::compiler::{FitOptions, Fitter};
use crate::lock;

/// A lone change goes out at once. Those that follow it sooner than this go out together, since
/// each patch has a fixed cost on both sides.
const PATCH_SPACING: Duration = Duration::from_millis(3);
/// Memory goes back to the system once a run of larger batches has ended.
const LARGE_BATCH: usize = 1024;
const TICK: Duration = Duration::from_millis(100);

/// A whole image, ready to ship.
pub(super) struct Snapshot {
    pub summary: Arc<Summary>,
    pub file: Bytes,
    pub is_patched: bool,
}

pub(super) struct Class {
    pub options: FitOptions,
    inbox: Arc<Inbox>,
    /// Take it before `journal`.
    fitter: Mutex<Option<Fitter>>,
    pub journal: Mutex<Journal>,
    /// Cards that need an image at about the same time share one.
    snapshot: Mutex<Weak<Snapshot>>,
    published: watch::Sender<()>,
}

impl Class {
    /// It runs until its last user drops it.
    pub fn start(options: FitOptions, outlets: &Outlets) -> Arc<Self> {
        let (fitter, journal, snapshot, published) = Default::default();
        let class = Arc::new(Self {
            options,
            inbox: outlets.add(),
            fitter,
            journal,
            snapshot,
            published,
        });
        let weak = Arc::downgrade(&class);
        let run = move || {
            let mut has_freed = false;
            while let Some(class) = weak.upgrade() {
                let (delivery, start) = (class.inbox.take(TICK), Instant::now());
                let is_large = delivery.as_ref().is_some_and(|delivery| {
                    delivery.whole.is_some() || delivery.changes.len() > LARGE_BATCH
                });
                if !is_large && std::mem::take(&mut has_freed) {
                    crate::ingest::release_freed_memory();
                }
                has_freed |= class.step(delivery) || is_large;
                class.inbox.finish();
                std::thread::sleep(PATCH_SPACING.saturating_sub(start.elapsed()));
            }
        };
        if let Err(error) = std::thread::Builder::new()
            .name("compiler".into())
            .spawn(run)
        {
            lock(&class.journal).error = format!("cannot start a compiler: {error}");
        }
        class
    }

    pub fn subscribe(&self) -> watch::Receiver<()> {
        self.published.subscribe()
    }

    pub fn newest(&self) -> Option<Arc<Summary>> {
        lock(&self.journal).newest.clone()
    }

    /// Whether it has had routes, and has dealt with every change so far.
    pub fn is_settled(&self) -> bool {
        self.inbox.is_settled()
    }

    /// When the oldest change came that is not in the newest image yet.
    pub fn uncompiled_since(&self) -> Option<Instant> {
        self.inbox.oldest()
    }

    pub fn alarms(&self) -> Vec<String> {
        let Journal { newest, error, .. } = &*lock(&self.journal);
        let error = Some(error.clone()).filter(|error| !error.is_empty());
        error
            .into_iter()
            .chain(newest.iter().flat_map(|newest| newest.fit.alarms.clone()))
            .collect()
    }

    /// The size of the newest image's file. It waits for the compiler.
    pub fn file_bytes(&self) -> Option<u64> {
        Some(lock(&self.fitter).as_ref()?.image().file_bytes())
    }

    /// An image from which the patches at hand lead to the newest. It waits for the compiler.
    pub fn snapshot(&self) -> Option<Arc<Snapshot>> {
        let (fitter, mut shared) = (lock(&self.fitter), lock(&self.snapshot));
        if let Some(snapshot) = shared.upgrade().filter(|old| {
            lock(&self.journal)
                .patches_from(&old.summary.digest)
                .is_some()
        }) {
            return Some(snapshot);
        }
        let (fitter, summary) = (fitter.as_ref()?, self.newest()?);
        let snapshot = Arc::new(Snapshot {
            summary,
            file: fitter.image().to_bytes().into(),
            is_patched: fitter.is_patched(),
        });
        *shared = Arc::downgrade(&snapshot);
        Some(snapshot)
    }

    /// Says whether it has rebuilt the image.
    fn step(&self, delivery: Option<Delivery>) -> bool {
        let (mut fitter, now) = (lock(&self.fitter), Instant::now());
        let (since, is_delivered) = (
            delivery.as_ref().map_or(now, |delivery| delivery.since),
            delivery.is_some(),
        );
        let mut updates = Vec::new();
        let outcome = delivery.map(|delivery| self.take(&mut fitter, delivery, &mut updates));
        updates.extend(fitter.iter_mut().flat_map(|fitter| fitter.tick(now)));
        let is_rebuilt = updates
            .iter()
            .any(|update| matches!(update, Update::Rebuilt));

        let (before, mut journal) = (self.alarms(), lock(&self.journal));
        if let Some(outcome) = outcome {
            journal.error = outcome.err().unwrap_or_default();
        }
        if let Some(fitter) = fitter
            .as_ref()
            .filter(|_| is_delivered || !updates.is_empty() || !before.is_empty())
        {
            journal.record(fitter, updates, since);
            self.published.send_replace(());
        }
        drop(journal);
        // Their figures change all the time, so only their coming and going is logged.
        match self.alarms() {
            alarms if alarms.len() > before.len() => {
                alarms.iter().for_each(|alarm| tracing::error!("{alarm}"))
            }
            alarms if alarms.is_empty() && !before.is_empty() => {
                tracing::info!("the routes fit again")
            }
            _ => {}
        }
        is_rebuilt
    }

    fn take(
        &self,
        fitter: &mut Option<Fitter>,
        Delivery {
            whole,
            changes,
            since,
        }: Delivery,
        updates: &mut Vec<Update>,
    ) -> Result<(), String> {
        let fitter = match (fitter, whole) {
            (Some(fitter), whole) => {
                updates.extend(
                    whole
                        .map(|routes| fitter.replace(&routes, since))
                        .transpose()?
                        .into_iter()
                        .flatten(),
                );
                fitter
            }
            (none, Some(routes)) => {
                let first = Fitter::new(&routes, self.options.clone())?;
                updates.push(Update::Rebuilt);
                none.insert(first)
            }
            // Not even an empty table fits, so no change can.
            (None, None) => return Err(lock(&self.journal).error.clone()),
        };
        if !changes.is_empty() {
            updates.extend(fitter.update(changes, Instant::now())?);
        }
        Ok(())
    }
}
