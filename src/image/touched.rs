//! A record of what a patch wrote, so that only that is hashed, checked and copied again.

use std::ops::Range;

/// The words and hop tables of an image that have been written.
#[derive(Debug, Clone, Default)]
pub(crate) struct Touched {
    /// The runs of words in each memory. They may overlap until [`Self::tidy`] is called.
    pub(super) words: Vec<Vec<Range<usize>>>,
    pub(super) hop_tables: Vec<usize>,
}

impl Touched {
    pub fn note_words(&mut self, memory: usize, words: Range<usize>) {
        if self.words.len() <= memory {
            self.words.resize(memory + 1, Vec::new());
        }
        self.words[memory].push(words);
    }

    pub fn note_hops(&mut self, table: usize) {
        if !self.hop_tables.contains(&table) {
            self.hop_tables.push(table);
        }
    }

    /// The runs of words that have been written in a memory.
    pub fn words(&self, memory: usize) -> &[Range<usize>] {
        self.words.get(memory).map_or(&[], Vec::as_slice)
    }

    /// Sorts the runs, and joins those that meet.
    pub fn tidy(&mut self) {
        for runs in &mut self.words {
            runs.sort_unstable_by_key(|run| run.start);
            runs.dedup_by(|next, kept| {
                let meets = next.start <= kept.end;
                if meets {
                    kept.end = kept.end.max(next.end);
                }
                meets
            });
        }
    }
}
