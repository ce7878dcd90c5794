//! Proof that an image forwards every key as the routes say.
//!
//! The starts and ends of the routes' prefixes, together with those of the ranges that the image
//! decodes to, cut the key space into stretches. On each stretch both sides are constant, so one
//! comparison a stretch covers every key. That proves the words; running the real lookup at both
//! ends of each stretch then shows that the engine reads them as the decoder does.

mod exhaustive;
mod expected;
mod oracle;
mod proof;
mod report;
#[cfg(test)]
mod tests;

pub(crate) use expected::Expected;
use expected::Stretch;
pub(crate) use proof::Proof;
pub use report::{Check, Difference, TableVerdict, Verdict};

use crate::fib::Fib;
use crate::route::{Hop, HopId, Key, KeyKind};
use crate::scheme::dataplane::{Dataplane, Table};

/// Compares each of `routes` with the table of its name, over the whole key space.
pub fn verify(dataplane: &Dataplane, routes: &[Fib]) -> Verdict {
    run(dataplane, routes, Method::Ranges)
}

/// Like [`verify`], for partial offload: the image may punt any key, but not forward it wrongly.
pub(crate) fn verify_allowing_punts(dataplane: &Dataplane, routes: &[Fib]) -> Verdict {
    run(dataplane, routes, Method::RangesOrPunts)
}

/// Like [`verify`], and also looks up each of the 2^32 addresses of every IPv4 table.
///
/// `progress` is called, from several threads, with the number of addresses just finished.
pub fn verify_exhaustively(
    dataplane: &Dataplane,
    routes: &[Fib],
    progress: impl Fn(u64) + Sync,
) -> Verdict {
    run(dataplane, routes, Method::Exhaustive(&progress))
}

/// Is told how many more addresses an exhaustive check has finished.
type Progress<'a> = &'a (dyn Fn(u64) + Sync);

#[derive(Clone, Copy)]
enum Method<'a> {
    Ranges,
    RangesOrPunts,
    Exhaustive(Progress<'a>),
}

fn run(dataplane: &Dataplane, routes: &[Fib], method: Method<'_>) -> Verdict {
    let mut verdict = Verdict::default();
    for fib in routes {
        match dataplane.table_for(Some(fib.name()), fib.kind()) {
            Ok(table) => verdict.tables.push(verify_table(table, fib, method)),
            Err(_) if fib.routes().is_empty() => {}
            Err(_) => verdict.missing_tables.push(fib.name().into()),
        }
    }
    for table in dataplane.tables() {
        let is_for_table = |fib: &Fib| fib.name() == table.name() && fib.kind() == table.kind();
        if !routes.iter().any(is_for_table) {
            verdict.unexpected_tables.push(table.name().into());
        }
    }
    verdict
}

fn verify_table(table: &Table, fib: &Fib, method: Method<'_>) -> TableVerdict {
    let decoded = table.engine().decode();
    let expected = Expected::new(fib, decoded.as_slice().iter().map(|range| range.first));
    let comparison = Comparison::new(table, &expected);
    let mut verdict = TableVerdict::new(fib, expected.stretches().len());

    let keys: Vec<u128> = expected.keys().map(|key| key.bits()).collect();
    let answers = table.lookup_many(keys.iter().copied());
    verdict.lookups = keys.len() as u64;
    let may_punt = matches!(method, Method::RangesOrPunts);
    let (answer_pairs, _) = answers.as_chunks();
    for (stretch, &batched) in expected.stretches().iter().zip(answer_pairs) {
        let stored = decoded.hop_at(stretch.first);
        if comparison.is_right(stored, stretch) {
            comparison.check_lookups(stretch, stored, batched, &mut verdict);
        } else if may_punt && table.hops().get(stored) == Some(&Hop::Punt) {
            verdict.punted += 1;
            comparison.check_lookups(stretch, stored, batched, &mut verdict);
        } else {
            verdict.add(comparison.difference(Check::Decode, *stretch, stored));
        }
    }

    // A table that is already known to be wrong would only be reported twice.
    if let Method::Exhaustive(progress) = method
        && fib.kind() == KeyKind::Ipv4
        && verdict.differing == 0
    {
        for difference in exhaustive::sweep(&comparison, progress) {
            verdict.add(difference);
        }
        verdict.exhaustive = true;
    }
    verdict
}

/// A table beside what its routes say.
struct Comparison<'a> {
    table: &'a Table,
    expected: &'a Expected<'a>,
    /// For each hop id of the table, the routes' id for the same hop.
    route_ids: Vec<HopId>,
}

impl<'a> Comparison<'a> {
    fn new(table: &'a Table, expected: &'a Expected<'a>) -> Self {
        Self {
            table,
            expected,
            route_ids: expected.translation(table.hops()),
        }
    }

    /// Whether an id of the table stands for the hop that the routes give `stretch`.
    fn is_right(&self, found: HopId, stretch: &Stretch) -> bool {
        self.route_ids[found as usize] == stretch.hop
    }

    /// Checks that the lookups at a stretch's two ends give the id that the words store:
    /// `batched` has the answers of the batched lookup, and the single one runs here.
    fn check_lookups(
        &self,
        stretch: &Stretch,
        stored: HopId,
        batched: [HopId; 2],
        verdict: &mut TableVerdict,
    ) {
        for (key, batched) in [stretch.first, stretch.last].into_iter().zip(batched) {
            let single = self.table.lookup(Key::new(self.table.kind(), key));
            let found = if batched == stored { single } else { batched };
            if found != stored {
                verdict.add(self.difference(Check::Lookup, stretch.only(key), found));
            }
        }
    }

    /// Reports that the table gives the id `found` for the keys of `stretch`.
    fn difference(&self, check: Check, stretch: Stretch, found: HopId) -> Difference {
        Difference {
            first: Key::new(self.table.kind(), stretch.first),
            last: Key::new(self.table.kind(), stretch.last),
            expected: self.expected.hop(&stretch).cloned(),
            found: self.table.hops().get(found).cloned(),
            check,
        }
    }
}
