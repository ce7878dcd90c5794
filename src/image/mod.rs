//! The image: named tables and the memories that they live in. It knows no scheme.
//!
//! `docs/image-format.md` gives the file format to the bit.

mod decode;
mod encode;
mod error;
mod field;
mod file;
mod format;
mod hashes;
mod memory;
mod pages;
mod patch;
mod touched;

use std::sync::Arc;

pub(crate) use error::Cause;
pub use error::ImageError;
pub(crate) use field::{Field, bits_for};
pub(crate) use file::{TEMPORARY_PREFIX, read_bounded, write_atomically};
pub use format::Digest;
pub(crate) use format::{DEFAULT_ROLE, MAGIC, MAX_IMAGE_BYTES, MAX_TABLES};
pub(crate) use hashes::Hashes;
pub(crate) use memory::{Memory, MemoryKind, MemorySummary, Overflow, UnpackError};
pub(crate) use pages::buffer;
pub(crate) use patch::apply::{Applier, Effect, Executor, StepError};
pub(crate) use patch::editor::{Editor, Undo};
pub(crate) use patch::step::{Patch, Step};
pub(crate) use touched::Touched;

use crate::route::{HopTable, KeyKind};

/// The contents of a lookup engine's memories: all that a line card is given.
///
/// Make one with [`compile`](crate::compile), and search it through a
/// [`Dataplane`](crate::Dataplane). Cloning shares the memories.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Image {
    pub(crate) tables: Vec<TableEntry>,
    pub(crate) memories: Vec<Arc<Memory>>,
}

/// A table as the image's directory describes it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct TableEntry {
    pub name: String,
    pub kind: KeyKind,
    /// The scheme with every setting spelt out, as `NAME:KEY=VALUE,…`.
    pub scheme: String,
    pub id_width: u32,
    /// How many routes it was compiled from. For reports only.
    pub routes: u32,
    pub hops: Arc<HopTable>,
    /// The role that the scheme gives each of its memories, and the memory's index in the image.
    pub memories: Vec<(String, usize)>,
}

impl TableEntry {
    /// The index of the memory that holds the id of its default route, if that is kept apart.
    pub fn default_register(&self) -> Option<usize> {
        let (_, index) = self
            .memories
            .iter()
            .find(|(role, _)| role == DEFAULT_ROLE)?;
        Some(*index)
    }
}

impl Image {
    /// The table that a key of this kind goes to, unless another is named.
    pub(crate) fn first_table(&self, kind: KeyKind) -> Option<&TableEntry> {
        self.tables.iter().find(|table| table.kind == kind)
    }

    /// The bytes of the image's file. The same routes and schemes always give the same bytes.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.to_bytes_with(self.digest())
    }

    /// The same, for an image whose digest is known.
    pub(crate) fn to_bytes_with(&self, digest: Digest) -> Vec<u8> {
        encode::encode(self, digest)
    }

    /// Reads an image and checks its digest. [`Dataplane::new`](crate::Dataplane::new) checks its
    /// words.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, ImageError> {
        Ok(Self::with_hashes(bytes)?.0)
    }

    /// Like [`Self::from_bytes`], and also returns the hashes that it has checked.
    pub(crate) fn with_hashes(bytes: &[u8]) -> Result<(Self, Hashes), ImageError> {
        decode::decode(bytes).map_err(ImageError::undecodable)
    }

    /// The hash that identifies the image.
    pub fn digest(&self) -> Digest {
        Hashes::new(self).digest()
    }

    /// The oldest version of the format that can hold it.
    fn version(&self) -> u32 {
        let mut tables = self.tables.iter();
        if tables.any(|table| table.default_register().is_some()) {
            format::NEWEST_VERSION
        } else {
            format::FIRST_VERSION
        }
    }

    /// The bits in use, over all memories.
    pub(crate) fn bits(&self) -> u64 {
        self.memories.iter().map(|memory| memory.size()).sum()
    }

    /// The size of the image's file.
    pub(crate) fn file_bytes(&self) -> u64 {
        format::file_length(&encode::sections(self))
    }
}
