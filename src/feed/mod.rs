//! Bytes to events. A feed knows formats, and nothing of sockets or of the RIB.

mod bgp;
mod bmp;
mod capture;
mod decompress;
mod fault;
mod fpm;
mod framing;
mod mrt;
mod text;
mod workarounds;

use std::io::{self, BufRead, BufReader, Cursor, Read};

use serde::Serialize;

pub(crate) use bgp::AddPath;
pub(crate) use bmp::{Bmp, Encoder};
pub(crate) use decompress::decompress;
pub(crate) use fault::{Fault, Place};
pub(crate) use fpm::Fpm;
pub(crate) use text::{Addresses, Lines, Listed, Text, decode_text, strip_cell};

use crate::image;
use crate::route::{Event, Hop};

/// A stream of events in one format.
pub(crate) trait Feed {
    /// Appends the events of the next record to `batch`, or returns `false` at a clean end.
    ///
    /// After a fault, what the call appended must be discarded. Reading can go on unless the fault
    /// is final.
    fn next_batch(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault>;
}

/// What an input does not say about itself.
#[derive(Debug, Clone, Default)]
pub(crate) struct Options {
    pub add_path: AddPath,
    /// For lines of text that have only a prefix.
    pub default_hop: Option<Hop>,
    /// The address or name of the router to take from a packet capture.
    pub sender: Option<String>,
    /// No policy will read them, so they need not be kept.
    pub drops_communities: bool,
}

impl From<AddPath> for Options {
    fn from(add_path: AddPath) -> Self {
        Self {
            add_path,
            ..Self::default()
        }
    }
}

/// What feeds have read, and what they left out by design.
#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Tally {
    /// MRT records, BMP and FPM messages, and lines that hold a route.
    pub records: u64,
    /// Records or messages with routes of another kind than IPv4 or IPv6 unicast.
    pub other_families: u64,
    /// Routes treated as withdrawn because an attribute was malformed (RFC 7606).
    pub malformed: u64,
    /// Routes listed by `ip route` that the kernel's main table does not forward by.
    pub unused: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bmp: Option<BmpMessages>,
    /// What the reader of a file decided for itself, and the user should know.
    pub notes: Vec<String>,
}

/// BMP messages by type.
#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct BmpMessages {
    pub monitoring: u64,
    pub statistics: u64,
    pub peer_down: u64,
    pub peer_up: u64,
    pub initiation: u64,
    pub termination: u64,
    /// Route mirroring and vendors' own, which are skipped.
    pub other: u64,
}

const BUFFER_BYTES: usize = 1 << 16;

/// Detects the compression and format of `input` from its content.
pub(crate) fn open<'a>(
    input: impl Read + 'a,
    add_path: AddPath,
) -> Result<Box<dyn Feed + 'a>, Fault> {
    open_plain(decompress(input)?, &add_path.into())
}

/// Detects the format of an input that is not compressed, or no longer.
pub(crate) fn open_plain<'a>(
    input: impl Read + 'a,
    options: &Options,
) -> Result<Box<dyn Feed + 'a>, Fault> {
    let (head, input) = peek(input).map_err(|error| Fault::last(Place::Start, error))?;
    let refusal = match head.as_slice() {
        [] => "it is empty",
        // A frame's header, then a netlink message's length and type in either byte order.
        [1, 1, _, _, _, _, _, _, 24..=105, 0, ..] | [1, 1, _, _, 0, 0, _, _, 0, 24..=105, ..] => {
            return Ok(Box::new(Fpm::new(input)));
        }
        head if mrt::recognises(head) => return Ok(Box::new(mrt::Mrt::new(input, options))),
        [3 | 4, 0, ..] => return Ok(Box::new(Bmp::with_options(input, options))),
        head if capture::recognises(head) => {
            return Ok(Box::new(capture::Capture::new(input, options)));
        }
        head if head.starts_with(&image::MAGIC) => {
            "it is a compiled image, where routes are expected"
        }
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            "it is a workbook or a zip archive; save the sheet as CSV, or unpack the file"
        }
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => return text::open(input, options),
        [1..=127, 0, 1..=127, 0, 1..=127, 0, ..] | [0, 1..=127, 0, 1..=127, 0, 1..=127, ..] => {
            "it looks like UTF-16 without a byte-order mark; save it as UTF-8"
        }
        head if head.contains(&0) => "it is not text, BMP, or MRT that holds BGP routes",
        _ => return text::open(input, options),
    };
    Err(Fault::last(Place::Start, refusal))
}

/// Returns the first bytes of `input`, and a reader that still starts with them.
fn peek<R: Read>(mut input: R) -> io::Result<(Vec<u8>, impl BufRead + use<R>)> {
    let mut head = Vec::new();
    input.by_ref().take(16).read_to_end(&mut head)?;
    Ok((
        head.clone(),
        BufReader::with_capacity(BUFFER_BYTES, Cursor::new(head).chain(input)),
    ))
}
