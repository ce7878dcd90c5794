//! A patch's steps as lines of text, with one line for each word that is written.

use std::fmt::Write;
use std::ops::RangeInclusive;

use crate::image::{Image, Memory, MemorySummary, Overflow, TableEntry, UnpackError};
use crate::route::hop_or_dash;
use crate::scheme::range::{Command, Slot, Word};
use crate::scheme::{Scheme, SchemeError, Step};

/// Why a step cannot be listed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ListError {
    #[error("a patch writes to {0}, of another table")]
    ForeignMemory(MemorySummary),
    #[error(transparent)]
    Unpack(#[from] UnpackError),
    #[error(transparent)]
    Scheme(#[from] SchemeError),
    #[error("{0} takes no commands")]
    NoCommands(Scheme),
    #[error(transparent)]
    Overflow(#[from] Overflow),
}

/// Appends the lines of a step that belongs to `table`.
pub(super) fn list(
    step: &Step,
    image: &Image,
    table: &TableEntry,
    out: &mut String,
) -> Result<(), ListError> {
    match step {
        Step::Write {
            memory,
            address,
            count,
            words,
        } => {
            let words = unpack(image, table, *memory, *count, words)?;
            for index in 0..*count {
                list_write(words.name(), address + index, &words.hex(index), out);
            }
        }
        Step::Fill {
            memory,
            address,
            count,
            word,
        } => {
            let word = unpack(image, table, *memory, 1, word)?;
            for index in 0..*count {
                list_write(word.name(), address + index, &word.hex(0), out);
            }
        }
        // The memories' files are written at their final depth, so they need not grow.
        Step::Grow { .. } => {}
        Step::SetHop { id, hop, .. } => {
            let _ = writeln!(out, "hop {id:x} {}", hop_or_dash(hop.as_ref()));
        }
        Step::Command { command, .. } => {
            let _ = writeln!(out, "{}", Ports::new(command).line(table)?);
        }
        Step::Fence => out.push_str("fence\n"),
    }
    Ok(())
}

fn list_write(role: &str, address: usize, word: &str, out: &mut String) {
    let _ = writeln!(out, "write {role} {address:x} {word}");
}

/// Reads `count` packed words that are meant for the image's memory `index`. The result is named
/// after the role which that memory plays in `table`.
fn unpack(
    image: &Image,
    table: &TableEntry,
    index: usize,
    count: usize,
    bytes: &[u8],
) -> Result<Memory, ListError> {
    let target: &Memory = &image.memories[index];
    let Some((role, _)) = table.memories.iter().find(|(_, own)| *own == index) else {
        return Err(ListError::ForeignMemory(target.summary()));
    };
    Ok(Memory::from_bytes(
        role,
        target.kind(),
        target.width(),
        count,
        count,
        bytes,
    )?)
}

/// A command as it appears on the ports of the Verilog engine. Ports that it does not use are 0.
struct Ports {
    name: &'static str,
    column: usize,
    units: RangeInclusive<usize>,
    length: u32,
    slot: Slot,
}

impl Ports {
    fn new(command: &Command) -> Self {
        match command.clone() {
            Command::Write {
                column,
                unit,
                entry,
            } => Self {
                slot: Slot {
                    last: entry.last.value(),
                    length: entry.length,
                    hop: entry.hop,
                },
                ..Self::on_units("WRITE", column, unit..=unit)
            },
            Command::Read { column, unit } => Self::on_units("READ", column, unit..=unit),
            Command::NewRange { column, limit } => Self {
                slot: Slot {
                    last: limit.value(),
                    ..Slot::default()
                },
                ..Self::on_column("NEWRANGE", column)
            },
            Command::ReadCol { column } => Self::on_column("READCOL", column),
            Command::Forward { column, units } => Self::on_units("FORWARD", column, units),
            Command::Backward { column, units } => Self::on_units("BACKWARD", column, units),
            Command::WriteCol { column } => Self::on_column("WRITECOL", column),
            Command::ChangeCol {
                column,
                units,
                length,
                new_length,
                hop,
            } => Self {
                length,
                slot: Slot {
                    last: 0,
                    length: new_length,
                    hop,
                },
                ..Self::on_units("CHANGECOL", column, units)
            },
        }
    }

    fn on_column(name: &'static str, column: usize) -> Self {
        Self::on_units(name, column, 0..=0)
    }

    fn on_units(name: &'static str, column: usize, units: RangeInclusive<usize>) -> Self {
        Self {
            name,
            column,
            units,
            length: 0,
            slot: Slot::default(),
        }
    }

    fn line(&self, table: &TableEntry) -> Result<String, ListError> {
        Ok(format!(
            "command {} {:x} {:x} {:x} {:x} {}",
            self.name,
            self.column,
            self.units.start(),
            self.units.end(),
            self.length,
            pool_word(self.slot, table)?
        ))
    }
}

/// `slot` as a word of the table's pool, in hexadecimal.
fn pool_word(slot: Slot, table: &TableEntry) -> Result<String, ListError> {
    let scheme: Scheme = table.scheme.parse()?;
    let key_setting = scheme.given().find(|(name, _)| *name == "key");
    let Some(key_bits) = key_setting.and_then(|(_, bits)| bits.parse().ok()) else {
        return Err(ListError::NoCommands(scheme));
    };
    let word = Word::new(key_bits, table.id_width);
    let mut pool = Memory::ram("pool", word.bits());
    pool.grow(1)?;
    word.write(&mut pool, 0, slot)?;
    Ok(pool.hex(0))
}
