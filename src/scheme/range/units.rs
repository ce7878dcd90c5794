//! What each command does to a table's memories. Server, card and model all go by this.

use super::layout::*;
use super::{Command, Entry};
use crate::image::{Image, Memory, MemoryKind, Overflow};
use crate::route::{KeyKind, NO_ROUTE};
use crate::scheme::Stored;

/// Words to write: the memory, the first address, and the words.
pub(crate) type Effect = (usize, usize, Memory);

/// One table's search units. Their memories stay in the image.
#[derive(Debug)]
pub(crate) struct Units {
    table: usize,
    pub(super) kind: KeyKind,
    pub(super) word: Word,
    pub(super) matrix: Matrix,
    pub(super) limits: usize,
    pub(super) pool: usize,
    /// Each unit's output, as a column of words.
    flip_flops: Memory,
}

impl Units {
    pub fn new(image: &Image, table: usize) -> Result<Self, String> {
        let entry = image
            .tables
            .get(table)
            .filter(|entry| entry.scheme.starts_with("range:"));
        Self::of(&Stored::new(
            image,
            entry.ok_or_else(|| format!("table {table} is not a range table"))?,
        )?)
    }

    pub(super) fn of(stored: &Stored<'_>) -> Result<Self, String> {
        let (kind, word) = (
            stored.kind(),
            Word::new(stored.number("key")?, stored.id_width()),
        );
        let (columns, units) = (
            stored.number("columns")? as usize,
            stored.number("units")? as usize,
        );
        let allocation = stored.sized(ALLOCATION, MemoryKind::Register, FIRST_UNIT.width, 1)?;
        stored.sized(LIMITS, MemoryKind::Ram, kind.bits(), columns)?;
        let pool = stored.ram(POOL, word.bits())?;
        let matrix = Matrix {
            columns,
            first_unit: allocation.word(0) as usize,
            units,
            pool_units: pool.depth() / columns,
        };
        if !pool.depth().is_multiple_of(columns) || matrix.first_unit + units > matrix.pool_units {
            let cause = format!(
                "{units} units of {columns} words from there are out of bounds of {pool:?}"
            );
            return Err(crate::scheme::engine::bad_word(&allocation, 0, cause));
        }
        let (limits, flip_flops) = (stored.index(LIMITS)?, pool.blank(units)?);
        Ok(Self {
            table: stored.position(),
            kind,
            word,
            matrix,
            limits,
            pool: stored.index(POOL)?,
            flip_flops,
        })
    }

    pub(super) fn table(&self) -> usize {
        self.table
    }

    /// What a unit's flip-flops hold.
    pub(super) fn held(&self, unit: usize) -> Slot {
        self.word.read(&self.flip_flops, unit)
    }

    /// Loads the flip-flops if the command reads, and says what to write if it writes.
    pub fn execute(&mut self, image: &Image, command: &Command) -> Result<Option<Effect>, String> {
        self.check(image, command)?;
        Ok(self.effect(image, command)?)
    }

    fn effect(&mut self, image: &Image, command: &Command) -> Result<Option<Effect>, Overflow> {
        let (pool, held) = (&image.memories[self.pool], &self.flip_flops);
        let column = self.matrix.column(command.reach().0);
        let mut words = pool.excerpt(column.clone());
        match *command {
            Command::Read { unit, .. } => {
                self.flip_flops.paste(unit, &words, unit..unit + 1);
                return Ok(None);
            }
            Command::ReadCol { .. } => {
                self.flip_flops = words;
                return Ok(None);
            }
            Command::NewRange { column, limit: key } => {
                let mut word = image.memories[self.limits].blank(1)?;
                word.put(0, limit(self.kind), key.value())?;
                return Ok(Some((self.limits, column, word)));
            }
            Command::Write {
                unit,
                entry: Entry { last, length, hop },
                ..
            } => self.word.write(
                &mut words,
                unit,
                Slot {
                    last: last.value(),
                    length,
                    hop,
                },
            )?,
            Command::Forward { ref units, .. } => {
                let first = (*units.start()).clamp(1, words.depth());
                words.paste(first, held, first - 1..(*units.end()).max(first - 1))
            }
            Command::Backward { ref units, .. } => {
                let first = (*units.start()).min(words.depth() - 1);
                words.paste(
                    first,
                    held,
                    first + 1..(units.end() + 2).clamp(first + 1, held.depth()),
                )
            }
            Command::WriteCol { .. } => words.paste(0, held, 0..held.depth()),
            Command::ChangeCol {
                ref units,
                length,
                new_length,
                hop,
                ..
            } => {
                for unit in units
                    .clone()
                    .filter(|&unit| held.get(unit, self.word.length) == u64::from(length))
                {
                    words.put(unit, self.word.length, new_length)?;
                    words.put(unit, self.word.hop, hop)?;
                }
            }
        }
        Ok(Some((self.pool, column.start, words)))
    }

    fn check(&self, image: &Image, command: &Command) -> Result<(), String> {
        let ((column, unit), Matrix { columns, units, .. }) = (command.reach(), self.matrix);
        let (kind, last_id) = (self.kind, image.tables[self.table].hops.last_id());
        let (key, length, hop) = match *command {
            Command::Write { entry, .. } => (Some(entry.last), entry.length, entry.hop),
            Command::NewRange { limit, .. } => (Some(limit), 0, NO_ROUTE),
            Command::ChangeCol {
                new_length, hop, ..
            } => (None, new_length, hop),
            _ => (None, 0, NO_ROUTE),
        };
        if column >= columns || unit >= units {
            Err(format!("the table has {columns} columns and {units} units"))
        } else if key.is_some_and(|key| key.kind() != kind) || length > kind.bits() {
            Err(format!("the table has {kind} keys"))
        } else if hop > last_id {
            Err(format!("the table's last hop id is {last_id}"))
        } else {
            Ok(())
        }
    }
}
