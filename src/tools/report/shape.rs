//! How a table's prefixes are spread over lengths and levels.

use std::collections::BTreeMap;

use crate::fib::{Fib, Route};

/// How many prefixes have each length.
pub(super) fn lengths(fib: &Fib) -> BTreeMap<u32, u64> {
    let mut counts = BTreeMap::new();
    for route in fib.routes() {
        *counts.entry(route.length).or_default() += 1;
    }
    counts
}

/// How many prefixes have each level: the longest chain of prefixes inside one, so 0 for a leaf.
pub(super) fn levels(fib: &Fib) -> BTreeMap<u32, u64> {
    let mut counts = BTreeMap::new();
    // Going backwards, a prefix comes just after those that it covers. This stack holds the
    // prefixes that nothing has covered yet, each with its level.
    let mut uncovered: Vec<(&Route, u32)> = Vec::new();
    for route in fib.routes().iter().rev() {
        let mut level = 0;
        while let Some((_, inner_level)) =
            uncovered.pop_if(|(inner, _)| inner.first <= route.last())
        {
            level = level.max(inner_level + 1);
        }
        uncovered.push((route, level));
        *counts.entry(level).or_default() += 1;
    }
    counts
}
