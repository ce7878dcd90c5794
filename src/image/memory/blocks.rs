//! Runs of whole words: copying them between memories of one width, and finding where two differ.

use std::ops::Range;
use std::sync::Arc;

use super::{Memory, NARROW_BITS, Overflow, PADDING};

/// Two runs of changed words become one if no more than this lies between them, since rewriting
/// those bits costs less than another step.
const GAP_BITS: usize = 96;

impl Memory {
    /// A memory like this one, of `count` zero words.
    pub fn blank(&self, count: usize) -> Result<Self, Overflow> {
        let mut blank = Self {
            name: Arc::clone(&self.name),
            depth: 0,
            spare: 0,
            bytes: Vec::new(),
            ..*self
        };
        blank.grow(count)?;
        Ok(blank)
    }

    /// A memory of just these words.
    pub fn excerpt(&self, words: Range<usize>) -> Self {
        let mut excerpt = self
            .blank(words.len())
            .expect("a part is no larger than the whole");
        excerpt.paste(0, self, words);
        excerpt
    }

    /// Overwrites the words from `address` on with some of another memory's.
    pub fn paste(&mut self, address: usize, source: &Self, words: Range<usize>) {
        assert!(
            self.width == source.width
                && address + words.len() <= self.depth
                && words.end <= source.depth
        );
        let width = self.width as usize;
        let to = address * width;
        let from = words.start * width;
        let bits = words.len() * width;
        let is_aligned = to.is_multiple_of(8) && from.is_multiple_of(8);
        let whole_bytes = if is_aligned { bits / 8 } else { 0 };
        self.bytes[to / 8..][..whole_bytes]
            .copy_from_slice(&source.bytes[from / 8..][..whole_bytes]);
        for done in (whole_bytes * 8..bits).step_by(NARROW_BITS as usize) {
            let piece = (bits - done).min(NARROW_BITS as usize) as u32;
            self.set_bits(to + done, piece, source.bits(from + done, piece));
        }
    }

    /// Overwrites the words from `address` on with all of another memory's.
    pub fn paste_all(&mut self, address: usize, source: &Self) {
        self.paste(address, source, 0..source.depth);
    }

    /// Becomes equal to `newer`, which is no shallower, and differs only in the words `missed`.
    pub fn catch_up(&mut self, newer: &Self, missed: &[Range<usize>]) {
        self.grow(newer.depth - self.depth)
            .expect("the other copy is that deep");
        for words in missed {
            self.paste(words.start, newer, words.clone());
        }
    }

    /// Drops the words from `depth` on.
    pub fn truncate(&mut self, depth: usize) {
        let bits = depth * self.width as usize;
        self.set_bits(bits, 8, 0);
        self.bytes.truncate(bits.div_ceil(8));
        self.bytes.extend([0; PADDING]);
        self.depth = depth;
    }

    /// Whether all of these words are the same.
    pub fn repeats(&self, words: Range<usize>) -> bool {
        self.first_difference(words.start + 1, self, words.start..words.end - 1)
            .is_none()
    }

    /// The runs of `new`'s words that differ from ours from `address` on.
    pub fn differences(&self, address: usize, new: &Self) -> Vec<Range<usize>> {
        let mut runs: Vec<Range<usize>> = Vec::new();
        let mut next = 0;
        while let Some(word) = self.first_difference(address + next, new, next..new.depth) {
            next = word + 1;
            match runs.last_mut() {
                Some(run) if (word - run.end) * self.width as usize <= GAP_BITS => run.end = next,
                _ => runs.push(word..next),
            }
        }
        runs
    }

    /// The first of another memory's words that differs from ours from `address` on.
    fn first_difference(&self, address: usize, other: &Self, words: Range<usize>) -> Option<usize> {
        let width = self.width as usize;
        let ours = address * width;
        let theirs = words.start * width;
        let bits = words.len() * width;
        for done in (0..bits).step_by(NARROW_BITS as usize) {
            let piece = (bits - done).min(NARROW_BITS as usize) as u32;
            let differing = self.bits(ours + done, piece) ^ other.bits(theirs + done, piece);
            if differing != 0 {
                let bit = done + differing.trailing_zeros() as usize;
                return Some(words.start + bit / width);
            }
        }
        None
    }
}
