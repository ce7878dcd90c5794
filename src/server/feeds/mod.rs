//! Where routes come in. A feed only turns bytes into inputs for the core, on a thread of its own.

mod dumps;
mod follow;
mod speaker;
mod station;

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

pub(super) use follow::follow_dumps;
pub(super) use speaker::{protect, speak};
pub(super) use station::listen;

use super::ribs::ConnectionId;

/// Accepting fails mostly for lack of file descriptors, which takes a while to pass.
const ACCEPT_PAUSE: Duration = Duration::from_secs(1);

fn next_connection_id() -> ConnectionId {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    ConnectionId(NEXT.fetch_add(1, Ordering::Relaxed))
}
