//! Test vectors: keys at and between a table's range boundaries.

use std::io::{self, Write};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::route::{HopId, Key};
use crate::scheme::dataplane::Table;
use crate::tools::report::ram_reads;

/// A key, and the hop id that an engine must find for it.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Vector {
    key: Key,
    hop: HopId,
}

/// Writes up to `limit` lines of `KEY HOP READS`, spread evenly, and returns how many.
///
/// The hops come from decoding the words, and only the number of reads from searching them.
pub(super) fn write(table: &Table, limit: usize, out: &mut impl Write) -> io::Result<usize> {
    let all = of_every_range(table);
    for Vector { key, hop } in spread(&all, limit) {
        let reads = ram_reads(table, key.bits());
        writeln!(out, "{} {hop:x} {reads:x} // {key}", hex(key))?;
    }
    Ok(all.len().min(limit))
}

/// Up to `limit` of `all`, at even intervals.
pub(super) fn spread<T: Copy>(all: &[T], limit: usize) -> impl Iterator<Item = T> {
    let count = all.len().min(limit);
    (0..count).map(move |index| all[index * all.len() / count])
}

/// A key in hexadecimal, padded with zeros to its full width.
pub(super) fn hex(key: Key) -> String {
    let digits = key.kind().bits().div_ceil(4) as usize;
    format!("{:0digits$x}", key.value())
}

/// Each range's first key, its last, and a random one between them. The low bits of the first and
/// the last are all alike, so those two alone would miss some faults.
fn of_every_range(table: &Table) -> Vec<Vector> {
    let decoded = table.engine().decode();
    let ranges = decoded.as_slice();
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mut vectors = Vec::new();
    for (index, range) in ranges.iter().enumerate() {
        let last = ranges
            .get(index + 1)
            .map_or(u128::MAX, |next| next.first - 1);
        let between = random.random_range(range.first..=last);
        for bits in [range.first, between, last] {
            vectors.push(Vector {
                key: Key::new(table.kind(), bits),
                hop: range.hop,
            });
        }
    }
    vectors.dedup();
    vectors
}
