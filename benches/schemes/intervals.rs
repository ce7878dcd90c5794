//! A table as sorted intervals of one hop each, which is where both rivals start.

use std::collections::HashMap;

use fibforge::{Fib, Hop, HopId, NO_ROUTE};

/// The addresses from `first` up to the next interval.
#[derive(Clone, Copy)]
pub struct Interval {
    pub first: u128,
    pub hop: HopId,
}

/// They start at address 0, and no two neighbours have the same hop.
pub fn intervals(fib: &Fib) -> Vec<Interval> {
    let ids: HashMap<&Hop, HopId> = fib.hops().iter().map(|(id, hop)| (hop, id)).collect();
    let highest = u128::MAX >> (128 - fib.kind().bits());
    let mut all = vec![Interval {
        first: 0,
        hop: NO_ROUTE,
    }];
    // The last address and the hop of each prefix that has begun and not ended, outermost first.
    let mut open = vec![(highest, NO_ROUTE)];
    let routes = fib.iter().map(|(prefix, hop)| {
        (
            prefix.first().value(),
            Some((prefix.last().value(), ids[hop])),
        )
    });
    for (first, route) in routes.chain([(highest, None)]) {
        while let Some((last, _)) = open.pop_if(|(last, _)| *last < first) {
            let (_, hop) = open[open.len() - 1];
            all.push(Interval {
                first: last + 1,
                hop,
            });
        }
        if let Some((last, hop)) = route {
            open.push((last, hop));
            all.push(Interval { first, hop });
        }
    }
    let alike = all.chunk_by(|one, next| one.first == next.first);
    let mut intervals: Vec<Interval> = alike.map(|alike| alike[alike.len() - 1]).collect();
    intervals.dedup_by_key(|interval| interval.hop);
    intervals
}

/// The index of the interval that holds an address.
pub fn index_of(intervals: &[Interval], address: u128) -> usize {
    intervals.partition_point(|interval| interval.first <= address) - 1
}
