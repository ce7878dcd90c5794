//! Turns changes into the paper's commands, in three rounds for each changed stretch of keys.
//!
//! 1. Split: put in the boundaries that the new routes need. Both halves keep their hop.
//! 2. Change: CHANGECOL gives each entry its final length and hop. Only here do answers change.
//! 3. Merge: take out the boundaries that have the same route on both sides.
//!
//! A column that is full passes an entry on to a neighbour. No column is ever emptied, and its last
//! entry is never merged away, so a limit moves only with such an entry.

use std::ops::RangeInclusive;

use super::layout::{Slot, limit_field};
use super::{Command, Entry, Units};
use crate::fib::{Changed, MutableFib, flatten};
use crate::image::Executor;
use crate::route::{Key, NO_ROUTE, RawPrefix, low_mask};
use crate::scheme::update::regions;
use crate::scheme::{Adopted, Editor, Stored, UpdateError, Updater};

/// How many columns an entry's room may be fetched across. Past that, a rewrite is due.
const MAX_RIPPLE: usize = 32;

pub(super) fn adopt(stored: &Stored<'_>) -> Adopted {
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
            let wanted = session.wanted(routes, region);
            let before = session.value(region.first()).checked_sub(1);
            before
                .into_iter()
                .chain(wanted.iter().map(|slot| slot.last))
                .try_for_each(|last| session.split(last))?;
            let keys = session.value(region.first())..=session.value(region.last());
            let columns = session.column_of(before.unwrap_or(0))..=session.column_of(*keys.end());
            columns
                .clone()
                .try_for_each(|column| session.change(column, &keys, &wanted))?;
            columns
                .into_iter()
                .try_for_each(|column| session.merge(column, before.unwrap_or(0)..=*keys.end()))?;
        }
        Ok(())
    }
}

/// Keys here are numbers, as in the words.
struct Session<'a, 'b> {
    units: &'a mut Units,
    editor: &'a mut Editor<'b>,
}

impl Session<'_, '_> {
    /// The entries that a prefix's keys must end up with.
    fn wanted(&self, routes: &MutableFib, region: RawPrefix) -> Vec<Slot> {
        let (mut slots, last): (Vec<Slot>, u128) = (Vec::new(), self.value(region.last()));
        flatten(&routes.deciding(region), |first, route| {
            if first <= region.first() {
                slots.clear();
            } else if first > region.last() {
                return;
            } else if let Some(previous) = slots.last_mut() {
                previous.last = self.value(first) - 1;
            }
            let (length, hop) = route.map_or((0, NO_ROUTE), |route| (route.length, route.hop));
            slots.push(Slot { last, length, hop });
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
        } else if self.count(column) == self.units.matrix.units {
            self.make_room(column, unit)?;
            unit = self.first_reaching(column, last);
        }
        self.insert(column, unit, Slot { last, ..slot })
    }

    fn change(
        &mut self,
        column: usize,
        keys: &RangeInclusive<u128>,
        wanted: &[Slot],
    ) -> Result<(), UpdateError> {
        let target = |slot: Slot| {
            let Slot { length, hop, .. } =
                *wanted.get(wanted.partition_point(|other| other.last < slot.last))?;
            keys.contains(&slot.last).then_some((length, hop))
        };
        let count = self.count(column);
        for unit in self.first_reaching(column, *keys.start())..count {
            let slot = self.slot(column, unit);
            let Some((new_length, hop)) = target(slot) else {
                break;
            };
            if (slot.length, slot.hop) == (new_length, hop) {
                continue;
            }
            // One command takes in every later entry of this length that has the same target.
            let alike = (unit..count).map(|later| (later, self.slot(column, later)));
            let alike = alike
                .take_while(|(_, other)| keys.contains(&other.last))
                .filter(|(_, other)| other.length == slot.length);
            let end = alike
                .take_while(|(_, other)| target(*other) == Some((new_length, hop)))
                .last()
                .map_or(unit, |(end, _)| end);
            self.issue(Command::ReadCol { column })?;
            self.issue(Command::ChangeCol {
                column,
                units: unit..=end,
                length: slot.length,
                new_length,
                hop,
            })?;
        }
        Ok(())
    }

    fn merge(&mut self, column: usize, keys: RangeInclusive<u128>) -> Result<(), UpdateError> {
        let (mut unit, mut count) = (
            self.first_reaching(column, *keys.start()),
            self.count(column),
        );
        while unit + 1 < count && keys.contains(&self.slot(column, unit).last) {
            let (slot, next) = (self.slot(column, unit), self.slot(column, unit + 1));
            let splits_a_prefix = self.key(slot.last + 1).bits() & low_mask(slot.length) != 0;
            if (slot.length, slot.hop) == (next.length, next.hop) && splits_a_prefix {
                self.remove(column, unit)?;
                count -= 1;
            } else {
                unit += 1;
            }
        }
        Ok(())
    }

    /// Frees a slot of a full column, without moving the entry of `keep` out of it.
    fn make_room(&mut self, column: usize, keep: usize) -> Result<(), UpdateError> {
        let (columns, units) = (self.units.matrix.columns, self.units.matrix.units);
        let sides = |distance: usize| {
            let right =
                Some(column + distance).filter(|&other| other < columns && keep + 1 < units);
            [right, column.checked_sub(distance).filter(|_| keep > 0)]
        };
        let roomy = (1..=MAX_RIPPLE)
            .flat_map(sides)
            .flatten()
            .find(|&other| self.count(other) < units);
        let roomy = roomy.ok_or(UpdateError::ColumnsFull(column))?;
        // The copy is out of reach until the limit moves.
        for full in (column..roomy).rev() {
            self.insert(full + 1, 0, self.slot(full, units - 1))?;
            self.issue(Command::NewRange {
                column: full,
                limit: self.key(self.slot(full, units - 2).last),
            })?;
        }
        for full in roomy + 1..=column {
            let first = self.slot(full, 0);
            self.insert(full - 1, self.count(full - 1), first)?;
            self.issue(Command::NewRange {
                column: full - 1,
                limit: self.key(first.last),
            })?;
            self.remove(full, 0)?;
        }
        Ok(())
    }

    fn insert(
        &mut self,
        column: usize,
        unit: usize,
        Slot { last, length, hop }: Slot,
    ) -> Result<(), UpdateError> {
        let count = self.count(column);
        if unit < count {
            self.issue(Command::ReadCol { column })?;
            self.issue(Command::Forward {
                column,
                units: unit + 1..=count,
            })?;
        }
        self.issue(Command::Write {
            column,
            unit,
            entry: Entry {
                last: self.key(last),
                length,
                hop,
            },
        })
    }

    /// The entry must not be its column's last.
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

    fn column_of(&self, key: u128) -> usize {
        (0..self.units.matrix.columns.ilog2())
            .rev()
            .fold(0, |column, step| {
                column + (usize::from(key > self.limit(column + (1 << step) - 1)) << step)
            })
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
        let (pool, last) = (self.editor.memory(self.units.pool), self.units.word.last);
        self.units
            .matrix
            .column(column)
            .take_while(|&address| pool.get_wide(address, last) < key)
            .count()
    }

    fn slot(&self, column: usize, unit: usize) -> Slot {
        self.units.word.read(
            self.editor.memory(self.units.pool),
            self.units.matrix.column(column).start + unit,
        )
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
