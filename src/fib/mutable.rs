//! A table that changes, and whose hops keep their ids while any route uses them.

use foldhash::HashMap;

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
    pub stem: RawPrefix,
    pub old: HopId,
    pub new: HopId,
}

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
    vacant: Vec<HopId>,
}

impl MutableFib {
    /// It starts with the same ids as `fib`.
    pub fn new(fib: &Fib) -> Self {
        let mut uses = vec![0; fib.hops.last_id() as usize + 1];
        fib.routes
            .iter()
            .for_each(|route| uses[route.hop as usize] += 1);
        Self {
            name: fib.name.clone(),
            kind: fib.kind,
            routes: PrefixMap::from_sorted(
                fib.routes
                    .iter()
                    .map(|route| (route.raw_prefix(), route.hop)),
            ),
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
    pub fn get(&self, stem: RawPrefix) -> HopId {
        self.routes.get(stem).copied().unwrap_or(NO_ROUTE)
    }

    /// The longest route that covers a prefix, which may be the prefix itself.
    pub fn cover(&self, stem: RawPrefix) -> Option<Route> {
        self.routes.cover(stem).map(route)
    }

    /// The longest route that covers a prefix and is not that prefix.
    pub fn strict_cover(&self, prefix: RawPrefix) -> Option<Route> {
        let parent_length = prefix.length().checked_sub(1)?;
        self.cover(RawPrefix::new(prefix.first(), parent_length))
    }

    /// The routes of a prefix and of those inside it, sorted.
    pub fn within(&self, stem: RawPrefix) -> impl Iterator<Item = Route> {
        self.routes.within(stem).map(route)
    }

    /// Whether more than `count` routes lie in a prefix.
    pub fn has_more_than(&self, count: usize, stem: RawPrefix) -> bool {
        self.routes.within(stem).nth(count).is_some()
    }

    /// The routes that decide where a prefix's keys go, sorted: its cover, and those inside it.
    pub fn deciding(&self, stem: RawPrefix) -> Vec<Route> {
        self.cover(stem)
            .filter(|cover| cover.length < stem.length())
            .into_iter()
            .chain(self.within(stem))
            .collect()
    }

    /// Ranges that are right for the keys of a prefix, and mean nothing outside it.
    pub fn ranges(&self, stem: RawPrefix) -> RangeList {
        RangeList::from_routes(&self.deciding(stem))
    }

    /// Sets or withdraws a route. Returns `None` if that changes nothing.
    pub fn set(&mut self, stem: RawPrefix, hop: Option<&Hop>) -> Option<Changed> {
        let mut new = hop.map_or(NO_ROUTE, |hop| self.intern(hop));
        let old = self.routes.update(stem, |held| {
            let old = held.unwrap_or(NO_ROUTE);
            if self.hops.get(old) == hop {
                new = old;
            }
            *held = (new != NO_ROUTE).then_some(new);
            old
        });
        self.recount(old, new);
        (old != new).then_some(Changed { stem, old, new })
    }

    /// Takes back changes that were made since the last [`Self::release_unused`].
    pub fn revert(&mut self, changes: &[Changed]) {
        for &Changed { stem, old, new } in changes.iter().rev() {
            self.routes
                .update(stem, |held| *held = (old != NO_ROUTE).then_some(old));
            self.recount(new, old);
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
        let mut released = std::mem::take(&mut self.idle);
        released.retain(|&id| self.uses[id as usize] == 0 && self.unbind(id).is_some());
        self.vacant.extend(&released);
        released
    }

    /// The same routes, with hops numbered as a fresh compile would.
    pub fn to_fib(&self) -> Fib {
        let mut distinct: indexmap::IndexSet<&Hop> = indexmap::IndexSet::new();
        let mut places = vec![0; self.uses.len()];
        for (id, hop) in self.hops.iter().filter(|(id, _)| self.uses(*id) > 0) {
            places[id as usize] = distinct.insert_full(hop).0;
        }
        let (hops, ids) = number_by_value(distinct.into_iter().cloned());
        let mut routes = Vec::with_capacity(self.len());
        routes.extend(
            self.routes
                .iter()
                .map(|(stem, id)| route((stem, &ids[places[*id as usize]]))),
        );
        Fib {
            name: self.name.clone(),
            kind: self.kind,
            routes,
            hops,
        }
    }

    /// The changes that would make this table into `fib`, sorted.
    pub fn diff(&self, fib: &Fib) -> Vec<Change> {
        let prefix = |stem: RawPrefix| Prefix::new(self.kind, stem.first(), stem.length());
        let withdrawal = |(stem, _): (RawPrefix, &HopId)| Change {
            prefix: prefix(stem),
            hop: None,
        };
        let (mut changes, mut ours) = (Vec::new(), self.routes.iter().peekable());
        for wanted in &fib.routes {
            let (stem, hop) = (wanted.raw_prefix(), fib.hops.get(wanted.hop));
            changes.extend(
                std::iter::from_fn(|| ours.next_if(|(held, _)| *held < stem)).map(withdrawal),
            );
            if ours
                .next_if(|(held, _)| *held == stem)
                .and_then(|(_, id)| self.hops.get(*id))
                != hop
            {
                changes.push(Change {
                    prefix: prefix(stem),
                    hop: hop.cloned(),
                });
            }
        }
        changes.extend(ours.map(withdrawal));
        changes
    }

    fn intern(&mut self, hop: &Hop) -> HopId {
        if let Some(&id) = self.ids.get(hop) {
            return id;
        }
        let id = self.vacant.pop().unwrap_or_else(|| {
            self.uses.push(0);
            self.hops.last_id() + 1
        });
        self.rebind(id, hop.clone());
        self.idle.push(id);
        id
    }

    fn unbind(&mut self, id: HopId) -> Option<Hop> {
        let hop = self.hops.set(id, None)?;
        if self.ids.get(&hop) == Some(&id) {
            self.ids.remove(&hop);
        }
        Some(hop)
    }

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

fn route((stem, hop): (RawPrefix, &HopId)) -> Route {
    Route {
        first: stem.first(),
        length: stem.length(),
        hop: *hop,
    }
}
