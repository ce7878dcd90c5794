//! Changes a sorted list of units under running lookups.
//!
//! A unit may stand several times in a row, and such repeats are the list's free places. Units move
//! towards a repeat word by word, each copied before it is overwritten, so none is ever missing.

use std::ops::Range;

use super::layout::{Layout, UNITS_PER_WORD};
use crate::image::{Memory, Overflow};

/// Every place of a list, repeats included.
pub(super) struct Places(pub Vec<u64>);

impl Places {
    pub fn read(layout: &Layout, units: &Memory, words: Range<usize>) -> Self {
        let mut places = Vec::with_capacity(words.len() * UNITS_PER_WORD);
        for address in words {
            for place in 0..UNITS_PER_WORD {
                places.push(units.get(address, layout.unit(place)));
            }
        }
        Self(places)
    }

    /// Whole words of `units`, with about an eighth more places than they need, spread evenly.
    pub fn spread(units: &[u64]) -> Self {
        let places = (units.len() + units.len() / 8).next_multiple_of(UNITS_PER_WORD);
        let unit_at = |place: usize| units[place * units.len() / places];
        Self((0..places).map(unit_at).collect())
    }

    pub fn words(&self) -> usize {
        self.0.len() / UNITS_PER_WORD
    }

    /// One of its words, for a memory like `like`.
    pub fn word(&self, layout: &Layout, like: &Memory, index: usize) -> Result<Memory, Overflow> {
        let mut word = like.blank(1)?;
        let units = &self.0[index * UNITS_PER_WORD..][..UNITS_PER_WORD];
        for (place, unit) in units.iter().enumerate() {
            word.put(0, layout.unit(place), *unit)?;
        }
        Ok(word)
    }

    /// Adds a unit in place of the nearest repeat, if there is one, and returns the words to write,
    /// in order.
    pub fn insert(&mut self, unit: u64) -> Option<Vec<usize>> {
        let units = &mut self.0;
        let at = units.partition_point(|other| *other < unit);
        let repeat = (1..units.len())
            .filter(|&place| units[place - 1] == units[place])
            .min_by_key(|place| place.abs_diff(at))?;
        units.remove(repeat);
        let at = at - usize::from(repeat < at);
        units.insert(at, unit);
        let from = repeat / UNITS_PER_WORD;
        let to = at / UNITS_PER_WORD;
        Some(if from <= to {
            (from..=to).collect()
        } else {
            (to..=from).rev().collect()
        })
    }

    /// Overwrites a unit with a neighbour, or else with `filler`, and returns the words to write,
    /// in order.
    pub fn remove(&mut self, unit: u64, filler: u64) -> Vec<usize> {
        let units = &mut self.0;
        let start = units.partition_point(|other| *other < unit);
        let end = units.partition_point(|other| *other <= unit);
        let mut order: Vec<usize> =
            (start / UNITS_PER_WORD..end.div_ceil(UNITS_PER_WORD)).collect();
        // The writes start beside the neighbour, so that the list stays sorted after each.
        let neighbour = if start > 0 {
            units[start - 1]
        } else if let Some(&after) = units.get(end) {
            order.reverse();
            after
        } else {
            filler
        };
        units[start..end].fill(neighbour);
        order
    }
}
