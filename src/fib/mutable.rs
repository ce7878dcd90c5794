//! A table that changes, and whose hops keep their ids while any route uses them.
//!
//! The words of an image hold hop ids, so an id must not change its meaning under them. An id that
//! loses its last route therefore keeps its hop until [`MutableFib::release_unused`], and only then
//! can it go to another hop. Until that call, changes can also be taken back.

use std::mem;
use std::ops::RangeInclusive;

use foldhash::HashMap;
use indexmap::IndexSet;

use super::{Fib, RangeList, Route, ViaTable};
use crate::image::buffer;
use crate::route::{HopId, KeyKind, NO_ROUTE, Prefix, PrefixMap, RawPrefix, Shift, Via};

/// Where a prefix goes from now on, or with `None`, its withdrawal.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Change {
    pub prefix: Prefix,
    pub via: Option<Via>,
}

impl Change {
    /// Follows a shift that came after it.
    pub fn shift(&mut self, shift: &Shift) {
        if let Some(via) = &mut self.via {
            via.shift(shift);
        }
    }
}

/// Says where all the routes that go one way go instead, if anywhere.
pub(crate) type Rewrite<'a> = &'a dyn Fn(&Via) -> Option<Via>;

/// An id that was given another meaning, and the one that it had.
#[derive(Debug)]
pub(crate) struct Rebound {
    pub id: HopId,
    pub old: Via,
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
    vias: ViaTable,
    /// An id for each of those. After [`Self::rebind`], it may have others too.
    ids: HashMap<Via, HopId>,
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
        let vias = fib.vias();
        Self {
            name: fib.name.clone(),
            kind: fib.kind,
            routes: PrefixMap::from_sorted(entries),
            ids: vias.iter().map(|(id, via)| (via.clone(), id)).collect(),
            vias,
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

    pub fn vias(&self) -> &ViaTable {
        &self.vias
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

    /// The routes whose prefixes sort into a range.
    pub fn range(&self, range: RangeInclusive<RawPrefix>) -> impl Iterator<Item = Route> {
        let routes = self.routes.starting_at(*range.start());
        routes
            .take_while(move |(prefix, _)| prefix <= range.end())
            .map(to_route)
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
    pub fn set(&mut self, prefix: RawPrefix, via: Option<&Via>) -> Option<Changed> {
        let mut new = via.map_or(NO_ROUTE, |via| self.intern(via));
        let old = self.routes.update(prefix, |held| {
            let old = held.unwrap_or(NO_ROUTE);
            // After a rebind the hop may have two ids, and the route keeps the one that it has.
            if self.vias.get(old) == via {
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
            self.swap_id(changed.prefix, changed.old);
            self.recount(changed.new, changed.old);
        }
    }

    /// Lets `read` see the table as if each of these prefixes, none given twice, had that id.
    pub fn as_if<T>(&mut self, ids: &[(RawPrefix, HopId)], read: impl FnOnce(&Self) -> T) -> T {
        let mut true_ids = Vec::with_capacity(ids.len());
        for &(prefix, id) in ids {
            true_ids.push((prefix, self.swap_id(prefix, id)));
        }
        let outcome = read(self);
        for (prefix, id) in true_ids {
            self.swap_id(prefix, id);
        }
        outcome
    }

    /// Gives a prefix an id, and returns the one that it had. It counts neither.
    fn swap_id(&mut self, prefix: RawPrefix, id: HopId) -> HopId {
        let new = (id != NO_ROUTE).then_some(id);
        let old = self.routes.update(prefix, |held| mem::replace(held, new));
        old.unwrap_or(NO_ROUTE)
    }

    /// Gives an id, and so all its routes, another meaning. Returns the one that it had.
    pub fn rebind(&mut self, id: HopId, via: Via) -> Option<Rebound> {
        let old = self.unbind(id);
        self.ids.entry(via.clone()).or_insert(id);
        self.vias.set(id, Some(via));
        Some(Rebound { id, old: old? })
    }

    /// Rebinds each id that `rewrite` has something for. It visits no route.
    pub fn rewrite(&mut self, rewrite: Rewrite<'_>) -> Vec<Rebound> {
        let entries = self.vias.iter();
        let due = entries.filter_map(|(id, via)| Some((id, rewrite(via)?)));
        let due: Vec<(HopId, Via)> = due.collect();
        let mut rebound = Vec::new();
        for (id, via) in due {
            rebound.extend(self.rebind(id, via));
        }
        rebound
    }

    /// The changes that would do what [`Self::rewrite`] does, route by route.
    pub fn changes_for(&self, rewrite: Rewrite<'_>) -> Vec<Change> {
        let entries = self.vias.iter();
        let due = entries.filter_map(|(id, via)| Some((id, rewrite(via)?)));
        let due: HashMap<HopId, Via> = due.collect();
        if due.is_empty() {
            return Vec::new();
        }
        let change = |route: Route| {
            Some(Change {
                via: Some(due.get(&route.hop)?.clone()),
                prefix: route.prefix(self.kind),
            })
        };
        self.all().filter_map(change).collect()
    }

    /// Vacates the ids that no route uses any more, and returns them.
    pub fn release_unused(&mut self) -> Vec<HopId> {
        let mut released = Vec::new();
        for id in mem::take(&mut self.idle) {
            if self.uses(id) > 0 {
                continue;
            }
            // An id that went idle twice is listed twice, and has no hop the second time.
            let via = self.unbind(id);
            if via.is_some() {
                released.push(id);
            }
        }
        self.vacant.extend(&released);
        released
    }

    /// The same routes, with hops numbered as a fresh compile would.
    pub fn to_fib(&self) -> Fib {
        let mut distinct: IndexSet<&Via> = IndexSet::new();
        // For each id that is in use, the index of its entry in `distinct`.
        let mut indices = vec![0; self.uses.len()];
        for (id, via) in self.vias.iter() {
            if self.uses(id) > 0 {
                indices[id as usize] = distinct.insert_full(via).0 as HopId;
            }
        }
        let with_index = |route: Route| Route {
            hop: indices[route.hop as usize],
            ..route
        };
        let mut routes = buffer(self.len());
        for route in self.all() {
            routes.push(with_index(route));
        }
        let vias = distinct.into_iter().cloned().collect();
        Fib::numbered(&self.name, self.kind, routes, vias)
    }

    /// Every route, sorted.
    pub fn all(&self) -> impl Iterator<Item = Route> {
        self.routes.iter().map(to_route)
    }

    /// Visits each prefix of either table in order, with its id here as `old` and in `fib` as `new`.
    pub fn beside(&self, fib: &Fib, visit: impl FnMut(Changed)) {
        side_by_side(self.all(), &fib.routes, visit);
    }

    /// The changes that would make this table into `fib`, sorted.
    pub fn diff(&self, fib: &Fib) -> Vec<Change> {
        self.diff_routes(self.all(), &fib.routes, &fib.vias())
    }

    /// The changes that would replace `held`, which are routes of this table, by `wanted`, whose
    /// ids are those of `wanted_vias`. Both lists are sorted, and so is the result.
    pub(super) fn diff_routes(
        &self,
        held: impl Iterator<Item = Route>,
        wanted: &[Route],
        wanted_vias: &ViaTable,
    ) -> Vec<Change> {
        let mut changes = Vec::new();
        side_by_side(held, wanted, |Changed { prefix, old, new }| {
            let via = wanted_vias.get(new);
            if self.vias.get(old) != via {
                changes.push(Change {
                    prefix: Prefix::new(self.kind, prefix.first(), prefix.length()),
                    via: via.cloned(),
                });
            }
        });
        changes
    }

    /// The id of a hop, which gets one if it has none.
    fn intern(&mut self, via: &Via) -> HopId {
        if let Some(&id) = self.ids.get(via) {
            return id;
        }
        let id = match self.vacant.pop() {
            Some(id) => id,
            None => {
                self.uses.push(0);
                self.vias.push()
            }
        };
        self.rebind(id, via.clone());
        self.idle.push(id);
        id
    }

    /// Takes an id's meaning away, and returns it.
    fn unbind(&mut self, id: HopId) -> Option<Via> {
        let via = self.vias.set(id, None)?;
        if self.ids.get(&via) == Some(&id) {
            self.ids.remove(&via);
        }
        Some(via)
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

/// Merges two sorted lists of routes by their prefixes.
fn side_by_side(
    old: impl Iterator<Item = Route>,
    mut new: &[Route],
    mut visit: impl FnMut(Changed),
) {
    let added = |route: &Route| Changed {
        prefix: route.raw_prefix(),
        old: NO_ROUTE,
        new: route.hop,
    };
    for route in old {
        let mut pair = Changed {
            prefix: route.raw_prefix(),
            old: route.hop,
            new: NO_ROUTE,
        };
        while let [next, rest @ ..] = new
            && next.cmp_prefix(&route).is_le()
        {
            new = rest;
            if next.cmp_prefix(&route).is_eq() {
                pair.new = next.hop;
                break;
            }
            visit(added(next));
        }
        visit(pair);
    }
    for route in new {
        visit(added(route));
    }
}
