//! How often the compilations have made a whole image.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::compiler::Rebuild;

#[derive(Debug, Default)]
pub(crate) struct RebuildCounts([AtomicU64; Rebuild::ALL.len()]);

impl RebuildCounts {
    pub(super) fn add(&self, cause: Rebuild) {
        self.0[cause as usize].fetch_add(1, Ordering::Relaxed);
    }

    pub fn by_cause(&self) -> impl Iterator<Item = (Rebuild, u64)> {
        let count = |cause: Rebuild| self.0[cause as usize].load(Ordering::Relaxed);
        Rebuild::ALL.map(|cause| (cause, count(cause))).into_iter()
    }
}
