//! What a compilation has published: its newest image in outline, and the patches that led there.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use prost::Message;

use crate::compiler::{FitStatus, Fitter, Update};
use crate::image::{Digest, TableEntry};
use crate::route::KeyKind;
use crate::rpc::MAX_PATCH_BYTES;
use crate::rpc::proto::ImagePatch;
use crate::scheme::Patch;
use crate::server::targets::TableSize;

/// Bounds the memory that the patches take, since a step is larger there than on the wire.
const MAX_STEPS: usize = 1 << 17;

/// One image in outline.
#[derive(Debug, Clone)]
pub(crate) struct ImageSummary {
    /// Counts the compilation's images, from 1.
    pub version: u64,
    pub digest: Digest,
    pub tables: Vec<TableSummary>,
    pub memory_bytes: u64,
    pub fit: FitStatus,
}

impl ImageSummary {
    /// Whether it has every route: none waits for room.
    pub fn is_complete(&self) -> bool {
        self.fit.waiting == 0
    }

    pub fn routes(&self) -> u64 {
        self.tables.iter().map(|table| table.routes).sum()
    }

    pub(super) fn sizes(&self) -> Vec<TableSize> {
        let size = |table: &TableSummary| TableSize {
            name: table.name.clone(),
            routes: table.routes,
        };
        self.tables.iter().map(size).collect()
    }
}

/// One of an image's tables in outline.
#[derive(Debug, Clone)]
pub(crate) struct TableSummary {
    pub name: String,
    pub kind: KeyKind,
    pub scheme: String,
    pub routes: u64,
    pub hops: u64,
}

impl From<&TableEntry> for TableSummary {
    fn from(table: &TableEntry) -> Self {
        Self {
            name: table.name.clone(),
            kind: table.kind,
            scheme: table.scheme.clone(),
            routes: table.routes.into(),
            hops: table.hops.iter().count() as u64,
        }
    }
}

#[derive(Debug)]
pub(super) struct LoggedPatch {
    /// The version of the image that it makes.
    version: u64,
    /// The digest of the image that it applies to.
    base: Digest,
    /// It is put in its wire form once, for all the cards that get it.
    pub wire: ImagePatch,
    pub bytes: usize,
    /// When its oldest change reached the core.
    pub since: Instant,
}

/// It holds no more patches than one request can carry. A card that is further behind gets the
/// whole image.
#[derive(Debug, Default)]
pub(super) struct PatchLog {
    newest: Option<Arc<ImageSummary>>,
    /// Their versions are consecutive, and the last is that of `newest`.
    patches: VecDeque<Arc<LoggedPatch>>,
    bytes: usize,
    steps: usize,
    /// The version of the last fresh image.
    rebuilt_at: u64,
}

impl PatchLog {
    /// `None` until there has been an image.
    pub fn newest(&self) -> Option<&Arc<ImageSummary>> {
        self.newest.as_ref()
    }

    pub fn rebuilt_at(&self) -> u64 {
        self.rebuilt_at
    }

    /// Notes what `fitter` has just done, and returns its image in outline.
    pub fn record(
        &mut self,
        fitter: &Fitter,
        updates: Vec<Update>,
        since: Instant,
    ) -> &ImageSummary {
        let mut version = self.newest.as_ref().map_or(0, |newest| newest.version);
        for update in updates {
            match update {
                Update::Rebuilt(_) => {
                    version += 1;
                    *self = Self {
                        rebuilt_at: version,
                        ..Self::default()
                    };
                }
                Update::Patches(patches) => {
                    for patch in patches {
                        version += 1;
                        self.push(patch, version, since);
                    }
                }
            }
        }
        self.trim();
        let image = fitter.image();
        self.newest.insert(Arc::new(ImageSummary {
            version,
            digest: fitter.digest(),
            tables: image.tables.iter().map(TableSummary::from).collect(),
            memory_bytes: image.bits().div_ceil(8),
            fit: fitter.status(),
        }))
    }

    fn push(&mut self, patch: Patch, version: u64, since: Instant) {
        let base = patch.base;
        let wire = ImagePatch::from(patch);
        let bytes = wire.encoded_len();
        self.bytes += bytes;
        self.steps += wire.steps.len();
        self.patches.push_back(Arc::new(LoggedPatch {
            version,
            base,
            wire,
            bytes,
            since,
        }));
    }

    fn trim(&mut self) {
        while (self.bytes > MAX_PATCH_BYTES || self.steps > MAX_STEPS)
            && let Some(oldest) = self.patches.pop_front()
        {
            self.bytes -= oldest.bytes;
            self.steps -= oldest.wire.steps.len();
        }
    }

    /// The patches from the image of this digest to the newest, if it has them all.
    pub fn patches_from(&self, digest: Digest) -> Option<Vec<Arc<LoggedPatch>>> {
        if self.newest.as_ref()?.digest == digest {
            return Some(Vec::new());
        }
        let first = self
            .patches
            .iter()
            .rposition(|patch| patch.base == digest)?;
        Some(self.patches.range(first..).cloned().collect())
    }

    /// When the first change after this version came, if that is still known.
    pub fn superseded_at(&self, version: u64) -> Option<Instant> {
        let index = (version + 1).checked_sub(self.patches.front()?.version)?;
        Some(self.patches.get(index as usize)?.since)
    }
}
