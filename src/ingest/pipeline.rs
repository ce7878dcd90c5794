//! Reads one input in three stages, each on a thread of its own: decompress, parse, consume.
//!
//! The queues between them are short, so a stage that ends stops those before it, and memory stays
//! bounded. Events keep their order.

use std::io::{self, Cursor, Read};
use std::sync::mpsc::sync_channel;
use std::thread;

use super::{LoadError, Summary, refuse};
use crate::feed::{self, Fault, Options, Tally};
use crate::route::Event;

const BLOCK_BYTES: usize = 1 << 18;
/// An event counts once, and once more for each of its prefixes.
const BATCH_WEIGHT: usize = 2048;
const QUEUE_LENGTH: usize = 8;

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
        mut consume: impl FnMut(Event) -> Result<(), LoadError> + Send,
    ) -> Result<(), LoadError> {
        let name = self.name;
        let mut blocks = blocks(feed::decompress(input).map_err(|fault| refuse(name, &fault))?);
        let first: Vec<io::Result<Vec<u8>>> = blocks.by_ref().take(2).collect();
        if first.len() < 2 {
            // Starting threads would take longer than reading so little.
            let mut consumed = Ok(());
            let parsed = self.parse(first.into_iter(), |batch| {
                consumed = batch.into_iter().try_for_each(&mut consume);
                consumed.is_ok()
            });
            return consumed.and(parsed);
        }
        let (block_sender, block_queue) = sync_channel(QUEUE_LENGTH);
        let (batch_sender, batch_queue) = sync_channel::<Vec<Event>>(QUEUE_LENGTH);
        let parse = move || {
            self.parse(block_queue.into_iter(), |batch| {
                batch_sender.send(batch).is_ok()
            })
        };
        let consume = move || batch_queue.into_iter().flatten().try_for_each(consume);
        let no_thread =
            |error: io::Error| LoadError(format!("{name}: cannot start a thread: {error}"));
        thread::scope(move |scope| {
            let parser = thread::Builder::new()
                .name("parse".into())
                .spawn_scoped(scope, parse)
                .map_err(no_thread)?;
            let consumer = thread::Builder::new()
                .name("insert".into())
                .spawn_scoped(scope, consume)
                .map_err(no_thread)?;
            drop(
                first
                    .into_iter()
                    .chain(blocks)
                    .try_for_each(move |block| block_sender.send(block)),
            );
            [consumer, parser].into_iter().try_for_each(|stage| {
                stage
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })
    }

    /// Goes on for as long as `deliver` says so.
    fn parse(
        self,
        blocks: impl Iterator<Item = io::Result<Vec<u8>>>,
        mut deliver: impl FnMut(Vec<Event>) -> bool,
    ) -> Result<(), LoadError> {
        let input = Joined {
            blocks,
            current: Cursor::default(),
        };
        let mut feed =
            feed::open_plain(input, self.options).map_err(|fault| refuse(self.name, &fault))?;
        let (mut batch, mut weight, mut is_wanted) = (Vec::new(), 0, true);
        let outcome = self.until_end(|tally| {
            let whole = batch.len();
            let has_more = feed
                .next_batch(&mut batch, tally)
                .inspect_err(|_| batch.truncate(whole))?;
            weight += batch[whole..]
                .iter()
                .map(|event| 1 + event.prefixes().len())
                .sum::<usize>();
            if weight >= BATCH_WEIGHT {
                weight = 0;
                is_wanted = deliver(std::mem::replace(
                    &mut batch,
                    Vec::with_capacity(BATCH_WEIGHT / 2),
                ));
            }
            Ok(has_more && is_wanted)
        });
        if is_wanted {
            deliver(batch);
        }
        outcome
    }

    /// Calls `step` until it returns `false`, refusing the input at a fault unless lenient.
    pub fn until_end(
        self,
        mut step: impl FnMut(&mut Tally) -> Result<bool, Fault>,
    ) -> Result<(), LoadError> {
        const CAUSES_KEPT: usize = 5;
        let Self {
            name,
            lenient,
            summary,
            ..
        } = self;
        let (records_before, notes_before) = (summary.tally.records, summary.tally.notes.len());
        loop {
            match step(&mut summary.tally) {
                Ok(true) => {}
                Ok(false) => break,
                Err(fault) if lenient => {
                    summary.skipped += 1;
                    if fault.is_final {
                        summary
                            .skipped_causes
                            .push(format!("{name}: {fault}; the rest is lost"));
                        break;
                    } else if summary.skipped_causes.len() < CAUSES_KEPT {
                        summary.skipped_causes.push(format!("{name}: {fault}"));
                    }
                }
                Err(fault) => return Err(refuse(name, &fault)),
            }
        }
        let notes = &mut summary.tally.notes[notes_before..];
        if summary.tally.records == records_before && !lenient {
            let title = notes
                .first()
                .map(|note| format!("; {note}"))
                .unwrap_or_default();
            return Err(LoadError(format!(
                "{name}: no usable routes: it holds only comments, headings or blank lines{title}"
            )));
        }
        notes
            .iter_mut()
            .for_each(|note| *note = format!("{name}: {note}"));
        summary.inputs.push(name.to_owned());
        Ok(())
    }
}

/// What was read before an error comes first, and nothing comes after it.
fn blocks(mut input: impl Read) -> impl Iterator<Item = io::Result<Vec<u8>>> {
    let mut has_ended = false;
    let read = move || {
        (!has_ended).then(|| {
            let mut block = Vec::with_capacity(BLOCK_BYTES);
            let error = input
                .by_ref()
                .take(BLOCK_BYTES as u64)
                .read_to_end(&mut block)
                .err();
            has_ended = error.is_some() || block.len() < BLOCK_BYTES;
            std::iter::once(Ok(block)).chain(error.map(Err))
        })
    };
    std::iter::from_fn(read).flatten()
}

/// Blocks as a stream again.
struct Joined<I> {
    blocks: I,
    current: Cursor<Vec<u8>>,
}

impl<I: Iterator<Item = io::Result<Vec<u8>>>> Read for Joined<I> {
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
