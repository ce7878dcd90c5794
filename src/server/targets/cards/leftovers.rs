//! The tables that a card holds and should not, and when each may be removed.
//!
//! A named one that this server has given up goes at once. Any other is from an earlier server, and this one
//! may only not have heard of it yet. So it stays until the feeds have had their time, and the guard
//! then judges its removal as it would any loss of routes.

use std::collections::{BTreeMap, BTreeSet};

use crate::route::{TableName, list_names};
use crate::server::config::GuardSettings;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Fate {
    /// A feed may yet send it.
    Awaited,
    Held,
    Due,
}

/// A table that is on the card, and has no slot.
pub(super) struct Stray {
    pub name: TableName,
    pub routes: u64,
    /// Whether the server may still come to have it.
    pub is_awaited: bool,
}

#[derive(Debug, Default)]
pub(super) struct Leftovers {
    /// Those that the server has given up, or the operator has released.
    dismissed: BTreeSet<TableName>,
    fates: BTreeMap<TableName, Fate>,
}

impl Leftovers {
    pub fn dismiss(&mut self, table: TableName) {
        self.dismissed.insert(table);
    }

    pub fn has_dismissed(&self) -> bool {
        !self.dismissed.is_empty()
    }

    /// Takes all the strays that there are now, and returns those to remove.
    pub fn review(&mut self, strays: Vec<Stray>, guard: Option<GuardSettings>) -> Vec<TableName> {
        let fate = |stray: &Stray| {
            if self.dismissed.contains(&stray.name) {
                Fate::Due
            } else if stray.is_awaited {
                Fate::Awaited
            } else if guard.is_some_and(|guard| guard.forbids(stray.routes, 0)) {
                Fate::Held
            } else {
                Fate::Due
            }
        };
        self.fates = strays
            .iter()
            .map(|stray| (stray.name.clone(), fate(stray)))
            .collect();
        self.dismissed.retain(|name| self.fates.contains_key(name));
        self.with(Fate::Due).cloned().collect()
    }

    /// Forgets what was seen, as another server takes the card.
    pub fn clear(&mut self) {
        *self = Self::default();
    }

    /// Lets the held removals through. Says whether there are any.
    pub fn release(&mut self) -> bool {
        let held: Vec<TableName> = self.with(Fate::Held).cloned().collect();
        let was_holding = !held.is_empty();
        self.dismissed.extend(held);
        was_holding
    }

    pub fn kept(&self) -> impl Iterator<Item = &TableName> {
        self.with(Fate::Awaited)
    }

    pub fn alarm(&self) -> Option<String> {
        self.with(Fate::Held).next()?;
        let names = list_names(self.with(Fate::Held));
        Some(format!(
            "it holds large tables that this server does not have: {names}; `fibforge release` removes them"
        ))
    }

    fn with(&self, wanted: Fate) -> impl Iterator<Item = &TableName> {
        self.fates
            .iter()
            .filter(move |(_, fate)| **fate == wanted)
            .map(|(name, _)| name)
    }
}
