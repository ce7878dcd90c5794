//! What a running server answers: to gRPC clients, and through `web` to browsers and scrapers.
//!
//! This is the edge, where the server's own types become those of `controller.proto`.

mod convert;
mod error;
mod explain;
mod listing;
mod operate;
mod past;
mod proof;
mod service;
mod status;
mod watch;

use std::sync::Arc;

pub(crate) use error::QuestionError;
pub(super) use listing::Listings;
use prometheus_client::metrics::histogram::Histogram;
pub(super) use service::Service;

use super::config::SharedConfig;
use super::driver::{CoreHandle, Stopped};
use super::election::Election;
use super::history::Ledger;
use super::tables::NoSuchTable;
use super::targets::cards::{Fleet, RebuildCounts};
use super::targets::kernel::Kernels;
use crate::route::TableName;

/// A handle on a running server.
#[derive(Clone)]
pub(crate) struct Controller {
    pub(super) core: CoreHandle,
    pub(super) fleet: Arc<Fleet>,
    pub(super) config: Arc<SharedConfig>,
    pub(super) kernels: Arc<Kernels>,
    pub(super) election: Arc<Election>,
    pub(super) listings: Listings,
}

impl Controller {
    /// Whether the tables are current: see [`Health::is_ready`](super::health::Health::is_ready).
    pub fn is_ready(&self) -> bool {
        self.core.status().health.is_ready
    }

    /// How often a prefix's paths have changed, in all tables.
    pub fn route_changes(&self) -> u64 {
        self.core.status().route_changes
    }

    pub fn patch_delay(&self) -> &Histogram {
        &self.fleet.patch_delay
    }

    pub fn rebuilds(&self) -> &RebuildCounts {
        &self.fleet.rebuilds
    }

    /// The table that a request means.
    fn meant(&self, name: Option<&TableName>) -> Result<TableName, NoSuchTable> {
        self.core.status().meant(name).cloned()
    }

    /// The same, by a field that may be empty.
    fn table_of(&self, field: &str) -> Result<TableName, QuestionError> {
        Ok(self.meant(TableName::if_given(field)?.as_ref())?)
    }

    /// Asks the history something, on a thread that may block.
    async fn consult<T: Send + 'static>(
        &self,
        question: impl FnOnce(&Ledger) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let history = Arc::clone(&self.core.history);
        let answer = tokio::task::spawn_blocking(move || question(&history.ledger()));
        answer.await.map_err(|_| Stopped)
    }
}
