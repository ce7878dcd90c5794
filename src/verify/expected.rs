//! What the routes say, for every key.

use foldhash::HashMap;
use rayon::prelude::*;

use super::oracle::Oracle;
use crate::fib::Fib;
use crate::route::{Hop, HopId, HopTable, Key, NO_ROUTE};

/// Stands for a hop of the image that none of the routes has.
const UNKNOWN_HOP: HopId = HopId::MAX;

/// A run of keys inside which no prefix starts or ends, and the oracle's answer for them.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Stretch {
    pub first: u128,
    pub last: u128,
    /// An id of the routes' own hop table. Where a hop has several, it is always the same one.
    pub hop: HopId,
}

impl Stretch {
    /// The stretch cut down to one of its keys.
    pub(super) fn only(&self, key: u128) -> Self {
        Self {
            first: key,
            last: key,
            hop: self.hop,
        }
    }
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
        let ids = translation(fib.hops(), fib.hops());
        let stretch = |(index, &first): (usize, &u128)| {
            // The last stretch ends where the keys wrap around to 0.
            let next = cuts.get(index + 1).copied().unwrap_or(0);
            let last = next.wrapping_sub(step);
            let hop = oracle.lookup(first);
            assert_eq!(
                oracle.lookup(last),
                hop,
                "the longest match changes only at the edge of a prefix"
            );
            let hop = ids[hop as usize];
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
        self.hop(&self.stretches[index / 2])
    }

    /// The hop that is due for the keys of a stretch.
    pub(super) fn hop(&self, stretch: &Stretch) -> Option<&'a Hop> {
        self.fib.hops().get(stretch.hop)
    }

    /// For each id of another table, the routes' id for the same hop.
    pub(super) fn translation(&self, other: &HopTable) -> Vec<HopId> {
        translation(other, self.fib.hops())
    }
}

/// For each id of `from`, an id of `to` for the same hop.
fn translation(from: &HopTable, to: &HopTable) -> Vec<HopId> {
    let ids: HashMap<&Hop, HopId> = to.iter().map(|(id, hop)| (hop, id)).collect();
    let translate = |id| match from.get(id) {
        Some(hop) => ids.get(hop).copied().unwrap_or(UNKNOWN_HOP),
        None => NO_ROUTE,
    };
    (0..=from.last_id()).map(translate).collect()
}
