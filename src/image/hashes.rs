//! Computes an image's digest, and keeps it under patches by hashing again only the blocks that
//! changed.

use std::ops::Range;

use sha2::{Digest as _, Sha256};

use super::format::{BLOCK_BYTES, VERSION};
use super::{Digest, Image, encode};

/// What has been written in an image.
#[derive(Debug, Clone, Default)]
pub(crate) struct Touched {
    /// By memory. The runs may overlap.
    words: Vec<Vec<Range<usize>>>,
    hop_tables: Vec<usize>,
}

impl Touched {
    pub fn note_words(&mut self, memory: usize, words: Range<usize>) {
        self.words
            .resize(self.words.len().max(memory + 1), Vec::new());
        self.words[memory].push(words);
    }

    pub fn note_hops(&mut self, table: usize) {
        if !self.hop_tables.contains(&table) {
            self.hop_tables.push(table);
        }
    }

    pub fn words(&self, memory: usize) -> &[Range<usize>] {
        self.words.get(memory).map_or(&[], Vec::as_slice)
    }

    /// Sorts the runs, and joins those that meet.
    pub fn tidy(&mut self) {
        for runs in &mut self.words {
            runs.sort_unstable_by_key(|run| run.start);
            runs.dedup_by(|next, kept| {
                let meets = next.start <= kept.end;
                kept.end = if meets {
                    kept.end.max(next.end)
                } else {
                    kept.end
                };
                meets
            });
        }
    }
}

#[derive(Debug, Clone, Default)]
struct Section {
    length: usize,
    blocks: Vec<[u8; 32]>,
}

impl Section {
    fn new(bytes: &[u8]) -> Self {
        let blocks = bytes
            .chunks(BLOCK_BYTES)
            .map(|block| Sha256::digest(block).into())
            .collect();
        Self {
            length: bytes.len(),
            blocks,
        }
    }
}

/// The hash of each block of each section of one image.
#[derive(Debug, Clone)]
pub(crate) struct Hashes(Vec<Section>);

impl Hashes {
    pub fn new(image: &Image) -> Self {
        Self::of_sections(encode::sections(image))
    }

    pub(super) fn of_sections(sections: impl IntoIterator<Item: AsRef<[u8]>>) -> Self {
        Self(
            sections
                .into_iter()
                .map(|bytes| Section::new(bytes.as_ref()))
                .collect(),
        )
    }

    /// Catches up with `image`. `touched` must be tidy.
    pub fn refresh(&mut self, image: &Image, touched: &Touched) {
        self.0[0] = Section::new(&encode::directory(image));
        for &table in &touched.hop_tables {
            self.0[1 + table] = Section::new(&encode::hop_section(&image.tables[table].hops));
        }
        let sections = &mut self.0[1 + image.tables.len()..];
        for ((runs, memory), section) in touched.words.iter().zip(&image.memories).zip(sections) {
            let (bytes, width, mut next) = (memory.bytes(), memory.width() as usize, 0);
            section.length = bytes.len();
            section
                .blocks
                .resize(bytes.len().div_ceil(BLOCK_BYTES), [0; 32]);
            for run in runs {
                let end = (run.end * width).div_ceil(8 * BLOCK_BYTES);
                for block in next.max(run.start * width / (8 * BLOCK_BYTES))..end {
                    let rest = &bytes[block * BLOCK_BYTES..];
                    section.blocks[block] =
                        Sha256::digest(&rest[..rest.len().min(BLOCK_BYTES)]).into();
                }
                next = end;
            }
        }
    }

    pub fn digest(&self) -> Digest {
        let mut whole = Sha256::new_with_prefix(VERSION.to_le_bytes());
        for Section { length, blocks } in &self.0 {
            whole.update((*length as u64).to_le_bytes());
            whole.update(blocks.as_flattened());
        }
        Digest(whole.finalize().into())
    }
}
