//! Why a table's routes have changed, for its history.

use std::fmt;
use std::sync::Arc;

use ipnet::IpNet;
use smallvec::SmallVec;

use crate::rib::{Deed, Deeds};

/// A cause names no more deeds than this.
const MAX_NAMED: usize = 4;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Cause {
    /// One of these, or all: the best path is selected once for what comes together.
    Paths(SmallVec<[Deed; 1]>),
    GatewayMoved,
    NextHopMoved,
    Reload,
    /// The guard has let a withdrawal through by itself.
    Guard,
    /// An operator has told it to.
    Release,
    /// The table has this RIB in place of another, or none.
    Source(Option<Arc<str>>),
    /// This RIB was read anew, or more of it has changed at once than is listed.
    Wholesale(Arc<str>),
}

impl Cause {
    /// `None` if there are no deeds.
    pub(super) fn of_deeds(deeds: impl Iterator<Item = Deed>) -> Option<Self> {
        let mut distinct = SmallVec::new();
        for deed in deeds {
            if distinct.len() <= MAX_NAMED && !distinct.contains(&deed) {
                distinct.push(deed);
            }
        }
        (!distinct.is_empty()).then_some(Self::Paths(distinct))
    }

    pub(super) fn deeds(&self) -> impl Iterator<Item = Deed> {
        let deeds = match self {
            Self::Paths(deeds) => deeds.as_slice(),
            _ => &[],
        };
        deeds.iter().copied()
    }

    /// The memory that it points to, and that it may be alone in keeping.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Paths(deeds) if deeds.spilled() => deeds.capacity() * size_of::<Deed>(),
            Self::Source(Some(name)) | Self::Wholesale(name) => name.len(),
            _ => 0,
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Paths(deeds) => {
                let named = deeds.iter().take(MAX_NAMED).map(Deed::to_string);
                let more = (deeds.len() > MAX_NAMED).then(|| "and more".to_owned());
                f.write_str(&named.chain(more).collect::<Vec<_>>().join("; "))
            }
            Self::GatewayMoved => f.write_str("the route to a gateway has changed"),
            Self::NextHopMoved => f.write_str("the router has moved a next hop"),
            Self::Reload => f.write_str("a reload has changed the policy"),
            Self::Guard => f.write_str("the guard has let a held withdrawal through"),
            Self::Release => f.write_str("an operator has released the guard"),
            Self::Source(Some(rib)) => write!(f, "the table is now fed by {rib}"),
            Self::Source(None) => f.write_str("the table has no feed"),
            Self::Wholesale(rib) => write!(f, "{rib} has changed as a whole"),
        }
    }
}

/// The cause of each change in one update.
#[derive(Debug, Clone)]
pub(crate) struct Causes {
    pub(super) deeds: Option<Arc<Deeds>>,
    /// That of the prefixes which have no deeds. If it is a loss, it may be that of the others too.
    pub(super) general: Cause,
}

impl Causes {
    pub fn general(&self) -> &Cause {
        &self.general
    }

    pub fn of(&self, prefix: IpNet) -> Cause {
        let own = self.deeds.iter().flat_map(|deeds| deeds.of(prefix));
        Cause::of_deeds(self.general.deeds().chain(own)).unwrap_or_else(|| self.general.clone())
    }
}

impl From<Cause> for Causes {
    fn from(general: Cause) -> Self {
        Self {
            deeds: None,
            general,
        }
    }
}
