//! Turns changes into the paper's commands, in three rounds for each changed stretch of keys.
//!
//! 1. Split: put in the boundaries that the new routes need. Both halves keep their hop.
//! 2. Change: CHANGECOL gives each entry its final length and hop. Only here do answers change.
//! 3. Merge: take out the boundaries that have the same route on both sides.
//!
//! A column that is full passes an entry on to a neighbour. No column is ever emptied, and its last
//! entry is never merged away, so a limit moves only with such an entry.

use std::ops::RangeInclusive;

use super::layout::{Matrix, Slot, limit_field};
use super::{Command, Entry, Units};
use crate::fib::{Changed, MutableFib, flatten};
use crate::image::Executor;
use crate::route::{Key, RawPrefix, low_mask};
use crate::scheme::update::regions;
use crate::scheme::{Editor, InvalidTable, Stored, UpdateError, Updater};

/// How many columns away a full column may look for a free slot. Past that, the table is compiled
/// afresh.
const MAX_RIPPLE: usize = 32;

pub(super) fn adopt(stored: &Stored<'_>) -> Result<Box<dyn Updater>, InvalidTable> {
    Ok(Box::new(Units::of(stored)?))
}

impl Updater for Units {
    fn update(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        changes: &[Changed],
    ) -> Result<(), UpdateError> {
        if !self.kind.is_ip() {
            return Err(UpdateError::ExactMatch);
        }
        let mut session = Session {
            units: self,
            editor,
        };
        for region in regions(changes, u128::BITS) {
            session.redo(routes, region)?;
        }
        Ok(())
    }
}

/// One update of one table. Keys here are numbers, as in the words, not aligned to the top.
struct Session<'a, 'b> {
    units: &'a mut Units,
    editor: &'a mut Editor<'b>,
}

impl Session<'_, '_> {
    /// Runs the three rounds for the keys of one prefix.
    fn redo(&mut self, routes: &MutableFib, region: RawPrefix) -> Result<(), UpdateError> {
        let wanted = self.wanted(routes, region);
        let first = self.value(region.first());
        let last = self.value(region.last());

        if first > 0 {
            self.split(first - 1)?;
        }
        for slot in &wanted {
            self.split(slot.last)?;
        }

        // The entry that ends just before the region may merge with the region's first.
        let before = first.saturating_sub(1);
        let columns = self.column_of(before)..=self.column_of(last);
        for column in columns.clone() {
            self.change(column, first..=last, &wanted)?;
        }
        for column in columns {
            self.merge(column, before..=last)?;
        }
        Ok(())
    }

    /// The entries that a prefix's keys must end up with.
    fn wanted(&self, routes: &MutableFib, region: RawPrefix) -> Vec<Slot> {
        let last = self.value(region.last());
        let mut slots: Vec<Slot> = Vec::new();
        flatten(&routes.deciding(region), |first, route| {
            if first <= region.first() {
                slots.clear();
            } else if first > region.last() {
                return;
            } else if let Some(previous) = slots.last_mut() {
                previous.last = self.value(first) - 1;
            }
            slots.push(Slot::new(last, route));
        });
        slots
    }

    /// Makes `last` the end of an entry.
    fn split(&mut self, last: u128) -> Result<(), UpdateError> {
        let column = self.column_of(last);
        let mut unit = self.first_reaching(column, last);
        let slot = self.slot(column, unit);
        if slot.last == last {
            return Ok(());
        }
        if self.count(column) == self.units.matrix.units {
            self.make_room(column, unit)?;
            unit = self.first_reaching(column, last);
        }
        self.insert(column, unit, Slot { last, ..slot })
    }

    /// Gives each of a column's entries that end in `keys` the length and hop from `wanted`.
    fn change(
        &mut self,
        column: usize,
        keys: RangeInclusive<u128>,
        wanted: &[Slot],
    ) -> Result<(), UpdateError> {
        // `wanted` reaches to the end of `keys`, so it has an entry for each of them.
        let target_of = |slot: Slot| wanted[wanted.partition_point(|other| other.last < slot.last)];
        let count = self.count(column);
        for unit in self.first_reaching(column, *keys.start())..count {
            let slot = self.slot(column, unit);
            if !keys.contains(&slot.last) {
                break;
            }
            let target = target_of(slot);
            if slot.has_route_of(target) {
                continue;
            }

            // One command takes in every later entry of this length that has the same target.
            let mut last_unit = unit;
            for later in unit + 1..count {
                let other = self.slot(column, later);
                if !keys.contains(&other.last) {
                    break;
                }
                if other.length != slot.length {
                    continue;
                }
                if !target_of(other).has_route_of(target) {
                    break;
                }
                last_unit = later;
            }
            self.issue(Command::ReadCol { column })?;
            self.issue(Command::ChangeCol {
                column,
                units: unit..=last_unit,
                length: slot.length,
                new_length: target.length,
                hop: target.hop,
            })?;
        }
        Ok(())
    }

    /// Removes each entry that ends in `keys` and belongs to the same prefix as the next.
    fn merge(&mut self, column: usize, keys: RangeInclusive<u128>) -> Result<(), UpdateError> {
        let mut unit = self.first_reaching(column, *keys.start());
        let mut count = self.count(column);
        while unit + 1 < count && keys.contains(&self.slot(column, unit).last) {
            let slot = self.slot(column, unit);
            let next = self.slot(column, unit + 1);
            let splits_a_prefix = self.key(slot.last + 1).bits() & low_mask(slot.length) != 0;
            if slot.has_route_of(next) && splits_a_prefix {
                self.remove(column, unit)?;
                count -= 1;
            } else {
                unit += 1;
            }
        }
        Ok(())
    }

    /// Frees a slot of a full column, without moving the entry in unit `keep` out of it.
    fn make_room(&mut self, column: usize, keep: usize) -> Result<(), UpdateError> {
        let units = self.units.matrix.units;
        let Some(roomy) = self.nearest_with_room(column, keep) else {
            return Err(UpdateError::ColumnsFull(column));
        };
        // Each entry is first copied to the neighbour, where no key reaches it until the limit
        // moves. Only one of these two loops runs.
        for full in (column..roomy).rev() {
            self.insert(full + 1, 0, self.slot(full, units - 1))?;
            self.set_limit(full, self.slot(full, units - 2).last)?;
        }
        for full in roomy + 1..=column {
            let first = self.slot(full, 0);
            self.insert(full - 1, self.count(full - 1), first)?;
            self.set_limit(full - 1, first.last)?;
            self.remove(full, 0)?;
        }
        Ok(())
    }

    /// The nearest column with a free slot, on a side to which `column` can pass an entry other
    /// than that in unit `keep`.
    fn nearest_with_room(&self, column: usize, keep: usize) -> Option<usize> {
        let Matrix { columns, units, .. } = self.units.matrix;
        let has_room = |other: usize| self.count(other) < units;
        for distance in 1..=MAX_RIPPLE {
            if keep + 1 < units && column + distance < columns && has_room(column + distance) {
                return Some(column + distance);
            }
            if keep > 0 && distance <= column && has_room(column - distance) {
                return Some(column - distance);
            }
        }
        None
    }

    fn set_limit(&mut self, column: usize, limit: u128) -> Result<(), UpdateError> {
        let limit = self.key(limit);
        self.issue(Command::NewRange { column, limit })
    }

    fn insert(&mut self, column: usize, unit: usize, slot: Slot) -> Result<(), UpdateError> {
        let count = self.count(column);
        if unit < count {
            self.issue(Command::ReadCol { column })?;
            self.issue(Command::Forward {
                column,
                units: unit + 1..=count,
            })?;
        }
        let entry = Entry {
            last: self.key(slot.last),
            length: slot.length,
            hop: slot.hop,
        };
        self.issue(Command::Write {
            column,
            unit,
            entry,
        })
    }

    /// Removes an entry, which must not be its column's last.
    fn remove(&mut self, column: usize, unit: usize) -> Result<(), UpdateError> {
        let units = unit..=self.count(column) - 2;
        self.issue(Command::ReadCol { column })?;
        self.issue(Command::Backward { column, units })
    }

    fn issue(&mut self, command: Command) -> Result<(), UpdateError> {
        let effect = self.units.execute(self.editor.image(), &command)?;
        self.editor.command(self.units.table(), command, effect);
        Ok(())
    }

    /// The column that the binary search sends a key to.
    fn column_of(&self, key: u128) -> usize {
        let mut column = 0;
        for step in (0..self.units.matrix.columns.ilog2()).rev() {
            let middle = column + (1 << step) - 1;
            column += usize::from(key > self.limit(middle)) << step;
        }
        column
    }

    /// How many entries a column has.
    fn count(&self, column: usize) -> usize {
        let limit = self.limit(column);
        if column > 0 && self.limit(column - 1) == limit {
            0
        } else {
            self.first_reaching(column, limit) + 1
        }
    }

    /// The first unit whose entry ends at `key` or later.
    fn first_reaching(&self, column: usize, key: u128) -> usize {
        let pool = self.editor.memory(self.units.pool);
        let ends_before = |&address: &usize| pool.get_wide(address, self.units.word.last) < key;
        self.units
            .matrix
            .column(column)
            .take_while(ends_before)
            .count()
    }

    fn slot(&self, column: usize, unit: usize) -> Slot {
        let pool = self.editor.memory(self.units.pool);
        let address = self.units.matrix.column(column).start + unit;
        self.units.word.read(pool, address)
    }

    fn limit(&self, column: usize) -> u128 {
        self.editor
            .memory(self.units.limits)
            .get_wide(column, limit_field(self.units.kind))
    }

    fn key(&self, value: u128) -> Key {
        Key::from_value(self.units.kind, value)
    }

    fn value(&self, bits: u128) -> u128 {
        Key::new(self.units.kind, bits).value()
    }
}
