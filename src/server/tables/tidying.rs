//! When each RIB gets to tidy up after a loss: in turns, a slice at a time, between other changes.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::server::ribs::RibId;

/// After path lists were rewritten, tidying waits this long, and leaves the processors to whatever
/// takes that to the targets.
const REST: Duration = Duration::from_millis(20);

#[derive(Default)]
pub(super) struct Tidying {
    /// The next one first, and each once.
    ribs: VecDeque<RibId>,
    rest_until: Option<Instant>,
}

impl Tidying {
    pub fn add(&mut self, rib: RibId) {
        if !self.ribs.contains(&rib) {
            self.ribs.push_back(rib);
        }
    }

    /// Starts a rest, unless the work has had one: losses that keep coming must not hold it up.
    pub fn rest(&mut self, now: Instant) {
        self.rest_until.get_or_insert(now + REST);
    }

    /// When the next slice is due, if there is any work.
    pub fn due(&self, now: Instant) -> Option<Instant> {
        (!self.ribs.is_empty()).then(|| self.rest_until.unwrap_or(now))
    }

    /// Takes the RIB whose turn it is, if a slice is due. If it has more work, it must be added
    /// again.
    pub fn take_turn(&mut self, now: Instant) -> Option<RibId> {
        if self.ribs.is_empty() {
            self.rest_until = None;
        }
        self.due(now).filter(|due| *due <= now)?;
        self.ribs.pop_front()
    }
}
