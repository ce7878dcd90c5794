//! Carries a table's updates from the core to whatever consumes them: a compiler, or the kernel
//! table. Changes coalesce by prefix, so a slow consumer costs at most one table's worth of memory.

use std::collections::BTreeSet;
use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::time::{Duration, Instant};

use foldhash::HashMap;

use crate::fib::Change;
use crate::lock;
use crate::route::{Hop, Prefix};
use crate::server::tables::{Content, Routes, TableId, Update};

/// What a consumer takes at once: perhaps all the routes, and then changes to them.
#[derive(Debug)]
pub(crate) struct Delivery {
    pub routes: Option<Routes>,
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
    changes: HashMap<Prefix, Option<Hop>>,
    /// When the oldest of `routes` and `changes` reached the core. `None` if nothing waits.
    waiting_since: Option<Instant>,
    /// The `since` of the delivery that the consumer is working on.
    working_since: Option<Instant>,
}

pub(crate) struct Queue {
    table: TableId,
    state: Mutex<State>,
    arrived: Condvar,
}

impl Queue {
    /// Blocks until there is something to take, or the time is up.
    pub fn wait(&self, timeout: Duration) {
        let is_empty = |state: &mut State| state.waiting_since.is_none();
        let woken = self
            .arrived
            .wait_timeout_while(lock(&self.state), timeout, is_empty);
        let _unlocked_at_once = woken.unwrap_or_else(PoisonError::into_inner);
    }

    /// Takes all that waits. The consumer counts as working on it until [`Self::finish`].
    pub fn take(&self) -> Option<Delivery> {
        let mut state = lock(&self.state);
        let since = state.waiting_since.take()?;
        let routes = state.routes.take();
        let changes = std::mem::take(&mut state.changes);
        state.working_since = Some(since);
        drop(state);
        let changes = changes
            .into_iter()
            .map(|(prefix, hop)| Change { prefix, hop })
            .collect();
        Some(Delivery {
            routes,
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
                let changes = changes
                    .iter()
                    .map(|change| (change.prefix, change.hop.clone()));
                state.changes.extend(changes);
            }
            (Content::Replaced(routes), _) | (Content::Resent(routes), Wants::Routes) => {
                state.routes = Some(Arc::clone(routes));
                state.changes = HashMap::default();
                state.wants = Wants::Changes;
            }
            (Content::Changes(_), Wants::Routes) | (Content::Resent(_), Wants::Changes) => return,
            (Content::Broken, _) => {
                state.wants = Wants::Routes;
                return;
            }
        }
        if state.waiting_since.is_none() {
            state.waiting_since = Some(since);
            self.arrived.notify_one();
        }
    }
}

/// Every queue that the core sends to. A queue goes when its consumer drops it.
#[derive(Clone, Default)]
pub(crate) struct Queues(Arc<Mutex<Vec<Weak<Queue>>>>);

impl Queues {
    /// A new queue, which starts with all the routes of `table`.
    pub fn subscribe(&self, table: TableId) -> Arc<Queue> {
        let queue = Arc::new(Queue {
            table,
            state: Mutex::default(),
            arrived: Condvar::new(),
        });
        lock(&self.0).push(Arc::downgrade(&queue));
        queue
    }

    /// The tables of which some consumer wants all the routes.
    pub fn tables_to_resend(&self) -> BTreeSet<TableId> {
        let wants_routes = |queue: &Arc<Queue>| lock(&queue.state).wants == Wants::Routes;
        self.all()
            .into_iter()
            .filter(wants_routes)
            .map(|queue| queue.table)
            .collect()
    }

    pub fn send(&self, update: &Update, since: Instant) {
        for queue in self.all() {
            if queue.table == update.table {
                queue.push(&update.content, since);
            }
        }
    }

    fn all(&self) -> Vec<Arc<Queue>> {
        let mut queues = lock(&self.0);
        queues.retain(|queue| queue.strong_count() > 0);
        queues.iter().filter_map(Weak::upgrade).collect()
    }
}
