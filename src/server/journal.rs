//! What a class has published: its newest image in outline, and the patches that led there.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use prost::Message;

use crate::compiler::Update;
use crate::compiler::{FitStatus, Fitter};
use crate::rpc::proto::{ImagePatch, TableStatus};
use crate::rpc::{MAX_PATCH_BYTES, table_statuses};

/// Bounds the memory that the patches take, since a step is larger there than on the wire.
const MAX_STEPS: usize = 1 << 17;

/// One image in outline.
#[derive(Debug, Clone, Default)]
pub(crate) struct Summary {
    /// Counts the class's images, from 1.
    pub version: u64,
    pub digest: String,
    pub tables: Vec<TableStatus>,
    pub memory_bytes: u64,
    pub fit: FitStatus,
}

#[derive(Debug)]
pub(super) struct Entry {
    /// Of the image that it makes.
    version: u64,
    base: String,
    pub patch: ImagePatch,
    pub bytes: usize,
    /// When its oldest change reached the core.
    pub since: Instant,
}

#[derive(Debug, Default)]
pub(super) struct Journal {
    /// `None` until there has been an image.
    pub newest: Option<Arc<Summary>>,
    /// Why the last routes could not be compiled at all. Empty if they could.
    pub error: String,
    /// No more than one request can carry.
    entries: VecDeque<Arc<Entry>>,
    bytes: usize,
    steps: usize,
}

impl Journal {
    /// Notes what `fitter` has just done.
    pub fn record(&mut self, fitter: &Fitter, updates: Vec<Update>, since: Instant) {
        let mut version = self.newest.as_ref().map_or(0, |newest| newest.version);
        for update in updates {
            let Update::Patches(patches) = update else {
                (self.entries, self.bytes, self.steps, version) =
                    (VecDeque::new(), 0, 0, version + 1);
                continue;
            };
            for patch in patches {
                let (base, patch) = (patch.base.to_string(), ImagePatch::from(patch));
                let bytes = patch.encoded_len();
                (self.bytes, self.steps, version) = (
                    self.bytes + bytes,
                    self.steps + patch.steps.len(),
                    version + 1,
                );
                self.entries.push_back(Arc::new(Entry {
                    version,
                    base,
                    patch,
                    bytes,
                    since,
                }));
            }
        }
        while let Some(oldest) = self
            .entries
            .pop_front_if(|_| self.bytes > MAX_PATCH_BYTES || self.steps > MAX_STEPS)
        {
            (self.bytes, self.steps) = (
                self.bytes - oldest.bytes,
                self.steps - oldest.patch.steps.len(),
            );
        }
        self.newest = Some(Arc::new(Summary {
            version,
            digest: fitter.digest().to_string(),
            tables: table_statuses(fitter.image()),
            memory_bytes: fitter.image().bits().div_ceil(8),
            fit: fitter.status(),
        }));
    }

    /// The patches from the image of this digest to the newest, if it has them all.
    pub fn patches_from(&self, digest: &str) -> Option<Vec<Arc<Entry>>> {
        if self.newest.as_ref()?.digest == digest {
            return Some(Vec::new());
        }
        let first = self
            .entries
            .iter()
            .rposition(|entry| entry.base == digest)?;
        Some(self.entries.range(first..).cloned().collect())
    }

    /// When the first change after this version came, if that is still known.
    pub fn superseded_at(&self, version: u64) -> Option<Instant> {
        let index = (version + 1).checked_sub(self.entries.front()?.version)?;
        Some(self.entries.get(index as usize)?.since)
    }
}
