//! Who a RIB's paths are from, and how many each source has.

use foldhash::HashMap;
use ipnet::IpNet;

use super::Excess;
use super::paths::SourceId;
use super::roll::{MAX_LISTED, Roll};
use crate::route::{KeyKind, MAX_PEERS, Source};

/// With this many sources, a new one takes the id of one that has gone. Until then a peer keeps its
/// BGP id while it is down, since a log may not give that again.
const REUSE_FROM: usize = 1024;

/// The paths of one source in one family.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct PathCount {
    /// Those that were announced in the current generation.
    pub fresh: u64,
    pub stale: u64,
}

impl PathCount {
    pub fn total(self) -> u64 {
        self.fresh + self.stale
    }
}

#[derive(Debug, Default)]
pub(super) struct SourceState {
    pub bgp_id: Option<u32>,
    pub roll: Roll,
    ipv4: PathCount,
    ipv6: PathCount,
    presence: Presence,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Presence {
    #[default]
    Here,
    /// It has gone down, has no path left, and has not been heard of since.
    Gone,
    /// It has gone down, and this many of its paths are yet to be removed. They count for nothing,
    /// and if the source comes back, it gets another id.
    Retired(u64),
}

impl SourceState {
    pub fn is_retired(&self) -> bool {
        matches!(self.presence, Presence::Retired(_))
    }

    pub fn paths(&self) -> u64 {
        self.ipv4.total() + self.ipv6.total()
    }

    pub fn counts(&self) -> [(KeyKind, PathCount); 2] {
        [(KeyKind::Ipv4, self.ipv4), (KeyKind::Ipv6, self.ipv6)]
    }

    pub fn count_mut(&mut self, family: KeyKind) -> &mut PathCount {
        if family == KeyKind::Ipv4 {
            &mut self.ipv4
        } else {
            &mut self.ipv6
        }
    }
}

/// A source keeps its id for as long as it has a path.
#[derive(Debug, Default)]
pub(super) struct Sources {
    /// By id.
    states: Vec<(Source, SourceState)>,
    /// Of all but the retired.
    ids: HashMap<Source, SourceId>,
    /// The ids of the sources that are gone, each once.
    gone: Vec<SourceId>,
    /// The retired ids whose last path has been removed.
    vacant: Vec<SourceId>,
}

impl Sources {
    /// All but the retired.
    pub fn iter(&self) -> impl Iterator<Item = (SourceId, Source, &SourceState)> {
        let states = self.states.iter().enumerate();
        let present = states.filter(|(_, (_, state))| !state.is_retired());
        present.map(|(index, (source, state))| (index as SourceId, *source, state))
    }

    /// Whether each id is that of a source that is not retired, and that `is_wanted` accepts.
    pub fn mask(&self, is_wanted: impl Fn(&Source) -> bool) -> Vec<bool> {
        let is_usable =
            |(source, state): &(Source, SourceState)| !state.is_retired() && is_wanted(source);
        self.states.iter().map(is_usable).collect()
    }

    pub fn get(&self, id: SourceId) -> (&Source, &SourceState) {
        let (source, state) = &self.states[usize::from(id)];
        (source, state)
    }

    pub fn state_mut(&mut self, id: SourceId) -> &mut SourceState {
        &mut self.states[usize::from(id)].1
    }

    pub fn find(&self, source: Source) -> Option<SourceId> {
        self.ids.get(&source).copied()
    }

    /// The id of a source that has been heard of. It gets one if it has none.
    pub fn enter(&mut self, source: Source) -> Result<SourceId, Excess> {
        if let Some(id) = self.find(source) {
            if std::mem::take(&mut self.state_mut(id).presence) == Presence::Gone {
                self.gone.retain(|gone| *gone != id);
            }
            return Ok(id);
        }
        let entry = (source, SourceState::default());
        let id = if let Some(id) = self.reusable_id() {
            self.states[usize::from(id)] = entry;
            id
        } else if self.states.len() < MAX_PEERS {
            self.states.push(entry);
            (self.states.len() - 1) as SourceId
        } else {
            return Err(Excess::Peers);
        };
        self.ids.insert(source, id);
        Ok(id)
    }

    fn reusable_id(&mut self) -> Option<SourceId> {
        if !self.vacant.is_empty() || self.states.len() < REUSE_FROM {
            return self.vacant.pop();
        }
        let id = self.gone.pop()?;
        self.ids.remove(&self.states[usize::from(id)].0);
        Some(id)
    }

    /// Parts a source from its paths, and returns what was known of it.
    pub fn retire(&mut self, id: SourceId) -> SourceState {
        let (source, state) = &mut self.states[usize::from(id)];
        self.ids.remove(source);
        let retired = SourceState {
            presence: Presence::Retired(state.paths()),
            ..SourceState::default()
        };
        std::mem::replace(state, retired)
    }

    /// Counts a path as removed, if its source is retired. Says whether that is.
    pub fn bury_path(&mut self, id: SourceId) -> bool {
        let Presence::Retired(paths) = &mut self.state_mut(id).presence else {
            return false;
        };
        *paths -= 1;
        if *paths == 0 {
            self.vacant.push(id);
        }
        true
    }

    /// Sorted prefixes among which are all those of the sources, if they are few.
    pub fn few_prefixes(&self, ids: &[SourceId]) -> Option<Vec<IpNet>> {
        let mut prefixes = Vec::new();
        for &id in ids {
            prefixes.extend_from_slice(self.get(id).1.roll.listed()?);
            if prefixes.len() > 4 * MAX_LISTED {
                return None;
            }
        }
        prefixes.sort_unstable();
        prefixes.dedup();
        Some(prefixes)
    }

    /// Notes that a source has gone down. It must have no path left.
    pub fn leave(&mut self, id: SourceId) {
        let state = self.state_mut(id);
        state.roll = Roll::default();
        if std::mem::replace(&mut state.presence, Presence::Gone) != Presence::Gone {
            self.gone.push(id);
        }
    }

    /// Counts every path as stale.
    pub fn age(&mut self) {
        for (_, state) in &mut self.states {
            for count in [&mut state.ipv4, &mut state.ipv6] {
                count.stale += std::mem::take(&mut count.fresh);
            }
        }
    }
}
