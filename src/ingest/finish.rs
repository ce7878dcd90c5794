//! Ends a load: chooses the one RIB that the tables are made from, and selects its best paths.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::error::{Emptiness, NoRoutes};
use super::{LoadError, Loader, Summary, select};
use crate::fib::Fib;
use crate::rib::Rib;
use crate::route::{Event, Scope, Source, View};

/// All that a load gives.
pub(crate) struct Loaded {
    /// The IPv4 and the IPv6 table, if there is a `rib`, and then any further ones.
    pub tables: Vec<Fib>,
    pub rib: Option<Rib>,
    /// Which of a router's tables `rib` is.
    pub view: View,
    /// The tables of a recording, if none of them was chosen.
    pub recording: BTreeMap<Scope, Rib>,
    pub summary: Summary,
}

impl Loader {
    /// Selects the best paths, and returns the IPv4 table, the IPv6 table and any further ones.
    ///
    /// Fails if the first two are both empty. They are left out if only further tables were read.
    pub fn finish(self) -> Result<Vec<Fib>, LoadError> {
        Ok(self.finish_keeping_paths()?.tables)
    }

    /// Like [`Self::finish`], and also returns the account of the inputs.
    pub(crate) fn finish_with_summary(self) -> Result<(Vec<Fib>, Summary), LoadError> {
        let loaded = self.finish_keeping_paths()?;
        Ok((loaded.tables, loaded.summary))
    }

    /// Like [`Self::finish_with_summary`], and also returns the RIB.
    pub(crate) fn finish_keeping_paths(mut self) -> Result<Loaded, LoadError> {
        if !self.has_main_input && !self.further_tables.is_empty() {
            return Ok(Loaded {
                tables: self.further_tables,
                rib: None,
                view: View::File,
                recording: BTreeMap::new(),
                summary: self.summary,
            });
        }
        let inputs = self.summary.inputs.join(", ");
        let refuse = |reason: NoRoutes| LoadError::input(&inputs, reason);
        let (view, rib) = self.take_rib().map_err(refuse)?;
        self.summary.next_hops = rib.next_hops() as u64;
        let main = select(&rib, (&self.policy).into(), &mut self.summary)?;
        self.check_usable(&main).map_err(refuse)?;
        Ok(Loaded {
            tables: main.into_iter().chain(self.further_tables).collect(),
            rib: Some(rib),
            view,
            recording: BTreeMap::new(),
            summary: self.summary,
        })
    }

    /// Takes the RIB of MRT and text.
    pub(super) fn take_files(&mut self) -> Rib {
        let files = self.router.ribs.remove(&Scope::default());
        files.unwrap_or_default()
    }

    /// Takes the RIB of the files or, if there was a stream, that of its chosen scope.
    fn take_rib(&mut self) -> Result<(View, Rib), NoRoutes> {
        let mut files = self.take_files();
        let present: Vec<Scope> = self.router.used().map(|(scope, _)| scope).collect();
        if present.is_empty() {
            return Ok((View::File, files));
        }
        let Some(scope) = self.best_scope() else {
            return Err(NoRoutes::NoScopeAllowed { present });
        };
        let mut rib = self.router.ribs.remove(&scope).unwrap_or_default();
        if scope.view.is_outgoing() && self.peer.is_none() {
            check_one_client(scope, &rib)?;
        }
        // Static routes may join a router's table, but the BGP paths of a file may not.
        for (prefix, hop) in files.take_static() {
            rib.apply(Event::static_route(prefix, hop));
        }
        if files.paths() > 0 || self.seen.router_names.len() > 1 {
            return Err(NoRoutes::SeveralRouters);
        }
        let source = scope.to_string();
        let present = present.iter().map(Scope::to_string);
        self.summary.other_sources = present.filter(|other| *other != source).collect();
        self.summary.source = Some(source);
        Ok((scope.view, rib))
    }

    /// The preferred scope. A Loc-RIB that has ended says nothing of the router, so it comes last.
    pub(super) fn best_scope(&self) -> Option<Scope> {
        let allowed = self.router.allowed(&self.choice);
        let (scope, _) = allowed.min_by_key(|(scope, rib)| {
            rib.paths() == 0 && self.seen.ended_loc_ribs.contains(scope)
        })?;
        Some(scope)
    }

    /// Checks that the wanted peer announced something, and that the tables are not all empty.
    fn check_usable(&self, tables: &[Fib]) -> Result<(), NoRoutes> {
        if let Some(peer) = self.peer
            && !self.seen.has_wanted_peer
        {
            let announcers = self.seen.announcers.iter().copied().collect();
            return Err(NoRoutes::PeerAbsent { peer, announcers });
        }
        if tables.iter().all(|fib| fib.routes().is_empty()) {
            return Err(NoRoutes::Empty {
                cause: self.why_empty(),
                choice: self.summary.choice_of_source(),
            });
        }
        Ok(())
    }

    fn why_empty(&self) -> Emptiness {
        let omissions = self.summary.omissions();
        if !omissions.is_empty() {
            Emptiness::Omissions(omissions)
        } else if self.seen.announcers.is_empty() {
            let cut_at = self.summary.tally.cut_at;
            cut_at.map_or(Emptiness::NothingAnnounced, Emptiness::TooEarly)
        } else {
            Emptiness::AllWithdrawn
        }
    }
}

/// An Adj-RIB-Out has a table for each client, and a best path across them would be nobody's.
pub(super) fn check_one_client(scope: Scope, rib: &Rib) -> Result<(), NoRoutes> {
    let mut clients: BTreeSet<IpAddr> = BTreeSet::new();
    for (source, _) in rib.sources() {
        if let Source::Peer(peer) = source {
            clients.insert(peer.address);
        }
    }
    if clients.len() > 1 {
        let clients = clients.into_iter().collect();
        return Err(NoRoutes::SeveralClients { scope, clients });
    }
    Ok(())
}
