//! A block of keys halves the limits together, and then their columns. It goes by the first bits
//! of each key, which one load holds. The few keys that need more are looked up one by one.

use super::bisect::Bisector;
use super::lookup::Columns;
use crate::image::Memory;
use crate::route::{HopId, NO_ROUTE};
use crate::scheme::Engine;
use crate::scheme::batch::{BLOCK, Bits, Lanes};
use crate::scheme::vector::{BlockSearch, Vector};

/// The widest key that one load is sure to hold.
const NARROW_BITS: u32 = 56;

type Numbers = [u64; BLOCK];

impl BlockSearch<u128> for Bisector {
    #[inline(always)]
    fn answer<V: Vector>(&self, keys: &[u128], hops: &mut [HopId]) {
        let Columns { kind, word, .. } = self.columns;
        let mut undecided = Lanes::first(keys.len());
        // The first bits of a key must be the first bits of a word's too.
        if word.last.width <= NARROW_BITS || word.last.width == kind.bits() {
            undecided.0 &= self.answer_most::<V>(keys, hops).0;
        }
        for lane in undecided {
            hops[lane] = self.lookup(keys[lane]);
        }
    }
}

impl Bisector {
    /// Returns the lanes that it leaves.
    #[inline(always)]
    fn answer_most<V: Vector>(&self, keys: &[u128], hops: &mut [HopId]) -> Lanes {
        let Columns {
            kind, word, matrix, ..
        } = self.columns;
        let dropped = kind.bits().saturating_sub(NARROW_BITS);
        let mut values = [0; BLOCK];
        for (value, key) in values.iter_mut().zip(keys) {
            *value = (key >> 64) as u64 >> (64 - (kind.bits() - dropped));
        }

        let limits = Sorted::new(&self.columns.limits, kind.bits(), dropped);
        let mut columns = [0; BLOCK];
        let last_columns = [matrix.columns as u64 - 1; BLOCK];
        limits.bisect::<V>(
            &values,
            keys.len(),
            &mut columns,
            &last_columns,
            matrix.columns,
        );

        let mut entries = [0; BLOCK];
        let mut last_entries = [0; BLOCK];
        for (lane, column) in columns.into_iter().enumerate() {
            entries[lane] = matrix.column(column as usize).start as u64;
            last_entries[lane] = entries[lane] + u64::from(self.ascents[column as usize]);
        }
        let pool = Sorted::new(&self.columns.pool, word.last.width, dropped);
        pool.bisect::<V>(
            &values,
            keys.len(),
            &mut entries,
            &last_entries,
            matrix.units,
        );

        let mut undecided = Lanes::default();
        let mut ids = [0; BLOCK];
        for lane in V::starts(keys.len()) {
            let value = V::read(&values[lane..]);
            let entry = V::read(&entries[lane..]);
            let last = pool.key(entry);
            let is_past = value.is_above(last);
            undecided.0 |= is_past.signs() << lane;
            if dropped > 0 {
                let limit = limits.key(V::read(&columns[lane..]));
                let is_clear = last.is_above(value) & limit.is_above(value);
                undecided.0 |= is_clear.select(V::of(0), V::splat(u64::MAX)).signs() << lane;
            }
            let at = entry.times(V::of(word.bits())) + V::of(word.hop.offset);
            let mut id = at.field(pool.bits, word.hop.width);
            if !kind.is_ip() {
                id = last.is_above(value).select(V::of(NO_ROUTE), id);
            }
            id.write(&mut ids[lane..]);
        }
        for (hop, id) in hops.iter_mut().zip(ids) {
            *hop = id as HopId;
        }
        undecided
    }
}

/// A memory whose words start with a key, of which the last bits are `dropped`.
struct Sorted<'a> {
    bits: Bits<'a>,
    word_bits: u32,
    dropped: u32,
    kept: u32,
}

impl<'a> Sorted<'a> {
    #[inline(always)]
    fn new(memory: &'a Memory, key_bits: u32, dropped: u32) -> Self {
        Self {
            bits: Bits::of(memory),
            word_bits: memory.width(),
            dropped,
            kept: key_bits - dropped,
        }
    }

    #[inline(always)]
    fn key<V: Vector>(&self, address: V) -> V {
        let at = address.times(V::of(self.word_bits)) + V::of(self.dropped);
        at.field(self.bits, self.kept)
    }

    /// Moves each of the first `count` of `lowest` to the first address whose key is not below its
    /// value, or else to `highest`. None has more than `candidates` to choose from.
    #[inline(always)]
    fn bisect<V: Vector>(
        &self,
        values: &Numbers,
        count: usize,
        lowest: &mut Numbers,
        highest: &Numbers,
        mut candidates: usize,
    ) {
        while candidates > 1 {
            // Exact halves would put the first probes in a few sets of the cache, each across two
            // of its lines. Any other split costs just one more step.
            let skipped = if candidates.is_power_of_two() && candidates > 64 {
                candidates / 2 - 3
            } else {
                candidates / 2
            };
            for lane in V::starts(count) {
                let low = V::read(&lowest[lane..]);
                let high = V::read(&highest[lane..]);
                let middle = (low + V::of(skipped as u32 - 1)).min(high);
                let is_above = V::read(&values[lane..]).is_above(self.key(middle));
                let low = is_above.select((middle + V::of(1)).min(high), low);
                low.write(&mut lowest[lane..]);
            }
            candidates -= skipped;
        }
    }
}
