//! Reads one input in three stages, each on a thread of its own: decompress, parse, consume.
//!
//! ```text
//! the caller's thread ─ blocks of bytes ─▶ "parse" ─ batches of events ─▶ "insert"
//! ```
//!
//! The queues between the stages are short, so memory stays bounded. A stage that ends drops its
//! end of a queue, which stops the stage before it. Events keep their order.

use std::io::{self, Cursor, Read};
use std::ops::ControlFlow;
use std::sync::mpsc::sync_channel;
use std::thread::{self, Scope, ScopedJoinHandle};
use std::{mem, panic};

use super::cutoff::Cutoff;
use super::error::{InputError, NoRoutes};
use super::{LoadError, Summary};
use crate::feed::{self, Fault, Options, Tally};
use crate::route::Event;

const BLOCK_BYTES: usize = 1 << 18;
/// A batch is sent on at this weight. An event weighs one, and one more for each of its prefixes.
const BATCH_WEIGHT: usize = 2048;
const QUEUE_LENGTH: usize = 8;
/// The summary gives the causes of this many skipped records.
const CAUSES_KEPT: usize = 5;

/// A piece of the decompressed input, or the error that ended it.
type Block = io::Result<Vec<u8>>;

/// One input's name, and how it is to be read.
pub(super) struct Reader<'a> {
    pub name: &'a str,
    pub options: &'a Options,
    pub lenient: bool,
    pub summary: &'a mut Summary,
}

impl Reader<'_> {
    /// Hands the events of `input` to `consume`, whose error ends the reading.
    pub fn events(
        self,
        input: impl Read,
        consume: impl FnMut(Event) -> Result<(), LoadError> + Send,
    ) -> Result<(), LoadError> {
        let input = feed::decompress(input).map_err(|fault| LoadError::input(self.name, fault))?;
        let mut blocks = Blocks::new(input);
        let first: Vec<Block> = blocks.by_ref().take(2).collect();
        if first.len() < 2 {
            // Starting threads would take longer than reading so little.
            self.run_on_this_thread(first.into_iter(), consume)
        } else {
            self.run_on_three_threads(first.into_iter().chain(blocks), consume)
        }
    }

    fn run_on_this_thread(
        self,
        blocks: impl Iterator<Item = Block>,
        mut consume: impl FnMut(Event) -> Result<(), LoadError>,
    ) -> Result<(), LoadError> {
        let mut consumed = Ok(());
        let parsed = self.parse(blocks, |batch| {
            consumed = consume_batch(batch, &mut consume);
            continue_if_ok(&consumed)
        });
        // The consumer's error comes first, since it arose earlier in the input.
        consumed?;
        parsed
    }

    fn run_on_three_threads(
        self,
        blocks: impl Iterator<Item = Block>,
        mut consume: impl FnMut(Event) -> Result<(), LoadError> + Send,
    ) -> Result<(), LoadError> {
        let name = self.name;
        let (block_sender, block_queue) = sync_channel(QUEUE_LENGTH);
        let (batch_sender, batch_queue) = sync_channel(QUEUE_LENGTH);
        let parse_stage = move || {
            let deliver = |batch| continue_if_ok(&batch_sender.send(batch));
            self.parse(block_queue.into_iter(), deliver)
        };
        let consume_stage = move || {
            for batch in batch_queue {
                consume_batch(batch, &mut consume)?;
            }
            Ok(())
        };
        let no_thread = |error| LoadError::input(name, InputError::Thread(error));
        thread::scope(move |scope| {
            let parser = spawn(scope, "parse", parse_stage).map_err(no_thread)?;
            let consumer = spawn(scope, "insert", consume_stage).map_err(no_thread)?;
            for block in blocks {
                if block_sender.send(block).is_err() {
                    // The parser has ended, and joining the stages tells why.
                    break;
                }
            }
            // The parser sees the end of the input only once its queue is closed.
            drop(block_sender);
            join(consumer)?;
            join(parser)
        })
    }

    /// Parses `blocks` into batches of events, until they end or `deliver` breaks off.
    fn parse(
        self,
        blocks: impl Iterator<Item = Block>,
        mut deliver: impl FnMut(Vec<Event>) -> ControlFlow<()>,
    ) -> Result<(), LoadError> {
        let input = Joined {
            blocks,
            current: Cursor::default(),
        };
        let mut feed = feed::open_plain(input, self.options)
            .map_err(|fault| LoadError::input(self.name, fault))?;
        let mut batch = Vec::new();
        let mut weight = 0;
        let mut is_wanted = true;
        let mut cutoff = Cutoff::new(self.options.until);
        let outcome = self.until_end(|tally| {
            let earlier_events = batch.len();
            let has_more = match feed.next_batch(&mut batch, tally) {
                Ok(has_more) => has_more,
                Err(fault) => {
                    batch.truncate(earlier_events);
                    return Err(fault);
                }
            };
            if !cutoff.admits(feed.time(), has_more, tally) {
                batch.truncate(earlier_events);
                // A dump before this record has not been told that it is complete.
                batch.push(Event::SnapshotEnd);
                return Ok(false);
            }
            feed.time().date(&mut batch[earlier_events..]);
            for event in &batch[earlier_events..] {
                weight += 1 + event.prefixes().len();
            }
            if weight >= BATCH_WEIGHT {
                let full = mem::replace(&mut batch, Vec::with_capacity(BATCH_WEIGHT / 2));
                weight = 0;
                is_wanted = deliver(full).is_continue();
            }
            Ok(has_more && is_wanted)
        });
        if is_wanted {
            // This is the last batch, so it does not matter whether more are wanted.
            let _ = deliver(batch);
        }
        outcome
    }

    /// Calls `step` until it returns `false`, and then enters the input in the summary.
    ///
    /// A fault refuses the input, unless the reader is lenient.
    pub fn until_end(
        mut self,
        mut step: impl FnMut(&mut Tally) -> Result<bool, Fault>,
    ) -> Result<(), LoadError> {
        let name = self.name;
        let records_before = self.summary.tally.records;
        let notes_before = self.summary.tally.notes.len();
        // A feed sets this figure rather than adding to it.
        let unresolved_before = mem::take(&mut self.summary.tally.unresolved);
        loop {
            match step(&mut self.summary.tally) {
                Ok(true) => {}
                Ok(false) => break,
                Err(fault) if self.lenient => {
                    self.note_skipped(&fault);
                    if fault.is_final {
                        break;
                    }
                }
                Err(fault) => return Err(LoadError::input(name, fault)),
            }
        }
        let tally = &mut self.summary.tally;
        tally.unresolved += unresolved_before;
        let notes = &mut tally.notes[notes_before..];
        if tally.records == records_before && !self.lenient {
            let note = notes.first().cloned();
            return Err(LoadError::input(name, NoRoutes::NoRecords { note }));
        }
        for note in notes {
            *note = format!("{name}: {note}");
        }
        self.summary.inputs.push(name.to_owned());
        Ok(())
    }

    fn note_skipped(&mut self, fault: &Fault) {
        let name = self.name;
        self.summary.skipped += 1;
        let causes = &mut self.summary.skipped_causes;
        if fault.is_final {
            causes.push(format!("{name}: {fault}; the rest is lost"));
        } else if causes.len() < CAUSES_KEPT {
            causes.push(format!("{name}: {fault}"));
        }
    }
}

fn consume_batch(
    batch: Vec<Event>,
    consume: &mut impl FnMut(Event) -> Result<(), LoadError>,
) -> Result<(), LoadError> {
    for event in batch {
        consume(event)?;
    }
    Ok(())
}

fn continue_if_ok<E>(result: &Result<(), E>) -> ControlFlow<()> {
    match result {
        Ok(()) => ControlFlow::Continue(()),
        Err(_) => ControlFlow::Break(()),
    }
}

type Stage<'scope> = ScopedJoinHandle<'scope, Result<(), LoadError>>;

fn spawn<'scope>(
    scope: &'scope Scope<'scope, '_>,
    name: &str,
    stage: impl FnOnce() -> Result<(), LoadError> + Send + 'scope,
) -> io::Result<Stage<'scope>> {
    thread::Builder::new()
        .name(name.into())
        .spawn_scoped(scope, stage)
}

/// Waits for a stage to end. If it panicked, the panic goes on in this thread.
fn join(stage: Stage<'_>) -> Result<(), LoadError> {
    stage
        .join()
        .unwrap_or_else(|payload| panic::resume_unwind(payload))
}

/// Cuts a stream into blocks. An error comes last, after all that was read before it.
struct Blocks<R> {
    input: R,
    has_ended: bool,
    /// The error that ended the input, until it has been yielded.
    error: Option<io::Error>,
}

impl<R: Read> Blocks<R> {
    fn new(input: R) -> Self {
        Self {
            input,
            has_ended: false,
            error: None,
        }
    }
}

impl<R: Read> Iterator for Blocks<R> {
    type Item = Block;

    fn next(&mut self) -> Option<Block> {
        if self.has_ended {
            return self.error.take().map(Err);
        }
        let mut block = Vec::with_capacity(BLOCK_BYTES);
        let mut limited = self.input.by_ref().take(BLOCK_BYTES as u64);
        self.error = limited.read_to_end(&mut block).err();
        self.has_ended = self.error.is_some() || block.len() < BLOCK_BYTES;
        Some(Ok(block))
    }
}

/// Joins blocks into a stream again.
struct Joined<I> {
    blocks: I,
    current: Cursor<Vec<u8>>,
}

impl<I: Iterator<Item = Block>> Read for Joined<I> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.position() == self.current.get_ref().len() as u64 {
            let Some(block) = self.blocks.next() else {
                break;
            };
            self.current = Cursor::new(block?);
        }
        self.current.read(buffer)
    }
}
