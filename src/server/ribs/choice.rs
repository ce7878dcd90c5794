//! Which RIB feeds a table, and what there is to say against it.

use super::router::Router;
use super::{FeedState, Omissions, Ribs, RouterId};
use crate::rib::Rib;
use crate::route::{Scope, View};
use crate::server::config::SourceChoice;
use crate::server::health::Concern;

/// Names one RIB.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum RibId {
    Router(RouterId, Scope),
    Followed,
    /// The input files, or what `fibforge load` sent.
    Snapshot,
}

impl RibId {
    pub fn view(&self) -> View {
        match self {
            Self::Router(_, scope) => scope.view,
            Self::Followed | Self::Snapshot => View::File,
        }
    }
}

/// How far a RIB can be trusted, from the best to the worst.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Standing {
    /// It is whole, and its feed keeps it current.
    Live,
    /// Its router is sending it again, or has been asked to.
    Resyncing,
    /// Its feed is lost.
    Stale,
    /// Its peers have all gone, and none has sent its whole table since.
    Deserted,
    /// Nothing keeps it current.
    Snapshot,
}

/// A RIB that may feed a table.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Offer {
    pub rib: RibId,
    pub standing: Standing,
}

impl Ribs {
    /// The RIB that should feed a table: of those in the best standing, the best view; and of
    /// those, that of the first router to have come. Dumps count as the worst view.
    pub fn choose(&self, choice: &SourceChoice) -> Option<Offer> {
        let is_allowed = |router: &&Router| {
            choice
                .router
                .as_ref()
                .is_none_or(|name| router.id.is_called(name))
        };
        let routers = self.routers.iter().filter(is_allowed).filter_map(|router| {
            let (standing, scope) = router.offer(&choice.scope, &self.timers)?;
            Some(Offer {
                rib: RibId::Router(router.id.clone(), scope),
                standing,
            })
        });
        let followed = match self.followed.state() {
            FeedState::Syncing => None,
            FeedState::Live => Some(Standing::Live),
            FeedState::Stale => Some(Standing::Stale),
        };
        let followed = followed.map(|standing| Offer {
            rib: RibId::Followed,
            standing,
        });
        let snapshot = self.snapshot.rib().map(|_| Offer {
            rib: RibId::Snapshot,
            standing: Standing::Snapshot,
        });
        let offers = routers.chain(followed).chain(snapshot);
        offers.min_by_key(|offer| (offer.standing, offer.rib.view()))
    }

    fn router(&self, id: &RouterId) -> Option<&Router> {
        self.routers.iter().find(|router| router.id == *id)
    }

    pub fn get(&self, id: &RibId) -> Option<&Rib> {
        match id {
            RibId::Router(id, scope) => Some(&self.router(id)?.views.get(*scope)?.rib),
            RibId::Followed => self.followed.rib(),
            RibId::Snapshot => self.snapshot.rib(),
        }
    }

    pub fn get_mut(&mut self, id: &RibId) -> Option<&mut Rib> {
        match id {
            RibId::Router(id, scope) => {
                let router = self.routers.iter_mut().find(|router| router.id == *id)?;
                Some(&mut router.views.get_mut(*scope)?.rib)
            }
            RibId::Followed => self.followed.rib_mut(),
            RibId::Snapshot => self.snapshot.rib_mut(),
        }
    }

    /// What to call a RIB in messages.
    pub fn name(&self, id: &RibId) -> String {
        match id {
            RibId::Router(router, scope) => format!("{router}, {scope}"),
            RibId::Followed => self.followed.name(),
            RibId::Snapshot => self.snapshot.name(),
        }
    }

    /// What a RIB's feed has left out of it.
    pub fn omissions(&self, id: &RibId) -> Option<&Omissions> {
        match id {
            RibId::Router(id, _) => Some(&self.router(id)?.omissions),
            RibId::Followed => self.followed.omissions(),
            RibId::Snapshot => self.snapshot.omissions(),
        }
    }

    /// What is doubtful about a RIB that feeds a table.
    pub fn concerns_with(&self, offer: &Offer, concerns: &mut Vec<Concern>) {
        let RibId::Router(id, scope) = &offer.rib else {
            return;
        };
        let Some(router) = self.router(id) else {
            return;
        };
        let rib = self.name(&offer.rib);
        match offer.standing {
            Standing::Live | Standing::Snapshot => {
                router.view_concerns(*scope, &self.timers, concerns);
            }
            Standing::Resyncing => concerns.push(Concern::Resyncing { rib }),
            Standing::Stale => concerns.push(Concern::Stale {
                rib,
                silence: router.silence(),
            }),
            Standing::Deserted => concerns.push(Concern::Deserted { rib }),
        }
    }
}
