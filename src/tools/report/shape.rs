//! How a table's prefixes are spread over lengths and levels.

use std::collections::BTreeMap;

use crate::fib::{Fib, Route};

/// How many prefixes have each length.
pub(super) fn lengths(fib: &Fib) -> BTreeMap<u32, u64> {
    histogram(fib.routes().iter().map(|route| route.length))
}

/// How many prefixes have each level: the longest chain of prefixes inside one, so 0 for a leaf.
pub(super) fn levels(fib: &Fib) -> BTreeMap<u32, u64> {
    // Going backwards, a prefix comes just after those that it covers.
    let mut uncovered: Vec<(&Route, u32)> = Vec::new();
    histogram(fib.routes().iter().rev().map(|route| {
        let mut level = 0;
        while let Some((_, inner)) = uncovered.pop_if(|(other, _)| other.first <= route.last()) {
            level = level.max(inner + 1);
        }
        uncovered.push((route, level));
        level
    }))
}

fn histogram(values: impl Iterator<Item = u32>) -> BTreeMap<u32, u64> {
    let mut counts = BTreeMap::new();
    values.for_each(|value| *counts.entry(value).or_default() += 1);
    counts
}
