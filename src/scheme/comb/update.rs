//! Files and removes units, as the paper does. A prefix counts from the write that puts its unit in
//! the second half, until the write that takes it out of the first.

use super::extract::SubEntry;
use super::layout::{ENTRIES, Layout, NODES, UNITS, filler, role};
use super::list::Places;
use super::lookup::Comb;
use super::split::{Split, SubPrefix};
use super::writer::SubTableWriter;
use crate::fib::{Changed, MutableFib};
use crate::image::Image;
use crate::route::{HopId, NO_ROUTE};
use crate::scheme::space::Space;
use crate::scheme::update::in_hitless_order;
use crate::scheme::{Editor, InvalidTable, Stored, UpdateError, Updater};

struct CombUpdater {
    layout: Layout,
    split: Split,
    halves: [SubTableWriter; 2],
    /// The indices of each port.
    indices: Vec<Indices>,
    /// Units that a lookup in flight may still meet in one half.
    draining: Vec<u64>,
}

/// The numbers that tell one port's prefixes apart.
#[derive(Default)]
struct Indices {
    /// The highest that has been given out.
    highest: u32,
    /// Those up to `highest` that are not in use.
    free: Vec<u32>,
}

impl Indices {
    fn take(&mut self) -> u32 {
        if let Some(index) = self.free.pop() {
            return index;
        }
        self.highest += 1;
        self.highest
    }
}

pub(super) fn adopt(stored: &Stored<'_>) -> Result<Box<dyn Updater>, InvalidTable> {
    let comb = Comb::open(stored)?;
    let layout = comb.layout;
    let [alpha, beta] = comb.sub_entries();
    let mut updater = CombUpdater {
        layout,
        split: comb.split,
        halves: [
            adopt_half(stored, &comb, 0, &alpha)?,
            adopt_half(stored, &comb, 1, &beta)?,
        ],
        indices: Vec::new(),
        draining: Vec::new(),
    };
    // Every prefix has its unit in α, so that half shows which indices are in use.
    let mut units: Vec<u64> = alpha.into_iter().flat_map(|entry| entry.units).collect();
    units.sort_unstable();
    for unit in units {
        let index = layout.index(unit);
        let indices = updater.indices_of(layout.port(unit));
        indices.free.extend(indices.highest + 1..index);
        indices.highest = index;
    }
    Ok(Box::new(updater))
}

fn adopt_half(
    stored: &Stored<'_>,
    comb: &Comb,
    index: usize,
    entries: &[SubEntry],
) -> Result<SubTableWriter, InvalidTable> {
    let layout = comb.layout;
    let half = &comb.halves[index];
    let units = stored.index(&role(index, UNITS))?;
    let used = entries
        .iter()
        .map(|entry| layout.list_words(&half.entries, entry.address));
    Ok(SubTableWriter {
        layout,
        nodes: stored.index(&role(index, NODES)).ok(),
        entries: stored.index(&role(index, ENTRIES))?,
        units,
        space: Space::new(units, 0..half.units.depth(), used),
        filler: filler(index),
    })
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
        self.pass_fence();
        for changed in in_hitless_order(changes.iter().copied()) {
            self.apply(editor, changed)?;
        }
        Ok(())
    }
}

impl CombUpdater {
    /// Frees the words and indices that were released before the last fence.
    fn pass_fence(&mut self) {
        for half in &mut self.halves {
            half.space.pass_fence();
        }
        while let Some(unit) = self.draining.pop() {
            let port = self.layout.port(unit);
            let index = self.layout.index(unit);
            self.indices_of(port).free.push(index);
        }
    }

    /// Files a prefix's new unit before it removes the old one, so that it always has one.
    fn apply(&mut self, editor: &mut Editor<'_>, changed: Changed) -> Result<(), UpdateError> {
        let prefixes = self
            .split
            .sub_prefixes(changed.prefix.first(), changed.prefix.length());
        let old_unit = match changed.old {
            NO_ROUTE => None,
            _ => Some(
                self.unit_of(editor, prefixes)
                    .ok_or(UpdateError::LostUnit)?,
            ),
        };
        if changed.new != NO_ROUTE {
            let unit = self.new_unit(changed.new)?;
            for (half, prefix) in self.halves.iter_mut().zip(prefixes) {
                half.add(editor, prefix, unit)?;
            }
        }
        if let Some(unit) = old_unit {
            for (half, prefix) in self.halves.iter().zip(prefixes) {
                half.remove(editor, prefix, unit)?;
            }
            self.draining.push(unit);
        }
        Ok(())
    }

    fn indices_of(&mut self, port: HopId) -> &mut Indices {
        let port = port as usize;
        if self.indices.len() <= port {
            self.indices.resize_with(port + 1, Indices::default);
        }
        &mut self.indices[port]
    }

    fn new_unit(&mut self, port: HopId) -> Result<u64, UpdateError> {
        let index = self.indices_of(port).take();
        let unit = self.layout.make_unit(port, index);
        if self.layout.index(unit) != index {
            return Err(UpdateError::IndexTooNarrow(port));
        }
        Ok(unit)
    }

    /// The unit that a prefix left in its two halves.
    fn unit_of(&self, editor: &Editor<'_>, prefixes: [SubPrefix; 2]) -> Option<u64> {
        let Places(alpha) = self.halves[0].places(editor, prefixes[0])?;
        let Places(beta) = self.halves[1].places(editor, prefixes[1])?;
        alpha
            .into_iter()
            .find(|unit| beta.binary_search(unit).is_ok())
    }
}
