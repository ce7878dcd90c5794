//! What is wrong with one part of the card, for the status and the log.

use std::sync::Arc;

use arc_swap::ArcSwapOption;

/// Reading it never waits for a write.
#[derive(Debug)]
pub(super) struct Trouble {
    present: ArcSwapOption<String>,
    /// What the log says when it has passed.
    relief: &'static str,
}

impl Trouble {
    pub fn new(relief: &'static str) -> Self {
        Self {
            present: ArcSwapOption::empty(),
            relief,
        }
    }

    pub fn get(&self) -> Option<String> {
        self.present.load().as_deref().cloned()
    }

    /// Logs only a change.
    pub fn set(&self, error: Option<String>) {
        if self.get() == error {
            return;
        }
        match &error {
            Some(error) => tracing::error!("{error}"),
            None => tracing::info!("{}", self.relief),
        }
        self.present.store(error.map(Arc::new));
    }
}
