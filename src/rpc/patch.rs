//! Converts patches to their form on the wire, and back.
//!
//! Decoding checks only that a message can be read. Whether its steps suit an image is found out
//! when they are applied.

use std::ops::RangeInclusive;

use bytes::Bytes;

use super::proto::patch_step::Step as WireStep;
use super::proto::range_command::Operation;
use super::proto::{self, ImagePatch, PatchStep, RangeCommand, WriteWords};
use super::{pack_keys, unpack_keys};
use crate::image::Digest;
use crate::route::{Hop, Key, KeyKind, ParseError};
use crate::scheme::range::{Command, Entry};
use crate::scheme::{Patch, Step};

/// Why a message is not a patch.
#[derive(Debug, thiserror::Error)]
pub(crate) enum DecodePatchError {
    #[error("a digest has 32 bytes")]
    DigestSize,
    #[error("step {index}: {cause}")]
    Step {
        index: usize,
        cause: DecodeStepError,
    },
}

/// Why a message is not a step of a patch.
#[derive(Debug, thiserror::Error)]
pub(crate) enum DecodeStepError {
    #[error("it is of no known kind")]
    UnknownKind,
    #[error("it is no known command")]
    UnknownCommand,
    #[error("its key is of no known size")]
    KeySize,
    #[error(transparent)]
    Hop(#[from] ParseError),
}

impl From<Patch> for ImagePatch {
    fn from(patch: Patch) -> Self {
        let steps = patch.steps.into_iter().map(|step| PatchStep {
            step: Some(step.into()),
        });
        Self {
            base: Bytes::copy_from_slice(&patch.base.0),
            result: Bytes::copy_from_slice(&patch.result.0),
            steps: steps.collect(),
            routes: patch.routes,
        }
    }
}

impl TryFrom<ImagePatch> for Patch {
    type Error = DecodePatchError;

    fn try_from(patch: ImagePatch) -> Result<Self, Self::Error> {
        let mut steps = Vec::with_capacity(patch.steps.len());
        for (index, step) in patch.steps.into_iter().enumerate() {
            let step =
                decode_step(step).map_err(|cause| DecodePatchError::Step { index, cause })?;
            steps.push(step);
        }
        Ok(Self {
            base: decode_digest(&patch.base)?,
            result: decode_digest(&patch.result)?,
            steps,
            routes: patch.routes,
        })
    }
}

fn decode_digest(bytes: &[u8]) -> Result<Digest, DecodePatchError> {
    let bytes = bytes.try_into().map_err(|_| DecodePatchError::DigestSize)?;
    Ok(Digest(bytes))
}

impl From<Step> for WireStep {
    fn from(step: Step) -> Self {
        let run = |memory: usize, address: usize, count: usize, words: Bytes| WriteWords {
            memory: memory as u32,
            address: address as u64,
            count: count as u64,
            words,
        };
        match step {
            Step::Write {
                memory,
                address,
                count,
                words,
            } => Self::Write(run(memory, address, count, words)),
            Step::Fill {
                memory,
                address,
                count,
                word,
            } => Self::Fill(run(memory, address, count, word)),
            Step::Grow { memory, words } => Self::Grow(proto::GrowMemory {
                memory: memory as u32,
                words: words as u64,
            }),
            Step::SetHop { table, id, hop } => Self::SetHop(proto::SetHop {
                table: table as u32,
                id,
                hop: hop.map(|hop| hop.to_string()).unwrap_or_default(),
            }),
            Step::Command { table, command } => Self::Command(RangeCommand {
                table: table as u32,
                ..command.into()
            }),
            Step::Fence => Self::Fence(proto::Fence {}),
        }
    }
}

fn decode_step(step: PatchStep) -> Result<Step, DecodeStepError> {
    Ok(match step.step.ok_or(DecodeStepError::UnknownKind)? {
        WireStep::Write(write) => Step::Write {
            memory: write.memory as usize,
            address: saturating_usize(write.address),
            count: saturating_usize(write.count),
            words: write.words,
        },
        WireStep::Fill(fill) => Step::Fill {
            memory: fill.memory as usize,
            address: saturating_usize(fill.address),
            count: saturating_usize(fill.count),
            word: fill.words,
        },
        WireStep::Grow(grow) => Step::Grow {
            memory: grow.memory as usize,
            words: saturating_usize(grow.words),
        },
        WireStep::SetHop(set) => Step::SetHop {
            table: set.table as usize,
            id: set.id,
            hop: decode_hop(&set.hop)?,
        },
        WireStep::Command(command) => Step::Command {
            table: command.table as usize,
            command: decode_command(&command)?,
        },
        WireStep::Fence(_) => Step::Fence,
    })
}

/// A number too large for this machine stays out of range, so that its step is refused.
fn saturating_usize(number: u64) -> usize {
    usize::try_from(number).unwrap_or(usize::MAX)
}

/// An empty text vacates the hop's id.
fn decode_hop(text: &str) -> Result<Option<Hop>, ParseError> {
    if text.is_empty() {
        return Ok(None);
    }
    let hop: Hop = text.parse()?;
    hop.check()?;
    Ok(Some(hop))
}

/// A command with the fields that every operation has.
fn bare_command(operation: Operation, column: usize, units: RangeInclusive<usize>) -> RangeCommand {
    RangeCommand {
        operation: operation.into(),
        column: column as u32,
        first_unit: *units.start() as u32,
        last_unit: *units.end() as u32,
        ..RangeCommand::default()
    }
}

impl From<Command> for RangeCommand {
    fn from(command: Command) -> Self {
        match command {
            Command::Write {
                column,
                unit,
                entry: Entry { last, length, hop },
            } => Self {
                key: pack_keys(&[last]).into(),
                length,
                hop,
                ..bare_command(Operation::Write, column, unit..=unit)
            },
            Command::Read { column, unit } => bare_command(Operation::Read, column, unit..=unit),
            Command::NewRange { column, limit } => Self {
                key: pack_keys(&[limit]).into(),
                ..bare_command(Operation::Newrange, column, 0..=0)
            },
            Command::ReadCol { column } => bare_command(Operation::Readcol, column, 0..=0),
            Command::Forward { column, units } => bare_command(Operation::Forward, column, units),
            Command::Backward { column, units } => bare_command(Operation::Backward, column, units),
            Command::WriteCol { column } => bare_command(Operation::Writecol, column, 0..=0),
            Command::ChangeCol {
                column,
                units,
                length,
                new_length,
                hop,
            } => Self {
                length,
                new_length,
                hop,
                ..bare_command(Operation::Changecol, column, units)
            },
        }
    }
}

fn decode_command(wire: &RangeCommand) -> Result<Command, DecodeStepError> {
    let column = wire.column as usize;
    let unit = wire.first_unit as usize;
    let units = unit..=wire.last_unit as usize;
    Ok(match wire.operation() {
        Operation::Unspecified => return Err(DecodeStepError::UnknownCommand),
        Operation::Write => Command::Write {
            column,
            unit,
            entry: Entry {
                last: decode_key(&wire.key)?,
                length: wire.length,
                hop: wire.hop,
            },
        },
        Operation::Read => Command::Read { column, unit },
        Operation::Newrange => Command::NewRange {
            column,
            limit: decode_key(&wire.key)?,
        },
        Operation::Readcol => Command::ReadCol { column },
        Operation::Forward => Command::Forward { column, units },
        Operation::Backward => Command::Backward { column, units },
        Operation::Writecol => Command::WriteCol { column },
        Operation::Changecol => Command::ChangeCol {
            column,
            units,
            length: wire.length,
            new_length: wire.new_length,
            hop: wire.hop,
        },
    })
}

/// Reads one packed key. Each kind of key has a size of its own, so the size tells the kind.
fn decode_key(packed: &[u8]) -> Result<Key, DecodeStepError> {
    for kind in KeyKind::ALL {
        if let Ok(mut keys) = unpack_keys(kind, packed)
            && keys.len() == 1
            && let Some(bits) = keys.next()
        {
            return Ok(Key::new(kind, bits));
        }
    }
    Err(DecodeStepError::KeySize)
}
