//! Who a RIB's paths are from, and how many each source has.

use foldhash::fast::RandomState;
use indexmap::IndexMap;

use super::Excess;
use super::paths::SourceId;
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
    ipv4: PathCount,
    ipv6: PathCount,
    /// Whether it has gone down, and not been heard of since.
    is_gone: bool,
}

impl SourceState {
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
    states: IndexMap<Source, SourceState, RandomState>,
    /// The ids of the sources that are gone, each once.
    gone: Vec<SourceId>,
}

impl Sources {
    pub fn iter(&self) -> impl Iterator<Item = (SourceId, Source, &SourceState)> {
        let states = self.states.iter().enumerate();
        states.map(|(index, (source, state))| (index as SourceId, *source, state))
    }

    pub fn get(&self, id: SourceId) -> (&Source, &SourceState) {
        self.states
            .get_index(id.into())
            .expect("ids come from this map")
    }

    pub fn state_mut(&mut self, id: SourceId) -> &mut SourceState {
        &mut self.states[usize::from(id)]
    }

    pub fn find(&self, source: Source) -> Option<SourceId> {
        Some(self.states.get_index_of(&source)? as SourceId)
    }

    /// The id of a source that has been heard of. It gets one if it has none.
    pub fn enter(&mut self, source: Source) -> Result<SourceId, Excess> {
        if let Some(id) = self.find(source) {
            if std::mem::take(&mut self.state_mut(id).is_gone) {
                self.gone.retain(|gone| *gone != id);
            }
            return Ok(id);
        }
        if self.states.len() >= REUSE_FROM
            && let Some(id) = self.gone.pop()
        {
            self.states
                .replace_index(id.into(), source)
                .expect("the source is new");
            *self.state_mut(id) = SourceState::default();
            return Ok(id);
        }
        if self.states.len() >= MAX_PEERS {
            return Err(Excess::Peers);
        }
        let (index, _) = self.states.insert_full(source, SourceState::default());
        Ok(index as SourceId)
    }

    /// Notes that a source has gone down. It must have no path left.
    pub fn leave(&mut self, id: SourceId) {
        if !std::mem::replace(&mut self.state_mut(id).is_gone, true) {
            self.gone.push(id);
        }
    }

    /// Counts every path as stale.
    pub fn age(&mut self) {
        for state in self.states.values_mut() {
            for count in [&mut state.ipv4, &mut state.ipv6] {
                count.stale += std::mem::take(&mut count.fresh);
            }
        }
    }
}
