//! Turns changes into the paper's commands, in three rounds.
//!
//! 1. Split: put in the boundaries that the new routes need. Both halves keep their hop.
//! 2. Change: CHANGECOL gives each entry its final length and hop. Only here do answers change.
//! 3. Merge: take out the boundaries that have the same route on both sides.
//!
//! A column's last entry is never merged away, so only the first round moves limits.

use std::ops::RangeInclusive;

use super::insert::{Insertion, insert};
use super::layout::Slot;
use super::session::Session;
use super::{Command, Units};
use crate::fib::{Changed, MutableFib, flatten};
use crate::route::{RawPrefix, low_mask};
use crate::scheme::update::regions;
use crate::scheme::{Editor, InvalidTable, Stored, UpdateError, Updater};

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
        // What needs no new entry goes first, since it may free slots for the rest.
        let mut growing = Vec::new();
        for region in regions(changes, u128::BITS) {
            let stretch = Stretch {
                keys: session.value(region.first())..=session.value(region.last()),
                wanted: session.wanted(routes, region),
            };
            if stretch
                .boundaries()
                .any(|last| session.split(last).is_some())
            {
                growing.push(stretch);
            } else {
                session.settle(&[stretch])?;
            }
        }

        let mut boundaries: Vec<u128> = growing.iter().flat_map(Stretch::boundaries).collect();
        boundaries.dedup();
        let splits = boundaries
            .into_iter()
            .filter_map(|last| session.split(last));
        let insertions: Vec<Insertion> = splits.collect();
        insert(&mut session, &insertions)?;
        session.settle(&growing)
    }
}

/// The keys of one changed prefix, and the entries that they must end up with.
struct Stretch {
    keys: RangeInclusive<u128>,
    wanted: Vec<Slot>,
}

impl Stretch {
    /// The keys at which entries must end, in order.
    fn boundaries(&self) -> impl Iterator<Item = u128> {
        let before = self.keys.start().checked_sub(1);
        let own = self.wanted.iter().map(|slot| slot.last);
        before.into_iter().chain(own)
    }
}

impl Session<'_, '_> {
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

    /// The entry that makes `last` a boundary, unless it is one.
    fn split(&self, last: u128) -> Option<Insertion> {
        let column = self.column_of(last);
        let slot = self.slot(column, self.first_reaching(column, last));
        (slot.last != last).then_some(Insertion {
            column,
            slot: Slot { last, ..slot },
        })
    }

    /// Runs the second and third rounds for stretches that have their boundaries.
    fn settle(&mut self, stretches: &[Stretch]) -> Result<(), UpdateError> {
        for Stretch { keys, wanted } in stretches {
            for column in self.columns_of(keys) {
                self.change(column, keys.clone(), wanted)?;
            }
        }
        for Stretch { keys, .. } in stretches {
            // The entry that ends just before a stretch may merge with the stretch's first.
            let keys = keys.start().saturating_sub(1)..=*keys.end();
            for column in self.columns_of(&keys) {
                self.merge(column, keys.clone())?;
            }
        }
        Ok(())
    }

    fn columns_of(&self, keys: &RangeInclusive<u128>) -> RangeInclusive<usize> {
        self.column_of(*keys.start())..=self.column_of(*keys.end())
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
                self.issue(Command::ReadCol { column })?;
                self.issue(Command::Backward {
                    column,
                    units: unit..=count - 2,
                })?;
                count -= 1;
            } else {
                unit += 1;
            }
        }
        Ok(())
    }
}
