//! The server's tables: those that the config names, and those that its rules make as VRFs and
//! peers appear. This is part of the pure core.

mod cause;
mod explain;
mod guard;
mod table;
mod tidying;
mod update;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

pub(crate) use cause::{Cause, Causes};
pub(crate) use explain::{Candidate, Explanation, MAX_MORE_SPECIFICS, Sender, explain};
use foldhash::HashMap;
use foldhash::fast::RandomState;
use indexmap::IndexMap;
use table::Table;
pub(crate) use table::{Basis, Fixed, Mode, TableStatus};
use tidying::Tidying;
pub(crate) use update::{Content, Routes, Update};

use super::config::{Definition, Each, Listing, Settings, SourceChoice, Subject, TableEntry};
use super::ribs::{News, Offer, Offers, RibId, Ribs};
use crate::rib::Changes;
use crate::route::{MAX_NAMED_TABLES, TableName, list_names};

/// Every table: first the fixed ones, in the config's order.
pub(crate) type Catalogue = Arc<[Listing]>;

/// A request that is about no table, or could be about several.
#[derive(Debug, thiserror::Error)]
pub(crate) enum NoSuchTable {
    #[error("there is no table {name}; the server has {known}")]
    Unknown { name: TableName, known: String },
    #[error("choose a table, as with --table; the server has {known}")]
    Unnamed { known: String },
}

/// The table that a request means: the one that it names, or else the default or the only one.
pub(crate) fn meant<'a>(
    names: impl ExactSizeIterator<Item = &'a TableName> + Clone,
    name: Option<&TableName>,
) -> Result<&'a TableName, NoSuchTable> {
    let is_meant = |other: &&TableName| match name {
        Some(name) => *other == name,
        None => other.is_default() || names.len() == 1,
    };
    names.clone().find(is_meant).ok_or_else(|| {
        let known = list_names(names.clone());
        match name.cloned() {
            Some(name) => NoSuchTable::Unknown { name, known },
            None => NoSuchTable::Unnamed { known },
        }
    })
}

pub(crate) struct Tables {
    fixed: Fixed,
    settings: Settings,
    /// In the order of the catalogue.
    tables: IndexMap<TableName, Table, RandomState>,
    /// The sources of the fixed tables, of which rules make no second table.
    taken: Vec<SourceChoice>,
    /// The places in `tables` of those that each RIB feeds.
    followers: HashMap<RibId, Vec<usize>>,
    tidying: Tidying,
    /// Whether something has happened that is no news of the RIBs.
    is_review_due: bool,
    /// Whether the catalogue has changed since it was last taken.
    is_relisted: bool,
    /// The route changes of the tables that have gone, so that the total never falls.
    past_route_changes: u64,
    /// Whether a rule has found no room for a table.
    pub is_full: bool,
}

impl Tables {
    pub fn new(fixed: Fixed) -> Self {
        Self {
            fixed,
            settings: Settings::default(),
            tables: IndexMap::default(),
            taken: Vec::new(),
            followers: HashMap::default(),
            tidying: Tidying::default(),
            is_review_due: true,
            is_relisted: true,
            past_route_changes: 0,
            is_full: false,
        }
    }

    /// A table that the new settings also have keeps its state, and its targets see only what
    /// differs.
    pub fn configure(&mut self, settings: Settings) {
        self.settings = settings;
        let mut definitions = self.settings.fixed_tables();
        self.taken = definitions
            .iter()
            .map(|table| table.choice.clone())
            .collect();
        let mut earlier = std::mem::take(&mut self.tables);
        for subject in earlier.values().filter_map(|table| table.listing.subject) {
            let again = self
                .settings
                .tables
                .iter()
                .filter_map(|rule| self.by_rule(rule, subject));
            definitions.extend(again.filter(|table| earlier.contains_key(&table.listing.name)));
        }
        for definition in definitions {
            let name = definition.listing.name.clone();
            if let Some(mut table) = earlier.swap_remove(&name) {
                table.configure(definition, self.settings.guard);
                self.tables.insert(name, table);
            } else if !self.tables.contains_key(&name) {
                self.add(definition);
            }
        }
        for (name, table) in earlier {
            self.past_route_changes += table.route_changes();
            tracing::info!("table {name} is no longer configured");
        }
        self.is_review_due = true;
        self.is_relisted = true;
    }

    fn add(&mut self, definition: Definition) {
        let table = Table::new(definition, self.settings.guard, self.fixed.clone());
        self.tables.insert(table.name().clone(), table);
        self.is_relisted = true;
    }

    /// The table that a rule makes of `subject`, unless a fixed table has that source.
    fn by_rule(&self, rule: &TableEntry, subject: Subject) -> Option<Definition> {
        let name = rule.naming.name_for(subject)?;
        let choice = self.settings.choice_for(rule, Some(subject));
        let is_same =
            |taken: &SourceChoice| taken.vrf() == choice.vrf() && taken.peer == choice.peer;
        if self.taken.iter().any(is_same) {
            return None;
        }
        Some(self.settings.define(rule, name, Some(subject)))
    }

    /// The tables that a rule could make now, and that are not there yet.
    fn discover(&self, rule: &TableEntry, each: Each, offers: &Offers<'_>) -> Vec<Definition> {
        let subjects = offers.subjects(each, &self.settings.choice_for(rule, None));
        let is_new = |subject: &Subject| {
            rule.naming
                .name_for(*subject)
                .is_some_and(|name| !self.tables.contains_key(&name))
        };
        let new = subjects
            .into_iter()
            .filter(is_new)
            .filter_map(|subject| self.by_rule(rule, subject));
        new.filter(|table| {
            offers
                .choose(&table.listing.name, &table.choice, None)
                .is_some()
        })
        .collect()
    }

    /// Lets the rules make their tables, and every table choose its source.
    pub fn review(&mut self, ribs: &mut Ribs) {
        let offers = ribs.offers();
        self.is_full = false;
        for index in 0..self.settings.tables.len() {
            let rule = &self.settings.tables[index];
            let Some(each) = rule.each() else { continue };
            for definition in self.discover(rule, each, &offers) {
                if self.tables.len() < MAX_NAMED_TABLES {
                    self.add(definition);
                } else {
                    self.is_full = true;
                }
            }
        }
        self.followers.clear();
        for (index, table) in self.tables.values_mut().enumerate() {
            table.choose(&offers);
            if let Some(id) = table.rib_id() {
                self.followers.entry(id.clone()).or_default().push(index);
            }
        }
        ribs.drop_snapshots(self.followers.keys());
        for rib in ribs.untidy() {
            self.tidying.add(rib);
        }
    }

    /// Removes each of a rule's tables that has been empty for as long as a sync takes to end.
    pub fn retire(&mut self, ribs: &Ribs, now: Instant) {
        let quiet = self.settings.timers.quiet;
        let count = self.tables.len();
        self.tables.retain(|name, table| {
            let is_over = table.listing.subject.is_some()
                && table.empty_for(ribs, now).is_some_and(|time| time >= quiet);
            if is_over {
                self.past_route_changes += table.route_changes();
                tracing::info!("table {name} has no routes left, and goes");
            }
            !is_over
        });
        self.is_relisted |= self.tables.len() < count;
        self.is_review_due = true;
    }

    /// What targets must be told, to catch up with the RIBs.
    pub fn poll(&mut self, ribs: &mut Ribs, now: Instant) -> Vec<Update> {
        let mut updates = Vec::new();
        let due: Vec<RibId> = match ribs.take_news() {
            News::Paths(ids) if !self.is_review_due => ids.into_iter().collect(),
            _ => {
                self.is_review_due = false;
                self.review(ribs);
                for table in self
                    .tables
                    .values_mut()
                    .filter(|table| table.source().is_none())
                {
                    updates.extend(table.poll(ribs, Some(&Changes::default()), now));
                }
                self.followers.keys().cloned().collect()
            }
        };
        for id in due {
            let Some(followers) = self.followers.get(&id) else {
                continue;
            };
            let changes = ribs.get_mut(&id).and_then(|rib| rib.take_changes());
            for &index in followers {
                let table = &mut self.tables[index];
                let own = table.poll(ribs, changes.as_ref(), now);
                if let Some(reaction) = table.reaction(&own) {
                    self.tidying.rest(reaction, now);
                }
                updates.extend(own);
                if table.take_revisit()
                    && let Some(rib) = ribs.get_mut(&id)
                {
                    rib.revisit_all();
                    self.tidying.add(id.clone());
                }
            }
        }
        updates
    }

    /// When [`Self::tidy`] has something to do, if ever.
    pub fn tidying_due(&self, now: Instant) -> Option<Instant> {
        self.tidying.due(now)
    }

    /// Lets one RIB tidy a slice, if that is due, and returns what its tables make of that. A
    /// [`Self::poll`] must have come just before.
    pub fn tidy(&mut self, ribs: &mut Ribs, now: Instant) -> Vec<Update> {
        let Some(id) = self.tidying.take_turn(now) else {
            return Vec::new();
        };
        let Some(rib) = ribs.get_mut(&id) else {
            return Vec::new();
        };
        let slice = rib.tidy();
        let mut updates = Vec::new();
        for &index in self.followers.get(&id).into_iter().flatten() {
            updates.extend(self.tables[index].revisit(rib, &slice, now));
        }
        if rib.is_untidy() {
            self.tidying.add(id);
        }
        updates
    }

    pub fn count(&self) -> usize {
        self.tables.len()
    }

    pub fn catalogue(&self) -> Catalogue {
        self.tables
            .values()
            .map(|table| table.listing.clone())
            .collect()
    }

    /// The catalogue, if it has changed since the last call.
    pub fn take_catalogue(&mut self) -> Option<Catalogue> {
        std::mem::take(&mut self.is_relisted).then(|| self.catalogue())
    }

    /// How often a prefix's paths have changed, in all the tables that there have been.
    pub fn route_changes(&self) -> u64 {
        self.past_route_changes + self.tables.values().map(Table::route_changes).sum::<u64>()
    }

    pub fn is_in_use(&self, rib: &RibId) -> bool {
        self.followers.contains_key(rib)
    }

    /// The name of the table that a request means.
    pub fn meant(&self, name: Option<&TableName>) -> Result<&TableName, NoSuchTable> {
        meant(self.tables.keys(), name)
    }

    pub fn source_of(&self, name: &TableName) -> Option<&Offer> {
        self.tables.get(name)?.source()
    }

    /// Makes the next [`Self::poll`] give all the routes of a table.
    pub fn request_resend(&mut self, name: &TableName) {
        if let Some(table) = self.tables.get_mut(name) {
            table.request_resend();
            self.is_review_due = true;
        }
    }

    /// Lets through what the guard holds back of one table, or of all. Returns those that it was
    /// holding.
    pub fn release(&mut self, only: Option<&TableName>) -> Vec<TableName> {
        self.is_review_due = true;
        let mut released = Vec::new();
        for (name, table) in &mut self.tables {
            if only.is_none_or(|only| only == name) && table.release() {
                released.push(name.clone());
            }
        }
        released
    }

    pub fn basis<'a>(&'a self, ribs: &'a Ribs, name: &TableName) -> Option<Basis<'a>> {
        Some(self.tables.get(name)?.basis(ribs))
    }

    /// The routes that a table has stopped at, in [`Mode::Once`].
    pub fn final_routes(&self, name: &TableName) -> Option<Routes> {
        self.tables.get(name)?.final_routes()
    }

    pub fn status(&self, ribs: &Ribs) -> BTreeMap<TableName, TableStatus> {
        let tables = self.tables.iter();
        tables
            .map(|(name, table)| (name.clone(), table.status(ribs)))
            .collect()
    }
}
