//! Longest-prefix match, too simple to be wrong. It shares no code with any scheme.

use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::fib::Fib;
use crate::route::{HopId, NO_ROUTE};

pub(super) struct Oracle {
    /// For each prefix length, longest first, the hop of each prefix by its leading bits.
    by_length: Vec<(u32, HashMap<u128, HopId>)>,
}

fn leading(key: u128, length: u32) -> u128 {
    if length == 0 {
        0
    } else {
        key >> (128 - length)
    }
}

impl Oracle {
    pub fn new(fib: &Fib) -> Self {
        let mut by_length: BTreeMap<u32, HashMap<u128, HopId>> = BTreeMap::new();
        for route in fib.routes() {
            by_length
                .entry(route.length)
                .or_default()
                .insert(leading(route.first, route.length), route.hop);
        }
        Self {
            by_length: by_length.into_iter().rev().collect(),
        }
    }

    pub fn lookup(&self, key: u128) -> HopId {
        self.by_length
            .iter()
            .find_map(|(length, hops)| hops.get(&leading(key, *length)).copied())
            .unwrap_or(NO_ROUTE)
    }
}
