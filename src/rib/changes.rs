//! What has changed in a RIB, for the tables that follow it.

use ipnet::IpNet;

use crate::route::{Peer, Shift};

/// Past this many, going through the whole table is as quick. The limit also bounds a list that
/// nobody takes.
const MAX_LISTED: usize = 1 << 18;

/// All that may have changed a best path.
#[derive(Debug, Default)]
pub(crate) struct Changes {
    /// The prefixes whose paths have changed, sorted.
    pub prefixes: Vec<IpNet>,
    /// The peers that were retired, with how many paths each had. Their prefixes come later, from
    /// [`Rib::tidy`](super::Rib::tidy).
    pub retired: Vec<(Peer, u64)>,
    /// The FPM next hops that have moved. Their prefixes are not listed.
    pub moves: Shift,
    /// How many entries all these have.
    size: usize,
}

#[derive(Debug, Default)]
pub(super) enum Journal {
    /// Anything may have changed. A RIB starts so, and thus keeps no list unless one is taken.
    #[default]
    Overrun,
    /// Its prefixes are in no order yet, and may repeat.
    Listed(Changes),
}

impl Journal {
    pub fn note(&mut self, prefix: IpNet) {
        if let Some(changes) = self.entry() {
            changes.prefixes.push(prefix);
        }
    }

    /// The list, for one more entry, if it is kept and has room.
    pub fn entry(&mut self) -> Option<&mut Changes> {
        if matches!(self, Self::Listed(changes) if changes.size == MAX_LISTED) {
            self.note_all();
        }
        let Self::Listed(changes) = self else {
            return None;
        };
        changes.size += 1;
        Some(changes)
    }

    pub fn note_all(&mut self) {
        *self = Self::Overrun;
    }

    /// Starts a new list. Returns the old one, or `None` if anything may have changed.
    pub fn take(&mut self) -> Option<Changes> {
        let Self::Listed(mut changes) = std::mem::replace(self, Self::Listed(Changes::default()))
        else {
            return None;
        };
        changes.prefixes.sort_unstable();
        changes.prefixes.dedup();
        Some(changes)
    }
}
