//! Gathers routes into a [`Fib`].

use std::hash::Hash;

use foldhash::fast::RandomState;
use indexmap::IndexSet;

use super::error::Cause;
use super::{Fib, FibError, Route, is_table_name};
use crate::image::buffer;
use crate::route::{HopId, HopTable, KeyKind, RawPrefix, Via};

/// `V` is a hop, or one with its path list.
pub(crate) struct Builder<'a, V> {
    name: &'a str,
    kind: KeyKind,
    vias: IndexSet<V, RandomState>,
    /// Until all the hops are known, each has an index into `vias` in place of its id.
    routes: Vec<Route>,
}

impl<'a, V: Clone + Eq + Hash + Into<Via>> Builder<'a, V> {
    /// It has room for so many `routes` from the start.
    pub fn new(name: &'a str, kind: KeyKind, routes: usize) -> Self {
        Self {
            name,
            kind,
            vias: IndexSet::default(),
            routes: buffer(routes),
        }
    }

    /// The number by which [`Self::add`] knows a hop. A route must then be added with it.
    pub fn number(&mut self, via: &V) -> HopId {
        let known = self.vias.get_index_of(via);
        known.unwrap_or_else(|| self.vias.insert_full(via.clone()).0) as HopId
    }

    /// Routes may come in any order, but sorted ones are quickest.
    pub fn add(&mut self, prefix: RawPrefix, number: HopId) {
        self.routes.push(Route {
            first: prefix.first(),
            length: prefix.length(),
            hop: number,
        });
    }

    pub fn finish(self) -> Result<Fib, FibError> {
        let name = self.name;
        self.check_and_number().map_err(|cause| FibError {
            table: name.to_owned(),
            cause,
        })
    }

    fn check_and_number(mut self) -> Result<Fib, Cause> {
        if !is_table_name(self.name) {
            return Err(Cause::BadName);
        }
        if self.vias.len() > HopTable::MAX_HOPS {
            return Err(Cause::TooManyHops);
        }
        let vias: Vec<Via> = self.vias.into_iter().map(Into::into).collect();
        for via in &vias {
            via.hop.check()?;
        }
        let is_before = |one: &Route, other: &Route| one.cmp_prefix(other).is_lt();
        if !self.routes.is_sorted_by(is_before) {
            self.routes.sort_unstable();
            self.routes.dedup();
            let mut pairs = self.routes.array_windows();
            if let Some([route, _]) = pairs.find(|[one, other]| !is_before(one, other)) {
                return Err(Cause::TwoHops(route.prefix(self.kind)));
            }
        }
        Ok(Fib::numbered(self.name, self.kind, self.routes, vias))
    }
}
