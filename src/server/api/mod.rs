//! What a running server answers: to gRPC clients, and through `web` to browsers and scrapers.
//!
//! This is the edge, where the server's own types become those of `controller.proto`.

mod convert;
mod proof;
mod service;
mod status;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use prometheus_client::metrics::histogram::Histogram;
pub(super) use service::Service;

use super::config::SharedConfig;
use super::driver::{CoreHandle, Stopped};
use super::election::Election;
use super::tables::NoSuchTable;
use super::targets::cards::{Fleet, ManagedCard, RebuildCounts};
use super::targets::kernel::Kernels;
use crate::route::{TableName, quote};
use crate::rpc::{RpcError, proto};

/// A card that is slower than this to trace an address is left out of an explanation.
const TRACE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug, thiserror::Error)]
pub(crate) enum ExplainError {
    #[error("{} is not an IP address", quote(.0))]
    NotAnAddress(String),
    #[error(transparent)]
    NoSuchTable(#[from] NoSuchTable),
    #[error("the table has just gone")]
    Gone,
    #[error(transparent)]
    Stopped(#[from] Stopped),
}

#[derive(Debug, thiserror::Error)]
enum TraceError {
    #[error("it is not connected")]
    NotConnected,
    #[error("it cannot hold this table")]
    NotHeld,
    #[error("it does not answer")]
    NoAnswer,
    #[error(transparent)]
    Refused(#[from] RpcError),
}

/// A handle on a running server.
#[derive(Clone)]
pub(crate) struct Controller {
    pub(super) core: CoreHandle,
    pub(super) fleet: Arc<Fleet>,
    pub(super) config: Arc<SharedConfig>,
    pub(super) kernels: Arc<Kernels>,
    pub(super) election: Arc<Election>,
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

    /// Lets through what the guard is holding back of one table or of all, and names the targets
    /// that it was holding.
    async fn release(&self, only: Option<TableName>) -> Result<Vec<String>, Stopped> {
        let asked = only.clone();
        let held = self
            .core
            .change(move |core, _| core.release(asked.as_ref()))
            .await?;
        let mut released = Vec::new();
        for card in self.fleet.cards() {
            if card.release(only.as_ref()) || held.iter().any(|table| card.slot(table).is_some()) {
                released.push(card.address.to_string());
            }
        }
        for kernel in self.kernels.all() {
            let is_asked = only.as_ref().is_none_or(|table| *table == kernel.table);
            if is_asked && (kernel.runner.release() || held.contains(&kernel.table)) {
                released.push(match &kernel.table {
                    table if table.is_default() => "the kernel table".into(),
                    table => format!("the kernel table of {table}"),
                });
            }
        }
        Ok(released)
    }

    /// Follows an address through a table's RIB, and through every card that should hold it.
    pub async fn explain(
        &self,
        table: Option<&TableName>,
        address: &str,
    ) -> Result<proto::Explanation, ExplainError> {
        let Ok(address) = address.trim().parse::<IpAddr>() else {
            return Err(ExplainError::NotAnAddress(address.into()));
        };
        let table = self.meant(table)?;
        let mut traces = Vec::new();
        for card in self.fleet.cards() {
            if card.slot(&table).is_some() {
                traces.push(tokio::spawn(card_trace(card, table.clone(), address)));
            }
        }
        let routes = self
            .core
            .read(move |core| core.explain(&table, address))
            .await?;
        let mut explanation = proto::Explanation::from(routes.ok_or(ExplainError::Gone)?);
        for trace in traces {
            if let Ok(trace) = trace.await {
                explanation.cards.push(trace);
            }
        }
        Ok(explanation)
    }
}

async fn card_trace(card: Arc<ManagedCard>, table: TableName, address: IpAddr) -> proto::CardTrace {
    let mut answer = proto::CardTrace {
        card: card.address.to_string(),
        ..Default::default()
    };
    match trace(&card, &table, address).await {
        Ok(trace) => {
            answer.generation = trace.generation;
            answer.hop = trace.hop;
            answer.reads = trace.reads;
        }
        Err(error) => answer.error = error.to_string(),
    }
    answer
}

async fn trace(
    card: &ManagedCard,
    table: &TableName,
    address: IpAddr,
) -> Result<proto::TraceResponse, TraceError> {
    let mut client = card.client().ok_or(TraceError::NotConnected)?;
    let place = card.place_of(table).ok_or(TraceError::NotHeld)?.to_wire();
    let reply = tokio::time::timeout(TRACE_TIMEOUT, client.raw_trace(&place, address.into())).await;
    Ok(reply.map_err(|_| TraceError::NoAnswer)??)
}
