//! Proof that an image forwards every key as the routes say.
//!
//! The starts and ends of the routes' prefixes, together with those of the ranges that the image
//! decodes to, cut the key space into stretches. On each stretch both sides are constant, so one
//! comparison a stretch covers every key. That proves the words; running the real lookup at both
//! ends of each stretch then shows that the engine reads them as the decoder does.

mod exhaustive;
mod expected;
mod oracle;
mod report;
#[cfg(test)]
mod tests;

pub(crate) use expected::Expected;
pub use report::{Check, Difference, TableVerdict, Verdict};

use crate::fib::Fib;
use crate::route::KeyKind;
use crate::scheme::dataplane::{Dataplane, Table};

/// Compares each of `routes` with the table of its name, over the whole key space.
pub fn verify(dataplane: &Dataplane, routes: &[Fib]) -> Verdict {
    run(dataplane, routes, None)
}

/// Like [`verify`], and also looks up each of the 2^32 addresses of every IPv4 table.
///
/// `progress` is called, from several threads, with the number of addresses just finished.
pub fn verify_exhaustively(
    dataplane: &Dataplane,
    routes: &[Fib],
    progress: impl Fn(u64) + Sync,
) -> Verdict {
    run(dataplane, routes, Some(&progress))
}

type Progress<'a> = &'a (dyn Fn(u64) + Sync);

fn run(dataplane: &Dataplane, routes: &[Fib], exhaustive: Option<Progress<'_>>) -> Verdict {
    let mut verdict = Verdict::default();
    for fib in routes {
        match dataplane.table_for(Some(fib.name()), fib.kind()) {
            Ok(table) => verdict.tables.push(verify_table(table, fib, exhaustive)),
            Err(_) if fib.routes().is_empty() => {}
            Err(_) => verdict.missing_tables.push(fib.name().into()),
        }
    }
    let given = |table: &&Table| {
        routes
            .iter()
            .any(|fib| (fib.name(), fib.kind()) == (table.name(), table.kind()))
    };
    verdict.unexpected_tables = dataplane
        .tables()
        .iter()
        .filter(|table| !given(table))
        .map(|table| table.name().into())
        .collect();
    verdict
}

fn verify_table(table: &Table, fib: &Fib, exhaustive: Option<Progress<'_>>) -> TableVerdict {
    let decoded = table.engine().decode();
    let expected = Expected::new(fib, decoded.as_slice().iter().map(|range| range.first));
    let mut verdict = TableVerdict::new(fib, expected.stretches().len());
    let ids = expected.translation(table.hops());

    let keys: Vec<u128> = expected.keys().map(|key| key.bits()).collect();
    let batched = table.lookup_many(keys.iter().copied());
    verdict.lookups = keys.len() as u64;
    for ((stretch, keys), batched) in expected
        .stretches()
        .iter()
        .zip(keys.as_chunks::<2>().0)
        .zip(batched.as_chunks::<2>().0)
    {
        let stored = decoded.hop_at(stretch.first);
        if ids[stored as usize] != stretch.hop {
            verdict.add(expected.difference(
                Check::Decode,
                stretch.first..=stretch.last,
                stretch.hop,
                table.hops().get(stored),
            ));
            continue;
        }
        for (&key, &batched) in keys.iter().zip(batched) {
            if let Some(found) = [batched, table.engine().lookup(key)]
                .into_iter()
                .find(|&found| found != stored)
            {
                verdict.add(expected.difference(
                    Check::Lookup,
                    key..=key,
                    stretch.hop,
                    table.hops().get(found),
                ));
            }
        }
    }
    // A table that is already known to be wrong would only be reported twice.
    if let Some(progress) =
        exhaustive.filter(|_| fib.kind() == KeyKind::Ipv4 && verdict.differing == 0)
    {
        exhaustive::sweep(table, &expected, &ids, progress)
            .into_iter()
            .for_each(|difference| verdict.add(difference));
        verdict.exhaustive = true;
    }
    verdict
}
