//! The comparison set: finds the unit that two entries' lists share.
//!
//! It compares five units of α with five of β at a time. The paper runs every such pair of words.
//! Lists here are sorted, so only words whose units overlap need to meet, and a list skips ahead by
//! doubling steps: a full routing table makes lists of hundreds of units, which need that.

use std::ops::Range;

use super::layout::{Layout, UNITS_PER_WORD};
use crate::image::Memory;
use crate::scheme::Probe;

type Word = [u64; UNITS_PER_WORD];

/// The words of one entry's list that are still to be compared.
pub(super) struct List<'a> {
    pub units: &'a Memory,
    pub words: Range<usize>,
}

impl List<'_> {
    #[inline(always)]
    pub fn read(&self, layout: &Layout, address: usize, probe: &mut Probe<'_>) -> Word {
        let word: Word = std::array::from_fn(|place| self.units.get(address, layout.unit(place)));
        probe.read(self.units, address, |read| {
            let mut shown = word.map(|unit| layout.show_unit(unit)).to_vec();
            shown.dedup();
            read.field("units", shown.join(","))
        });
        word
    }

    /// Takes the first word that ends at or above `unit`, and drops those before it.
    #[inline(always)]
    fn seek(&mut self, layout: &Layout, unit: u64, probe: &mut Probe<'_>) -> Option<Word> {
        let Range { mut start, mut end } = self.words;
        let mut found = None;
        let mut step = 1;
        while start < end {
            let address = if found.is_some() {
                start.midpoint(end)
            } else {
                (start + step - 1).min(end - 1)
            };
            let word = self.read(layout, address, probe);
            if word[UNITS_PER_WORD - 1] >= unit {
                found = Some(word);
                end = address;
            } else {
                start = address + 1;
                // Lists of like length mostly need the next word or the one after it.
                step = (address - self.words.start).max(1);
            }
        }
        self.words.start = end + 1;
        found
    }
}

/// The unit that stands in both lists, if there is one.
#[inline(always)]
pub(super) fn common_unit(
    layout: &Layout,
    mut alpha: List<'_>,
    mut beta: List<'_>,
    probe: &mut Probe<'_>,
) -> Option<u64> {
    let mut left = alpha.seek(layout, 0, probe)?;
    let mut right = beta.seek(layout, left[0], probe)?;
    loop {
        if let Some(unit) = left.iter().find(|unit| right.contains(unit)) {
            return Some(*unit);
        }
        if left[UNITS_PER_WORD - 1] < right[UNITS_PER_WORD - 1] {
            left = alpha.seek(layout, right[0], probe)?;
        } else {
            right = beta.seek(layout, left[0], probe)?;
        }
    }
}
