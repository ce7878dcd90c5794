//! The prefixes whose best path may have changed.

use std::mem;

use ipnet::IpNet;

/// Past this many, going through the whole table is as quick. The limit also bounds a list that
/// nobody takes.
const MAX_LISTED: usize = 1 << 18;

#[derive(Debug, Default)]
pub(super) enum Changes {
    /// Any prefix may have changed. A RIB starts so, and thus keeps no list unless one is taken.
    #[default]
    All,
    /// Only these may have changed. They are in no order, and may repeat.
    Listed(Vec<IpNet>),
}

impl Changes {
    pub fn note(&mut self, prefix: IpNet) {
        match self {
            Self::Listed(prefixes) if prefixes.len() < MAX_LISTED => prefixes.push(prefix),
            _ => self.note_all(),
        }
    }

    pub fn note_all(&mut self) {
        *self = Self::All;
    }

    /// Starts a new list. Returns the old one, sorted and without repeats, or `None` for all.
    pub fn take(&mut self) -> Option<Vec<IpNet>> {
        let Self::Listed(mut prefixes) = mem::replace(self, Self::Listed(Vec::new())) else {
            return None;
        };
        prefixes.sort_unstable();
        prefixes.dedup();
        Some(prefixes)
    }
}
