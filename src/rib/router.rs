//! All that one router has told us: a RIB for each of its scopes.

use std::collections::BTreeMap;

use super::{Excess, Rib};
use crate::route::{Event, Scope, ScopeChoice};

pub(crate) const MAX_SCOPES: usize = 1 << 14;

/// The RIBs of one router. Each event goes to the scope that the last [`Event::Enter`] named.
#[derive(Debug, Default)]
pub(crate) struct RouterRibs {
    pub ribs: BTreeMap<Scope, Rib>,
    current: Scope,
}

impl RouterRibs {
    pub fn apply(&mut self, event: Event) {
        match event {
            Event::Enter(scope) => self.current = scope,
            Event::Router { .. } => {}
            // The one scope too many stays in the map, where `past_limit` finds it.
            _ if self.ribs.len() > MAX_SCOPES => {}
            event => self.ribs.entry(self.current).or_default().apply(event),
        }
    }

    /// The limit that made any of the RIBs refuse a path. It asks each, so call it once a batch.
    pub fn past_limit(&self) -> Option<Excess> {
        if self.ribs.len() > MAX_SCOPES {
            return Some(Excess::Scopes);
        }
        self.ribs.values().find_map(Rib::past_limit)
    }

    /// The scope that the next event is for.
    pub fn current(&self) -> Scope {
        self.current
    }

    /// The scopes that `choice` allows and that have had routes, the preferred one first.
    pub fn allowed<'a>(
        &'a self,
        choice: &'a ScopeChoice,
    ) -> impl Iterator<Item = (Scope, &'a Rib)> {
        self.used().filter(|(scope, _)| choice.allows(*scope))
    }

    /// The scopes that have had routes.
    pub fn used(&self) -> impl Iterator<Item = (Scope, &Rib)> {
        self.ribs
            .iter()
            .filter(|(_, rib)| rib.has_had_paths())
            .map(|(scope, rib)| (*scope, rib))
    }
}
