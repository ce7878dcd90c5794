//! Turns bytes into route events, and back into BMP and MRT.
//!
//! A feed knows its format, and nothing of sockets or of the RIB. Each format has an error type of
//! its own, which a [`Fault`] carries together with its place in the input.

mod bgp;
mod bmp;
mod capture;
mod decompress;
mod detect;
mod fault;
mod fpm;
mod framing;
mod mrt;
mod resync;
mod text;
mod time;
mod workarounds;

use serde::Serialize;

use crate::route::{Event, Hop, Timestamp};
pub(crate) use bgp::AddPath;
#[cfg(feature = "full")]
pub(crate) use bgp::speaker;
pub(crate) use bmp::{Bmp, Encoder};
pub(crate) use decompress::decompress;
pub(crate) use detect::{open, open_plain};
pub(crate) use fault::{Fault, Place};
pub(crate) use fpm::Fpm;
pub(crate) use mrt::DumpWriter;
pub(crate) use text::{Addresses, Dialect, Lines, Listed, Text, decode_text, strip_cell};
pub(crate) use time::RecordTime;

const BUFFER_BYTES: usize = 1 << 16;

/// A stream of events in one format.
pub(crate) trait Feed {
    /// Appends the events of the next record to `batch`, or returns `false` at a clean end.
    ///
    /// After a fault, what the call appended must be discarded. Reading can go on unless the fault
    /// is final.
    fn next_batch(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault>;

    /// When the last record was written, in a format that says so.
    fn time(&self) -> RecordTime {
        RecordTime::Unknown
    }
}

/// How to read an input, where the input itself does not say.
#[derive(Debug, Clone, Default)]
pub(crate) struct Options {
    pub add_path: AddPath,
    /// The hop of a line of text that has only a prefix.
    pub default_hop: Option<Hop>,
    /// The format of text, where its first lines are not to decide.
    pub dialect: Option<Dialect>,
    /// The VRF to take from a text that has several.
    pub vrf: Option<String>,
    /// The address or name of the router to take from a packet capture.
    pub sender: Option<String>,
    /// Whether to leave communities and whole AS paths out, which saves time and memory if no policy reads them.
    pub drops_details: bool,
    /// Whether to search for the next whole record after a torn one. This reads ahead, so it is not
    /// for sockets.
    pub resynchronises: bool,
    /// Reading stops at the first record that was written later.
    pub until: Option<Timestamp>,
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
    /// Announced routes with MPLS labels, such as 6PE's. Their messages count in `other_families`.
    pub labelled: u64,
    /// Pre-policy routes treated as withdrawn because their path holds the router's own AS.
    pub looped: u64,
    /// Routes treated as withdrawn because an attribute was malformed (RFC 7606).
    pub malformed: u64,
    /// Routes and paths that a router or host lists, but does not forward by.
    pub unused: u64,
    /// Listed routes that are punted, because they need a label, a tunnel or another VRF.
    pub punted: u64,
    /// Listed BGP routes that the router itself originates, and that so have no next hop.
    pub originated: u64,
    /// FPM routes that are left out at present, because their next hop has not been sent, or that
    /// lack a member of their group for that reason.
    pub unresolved: u64,
    /// The time of the earliest record that was too late to be read.
    #[serde(skip)]
    pub cut_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bmp: Option<BmpMessages>,
    /// Guesses and choices that a feed made, and that the user should hear of.
    pub notes: Vec<String>,
}

/// How many BMP messages there were of each type.
#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct BmpMessages {
    pub monitoring: u64,
    pub statistics: u64,
    pub peer_down: u64,
    pub peer_up: u64,
    pub initiation: u64,
    pub termination: u64,
    /// Route Mirroring and vendors' own types, which are skipped.
    pub other: u64,
}
