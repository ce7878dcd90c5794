//! What has changed in a RIB, for the tables that follow it.

use std::fmt;
use std::sync::Arc;

use ipnet::IpNet;

use crate::route::{Peer, Shift, Source};

/// Past this many, going through the whole table is as quick. The limit also bounds a list that
/// nobody takes.
const MAX_LISTED: usize = 1 << 18;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Action {
    Update,
    Withdrawal,
    /// The peer has gone down.
    Loss,
    /// It has not sent the path again, in a new session or dump.
    Sweep,
}

/// What a source has done to a path.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Deed {
    action: Action,
    source: Source,
}

impl Deed {
    pub fn new(action: Action, source: Source) -> Self {
        Self { action, source }
    }
}

impl fmt::Display for Deed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.action {
            Action::Update => "update from ",
            Action::Withdrawal => "withdrawal by ",
            Action::Loss => "loss of ",
            Action::Sweep => "not sent again by ",
        })?;
        match self.source {
            Source::Peer(peer) => write!(f, "peer {peer}"),
            Source::Static => f.write_str("the router's own FIB"),
        }
    }
}

/// What was done to each changed prefix.
#[derive(Debug, Default)]
pub(crate) struct Deeds {
    /// One for each run of changes that were alike.
    runs: Vec<Deed>,
    /// Each with an index into `runs`. They are sorted once the list is complete.
    prefixes: Vec<(IpNet, u32)>,
}

impl Deeds {
    /// In the order in which they were done.
    pub fn of(&self, prefix: IpNet) -> impl Iterator<Item = Deed> {
        let start = self.prefixes.partition_point(|(other, _)| *other < prefix);
        self.prefixes[start..]
            .iter()
            .take_while(move |(other, _)| *other == prefix)
            .map(|(_, run)| self.runs[*run as usize])
    }

    fn add(&mut self, prefix: IpNet, deed: Deed) {
        if self.runs.last() != Some(&deed) {
            self.runs.push(deed);
        }
        self.prefixes.push((prefix, self.runs.len() as u32 - 1));
    }
}

/// All that may have changed a best path.
#[derive(Debug, Default)]
pub(crate) struct Changes {
    /// The prefixes whose paths have changed, sorted.
    pub prefixes: Vec<IpNet>,
    pub deeds: Arc<Deeds>,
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
    /// The changes lack their prefixes and deeds until they are taken.
    Listed(Changes, Deeds),
}

impl Journal {
    pub fn note(&mut self, prefix: IpNet, deed: Deed) {
        self.entry();
        if let Self::Listed(_, deeds) = self {
            deeds.add(prefix, deed);
        }
    }

    /// The list, for one more entry, if it is kept and has room.
    pub fn entry(&mut self) -> Option<&mut Changes> {
        if matches!(self, Self::Listed(changes, _) if changes.size == MAX_LISTED) {
            self.note_all();
        }
        let Self::Listed(changes, _) = self else {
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
        let empty = Self::Listed(Changes::default(), Deeds::default());
        let Self::Listed(mut changes, mut deeds) = std::mem::replace(self, empty) else {
            return None;
        };
        deeds.prefixes.sort_unstable();
        changes.prefixes = deeds.prefixes.iter().map(|(prefix, _)| *prefix).collect();
        changes.prefixes.dedup();
        changes.deeds = Arc::new(deeds);
        Some(changes)
    }
}
