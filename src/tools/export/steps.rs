//! A patch's steps as lines of text, with one line for each word that is written.

use std::fmt::Write;
use std::ops::RangeInclusive;

use crate::image::patch::Step;
use crate::image::{Image, Memory, TableEntry};
use crate::route::hop_or_dash;
use crate::scheme::Scheme;
use crate::scheme::range::{Command, Entry, Slot, Word};

/// Appends the lines of a step that belongs to `table`.
pub(super) fn list(
    step: &Step,
    image: &Image,
    table: &TableEntry,
    out: &mut String,
) -> Result<(), String> {
    let mut writes = |memory: usize, address: usize, count: usize, stored: usize, bytes: &[u8]| {
        let target = &image.memories[memory];
        let role = table.memories.iter().find(|(_, index)| *index == memory);
        let (role, _) =
            role.ok_or_else(|| format!("a patch writes to {target:?}, of another table"))?;
        let words = Memory::from_bytes(role, target.kind(), target.width(), stored, stored, bytes)?;
        for index in 0..count {
            let _ = writeln!(
                out,
                "write {role} {:x} {}",
                address + index,
                words.hex(index % stored)
            );
        }
        Ok(())
    };
    let line = match step {
        Step::Write {
            memory,
            address,
            count,
            words,
        } => {
            return writes(*memory, *address, *count, *count, words);
        }
        Step::Fill {
            memory,
            address,
            count,
            word,
        } => return writes(*memory, *address, *count, 1, word),
        // The memories' files have these words already.
        Step::Grow { .. } => return Ok(()),
        Step::SetHop { id, hop, .. } => format!("hop {id:x} {}", hop_or_dash(hop.as_ref())),
        Step::Command { command, .. } => command_line(command, table)?,
        Step::Fence => "fence".into(),
    };
    let _ = writeln!(out, "{line}");
    Ok(())
}

/// Every command has the same five fields, which are the ports of the Verilog engine.
fn command_line(command: &Command, table: &TableEntry) -> Result<String, String> {
    let (no_units, no_word): (RangeInclusive<usize>, Slot) = (0..=0, Slot::default());
    let (name, column, units, length, slot) = match command.clone() {
        Command::Write {
            column,
            unit,
            entry: Entry { last, length, hop },
        } => (
            "WRITE",
            column,
            unit..=unit,
            0,
            Slot {
                last: last.value(),
                length,
                hop,
            },
        ),
        Command::Read { column, unit } => ("READ", column, unit..=unit, 0, no_word),
        Command::NewRange { column, limit } => (
            "NEWRANGE",
            column,
            no_units,
            0,
            Slot {
                last: limit.value(),
                ..no_word
            },
        ),
        Command::ReadCol { column } => ("READCOL", column, no_units, 0, no_word),
        Command::Forward { column, units } => ("FORWARD", column, units, 0, no_word),
        Command::Backward { column, units } => ("BACKWARD", column, units, 0, no_word),
        Command::WriteCol { column } => ("WRITECOL", column, no_units, 0, no_word),
        Command::ChangeCol {
            column,
            units,
            length,
            new_length,
            hop,
        } => (
            "CHANGECOL",
            column,
            units,
            length,
            Slot {
                last: 0,
                length: new_length,
                hop,
            },
        ),
    };
    let word = pool_word(slot, table)?;
    Ok(format!(
        "command {name} {column:x} {:x} {:x} {length:x} {word}",
        units.start(),
        units.end()
    ))
}

fn pool_word(slot: Slot, table: &TableEntry) -> Result<String, String> {
    let scheme = table
        .scheme
        .parse::<Scheme>()
        .map_err(|error| error.to_string())?;
    let key_bits = scheme
        .given()
        .find(|(key, _)| *key == "key")
        .and_then(|(_, bits)| bits.parse().ok());
    let word = Word::new(
        key_bits.ok_or_else(|| format!("{scheme} takes no commands"))?,
        table.id_width,
    );
    let mut pool = Memory::ram("pool", word.bits());
    pool.grow(1)?;
    word.write(&mut pool, 0, slot)?;
    Ok(pool.hex(0))
}
