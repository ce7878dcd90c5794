//! Carries route changes from the core to a thread that consumes them. They coalesce by prefix, so
//! a slow consumer costs at most one table's worth of memory.

use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::time::{Duration, Instant};

use foldhash::HashMap;

use crate::fib::{Change, Fib};
use crate::lock;
use crate::route::{Hop, Prefix};

#[derive(Default)]
struct Pending {
    whole: Option<Arc<[Fib]>>,
    changes: HashMap<Prefix, Option<Hop>>,
    /// When the oldest of it reached the core.
    since: Option<Instant>,
    /// Whether the consumer has a table that changes can apply to.
    is_primed: bool,
    /// The same, of what the consumer is working on.
    busy_since: Option<Instant>,
}

/// New tables, if any, and then changes to them.
pub(super) struct Delivery {
    pub whole: Option<Arc<[Fib]>>,
    pub changes: Vec<Change>,
    pub since: Instant,
}

#[derive(Default)]
pub(super) struct Inbox {
    pending: Mutex<Pending>,
    arrived: Condvar,
}

impl Inbox {
    /// Waits for something to do. The consumer counts as busy until it calls [`Self::finish`].
    pub fn take(&self, timeout: Duration) -> Option<Delivery> {
        let waited = self
            .arrived
            .wait_timeout_while(lock(&self.pending), timeout, |pending| {
                pending.since.is_none()
            });
        let (mut pending, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let (since, whole, changes) = (
            pending.since.take()?,
            pending.whole.take(),
            std::mem::take(&mut pending.changes),
        );
        pending.busy_since = Some(since);
        drop(pending);
        Some(Delivery {
            whole,
            changes: changes
                .into_iter()
                .map(|(prefix, hop)| Change { prefix, hop })
                .collect(),
            since,
        })
    }

    pub fn finish(&self) {
        lock(&self.pending).busy_since = None;
    }

    /// Asks for whole tables, and for no changes until those have come.
    pub fn start_over(&self) {
        lock(&self.pending).is_primed = false;
    }

    /// Whether it has had a table, and has dealt with all that came since.
    pub fn is_settled(&self) -> bool {
        let pending = lock(&self.pending);
        pending.is_primed && pending.busy_since.or(pending.since).is_none()
    }

    /// When the oldest change came that it has not dealt with.
    pub fn oldest(&self) -> Option<Instant> {
        let pending = lock(&self.pending);
        pending.busy_since.or(pending.since)
    }

    pub(super) fn is_primed(&self) -> bool {
        lock(&self.pending).is_primed
    }

    pub(super) fn give_whole(&self, whole: Arc<[Fib]>, since: Instant) {
        let mut pending = lock(&self.pending);
        (pending.whole, pending.changes, pending.is_primed) =
            (Some(whole), HashMap::default(), true);
        pending.since.get_or_insert(since);
        self.arrived.notify_one();
    }

    pub(super) fn give_changes(&self, changes: &[Change], since: Instant) {
        let mut pending = lock(&self.pending);
        pending.changes.extend(
            changes
                .iter()
                .map(|change| (change.prefix, change.hop.clone())),
        );
        if pending.since.is_none() {
            pending.since = Some(since);
            self.arrived.notify_one();
        }
    }
}

/// Every inbox that the core delivers to. One goes when its consumer drops it.
#[derive(Clone, Default)]
pub(crate) struct Outlets(Arc<Mutex<Vec<Weak<Inbox>>>>);

impl Outlets {
    pub(super) fn add(&self) -> Arc<Inbox> {
        let inbox = Arc::default();
        lock(&self.0).push(Arc::downgrade(&inbox));
        inbox
    }

    pub(super) fn all(&self) -> Vec<Arc<Inbox>> {
        let mut inboxes = lock(&self.0);
        inboxes.retain(|inbox| inbox.strong_count() > 0);
        inboxes.iter().filter_map(Weak::upgrade).collect()
    }
}
