//! The RIBs that tables may choose, and what there is to say against each.

use super::router::Router;
use super::{Omissions, Ribs, RouterId};
use crate::rib::Rib;
use crate::route::{Scope, TableName, View};
use crate::server::health::Concern;

/// Names one RIB.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum RibId {
    Router(RouterId, Scope),
    Followed,
    /// The input files.
    Snapshot,
    /// One table of a recording among those, where the config has several tables.
    Recorded(Scope),
    /// What `fibforge load` sent for this table.
    Loaded(TableName),
}

impl RibId {
    pub fn view(&self) -> View {
        match self {
            Self::Router(_, scope) | Self::Recorded(scope) => scope.view,
            Self::Followed | Self::Snapshot | Self::Loaded(_) => View::File,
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
    fn router(&self, id: &RouterId) -> Option<&Router> {
        self.routers.iter().find(|router| router.id == *id)
    }

    pub fn get(&self, id: &RibId) -> Option<&Rib> {
        match id {
            RibId::Router(id, scope) => Some(&self.router(id)?.views.get(*scope)?.rib),
            RibId::Followed => self.followed.rib(),
            RibId::Snapshot => self.snapshot.rib(),
            RibId::Recorded(scope) => self.recording.get(scope),
            RibId::Loaded(table) => self.loaded.get(table)?.rib(),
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
            RibId::Recorded(scope) => self.recording.get_mut(scope),
            RibId::Loaded(table) => self.loaded.get_mut(table)?.rib_mut(),
        }
    }

    /// What to call a RIB in messages.
    pub fn name(&self, id: &RibId) -> String {
        match id {
            RibId::Router(router, scope) => format!("{router}, {scope}"),
            RibId::Followed => self.followed.name(),
            RibId::Snapshot => self.snapshot.name(),
            RibId::Recorded(scope) => format!("{}, {scope}", self.snapshot.name()),
            RibId::Loaded(_) => super::LOADED.into(),
        }
    }

    /// What a RIB's feed has left out of it.
    pub fn omissions(&self, id: &RibId) -> Option<&Omissions> {
        match id {
            RibId::Router(id, _) => Some(&self.router(id)?.omissions),
            RibId::Followed => self.followed.omissions(),
            RibId::Snapshot | RibId::Recorded(_) => self.snapshot.omissions(),
            RibId::Loaded(table) => self.loaded.get(table)?.omissions(),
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
