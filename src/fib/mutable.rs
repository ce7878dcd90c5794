//! A table that changes, and whose hops keep their ids while any route uses them.
//!
//! The words of an image hold hop ids, so an id must not change its meaning under them. An id that
//! loses its last route therefore keeps its hop until [`MutableFib::release_unused`], and only then
//! can it go to another hop. Until that call, changes can also be taken back.

use std::mem;

use foldhash::HashMap;
use indexmap::IndexSet;

use super::{Fib, RangeList, Route, number_by_value};
use crate::route::{Hop, HopId, HopTable, KeyKind, NO_ROUTE, Prefix, PrefixMap, RawPrefix};

/// A prefix's new hop, or with `None`, its withdrawal.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Change {
    pub prefix: Prefix,
    pub hop: Option<Hop>,
}

/// What a change did to a table. [`NO_ROUTE`] stands for the prefix's absence.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Changed {
    pub prefix: RawPrefix,
    pub old: HopId,
    pub new: HopId,
}

/// A forwarding table that takes changes.
#[derive(Debug, Clone)]
pub(crate) struct MutableFib {
    name: String,
    kind: KeyKind,
    routes: PrefixMap<HopId>,
    hops: HopTable,
    /// An id for each hop. After [`Self::rebind`], a hop may have others too.
    ids: HashMap<Hop, HopId>,
    /// How many routes use each id.
    uses: Vec<u32>,
    /// How many of `uses` are not zero.
    used_ids: usize,
    /// The ids that have been without a route since the last [`Self::release_unused`].
    idle: Vec<HopId>,
    /// The ids that have been released, and are free for new hops.
    vacant: Vec<HopId>,
}

impl MutableFib {
    /// A table with the routes of `fib`, and the same hop ids.
    pub fn new(fib: &Fib) -> Self {
        let mut uses = vec![0; fib.hops.last_id() as usize + 1];
        for route in &fib.routes {
            uses[route.hop as usize] += 1;
        }
        let entries = fib
            .routes
            .iter()
            .map(|route| (route.raw_prefix(), route.hop));
        Self {
            name: fib.name.clone(),
            kind: fib.kind,
            routes: PrefixMap::from_sorted(entries),
            ids: fib.hops.iter().map(|(id, hop)| (hop.clone(), id)).collect(),
            hops: fib.hops.clone(),
            used_ids: uses.iter().filter(|&&routes| routes > 0).count(),
            uses,
            idle: Vec::new(),
            vacant: Vec::new(),
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn kind(&self) -> KeyKind {
        self.kind
    }

    /// How many routes it has.
    pub fn len(&self) -> usize {
        self.routes.len()
    }

    pub fn hops(&self) -> &HopTable {
        &self.hops
    }

    /// About how many different hops the routes have, even before [`Self::release_unused`].
    pub fn hops_in_use(&self) -> usize {
        self.ids.len().min(self.used_ids)
    }

    /// How many routes use an id.
    pub fn uses(&self, id: HopId) -> u32 {
        self.uses[id as usize]
    }

    /// The id of a prefix's own hop, or [`NO_ROUTE`].
    pub fn get(&self, prefix: RawPrefix) -> HopId {
        self.routes.get(prefix).copied().unwrap_or(NO_ROUTE)
    }

    /// The longest route that covers a prefix, which may be the prefix itself.
    pub fn cover(&self, prefix: RawPrefix) -> Option<Route> {
        self.routes.cover(prefix).map(to_route)
    }

    /// The longest route that covers a prefix and is not that prefix.
    pub fn strict_cover(&self, prefix: RawPrefix) -> Option<Route> {
        let parent_length = prefix.length().checked_sub(1)?;
        self.cover(RawPrefix::new(prefix.first(), parent_length))
    }

    /// The routes of a prefix and of those inside it, sorted.
    pub fn within(&self, prefix: RawPrefix) -> impl Iterator<Item = Route> {
        self.routes.within(prefix).map(to_route)
    }

    /// Whether more than `count` routes lie in a prefix.
    pub fn has_more_than(&self, count: usize, prefix: RawPrefix) -> bool {
        self.routes.within(prefix).nth(count).is_some()
    }

    /// The routes that decide where a prefix's keys go, sorted: its cover, and those inside it.
    pub fn deciding(&self, prefix: RawPrefix) -> Vec<Route> {
        let cover = self
            .cover(prefix)
            .filter(|cover| cover.length < prefix.length());
        cover.into_iter().chain(self.within(prefix)).collect()
    }

    /// Ranges that are right for the keys of a prefix, and mean nothing outside it.
    pub fn ranges(&self, prefix: RawPrefix) -> RangeList {
        RangeList::from_routes(&self.deciding(prefix))
    }

    /// Sets or withdraws a route. Returns `None` if that changes nothing.
    pub fn set(&mut self, prefix: RawPrefix, hop: Option<&Hop>) -> Option<Changed> {
        let mut new = hop.map_or(NO_ROUTE, |hop| self.intern(hop));
        let old = self.routes.update(prefix, |held| {
            let old = held.unwrap_or(NO_ROUTE);
            // After a rebind the hop may have two ids, and the route keeps the one that it has.
            if self.hops.get(old) == hop {
                new = old;
            }
            *held = (new != NO_ROUTE).then_some(new);
            old
        });
        self.recount(old, new);
        (old != new).then_some(Changed { prefix, old, new })
    }

    /// Takes back changes that were made since the last [`Self::release_unused`].
    pub fn revert(&mut self, changes: &[Changed]) {
        for changed in changes.iter().rev() {
            let old = (changed.old != NO_ROUTE).then_some(changed.old);
            self.routes.update(changed.prefix, |held| *held = old);
            self.recount(changed.new, changed.old);
        }
    }

    /// Gives an id, and so all its routes, another hop. Returns the one that it had.
    pub fn rebind(&mut self, id: HopId, hop: Hop) -> Option<Hop> {
        let old = self.unbind(id);
        self.ids.entry(hop.clone()).or_insert(id);
        self.hops.set(id, Some(hop));
        old
    }

    /// Vacates the ids that no route uses any more, and returns them.
    pub fn release_unused(&mut self) -> Vec<HopId> {
        let mut released = Vec::new();
        for id in mem::take(&mut self.idle) {
            if self.uses(id) > 0 {
                continue;
            }
            // An id that went idle twice is listed twice, and has no hop the second time.
            let hop = self.unbind(id);
            if hop.is_some() {
                released.push(id);
            }
        }
        self.vacant.extend(&released);
        released
    }

    /// The same routes, with hops numbered as a fresh compile would.
    pub fn to_fib(&self) -> Fib {
        let mut distinct: IndexSet<&Hop> = IndexSet::new();
        // For each id that is in use, the index of its hop in `distinct`.
        let mut indices = vec![0; self.uses.len()];
        for (id, hop) in self.hops.iter() {
            if self.uses(id) > 0 {
                indices[id as usize] = distinct.insert_full(hop).0;
            }
        }
        let (hops, new_ids) = number_by_value(distinct.into_iter().cloned());
        let renumber = |route: Route| Route {
            hop: new_ids[indices[route.hop as usize]],
            ..route
        };
        let mut routes = Vec::with_capacity(self.len());
        routes.extend(self.routes.iter().map(to_route).map(renumber));
        Fib {
            name: self.name.clone(),
            kind: self.kind,
            routes,
            hops,
        }
    }

    /// The changes that would make this table into `fib`, sorted.
    pub fn diff(&self, fib: &Fib) -> Vec<Change> {
        self.diff_routes(self.routes.iter().map(to_route), &fib.routes, &fib.hops)
    }

    /// The changes that would replace `held`, which are routes of this table, by `wanted`, whose
    /// ids are those of `wanted_hops`. Both lists are sorted, and so is the result.
    pub(super) fn diff_routes(
        &self,
        held: impl Iterator<Item = Route>,
        wanted: &[Route],
        wanted_hops: &HopTable,
    ) -> Vec<Change> {
        let withdrawal = |route: Route| Change {
            prefix: route.prefix(self.kind),
            hop: None,
        };
        let mut held = held.peekable();
        let mut changes = Vec::new();
        for route in wanted {
            while let Some(unwanted) = held.next_if(|old| old.cmp_prefix(route).is_lt()) {
                changes.push(withdrawal(unwanted));
            }
            let old = held.next_if(|old| old.cmp_prefix(route).is_eq());
            let old_hop = old.and_then(|old| self.hops.get(old.hop));
            let new_hop = wanted_hops.get(route.hop);
            if old_hop != new_hop {
                changes.push(Change {
                    prefix: route.prefix(self.kind),
                    hop: new_hop.cloned(),
                });
            }
        }
        changes.extend(held.map(withdrawal));
        changes
    }

    /// The id of a hop, which gets one if it has none.
    fn intern(&mut self, hop: &Hop) -> HopId {
        if let Some(&id) = self.ids.get(hop) {
            return id;
        }
        let id = match self.vacant.pop() {
            Some(id) => id,
            None => {
                self.uses.push(0);
                self.hops.last_id() + 1
            }
        };
        self.rebind(id, hop.clone());
        self.idle.push(id);
        id
    }

    /// Takes an id's hop away, and returns it.
    fn unbind(&mut self, id: HopId) -> Option<Hop> {
        let hop = self.hops.set(id, None)?;
        if self.ids.get(&hop) == Some(&id) {
            self.ids.remove(&hop);
        }
        Some(hop)
    }

    /// Notes that one route has moved between two ids.
    fn recount(&mut self, from: HopId, to: HopId) {
        if to != NO_ROUTE {
            self.used_ids += usize::from(self.uses[to as usize] == 0);
            self.uses[to as usize] += 1;
        }
        if from != NO_ROUTE {
            self.uses[from as usize] -= 1;
            if self.uses[from as usize] == 0 {
                self.used_ids -= 1;
                self.idle.push(from);
            }
        }
    }
}

/// The route that an entry of the prefix map stands for.
fn to_route((prefix, hop): (RawPrefix, &HopId)) -> Route {
    Route {
        first: prefix.first(),
        length: prefix.length(),
        hop: *hop,
    }
}
