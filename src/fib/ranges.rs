//! A table as address ranges: what is left of nested prefixes once the longest has won everywhere.

use std::iter;

use super::Route;
use crate::image::buffer;
use crate::route::{HopId, NO_ROUTE, RawPrefix, low_mask};

/// The keys from `first` up to the next range.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Range {
    pub first: u128,
    pub hop: HopId,
}

/// Calls `visit` in order with the first key of each stretch that one route wins, and that route.
///
/// `routes` must be sorted. The stretches cover every key. One that has no route gets `None`.
pub(crate) fn flatten<'a>(routes: &'a [Route], mut visit: impl FnMut(u128, Option<&'a Route>)) {
    // The routes that have begun and not yet ended, outermost first.
    let mut open: Vec<&Route> = Vec::new();
    // The first key that has not been visited.
    let mut next = 0;
    for route in routes {
        while let Some(ended) = open.pop_if(|innermost| innermost.last() < route.first) {
            if next <= ended.last() {
                visit(next, Some(ended));
                next = ended.last() + 1;
            }
        }
        if next < route.first {
            visit(next, open.last().copied());
        }
        next = route.first;
        open.push(route);
    }
    while let Some(ended) = open.pop() {
        if next <= ended.last() {
            visit(next, Some(ended));
            if ended.last() == u128::MAX {
                return;
            }
            next = ended.last() + 1;
        }
    }
    visit(next, None);
}

/// Ranges in order, the first starting at key 0, no two neighbours with the same hop.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct RangeList(Vec<Range>);

impl RangeList {
    /// Stands in for a hop where a list has nothing to say. It is wider than any real id.
    pub const CLEAR: HopId = HopId::MAX;

    /// The list that gives every key the same hop.
    pub fn uniform(hop: HopId) -> Self {
        Self(vec![Range { first: 0, hop }])
    }

    /// The ranges of sorted routes.
    pub fn from_routes(routes: &[Route]) -> Self {
        let mut list = Self(buffer(2 * routes.len() + 1));
        flatten(routes, |first, route| {
            list.push(first, route.map_or(NO_ROUTE, |route| route.hop));
        });
        list
    }

    /// Gives `hop` to the keys from `first` on. `first` must not be below that of any earlier call.
    pub fn push(&mut self, first: u128, hop: HopId) {
        if self.0.last().is_some_and(|last| last.first == first) {
            self.0.pop();
        }
        if self.0.last().is_none_or(|last| last.hop != hop) {
            self.0.push(Range { first, hop });
        }
    }

    /// Gives `hop` to the keys after the prefix of `depth` bits at `first`, if there are any.
    pub fn push_after(&mut self, first: u128, depth: u32, hop: HopId) {
        if let Some(next) = (first | low_mask(depth)).checked_add(1) {
            self.push(next, hop);
        }
    }

    pub fn as_slice(&self) -> &[Range] {
        &self.0
    }

    pub fn hop_at(&self, key: u128) -> HopId {
        self.0[index_of(&self.0, key)].hop
    }

    /// The part that lies in the prefix of `depth` bits that starts at `first`.
    pub fn span(&self, first: u128, depth: u32) -> Span<'_> {
        let last = first | low_mask(depth);
        Span {
            first,
            depth,
            ranges: overlapping(&self.0, first, last),
        }
    }

    /// This list, with `below` showing through wherever its hop is [`Self::CLEAR`].
    pub fn over(&self, below: &Self) -> Self {
        let mut merged = Self::default();
        for (index, top) in self.0.iter().enumerate() {
            if top.hop != Self::CLEAR {
                merged.push(top.first, top.hop);
                continue;
            }
            let last = self
                .0
                .get(index + 1)
                .map_or(u128::MAX, |next| next.first - 1);
            for range in overlapping(&below.0, top.first, last) {
                merged.push(range.first.max(top.first), range.hop);
            }
        }
        merged
    }
}

/// The ranges that meet one prefix: a node of the binary trie, without building the trie.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Span<'a> {
    /// The first key of the prefix.
    pub first: u128,
    /// The length of the prefix.
    pub depth: u32,
    /// Never empty. The first may start before the prefix does.
    ranges: &'a [Range],
}

impl<'a> Span<'a> {
    /// The hop of all its keys, if they have the same.
    pub fn uniform(&self) -> Option<HopId> {
        (self.ranges.len() == 1).then(|| self.ranges[0].hop)
    }

    pub fn raw_prefix(&self) -> RawPrefix {
        RawPrefix::new(self.first, self.depth)
    }

    /// Its ranges, of which the first may start before it does.
    pub fn ranges(&self) -> &'a [Range] {
        self.ranges
    }

    /// The part that lies in a longer prefix.
    pub fn part(&self, inner: RawPrefix) -> Self {
        Self {
            first: inner.first(),
            depth: inner.length(),
            ranges: overlapping(self.ranges, inner.first(), inner.last()),
        }
    }

    /// How many more bits of a key it takes to tell all its ranges apart.
    pub fn height(&self) -> u32 {
        let starts = self.ranges[1..]
            .iter()
            .fold(0, |bits, range| bits | range.first);
        (128 - starts.trailing_zeros()).saturating_sub(self.depth)
    }

    /// Cuts the span into `2^bits` children, and yields them in order as (index, count, child).
    ///
    /// Neighbours that lie in one range come as a single item, so the cost is not `2^bits`.
    pub fn split(self, bits: u32) -> impl Iterator<Item = (usize, usize, Span<'a>)> {
        let depth = self.depth + bits;
        let children = 1 << bits;
        let child_shift = 128 - depth;
        let mut index = 0;
        // The ranges that are left. The first holds the last key of the previous child.
        let mut ranges = self.ranges;
        iter::from_fn(move || {
            if index == children {
                return None;
            }
            let first = self.first | (index as u128).unbounded_shl(child_shift);
            if ranges.get(1).is_some_and(|next| next.first == first) {
                ranges = &ranges[1..];
            }
            let inside = count_up_to(ranges, first | low_mask(depth));
            let child = Span {
                first,
                depth,
                ranges: &ranges[..inside],
            };
            // A child in one range stands for all those before the one where the next range starts.
            let end = match ranges.get(1) {
                _ if inside > 1 => index + 1,
                Some(next) => (next.first - self.first).unbounded_shr(child_shift) as usize,
                None => children,
            };
            let item = (index, end - index, child);
            index = end;
            ranges = &ranges[inside - 1..];
            Some(item)
        })
    }
}

/// The index of the range that holds `key`.
fn index_of(ranges: &[Range], key: u128) -> usize {
    ranges.partition_point(|range| range.first <= key) - 1
}

/// The ranges that hold any of the keys from `first` to `last`.
fn overlapping(ranges: &[Range], first: u128, last: u128) -> &[Range] {
    &ranges[index_of(ranges, first)..=index_of(ranges, last)]
}

/// How many ranges start at or before `key`. The search gallops, since the answer is mostly 1 or 2.
fn count_up_to(ranges: &[Range], key: u128) -> usize {
    let mut bound = 1;
    while ranges.get(bound).is_some_and(|range| range.first <= key) {
        bound *= 2;
    }
    let low = bound / 2;
    let high = bound.min(ranges.len());
    low + ranges[low..high].partition_point(|range| range.first <= key)
}
