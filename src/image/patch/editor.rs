//! Changes an image, and records each change twice: as a step for the cards, and in an undo log.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use crate::image::{Effect, Image, Memory, Overflow, Step, Touched};
use crate::route::{Hop, HopId};

/// A part of an image as it was before one change.
enum Before {
    Words {
        memory: usize,
        address: usize,
        words: Memory,
    },
    Depth {
        memory: usize,
        depth: usize,
        provisioned: usize,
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
                } => {
                    Arc::make_mut(&mut image.memories[memory]).paste_all(address, &words);
                }
                Before::Depth {
                    memory,
                    depth,
                    provisioned,
                } => {
                    let memory = Arc::make_mut(&mut image.memories[memory]);
                    memory.truncate(depth);
                    memory.provision(provisioned);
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

/// Writes to an image on behalf of an updater. `C` is the type of an engine's own commands.
pub(crate) struct Editor<'a, C> {
    image: &'a mut Image,
    steps: Vec<Step<C>>,
    touched: Touched,
    undo: &'a mut Undo,
}

impl<'a, C> Editor<'a, C> {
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
            let address = address + run.start;
            let count = run.len();
            let packed = |run: Range<usize>| Bytes::copy_from_slice(words.excerpt(run).bytes());
            let step = if count > 1 && words.repeats(run.clone()) {
                let word = packed(run.start..run.start + 1);
                Step::Fill {
                    memory,
                    address,
                    count,
                    word,
                }
            } else {
                let words = packed(run.clone());
                Step::Write {
                    memory,
                    address,
                    count,
                    words,
                }
            };
            self.steps.push(step);
            self.overwrite(memory, address, words, run);
        }
    }

    /// Copies some words, lets `change` work on the copy, which starts at address 0, and writes
    /// the result back. However many fields of a word it sets, the word changes in one step.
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
        let provisioned = self.memory(memory).provisioned();
        let depth = Arc::make_mut(&mut self.image.memories[memory]).grow(words)?;
        self.undo.0.push(Before::Depth {
            memory,
            depth,
            provisioned,
        });
        self.touched.note_words(memory, depth..depth + words);
        self.steps.push(Step::Grow { memory, words });
        Ok(depth)
    }

    pub fn set_hop(&mut self, table: usize, id: HopId, hop: Option<Hop>) {
        let hops = Arc::make_mut(&mut self.image.tables[table].hops);
        let last_id = hops.last_id();
        let old = hops.set(id, hop.clone());
        self.undo.0.push(Before::Hop {
            table,
            id,
            hop: old,
            last_id,
        });
        self.touched.note_hops(table);
        self.steps.push(Step::SetHop { table, id, hop });
    }

    /// Records a step that writes nothing, such as a fence.
    pub fn record(&mut self, step: Step<C>) {
        self.steps.push(step);
    }

    /// Records a command to a table's engine, and writes the words that it stands for.
    pub fn command(&mut self, table: usize, command: C, effect: Option<Effect>) {
        if let Some(Effect {
            memory,
            address,
            words,
        }) = effect
        {
            self.overwrite(memory, address, &words, 0..words.depth());
        }
        self.steps.push(Step::Command { table, command });
    }

    /// Writes some words of `source` at `address`. The caller records the step.
    fn overwrite(&mut self, memory: usize, address: usize, source: &Memory, words: Range<usize>) {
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

    /// Returns the steps in order, and what they wrote.
    pub fn finish(mut self) -> (Vec<Step<C>>, Touched) {
        self.touched.tidy();
        (self.steps, self.touched)
    }
}
