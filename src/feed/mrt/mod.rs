//! MRT files (RFC 6396 and 8050): RIB dumps and update logs.
//!
//! Every length must fit exactly, so that a cut or corrupt file is refused with its place. Half a
//! table must not pass for a whole one. Each record starts with this header:
//!
//! ```text
//! time (4) │ type (2) │ subtype (2) │ length of the rest (4)
//! ```

mod dump;
mod entry;
mod error;
mod log;
pub(super) mod subtype;
mod writer;

use std::io::{BufRead, Read};

use bgpkit_parser::models::CommonHeader;
use bgpkit_parser::{ParserError, chunk_mrt_record};

use super::bgp::wire;
use super::fault::Cause;
use super::framing::read_fault;
use super::resync::{Lookahead, Shape};
use super::{Fault, Feed, Options, Place, RecordTime, Tally};
use crate::route::{Event, Timestamp};
use dump::Dump;
use entry::Entries;
pub(super) use error::MrtError;
use log::Log;
pub(crate) use writer::DumpWriter;

const HEADER_BYTES: usize = 12;
const MAX_RECORD_BYTES: u32 = 16 << 20;

// The types of record.
const BGP: u8 = 5;
const TABLE_DUMP: u8 = 12;
const TABLE_DUMP_V2: u8 = 13;
const BGP4MP: u8 = 16;
const BGP4MP_ET: u8 = 17;
/// The types for OSPF and IS-IS, whose records are skipped.
const OTHER_PROTOCOLS: [u32; 5] = [11, 32, 33, 48, 49];

const SHAPE: Shape = Shape {
    header_bytes: HEADER_BYTES,
    length_of: |header| record_length(header.try_into().ok()?).ok(),
    // The subtype is a known one, and the record has less than 1 MiB.
    is_usual: |header| recognises(header) && matches!(header[7..], [..=12, 0, ..16, ..]),
    // The batched dumps of 2000 state four bytes too few.
    shortfall: 4,
};

/// Whether `head` starts with the header of a record that can hold BGP routes.
pub(super) fn recognises(head: &[u8]) -> bool {
    // The high bytes of the type and of the subtype are zero.
    let &[_, _, _, _, 0, kind, 0, ..] = head else {
        return false;
    };
    matches!(kind, BGP | TABLE_DUMP | TABLE_DUMP_V2 | BGP4MP | BGP4MP_ET)
}

/// The feed of one MRT file. Each record is one batch.
pub(super) struct Mrt<R> {
    input: Lookahead<R>,
    resynchronises: bool,
    records: u64,
    offset: u64,
    time: RecordTime,
    dump: Dump,
    entries: Entries,
    log: Log,
}

impl<R: BufRead> Mrt<R> {
    pub fn new(input: R, options: &Options) -> Self {
        Self {
            input: Lookahead::new(input),
            resynchronises: options.resynchronises,
            records: 0,
            offset: 0,
            time: RecordTime::Unknown,
            dump: Dump::new(options),
            entries: Entries::new(options),
            log: Log::new(options),
        }
    }

    /// Skips the record at `place` if it is torn, and returns that as a fault.
    fn skip_torn(&mut self, place: Place) -> Result<(), Fault> {
        let kind_and_subtype = self.input.peek(4, 4).map(wire::number);
        let skipped = self.input.skip_torn(&SHAPE);
        if skipped == 0 {
            return Ok(());
        }
        let peer_index = u32::from(TABLE_DUMP_V2) << 16 | u32::from(subtype::PEER_INDEX_TABLE);
        if kind_and_subtype == Some(peer_index) {
            self.dump.forget_peers();
        }
        self.records += 1;
        self.offset += skipped;
        Err(Fault::recoverable(place, Cause::Torn { skipped }))
    }

    fn note_time(&mut self, kind: u8, header: &CommonHeader) {
        let micros = header.microsecond_timestamp.unwrap_or(0);
        let time = Timestamp::on_the_wire(header.timestamp, micros);
        match (kind, header.entry_subtype) {
            (TABLE_DUMP_V2, subtype::PEER_INDEX_TABLE) => {
                self.time = time.map_or(RecordTime::Unknown, RecordTime::Dumped);
            }
            (TABLE_DUMP | TABLE_DUMP_V2, _) | (BGP4MP | BGP4MP_ET, subtype::BGP4MP_ENTRY) => {
                self.time.note_dump(time);
            }
            _ => self.time.note_log(time),
        }
    }

    fn decode(
        &mut self,
        kind: u8,
        subtype: u16,
        body: &[u8],
        batch: &mut Vec<Event>,
        tally: &mut Tally,
    ) -> Result<(), MrtError> {
        tally.records += 1;
        match kind {
            TABLE_DUMP => self.dump.version_1(subtype, body, batch)?,
            TABLE_DUMP_V2 => self.dump.version_2(subtype, body, batch, tally)?,
            BGP => self.log.legacy(subtype, body, batch, tally)?,
            BGP4MP | BGP4MP_ET if subtype == subtype::BGP4MP_ENTRY => {
                self.entries.read(body, batch, tally)?;
            }
            BGP4MP | BGP4MP_ET => self.log.bgp4mp(subtype, body, batch, tally)?,
            _ => tally.other_families += 1,
        }
        Ok(())
    }
}

impl<R: BufRead> Feed for Mrt<R> {
    fn next_batch(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault> {
        let place = Place::Record {
            number: self.records + 1,
            offset: self.offset,
        };
        if self.resynchronises {
            self.skip_torn(place)?;
        }
        let unreadable = |error| read_fault(place, error, MrtError::CutShort);
        if self.input.fill_buf().map_err(unreadable)?.is_empty() {
            // The end of the file ends its last dump, which takes a batch of its own.
            let has_batch = self.dump.is_open();
            self.dump.end(batch);
            return Ok(has_batch);
        }

        // A corrupt header is refused before its length is believed.
        let mut header = [0; HEADER_BYTES];
        self.input.read_exact(&mut header).map_err(unreadable)?;
        let stated_length = record_length(header).map_err(|error| Fault::fatal(place, error))?;
        let record = chunk_mrt_record(&mut header.chain(&mut self.input));
        // The batched dumps of 2000 state four bytes too few, which the parser makes up for.
        let length = match &record {
            Ok(record) => record.total_bytes_len(),
            Err(_) => stated_length,
        };
        self.records += 1;
        self.offset += length as u64;
        let record = record.map_err(|failure| match failure.error {
            ParserError::IoError(error) | ParserError::EofError(error) => unreadable(error),
            _ => Fault::recoverable(place, MrtError::NoTimestamp),
        })?;

        let [_, _, _, _, _, kind, ..] = header;
        let subtype = record.common_header.entry_subtype;
        self.note_time(kind, &record.common_header);
        if let Err(error) = self.decode(kind, subtype, &record.message_bytes, batch, tally) {
            if self.resynchronises {
                self.offset -= self.input.step_back(length, &SHAPE);
            }
            return Err(Fault::recoverable(place, error));
        }
        Ok(true)
    }

    fn time(&self) -> RecordTime {
        self.time
    }
}

/// Checks a header, and returns the length of its whole record.
fn record_length(header: [u8; HEADER_BYTES]) -> Result<usize, MrtError> {
    let kind = wire::number(&header[4..6]);
    let subtype = wire::number(&header[6..8]);
    let length = wire::number(&header[8..]);
    if !recognises(&header) && !OTHER_PROTOCOLS.contains(&kind) {
        return Err(MrtError::UnknownType { kind, subtype });
    }
    if length > MAX_RECORD_BYTES {
        return Err(MrtError::TooLarge(length));
    }
    Ok(HEADER_BYTES + length as usize)
}
