//! A table: the routes that a policy selects from one RIB. This is part of the pure core.

mod explain;
mod guard;
mod status;
mod update;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

pub(crate) use explain::{Candidate, Explanation, Sender, explain};
use guard::Guard;
use ipnet::IpNet;
pub(crate) use status::TableStatus;
pub(crate) use update::{Content, Routes, TableId, Update};

use super::config::{GuardSettings, Settings, SourceChoice};
use super::health::Concern;
use super::ribs::{Offer, RibId, Ribs};
use crate::fib::{Change, Fib, FibError};
use crate::ingest::{self, Summary};
use crate::rib::{Policy, Rib};
use crate::route::{Hop, View};

/// What is fixed about a table when the server starts.
#[derive(Debug, Default)]
pub(crate) struct Fixed {
    /// Whether it waits for a live feed. If not, it is made of files and static routes alone.
    pub has_live_feed: bool,
    /// The text routes among the inputs, which stay on top of any live feed.
    pub statics: BTreeMap<IpNet, Hop>,
    /// The further tables among the inputs, such as one of labels.
    pub further: Vec<Fib>,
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
    Outdated,
    /// It has stopped at these routes; see [`Mode::Once`].
    Frozen(Routes),
}

pub(crate) struct Table {
    id: TableId,
    fixed: Fixed,
    choice: SourceChoice,
    policy: Policy,
    guard_settings: GuardSettings,
    state: State,
    /// There is none before the first routes, nor without a live feed: files that the operator
    /// names are meant as they are.
    guard: Option<Guard>,
    /// Withdrawals that the operator has released, and that targets have not been sent yet.
    released: Vec<Change>,
    /// The name of the last RIB that fed it.
    last_source: Option<String>,
    /// Whether a target has asked for all the routes.
    is_resend_due: bool,
    route_changes: u64,
    error: Option<Arc<FibError>>,
}

impl Table {
    pub fn new(id: TableId, fixed: Fixed) -> Self {
        Self {
            id,
            fixed,
            choice: SourceChoice::default(),
            policy: Policy::default(),
            guard_settings: GuardSettings::default(),
            state: State::Waiting,
            guard: None,
            released: Vec::new(),
            last_source: None,
            is_resend_due: false,
            route_changes: 0,
            error: None,
        }
    }

    pub fn configure(&mut self, settings: Settings) {
        let mut policy = settings.policy;
        policy.statics.extend(self.fixed.statics.clone());
        if policy != self.policy {
            self.outdate();
        }
        self.policy = policy;
        self.choice = settings.source;
        self.guard_settings = settings.guard;
    }

    fn outdate(&mut self) {
        if matches!(self.state, State::Following(_)) {
            self.state = State::Outdated;
        }
    }

    /// The RIB that should feed it now.
    pub fn source(&self, ribs: &Ribs) -> Option<Offer> {
        ribs.choose(&self.choice)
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
    pub fn frozen_routes(&self) -> Option<Routes> {
        match &self.state {
            State::Frozen(routes) => Some(Arc::clone(routes)),
            _ => None,
        }
    }

    /// What its targets must be told, to catch up with the RIBs.
    pub fn poll(&mut self, ribs: &mut Ribs, now: Instant) -> Vec<Update> {
        let is_resend_due = std::mem::take(&mut self.is_resend_due);
        let was_holding = self.objections();
        let mut contents = Vec::new();
        if !self.released.is_empty() {
            contents.push(Content::Changes(std::mem::take(&mut self.released)));
        }
        match self.frozen_routes() {
            Some(routes) if is_resend_due => contents.push(Content::Resent(routes)),
            Some(_) => {}
            None => contents.extend(self.follow(ribs, is_resend_due, now)),
        }
        for objection in self.objections() {
            if !was_holding.iter().any(|old| old.table == objection.table) {
                tracing::error!("{}", Concern::Held(objection));
            }
        }
        let label = |content| Update {
            table: self.id,
            content,
        };
        contents.into_iter().map(label).collect()
    }

    fn follow(&mut self, ribs: &mut Ribs, is_resend_due: bool, now: Instant) -> Vec<Content> {
        let source = self.source(ribs).map(|offer| offer.rib);
        let is_unusable = match &source {
            Some(id) => self.clients(ribs, id).is_some(),
            None => self.is_waiting(),
        };
        if is_unusable {
            self.outdate();
            return Vec::new();
        }
        let changed = match source.as_ref().and_then(|id| ribs.get_mut(id)) {
            Some(rib) => rib.take_changes(),
            None => Some(Vec::new()),
        };
        let is_same_source = matches!(&self.state, State::Following(last) if *last == source);
        if !is_same_source {
            self.switch_to(source.clone(), ribs);
        }
        let rib = source.as_ref().and_then(|id| ribs.get(id));
        let Some(changed) = changed.filter(|_| is_same_source && self.error.is_none()) else {
            return vec![self.replace(rib, now)];
        };

        self.route_changes += changed.len() as u64;
        let mut changes = rib
            .map(|rib| self.changes(rib, changed))
            .unwrap_or_default();
        if let Some(guard) = &mut self.guard {
            changes = guard.filter(changes, &self.guard_settings, now);
        }
        let mut contents = Vec::new();
        if !changes.is_empty() {
            contents.push(Content::Changes(changes));
        }
        if is_resend_due {
            contents.push(self.resend(rib));
        }
        contents
    }

    /// Until some feed has synced, there is nothing that a target should be given.
    fn is_waiting(&self) -> bool {
        self.fixed.has_live_feed && matches!(self.state, State::Waiting)
    }

    /// How many clients' tables a RIB mixes, if it does. The best of those paths is nobody's.
    fn clients(&self, ribs: &Ribs, id: &RibId) -> Option<usize> {
        if !id.view().is_outgoing() || self.policy.only_peer.is_some() {
            return None;
        }
        Some(ribs.get(id)?.sources().count()).filter(|clients| *clients > 1)
    }

    fn switch_to(&mut self, source: Option<RibId>, ribs: &Ribs) {
        let name = source.as_ref().map(|id| ribs.name(id));
        tracing::info!(
            "the table is now fed by {}",
            name.as_deref().unwrap_or("nothing")
        );
        if name.is_some() {
            self.last_source = name;
        }
        self.state = State::Following(source);
    }

    fn changes(&self, rib: &Rib, prefixes: Vec<IpNet>) -> Vec<Change> {
        let statics = &self.policy.statics;
        let learnt = prefixes
            .into_iter()
            .filter(|prefix| !statics.contains_key(prefix));
        rib.select_each(learnt, &self.policy)
            .map(|(prefix, hop)| Change {
                prefix: prefix.into(),
                hop: hop.map(Cow::into_owned),
            })
            .collect()
    }

    /// All the routes, when any of them may have changed.
    fn replace(&mut self, rib: Option<&Rib>, now: Instant) -> Content {
        let Some(mut routes) = self.select_all(rib) else {
            return Content::Broken;
        };
        if self.fixed.mode == Mode::Once {
            self.state = State::Frozen(Arc::clone(&routes));
        } else if let Some(guard) = &mut self.guard {
            routes = guard.replace(routes, &self.guard_settings, now);
        } else if self.fixed.has_live_feed {
            self.guard = Some(Guard::new(&routes));
        }
        Content::Replaced(routes)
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
            match ingest::select(rib.unwrap_or(&empty), &self.policy, &mut Summary::default()) {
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

    pub fn explain(&self, ribs: &Ribs, address: IpAddr) -> Explanation {
        let source = self.source(ribs).map(|offer| offer.rib);
        let view = source.as_ref().map_or(View::File, RibId::view);
        let rib = source.and_then(|id| ribs.get(&id));
        explain(rib.unwrap_or(&Rib::default()), view, &self.policy, address)
    }
}
