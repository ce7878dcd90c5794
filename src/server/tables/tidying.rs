//! When each RIB gets to tidy up after a loss: in turns, a slice at a time, between other changes.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::server::ribs::RibId;

/// What a table has made of a loss. The RIB then rests, and leaves the processors to whatever takes
/// that to the targets.
#[derive(Debug, Clone, Copy)]
pub(super) enum Reaction {
    /// It waits for the slices.
    None,
    /// It has rewritten its path lists, and waits for the slices to do the rest.
    Shift,
    /// It has replaced all its routes, and needs no slice.
    Replacement,
}

impl Reaction {
    fn rest(self) -> Duration {
        Duration::from_millis(match self {
            Self::None => 0,
            Self::Shift => 20,
            Self::Replacement => 500,
        })
    }
}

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

    /// The table that can wait least decides. So losses that keep coming do not hold the work up.
    pub fn rest(&mut self, reaction: Reaction, now: Instant) {
        let until = now + reaction.rest();
        self.rest_until = Some(self.rest_until.map_or(until, |earlier| earlier.min(until)));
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
