//! Longest-prefix match, too simple to be wrong. It shares no code with any scheme.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::fib::Fib;
use crate::route::{HopId, NO_ROUTE};

pub(super) struct Oracle {
    /// One for each prefix length that occurs, longest first.
    levels: Vec<Level>,
}

/// The routes of one prefix length.
struct Level {
    length: u32,
    /// The hop of each prefix, by its leading bits.
    hops: HashMap<u128, HopId>,
}

impl Oracle {
    pub fn new(fib: &Fib) -> Self {
        let mut by_length: BTreeMap<u32, HashMap<u128, HopId>> = BTreeMap::new();
        for route in fib.routes() {
            let hops = by_length.entry(route.length).or_default();
            hops.insert(leading_bits(route.first, route.length), route.hop);
        }
        let longest_first = by_length.into_iter().rev();
        Self {
            levels: longest_first
                .map(|(length, hops)| Level { length, hops })
                .collect(),
        }
    }

    pub fn lookup(&self, key: u128) -> HopId {
        for level in &self.levels {
            if let Some(&hop) = level.hops.get(&leading_bits(key, level.length)) {
                return hop;
            }
        }
        NO_ROUTE
    }
}

fn leading_bits(key: u128, count: u32) -> u128 {
    if count == 0 { 0 } else { key >> (128 - count) }
}
