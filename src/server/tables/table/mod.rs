//! One table: the routes that a policy selects from one RIB.

mod catch_up;
mod status;

use std::sync::Arc;
use std::time::{Duration, Instant};

use catch_up::{Arrears, moved};
pub(crate) use status::TableStatus;

use super::guard::Guard;
use super::{Cause, Causes, Content, Routes, Update};
use crate::fib::{Change, Fib, FibError};
use crate::ingest::{self, Summary};
use crate::rib::{Changes, Criteria, Gateways, Policy, Resolve, Rib};
use crate::route::TableName;
use crate::server::config::{Definition, GuardSettings, Listing, SourceChoice};
use crate::server::health::Concern;
use crate::server::ribs::{Offer, Offers, RibId, Ribs, has_paths_of};
use crate::server::targets::Objection;

/// What is fixed about a table when the server starts.
#[derive(Debug, Clone, Default)]
pub(crate) struct Fixed {
    /// Whether it waits for a live feed. If not, it is made of files and static routes alone.
    pub has_live_feed: bool,
    /// The further tables among the inputs, such as one of labels. They go with the default table.
    pub further: Arc<[Fib]>,
    pub mode: Mode,
}

/// For how long a table follows its source.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Mode {
    #[default]
    Follow,
    /// It stops at its first routes, so that cards can be checked against them.
    Once,
}

#[derive(Debug)]
enum State {
    /// No RIB has been on offer yet, so targets are left as they are.
    Waiting,
    /// Targets have the routes of this RIB, or of none, and get its changes.
    Following(Option<RibId>),
    /// The policy has changed, or changes were missed, so targets need all the routes again.
    Outdated(Cause),
    /// It has stopped at these routes; see [`Mode::Once`].
    Final(Routes),
}

/// What a table's routes are selected from, and by.
pub(crate) struct Basis<'a> {
    /// `None` while nothing feeds it.
    pub source: Option<(&'a RibId, &'a Rib)>,
    pub criteria: Criteria<'a>,
}

pub(super) struct Table {
    pub listing: Listing,
    fixed: Fixed,
    choice: SourceChoice,
    policy: Policy,
    guard_settings: GuardSettings,
    /// The RIB that should feed it, as of the last [`Self::choose`].
    source: Option<Offer>,
    state: State,
    /// Where its gateways lead, if the policy resolves them.
    gateways: Option<Gateways>,
    /// What it has yet to select again after a loss, if anything.
    arrears: Option<Arrears>,
    /// There is none before the first routes, nor without a live feed: files that the operator
    /// names are meant as they are.
    guard: Option<Guard>,
    /// Withdrawals that the operator has released, and that targets have not been sent yet.
    released: Vec<Change>,
    /// The name of the last RIB that fed it.
    last_source: Option<Arc<str>>,
    /// Whether a target has asked for all the routes.
    is_resend_due: bool,
    /// Since when its source has had no path for it.
    empty_since: Option<Instant>,
    route_changes: u64,
    error: Option<Arc<FibError>>,
}

impl Table {
    pub fn new(definition: Definition, guard_settings: GuardSettings, mut fixed: Fixed) -> Self {
        if !definition.listing.name.is_default() {
            fixed.further = Arc::default();
        }
        Self {
            listing: definition.listing,
            fixed,
            choice: definition.choice,
            policy: definition.policy,
            guard_settings,
            source: None,
            state: State::Waiting,
            gateways: None,
            arrears: None,
            guard: None,
            released: Vec::new(),
            last_source: None,
            is_resend_due: false,
            empty_since: None,
            route_changes: 0,
            error: None,
        }
    }

    pub fn name(&self) -> &TableName {
        &self.listing.name
    }

    pub fn configure(&mut self, definition: Definition, guard_settings: GuardSettings) {
        if definition.policy != self.policy {
            self.outdate(Cause::Reload);
        }
        // Only a table that has had all of a peer's routes may follow a part of them.
        if definition.choice.peer != self.choice.peer {
            self.source = None;
        }
        self.listing = definition.listing;
        self.policy = definition.policy;
        self.choice = definition.choice;
        self.guard_settings = guard_settings;
    }

    fn outdate(&mut self, cause: Cause) {
        if matches!(self.state, State::Following(_)) {
            self.state = State::Outdated(cause);
            self.arrears = None;
        }
    }

    pub fn route_changes(&self) -> u64 {
        self.route_changes
    }

    pub fn source(&self) -> Option<&Offer> {
        self.source.as_ref()
    }

    pub fn rib_id(&self) -> Option<&RibId> {
        Some(&self.source()?.rib)
    }

    /// Finds the RIB that should feed it now.
    pub fn choose(&mut self, offers: &Offers<'_>) {
        self.source = offers.choose(self.name(), &self.choice, self.rib_id());
    }

    /// For how long it has had no path, and no withdrawal that is held back.
    pub fn empty_for(&mut self, ribs: &Ribs, now: Instant) -> Option<Duration> {
        let rib = self.rib_id().and_then(|id| ribs.get(id));
        let has_paths = rib.is_some_and(|rib| match self.choice.peer {
            Some(peer) => has_paths_of(rib, peer),
            None => rib.paths() > 0,
        });
        let is_empty = !has_paths && self.objections().is_empty();
        self.empty_since = self.empty_since.or(Some(now)).filter(|_| is_empty);
        Some(now - self.empty_since?)
    }

    fn criteria(&self) -> Criteria<'_> {
        Criteria {
            policy: &self.policy,
            gateways: self.gateways.as_ref(),
        }
    }

    /// Makes the next [`Self::poll`] give all the routes.
    pub fn request_resend(&mut self) {
        self.is_resend_due = true;
    }

    /// Lets through the withdrawals that the guard is holding back. Says whether there are any.
    pub fn release(&mut self) -> bool {
        if let Some(guard) = &mut self.guard {
            self.released.extend(guard.release());
        }
        !self.released.is_empty()
    }

    /// The routes that it has stopped at, in [`Mode::Once`].
    pub fn final_routes(&self) -> Option<Routes> {
        match &self.state {
            State::Final(routes) => Some(Arc::clone(routes)),
            _ => None,
        }
    }

    /// What its targets must be told, to catch up with the `changes` of its RIB. With `None`,
    /// anything may have changed.
    pub fn poll(&mut self, ribs: &Ribs, changes: Option<&Changes>, now: Instant) -> Vec<Update> {
        let is_resend_due = std::mem::take(&mut self.is_resend_due);
        let was_holding = self.objections();
        let mut updates = Vec::new();
        if !self.released.is_empty() {
            let released = Content::Changes(std::mem::take(&mut self.released));
            updates.push(self.update(released, Cause::Release));
        }
        match self.final_routes() {
            Some(routes) if is_resend_due => updates.push(self.repetition(Content::Resent(routes))),
            Some(_) => {}
            None => updates.extend(self.follow(ribs, changes, is_resend_due, now)),
        }
        self.log_new_objections(&was_holding);
        updates
    }

    fn update(&self, content: Content, causes: impl Into<Causes>) -> Update {
        Update {
            table: self.name().clone(),
            content,
            causes: causes.into(),
        }
    }

    /// An update that changes no route.
    fn repetition(&self, content: Content) -> Update {
        self.update(content, Cause::Source(self.last_source.clone()))
    }

    fn log_new_objections(&self, was_holding: &[Objection]) {
        for objection in self.objections() {
            if !was_holding.iter().any(|old| old.table == objection.table) {
                tracing::error!("{}", Concern::Held(objection).in_table(self.name()));
            }
        }
    }

    fn follow(
        &mut self,
        ribs: &Ribs,
        changes: Option<&Changes>,
        is_resend_due: bool,
        now: Instant,
    ) -> Vec<Update> {
        let source = self.rib_id().cloned();
        let is_unusable = match &source {
            Some(id) => self.clients(ribs, id).is_some(),
            None => self.is_waiting(),
        };
        if is_unusable {
            self.outdate(self.wholesale());
            return Vec::new();
        }
        let rib = source.as_ref().and_then(|id| ribs.get(id));
        if !matches!(&self.state, State::Following(last) if *last == source) {
            let cause = self.switch_to(source, ribs);
            return vec![self.replace(rib, cause.into(), now)];
        }
        let Some(changes) = changes.filter(|_| self.error.is_none()) else {
            return vec![self.replace(rib, self.wholesale().into(), now)];
        };
        self.route_changes += changes.prefixes.len() as u64;
        let mut updates = match rib.map(|rib| self.catch_up(rib, changes, now)) {
            None => Vec::new(),
            // A table in arrears cannot say what its other targets have.
            Some(Some(updates)) if !(is_resend_due && self.arrears.is_some()) => updates,
            Some(_) => {
                let causes = self.causes(changes, moved(changes));
                return vec![self.replace(rib, causes, now)];
            }
        };
        if is_resend_due {
            let routes = self.resend(rib);
            updates.push(self.repetition(routes));
        }
        updates
    }

    fn wholesale(&self) -> Cause {
        let name = self.last_source.clone();
        name.map_or(Cause::Source(None), Cause::Wholesale)
    }

    /// Until some feed has synced, there is nothing that a target should be given. Without a feed,
    /// a named table may be of something that the files lack.
    fn is_waiting(&self) -> bool {
        let is_all_static = self.name().is_default() || !self.policy.statics.is_empty();
        (self.fixed.has_live_feed || !is_all_static) && matches!(self.state, State::Waiting)
    }

    /// How many clients' tables a RIB mixes, if it does. The best of those paths is nobody's.
    fn clients(&self, ribs: &Ribs, id: &RibId) -> Option<usize> {
        if !id.view().is_outgoing() || self.policy.only_peer.is_some() {
            return None;
        }
        Some(ribs.get(id)?.sources().count()).filter(|clients| *clients > 1)
    }

    /// Returns why its routes may differ from now on.
    fn switch_to(&mut self, source: Option<RibId>, ribs: &Ribs) -> Cause {
        let name: Option<Arc<str>> = source.as_ref().map(|id| ribs.name(id).into());
        let feed = name.as_deref().unwrap_or("nothing");
        match self.name() {
            table if table.is_default() => tracing::info!("the table is now fed by {feed}"),
            table => tracing::info!("table {table} is now fed by {feed}"),
        }
        let is_another = name.is_some() && name != self.last_source;
        if is_another {
            self.last_source.clone_from(&name);
        }
        match std::mem::replace(&mut self.state, State::Following(source)) {
            State::Outdated(cause) if !is_another => cause,
            _ => Cause::Source(name),
        }
    }

    /// All the routes, when any of them may have changed.
    fn replace(&mut self, rib: Option<&Rib>, causes: Causes, now: Instant) -> Update {
        self.arrears = None;
        let Some(mut routes) = self.select_all(rib) else {
            return self.update(Content::Broken, causes);
        };
        if self.fixed.mode == Mode::Once {
            self.state = State::Final(Arc::clone(&routes));
        } else if let Some(guard) = &mut self.guard {
            routes = guard.replace(routes, &self.guard_settings, now);
        } else if self.fixed.has_live_feed {
            self.guard = Some(Guard::new(&routes));
        }
        self.update(Content::Replaced(routes), causes)
    }

    /// All the routes, as the other targets have them.
    fn resend(&mut self, rib: Option<&Rib>) -> Content {
        match (self.select_all(rib), &self.guard) {
            (Some(routes), Some(guard)) => Content::Resent(guard.with_held(routes)),
            (Some(routes), None) => Content::Resent(routes),
            (None, _) => Content::Broken,
        }
    }

    /// `None` if they make no table, and then `error` says why.
    fn select_all(&mut self, rib: Option<&Rib>) -> Option<Routes> {
        self.error = None;
        let mut routes = Vec::new();
        // A server that was given only further tables has no IP tables.
        if rib.is_some() || self.fixed.has_live_feed || !self.policy.statics.is_empty() {
            let empty = Rib::default();
            let rib = rib.unwrap_or(&empty);
            let resolves = self.policy.resolve != Resolve::Off;
            self.gateways = resolves.then(|| Gateways::new(rib, &self.policy));
            match ingest::select(rib, self.criteria(), &mut Summary::default()) {
                Ok(tables) => routes.extend(tables),
                Err(error) => {
                    self.error = Some(Arc::new(error));
                    return None;
                }
            }
        }
        routes.extend(self.fixed.further.iter().cloned());
        Some(routes.into())
    }

    pub fn basis<'a>(&'a self, ribs: &'a Ribs) -> Basis<'a> {
        Basis {
            source: self.rib_id().and_then(|id| Some((id, ribs.get(id)?))),
            criteria: self.criteria(),
        }
    }
}
