//! Where two sets of tables forward differently, however their prefixes or words are arranged.

use std::fs::File;
use std::io::Read;
use std::iter;
use std::path::Path;

use indexmap::IndexSet;
use serde::Serialize;

use crate::fib::{Fib, RangeList};
use crate::image::MAGIC;
use crate::route::{Hop, HopTable, KeyKind, NO_ROUTE, Prefix, low_mask};
use crate::scheme::dataplane::Table;

/// How much a [`TableDiff`] tells.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum DiffDetail {
    /// Only the counts.
    Totals,
    /// The counts, and each prefix that differs.
    Prefixes,
}

/// What a table does with every key.
pub(crate) struct Forwarding {
    name: String,
    kind: KeyKind,
    ranges: RangeList,
    hops: HopTable,
}

/// How two sides, A and B, differ in one table.
#[derive(Debug, Serialize)]
pub(crate) struct TableDiff {
    pub name: String,
    pub kind: KeyKind,
    /// How many unbroken runs of keys differ, each with the same two hops throughout.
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

/// A prefix that the two sides forward differently, with the hop of each.
#[derive(Debug, Serialize)]
pub(crate) struct PrefixDiff {
    pub prefix: Prefix,
    pub a: Option<Hop>,
    pub b: Option<Hop>,
}

/// A run of keys over which neither side changes its hop. It ends where the next run starts.
struct Run<'a> {
    first: u128,
    hop_a: Option<&'a Hop>,
    hop_b: Option<&'a Hop>,
}

/// Whether `path` holds an image rather than routes. Only a regular file is looked into, since a
/// pipe cannot be read twice.
pub(crate) fn is_image_file(path: &Path) -> bool {
    if !path.is_file() {
        return false;
    }
    let Ok(mut file) = File::open(path) else {
        return false;
    };
    let mut head = [0; MAGIC.len()];
    file.read_exact(&mut head).is_ok() && head == MAGIC
}

impl Forwarding {
    fn without_routes(name: &str, kind: KeyKind) -> Self {
        Self {
            name: name.into(),
            kind,
            ranges: RangeList::uniform(NO_ROUTE),
            hops: HopTable::new([]),
        }
    }

    fn hop_at(&self, key: u128) -> Option<&Hop> {
        self.hops.get(self.ranges.hop_at(key))
    }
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
        Self {
            name: table.name().into(),
            kind: table.kind(),
            ranges: table.engine().decode(),
            hops: table.hops().clone(),
        }
    }
}

impl TableDiff {
    /// Compares the tables of the same name. A table that one side lacks counts as empty there.
    pub fn between(side_a: &[Forwarding], side_b: &[Forwarding], detail: DiffDetail) -> Vec<Self> {
        let tables: IndexSet<(&str, KeyKind)> = side_a
            .iter()
            .chain(side_b)
            .map(|table| (table.name.as_str(), table.kind))
            .collect();
        let mut diffs = Vec::new();
        for (name, kind) in tables {
            let empty = Forwarding::without_routes(name, kind);
            let is_match = |table: &&Forwarding| table.name == name && table.kind == kind;
            let table_a = side_a.iter().find(is_match).unwrap_or(&empty);
            let table_b = side_b.iter().find(is_match).unwrap_or(&empty);
            diffs.push(Self::new(table_a, table_b, detail));
        }
        diffs
    }

    fn new(table_a: &Forwarding, table_b: &Forwarding, detail: DiffDetail) -> Self {
        let mut diff = Self {
            name: table_a.name.clone(),
            kind: table_a.kind,
            ranges: 0,
            prefixes: 0,
            only_a: 0,
            only_b: 0,
            changed: 0,
            share: 0.0,
            differences: Vec::new(),
        };
        let runs = runs(table_a, table_b);
        for (index, run) in runs.iter().enumerate() {
            if run.hop_a != run.hop_b {
                let last = runs.get(index + 1).map_or(u128::MAX, |next| next.first - 1);
                diff.add(run, last, detail);
            }
        }
        diff
    }

    /// Counts a run in which the sides differ, and which ends at the key `last`.
    fn add(&mut self, run: &Run<'_>, last: u128, detail: DiffDetail) {
        self.ranges += 1;
        for prefix in prefixes(self.kind, run.first, last) {
            self.prefixes += 1;
            self.share += 0.5_f64.powi(prefix.length() as i32);
            match (run.hop_a, run.hop_b) {
                (_, None) => self.only_a += 1,
                (None, _) => self.only_b += 1,
                _ => self.changed += 1,
            }
            if detail == DiffDetail::Prefixes {
                self.differences.push(PrefixDiff {
                    prefix,
                    a: run.hop_a.cloned(),
                    b: run.hop_b.cloned(),
                });
            }
        }
    }
}

/// Cuts the key space wherever either table changes its hop.
fn runs<'a>(table_a: &'a Forwarding, table_b: &'a Forwarding) -> Vec<Run<'a>> {
    let ranges = table_a
        .ranges
        .as_slice()
        .iter()
        .chain(table_b.ranges.as_slice());
    let mut cuts: Vec<u128> = ranges.map(|range| range.first).collect();
    cuts.sort();
    let mut runs = Vec::with_capacity(cuts.len());
    for first in cuts {
        runs.push(Run {
            first,
            hop_a: table_a.hop_at(first),
            hop_b: table_b.hop_at(first),
        });
    }
    runs.dedup_by_key(|run| (run.hop_a, run.hop_b));
    runs
}

/// The fewest prefixes that make up a range. Keys that match exactly come one by one.
fn prefixes(kind: KeyKind, first: u128, last: u128) -> impl Iterator<Item = Prefix> {
    iter::successors(Some(widest_prefix(kind, first, last)), move |prefix| {
        let end = prefix.first().bits() | low_mask(prefix.length());
        (end < last).then(|| widest_prefix(kind, end + 1, last))
    })
}

/// The widest prefix that starts at `first` and does not go past `last`.
fn widest_prefix(kind: KeyKind, first: u128, last: u128) -> Prefix {
    let shortest = if kind.is_ip() {
        u128::BITS - first.trailing_zeros()
    } else {
        kind.bits()
    };
    let length = (shortest..kind.bits()).find(|&length| first | low_mask(length) <= last);
    Prefix::new(kind, first, length.unwrap_or(kind.bits()))
}
