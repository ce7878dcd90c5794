//! What each table forwards by, and what it did earlier.
//!
//! The core only leaves its updates in an inbox, with the time. A thread of its own enters them in
//! the [`Ledger`], which has a copy of every table. So neither logging a failover route by route nor
//! answering a question holds up a change.

mod ledger;
mod log;
mod query;

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;
use std::{io, thread};

use foldhash::HashMap;
pub(crate) use ledger::{Balance, Ledger};
pub(crate) use query::{HistoryError, RouteChange, Story};

use super::tables::{Catalogue, Content, Update};
use super::worker;
use crate::lock;
use crate::route::{TableName, Timestamp};

/// Updates wait this long at most, and by then have mostly reached their targets.
const INTERVAL: Duration = Duration::from_millis(100);
/// If more changes than this wait, the core enters them itself.
const MAX_WAITING: usize = 1 << 20;
/// A route of a whole table is smaller than a change, and is shared with the targets.
const ROUTES_PER_CHANGE: usize = 8;

enum Letter {
    Update(Update, Timestamp),
    Catalogue(Catalogue),
    Budget(usize),
}

#[derive(Default)]
struct Inbox {
    letters: Vec<Letter>,
    changes: usize,
    last_time: Timestamp,
}

/// What the status shows. It is kept apart, so that the status never waits for the ledger.
#[derive(Default)]
struct Outline {
    balances: HashMap<TableName, Balance>,
    forgotten_until: Timestamp,
}

/// The ledger is locked before either of the others.
#[derive(Default)]
pub(crate) struct History {
    ledger: Mutex<Ledger>,
    inbox: Mutex<Inbox>,
    outline: Mutex<Outline>,
}

impl History {
    /// Starts the thread that keeps the ledger, for as long as the history has another owner.
    pub fn keep_current(self: &Arc<Self>) -> io::Result<()> {
        let history = Arc::downgrade(self);
        worker::spawn("history", move || {
            loop {
                thread::sleep(INTERVAL);
                let Some(history) = history.upgrade() else {
                    return;
                };
                drop(history.ledger());
            }
        })
    }

    /// Gives the changes of all tables together this many bytes.
    pub fn resize(&self, budget: usize) {
        lock(&self.inbox).letters.push(Letter::Budget(budget));
    }

    pub fn keep_only(&self, catalogue: Catalogue) {
        lock(&self.inbox).letters.push(Letter::Catalogue(catalogue));
    }

    /// Takes an update, and has it sent meanwhile. So whoever finds a change on a card finds it here.
    pub fn record(&self, update: Update, send: impl FnOnce(&Update)) {
        let changes = match &update.content {
            Content::Changes(changes) => changes.len(),
            Content::Shifted(_) => 1,
            Content::Replaced(routes) => {
                routes.iter().map(|fib| fib.routes().len()).sum::<usize>() / ROUTES_PER_CHANGE
            }
            Content::Resent(_) | Content::Broken => return send(&update),
        };
        let mut inbox = lock(&self.inbox);
        // Times rise strictly, even if the clock is set back.
        let time = Timestamp::now().max(inbox.last_time.plus(Duration::from_micros(1)));
        inbox.last_time = time;
        send(&update);
        inbox.letters.push(Letter::Update(update, time));
        inbox.changes += changes;
        if inbox.changes > MAX_WAITING {
            drop(inbox);
            drop(self.ledger());
        }
    }

    /// The ledger, with all that has been sent so far. This may block for a while.
    pub fn ledger(&self) -> MutexGuard<'_, Ledger> {
        let mut ledger = lock(&self.ledger);
        let mut inbox = lock(&self.inbox);
        let letters = std::mem::take(&mut inbox.letters);
        inbox.changes = 0;
        drop(inbox);

        let mut changed = foldhash::HashSet::default();
        for letter in letters {
            match letter {
                Letter::Update(update, time) => {
                    ledger.enter(&update, time);
                    changed.insert(update.table);
                }
                Letter::Catalogue(catalogue) => ledger.keep_only(&catalogue),
                Letter::Budget(budget) => ledger.resize(budget),
            }
        }
        let mut outline = lock(&self.outline);
        outline.forgotten_until = ledger.log.forgotten_until;
        for table in changed {
            outline
                .balances
                .extend(ledger.balance(&table).map(|balance| (table, balance)));
        }
        if outline.balances.len() > ledger.accounts.len() {
            outline
                .balances
                .retain(|table, _| ledger.accounts.contains_key(table));
        }
        drop(outline);
        ledger
    }

    /// How a table stood a moment ago, if it has had routes.
    pub fn balance(&self, table: &TableName) -> Option<Balance> {
        let outline = lock(&self.outline);
        let mut balance = outline.balances.get(table)?.clone();
        balance.earliest = balance.earliest.max(outline.forgotten_until);
        Some(balance)
    }
}
