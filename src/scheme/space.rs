//! The free words of one memory. Runs are handed out best fit, and join their neighbours when
//! freed.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::image::patch::Editor;
use crate::image::{Image, Overflow};

#[derive(Debug, Default)]
pub(super) struct Space {
    memory: usize,
    /// The length of each free run, by its start.
    by_start: BTreeMap<usize, usize>,
    by_length: BTreeSet<(usize, usize)>,
    /// Runs that a lookup in flight may still read.
    draining: Vec<Range<usize>>,
    /// How many words are free now, and how many were at the start.
    free: (usize, usize),
}

impl Space {
    /// All of `whole` is free but the runs in `used`.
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
        let (mut space, mut next) = (
            Self {
                memory,
                ..Self::default()
            },
            whole.start,
        );
        for run in used {
            space.insert(next..run.start);
            next = next.max(run.end);
        }
        space.insert(next..whole.end);
        space.free.1 = space.free.0;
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
        let tail = self
            .by_start
            .last_key_value()
            .filter(|&(start, length)| start + length == depth);
        let start = tail.map_or(depth, |(start, _)| *start);
        editor.grow(self.memory, start + count - depth)?;
        self.remove(start);
        Ok(start)
    }

    /// Lets go of words. They are handed out again only after [`Self::pass_fence`].
    pub fn free(&mut self, words: Range<usize>) {
        self.draining.push(words);
    }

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

    /// How many more words are without use than at the start.
    pub fn waste(&self) -> u64 {
        (self.free.0 + self.draining.iter().map(Range::len).sum::<usize>())
            .saturating_sub(self.free.1) as u64
    }

    /// The same, in bits.
    pub fn wasted_bits(&self, image: &Image) -> u64 {
        self.waste() * u64::from(image.memories[self.memory].width())
    }

    fn insert(&mut self, run: Range<usize>) {
        if !run.is_empty() {
            self.free.0 += run.len();
            self.by_start.insert(run.start, run.len());
            self.by_length.insert((run.len(), run.start));
        }
    }

    /// Removes the free run that starts here, if any, and returns its length.
    fn remove(&mut self, start: usize) -> usize {
        let length = self.by_start.remove(&start).unwrap_or(0);
        self.free.0 -= length;
        self.by_length.remove(&(length, start));
        length
    }
}
