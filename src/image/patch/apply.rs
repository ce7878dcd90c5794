//! Carries out steps that come from outside, refusing any that reaches past its memory or table.
//!
//! Whether the words that they leave are safe to search is for the table's scheme to say.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use super::Step;
use crate::image::{Image, MAX_IMAGE_BYTES, Memory, Touched};
use crate::scheme::range::Units;

/// Bounds the work that a few bytes of steps can ask for.
const MAX_WRITTEN_BITS: u64 = 8 << 28;

#[derive(Default)]
pub(crate) struct Applier {
    touched: Touched,
    /// The search units of each range table that has been given a command.
    units: BTreeMap<usize, Units>,
    written_bits: u64,
}

impl Applier {
    /// After a refusal the image is fit only to be dropped.
    pub fn apply(&mut self, image: &mut Image, step: &Step) -> Result<(), String> {
        match *step {
            Step::Write {
                memory,
                address,
                count,
                ref words,
            } => {
                let target = self.target(image, memory, address, count)?;
                target.paste(address, &unpack(target, count, words)?, 0..count);
            }
            Step::Fill {
                memory,
                address,
                count,
                ref word,
            } => {
                let target = self.target(image, memory, address, count)?;
                let word = unpack(target, 1, word)?;
                (address..address + count).for_each(|address| target.paste(address, &word, 0..1));
            }
            Step::Grow { memory, words } => {
                let bits = self.spend(image, memory, words)?;
                if image.bits() + bits > MAX_IMAGE_BYTES * 8 {
                    return Err(format!(
                        "the image would pass the limit of {MAX_IMAGE_BYTES} bytes"
                    ));
                }
                let first = Arc::make_mut(&mut image.memories[memory]).grow(words)?;
                self.touched.note_words(memory, first..first + words);
            }
            Step::SetHop { table, id, ref hop } => {
                let entry = image
                    .tables
                    .get_mut(table)
                    .ok_or_else(|| format!("there is no table {table}"))?;
                let highest = (entry.hops.last_id() + 1).min((1 << entry.id_width) - 1);
                if !(1..=highest).contains(&id) {
                    return Err(format!("hop id {id} is outside 1 to {highest}"));
                }
                Arc::make_mut(&mut entry.hops).set(id, hop.clone());
                self.touched.note_hops(table);
            }
            Step::Command { table, ref command } => {
                let units = match self.units.entry(table) {
                    Entry::Occupied(units) => units.into_mut(),
                    Entry::Vacant(place) => place.insert(Units::new(image, table)?),
                };
                if let Some((memory, address, words)) = units.execute(image, command)? {
                    let count = words.depth();
                    self.target(image, memory, address, count)?
                        .paste(address, &words, 0..count);
                }
            }
            Step::Fence => {}
        }
        Ok(())
    }

    pub fn finish(mut self) -> Touched {
        self.touched.tidy();
        self.touched
    }

    fn target<'a>(
        &mut self,
        image: &'a mut Image,
        memory: usize,
        address: usize,
        count: usize,
    ) -> Result<&'a mut Memory, String> {
        self.spend(image, memory, count)?;
        let target = &mut image.memories[memory];
        if address.saturating_add(count) > target.depth() {
            return Err(format!(
                "{count} words from {address} on are out of bounds of {target:?}"
            ));
        }
        self.touched.note_words(memory, address..address + count);
        Ok(Arc::make_mut(target))
    }

    /// Counts so many words of a memory against the limit, and returns their bits.
    fn spend(&mut self, image: &Image, memory: usize, words: usize) -> Result<u64, String> {
        let width = image
            .memories
            .get(memory)
            .ok_or_else(|| format!("there is no memory {memory}"))?
            .width();
        self.written_bits = self
            .written_bits
            .saturating_add((words as u64).saturating_mul(width.max(8).into()));
        if self.written_bits > MAX_WRITTEN_BITS {
            return Err(format!(
                "the steps write more than the limit of {} bytes",
                MAX_WRITTEN_BITS / 8
            ));
        }
        Ok(words as u64 * u64::from(width))
    }
}

fn unpack(like: &Memory, count: usize, bytes: &[u8]) -> Result<Memory, String> {
    Memory::from_bytes("step", like.kind(), like.width(), count, count, bytes)
}
