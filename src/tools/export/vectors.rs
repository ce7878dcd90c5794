//! Test vectors: keys at and between a table's range boundaries.

use std::io::{self, Write};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::route::{HopId, Key};
use crate::scheme::dataplane::Table;
use crate::scheme::{Probe, Trace};

/// Writes up to `limit` lines of `KEY HOP READS`, spread evenly, and returns how many.
///
/// The hops come from decoding the words, and only the number of reads from searching them.
pub(super) fn write(table: &Table, limit: usize, out: &mut impl Write) -> io::Result<usize> {
    let all = of_every_range(table);
    for (key, hop) in spread(&all, limit) {
        let mut trace = Trace::default();
        table
            .engine()
            .search(key.bits(), &mut Probe(Some(&mut trace)));
        writeln!(out, "{} {hop:x} {:x} // {key}", hex(key), trace.ram_reads)?;
    }
    Ok(all.len().min(limit))
}

/// Up to `limit` of `all`, at even intervals.
pub(super) fn spread<T: Copy>(all: &[T], limit: usize) -> impl Iterator<Item = T> {
    let count = all.len().min(limit);
    (0..count).map(move |index| all[index * all.len() / count])
}

/// A key as a number of its full width.
pub(super) fn hex(key: Key) -> String {
    format!(
        "{:01$x}",
        key.value(),
        key.kind().bits().div_ceil(4) as usize
    )
}

/// Each range's first key, its last, and one between them, whose low bits are not all alike.
fn of_every_range(table: &Table) -> Vec<(Key, HopId)> {
    let (kind, ranges) = (table.kind(), table.engine().decode());
    let ends = ranges
        .as_slice()
        .iter()
        .skip(1)
        .map(|next| next.first - 1)
        .chain([u128::MAX]);
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mut vectors = Vec::new();
    for (range, last) in ranges.as_slice().iter().zip(ends) {
        let keys = [range.first, random.random_range(range.first..=last), last];
        vectors.extend(keys.map(|key| (Key::new(kind, key), range.hop)));
    }
    vectors.dedup();
    vectors
}
