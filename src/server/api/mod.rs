//! What a running server answers: to gRPC clients, and through `web` to browsers and scrapers.
//!
//! This is the edge, where the server's own types become those of `controller.proto`.

mod convert;
mod proof;
mod service;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use prometheus_client::metrics::histogram::Histogram;
pub(super) use service::Service;

use super::driver::{CoreHandle, Stopped};
use super::election::Election;
use super::health::{Concern, Health, Severity};
use super::targets::TargetName;
use super::targets::cards::{Fleet, ManagedCard};
use super::targets::kernel::ManagedKernel;
use crate::route::quote;
use crate::rpc::{RpcError, proto};

/// A card that is slower than this to trace an address is left out of an explanation.
const TRACE_TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug, thiserror::Error)]
pub(crate) enum ExplainError {
    #[error("{} is not an IP address", quote(.0))]
    NotAnAddress(String),
    #[error(transparent)]
    Stopped(#[from] Stopped),
}

#[derive(Debug, thiserror::Error)]
enum TraceError {
    #[error("it is not connected")]
    NotConnected,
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
    pub(super) kernel: Option<Arc<ManagedKernel>>,
    pub(super) election: Arc<Election>,
}

impl Controller {
    pub fn status(&self) -> proto::ControllerStatus {
        let core = self.core.status().clone();
        let health = self.with_targets(core.health.clone());
        let backlog = self.core.lag();
        let mut status = proto::ControllerStatus::from(&core);
        for card in self.fleet.cards() {
            status
                .cards
                .push(convert::card_link(card.status(), &core.table, backlog));
        }
        let first_image = self
            .fleet
            .cards()
            .first()
            .and_then(|card| card.status().wanted);
        if let Some(image) = first_image {
            status.digest = image.digest.to_string();
            status.tables = image.tables.iter().map(Into::into).collect();
        }
        status.ready = health.is_ready;
        status.alarms = health.lines(Severity::Alarm);
        status.notes = health.lines(Severity::Note);
        status.role = self.election.role().to_string();
        status.kernel = self.kernel.as_deref().map(Into::into);
        status
    }

    /// The core's health, with what concerns the targets and the election.
    fn with_targets(&self, mut health: Health) -> Health {
        let concerns = &mut health.concerns;
        for card in self.fleet.cards() {
            let name = TargetName::Card(card.address.clone());
            for alarm in card
                .runner
                .status()
                .failure
                .into_iter()
                .chain(card.alarms())
            {
                concerns.push(Concern::Target(name.clone(), alarm));
            }
        }
        concerns.extend(self.election.alarm().map(Concern::Election));
        if let Some(kernel) = &self.kernel {
            let name = TargetName::Kernel(kernel.settings.table);
            for alarm in kernel.alarms() {
                concerns.push(Concern::Target(name.clone(), alarm));
            }
        }
        health
    }

    /// Whether the table is current: see [`Health::is_ready`].
    pub fn is_ready(&self) -> bool {
        self.core.status().health.is_ready
    }

    /// How often a prefix's paths have changed in the table.
    pub fn route_changes(&self) -> u64 {
        self.core.status().table.route_changes
    }

    pub fn patch_delay(&self) -> &Histogram {
        &self.fleet.patch_delay
    }

    /// Lets through what the guard is holding back, and names the targets that it was holding.
    async fn release(&self) -> Result<Vec<String>, Stopped> {
        let was_table_held = self.core.release().await?;
        let mut released = Vec::new();
        for card in self.fleet.cards() {
            if card.runner.release() || was_table_held {
                released.push(card.address.to_string());
            }
        }
        if let Some(kernel) = &self.kernel
            && (kernel.runner.release() || was_table_held)
        {
            released.push("the kernel table".into());
        }
        Ok(released)
    }

    /// Follows an address through the RIB, and through every card.
    pub async fn explain(&self, address: &str) -> Result<proto::Explanation, ExplainError> {
        let Ok(address) = address.trim().parse::<IpAddr>() else {
            return Err(ExplainError::NotAnAddress(address.into()));
        };
        let mut traces = Vec::new();
        for card in self.fleet.cards() {
            traces.push(tokio::spawn(card_trace(card, address)));
        }
        let mut explanation = proto::Explanation::from(self.core.explain(address).await?);
        for trace in traces {
            if let Ok(trace) = trace.await {
                explanation.cards.push(trace);
            }
        }
        Ok(explanation)
    }
}

async fn card_trace(card: Arc<ManagedCard>, address: IpAddr) -> proto::CardTrace {
    let mut answer = proto::CardTrace {
        card: card.address.to_string(),
        ..Default::default()
    };
    match trace(&card, address).await {
        Ok(trace) => {
            answer.generation = trace.generation;
            answer.hop = trace.hop;
            answer.reads = trace.reads;
        }
        Err(error) => answer.error = error.to_string(),
    }
    answer
}

async fn trace(card: &ManagedCard, address: IpAddr) -> Result<proto::TraceResponse, TraceError> {
    let mut client = card.client().ok_or(TraceError::NotConnected)?;
    let reply = tokio::time::timeout(TRACE_TIMEOUT, client.raw_trace("", address.into())).await;
    Ok(reply.map_err(|_| TraceError::NoAnswer)??)
}
