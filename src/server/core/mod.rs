//! The server's core: a state machine from what feeds say to what targets must be told.
//!
//! An [`Input`] and the time go in, and [`Effect`]s come out. The core holds no socket, thread,
//! clock or protobuf type, so a test can run hours of routers and timers in milliseconds. In the
//! daemon, the `driver` gives it a thread and a clock.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Instant;

use super::config::{Config, Settings};
use super::health::Health;
use super::ribs::{ConnectionId, Dump, FeedInput, FeedStatus, Omissions, RibId, Ribs, RouterId};
use super::tables::{Explanation, Fixed, Mode, Routes, Table, TableId, TableStatus, Update};
use crate::ingest::Loaded;
use crate::rib::Rib;

/// How many of a load's tables are made from its RIB: the IPv4 one and the IPv6 one.
const IP_TABLES: usize = 2;

#[derive(Debug)]
pub(crate) enum Input {
    Feed(FeedInput),
    /// Time has passed. Timers run only on this, so it must come at least every 100 ms.
    Tick,
    Reload(Box<Settings>),
    /// A target needs all the routes of this table.
    Resend(TableId),
}

/// Something that the core needs done.
#[derive(Debug)]
pub(crate) enum Effect {
    Close(ConnectionId),
    /// Tell the targets of a table.
    Send(Update),
}

/// A snapshot was refused, because a live feed is in use.
#[derive(Debug, thiserror::Error)]
#[error("the table is fed by {feed}")]
pub(crate) struct FeedInUse {
    feed: String,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct CoreStatus {
    /// Without what concerns targets and the election.
    pub health: Health,
    pub table: TableStatus,
    pub feeds: Vec<FeedStatus>,
    pub refused_connections: u64,
}

pub(crate) struct Core {
    ribs: Ribs,
    table: Table,
}

impl Core {
    pub fn new(config: &Config, inputs: Option<Loaded>, mode: Mode) -> Self {
        let followed = config
            .endpoints
            .follow
            .iter()
            .map(|path| path.display().to_string());
        let mut ribs = Ribs::new(
            followed.collect(),
            config.endpoints.kernel.map(|kernel| kernel.table),
        );
        let mut fixed = Fixed {
            has_live_feed: config.endpoints.has_live_feed(),
            statics: BTreeMap::new(),
            further: Vec::new(),
            mode,
        };
        if let Some(inputs) = inputs {
            take_inputs(inputs, &mut ribs, &mut fixed);
        }
        let mut core = Self {
            ribs,
            table: Table::new(TableId::DEFAULT, fixed),
        };
        core.configure(config.settings.clone());
        core
    }

    /// Takes one input. Its effects wait for [`Self::poll`], so that a burst of inputs makes one
    /// update.
    pub fn handle(&mut self, input: Input, now: Instant) {
        match input {
            Input::Feed(input) => self.ribs.handle(input, now),
            Input::Tick => self.tick(now),
            Input::Reload(settings) => self.configure(*settings),
            Input::Resend(TableId::DEFAULT) => self.table.request_resend(),
            Input::Resend(_) => {}
        }
    }

    /// The effects of all the inputs since the last call.
    pub fn poll(&mut self, now: Instant) -> Vec<Effect> {
        let closed = self.ribs.take_closed();
        let updates = self.table.poll(&mut self.ribs, now);
        let closes = closed.into_iter().map(Effect::Close);
        closes
            .chain(updates.into_iter().map(Effect::Send))
            .collect()
    }

    fn tick(&mut self, now: Instant) {
        let in_use = self.table.source(&self.ribs).map(|offer| offer.rib);
        self.ribs.tick(in_use.as_ref(), now);
        // A snapshot serves only until a live feed has synced.
        if self.feed_in_use().is_some() {
            self.ribs.drop_snapshot();
        }
    }

    fn feed_in_use(&self) -> Option<RibId> {
        let source = self.table.source(&self.ribs)?.rib;
        (source != RibId::Snapshot).then_some(source)
    }

    fn configure(&mut self, settings: Settings) {
        self.ribs.configure(&settings);
        self.table.configure(settings);
    }

    /// Replaces the snapshot, unless a live feed is in use.
    pub fn load_snapshot(&mut self, rib: Box<Rib>) -> Result<(), FeedInUse> {
        if let Some(source) = self.feed_in_use() {
            return Err(FeedInUse {
                feed: self.ribs.name(&source),
            });
        }
        let dump = Dump {
            rib,
            ..Dump::default()
        };
        self.ribs
            .set_snapshot(vec!["a loaded snapshot".into()], Some(dump));
        Ok(())
    }

    /// Lets through the withdrawals that the guard is holding back. Says whether there are any.
    pub fn release(&mut self) -> bool {
        self.table.release()
    }

    /// Hangs up on the router of this name or address, or on all. Returns those that it has.
    pub fn resync(&mut self, router: Option<&str>, now: Instant) -> Vec<RouterId> {
        self.ribs.resync(router, now)
    }

    pub fn explain(&self, address: IpAddr) -> Explanation {
        self.table.explain(&self.ribs, address)
    }

    /// The routes that it has stopped at, in [`Mode::Once`].
    pub fn frozen_routes(&self) -> Option<Routes> {
        self.table.frozen_routes()
    }

    pub fn status(&self) -> CoreStatus {
        let mut health = self.table.health(&self.ribs);
        health.concerns.extend(self.ribs.concerns());
        CoreStatus {
            health,
            table: self.table.status(&self.ribs),
            feeds: self.ribs.status(),
            refused_connections: self.ribs.refused(),
        }
    }
}

/// Shares the input files out: their paths become the snapshot, and the rest stays for good.
fn take_inputs(mut inputs: Loaded, ribs: &mut Ribs, fixed: &mut Fixed) {
    let mut snapshot = None;
    if let Some(mut rib) = inputs.rib {
        inputs.tables.drain(..IP_TABLES);
        if fixed.has_live_feed {
            fixed.statics = rib.take_static();
        }
        if rib.paths() > 0 {
            let omissions = Omissions::from(&inputs.summary.tally);
            snapshot = Some(Dump {
                rib: Box::new(rib),
                omissions,
                ..Dump::default()
            });
        }
    }
    fixed.further = inputs.tables;
    ribs.set_snapshot(inputs.summary.inputs, snapshot);
}
