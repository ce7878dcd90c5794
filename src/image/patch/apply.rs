//! Carries out steps that come from outside, refusing any that reaches past its memory or table.
//!
//! Whether the words that they leave are safe to search is for the table's scheme to say.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use crate::image::{
    Image, MAX_IMAGE_BYTES, Memory, MemorySummary, Overflow, Step, Touched, UnpackError,
};
use crate::route::{Hop, HopId};

/// Bounds the work that a few bytes of steps can ask for.
const MAX_WRITTEN_BITS: u64 = 8 << 28;

/// A step that cannot be applied. `E` is the error of an engine that refuses a command.
#[derive(Debug, thiserror::Error)]
pub(crate) enum StepError<E> {
    #[error("there is no memory {0}")]
    NoSuchMemory(usize),
    #[error("there is no table {0}")]
    NoSuchTable(usize),
    #[error("{count} words from {address} on are out of bounds of {memory}")]
    OutOfBounds {
        address: usize,
        count: usize,
        memory: MemorySummary,
    },
    #[error("hop id {id} is outside 1 to {highest}")]
    HopId { id: HopId, highest: HopId },
    #[error("the image would pass the limit of {MAX_IMAGE_BYTES} bytes")]
    ImageTooLarge,
    #[error("the steps write more than the limit of {} bytes", MAX_WRITTEN_BITS / 8)]
    TooMuchWritten,
    #[error(transparent)]
    Overflow(#[from] Overflow),
    #[error(transparent)]
    Unpack(#[from] UnpackError),
    #[error(transparent)]
    Command(E),
}

/// The part of one table's engine that turns its commands into writes.
pub(crate) trait Executor: Sized {
    type Command;
    type Error;

    /// Fails if the table at this index takes no such commands.
    fn new(image: &Image, table: usize) -> Result<Self, Self::Error>;

    /// Carries out a command, and returns the words that the caller must write for it, if any.
    fn execute(
        &mut self,
        image: &Image,
        command: &Self::Command,
    ) -> Result<Option<Effect>, Self::Error>;
}

/// The words that a command writes, and where they go.
pub(crate) struct Effect {
    pub memory: usize,
    pub address: usize,
    pub words: Memory,
}

/// Applies the steps of one or more patches to one image.
pub(crate) struct Applier<X> {
    touched: Touched,
    /// The executor of each table that has been given a command.
    executors: BTreeMap<usize, X>,
    written_bits: u64,
}

impl<X> Default for Applier<X> {
    fn default() -> Self {
        Self {
            touched: Touched::default(),
            executors: BTreeMap::new(),
            written_bits: 0,
        }
    }
}

impl<X: Executor> Applier<X> {
    /// Applies one step. After an error the image is half patched, and must be discarded.
    pub fn apply(
        &mut self,
        image: &mut Image,
        step: &Step<X::Command>,
    ) -> Result<(), StepError<X::Error>> {
        match *step {
            Step::Write {
                memory,
                address,
                count,
                ref words,
            } => {
                let target = self.target(image, memory, address, count)?;
                let words = target.unpack(count, words)?;
                target.paste_all(address, &words);
            }
            Step::Fill {
                memory,
                address,
                count,
                ref word,
            } => {
                let target = self.target(image, memory, address, count)?;
                let word = target.unpack(1, word)?;
                for address in address..address + count {
                    target.paste_all(address, &word);
                }
            }
            Step::Grow { memory, words } => self.grow(image, memory, words)?,
            Step::SetHop { table, id, ref hop } => self.set_hop(image, table, id, hop.as_ref())?,
            Step::Command { table, ref command } => self.execute(image, table, command)?,
            Step::Fence => {}
        }
        Ok(())
    }

    /// Returns what the steps wrote.
    pub fn finish(mut self) -> Touched {
        self.touched.tidy();
        self.touched
    }

    fn grow(
        &mut self,
        image: &mut Image,
        memory: usize,
        words: usize,
    ) -> Result<(), StepError<X::Error>> {
        let bits = self.spend(image, memory, words)?;
        if image.bits() + bits > MAX_IMAGE_BYTES * 8 {
            return Err(StepError::ImageTooLarge);
        }
        let first = Arc::make_mut(&mut image.memories[memory]).grow(words)?;
        self.touched.note_words(memory, first..first + words);
        Ok(())
    }

    fn set_hop(
        &mut self,
        image: &mut Image,
        table: usize,
        id: HopId,
        hop: Option<&Hop>,
    ) -> Result<(), StepError<X::Error>> {
        let Some(entry) = image.tables.get_mut(table) else {
            return Err(StepError::NoSuchTable(table));
        };
        let highest = (entry.hops.last_id() + 1).min((1 << entry.id_width) - 1);
        if !(1..=highest).contains(&id) {
            return Err(StepError::HopId { id, highest });
        }
        Arc::make_mut(&mut entry.hops).set(id, hop.cloned());
        self.touched.note_hops(table);
        Ok(())
    }

    fn execute(
        &mut self,
        image: &mut Image,
        table: usize,
        command: &X::Command,
    ) -> Result<(), StepError<X::Error>> {
        let executor = match self.executors.entry(table) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(X::new(image, table).map_err(StepError::Command)?),
        };
        let effect = executor
            .execute(image, command)
            .map_err(StepError::Command)?;
        if let Some(effect) = effect {
            let target = self.target(image, effect.memory, effect.address, effect.words.depth())?;
            target.paste_all(effect.address, &effect.words);
        }
        Ok(())
    }

    /// Checks and records a write of `count` words, and returns the memory to make it in.
    fn target<'a>(
        &mut self,
        image: &'a mut Image,
        memory: usize,
        address: usize,
        count: usize,
    ) -> Result<&'a mut Memory, StepError<X::Error>> {
        self.spend(image, memory, count)?;
        let target = &mut image.memories[memory];
        if address.saturating_add(count) > target.depth() {
            return Err(StepError::OutOfBounds {
                address,
                count,
                memory: target.summary(),
            });
        }
        self.touched.note_words(memory, address..address + count);
        Ok(Arc::make_mut(target))
    }

    /// Counts `words` words of a memory against [`MAX_WRITTEN_BITS`], and returns their bits.
    fn spend(
        &mut self,
        image: &Image,
        memory: usize,
        words: usize,
    ) -> Result<u64, StepError<X::Error>> {
        let Some(target) = image.memories.get(memory) else {
            return Err(StepError::NoSuchMemory(memory));
        };
        let width = u64::from(target.width());
        // Writing a word narrower than a byte takes as long as writing a byte.
        let cost = (words as u64).saturating_mul(width.max(8));
        self.written_bits = self.written_bits.saturating_add(cost);
        if self.written_bits > MAX_WRITTEN_BITS {
            return Err(StepError::TooMuchWritten);
        }
        Ok(words as u64 * width)
    }
}
