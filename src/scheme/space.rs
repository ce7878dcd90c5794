//! The free words of one memory. Runs are handed out best fit, and join their neighbours when
//! freed.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::Editor;
use crate::image::{Image, Overflow};

/// An allocator of runs of words. `by_start` and `by_length` hold the same runs, and no two of
/// those touch.
#[derive(Debug, Default)]
pub(super) struct Space {
    memory: usize,
    /// The length of each free run, by its start.
    by_start: BTreeMap<usize, usize>,
    /// The length and the start of each free run.
    by_length: BTreeSet<(usize, usize)>,
    /// Runs that a lookup in flight may still read.
    draining: Vec<Range<usize>>,
    /// The words in all free runs.
    free_words: usize,
    /// The words that were free before any update. They do not count as waste.
    initially_free: usize,
}

impl Space {
    /// Manages the words `whole` of a memory, which are free except for the runs in `used`.
    pub fn new(
        memory: usize,
        whole: Range<usize>,
        used: impl IntoIterator<Item = Range<usize>>,
    ) -> Self {
        let mut used: Vec<Range<usize>> = used
            .into_iter()
            .filter(|run| whole.contains(&run.start))
            .collect();
        used.sort_unstable_by_key(|run| run.start);
        let mut space = Self {
            memory,
            ..Self::default()
        };
        let mut next = whole.start;
        for run in used {
            space.insert(next..run.start);
            next = next.max(run.end);
        }
        space.insert(next..whole.end);
        space.initially_free = space.free_words;
        space
    }

    /// Takes `count` words that are free already.
    pub fn take(&mut self, count: usize) -> Option<usize> {
        let &(length, start) = self.by_length.range((count, 0)..).next()?;
        self.remove(start);
        self.insert(start + count..start + length);
        Some(start)
    }

    /// Takes `count` words, and if there are none, makes the memory deeper.
    pub fn allocate(&mut self, editor: &mut Editor<'_>, count: usize) -> Result<usize, Overflow> {
        if let Some(start) = self.take(count) {
            return Ok(start);
        }
        let depth = editor.memory(self.memory).depth();
        // A free run at the end of the memory needs only to be made longer.
        let start = match self.by_start.last_key_value() {
            Some((&start, &length)) if start + length == depth => start,
            _ => depth,
        };
        editor.grow(self.memory, start + count - depth)?;
        self.remove(start);
        Ok(start)
    }

    /// Releases words. They are handed out again only after [`Self::pass_fence`].
    pub fn free(&mut self, words: Range<usize>) {
        self.draining.push(words);
    }

    /// Frees the words that were released before the last fence.
    pub fn pass_fence(&mut self) {
        while let Some(Range { mut start, mut end }) = self.draining.pop() {
            end += self.remove(end);
            if let Some((&before, length)) = self.by_start.range(..start).next_back()
                && before + length == start
            {
                start -= self.remove(before);
            }
            self.insert(start..end);
        }
    }

    /// How many more words are unused than before any update.
    pub fn waste(&self) -> u64 {
        let draining: usize = self.draining.iter().map(Range::len).sum();
        (self.free_words + draining).saturating_sub(self.initially_free) as u64
    }

    /// [`Self::waste`] in bits.
    pub fn wasted_bits(&self, image: &Image) -> u64 {
        self.waste() * u64::from(image.memories[self.memory].width())
    }

    fn insert(&mut self, run: Range<usize>) {
        if !run.is_empty() {
            self.free_words += run.len();
            self.by_start.insert(run.start, run.len());
            self.by_length.insert((run.len(), run.start));
        }
    }

    /// Removes the free run that starts here, if any, and returns its length.
    fn remove(&mut self, start: usize) -> usize {
        let length = self.by_start.remove(&start).unwrap_or(0);
        self.free_words -= length;
        self.by_length.remove(&(length, start));
        length
    }
}
