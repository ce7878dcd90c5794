//! A RIB that is read whole from files.

use super::{ErrorCount, FeedState, FeedStatus, Origin};
use crate::rib::Rib;

#[derive(Default)]
pub(super) struct Files {
    names: Vec<String>,
    rib: Option<Box<Rib>>,
    loads: u64,
    /// Its `last` is cleared by a good read.
    errors: ErrorCount,
}

impl Files {
    pub fn named(names: Vec<String>) -> Self {
        Self {
            names,
            ..Self::default()
        }
    }

    pub fn name(&self) -> String {
        self.names.join(", ")
    }

    pub fn rib(&self) -> Option<&Rib> {
        self.rib.as_deref()
    }

    pub fn rib_mut(&mut self) -> Option<&mut Rib> {
        self.rib.as_deref_mut()
    }

    pub fn replace(&mut self, rib: Box<Rib>) {
        self.rib = Some(rib);
        self.loads += 1;
        self.errors.last = None;
    }

    /// Notes a read that failed. The RIB that was read before stays.
    pub fn fail(&mut self, error: String) {
        tracing::warn!("{error}");
        self.errors.note(error);
    }

    /// One status for each file.
    pub fn status(&self, origin: fn(String) -> Origin) -> impl Iterator<Item = FeedStatus> {
        let state = match (&self.rib, &self.errors.last) {
            (None, _) => FeedState::Syncing,
            (Some(_), None) => FeedState::Live,
            (Some(_), Some(_)) => FeedState::Stale,
        };
        self.names.iter().map(move |name| FeedStatus {
            origin: origin(name.clone()),
            state,
            messages: self.loads,
            errors: self.errors.clone(),
            paths: Vec::new(),
        })
    }
}
