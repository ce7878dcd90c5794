//! What the server knows of one card as a whole, across its connections.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use indexmap::IndexMap;
use tokio::sync::{Notify, watch};

use super::leftovers::Leftovers;
use super::link::{Link, Tenure};
use super::report::{Contents, Listed, ProfileText};
use super::slot::{Slot, Totals};
use crate::compiler::Profile;
use crate::lock;
use crate::route::{TableName, list_names};
use crate::rpc::{CardClient, HostPort};
use crate::server::health::TABLES_SHOWN;
use crate::server::targets::TargetName;
use crate::server::targets::runner::Runner;

pub(super) type Slots = IndexMap<TableName, Arc<Slot>>;

/// A card that this server programs, or stands by to program.
pub(crate) struct ManagedCard {
    pub address: HostPort,
    /// That of its connection. Each slot has a runner too.
    pub runner: Arc<Runner>,
    /// `None` while it is not connected.
    pub(super) link: watch::Sender<Option<Arc<Link>>>,
    /// In the order of the catalogue.
    pub(super) slots: watch::Sender<Slots>,
    /// Tells its connection to read the card again.
    pub(super) doubt: Notify,
    record: Mutex<CardRecord>,
}

/// What a card's connection writes down for the rest of the server, and for its own successor.
#[derive(Default)]
pub(super) struct CardRecord {
    /// The id with which this server last took control of it.
    pub election_id: Option<u64>,
    /// The last one. Its stream stays open for as long as any slot still has it.
    pub tenure: Weak<Tenure>,
    /// See [`Tenure::term`].
    pub term: u64,
    /// The tables that it held when it was last read, if it ever was.
    pub tables: Option<BTreeMap<TableName, Listed>>,
    pub profile: Option<Arc<Profile>>,
    /// What that was read from.
    pub profile_text: Option<ProfileText>,
    /// What is wrong with its state directory and its device.
    pub faults: Vec<String>,
    /// The one table that it can hold, if it is a card that cannot name tables.
    pub only_table: Option<TableName>,
    /// Whether it has been found to know only the first version of the image format.
    pub lacks_image_v2: bool,
    pub leftovers: Leftovers,
    /// Of the slots that have gone.
    pub past: Totals,
    /// `None` after a failure, until it is connected again.
    pub client: Option<CardClient>,
}

impl ManagedCard {
    pub(super) fn new(address: HostPort) -> Self {
        Self {
            runner: Runner::new(TargetName::Card(address.clone())),
            address,
            link: watch::Sender::default(),
            slots: watch::Sender::default(),
            doubt: Notify::new(),
            record: Mutex::default(),
        }
    }

    pub(super) fn record(&self) -> MutexGuard<'_, CardRecord> {
        lock(&self.record)
    }

    /// Its connection, if it has one.
    pub fn client(&self) -> Option<CardClient> {
        self.record().client.clone()
    }

    pub fn slot(&self, table: &TableName) -> Option<Arc<Slot>> {
        self.slots.borrow().get(table).cloned()
    }

    /// The slot of `table`, or with `None` all its slots.
    pub fn slots(&self, table: Option<&TableName>) -> Vec<Arc<Slot>> {
        match table {
            Some(table) => Vec::from_iter(self.slot(table)),
            None => self.slots.borrow().values().cloned().collect(),
        }
    }

    /// The counts of one table's slot, or of all that the card has had.
    pub fn totals(&self, table: Option<&TableName>) -> Totals {
        let record = self.record();
        let mut totals = if table.is_none() {
            record.past
        } else {
            Totals::default()
        };
        totals.failures += self.runner.status().failures;
        for slot in self.slots(table) {
            totals.add(&slot);
        }
        totals
    }

    /// The name under which the card holds a table. `None` if it cannot hold it.
    pub fn place_of(&self, table: &TableName) -> Option<TableName> {
        match &self.record().only_table {
            None => Some(table.clone()),
            Some(only) => (only == table).then(TableName::default),
        }
    }

    /// What it held of one table, or of all, when it was last read. `None` if it never was.
    pub fn contents(&self, table: Option<&TableName>) -> Option<Contents> {
        let place = table.map(|table| self.place_of(table));
        let record = self.record();
        let mut whole = Contents::default();
        for (name, listed) in record.tables.as_ref()? {
            if place
                .as_ref()
                .is_none_or(|place| place.as_ref() == Some(name))
            {
                whole.add(&listed.contents);
            }
        }
        Some(whole)
    }

    /// What needs an operator, for the card and for one table or all. The lines do not name the card.
    pub fn alarms(&self, table: Option<&TableName>) -> Vec<String> {
        let target = self.runner.status();
        let mut alarms = Vec::from_iter(target.failure.clone());
        let slots = self.slots(table);
        let of_slots = slots.iter().map(|slot| slot.alarms(&target));
        let mut troubled = of_slots.filter(|alarms| !alarms.is_empty());
        alarms.extend(troubled.by_ref().take(TABLES_SHOWN).flatten());
        if let more @ 1.. = troubled.count() {
            alarms.push(format!(
                "{more} more tables have alarms; `fibforge status --table NAME` shows each"
            ));
        }
        let record = self.record();
        alarms.extend(record.faults.iter().cloned());
        alarms.extend(record.leftovers.alarm());
        alarms
    }

    /// Names the tables that it holds for no slot, if there are any.
    pub fn leftovers(&self) -> Option<String> {
        let record = self.record();
        let mut names = record.leftovers.kept().peekable();
        names.peek()?;
        Some(list_names(names))
    }

    /// Lets through what the guard holds back, of one table or of all. Says whether there is any.
    pub fn release(&self, table: Option<&TableName>) -> bool {
        let mut was_held = table.is_none() && self.record().leftovers.release();
        self.doubt.notify_one();
        for slot in self.slots(table) {
            was_held |= slot.runner.release();
        }
        was_held
    }

    /// Whether more is on its way to the card.
    pub fn is_catching_up(&self) -> bool {
        let target = self.runner.status();
        self.slots(None)
            .iter()
            .any(|slot| slot.is_catching_up(&target))
    }
}
