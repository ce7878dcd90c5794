//! Where two sets of tables forward differently, however their prefixes or words are arranged.

use indexmap::IndexSet;
use serde::Serialize;

use crate::fib::{Fib, RangeList};
use crate::route::{Hop, HopTable, KeyKind, NO_ROUTE, Prefix, low_mask};
use crate::scheme::dataplane::Table;

/// What a table does with every key.
pub(crate) struct Forwarding {
    name: String,
    kind: KeyKind,
    ranges: RangeList,
    hops: HopTable,
}

#[derive(Debug, Serialize)]
pub(crate) struct TableDiff {
    pub name: String,
    pub kind: KeyKind,
    /// Unbroken runs of keys with the same two hops.
    pub ranges: u64,
    /// How many prefixes it takes to write those ranges: the sum of the next three.
    pub prefixes: u64,
    pub only_a: u64,
    pub only_b: u64,
    pub changed: u64,
    /// The part of the key space that differs, from 0 to 1.
    pub share: f64,
    pub differences: Vec<PrefixDiff>,
}

#[derive(Debug, Serialize)]
pub(crate) struct PrefixDiff {
    pub prefix: Prefix,
    pub a: Option<Hop>,
    pub b: Option<Hop>,
}

impl From<&Fib> for Forwarding {
    fn from(fib: &Fib) -> Self {
        Self {
            name: fib.name().into(),
            kind: fib.kind(),
            ranges: fib.ranges(),
            hops: fib.hops().clone(),
        }
    }
}

impl From<&Table> for Forwarding {
    fn from(table: &Table) -> Self {
        let ranges = table.engine().decode();
        Self {
            name: table.name().into(),
            kind: table.kind(),
            ranges,
            hops: table.hops().clone(),
        }
    }
}

impl TableDiff {
    /// Compares tables of the same name. One that a side lacks has no routes there.
    pub fn between(a: &[Forwarding], b: &[Forwarding], is_listed: bool) -> Vec<Self> {
        let tables: IndexSet<(&str, KeyKind)> = a
            .iter()
            .chain(b)
            .map(|table| (&*table.name, table.kind))
            .collect();
        let compare = |(name, kind): (&str, KeyKind)| {
            let empty = Forwarding {
                name: name.into(),
                kind,
                ranges: RangeList::uniform(NO_ROUTE),
                hops: HopTable::new([]),
            };
            let is_it = |table: &&Forwarding| (&*table.name, table.kind) == (name, kind);
            Self::new(
                [a, b].map(|side| side.iter().find(is_it).unwrap_or(&empty)),
                is_listed,
            )
        };
        tables.into_iter().map(compare).collect()
    }

    fn new(sides: [&Forwarding; 2], is_listed: bool) -> Self {
        let Forwarding { name, kind, .. } = sides[0];
        let mut cuts: Vec<u128> = sides
            .iter()
            .flat_map(|side| side.ranges.as_slice())
            .map(|range| range.first)
            .collect();
        cuts.sort();
        let hops_at = |key: u128| sides.map(|side| side.hops.get(side.ranges.hop_at(key)));
        let mut runs: Vec<(u128, [Option<&Hop>; 2])> =
            cuts.into_iter().map(|key| (key, hops_at(key))).collect();
        runs.dedup_by_key(|(_, hops)| *hops);

        let mut diff = Self {
            name: name.clone(),
            kind: *kind,
            ranges: 0,
            prefixes: 0,
            only_a: 0,
            only_b: 0,
            changed: 0,
            share: 0.0,
            differences: Vec::new(),
        };
        for (index, &(first, [a, b])) in runs.iter().enumerate().filter(|(_, (_, [a, b]))| a != b) {
            let last = runs.get(index + 1).map_or(u128::MAX, |next| next.0 - 1);
            diff.ranges += 1;
            for prefix in prefixes(*kind, first, last) {
                diff.prefixes += 1;
                diff.share += 0.5_f64.powi(prefix.length() as i32);
                match (a, b) {
                    (_, None) => diff.only_a += 1,
                    (None, _) => diff.only_b += 1,
                    _ => diff.changed += 1,
                }
                diff.differences.extend(is_listed.then(|| PrefixDiff {
                    prefix,
                    a: a.cloned(),
                    b: b.cloned(),
                }));
            }
        }
        diff
    }
}

/// The fewest prefixes that make up a range. Keys that match exactly come one by one.
fn prefixes(kind: KeyKind, first: u128, last: u128) -> impl Iterator<Item = Prefix> {
    let at = move |first: u128| {
        let shortest = if kind.is_ip() {
            128 - first.trailing_zeros()
        } else {
            kind.bits()
        };
        let length = (shortest..kind.bits()).find(|&length| first | low_mask(length) <= last);
        Prefix::new(kind, first, length.unwrap_or(kind.bits()))
    };
    std::iter::successors(Some(at(first)), move |prefix| {
        let end = prefix.first().bits() | low_mask(prefix.length());
        (end < last).then(|| at(end + 1))
    })
}
