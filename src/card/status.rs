//! The card's account of itself, which gRPC serves and the metrics are drawn from.

use std::sync::atomic::Ordering;
use std::time::Instant;

use super::write::WriteError;
use super::{Card, Generation};
use crate::compiler::Usage;
use crate::lock;
use crate::route::TableName;
use crate::rpc::proto::{CardStatus, HeldTable, MemoryStatus};
use crate::rpc::{IMAGE_V2, NAMED_TABLES, table_statuses};
use crate::tools::report::{MemoryUse, memory_use};

/// The outcome of hashing a table's memories again.
#[derive(Debug)]
pub(super) struct Audit {
    pub began: Instant,
    pub table: Option<TableName>,
    pub status: CardStatus,
}

impl Card {
    /// The status of the default table, and a list of the others.
    pub(crate) fn current_status(&self) -> CardStatus {
        self.status_of(None)
    }

    /// The status, with the digest that the image had when it began to forward.
    pub(super) fn status_of(&self, table: Option<&TableName>) -> CardStatus {
        let current = self.tables.get(table.cloned().unwrap_or_default().as_str());
        self.status_with(table, current.as_deref())
    }

    /// The status, with the digest of what the memories really hold. It blocks.
    pub(super) fn audited_status(
        &self,
        table: Option<&TableName>,
    ) -> Result<CardStatus, WriteError> {
        let (current, image) = match self.read_back(&table.cloned().unwrap_or_default()) {
            Err(WriteError::NoImage(_)) => return Ok(self.status_with(table, None)),
            outcome => outcome?,
        };
        Ok(CardStatus {
            digest: image.digest().to_string(),
            ..self.status_with(table, Some(&current))
        })
    }

    fn status_with(&self, table: Option<&TableName>, current: Option<&Generation>) -> CardStatus {
        let mut status = self.status_without_image();
        if table.is_none() {
            let tables = self.tables.all();
            let named = tables.iter().filter(|(name, _)| !name.is_default());
            status.named_tables = named.map(|(name, held)| held_table(name, held)).collect();
            let usage = Usage::total(tables.iter().flat_map(|(_, held)| &held.usage));
            status.usage = usage.into_iter().map(Into::into).collect();
        }
        let Some(current) = current else {
            return status;
        };
        let image = current.dataplane.image();
        status.generation = current.number;
        status.digest = current.dataplane.digest().to_string();
        status.tables = table_statuses(image);
        status.memories = memory_use(image).into_iter().map(memory_status).collect();
        if table.is_some() {
            status.usage = current.usage.iter().cloned().map(Into::into).collect();
        }
        status
    }

    fn status_without_image(&self) -> CardStatus {
        let arbitration = lock(&self.arbitration);
        let mut status = CardStatus {
            lookups: self.counters.lookups.load(Ordering::Relaxed),
            installs: self.counters.installs.load(Ordering::Relaxed),
            patches: self.counters.patches.load(Ordering::Relaxed),
            refused_writes: self.counters.refused_writes.load(Ordering::Relaxed),
            election_id: arbitration.election_id(),
            controller: arbitration.live_controller().unwrap_or_default().into(),
            device_error: self.device_fault().unwrap_or_default(),
            ..CardStatus::default()
        };
        if !self.has_device {
            status.features.push(NAMED_TABLES.into());
        }
        status.features.push(IMAGE_V2.into());
        if let Some(profile) = &self.settings.profile {
            status.profile = profile.released_text();
            status.hardware = profile.text().into();
        }
        status.state_error = self.state_error.get().unwrap_or_default();
        status
    }
}

fn held_table(name: &TableName, generation: &Generation) -> HeldTable {
    let image = generation.dataplane.image();
    HeldTable {
        name: name.to_string(),
        generation: generation.number,
        digest: generation.dataplane.digest().to_string(),
        routes: image
            .tables
            .iter()
            .map(|table| u64::from(table.routes))
            .sum(),
        memory_bytes: image.bits().div_ceil(8),
    }
}

fn memory_status(memory: MemoryUse) -> MemoryStatus {
    MemoryStatus {
        name: memory.name,
        kind: memory.kind,
        width: memory.width,
        used: memory.used,
        provisioned: memory.provisioned,
    }
}
