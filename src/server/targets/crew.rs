//! Keeps one task for each of some things that come and go.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::task::{AbortHandle, JoinSet};

/// Dropping it ends all the tasks.
pub(super) struct Crew<T> {
    tasks: JoinSet<()>,
    /// By the thing's address, which no other can take while it is held here.
    running: HashMap<usize, (Arc<T>, AbortHandle)>,
}

impl<T> Crew<T> {
    pub fn new() -> Self {
        Self {
            tasks: JoinSet::new(),
            running: HashMap::new(),
        }
    }

    /// Starts a task for each of `wanted` that has none. Ends the others, and returns their things.
    pub fn keep<F>(&mut self, wanted: Vec<Arc<T>>, start: impl Fn(Arc<T>) -> F) -> Vec<Arc<T>>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let mut unclaimed = std::mem::take(&mut self.running);
        for thing in wanted {
            let key = Arc::as_ptr(&thing).addr();
            let member = unclaimed.remove(&key).unwrap_or_else(|| {
                let task = self.tasks.spawn(start(Arc::clone(&thing)));
                (thing, task)
            });
            self.running.insert(key, member);
        }
        let mut dismissed = Vec::new();
        for (thing, task) in unclaimed.into_values() {
            task.abort();
            dismissed.push(thing);
        }
        // The set keeps an aborted task until it is joined.
        while self.tasks.try_join_next().is_some() {}
        dismissed
    }
}
