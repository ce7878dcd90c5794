//! Computes an image's digest, and keeps it under patches by hashing again only the blocks that
//! changed.

use std::ops::Range;

use sha2::{Digest as _, Sha256};

use super::format::BLOCK_BYTES;
use super::{Digest, Image, Memory, Touched, encode};

/// The length of one section of the file, and the hash of each of its blocks.
#[derive(Debug, Clone, Default)]
struct Section {
    length: usize,
    blocks: Vec<[u8; 32]>,
}

impl Section {
    fn new(bytes: &[u8]) -> Self {
        Self {
            length: bytes.len(),
            blocks: bytes.chunks(BLOCK_BYTES).map(hash_block).collect(),
        }
    }

    /// Hashes again the blocks that hold these sorted runs of a memory's words.
    fn refresh(&mut self, memory: &Memory, runs: &[Range<usize>]) {
        const BLOCK_BITS: usize = 8 * BLOCK_BYTES;
        let bytes = memory.bytes();
        let width = memory.width() as usize;
        self.length = bytes.len();
        self.blocks
            .resize(bytes.len().div_ceil(BLOCK_BYTES), [0; 32]);

        // Two runs can share a block, which needs hashing only once.
        let mut hashed_up_to = 0;
        for run in runs {
            let start = (run.start * width / BLOCK_BITS).max(hashed_up_to);
            let end = (run.end * width).div_ceil(BLOCK_BITS);
            for block in start..end {
                let rest = &bytes[block * BLOCK_BYTES..];
                self.blocks[block] = hash_block(&rest[..rest.len().min(BLOCK_BYTES)]);
            }
            hashed_up_to = end;
        }
    }
}

fn hash_block(block: &[u8]) -> [u8; 32] {
    Sha256::digest(block).into()
}

/// The hash of each block of each section of one image.
#[derive(Debug, Clone)]
pub(crate) struct Hashes {
    pub(super) version: u32,
    sections: Vec<Section>,
}

impl Hashes {
    pub fn new(image: &Image) -> Self {
        Self::of_sections(image.version(), encode::sections(image))
    }

    pub(super) fn of_sections(
        version: u32,
        sections: impl IntoIterator<Item: AsRef<[u8]>>,
    ) -> Self {
        let hashed = sections
            .into_iter()
            .map(|bytes| Section::new(bytes.as_ref()));
        Self {
            version,
            sections: hashed.collect(),
        }
    }

    /// Brings the hashes up to date with `image`, in which only `touched` has changed.
    /// [`Touched::tidy`] must have been called.
    pub fn refresh(&mut self, image: &Image, touched: &Touched) {
        self.sections[0] = Section::new(&encode::directory(image));
        for &table in &touched.hop_tables {
            self.sections[1 + table] =
                Section::new(&encode::hop_section(&image.tables[table].hops));
        }
        let sections = &mut self.sections[1 + image.tables.len()..];
        for ((runs, memory), section) in touched.words.iter().zip(&image.memories).zip(sections) {
            section.refresh(memory, runs);
        }
    }

    pub fn digest(&self) -> Digest {
        let mut whole = Sha256::new_with_prefix(self.version.to_le_bytes());
        for Section { length, blocks } in &self.sections {
            whole.update((*length as u64).to_le_bytes());
            whole.update(blocks.as_flattened());
        }
        Digest(whole.finalize().into())
    }
}
