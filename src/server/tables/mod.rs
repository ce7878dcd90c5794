//! A table: the routes that a policy selects from one RIB. This is part of the pure core.

mod explain;
mod update;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) use explain::{Candidate, Explanation, explain};
use ipnet::IpNet;
pub(crate) use update::{Content, Routes, TableId, Update};

use super::config::SourceChoice;
use super::ribs::{RibId, Ribs};
use crate::fib::{Change, Fib, FibError};
use crate::ingest::{self, Summary};
use crate::rib::{Policy, Rib};
use crate::route::{Hop, Peer, Source};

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
    /// The policy has changed, so targets need all the routes again.
    Outdated,
    /// It has stopped at these routes; see [`Mode::Once`].
    Frozen(Routes),
}

#[derive(Debug, Clone, Default)]
pub(crate) struct TableStatus {
    /// Whether there have been routes to give to targets.
    pub has_routes: bool,
    /// Whether the routes are from a feed that has synced, or from files where there is no feed.
    pub is_current: bool,
    /// The name of the RIB that feeds it.
    pub source: Option<String>,
    /// How many paths each peer has in that RIB.
    pub peers: BTreeMap<Peer, u64>,
    /// How often a prefix's paths have changed.
    pub route_changes: u64,
    /// Why the routes cannot be made into a table.
    pub error: Option<Arc<FibError>>,
}

pub(crate) struct Table {
    id: TableId,
    fixed: Fixed,
    choice: SourceChoice,
    policy: Policy,
    state: State,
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
            state: State::Waiting,
            is_resend_due: false,
            route_changes: 0,
            error: None,
        }
    }

    pub fn configure(&mut self, choice: SourceChoice, mut policy: Policy) {
        policy.statics.extend(self.fixed.statics.clone());
        if policy != self.policy && matches!(self.state, State::Following(_)) {
            self.state = State::Outdated;
        }
        self.choice = choice;
        self.policy = policy;
    }

    /// The RIB that should feed it now.
    pub fn source(&self, ribs: &Ribs) -> Option<RibId> {
        ribs.choose(&self.choice)
    }

    /// Makes the next [`Self::poll`] give all the routes.
    pub fn request_resend(&mut self) {
        self.is_resend_due = true;
    }

    /// The routes that it has stopped at, in [`Mode::Once`].
    pub fn frozen_routes(&self) -> Option<Routes> {
        match &self.state {
            State::Frozen(routes) => Some(Arc::clone(routes)),
            _ => None,
        }
    }

    /// What its targets must be told, to catch up with the RIBs.
    pub fn poll(&mut self, ribs: &mut Ribs) -> Vec<Update> {
        let is_resend_due = std::mem::take(&mut self.is_resend_due);
        let contents = match self.frozen_routes() {
            Some(routes) if is_resend_due => vec![Content::Resent(routes)],
            Some(_) => Vec::new(),
            None => self.follow(ribs, is_resend_due),
        };
        let label = |content| Update {
            table: self.id,
            content,
        };
        contents.into_iter().map(label).collect()
    }

    fn follow(&mut self, ribs: &mut Ribs, is_resend_due: bool) -> Vec<Content> {
        let source = self.source(ribs);
        if !self.has_routes(source.as_ref()) {
            return Vec::new();
        }
        let changed = match source.as_ref().and_then(|id| ribs.get_mut(id)) {
            Some(rib) => rib.take_changes(),
            None => Some(Vec::new()),
        };
        let rib = source.as_ref().and_then(|id| ribs.get(id));
        if !matches!(&self.state, State::Following(last) if *last == source) {
            let name = source.as_ref().map_or("nothing".into(), |id| ribs.name(id));
            tracing::info!("the table is now fed by {name}");
            self.state = State::Following(source);
            return vec![self.whole(rib, Content::Replaced)];
        }
        let Some(changed) = changed else {
            return vec![self.whole(rib, Content::Replaced)];
        };
        let mut contents = Vec::new();
        if let Some(rib) = rib
            && !changed.is_empty()
        {
            self.route_changes += changed.len() as u64;
            contents.push(Content::Changes(self.changes(rib, changed)));
        }
        if is_resend_due {
            contents.push(self.whole(rib, Content::Resent));
        }
        contents
    }

    /// Until some feed has synced, there is nothing that a target should be given.
    fn has_routes(&self, source: Option<&RibId>) -> bool {
        source.is_some() || !self.fixed.has_live_feed || !matches!(self.state, State::Waiting)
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

    /// All the routes, as the given kind of content.
    fn whole(&mut self, rib: Option<&Rib>, kind: fn(Routes) -> Content) -> Content {
        match self.select_all(rib) {
            Ok(routes) => {
                self.error = None;
                if self.fixed.mode == Mode::Once {
                    self.state = State::Frozen(Arc::clone(&routes));
                }
                kind(routes)
            }
            Err(error) => {
                self.error = Some(Arc::new(error));
                Content::Broken
            }
        }
    }

    fn select_all(&self, rib: Option<&Rib>) -> Result<Routes, FibError> {
        let mut routes = Vec::new();
        // A server that was given only further tables has no IP tables.
        if rib.is_some() || self.fixed.has_live_feed || !self.policy.statics.is_empty() {
            let empty = Rib::default();
            let rib = rib.unwrap_or(&empty);
            routes.extend(ingest::select(rib, &self.policy, &mut Summary::default())?);
        }
        routes.extend(self.fixed.further.iter().cloned());
        Ok(routes.into())
    }

    pub fn explain(&self, ribs: &Ribs, address: std::net::IpAddr) -> Explanation {
        let rib = self.source(ribs).and_then(|id| ribs.get(&id));
        explain(rib.unwrap_or(&Rib::default()), &self.policy, address)
    }

    pub fn status(&self, ribs: &Ribs) -> TableStatus {
        let source = self.source(ribs);
        let mut peers = BTreeMap::new();
        if let Some(rib) = source.as_ref().and_then(|id| ribs.get(id)) {
            for (source, paths) in rib.sources() {
                if let Source::Peer(peer) = source {
                    peers.insert(peer, paths);
                }
            }
        }
        TableStatus {
            has_routes: self.has_routes(source.as_ref()),
            is_current: !self.fixed.has_live_feed || source.as_ref().is_some_and(RibId::is_live),
            source: source.map(|id| ribs.name(&id)),
            peers,
            route_changes: self.route_changes,
            error: self.error.clone(),
        }
    }
}
