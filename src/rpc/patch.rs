//! Patches on the wire, and the stream that carries them to a card.

use bytes::Bytes;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Streaming;

use super::proto::patch_step::Step as Wire;
use super::proto::range_command::Operation;
use super::proto::{self, ImagePatch, PatchRequest, PatchResponse, RangeCommand, WriteWords};
use super::{CardClient, HostPort, RpcError, pack_keys, unpack_keys};
use crate::image::Digest;
use crate::image::patch::{Patch, Step};
use crate::route::{Hop, Key, KeyKind};
use crate::scheme::range::{Command, Entry};

/// Of one request, which must stay under gRPC's 4 MiB. More than this goes as a whole image.
pub(crate) const MAX_PATCH_BYTES: usize = 3 << 20;

/// An open stream makes its owner the card's live controller.
#[derive(Debug)]
pub(crate) struct PatchStream {
    card: HostPort,
    /// Without patches.
    claim: PatchRequest,
    requests: mpsc::Sender<PatchRequest>,
    replies: Streaming<PatchResponse>,
}

impl CardClient {
    /// Takes control of the card.
    pub(crate) async fn take_control(
        &mut self,
        election_id: u64,
        controller: &str,
    ) -> Result<PatchStream, RpcError> {
        let (requests, queue) = mpsc::channel(1);
        let replies = self
            .address
            .reply(self.stub.patch(ReceiverStream::new(queue)).await)?;
        let claim = PatchRequest {
            election_id,
            controller: controller.into(),
            patches: Vec::new(),
        };
        let mut stream = PatchStream {
            card: self.address.clone(),
            claim,
            requests,
            replies,
        };
        stream.send(Vec::new()).await.map(|_| stream)
    }
}

impl PatchStream {
    pub fn election_id(&self) -> u64 {
        self.claim.election_id
    }

    /// Returns once the card is forwarding with the patches.
    pub async fn send(&mut self, patches: Vec<ImagePatch>) -> Result<PatchResponse, RpcError> {
        // If the stream has ended, its reply says why.
        let _ = self
            .requests
            .send(PatchRequest {
                patches,
                ..self.claim.clone()
            })
            .await;
        let reply = self
            .replies
            .message()
            .await
            .map_err(|status| RpcError::from_status(self.card.as_str(), &status))?;
        reply.ok_or_else(|| RpcError::new(self.card.as_str(), "it ended the stream of patches"))
    }
}

impl From<Patch> for ImagePatch {
    fn from(
        Patch {
            base,
            result,
            steps,
            routes,
        }: Patch,
    ) -> Self {
        let [base, result] = [base, result].map(|digest| Bytes::copy_from_slice(&digest.0));
        let steps = steps
            .into_iter()
            .map(|step| proto::PatchStep {
                step: Some(step.into()),
            })
            .collect();
        Self {
            base,
            result,
            steps,
            routes,
        }
    }
}

impl TryFrom<ImagePatch> for Patch {
    type Error = String;

    fn try_from(
        ImagePatch {
            base,
            result,
            steps,
            routes,
        }: ImagePatch,
    ) -> Result<Self, String> {
        let digest = |bytes: Bytes| {
            bytes[..]
                .try_into()
                .map(Digest)
                .map_err(|_| "a digest has 32 bytes")
        };
        let step = |(index, step): (usize, proto::PatchStep)| {
            step.step
                .ok_or_else(|| "it is of no known kind".to_owned())
                .and_then(Step::try_from)
                .map_err(|cause| format!("step {index}: {cause}"))
        };
        let steps = steps
            .into_iter()
            .enumerate()
            .map(step)
            .collect::<Result<_, _>>()?;
        Ok(Self {
            base: digest(base)?,
            result: digest(result)?,
            steps,
            routes,
        })
    }
}

impl From<Step> for Wire {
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

impl TryFrom<Wire> for Step {
    type Error = String;

    fn try_from(step: Wire) -> Result<Self, String> {
        let size = |number: u64| usize::try_from(number).unwrap_or(usize::MAX);
        Ok(match step {
            Wire::Write(WriteWords {
                memory,
                address,
                count,
                words,
            }) => Self::Write {
                memory: memory as usize,
                address: size(address),
                count: size(count),
                words,
            },
            Wire::Fill(WriteWords {
                memory,
                address,
                count,
                words,
            }) => Self::Fill {
                memory: memory as usize,
                address: size(address),
                count: size(count),
                word: words,
            },
            Wire::Grow(proto::GrowMemory { memory, words }) => Self::Grow {
                memory: memory as usize,
                words: size(words),
            },
            Wire::SetHop(proto::SetHop { table, id, hop }) => {
                let hop = (!hop.is_empty())
                    .then(|| hop.parse::<Hop>().and_then(|hop| hop.check().map(|()| hop)));
                Self::SetHop {
                    table: table as usize,
                    id,
                    hop: hop.transpose().map_err(|error| error.to_string())?,
                }
            }
            Wire::Command(command) => Self::Command {
                table: command.table as usize,
                command: command.try_into()?,
            },
            Wire::Fence(_) => Self::Fence,
        })
    }
}

impl From<Command> for RangeCommand {
    fn from(command: Command) -> Self {
        let of =
            |operation: Operation, column: usize, units: std::ops::RangeInclusive<usize>| Self {
                operation: operation.into(),
                column: column as u32,
                first_unit: *units.start() as u32,
                last_unit: *units.end() as u32,
                ..Self::default()
            };
        match command {
            Command::Write {
                column,
                unit,
                entry: Entry { last, length, hop },
            } => Self {
                key: pack_keys(&[last]).into(),
                length,
                hop,
                ..of(Operation::Write, column, unit..=unit)
            },
            Command::Read { column, unit } => of(Operation::Read, column, unit..=unit),
            Command::NewRange { column, limit } => Self {
                key: pack_keys(&[limit]).into(),
                ..of(Operation::Newrange, column, 0..=0)
            },
            Command::ReadCol { column } => of(Operation::Readcol, column, 0..=0),
            Command::Forward { column, units } => of(Operation::Forward, column, units),
            Command::Backward { column, units } => of(Operation::Backward, column, units),
            Command::WriteCol { column } => of(Operation::Writecol, column, 0..=0),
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
                ..of(Operation::Changecol, column, units)
            },
        }
    }
}

impl TryFrom<RangeCommand> for Command {
    type Error = &'static str;

    fn try_from(wire: RangeCommand) -> Result<Self, &'static str> {
        let RangeCommand {
            length,
            new_length,
            hop,
            ..
        } = wire;
        let (column, unit) = (wire.column as usize, wire.first_unit as usize);
        let units = unit..=wire.last_unit as usize;
        // Each kind of key has a size of its own.
        let key = KeyKind::ALL.into_iter().find_map(|kind| {
            Some(Key::new(
                kind,
                unpack_keys(kind, &wire.key)
                    .ok()
                    .filter(|keys| keys.len() == 1)?
                    .next()?,
            ))
        });
        let key = key.ok_or("its key is of no known size");
        Ok(match wire.operation() {
            Operation::Unspecified => return Err("it is no known command"),
            Operation::Write => Self::Write {
                column,
                unit,
                entry: Entry {
                    last: key?,
                    length,
                    hop,
                },
            },
            Operation::Read => Self::Read { column, unit },
            Operation::Newrange => Self::NewRange {
                column,
                limit: key?,
            },
            Operation::Readcol => Self::ReadCol { column },
            Operation::Forward => Self::Forward { column, units },
            Operation::Backward => Self::Backward { column, units },
            Operation::Writecol => Self::WriteCol { column },
            Operation::Changecol => Self::ChangeCol {
                column,
                units,
                length,
                new_length,
                hop,
            },
        })
    }
}
