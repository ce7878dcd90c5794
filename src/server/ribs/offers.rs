//! Which RIB feeds a table. What is on offer is gathered once, for all the tables to choose from.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};

use foldhash::HashMap;

use super::router::Router;
use super::sync::PeerProgress;
use super::{FeedState, Offer, RibId, Ribs, Standing};
use crate::rib::Rib;
use crate::route::{Scope, Source, TableName, Vrf};
use crate::server::config::{Each, SourceChoice, Subject};

/// One of a router's views, or of a recording's.
#[derive(Clone, Copy)]
struct OnOffer<'a> {
    /// `None` for the recording.
    router: Option<&'a Router>,
    scope: Scope,
    standing: Standing,
    rib: &'a Rib,
}

impl OnOffer<'_> {
    fn is_allowed(&self, choice: &SourceChoice) -> bool {
        let names = self.router.zip(choice.router.as_ref());
        choice.allows_view(self.scope.view)
            && names.is_none_or(|(router, name)| router.id.is_called(name))
    }

    fn id(&self) -> RibId {
        match self.router {
            Some(router) => RibId::Router(router.id.clone(), self.scope),
            None => RibId::Recorded(self.scope),
        }
    }

    /// The view's standing for a table of one peer's routes. Such a table does not start on part
    /// of them, but one that `is_in_use` stays when its peer goes.
    fn for_peer(self, peer: IpAddr, is_in_use: bool) -> Option<Self> {
        let Some(view) = self.router.and_then(|router| router.views.get(self.scope)) else {
            return has_paths_of(self.rib, peer).then_some(self);
        };
        let standing = match view.streams.progress_of(peer) {
            PeerProgress::Whole => self.standing,
            _ if !is_in_use => return None,
            PeerProgress::FurtherFamily => self.standing,
            PeerProgress::Stale => self.standing.max(Standing::Resyncing),
            PeerProgress::Partial => Standing::Deserted,
        };
        Some(Self { standing, ..self })
    }
}

pub(crate) struct Offers<'a> {
    ribs: &'a Ribs,
    /// By the VRF as it prints, and then in the order in which the routers first came.
    views: HashMap<String, Vec<OnOffer<'a>>>,
}

impl Ribs {
    pub fn offers(&self) -> Offers<'_> {
        let mut views: HashMap<String, Vec<OnOffer<'_>>> = HashMap::default();
        let mut add = |router, scope: Scope, standing, rib| {
            let view = OnOffer {
                router,
                scope,
                standing,
                rib,
            };
            views.entry(scope.vrf.to_string()).or_default().push(view);
        };
        for router in &self.routers {
            for (scope, standing, rib) in router.offers(&self.timers) {
                add(Some(router), scope, standing, rib);
            }
        }
        for (scope, rib) in &self.recording {
            add(None, *scope, Standing::Snapshot, rib);
        }
        Offers { ribs: self, views }
    }
}

impl Offers<'_> {
    /// The RIB that should feed a table, which is now fed by `in_use`: of those in the best
    /// standing, the best view; and of those, that of the first router to have come. Dumps count
    /// as the worst view.
    pub fn choose(
        &self,
        table: &TableName,
        choice: &SourceChoice,
        in_use: Option<&RibId>,
    ) -> Option<Offer> {
        let is_same_router = |one: &OnOffer<'_>, other: &OnOffer<'_>| {
            one.router.map(std::ptr::from_ref) == other.router.map(std::ptr::from_ref)
        };
        let routers = self.views_of(choice).chunk_by(is_same_router);
        let views = routers.filter_map(|views| best_view(views, choice, in_use));
        let files = self
            .files(choice)
            .filter(|(_, rib)| choice.peer.is_none_or(|peer| has_paths_of(rib, peer)));
        let offers = views.chain(files.map(|(offer, _)| offer));
        let best = offers.min_by_key(|offer| (offer.standing, offer.rib.view()));
        let is_from_feed = best
            .as_ref()
            .is_some_and(|offer| offer.standing != Standing::Snapshot);
        if !is_from_feed && self.ribs.loaded.contains_key(table) {
            return Some(Offer {
                rib: RibId::Loaded(table.clone()),
                standing: Standing::Snapshot,
            });
        }
        best
    }

    /// The VRFs, or the peers, that have paths in a RIB that a rule's `choice` allows.
    pub fn subjects(&self, each: Each, choice: &SourceChoice) -> BTreeSet<Subject> {
        let files = self.files(choice).map(|(_, rib)| rib);
        if each == Each::Vrf {
            let views = self.views.values().flatten();
            let used = views.filter(|view| view.is_allowed(choice) && view.rib.paths() > 0);
            let vrfs = used
                .map(|view| view.scope.vrf)
                .chain(files.map(|_| Vrf::Global));
            return vrfs.map(Subject::Vrf).collect();
        }
        // Which views are allowed is the same for every peer.
        let choice = SourceChoice {
            peer: Some(Ipv4Addr::UNSPECIFIED.into()),
            ..choice.clone()
        };
        let views = self
            .views_of(&choice)
            .iter()
            .filter(|view| view.is_allowed(&choice));
        let mut peers = BTreeSet::new();
        for (source, _) in views
            .map(|view| view.rib)
            .chain(files)
            .flat_map(Rib::sources)
        {
            if let Source::Peer(peer) = source {
                peers.insert(Subject::Peer(peer.address));
            }
        }
        peers
    }

    fn views_of(&self, choice: &SourceChoice) -> &[OnOffer<'_>] {
        self.views.get(choice.vrf()).map_or(&[], Vec::as_slice)
    }

    /// The followed dumps and the input files, as far as they have been read.
    fn files(&self, choice: &SourceChoice) -> impl Iterator<Item = (Offer, &Rib)> {
        let standing = match self.ribs.followed.state() {
            FeedState::Live => Standing::Live,
            FeedState::Syncing | FeedState::Stale | FeedState::Lost => Standing::Stale,
        };
        let files = [
            (RibId::Followed, standing),
            (RibId::Snapshot, Standing::Snapshot),
        ];
        let allowed = files.into_iter().filter(|_| !choice.is_beyond_files);
        allowed.filter_map(|(id, standing)| {
            let rib = self.ribs.get(&id)?;
            Some((Offer { rib: id, standing }, rib))
        })
    }
}

/// The best of one router's views that `choice` allows.
fn best_view(
    views: &[OnOffer<'_>],
    choice: &SourceChoice,
    in_use: Option<&RibId>,
) -> Option<Offer> {
    let allowed = views.iter().filter(|view| view.is_allowed(choice));
    let usable = allowed.filter_map(|view| match choice.peer {
        Some(peer) => view.for_peer(peer, in_use == Some(&view.id())),
        None => Some(*view),
    });
    // In a resync the views end one by one, and the best must not give way to the quickest.
    let best =
        usable.min_by_key(|view| (Standing::Resyncing.max(view.standing), view.scope.view))?;
    Some(Offer {
        rib: best.id(),
        standing: best.standing,
    })
}

pub(crate) fn has_paths_of(rib: &Rib, address: IpAddr) -> bool {
    rib.sources()
        .any(|(source, _)| matches!(source, Source::Peer(peer) if peer.has_address(address)))
}
