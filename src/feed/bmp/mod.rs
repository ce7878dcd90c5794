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

use std::io::BufRead;

use super::bgp::{AddPath, BgpError, wire};
use super::framing::Frames;
use super::{BmpMessages, Fault, Feed, Options, Tally};
use crate::route::Event;
pub(crate) use encode::Encoder;
use header::PeerHeader;
use peers::Peers;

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

/// Why a BMP message cannot be read.
#[derive(Debug, thiserror::Error)]
pub(crate) enum BmpError {
    #[error("this is not BMP version 3: the message starts with {0}")]
    UnknownVersion(u8),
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

/// The feed of one BMP stream. Each message is one batch.
pub(crate) struct Bmp<R> {
    frames: Frames<R>,
    decoder: Decoder,
}

impl<R: BufRead> Bmp<R> {
    pub fn new(input: R, add_path: AddPath) -> Self {
        Self::with_options(input, &add_path.into())
    }

    pub(super) fn with_options(input: R, options: &Options) -> Self {
        Self {
            frames: Frames::new(input),
            decoder: Decoder::new(options),
        }
    }
}

impl<R: BufRead> Feed for Bmp<R> {
    fn next_batch(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault> {
        let Some(frame) = self.frames.next(message_length)? else {
            return Ok(false);
        };
        let [.., kind] = frame.header;
        self.decoder
            .decode(kind, frame.body, batch, tally)
            .map_err(|error| Fault::recoverable(frame.place, error))?;
        Ok(true)
    }
}

/// Turns the messages of one session into events, however they were framed.
pub(super) struct Decoder {
    peers: Peers,
}

impl Decoder {
    pub fn new(options: &Options) -> Self {
        Self {
            peers: Peers::new(options),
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
        count_message(kind, tally.bmp.get_or_insert_default());
        match kind {
            ROUTE_MONITORING => {
                let header = PeerHeader::take(&mut body)?;
                self.peers.monitor(header, body, batch, tally)?;
            }
            PEER_UP => {
                let header = PeerHeader::take(&mut body)?;
                self.peers.up(header, body, batch)?;
            }
            PEER_DOWN => {
                let header = PeerHeader::take(&mut body)?;
                self.peers.down(header, batch);
            }
            INITIATION => {
                // A recording may go on with a new session.
                self.peers.forget_all(batch);
                let name = printable_name(system_name(body).unwrap_or_default());
                batch.push(Event::Router { name });
            }
            _ => {}
        }
        Ok(())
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
        _ => Err(BmpError::UnknownVersion(version)),
    }
}

/// Finds sysName among the fields of an Initiation.
fn system_name(mut fields: &[u8]) -> Option<&[u8]> {
    loop {
        let kind = wire::take_number(&mut fields, 2)?;
        let value = wire::take_sized(&mut fields, 2)?;
        if kind == u32::from(SYS_NAME) {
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
