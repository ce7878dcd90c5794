//! Follows a key through a local image, as a card would for `fibforge explain`.

use crate::route::{Key, hop_or_dash};
use crate::rpc::proto::CardTrace;
use crate::scheme::dataplane::Dataplane;

/// Looks `key` up in the first table of its kind, if there is one.
///
/// No card is involved, so the trace bears the scheme's name and has generation 0.
pub(crate) fn trace(dataplane: &Dataplane, key: Key) -> Option<CardTrace> {
    let table = dataplane.table_for(None, key.kind()).ok()?;
    let (id, reads) = table.trace(key);
    Some(CardTrace {
        card: table.scheme().to_string(),
        hop: hop_or_dash(table.hops().get(id)).to_string(),
        reads: reads.into_iter().map(Into::into).collect(),
        ..CardTrace::default()
    })
}
