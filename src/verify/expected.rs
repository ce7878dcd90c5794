//! What the routes say, for every key.

use std::ops::RangeInclusive;

use foldhash::HashMap;
use rayon::prelude::*;

use super::oracle::Oracle;
use super::{Check, Difference};
use crate::fib::Fib;
use crate::route::{Hop, HopId, HopTable, Key, NO_ROUTE};

/// Keys that no prefix starts or ends among, and the oracle's answer for them.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stretch {
    pub first: u128,
    pub last: u128,
    /// An id of the routes' own hop table.
    pub hop: HopId,
}

/// The key space of one table, as stretches in order.
pub(crate) struct Expected<'a> {
    fib: &'a Fib,
    stretches: Vec<Stretch>,
}

impl<'a> Expected<'a> {
    /// Cuts the key space at both edges of every prefix, and before each of `more_cuts`.
    pub fn new(fib: &'a Fib, more_cuts: impl Iterator<Item = u128>) -> Self {
        let step = fib.kind().step();
        let edges = fib
            .routes()
            .iter()
            .flat_map(|route| [route.first, route.last().wrapping_add(1)]);
        let mut cuts: Vec<u128> = edges.chain(more_cuts).chain([0]).collect();
        cuts.par_sort_unstable();
        cuts.dedup();

        let oracle = Oracle::new(fib);
        let stretch = |(index, &first): (usize, &u128)| {
            let last = cuts.get(index + 1).unwrap_or(&0).wrapping_sub(step);
            let hop = oracle.lookup(first);
            assert_eq!(
                oracle.lookup(last),
                hop,
                "the longest match changes only at the edge of a prefix"
            );
            Stretch { first, last, hop }
        };
        Self {
            fib,
            stretches: cuts.par_iter().enumerate().map(stretch).collect(),
        }
    }

    pub fn stretches(&self) -> &[Stretch] {
        &self.stretches
    }

    /// The first and the last key of each stretch: both sides of every boundary.
    pub fn keys(&self) -> impl Iterator<Item = Key> {
        self.stretches
            .iter()
            .flat_map(|stretch| [stretch.first, stretch.last])
            .map(|key| Key::new(self.fib.kind(), key))
    }

    /// The hop that is due for the `index`th of [`Self::keys`].
    pub fn hop_for_key(&self, index: usize) -> Option<&'a Hop> {
        self.fib.hops().get(self.stretches[index / 2].hop)
    }

    /// For each id of another table, our id for the same hop, or one that no route has.
    pub(super) fn translation(&self, other: &HopTable) -> Vec<HopId> {
        let ours: HashMap<&Hop, HopId> =
            self.fib.hops().iter().map(|(id, hop)| (hop, id)).collect();
        (0..=other.last_id())
            .map(|id| {
                other
                    .get(id)
                    .map_or(NO_ROUTE, |hop| ours.get(hop).copied().unwrap_or(HopId::MAX))
            })
            .collect()
    }

    pub(super) fn difference(
        &self,
        check: Check,
        keys: RangeInclusive<u128>,
        due: HopId,
        found: Option<&Hop>,
    ) -> Difference {
        let [first, last] = [*keys.start(), *keys.end()].map(|key| Key::new(self.fib.kind(), key));
        Difference {
            first,
            last,
            expected: self.fib.hops().get(due).cloned(),
            found: found.cloned(),
            check,
        }
    }
}
