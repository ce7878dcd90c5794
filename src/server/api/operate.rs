//! What an operator does to targets: release, freeze and thaw. Each goes on the timeline.

use std::sync::Arc;

use super::Controller;
use crate::route::{TableName, list_names};
use crate::rpc::HostPort;
use crate::server::driver::Stopped;
use crate::server::targets::cards::{FreezeError, ManagedCard};
use crate::server::timeline::{Incident, Topic};

impl Controller {
    /// Lets through what the guard is holding back of one table or of all, and names the targets
    /// that it was holding.
    pub(super) async fn release(&self, only: Option<TableName>) -> Result<Vec<String>, Stopped> {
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
        self.note("released", &released);
        Ok(released)
    }

    pub(super) async fn freeze(&self, only: Option<&HostPort>) -> Result<Vec<String>, FreezeError> {
        let cards = self.fleet.freeze(only)?;
        self.note("frozen", &addresses(&cards));
        self.fleet.let_go(&cards).await?;
        Ok(addresses(&cards))
    }

    pub(super) fn thaw(&self, only: Option<&HostPort>) -> Result<Vec<String>, FreezeError> {
        let thawed = addresses(&self.fleet.thaw(only)?);
        self.note("thawed", &thawed);
        Ok(thawed)
    }

    fn note(&self, done: &str, targets: &[String]) {
        if !targets.is_empty() {
            let text = format!("{done}: {}", list_names(targets));
            tracing::warn!("{text}");
            self.core
                .timeline
                .add(Incident::plain(Topic::Operator, text));
        }
    }
}

fn addresses(cards: &[Arc<ManagedCard>]) -> Vec<String> {
    cards.iter().map(|card| card.address.to_string()).collect()
}
