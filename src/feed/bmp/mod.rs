//! BMP version 3 (RFC 7854, 8671 and 9069), from a socket or a recording of one.
//!
//! Every message starts with the common header:
//!
//! ```text
//! version (1) │ length, header included (4) │ type (1)
//! ```

mod encode;
mod header;
mod open;
mod peers;
mod statistics;
#[cfg(test)]
mod tests;

use std::io::BufRead;

use super::bgp::{AddPath, BgpError, wire};
use super::framing::Frames;
use super::resync::Shape;
use super::{BmpMessages, Fault, Feed, Options, RecordTime, Tally};
use crate::route::Event;
pub(crate) use encode::Encoder;
use header::PeerHeader;
use peers::{Peers, Software};

pub(super) const VERSION: u8 = 3;
pub(super) const DRAFT_VERSION: u8 = 4;
pub(super) const HEADER_BYTES: usize = 6;
/// This is well above the largest BGP message, of 64 KiB, or the two in a Peer Up.
const MAX_MESSAGE_BYTES: usize = 1 << 20;

// The types of message.
pub(super) const ROUTE_MONITORING: u8 = 0;
const STATISTICS: u8 = 1;
const PEER_DOWN: u8 = 2;
const PEER_UP: u8 = 3;
pub(super) const INITIATION: u8 = 4;
const TERMINATION: u8 = 5;
pub(super) const ROUTE_MIRRORING: u8 = 6;

// The types of field in an Initiation.
const SYS_DESCR: u16 = 1;
const SYS_NAME: u16 = 2;

/// The size of the local address and the two ports, which come before the OPENs in a Peer Up.
const ADDRESS_AND_PORTS_BYTES: usize = 20;

const SHAPE: Shape = Shape {
    header_bytes: HEADER_BYTES,
    length_of: |header| message_length(header.try_into().ok()?).ok(),
    is_usual: |header| matches!(header, [_, 0, 0, _, _, ..=ROUTE_MIRRORING]),
    shortfall: 0,
};

/// Why a BMP message cannot be read.
#[derive(Debug, thiserror::Error)]
pub(crate) enum BmpError {
    #[error("this is not BMP version 3: the message starts with {0}")]
    UnknownVersion(u8),
    #[error("this is BGP, not BMP; configure this address as a BMP station, not as a neighbour")]
    BgpSpeaker,
    #[error("this is the draft BMP version 4; set the router to send version 3")]
    DraftVersion,
    #[error(
        "a BMP message has {HEADER_BYTES} to {MAX_MESSAGE_BYTES} bytes, and this one claims {0}"
    )]
    MessageLength(usize),
    #[error("the message is too short for its peer header")]
    PeerHeaderCutShort,
    #[error("the Peer Up is too short")]
    PeerUpCutShort,
    #[error("the Route Monitoring message holds no UPDATE")]
    NoUpdate,
    #[error("the router has more than the limit of 65,536 peers")]
    TooManyPeers,
    #[error(transparent)]
    Bgp(#[from] BgpError),
}

/// Where a stream comes from.
#[derive(Clone, Copy, PartialEq)]
enum Origin {
    Connection,
    Recording,
    /// A recording in which torn messages are to be skipped.
    DamagedRecording,
}

/// The feed of one BMP stream. Each message is one batch.
pub(crate) struct Bmp<R> {
    frames: Frames<R>,
    decoder: Decoder,
    origin: Origin,
}

impl<R: BufRead> Bmp<R> {
    /// Reads a live connection, which is one session from its start to its end.
    pub fn new(input: R, add_path: AddPath) -> Self {
        Self {
            origin: Origin::Connection,
            ..Self::with_options(input, &add_path.into())
        }
    }

    /// Reads a recording, in which each Initiation starts a new session.
    pub(super) fn with_options(input: R, options: &Options) -> Self {
        let origin = if options.resynchronises {
            Origin::DamagedRecording
        } else {
            Origin::Recording
        };
        Self {
            frames: Frames::new(input),
            decoder: Decoder::new(options),
            origin,
        }
    }
}

impl<R: BufRead> Feed for Bmp<R> {
    fn next_batch(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault> {
        if self.origin == Origin::DamagedRecording {
            self.frames.skip_torn(&SHAPE)?;
        }
        let Some(frame) = self.frames.next(message_length)? else {
            return Ok(false);
        };
        let [.., kind] = frame.header;
        if kind == INITIATION && self.origin != Origin::Connection {
            // A recording may go on with a new session, and nothing else marks where.
            self.decoder.forget_all(batch);
        }
        let place = frame.place;
        let length = HEADER_BYTES + frame.body.len();
        if let Err(error) = self.decoder.decode(kind, frame.body, batch, tally) {
            if self.origin == Origin::DamagedRecording {
                self.frames.step_back(length, &SHAPE);
            }
            return Err(Fault::recoverable(place, error));
        }
        Ok(true)
    }

    fn time(&self) -> RecordTime {
        self.decoder.time
    }
}

/// Turns the messages of one session into events, however they were framed.
pub(super) struct Decoder {
    peers: Peers,
    /// That of the last message.
    pub time: RecordTime,
}

impl Decoder {
    pub fn new(options: &Options) -> Self {
        Self {
            peers: Peers::new(options),
            time: RecordTime::Unknown,
        }
    }

    /// Takes every peer down, as when the router starts a new session.
    pub fn forget_all(&mut self, batch: &mut Vec<Event>) {
        self.peers.forget_all(batch);
    }

    /// Appends the events of one message. `body` is what follows the common header.
    pub fn decode(
        &mut self,
        kind: u8,
        mut body: &[u8],
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), BmpError> {
        tally.records += 1;
        self.time = RecordTime::Unknown;
        count_message(kind, tally.bmp.get_or_insert_default());
        match kind {
            ROUTE_MONITORING => {
                let header = self.take_header(&mut body)?;
                self.peers.monitor(header, body, batch, tally)?;
            }
            PEER_UP => {
                let header = self.take_header(&mut body)?;
                self.peers.up(header, body, batch)?;
            }
            PEER_DOWN => {
                let header = self.take_header(&mut body)?;
                self.peers.down(header, batch);
            }
            STATISTICS => {
                // No route depends on a report, so a damaged one is passed over.
                if let Ok(header) = PeerHeader::take(&mut body) {
                    self.peers.report(header, body, batch);
                }
            }
            // A router may send this again at any time (RFC 7854, 4.3), so it removes no routes.
            INITIATION => {
                let name = printable_name(field(body, SYS_NAME).unwrap_or_default());
                let description = field(body, SYS_DESCR).unwrap_or_default();
                self.peers.software = Software::recognise(&name, description);
                batch.push(Event::Router { name });
            }
            _ => {}
        }
        Ok(())
    }

    fn take_header(&mut self, body: &mut &[u8]) -> Result<PeerHeader, BmpError> {
        let header = PeerHeader::take(body)?;
        self.time.note_log(header.time);
        Ok(header)
    }
}

fn count_message(kind: u8, counts: &mut BmpMessages) {
    match kind {
        ROUTE_MONITORING => counts.monitoring += 1,
        STATISTICS => counts.statistics += 1,
        PEER_DOWN => counts.peer_down += 1,
        PEER_UP => counts.peer_up += 1,
        INITIATION => counts.initiation += 1,
        TERMINATION => counts.termination += 1,
        _ => counts.other += 1,
    }
}

/// Checks a common header, and returns the length of its whole message.
pub(super) fn message_length(header: [u8; HEADER_BYTES]) -> Result<usize, BmpError> {
    let [version, length @ .., _kind] = header;
    let length = u32::from_be_bytes(length) as usize;
    match version {
        VERSION if (HEADER_BYTES..=MAX_MESSAGE_BYTES).contains(&length) => Ok(length),
        VERSION => Err(BmpError::MessageLength(length)),
        DRAFT_VERSION => Err(BmpError::DraftVersion),
        // A BGP message starts with a marker of all ones.
        _ if header == [0xff; HEADER_BYTES] => Err(BmpError::BgpSpeaker),
        _ => Err(BmpError::UnknownVersion(version)),
    }
}

/// Finds a field of an Initiation by its type.
fn field(mut fields: &[u8], wanted: u16) -> Option<&[u8]> {
    loop {
        let kind = wire::take_number(&mut fields, 2)?;
        let value = wire::take_sized(&mut fields, 2)?;
        if kind == u32::from(wanted) {
            return Some(value);
        }
    }
}

/// A router's name ends up in logs and on terminals, so it is cut short and kept printable.
fn printable_name(name: &[u8]) -> String {
    const MAX_CHARACTERS: usize = 64;
    String::from_utf8_lossy(name)
        .chars()
        .filter(|character| !character.is_control())
        .take(MAX_CHARACTERS)
        .collect()
}
