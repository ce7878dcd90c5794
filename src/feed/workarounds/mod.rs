//! Where bgpkit-parser falls short, and nothing else.
//!
//! It is forgiving where a wrong guess would put wrong routes in hardware, and it decodes all that
//! it is given, on the heap. So what it gets is first checked for an exact fit, and cut down to
//! what we read. The decoders that this leaves within reach check every length, so none can panic.

mod attributes;
mod records;

use smallvec::SmallVec;

use super::bgp::wire;
use crate::route::{KeyKind, Nlri};
pub(super) use attributes::{Multiprotocol, ODD_NEXT_HOP, update_attributes};
pub(super) use records::{Logged, bgp4mp, legacy, table_dump, table_dump_v2};

/// Reads a list of prefixes, if they fill it exactly.
///
/// The parser guesses add-path from a single zero byte, which misreads both BIRD's unmarked
/// add-path and any list that holds a default route.
pub(super) fn prefix_list(
    mut bytes: &[u8],
    family: KeyKind,
    add_path: bool,
) -> Option<SmallVec<[Nlri; 1]>> {
    let mut list = SmallVec::new();
    while !bytes.is_empty() {
        let path_id = if add_path {
            wire::take_number(&mut bytes, 4)?
        } else {
            0
        };
        list.push(Nlri::new(wire::take_prefix(&mut bytes, family)?, path_id));
    }
    Some(list)
}
