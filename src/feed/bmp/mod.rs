//! BMP version 3 (RFC 7854, 8671 and 9069), from a socket or a recording of one.

mod encode;
mod header;
mod peers;

use std::io::BufRead;

use super::bgp::{AddPath, wire};
use super::framing::{CUT_MESSAGE, Frames};
use super::{Fault, Feed, Options, Tally};
use crate::route::Event;
pub(crate) use encode::Encoder;
use header::PeerHeader;

pub(super) const HEADER_BYTES: usize = 6;
/// Well above the largest BGP message, of 64 KiB, or the two in a Peer Up.
const MAX_MESSAGE_BYTES: usize = 1 << 20;

pub(super) const ROUTE_MONITORING: u8 = 0;
const STATISTICS: u8 = 1;
const PEER_DOWN: u8 = 2;
const PEER_UP: u8 = 3;
pub(super) const INITIATION: u8 = 4;
const TERMINATION: u8 = 5;
const SYS_NAME: u32 = 2;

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
            frames: Frames::new(input, CUT_MESSAGE),
            decoder: Decoder::new(options),
        }
    }
}

impl<R: BufRead> Feed for Bmp<R> {
    fn next_batch(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault> {
        let Some((place, [.., kind], body)) = self.frames.next(message_length)? else {
            return Ok(false);
        };
        self.decoder
            .decode(kind, body, batch, tally)
            .map(|()| true)
            .map_err(|cause| Fault::local(place, cause))
    }
}

/// Turns the messages of one session into events, however they were framed.
pub(super) struct Decoder {
    peers: peers::Peers,
}

impl Decoder {
    pub fn new(options: &Options) -> Self {
        Self {
            peers: peers::Peers::new(options),
        }
    }

    /// Takes every peer down, as when the router starts a new session.
    pub fn forget_all(&mut self, batch: &mut Vec<Event>) {
        self.peers.forget_all(batch);
    }

    pub fn decode(
        &mut self,
        kind: u8,
        mut body: &[u8],
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), &'static str> {
        tally.records += 1;
        let counts = tally.bmp.get_or_insert_default();
        *match kind {
            ROUTE_MONITORING => &mut counts.monitoring,
            STATISTICS => &mut counts.statistics,
            PEER_DOWN => &mut counts.peer_down,
            PEER_UP => &mut counts.peer_up,
            INITIATION => &mut counts.initiation,
            TERMINATION => &mut counts.termination,
            _ => &mut counts.other,
        } += 1;
        match kind {
            ROUTE_MONITORING => PeerHeader::take(&mut body)
                .and_then(|header| self.peers.monitor(header, body, batch, tally)),
            PEER_UP => {
                PeerHeader::take(&mut body).and_then(|header| self.peers.up(header, body, batch))
            }
            PEER_DOWN => PeerHeader::take(&mut body).map(|header| self.peers.down(header, batch)),
            INITIATION => {
                self.peers.forget_all(batch);
                batch.push(Event::Router {
                    name: system_name(body),
                });
                Ok(())
            }
            _ => Ok(()),
        }
    }
}

pub(super) fn message_length(
    [version, length @ .., _]: [u8; HEADER_BYTES],
) -> Result<usize, String> {
    match (version, u32::from_be_bytes(length) as usize) {
        (3, length @ HEADER_BYTES..=MAX_MESSAGE_BYTES) => Ok(length),
        (3, length) => Err(format!(
            "a BMP message has {HEADER_BYTES} to {MAX_MESSAGE_BYTES} bytes, and this one claims {length}"
        )),
        (4, _) => Err("this is the draft BMP version 4; set the router to send version 3".into()),
        _ => Err(format!(
            "this is not BMP version 3: the message starts with {version}"
        )),
    }
}

/// A router's name ends up in logs and on terminals, so it is cut short and kept printable.
fn system_name(mut fields: &[u8]) -> String {
    const MAX_CHARACTERS: usize = 64;
    let mut fields = std::iter::from_fn(|| {
        Some((
            wire::take_number(&mut fields, 2)?,
            wire::take_sized(&mut fields, 2)?,
        ))
    });
    let name = fields
        .find(|(kind, _)| *kind == SYS_NAME)
        .map_or(&[][..], |(_, name)| name);
    String::from_utf8_lossy(name)
        .chars()
        .filter(|c| !c.is_control())
        .take(MAX_CHARACTERS)
        .collect()
}
