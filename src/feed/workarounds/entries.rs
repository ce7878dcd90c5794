//! Parses the entries of a RIB dump.
//!
//! The parser drops an entry that does not fit without an error, and takes some fifty times a
//! record's size in memory. So it gets the entries checked, sifted and in pieces. A piece is a
//! small record of its own: the head of the real record, and some of its entries.

use bgpkit_parser::models::{RibAfiEntries, TableDumpMessage, TableDumpV2Message};
use bgpkit_parser::mrt::{parse_table_dump_messages, parse_table_dump_v2_message};
use ipnet::IpNet;

use super::PathIds;
use super::attributes::sift;
use crate::feed::bgp::wire;
use crate::feed::mrt::MrtError;
use crate::route::KeyKind;

/// The parser is called once this much has been sifted.
const PIECE_BYTES: usize = 1 << 14;
/// A TABLE_DUMP record may have as many entries as a TABLE_DUMP_V2 record can count.
const MAX_ENTRIES: u16 = u16::MAX;

/// Hands `each` the entries of a unicast TABLE_DUMP_V2 record, in pieces.
///
/// ```text
/// record: sequence number (4) │ prefix │ number of entries (2) │ entries
/// entry:  peer index (2) │ time (4) │ path id (0 or 4) │ length (2) │ attributes
/// ```
pub fn table_dump_v2(
    subtype: u16,
    family: KeyKind,
    path_ids: PathIds,
    body: &[u8],
    keeps_details: bool,
    mut each: impl FnMut(RibAfiEntries) -> Result<(), MrtError>,
) -> Result<(), MrtError> {
    const SEQUENCE_BYTES: usize = 4;
    let fixed_bytes = match path_ids {
        PathIds::Absent => 6,
        PathIds::Present => 10,
    };
    let mut rest = body.get(SEQUENCE_BYTES..).unwrap_or_default();
    let prefix = wire::take_prefix(&mut rest, family).ok_or(MrtError::MalformedPrefix)?;
    let head = &body[..body.len() - rest.len()];
    let misfit = || MrtError::EntriesLength(prefix);
    let mut left = wire::take_number(&mut rest, 2).ok_or_else(misfit)?;
    while left > 0 {
        let mut piece = start_piece(head, rest);
        // The number of entries is filled in once it is known.
        piece.extend([0, 0]);
        let mut count = 0_u16;
        while left > 0 && piece.len() < PIECE_BYTES {
            let entry = Entry::take(&mut rest, fixed_bytes).ok_or_else(misfit)?;
            if entry
                .put_sifted(&mut piece, family, keeps_details)
                .is_none()
            {
                return Err(MrtError::AttributesLength(prefix));
            }
            left -= 1;
            count += 1;
        }
        piece[head.len()..][..2].copy_from_slice(&count.to_be_bytes());
        let parsed = parse_table_dump_v2_message(subtype, piece.into());
        let Ok(TableDumpV2Message::RibAfi(parsed)) = parsed else {
            return Err(misfit());
        };
        if parsed.rib_entries.len() != usize::from(count) {
            return Err(misfit());
        }
        each(parsed)?;
    }
    if !rest.is_empty() {
        return Err(misfit());
    }
    Ok(())
}

/// Hands `each` the entries of a TABLE_DUMP record: one, or in old dumps many.
///
/// ```text
/// record: view (2) │ sequence number (2) │ entries
/// entry:  address │ prefix length (1) │ status (1) │ time (4) │ peer address │ peer AS (2)
///         │ length (2) │ attributes
/// ```
pub fn table_dump(
    subtype: u16,
    family: KeyKind,
    body: &[u8],
    keeps_details: bool,
    mut each: impl FnMut(&TableDumpMessage) -> Result<(), MrtError>,
) -> Result<(), MrtError> {
    const HEAD_BYTES: usize = 4;
    let fixed_bytes = 2 * wire::address_bytes(family) + 8;
    let (head, mut rest) = body
        .split_at_checked(HEAD_BYTES)
        .ok_or(MrtError::MalformedEntry)?;
    let mut piece = start_piece(head, rest);
    for _ in 0..MAX_ENTRIES {
        let entry = Entry::take(&mut rest, fixed_bytes).ok_or(MrtError::MalformedEntry)?;
        if entry
            .put_sifted(&mut piece, family, keeps_details)
            .is_none()
        {
            let prefix = table_dump_prefix(entry.fixed, family).ok_or(MrtError::MalformedEntry)?;
            return Err(MrtError::AttributesLength(prefix));
        }
        if rest.is_empty() || piece.len() >= PIECE_BYTES {
            let parsed = parse_table_dump_messages(subtype, piece.into())
                .map_err(|_| MrtError::MalformedEntry)?;
            for message in &parsed {
                each(message)?;
            }
            if rest.is_empty() {
                return Ok(());
            }
            piece = start_piece(head, rest);
        }
    }
    Err(MrtError::TooManyEntries { limit: MAX_ENTRIES })
}

/// The prefix among the fixed fields of a TABLE_DUMP entry.
fn table_dump_prefix(mut fixed: &[u8], family: KeyKind) -> Option<IpNet> {
    let address = wire::take_address(&mut fixed, family)?;
    let length = *fixed.first()?;
    IpNet::new(address, length).ok()
}

/// Starts a piece with `head`, and with room for the entries in `rest` that it may take.
fn start_piece(head: &[u8], rest: &[u8]) -> Vec<u8> {
    let mut piece = Vec::with_capacity(head.len() + 2 + rest.len().min(PIECE_BYTES));
    piece.extend_from_slice(head);
    piece
}

/// An entry of either version, not yet decoded.
struct Entry<'a> {
    /// The fields before the length of the attributes.
    fixed: &'a [u8],
    attributes: &'a [u8],
}

impl<'a> Entry<'a> {
    fn take(rest: &mut &'a [u8], fixed_bytes: usize) -> Option<Self> {
        let fixed = rest.split_off(..fixed_bytes)?;
        let attributes = wire::take_sized(rest, 2)?;
        Some(Self { fixed, attributes })
    }

    /// Appends the entry to `piece`. Returns `None` if its attributes do not fit their length.
    fn put_sifted(&self, piece: &mut Vec<u8>, family: KeyKind, keeps_details: bool) -> Option<()> {
        piece.extend_from_slice(self.fixed);
        piece.extend([0, 0]);
        let start = piece.len();
        let residue = sift(self.attributes, family, keeps_details, piece);
        if !residue.overrun.is_empty() {
            return None;
        }
        let length = u16::try_from(piece.len() - start).ok()?;
        piece[start - 2..start].copy_from_slice(&length.to_be_bytes());
        Some(())
    }
}
