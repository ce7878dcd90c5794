//! What a log of updates does to the tables of a load, change by change.

use ipnet::IpNet;

use super::{Loaded, Summary, select};
use crate::fib::{Change, FibError, MutableFib};
use crate::rib::{Excess, Policy, Rib};
use crate::route::{Event, Scope};

const MAX_CHANGES: usize = 1 << 24;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ChangeLogError {
    #[error("it has routes of both {0} and {1}; choose with --view or --vrf")]
    SeveralScopes(Scope, Scope),
    #[error("it makes more than the limit of {MAX_CHANGES} changes")]
    TooLong,
    #[error(transparent)]
    Excess(#[from] Excess),
    #[error(transparent)]
    Fib(#[from] FibError),
}

/// Takes events, and lists each change of a best hop in their order.
pub(crate) struct ChangeLog {
    rib: Rib,
    /// The IPv4 and the IPv6 table, as they are after the changes so far.
    tables: Vec<MutableFib>,
    changes: Vec<Change>,
    scope: Scope,
    /// The scope that has sent routes.
    source: Option<Scope>,
}

impl ChangeLog {
    /// Takes the paths out of a load. `None` if it has none.
    pub fn after(loaded: &mut Loaded) -> Option<Self> {
        let mut rib = loaded.rib.take()?;
        rib.take_changes();
        Some(Self {
            rib,
            tables: loaded.tables.iter().take(2).map(MutableFib::new).collect(),
            changes: Vec::new(),
            scope: Scope::default(),
            source: None,
        })
    }

    pub fn apply(&mut self, event: Event) -> Result<(), ChangeLogError> {
        match event {
            Event::Enter(scope) => self.scope = scope,
            Event::Announce { .. } | Event::Withdraw { .. } => {
                let source = *self.source.get_or_insert(self.scope);
                if source != self.scope {
                    return Err(ChangeLogError::SeveralScopes(source, self.scope));
                }
            }
            _ => {}
        }
        self.rib.apply(event);
        if let Some(excess) = self.rib.past_limit() {
            return Err(excess.into());
        }
        for change in self.select()? {
            let kind = change.prefix.kind();
            let table = self.tables.iter_mut().find(|table| table.kind() == kind);
            if table.is_some_and(|it| it.set(change.prefix.into(), change.via.as_ref()).is_some()) {
                self.changes.push(change);
            }
        }
        if self.changes.len() > MAX_CHANGES {
            return Err(ChangeLogError::TooLong);
        }
        Ok(())
    }

    /// The best hop of each prefix that the last event may have changed.
    fn select(&mut self) -> Result<Vec<Change>, FibError> {
        let policy = Policy::default();
        let Some(changes) = self.rib.take_changes() else {
            let fresh = select(&self.rib, (&policy).into(), &mut Summary::default())?;
            let pairs = self.tables.iter().zip(&fresh);
            return Ok(pairs.flat_map(|(table, fib)| table.diff(fib)).collect());
        };
        let selected = self
            .rib
            .select_each(changes.prefixes.into_iter(), (&policy).into());
        let change = |(prefix, via): (IpNet, _)| Change {
            prefix: prefix.into(),
            via,
        };
        Ok(selected.map(change).collect())
    }

    pub fn into_changes(self) -> Vec<Change> {
        self.changes
    }
}
