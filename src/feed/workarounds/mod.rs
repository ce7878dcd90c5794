//! Makes up for the places where bgpkit-parser falls short.
//!
//! The parser is forgiving where a wrong guess would put wrong routes in hardware, and it decodes
//! all that it is given, on the heap. So its input is first checked for an exact fit, and "sifted":
//! cut down to the attributes that we read. The parser's decoders that sifted input can reach check
//! every length, so none can panic.

mod attributes;
mod entries;
mod envelopes;

use smallvec::SmallVec;

use super::bgp::wire;
use crate::route::{KeyKind, Nlri};
pub(super) use attributes::{ODD_NEXT_HOP, Residue, update_attributes};
pub(super) use entries::{table_dump, table_dump_v2};
pub(super) use envelopes::{
    LoggedMessage, StateChange, bgp4mp_message, bgp4mp_state_change, legacy_message,
    legacy_state_change,
};

/// Whether each prefix or RIB entry comes with a path id (RFC 7911 and 8050).
#[derive(Clone, Copy)]
pub(super) enum PathIds {
    Absent,
    Present,
}

/// Reads a list of prefixes, if they fill it exactly.
///
/// The parser guesses add-path from a single zero byte, which misreads both BIRD's unmarked
/// add-path and any list that holds a default route.
pub(super) fn prefix_list(
    mut bytes: &[u8],
    family: KeyKind,
    path_ids: PathIds,
) -> Option<SmallVec<[Nlri; 1]>> {
    let mut list = SmallVec::new();
    while !bytes.is_empty() {
        let path_id = match path_ids {
            PathIds::Absent => 0,
            PathIds::Present => wire::take_number(&mut bytes, 4)?,
        };
        let prefix = wire::take_prefix(&mut bytes, family)?;
        list.push(Nlri::new(prefix, path_id));
    }
    Some(list)
}
