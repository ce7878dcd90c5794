//! Carries a table's updates from the core to whatever consumes them: a compiler, or the kernel
//! table. Changes coalesce by prefix, so a slow consumer costs at most one table's worth of memory.

use std::collections::BTreeSet;
use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use tokio::sync::Notify;

use crate::fib::Change;
use crate::lock;
use crate::route::{Shift, TableName};
use crate::server::tables::{Content, Routes, Update};

/// Changes coalesce once this many wait, and again whenever they have doubled.
const MIN_TO_COALESCE: usize = 1 << 16;
/// A consumer that lets more shifts wait starts again from all the routes.
const MAX_SHIFTS: usize = 1024;

/// What a consumer takes at once, and applies in the order of these fields.
#[derive(Debug)]
pub(crate) struct Delivery {
    pub routes: Option<Routes>,
    pub shifts: Vec<Arc<Shift>>,
    /// Sorted, with each prefix once.
    pub changes: Vec<Change>,
    /// When the oldest of it reached the core.
    pub since: Instant,
}

/// What the consumer can use next.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Wants {
    /// It has nothing that changes could apply to.
    #[default]
    Routes,
    Changes,
}

#[derive(Default)]
struct State {
    wants: Wants,
    routes: Option<Routes>,
    shifts: Vec<Arc<Shift>>,
    /// The latest last. Each has followed the shifts that came after it.
    changes: Vec<Change>,
    /// How many were left when they last coalesced.
    coalesced: usize,
    /// When the oldest of all this reached the core. `None` if nothing waits.
    waiting_since: Option<Instant>,
    /// The `since` of the delivery that the consumer is working on.
    working_since: Option<Instant>,
}

pub(crate) struct Queue {
    table: TableName,
    state: Mutex<State>,
    /// These two wake a thread and a task.
    arrived: Condvar,
    arrival: Notify,
    queues: Queues,
}

impl Queue {
    pub fn table(&self) -> &TableName {
        &self.table
    }

    /// Blocks until there is something to take, or the time is up.
    pub fn wait(&self, timeout: Duration) {
        let is_empty = |state: &mut State| state.waiting_since.is_none();
        let woken = self
            .arrived
            .wait_timeout_while(lock(&self.state), timeout, is_empty);
        let _unlocked_at_once = woken.unwrap_or_else(PoisonError::into_inner);
    }

    /// Lets changes gather for a while, but no longer than until a shift or new routes have come.
    pub fn gather(&self, time: Duration) {
        let can_wait = |state: &mut State| state.shifts.is_empty() && state.routes.is_none();
        let woken = self
            .arrived
            .wait_timeout_while(lock(&self.state), time, can_wait);
        let _unlocked_at_once = woken.unwrap_or_else(PoisonError::into_inner);
    }

    /// Waits until there is something to take.
    pub async fn arrival(&self) {
        while lock(&self.state).waiting_since.is_none() {
            self.arrival.notified().await;
        }
    }

    /// Takes all that waits. The consumer counts as working on it until [`Self::finish`].
    pub fn take(&self) -> Option<Delivery> {
        let mut state = lock(&self.state);
        let since = state.waiting_since.take()?;
        let routes = state.routes.take();
        let shifts = std::mem::take(&mut state.shifts);
        let mut changes = std::mem::take(&mut state.changes);
        state.coalesced = 0;
        state.working_since = Some(since);
        drop(state);
        coalesce(&mut changes);
        Some(Delivery {
            routes,
            shifts,
            changes,
            since,
        })
    }

    pub fn finish(&self) {
        lock(&self.state).working_since = None;
    }

    /// Asks for all the routes, and for no changes until those have come.
    pub fn start_over(&self) {
        lock(&self.state).wants = Wants::Routes;
        lock(&self.queues.0).requests.insert(self.table.clone());
    }

    /// Whether the consumer has had the routes, and has dealt with all that came since.
    pub fn is_settled(&self) -> bool {
        let state = lock(&self.state);
        state.wants == Wants::Changes
            && state.waiting_since.is_none()
            && state.working_since.is_none()
    }

    /// When the oldest change came that the consumer has not dealt with.
    pub fn oldest(&self) -> Option<Instant> {
        let state = lock(&self.state);
        state.working_since.or(state.waiting_since)
    }

    fn push(&self, content: &Content, since: Instant) {
        let mut state = lock(&self.state);
        match (content, state.wants) {
            (Content::Changes(changes), Wants::Changes) => {
                state.changes.extend_from_slice(changes);
                if state.changes.len() > MIN_TO_COALESCE.max(2 * state.coalesced) {
                    coalesce(&mut state.changes);
                    state.coalesced = state.changes.len();
                }
            }
            (Content::Shifted(_), Wants::Changes) if state.shifts.len() == MAX_SHIFTS => {
                drop(state);
                return self.start_over();
            }
            (Content::Shifted(shift), Wants::Changes) => {
                for change in &mut state.changes {
                    change.shift(shift);
                }
                state.shifts.push(Arc::clone(shift));
            }
            (Content::Replaced(routes), _) | (Content::Resent(routes), Wants::Routes) => {
                state.routes = Some(Arc::clone(routes));
                state.shifts = Vec::new();
                state.changes = Vec::new();
                state.wants = Wants::Changes;
            }
            (Content::Changes(_) | Content::Shifted(_), Wants::Routes)
            | (Content::Resent(_), Wants::Changes) => return,
            (Content::Broken, _) => {
                state.wants = Wants::Routes;
                return;
            }
        }
        if state.waiting_since.is_none() || !matches!(content, Content::Changes(_)) {
            state.waiting_since.get_or_insert(since);
            self.arrived.notify_one();
            self.arrival.notify_one();
        }
    }
}

/// Sorts changes, and keeps the last one of each prefix.
fn coalesce(changes: &mut Vec<Change>) {
    changes.sort_by_key(|change| change.prefix);
    changes.dedup_by(|later, kept| {
        let is_same = later.prefix == kept.prefix;
        if is_same {
            std::mem::swap(later, kept);
        }
        is_same
    });
}

impl Drop for Queue {
    fn drop(&mut self) {
        let mut registry = lock(&self.queues.0);
        if let Some(queues) = registry.queues.get_mut(&self.table) {
            queues.retain(|queue| queue.strong_count() > 0);
            if queues.is_empty() {
                registry.queues.remove(&self.table);
            }
        }
    }
}

#[derive(Default)]
struct Registry {
    queues: HashMap<TableName, Vec<Weak<Queue>>>,
    /// The tables of which some consumer has asked for all the routes.
    requests: BTreeSet<TableName>,
}

/// Every queue that the core sends to. A queue goes when its consumer drops it.
#[derive(Clone, Default)]
pub(crate) struct Queues(Arc<Mutex<Registry>>);

impl Queues {
    /// A new queue, which starts with all the routes of `table`.
    pub fn subscribe(&self, table: TableName) -> Arc<Queue> {
        let queue = Arc::new(Queue {
            table: table.clone(),
            state: Mutex::default(),
            arrived: Condvar::new(),
            arrival: Notify::new(),
            queues: self.clone(),
        });
        lock(&self.0)
            .queues
            .entry(table)
            .or_default()
            .push(Arc::downgrade(&queue));
        queue.start_over();
        queue
    }

    /// The tables to send again. Asking once is enough: one that has no routes to give yet will
    /// replace them all when it has.
    pub fn take_requests(&self) -> BTreeSet<TableName> {
        std::mem::take(&mut lock(&self.0).requests)
    }

    pub fn send(&self, update: &Update, since: Instant) {
        let queues = lock(&self.0).queues.get(&update.table).cloned();
        for queue in queues.iter().flatten().filter_map(Weak::upgrade) {
            queue.push(&update.content, since);
        }
    }
}
