//! The FIB: prefixes and the ids of their next hops. It is all that a scheme gets to see.

mod compress;
mod error;
mod mutable;
mod packed;
mod ranges;
#[cfg(test)]
pub(crate) mod testing;

use std::borrow::Borrow;
use std::cmp::Ordering;

use foldhash::fast::RandomState;
use indexmap::IndexSet;

pub(crate) use compress::{Compressor, aggregate};
use error::Cause;
pub use error::FibError;
pub(crate) use mutable::{Change, Changed, MutableFib};
pub(crate) use packed::PackedFib;
pub(crate) use ranges::{RangeList, Span, flatten};

use crate::route::{Hop, HopId, HopTable, KeyKind, Prefix, RawPrefix, low_mask};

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
    hops: HopTable,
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
        Self::build(name, kind, given).map_err(|cause| FibError {
            table: name.to_owned(),
            cause,
        })
    }

    fn build<H: Borrow<Hop>>(
        name: &str,
        kind: KeyKind,
        given: impl IntoIterator<Item = (Prefix, H)>,
    ) -> Result<Self, Cause> {
        if !is_table_name(name) {
            return Err(Cause::BadName);
        }
        // Until all the hops are known, a route holds its hop's index in this set.
        let mut hops: IndexSet<Hop, RandomState> = IndexSet::default();
        let mut routes = Vec::new();
        for (prefix, hop) in given {
            if prefix.kind() != kind {
                return Err(Cause::WrongKind { prefix, kind });
            }
            let hop = hop.borrow();
            let index = match hops.get_index_of(hop) {
                Some(index) => index,
                None => hops.insert_full(hop.clone()).0,
            };
            if hops.len() > HopTable::MAX_HOPS {
                return Err(Cause::TooManyHops);
            }
            routes.push(Route {
                first: prefix.first().bits(),
                length: prefix.length(),
                hop: index as HopId,
            });
        }
        for hop in &hops {
            hop.check()?;
        }

        let (hops, ids) = number_by_value(hops);
        for route in &mut routes {
            route.hop = ids[route.hop as usize];
        }
        routes.sort_unstable();
        routes.dedup();
        for pair in routes.windows(2) {
            if pair[0].cmp_prefix(&pair[1]).is_eq() {
                return Err(Cause::TwoHops(pair[0].prefix(kind)));
            }
        }
        Ok(Self {
            name: name.to_owned(),
            kind,
            routes,
            hops,
        })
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

    /// A table of `count` of the routes. They are picked by a hash of the prefix, so a smaller
    /// sample is part of a larger one.
    pub(crate) fn sample(&self, count: usize) -> Self {
        let mut routes: Vec<(Prefix, &Hop)> = self.iter().collect();
        if count < routes.len() {
            routes.select_nth_unstable_by_key(count, |(prefix, _)| (stable_hash(*prefix), *prefix));
            routes.truncate(count);
        }
        Self::named(&self.name, self.kind, routes).expect("part of a table is a table")
    }

    /// A table of the same name and kind, with no routes.
    pub(crate) fn emptied(&self) -> Self {
        Self {
            name: self.name.clone(),
            kind: self.kind,
            routes: Vec::new(),
            hops: HopTable::new([]),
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

/// Sorts hops into a table. Also returns the id that each one got, in the order that they came in.
fn number_by_value(hops: impl IntoIterator<Item = Hop>) -> (HopTable, Vec<HopId>) {
    let mut sorted: Vec<(Hop, usize)> = hops.into_iter().zip(0..).collect();
    sorted.sort_unstable();
    let mut ids = vec![0; sorted.len()];
    for (id, (_, index)) in (1..).zip(&sorted) {
        ids[*index] = id;
    }
    let table = HopTable::new(sorted.into_iter().map(|(hop, _)| Some(hop)));
    (table, ids)
}
