//! One table's columns as an update sees them, and the commands that it issues.

use super::layout::{Matrix, Slot, limit_field};
use super::{Command, Entry, Units};
use crate::image::Executor;
use crate::route::Key;
use crate::scheme::{Editor, UpdateError};

/// One update of one table. Keys here are numbers, as in the words, not aligned to the top.
pub(super) struct Session<'a, 'b> {
    pub units: &'a mut Units,
    pub editor: &'a mut Editor<'b>,
}

impl Session<'_, '_> {
    pub fn matrix(&self) -> Matrix {
        self.units.matrix
    }

    pub fn issue(&mut self, command: Command) -> Result<(), UpdateError> {
        let effect = self.units.execute(self.editor.image(), &command)?;
        self.editor.command(self.units.table(), command, effect);
        Ok(())
    }

    pub fn write(&mut self, column: usize, unit: usize, slot: Slot) -> Result<(), UpdateError> {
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

    pub fn set_limit(&mut self, column: usize, limit: u128) -> Result<(), UpdateError> {
        let limit = self.key(limit);
        self.issue(Command::NewRange { column, limit })
    }

    /// The column that the binary search sends a key to.
    pub fn column_of(&self, key: u128) -> usize {
        let mut column = 0;
        for step in (0..self.units.matrix.columns.ilog2()).rev() {
            let middle = column + (1 << step) - 1;
            column += usize::from(key > self.limit(middle)) << step;
        }
        column
    }

    /// How many entries a column has.
    pub fn count(&self, column: usize) -> usize {
        let limit = self.limit(column);
        if column > 0 && self.limit(column - 1) == limit {
            0
        } else {
            self.first_reaching(column, limit) + 1
        }
    }

    pub fn entries(&self, column: usize) -> Vec<Slot> {
        (0..self.count(column))
            .map(|unit| self.slot(column, unit))
            .collect()
    }

    /// The first unit whose entry ends at `key` or later.
    pub fn first_reaching(&self, column: usize, key: u128) -> usize {
        let pool = self.editor.memory(self.units.pool);
        let ends_before = |&address: &usize| pool.get_wide(address, self.units.word.last) < key;
        self.units
            .matrix
            .column(column)
            .take_while(ends_before)
            .count()
    }

    pub fn slot(&self, column: usize, unit: usize) -> Slot {
        let pool = self.editor.memory(self.units.pool);
        let address = self.units.matrix.column(column).start + unit;
        self.units.word.read(pool, address)
    }

    pub fn limit(&self, column: usize) -> u128 {
        self.editor
            .memory(self.units.limits)
            .get_wide(column, limit_field(self.units.kind))
    }

    pub fn key(&self, value: u128) -> Key {
        Key::from_value(self.units.kind, value)
    }

    pub fn value(&self, bits: u128) -> u128 {
        Key::new(self.units.kind, bits).value()
    }
}
