//! The server's core: a state machine from what feeds say to what targets must be told.
//!
//! An [`Input`] and the time go in, and [`Effect`]s come out. The core holds no socket, thread,
//! clock or protobuf type, so a test can run hours of routers and timers in milliseconds. In the
//! daemon, the `driver` gives it a thread and a clock.

#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::Instant;

use ipnet::IpNet;

use super::config::{Config, Settings};
use super::health::{Concern, Health};
use super::ribs::{Dump, FeedInput, FeedStatus, Omissions, Order, RibId, Ribs, RouterId, Standing};
use super::tables::{
    self, Basis, Catalogue, Explanation, Fixed, Mode, NoSuchTable, Routes, TableStatus, Tables,
    Update,
};
use super::timeline::Incident;
use crate::ingest::Loaded;
use crate::rib::Rib;
use crate::route::{Destination, Hop, TableName, View};

/// How many of a load's tables are made from its RIB: the IPv4 one and the IPv6 one.
const IP_TABLES: usize = 2;

#[derive(Debug)]
pub(crate) enum Input {
    Feed(FeedInput),
    /// Time has passed. Timers run only on this, so they are as late as it is.
    Tick,
    Reload(Box<Settings>),
    /// A target needs all the routes of this table.
    Resend(TableName),
}

/// Something that the core needs done.
#[derive(Debug)]
pub(crate) enum Effect {
    /// Tell a feed.
    Order(Order),
    /// Tell the targets of a table.
    Send(Update),
    /// Tables have come or gone, or have other targets.
    List(Catalogue),
    /// Put this on the timeline.
    Report(Incident),
}

/// Why a snapshot was refused.
#[derive(Debug, thiserror::Error)]
pub(crate) enum SnapshotError {
    #[error("the table is fed by {0}")]
    FeedInUse(String),
    #[error(transparent)]
    NoSuchTable(#[from] NoSuchTable),
}

/// Who is to send its routes again.
#[derive(Debug)]
pub(crate) enum Resync {
    All,
    /// The router of this name or address.
    Router(String),
    /// The router that feeds this table.
    SourceOf(TableName),
}

#[derive(Debug, Clone, Default)]
pub(crate) struct CoreStatus {
    /// Of all tables and feeds, without what concerns targets and the election.
    pub health: Health,
    pub tables: BTreeMap<TableName, TableStatus>,
    /// The part of `health` that is of no one table.
    pub common_concerns: Vec<Concern>,
    /// In all tables together.
    pub route_changes: u64,
    pub feeds: Vec<FeedStatus>,
    /// The last few routers whose hold has run out, as they were then.
    pub lost_feeds: Vec<FeedStatus>,
    pub refused_connections: u64,
}

impl CoreStatus {
    /// The name of the table that a request means.
    pub fn meant(&self, name: Option<&TableName>) -> Result<&TableName, NoSuchTable> {
        tables::meant(self.tables.keys(), name)
    }

    /// Whether there is a table, and every table has had routes to give to targets.
    pub fn has_routes(&self) -> bool {
        !self.tables.is_empty() && self.tables.values().all(|table| table.has_routes)
    }
}

pub(crate) struct Core {
    ribs: Ribs,
    tables: Tables,
    /// The text routes among the inputs, which stay on top of any live feed.
    statics: BTreeMap<IpNet, Hop>,
}

impl Core {
    pub fn new(config: &Config, inputs: Option<Loaded>, mode: Mode) -> Self {
        let endpoints = &config.endpoints;
        let followed = endpoints
            .follow
            .iter()
            .map(|path| path.display().to_string());
        let mut ribs = Ribs::new(
            followed.collect(),
            endpoints.kernel.map(|kernel| kernel.table),
        );
        let mut fixed = Fixed {
            has_live_feed: endpoints.has_live_feed(),
            mode,
            ..Fixed::default()
        };
        let statics = inputs.map(|inputs| take_inputs(inputs, &mut ribs, &mut fixed));
        let mut core = Self {
            ribs,
            tables: Tables::new(fixed),
            statics: statics.unwrap_or_default(),
        };
        core.configure(config.settings.clone());
        core.tables.review(&mut core.ribs);
        core
    }

    /// Takes one input. Its effects wait for [`Self::poll`], so that a burst of inputs makes one
    /// update.
    pub fn handle(&mut self, input: Input, now: Instant) {
        match input {
            Input::Feed(input) => self.ribs.handle(input, now),
            Input::Tick => {
                self.tables.retire(&self.ribs, now);
                self.ribs.tick(|rib| self.tables.is_in_use(rib), now);
            }
            Input::Reload(settings) => self.configure(*settings),
            Input::Resend(table) => self.tables.request_resend(&table),
        }
    }

    /// The effects of all the inputs since the last call.
    pub fn poll(&mut self, now: Instant) -> Vec<Effect> {
        let orders = self.ribs.take_orders();
        let mut updates = self.tables.poll(&mut self.ribs, now);
        updates.extend(self.tables.tidy(&mut self.ribs, now));
        let mut effects: Vec<Effect> = orders.into_iter().map(Effect::Order).collect();
        effects.extend(updates.into_iter().map(Effect::Send));
        effects.extend(self.tables.take_catalogue().map(Effect::List));
        effects.extend(self.ribs.take_incidents().into_iter().map(Effect::Report));
        effects
    }

    /// When [`Self::poll`] has more to do even without an input, if it has.
    pub fn next_poll(&self, now: Instant) -> Option<Instant> {
        self.tables.tidying_due(now)
    }

    fn configure(&mut self, mut settings: Settings) {
        settings.policy.statics.extend(self.statics.clone());
        self.ribs.configure(&settings);
        self.tables.configure(settings);
    }

    pub fn table_count(&self) -> usize {
        self.tables.count()
    }

    pub fn catalogue(&self) -> Catalogue {
        self.tables.catalogue()
    }

    /// Replaces a table's snapshot, unless a live feed is in use. Returns the table's name.
    pub fn load_snapshot(
        &mut self,
        table: Option<&TableName>,
        rib: Box<Rib>,
    ) -> Result<TableName, SnapshotError> {
        let table = self.tables.meant(table)?;
        if let Some(source) = self.tables.source_of(table)
            && source.standing != Standing::Snapshot
        {
            return Err(SnapshotError::FeedInUse(self.ribs.name(&source.rib)));
        }
        let dump = Dump {
            rib,
            ..Dump::default()
        };
        self.ribs.load(table.clone(), dump);
        Ok(table.clone())
    }

    /// Lets through the withdrawals that the guard is holding back, of one table or of all. Returns
    /// the tables that had any.
    pub fn release(&mut self, only: Option<&TableName>) -> Vec<TableName> {
        self.tables.release(only)
    }

    /// Returns the routers that it has asked.
    pub fn resync(&mut self, whom: &Resync, now: Instant) -> Vec<RouterId> {
        let is_wanted = |router: &RouterId| match whom {
            Resync::All => true,
            Resync::Router(name) => router.is_called(name),
            Resync::SourceOf(table) => {
                let source = self.tables.source_of(table).map(|offer| &offer.rib);
                matches!(source, Some(RibId::Router(feeding, _)) if feeding == router)
            }
        };
        self.ribs.resync(is_wanted, now)
    }

    pub fn basis(&self, table: &TableName) -> Option<Basis<'_>> {
        self.tables.basis(&self.ribs, table)
    }

    pub fn explain(&self, table: &TableName, destination: Destination) -> Option<Explanation> {
        let Basis { source, criteria } = self.basis(table)?;
        Some(match source {
            Some((id, rib)) => tables::explain(rib, id.view(), criteria, destination),
            None => tables::explain(&Rib::default(), View::File, criteria, destination),
        })
    }

    /// The routes that a table has stopped at, in [`Mode::Once`].
    pub fn final_routes(&self, table: &TableName) -> Option<Routes> {
        self.tables.final_routes(table)
    }

    pub fn status(&self) -> CoreStatus {
        let tables = self.tables.status(&self.ribs);
        let mut common_concerns = self.ribs.concerns();
        common_concerns.extend(self.tables.is_full.then_some(Concern::TooManyTables));
        let mut health =
            Health::of_tables(tables.iter().map(|(name, table)| (name, &table.health)));
        health.concerns.extend_from_slice(&common_concerns);
        CoreStatus {
            health,
            tables,
            common_concerns,
            route_changes: self.tables.route_changes(),
            feeds: self.ribs.status(),
            lost_feeds: self.ribs.lost(),
            refused_connections: self.ribs.refused(),
        }
    }
}

/// Shares the input files out: their paths become the snapshot, and the rest stays for good.
/// Returns the text routes, if those must stay on top of a live feed.
fn take_inputs(mut inputs: Loaded, ribs: &mut Ribs, fixed: &mut Fixed) -> BTreeMap<IpNet, Hop> {
    let mut statics = BTreeMap::new();
    let mut snapshot = None;
    if let Some(mut rib) = inputs.rib {
        inputs.tables.drain(..IP_TABLES);
        if fixed.has_live_feed || !inputs.recording.is_empty() {
            statics = rib.take_static();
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
    fixed.further = inputs.tables.into();
    ribs.set_snapshot(inputs.summary.inputs, snapshot, inputs.recording);
    statics
}
