//! The FIB: prefixes and the ids of their next hops. It is all that a scheme gets to see.

mod builder;
mod compress;
mod error;
mod mutable;
mod packed;
mod ranges;
#[cfg(test)]
pub(crate) mod testing;
mod via_table;

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::hash::Hash;
use std::sync::Arc;

pub(crate) use builder::Builder;
pub(crate) use compress::{Compressor, aggregate};
use error::Cause;
pub use error::FibError;
pub(crate) use mutable::{Change, Changed, MutableFib, Rebound, Rewrite};
pub(crate) use packed::PackedFib;
pub(crate) use ranges::{RangeList, Span, flatten};
pub(crate) use via_table::ViaTable;

use crate::image::buffer;
use crate::route::{Hop, HopId, HopTable, KeyKind, PathList, Prefix, RawPrefix, Via, low_mask};

const MAX_NAME_BYTES: usize = 32;

/// A prefix and its hop, in the form that the compilers walk.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Route {
    /// The first key of the prefix.
    pub first: u128,
    pub length: u32,
    pub hop: HopId,
}

impl Route {
    /// The last key of the prefix, padded with ones.
    pub fn last(&self) -> u128 {
        self.first | low_mask(self.length)
    }

    pub fn raw_prefix(&self) -> RawPrefix {
        RawPrefix::new(self.first, self.length)
    }

    /// The route's prefix, in a table of this kind.
    pub fn prefix(&self, kind: KeyKind) -> Prefix {
        Prefix::new(kind, self.first, self.length)
    }

    /// Orders two routes by their prefixes alone.
    fn cmp_prefix(&self, other: &Self) -> Ordering {
        (self.first, self.length).cmp(&(other.first, other.length))
    }
}

/// One forwarding table: a name, a key kind, and a hop for each prefix.
///
/// Hops are numbered by value, so the same routes make the same `Fib` in whatever order they come.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fib {
    name: String,
    kind: KeyKind,
    /// Sorted, with each prefix once.
    routes: Vec<Route>,
    /// A hop has an id for each of the path lists that end in it.
    hops: HopTable,
    /// The list of each id from 1 on.
    lists: Vec<Option<Arc<PathList>>>,
}

impl Fib {
    /// Builds the default table of `kind`. Fails on a prefix of another kind, or one with two hops.
    pub fn new<H: Borrow<Hop>>(
        kind: KeyKind,
        routes: impl IntoIterator<Item = (Prefix, H)>,
    ) -> Result<Self, FibError> {
        Self::named(kind.name(), kind, routes)
    }

    /// Like [`Fib::new`], for a table of another name: up to 32 ASCII letters, digits, `-` and `_`.
    pub fn named<H: Borrow<Hop>>(
        name: &str,
        kind: KeyKind,
        given: impl IntoIterator<Item = (Prefix, H)>,
    ) -> Result<Self, FibError> {
        Self::checked::<Hop>(name, kind, given)
    }

    /// Like [`Fib::named`], for routes with path lists.
    pub(crate) fn with_lists(
        name: &str,
        kind: KeyKind,
        given: impl IntoIterator<Item = (Prefix, impl Borrow<Via>)>,
    ) -> Result<Self, FibError> {
        Self::checked::<Via>(name, kind, given)
    }

    fn checked<V: Clone + Eq + Hash + Into<Via>>(
        name: &str,
        kind: KeyKind,
        given: impl IntoIterator<Item = (Prefix, impl Borrow<V>)>,
    ) -> Result<Self, FibError> {
        let given = given.into_iter();
        let mut builder = Builder::<V>::new(name, kind, given.size_hint().0);
        for (prefix, via) in given {
            if prefix.kind() != kind {
                return Err(FibError {
                    table: name.to_owned(),
                    cause: Cause::WrongKind { prefix, kind },
                });
            }
            let number = builder.number(via.borrow());
            builder.add(prefix.into(), number);
        }
        builder.finish()
    }

    /// Numbers `vias` by value. Each route comes with an index into them in place of its id.
    fn numbered(name: &str, kind: KeyKind, mut routes: Vec<Route>, vias: Vec<Via>) -> Self {
        let mut sorted: Vec<(Via, usize)> = vias.into_iter().zip(0..).collect();
        sorted.sort_unstable();
        let mut ids = vec![0; sorted.len()];
        for (id, (_, index)) in (1..).zip(&sorted) {
            ids[*index] = id;
        }
        for route in &mut routes {
            route.hop = ids[route.hop as usize];
        }
        let parts = sorted.into_iter().map(|(via, _)| (Some(via.hop), via.list));
        let (hops, lists): (Vec<_>, Vec<_>) = parts.unzip();
        Self {
            name: name.to_owned(),
            kind,
            routes,
            hops: HopTable::new(hops),
            lists,
        }
    }

    /// The table's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What the table is searched by.
    pub fn kind(&self) -> KeyKind {
        self.kind
    }

    /// The table's next hops.
    pub fn hops(&self) -> &HopTable {
        &self.hops
    }

    /// Every route, sorted by prefix.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Prefix, &Hop)> {
        self.routes.iter().map(|route| {
            let hop = self
                .hops
                .get(route.hop)
                .expect("every route's id was taken from the hop table");
            (route.prefix(self.kind), hop)
        })
    }

    /// What each id stands for, with its path list.
    pub(crate) fn vias(&self) -> ViaTable {
        let pairs = self.hops.iter().zip(&self.lists);
        ViaTable::new(pairs.map(|((_, hop), list)| Via {
            hop: hop.clone(),
            list: list.clone(),
        }))
    }

    /// A table of the same name and kind, with these routes. They have the ids of this one, and
    /// each prefix once.
    pub(crate) fn with_routes(&self, routes: impl IntoIterator<Item = Route>) -> Self {
        let vias = self.vias();
        let routes = routes.into_iter().map(|route| {
            let via = vias.get(route.hop).expect("the ids are this table's");
            (route.prefix(self.kind), via)
        });
        Self::with_lists(&self.name, self.kind, routes).expect("each prefix is there once")
    }

    /// The same under another name.
    pub(crate) fn renamed(self, name: String) -> Result<Self, FibError> {
        if !is_table_name(&name) {
            return Err(FibError {
                table: name,
                cause: Cause::BadName,
            });
        }
        Ok(Self { name, ..self })
    }

    /// A table of `count` of the routes. They are picked by a hash of the prefix, so a smaller
    /// sample is part of a larger one.
    pub(crate) fn sample(&self, count: usize) -> Self {
        let mut routes = self.routes.clone();
        if count < routes.len() {
            routes.select_nth_unstable_by_key(count, |route| {
                let prefix = route.prefix(self.kind);
                (stable_hash(prefix), prefix)
            });
            routes.truncate(count);
        }
        self.with_routes(routes)
    }

    /// A table of the same name and kind, with no routes.
    pub(crate) fn emptied(&self) -> Self {
        self.with_routes([])
    }

    /// A table of this kind with no routes.
    pub(crate) fn empty(kind: KeyKind) -> Self {
        Self::new(kind, std::iter::empty::<(Prefix, Hop)>()).expect("it has no route to refuse")
    }

    /// The id of the default route, if there is one, and the table without it, with the same ids.
    pub(crate) fn split_default(&self) -> Option<(HopId, Self)> {
        let (default, routes) = self.routes.split_first()?;
        if default.length > 0 {
            return None;
        }
        let mut rest = buffer(routes.len());
        rest.extend_from_slice(routes);
        Some((default.hop, self.with_same_ids(rest)))
    }

    fn with_same_ids(&self, routes: Vec<Route>) -> Self {
        Self {
            name: self.name.clone(),
            kind: self.kind,
            routes,
            hops: self.hops.clone(),
            lists: self.lists.clone(),
        }
    }

    /// The routes, sorted, with each prefix once.
    pub(crate) fn routes(&self) -> &[Route] {
        &self.routes
    }

    /// The table as ranges that cover every key, with equal neighbours merged.
    pub(crate) fn ranges(&self) -> RangeList {
        RangeList::from_routes(&self.routes)
    }
}

/// A hash that is the same on every machine and in every release.
fn stable_hash(prefix: Prefix) -> u128 {
    const MULTIPLIER: u128 = 0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835;
    const ROUNDS: usize = 3;
    let mut hash = prefix.first().bits() ^ u128::from(prefix.length());
    for _ in 0..ROUNDS {
        hash = (hash ^ (hash >> 64)).wrapping_mul(MULTIPLIER);
    }
    hash
}

fn is_table_name(name: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
    name.len() <= MAX_NAME_BYTES
        && name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.bytes().all(is_plain)
}
