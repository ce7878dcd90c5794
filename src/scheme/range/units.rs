//! What each command does to a table's memories. The updater, the card and the pipeline model all
//! use this one definition.

use super::layout::{ALLOCATION, FIRST_UNIT, LIMITS, Matrix, POOL, Slot, Word, limit_field};
use super::{Command, Fault};
use crate::image::{Effect, Executor, Image, Memory, MemoryKind, Overflow};
use crate::route::{HopId, Key, KeyKind};
use crate::scheme::{InvalidTable, Stored};

/// A command that does not fit its table.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum CommandError {
    #[error("table {0} is not a range table")]
    NotRange(usize),
    #[error("the table has {columns} columns and {units} units")]
    OutOfBounds { columns: usize, units: usize },
    #[error("the table has {0} keys")]
    WrongKey(KeyKind),
    #[error("the table's last hop id is {last_id}")]
    UnknownHop { last_id: HopId },
    #[error(transparent)]
    Invalid(#[from] InvalidTable),
    #[error(transparent)]
    Overflow(#[from] Overflow),
}

/// One table's search units. Their memories stay in the image.
#[derive(Debug)]
pub(crate) struct Units {
    table: usize,
    pub(super) kind: KeyKind,
    pub(super) word: Word,
    pub(super) matrix: Matrix,
    /// The index in the image of the table's limits.
    pub(super) limits: usize,
    /// The index in the image of the table's pool.
    pub(super) pool: usize,
    /// Each unit's output, as a column of words.
    flip_flops: Memory,
}

impl Executor for Units {
    type Command = Command;
    type Error = CommandError;

    fn new(image: &Image, table: usize) -> Result<Self, CommandError> {
        let entry = match image.tables.get(table) {
            Some(entry) if entry.scheme.starts_with("range:") => entry,
            _ => return Err(CommandError::NotRange(table)),
        };
        Ok(Self::of(&Stored::new(image, entry)?)?)
    }

    /// Loads the flip-flops if the command reads, and says what to write if it writes.
    fn execute(
        &mut self,
        image: &Image,
        command: &Command,
    ) -> Result<Option<Effect>, CommandError> {
        self.check(image, command)?;
        Ok(self.effect(image, command)?)
    }
}

impl Units {
    /// Checks that a table's memories have the shape that its settings call for.
    pub(super) fn of(stored: &Stored<'_>) -> Result<Self, InvalidTable> {
        let kind = stored.kind();
        let word = Word::new(stored.number("key")?, stored.id_width());
        let columns = stored.number("columns")? as usize;
        let units = stored.number("units")? as usize;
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
            let fault = Fault::Allocation {
                units,
                columns,
                pool: pool.summary(),
            };
            return Err(InvalidTable::word(&allocation, 0, fault));
        }
        let limits = stored.index(LIMITS)?;
        let flip_flops = pool.blank(units)?;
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

    /// Carries out a command that has been checked.
    fn effect(&mut self, image: &Image, command: &Command) -> Result<Option<Effect>, Overflow> {
        let held = &self.flip_flops;
        let column = self.matrix.column(command.column());
        let mut words = image.memories[self.pool].excerpt(column.clone());
        match *command {
            Command::Read { unit, .. } => {
                self.flip_flops.paste(unit, &words, unit..unit + 1);
                return Ok(None);
            }
            Command::ReadCol { .. } => {
                self.flip_flops = words;
                return Ok(None);
            }
            Command::NewRange { column, limit } => {
                let mut word = image.memories[self.limits].blank(1)?;
                word.put(0, limit_field(self.kind), limit.value())?;
                return Ok(Some(Effect {
                    memory: self.limits,
                    address: column,
                    words: word,
                }));
            }
            Command::Write { unit, entry, .. } => {
                let slot = Slot {
                    last: entry.last.value(),
                    length: entry.length,
                    hop: entry.hop,
                };
                self.word.write(&mut words, unit, slot)?;
            }
            Command::Forward { ref units, .. } => {
                // The first unit has none before it, so it keeps its word.
                let first = (*units.start()).clamp(1, words.depth());
                let end = (*units.end()).max(first - 1);
                words.paste(first, held, first - 1..end);
            }
            Command::Backward { ref units, .. } => {
                // The last unit has none after it, so it keeps its word.
                let first = (*units.start()).min(words.depth() - 1);
                let end = (units.end() + 2).clamp(first + 1, held.depth());
                words.paste(first, held, first + 1..end);
            }
            Command::WriteCol { .. } => words.paste_all(0, held),
            Command::ChangeCol {
                ref units,
                length,
                new_length,
                hop,
                ..
            } => {
                for unit in units.clone() {
                    if held.get(unit, self.word.length) == u64::from(length) {
                        words.put(unit, self.word.length, new_length)?;
                        words.put(unit, self.word.hop, hop)?;
                    }
                }
            }
        }
        Ok(Some(Effect {
            memory: self.pool,
            address: column.start,
            words,
        }))
    }

    /// Refuses a command that names a word, a key or a hop that the table cannot have.
    fn check(&self, image: &Image, command: &Command) -> Result<(), CommandError> {
        let Matrix { columns, units, .. } = self.matrix;
        if command.column() >= columns || command.highest_unit() >= units {
            return Err(CommandError::OutOfBounds { columns, units });
        }
        match *command {
            Command::Write { entry, .. } => {
                self.check_key(entry.last)?;
                self.check_route(image, entry.length, entry.hop)
            }
            Command::NewRange { limit, .. } => self.check_key(limit),
            Command::ChangeCol {
                new_length, hop, ..
            } => self.check_route(image, new_length, hop),
            _ => Ok(()),
        }
    }

    fn check_key(&self, key: Key) -> Result<(), CommandError> {
        if key.kind() != self.kind {
            return Err(CommandError::WrongKey(self.kind));
        }
        Ok(())
    }

    fn check_route(&self, image: &Image, length: u32, hop: HopId) -> Result<(), CommandError> {
        if length > self.kind.bits() {
            return Err(CommandError::WrongKey(self.kind));
        }
        let last_id = image.tables[self.table].hops.last_id();
        if hop > last_id {
            return Err(CommandError::UnknownHop { last_id });
        }
        Ok(())
    }
}
