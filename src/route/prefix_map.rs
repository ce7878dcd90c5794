//! An ordered map from the prefixes of one key kind, at 17 bytes a key.
//!
//! Dumps come sorted, and a `BTreeMap` that is filled in order stays half empty. So the entries lie
//! in sorted chunks, which such input fills to the brim, and the tree holds only the chunks.

use std::collections::BTreeMap;

use super::low_mask;

const CHUNK: usize = 128;
/// A chunk grows by this many entries, where doubling would waste a quarter of the map.
const GROWTH: usize = 16;

/// A prefix without its kind. It sorts just before those that it covers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(C, packed)]
pub(crate) struct RawPrefix {
    first: u128,
    length: u8,
}

impl RawPrefix {
    /// The first `length` bits of `bits`.
    pub fn new(bits: u128, length: u32) -> Self {
        Self {
            first: bits & !low_mask(length),
            length: length as u8,
        }
    }

    pub fn first(self) -> u128 {
        self.first
    }

    /// Its last key, padded with ones.
    pub fn last(self) -> u128 {
        self.first | low_mask(self.length())
    }

    pub fn length(self) -> u32 {
        self.length.into()
    }

    /// Whether `other` is this prefix, or lies inside it.
    pub fn covers(self, other: Self) -> bool {
        self.length <= other.length && Self::new(other.first, self.length()) == self
    }
}

impl From<super::Prefix> for RawPrefix {
    fn from(prefix: super::Prefix) -> Self {
        Self::new(prefix.first().bits(), prefix.length())
    }
}

#[derive(Debug, Clone)]
struct Chunk<V> {
    keys: Vec<RawPrefix>,
    values: Vec<V>,
}

impl<V> Chunk<V> {
    const EMPTY: Self = Self {
        keys: Vec::new(),
        values: Vec::new(),
    };

    fn insert(&mut self, index: usize, key: RawPrefix, value: V) -> &mut V {
        if self.keys.len() == self.keys.capacity() {
            self.keys.reserve_exact(GROWTH);
            self.values.reserve_exact(GROWTH);
        }
        self.keys.insert(index, key);
        self.values.insert(index, value);
        &mut self.values[index]
    }

    /// Like a binary search, but the first reads do not depend on each other, so their cache misses
    /// overlap.
    fn find(&self, key: RawPrefix) -> Result<usize, usize> {
        const STRIDE: usize = 8;
        let start = STRIDE
            * self
                .keys
                .chunks_exact(STRIDE)
                .filter(|run| run[STRIDE - 1].first() < key.first())
                .count();
        let index = start
            + self.keys[start..]
                .iter()
                .take_while(|other| **other < key)
                .count();
        if self.keys.get(index) == Some(&key) {
            Ok(index)
        } else {
            Err(index)
        }
    }

    fn trim(&mut self) {
        if self.keys.capacity() - self.keys.len() > 2 * GROWTH {
            self.keys.shrink_to_fit();
            self.values.shrink_to_fit();
        }
    }

    fn entries(&self, from: usize) -> impl Iterator<Item = (RawPrefix, &V)> {
        self.keys[from..].iter().copied().zip(&self.values[from..])
    }
}

#[derive(Debug, Clone)]
pub(crate) struct PrefixMap<V> {
    /// By the lowest key that each may hold. The first, for /0, is always there; no other is empty.
    chunks: BTreeMap<RawPrefix, Chunk<V>>,
    len: usize,
}

impl<V> Default for PrefixMap<V> {
    fn default() -> Self {
        Self {
            chunks: BTreeMap::from([(RawPrefix::default(), Chunk::EMPTY)]),
            len: 0,
        }
    }
}

impl<V> PrefixMap<V> {
    /// Takes entries that are sorted, with each key once.
    pub fn from_sorted(entries: impl Iterator<Item = (RawPrefix, V)>) -> Self {
        let (mut map, mut entries) = (Self::default(), entries.peekable());
        while let Some(&(lowest, _)) = entries.peek() {
            let mut chunk = Chunk {
                keys: Vec::with_capacity(CHUNK),
                values: Vec::with_capacity(CHUNK),
            };
            for (key, value) in entries.by_ref().take(CHUNK) {
                chunk.keys.push(key);
                chunk.values.push(value);
            }
            map.len += chunk.keys.len();
            map.chunks.insert(lowest, chunk);
        }
        map
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, key: RawPrefix) -> Option<&V> {
        let (_, chunk) = self.chunks.range(..=key).next_back()?;
        Some(&chunk.values[chunk.find(key).ok()?])
    }

    /// Lets `change` see and set the value of `key`, with `None` for its absence.
    pub fn update<T>(&mut self, key: RawPrefix, change: impl FnOnce(&mut Option<V>) -> T) -> T
    where
        V: Default,
    {
        let (&lowest, chunk) = self
            .chunks
            .range_mut(..=key)
            .next_back()
            .expect("the first chunk stays");
        let place = chunk.find(key);
        let mut value = place
            .ok()
            .map(|index| std::mem::take(&mut chunk.values[index]));
        let outcome = change(&mut value);
        match (place, value) {
            (Err(_), None) => {}
            (Ok(index), Some(value)) => chunk.values[index] = value,
            (Ok(index), None) => {
                chunk.keys.remove(index);
                chunk.values.remove(index);
                chunk.trim();
                self.len -= 1;
                if chunk.keys.is_empty() && lowest != RawPrefix::default() {
                    self.chunks.remove(&lowest);
                }
            }
            (Err(index), Some(value)) if chunk.keys.len() < CHUNK => {
                chunk.insert(index, key, value);
                self.len += 1;
            }
            (Err(index), Some(value)) => {
                // A key past the end is likely the first of many in order, so it starts a chunk.
                let cut = if index == CHUNK { CHUNK } else { CHUNK / 2 };
                let mut upper = Chunk {
                    keys: chunk.keys.split_off(cut),
                    values: chunk.values.split_off(cut),
                };
                chunk.trim();
                match index.checked_sub(cut) {
                    Some(index) => upper.insert(index, key, value),
                    None => chunk.insert(index, key, value),
                };
                self.chunks.insert(upper.keys[0], upper);
                self.len += 1;
            }
        }
        outcome
    }

    pub fn iter(&self) -> impl Iterator<Item = (RawPrefix, &V)> {
        self.chunks.values().flat_map(|chunk| chunk.entries(0))
    }

    /// The entries of `outer` and of the prefixes inside it, in order.
    pub fn within(&self, outer: RawPrefix) -> impl Iterator<Item = (RawPrefix, &V)> {
        let (lowest, chunk) = self
            .chunks
            .range(..=outer)
            .next_back()
            .expect("the first chunk stays");
        let later = std::iter::once(()).flat_map(move |()| self.chunks.range(*lowest..).skip(1));
        (chunk.entries(chunk.keys.partition_point(|key| *key < outer)))
            .chain(later.flat_map(|(_, chunk)| chunk.entries(0)))
            .take_while(move |(key, _)| key.first() <= outer.last())
    }

    /// The longest prefix that covers `inner`, which may be `inner` itself.
    pub fn cover(&self, mut inner: RawPrefix) -> Option<(RawPrefix, &V)> {
        loop {
            let (key, value) = self.chunks.range(..=inner).rev().find_map(|(_, chunk)| {
                let index = chunk
                    .keys
                    .partition_point(|key| *key <= inner)
                    .checked_sub(1)?;
                Some((chunk.keys[index], &chunk.values[index]))
            })?;
            if key.covers(inner) {
                return Some((key, value));
            }
            // Whatever covers `inner` comes before `key`, and so covers that too.
            inner = RawPrefix::new(inner.first(), (key.first() ^ inner.first()).leading_zeros());
        }
    }

    /// Keeps the entries for which `keep` says so. It may change their values.
    pub fn retain(&mut self, mut keep: impl FnMut(RawPrefix, &mut V) -> bool) {
        self.chunks.retain(|lowest, chunk| {
            let mut kept = 0;
            for index in 0..chunk.keys.len() {
                if keep(chunk.keys[index], &mut chunk.values[index]) {
                    chunk.keys.swap(kept, index);
                    chunk.values.swap(kept, index);
                    kept += 1;
                }
            }
            self.len -= chunk.keys.len() - kept;
            chunk.keys.truncate(kept);
            chunk.values.truncate(kept);
            chunk.trim();
            kept > 0 || *lowest == RawPrefix::default()
        });
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_agrees_with_a_plain_map() {
        let random = &mut rand::rngs::StdRng::seed_from_u64(1);
        let (mut ours, mut plain) = (PrefixMap::default(), BTreeMap::new());
        for step in 0..20_000_u32 {
            let key = RawPrefix::new(random.random(), random.random_range(0..13));
            let value = random
                .random_bool(if step < 12_000 { 0.8 } else { 0.1 })
                .then_some(step);
            let old = if value.is_some() {
                plain.insert(key, step)
            } else {
                plain.remove(&key)
            };
            assert_eq!(ours.update(key, |held| std::mem::replace(held, value)), old);
            if step % 50 == 0 {
                let entries = || plain.iter().map(|(key, value)| (*key, value));
                assert!(ours.iter().eq(entries()) && ours.len() == plain.len());
                assert!(
                    ours.within(key)
                        .eq(entries().filter(|(other, _)| key.covers(*other)))
                );
                assert_eq!(
                    ours.cover(key),
                    entries().rfind(|(other, _)| other.covers(key))
                );
                assert_eq!(ours.get(key), plain.get(&key));
            }
            if step == 9000 {
                ours = PrefixMap::from_sorted(plain.clone().into_iter());
                ours.retain(|key, _| key.first() >> 126 != 1);
                plain.retain(|key, _| key.first() >> 126 != 1);
            }
        }
    }
}
