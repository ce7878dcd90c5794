//! Files and removes units, as the paper does. A prefix counts from the write that puts its unit in
//! the second half, until the write that takes it out of the first.

use super::layout::*;
use super::lookup::Comb;
use super::split::{Split, SubPrefix};
use super::writer::SubTableWriter;
use crate::fib::{Changed, MutableFib};
use crate::image::Image;
use crate::image::patch::Editor;
use crate::route::{HopId, NO_ROUTE};
use crate::scheme::space::Space;
use crate::scheme::update::in_hitless_order;
use crate::scheme::{Adopted, Stored, UpdateError, Updater};

struct CombUpdater {
    layout: Layout,
    split: Split,
    halves: [SubTableWriter; 2],
    /// For each port, the highest index given out, and those below it that are free.
    indices: Vec<(u32, Vec<u32>)>,
    /// Units that a lookup in flight may still meet in one half.
    draining: Vec<u64>,
}

pub(super) fn adopt(stored: &Stored<'_>) -> Adopted {
    let comb = Comb::open(stored)?;
    let (layout, entries) = (comb.layout, comb.sub_entries());
    let half = |index: usize| -> Result<SubTableWriter, String> {
        let (half, units) = (&comb.halves[index], stored.index(&role(index, UNITS))?);
        let used = entries[index]
            .iter()
            .map(|entry| half.list(&layout, entry.address).words);
        Ok(SubTableWriter {
            layout,
            nodes: stored.index(&role(index, NODES)).ok(),
            entries: stored.index(&role(index, ENTRIES))?,
            units,
            space: Space::new(units, 0..half.units.depth(), used),
            filler: filler(index),
        })
    };
    let mut updater = CombUpdater {
        layout,
        split: comb.split,
        halves: [half(0)?, half(1)?],
        indices: Vec::new(),
        draining: Vec::new(),
    };
    let mut units: Vec<u64> = entries[0]
        .iter()
        .flat_map(|entry| entry.units.iter().copied())
        .collect();
    units.sort_unstable();
    for unit in units {
        let (highest, free) = updater.indices_of(layout.port(unit));
        free.extend(*highest + 1..layout.index(unit));
        *highest = layout.index(unit);
    }
    Ok(Box::new(updater))
}

impl Updater for CombUpdater {
    fn wasted_bits(&self, image: &Image) -> u64 {
        self.halves
            .iter()
            .map(|half| half.space.wasted_bits(image))
            .sum()
    }

    fn update(
        &mut self,
        editor: &mut Editor<'_>,
        _: &MutableFib,
        changes: &[Changed],
    ) -> Result<(), UpdateError> {
        self.halves
            .iter_mut()
            .for_each(|half| half.space.pass_fence());
        let layout = self.layout;
        while let Some(unit) = self.draining.pop() {
            self.indices_of(layout.port(unit))
                .1
                .push(layout.index(unit));
        }
        for Changed { stem, old, new } in in_hitless_order(changes.iter().copied()) {
            let (bits, lengths) = (
                self.split.halves(stem.first()),
                self.split.lengths(stem.length()),
            );
            let prefixes = [0, 1].map(|half| SubPrefix::new(bits[half], lengths[half]));
            let old = (old != NO_ROUTE)
                .then(|| self.unit_of(editor, prefixes))
                .transpose()?;
            if new != NO_ROUTE {
                let unit = self.new_unit(new)?;
                self.halves
                    .iter_mut()
                    .zip(prefixes)
                    .try_for_each(|(half, prefix)| half.add(editor, prefix, unit))?;
            }
            if let Some(unit) = old {
                self.halves
                    .iter()
                    .zip(prefixes)
                    .try_for_each(|(half, prefix)| half.remove(editor, prefix, unit))?;
                self.draining.push(unit);
            }
        }
        Ok(())
    }
}

impl CombUpdater {
    fn indices_of(&mut self, port: HopId) -> &mut (u32, Vec<u32>) {
        self.indices
            .resize(self.indices.len().max(port as usize + 1), (0, Vec::new()));
        &mut self.indices[port as usize]
    }

    fn new_unit(&mut self, port: HopId) -> Result<u64, UpdateError> {
        let (highest, free) = self.indices_of(port);
        let index = free.pop().unwrap_or_else(|| {
            *highest += 1;
            *highest
        });
        let unit = self.layout.make_unit(port, index);
        if self.layout.index(unit) == index {
            Ok(unit)
        } else {
            Err(UpdateError::IndexTooNarrow(port))
        }
    }

    /// The unit that a prefix left in its two halves.
    fn unit_of(&self, editor: &Editor<'_>, prefixes: [SubPrefix; 2]) -> Result<u64, UpdateError> {
        let list = |half: usize| {
            Some(
                self.halves[half]
                    .list(
                        editor,
                        *self.halves[half].copies(editor, prefixes[half]).first()?,
                    )
                    .1,
            )
        };
        (list(0).zip(list(1)))
            .and_then(|(alpha, beta)| {
                alpha
                    .0
                    .into_iter()
                    .find(|unit| beta.0.binary_search(unit).is_ok())
            })
            .ok_or(UpdateError::LostUnit)
    }
}
