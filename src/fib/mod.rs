//! The FIB: prefixes and the ids of their next hops. It is all that a scheme gets to see.

mod compress;
mod mutable;
mod ranges;

use std::borrow::Borrow;

use indexmap::IndexSet;

pub(crate) use compress::{Compressor, aggregate};
pub(crate) use mutable::{Change, Changed, MutableFib};
pub(crate) use ranges::{Range, RangeList, Span, flatten};

use crate::route::{Hop, HopId, HopTable, KeyKind, Prefix, RawPrefix, low_mask};

/// A prefix and its hop, in the form that the compilers walk.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Route {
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
}

/// Routes that do not make a table.
#[derive(Debug, Clone, thiserror::Error)]
#[error("table {table}: {cause}")]
pub struct FibError {
    table: String,
    cause: String,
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
        let refuse = |cause: String| FibError {
            table: name.escape_debug().to_string(),
            cause,
        };
        if !is_table_name(name) {
            return Err(refuse(
                "a name has up to 32 ASCII letters, digits, '-' and '_', and starts with a letter"
                    .into(),
            ));
        }
        let mut hops: IndexSet<Hop, foldhash::fast::RandomState> = IndexSet::default();
        let mut routes = Vec::new();
        for (prefix, hop) in given {
            if prefix.kind() != kind {
                return Err(refuse(format!("{prefix} is not an {kind} key")));
            }
            let hop = hop.borrow();
            let index = hops
                .get_index_of(hop)
                .unwrap_or_else(|| hops.insert_full(hop.clone()).0);
            if hops.len() > HopTable::MAX_HOPS {
                return Err(refuse(format!(
                    "it has more than the limit of {} next hops",
                    HopTable::MAX_HOPS
                )));
            }
            routes.push(Route {
                first: prefix.first().bits(),
                length: prefix.length(),
                hop: index as HopId,
            });
        }
        hops.iter()
            .try_for_each(Hop::check)
            .map_err(|error| refuse(error.to_string()))?;

        let (hops, ids) = number_by_value(hops);
        routes
            .iter_mut()
            .for_each(|route| route.hop = ids[route.hop as usize]);
        routes.sort_unstable();
        routes.dedup();
        if let Some(pair) = routes
            .windows(2)
            .find(|pair| (pair[0].first, pair[0].length) == (pair[1].first, pair[1].length))
        {
            return Err(refuse(format!(
                "{} has two different next hops",
                Prefix::new(kind, pair[0].first, pair[0].length)
            )));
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
            (Prefix::new(self.kind, route.first, route.length), hop)
        })
    }

    /// `count` of the routes, picked by a hash of the prefix: a smaller sample is part of a larger.
    pub(crate) fn sample(&self, count: usize) -> Self {
        let mut routes: Vec<(Prefix, &Hop)> = self.iter().collect();
        if count < routes.len() {
            routes.select_nth_unstable_by_key(count, |(prefix, _)| (scramble(*prefix), *prefix));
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

    pub(crate) fn routes(&self) -> &[Route] {
        &self.routes
    }

    /// The table as ranges that cover every key, with equal neighbours merged.
    pub(crate) fn ranges(&self) -> RangeList {
        RangeList::from_routes(&self.routes)
    }
}

/// A hash that is the same on every machine and in every release.
fn scramble(prefix: Prefix) -> u128 {
    const ODD: u128 = 0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835;
    (0..3).fold(
        prefix.first().bits() ^ u128::from(prefix.length()),
        |bits, _| (bits ^ bits >> 64).wrapping_mul(ODD),
    )
}

fn is_table_name(name: &str) -> bool {
    name.len() <= 32
        && name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

/// Sorts hops into a table, and gives the id that each one got, by its old index.
fn number_by_value(hops: impl IntoIterator<Item = Hop>) -> (HopTable, Vec<HopId>) {
    let mut sorted: Vec<(Hop, usize)> = hops.into_iter().zip(0..).collect();
    sorted.sort_unstable();
    let mut ids = vec![0; sorted.len()];
    for (id, (_, index)) in (1..).zip(&sorted) {
        ids[*index] = id;
    }
    (
        HopTable::new(sorted.into_iter().map(|(hop, _)| Some(hop))),
        ids,
    )
}
