//! Changes an image, and records each change twice: as a step for the cards, and as its undoing.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::Step;
use crate::image::{Image, Memory, Overflow, Touched};
use crate::route::{Hop, HopId};

enum Before {
    Words {
        memory: usize,
        address: usize,
        words: Memory,
    },
    Depth {
        memory: usize,
        depth: usize,
    },
    Hop {
        table: usize,
        id: HopId,
        hop: Option<Hop>,
        last_id: HopId,
    },
}

/// What it takes to put an image back as it was.
#[derive(Default)]
pub(crate) struct Undo(Vec<Before>);

impl Undo {
    pub fn apply(self, image: &mut Image) {
        for before in self.0.into_iter().rev() {
            match before {
                Before::Words {
                    memory,
                    address,
                    words,
                } => Arc::make_mut(&mut image.memories[memory]).paste(
                    address,
                    &words,
                    0..words.depth(),
                ),
                Before::Depth { memory, depth } => {
                    Arc::make_mut(&mut image.memories[memory]).truncate(depth)
                }
                Before::Hop {
                    table,
                    id,
                    hop,
                    last_id,
                } => {
                    let hops = Arc::make_mut(&mut image.tables[table].hops);
                    hops.set(id, hop);
                    hops.truncate(last_id);
                }
            }
        }
    }
}

pub(crate) struct Editor<'a> {
    image: &'a mut Image,
    steps: Vec<Step>,
    touched: Touched,
    undo: &'a mut Undo,
}

impl<'a> Editor<'a> {
    pub fn new(image: &'a mut Image, undo: &'a mut Undo) -> Self {
        Self {
            image,
            steps: Vec::new(),
            touched: Touched::default(),
            undo,
        }
    }

    pub fn image(&self) -> &Image {
        self.image
    }

    pub fn memory(&self, memory: usize) -> &Memory {
        &self.image.memories[memory]
    }

    /// Writes those of `words` that differ from what stands at `address` and after.
    pub fn write(&mut self, memory: usize, address: usize, words: &Memory) {
        for run in self.memory(memory).differences(address, words) {
            let (address, count) = (address + run.start, run.len());
            let packed = |run: Range<usize>| Bytes::copy_from_slice(words.excerpt(run).bytes());
            self.steps.push(if count > 1 && words.repeats(run.clone()) {
                Step::Fill {
                    memory,
                    address,
                    count,
                    word: packed(run.start..run.start + 1),
                }
            } else {
                Step::Write {
                    memory,
                    address,
                    count,
                    words: packed(run.clone()),
                }
            });
            self.overwrite(memory, address, words, run);
        }
    }

    /// Lets `change` work on a copy of some words, which it finds at address 0, and writes the
    /// outcome.
    ///
    /// However many fields of a word it sets, the word changes in one step.
    pub fn edit(
        &mut self,
        memory: usize,
        words: Range<usize>,
        change: impl FnOnce(&mut Memory) -> Result<(), Overflow>,
    ) -> Result<(), Overflow> {
        let mut copy = self.memory(memory).excerpt(words.clone());
        change(&mut copy)?;
        self.write(memory, words.start, &copy);
        Ok(())
    }

    /// Adds zero words to a memory, and returns the address of the first.
    pub fn grow(&mut self, memory: usize, words: usize) -> Result<usize, Overflow> {
        let depth = Arc::make_mut(&mut self.image.memories[memory]).grow(words)?;
        self.undo.0.push(Before::Depth { memory, depth });
        self.touched.note_words(memory, depth..depth + words);
        self.steps.push(Step::Grow { memory, words });
        Ok(depth)
    }

    pub fn set_hop(&mut self, table: usize, id: HopId, hop: Option<Hop>) {
        let hops = Arc::make_mut(&mut self.image.tables[table].hops);
        let last_id = hops.last_id();
        self.undo.0.push(Before::Hop {
            table,
            id,
            hop: hops.set(id, hop.clone()),
            last_id,
        });
        self.touched.note_hops(table);
        self.steps.push(Step::SetHop { table, id, hop });
    }

    /// Records a step whose writes, if it has any, are left to [`Self::overwrite`].
    pub fn record(&mut self, step: Step) {
        self.steps.push(step);
    }

    /// Writes some words of `source` at `address`, as the effect of a step that is recorded apart.
    pub fn overwrite(
        &mut self,
        memory: usize,
        address: usize,
        source: &Memory,
        words: Range<usize>,
    ) {
        let target = Arc::make_mut(&mut self.image.memories[memory]);
        let overwritten = address..address + words.len();
        self.undo.0.push(Before::Words {
            memory,
            address,
            words: target.excerpt(overwritten.clone()),
        });
        self.touched.note_words(memory, overwritten);
        target.paste(address, source, words);
    }

    pub fn finish(mut self) -> (Vec<Step>, Touched) {
        self.touched.tidy();
        (self.steps, self.touched)
    }
}
