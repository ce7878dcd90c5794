//! The card's account of itself, which gRPC serves and the metrics are drawn from.

use std::sync::atomic::Ordering;
use std::time::Instant;

use super::Card;
use crate::compiler::Purpose;
use crate::image::Digest;
use crate::lock;
use crate::rpc::proto::{CardStatus, MemoryStatus};
use crate::rpc::table_statuses;
use crate::scheme::dataplane::Dataplane;
use crate::tools::report::{MemoryUse, memory_use};

/// The outcome of hashing the memories again.
#[derive(Debug)]
pub(super) struct Audit {
    pub began: Instant,
    pub status: CardStatus,
}

impl Card {
    /// The status, with the digest that the image had when it began to forward.
    pub(crate) fn current_status(&self) -> CardStatus {
        self.status_with(Dataplane::digest)
    }

    /// The status, with the digest of what the memories really hold. Hashing them again takes some
    /// milliseconds.
    pub(crate) fn audited_status(&self) -> CardStatus {
        self.status_with(|dataplane| dataplane.image().digest())
    }

    fn status_with(&self, digest: impl FnOnce(&Dataplane) -> Digest) -> CardStatus {
        let mut status = self.status_without_image();
        let Ok(current) = self.current() else {
            return status;
        };
        let image = current.dataplane.image();
        status.generation = current.number;
        status.digest = digest(&current.dataplane).to_string();
        status.tables = table_statuses(image);
        status.memories = memory_use(image).into_iter().map(memory_status).collect();
        if let Some(profile) = &self.settings.profile {
            let usage = profile.usage(image, Purpose::Patch);
            status.usage = usage.into_iter().map(Into::into).collect();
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
            ..CardStatus::default()
        };
        if let Some(profile) = &self.settings.profile {
            status.profile = profile.text().into();
        }
        if let Some(error) = self.state_error.load_full() {
            status.state_error = error.to_string();
        }
        status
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
