//! MRT files (RFC 6396 and 8050): RIB dumps and update logs.
//!
//! Every length must fit exactly, so that a cut or corrupt file is refused with its place. Half a
//! table must not pass for a whole one.

mod dump;
mod log;

use std::io::{self, BufRead, Read};

use bgpkit_parser::{ParserError, chunk_mrt_record};

use super::bgp::wire;
use super::framing::unreadable;
use super::{Fault, Feed, Options, Place, Tally};
use crate::route::Event;

const HEADER_BYTES: usize = 12;
const MAX_RECORD_BYTES: u32 = 16 << 20;

const BGP: u8 = 5;
const TABLE_DUMP: u8 = 12;
const TABLE_DUMP_V2: u8 = 13;
const BGP4MP: u8 = 16;
const BGP4MP_ET: u8 = 17;
/// OSPF and IS-IS.
const OTHER_PROTOCOLS: [u8; 5] = [11, 32, 33, 48, 49];

/// Whether `head` starts with the header of a record that can hold BGP routes.
pub(super) fn recognises(head: &[u8]) -> bool {
    matches!(
        head,
        [
            _,
            _,
            _,
            _,
            0,
            BGP | TABLE_DUMP | TABLE_DUMP_V2 | BGP4MP | BGP4MP_ET,
            0,
            ..
        ]
    )
}

pub(super) struct Mrt<R> {
    input: R,
    records: u64,
    offset: u64,
    dump: dump::Dump,
    log: log::Log,
}

impl<R: BufRead> Mrt<R> {
    pub fn new(input: R, options: &Options) -> Self {
        Self {
            input,
            records: 0,
            offset: 0,
            dump: dump::Dump::new(options),
            log: log::Log::new(options),
        }
    }
}

impl<R: BufRead> Feed for Mrt<R> {
    fn next_batch(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault> {
        let place = Place::Record {
            number: self.records + 1,
            offset: self.offset,
        };
        let unreadable = |error: io::Error| {
            unreadable(place, &error, "the file is cut short inside this record")
        };
        if self.input.fill_buf().map_err(unreadable)?.is_empty() {
            return Ok(self.dump.end(batch));
        }
        // A corrupt header is refused before its length is believed.
        let mut header = [0; HEADER_BYTES];
        self.input.read_exact(&mut header).map_err(unreadable)?;
        let stated = record_length(header).map_err(|cause| Fault::last(place, cause))?;
        let record = chunk_mrt_record(&mut header.chain(&mut self.input));
        self.records += 1;
        // The batched dumps of 2000 state four bytes too few, which the parser makes up for.
        self.offset += record
            .as_ref()
            .map_or(stated, |record| record.total_bytes_len()) as u64;
        let record = record.map_err(|failure| match failure.error {
            ParserError::IoError(error) | ParserError::EofError(error) => unreadable(error),
            _ => Fault::local(place, "the record is too short for its timestamp"),
        })?;
        let (kind, subtype, body) = (
            header[5],
            record.common_header.entry_subtype,
            &record.message_bytes,
        );
        tally.records += 1;
        let outcome = match kind {
            TABLE_DUMP => self.dump.version_1(subtype, body, batch),
            TABLE_DUMP_V2 => self.dump.version_2(subtype, body, batch, tally),
            BGP => self.log.legacy(subtype, body, batch, tally),
            BGP4MP | BGP4MP_ET => self.log.bgp4mp(subtype, body, batch, tally),
            _ => {
                tally.other_families += 1;
                Ok(())
            }
        };
        outcome
            .map(|()| true)
            .map_err(|cause| Fault::local(place, cause))
    }
}

fn record_length(header: [u8; HEADER_BYTES]) -> Result<usize, String> {
    let (kind, length) = (wire::number(&header[4..6]), wire::number(&header[8..]));
    if !recognises(&header) && !OTHER_PROTOCOLS.map(u32::from).contains(&kind) {
        let subtype = wire::number(&header[6..8]);
        Err(format!(
            "the record is corrupt, or of a kind that is not read: type {kind}, subtype {subtype}"
        ))
    } else if length > MAX_RECORD_BYTES {
        Err(format!(
            "the record claims {length} bytes; the limit is 16 MiB"
        ))
    } else {
        Ok(HEADER_BYTES + length as usize)
    }
}

fn unknown_subtype(kind: &str, subtype: u16) -> String {
    format!("the record is corrupt, or of a kind that is not read: {kind}, subtype {subtype}")
}
