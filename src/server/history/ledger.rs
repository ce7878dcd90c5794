//! Every table as its targets have it, and the log that leads back from there. It has no clock.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::log::{Log, Logged};
use crate::fib::{Change, Changed, Fib, MutableFib};
use crate::route::{Hop, Prefix, Shift, TableName, Timestamp, Via};
use crate::server::tables::{Catalogue, Cause, Causes, Content, Update};

/// One table, from its first routes on.
pub(super) struct Account {
    /// As in [`Routes`](crate::server::tables::Routes).
    pub families: Vec<MutableFib>,
    pub opened_at: Timestamp,
    pub opened_by: Cause,
}

/// How a table stands, for the status.
#[derive(Debug, Clone, Default)]
pub(crate) struct Balance {
    /// How many routes each family has.
    pub routes: BTreeMap<String, u64>,
    /// The earliest time for which its routes are known.
    pub earliest: Timestamp,
}

#[derive(Default)]
pub(crate) struct Ledger {
    pub(super) accounts: HashMap<TableName, Account>,
    pub(super) log: Log,
}

impl Ledger {
    /// Gives the log this many bytes.
    pub fn resize(&mut self, budget: usize) {
        self.log.resize(budget);
    }

    /// Forgets the tables that are not listed.
    pub fn keep_only(&mut self, catalogue: &Catalogue) {
        let mut earlier = std::mem::take(&mut self.accounts);
        let kept = catalogue
            .iter()
            .map(|table| earlier.remove_entry(&table.name));
        self.accounts = kept.flatten().collect();
    }

    /// Takes an update that was sent at `time`, which is later than the last one's.
    pub fn enter(&mut self, update: &Update, time: Timestamp) {
        let Some(account) = self.accounts.get_mut(&update.table) else {
            if let Content::Replaced(routes) = &update.content {
                let account = Account {
                    families: routes.iter().map(MutableFib::new).collect(),
                    opened_at: time,
                    opened_by: update.causes.general().clone(),
                };
                self.accounts.insert(update.table.clone(), account);
            }
            return;
        };
        let mut writer = Writer {
            log: &mut self.log,
            table: &update.table,
            causes: &update.causes,
            time,
        };
        let families = &mut account.families;
        match &update.content {
            Content::Changes(changes) => writer.change(families, changes),
            Content::Shifted(shift) => writer.shift(families, shift),
            Content::Replaced(routes) => writer.replace(families, routes),
            Content::Resent(_) | Content::Broken => {}
        }
    }

    pub(super) fn balance(&self, table: &TableName) -> Option<Balance> {
        let account = self.accounts.get(table)?;
        let size = |family: &MutableFib| (family.name().to_owned(), family.len() as u64);
        Some(Balance {
            routes: account.families.iter().map(size).collect(),
            earliest: account.opened_at,
        })
    }
}

/// Whether feeds change a family. The others are the further tables of the inputs.
pub(super) fn is_fed(family: &MutableFib) -> bool {
    family.kind().is_ip() && family.name() == family.kind().name()
}

/// Applies one update, and logs each hop that it changes.
struct Writer<'a> {
    log: &'a mut Log,
    table: &'a TableName,
    causes: &'a Causes,
    time: Timestamp,
}

impl Writer<'_> {
    fn change(&mut self, families: &mut [MutableFib], changes: &[Change]) {
        for family in families.iter_mut().filter(|family| is_fed(family)) {
            let kind = family.kind();
            for Change { prefix, via } in changes.iter().filter(|it| it.prefix.kind() == kind) {
                if let Some(changed) = family.set((*prefix).into(), via.as_ref()) {
                    self.note(*prefix, family.vias().get(changed.old), via.as_ref());
                }
            }
            family.release_unused();
        }
    }

    /// Unlike a target, it must visit the routes, to log them one by one.
    fn shift(&mut self, families: &mut [MutableFib], shift: &Shift) {
        for family in families {
            let rebound = family.rewrite(&|via| via.after(shift));
            let earlier: HashMap<_, _> = rebound.into_iter().map(|it| (it.id, it.old)).collect();
            if earlier.is_empty() {
                continue;
            }
            for route in family.all() {
                if let Some(old) = earlier.get(&route.hop) {
                    let prefix = route.prefix(family.kind());
                    self.note(prefix, Some(old), family.vias().get(route.hop));
                }
            }
        }
    }

    fn replace(&mut self, families: &mut Vec<MutableFib>, routes: &[Fib]) {
        let earlier = std::mem::take(families);
        for fib in routes {
            let empty = MutableFib::new(&fib.emptied());
            let before = earlier.iter().find(|family| family.name() == fib.name());
            let before = before.unwrap_or(&empty);
            let vias = fib.vias();
            before.beside(fib, |Changed { prefix, old, new }| {
                let prefix = Prefix::new(fib.kind(), prefix.first(), prefix.length());
                self.note(prefix, before.vias().get(old), vias.get(new));
            });
            families.push(MutableFib::new(fib));
        }
    }

    /// A path list that changes under the same hop is no change of forwarding.
    fn note(&mut self, prefix: Prefix, old: Option<&Via>, new: Option<&Via>) {
        let old: Option<&Hop> = old.map(|via| &via.hop);
        let new: Option<&Hop> = new.map(|via| &via.hop);
        if old != new
            && let Some(network) = prefix.to_network()
        {
            let change = Logged {
                time: self.time,
                prefix,
                old,
                new,
                cause: &self.causes.of(network),
            };
            self.log.push(self.table, change);
        }
    }
}
