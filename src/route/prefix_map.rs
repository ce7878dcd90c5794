//! An ordered map from the prefixes of one key kind, mostly at 8 bytes a key.
//!
//! Dumps come sorted, and a `BTreeMap` that is filled in order stays half empty. So the entries lie
//! in sorted chunks, which such input fills completely. The chunks are in a sorted list too: a
//! million entries have some twenty thousand, whose keys stay in the cache.
//!
//! Each chunk is filed under the lowest key that it may hold. The chunk filed under /0 is always
//! there, so every key belongs in some chunk. No other chunk is ever empty.

use std::mem;
use std::ops::Range;

use super::RawPrefix;
use super::prefix_list::PrefixList;

/// The most entries in a chunk.
const CHUNK: usize = 64;
/// A chunk grows by this many entries, where doubling would waste a quarter of the map.
const GROWTH: usize = 8;

/// Sorted keys, and the value of each.
#[derive(Debug, Clone)]
struct Chunk<V> {
    keys: PrefixList,
    values: Vec<V>,
}

impl<V> Chunk<V> {
    const EMPTY: Self = Self {
        keys: PrefixList::EMPTY,
        values: Vec::new(),
    };

    fn insert(&mut self, index: usize, key: RawPrefix, value: V) {
        if self.values.len() == self.values.capacity() {
            self.keys.reserve_exact(GROWTH);
            self.values.reserve_exact(GROWTH);
        }
        self.keys.insert(index, key);
        self.values.insert(index, value);
    }

    /// Inserts into a full chunk by splitting it, and returns the upper part.
    fn split_and_insert(&mut self, index: usize, key: RawPrefix, value: V) -> Self {
        // A key past the end is likely the first of many in order, so it starts a chunk.
        let cut = if index == CHUNK { CHUNK } else { CHUNK / 2 };
        let mut upper = Self {
            keys: self.keys.split_off(cut),
            values: self.values.split_off(cut),
        };
        self.trim();
        if index < cut {
            self.insert(index, key, value);
        } else {
            upper.insert(index - cut, key, value);
        }
        upper
    }

    fn remove(&mut self, index: usize) {
        self.keys.remove(index..index + 1);
        self.values.remove(index);
        self.trim();
    }

    /// Returns how many entries it has removed.
    fn retain(&mut self, mut keep: impl FnMut(RawPrefix, &mut V) -> bool) -> usize {
        let before = self.keys.len();
        let mut kept = 0;
        for index in 0..before {
            if keep(self.keys.get(index), &mut self.values[index]) {
                self.keys.swap(kept, index);
                self.values.swap(kept, index);
                kept += 1;
            }
        }
        self.keys.truncate(kept);
        self.values.truncate(kept);
        self.trim();
        before - kept
    }

    /// The last entry whose key is at most `key`.
    fn last_up_to(&self, key: RawPrefix) -> Option<(RawPrefix, &V)> {
        let index = match self.keys.find(key) {
            Ok(index) => index,
            Err(above) => above.checked_sub(1)?,
        };
        Some((self.keys.get(index), &self.values[index]))
    }

    /// Gives back spare memory, once there is much of it.
    fn trim(&mut self) {
        if self.values.capacity() - self.values.len() > 2 * GROWTH {
            self.keys.shrink_to_fit();
            self.values.shrink_to_fit();
        }
    }

    fn entries(&self, from: usize) -> impl Iterator<Item = (RawPrefix, &V)> {
        let keys = (from..self.keys.len()).map(|index| self.keys.get(index));
        keys.zip(&self.values[from..])
    }
}

/// A map whose entries are in order of prefix, so that those inside a prefix lie together.
#[derive(Debug, Clone)]
pub(crate) struct PrefixMap<V> {
    /// What each chunk is filed under.
    lowest: PrefixList,
    #[expect(clippy::vec_box, reason = "a split moves half of these")]
    chunks: Vec<Box<Chunk<V>>>,
    len: usize,
}

impl<V> Default for PrefixMap<V> {
    fn default() -> Self {
        Self {
            lowest: PrefixList::new(&[RawPrefix::default()]),
            chunks: vec![Box::new(Chunk::EMPTY)],
            len: 0,
        }
    }
}

impl<V> PrefixMap<V> {
    /// Takes entries that are sorted, with each key once.
    pub fn from_sorted(mut entries: impl Iterator<Item = (RawPrefix, V)>) -> Self {
        let mut map = Self::default();
        let mut keys = Vec::new();
        loop {
            let mut values = Vec::with_capacity(CHUNK);
            for (key, value) in entries.by_ref().take(CHUNK) {
                keys.push(key);
                values.push(value);
            }
            if keys.is_empty() {
                return map;
            }
            let mut chunk = Chunk {
                keys: PrefixList::new(&keys),
                values,
            };
            chunk.trim();
            if map.len == 0 {
                *map.chunks[0] = chunk;
            } else {
                map.file(map.chunks.len(), chunk);
            }
            map.len += keys.len();
            keys.clear();
        }
    }

    /// The place of the chunk that `key` belongs in.
    fn place_of(&self, key: RawPrefix) -> usize {
        self.lowest.count_up_to(key) - 1
    }

    fn file(&mut self, place: usize, chunk: Chunk<V>) {
        self.lowest.insert(place, chunk.keys.get(0));
        self.chunks.insert(place, Box::new(chunk));
    }

    /// Removes the empty chunks among these.
    fn prune(&mut self, places: Range<usize>) {
        let mut kept = places.start;
        for place in places.clone() {
            if place == 0 || !self.chunks[place].values.is_empty() {
                self.lowest.swap(kept, place);
                self.chunks.swap(kept, place);
                kept += 1;
            }
        }
        self.lowest.remove(kept..places.end);
        self.chunks.drain(kept..places.end);
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, key: RawPrefix) -> Option<&V> {
        let chunk = &self.chunks[self.place_of(key)];
        let index = chunk.keys.find(key).ok()?;
        Some(&chunk.values[index])
    }

    /// Lets `change` see and set the value of `key`, with `None` for its absence.
    pub fn update<T>(&mut self, key: RawPrefix, change: impl FnOnce(&mut Option<V>) -> T) -> T
    where
        V: Default,
    {
        let chunk_place = self.place_of(key);
        let chunk = &mut self.chunks[chunk_place];
        let place = chunk.keys.find(key);
        let mut value = match place {
            Ok(index) => Some(mem::take(&mut chunk.values[index])),
            Err(_) => None,
        };
        let outcome = change(&mut value);
        match (place, value) {
            (Err(_), None) => {}
            (Ok(index), Some(value)) => chunk.values[index] = value,
            (Ok(index), None) => {
                chunk.remove(index);
                self.len -= 1;
                if chunk.values.is_empty() {
                    self.prune(chunk_place..chunk_place + 1);
                }
            }
            (Err(index), Some(value)) if chunk.keys.len() < CHUNK => {
                chunk.insert(index, key, value);
                self.len += 1;
            }
            (Err(index), Some(value)) => {
                let upper = chunk.split_and_insert(index, key, value);
                self.file(chunk_place + 1, upper);
                self.len += 1;
            }
        }
        outcome
    }

    pub fn iter(&self) -> impl Iterator<Item = (RawPrefix, &V)> {
        self.chunks.iter().flat_map(|chunk| chunk.entries(0))
    }

    /// The entries from `first` on, in order.
    pub fn starting_at(&self, first: RawPrefix) -> impl Iterator<Item = (RawPrefix, &V)> {
        let place = self.place_of(first);
        let chunk = &self.chunks[place];
        let (Ok(start) | Err(start)) = chunk.keys.find(first);
        let later_chunks = self.chunks[place + 1..].iter();
        chunk
            .entries(start)
            .chain(later_chunks.flat_map(|chunk| chunk.entries(0)))
    }

    /// The entries of `outer` and of the prefixes inside it, in order.
    pub fn within(&self, outer: RawPrefix) -> impl Iterator<Item = (RawPrefix, &V)> {
        self.starting_at(outer)
            .take_while(move |(key, _)| key.first() <= outer.last())
    }

    /// The longest prefix that covers `inner`, which may be `inner` itself.
    pub fn cover(&self, mut inner: RawPrefix) -> Option<(RawPrefix, &V)> {
        loop {
            let mut chunks = self.chunks[..=self.place_of(inner)].iter().rev();
            let (key, value) = chunks.find_map(|chunk| chunk.last_up_to(inner))?;
            if key.covers(inner) {
                return Some((key, value));
            }
            // Whatever covers `inner` sorts before `key`, and so covers `key` too. The search goes
            // on from the bits that the two share.
            let shared_bits = (key.first() ^ inner.first()).leading_zeros();
            inner = RawPrefix::new(inner.first(), shared_bits);
        }
    }

    /// Keeps the entries for which `keep` returns true. It may change their values.
    pub fn retain(&mut self, keep: impl FnMut(RawPrefix, &mut V) -> bool) {
        self.retain_from(RawPrefix::default(), usize::MAX, keep);
    }

    /// Like [`Self::retain`], for about `count` entries from `start` on, and perhaps a few before.
    /// Returns where the rest start, if there are any.
    pub fn retain_from(
        &mut self,
        start: RawPrefix,
        count: usize,
        mut keep: impl FnMut(RawPrefix, &mut V) -> bool,
    ) -> Option<RawPrefix> {
        let first = self.place_of(start);
        let mut end = first;
        let mut visited = 0;
        while visited < count
            && let Some(chunk) = self.chunks.get_mut(end)
        {
            visited += chunk.keys.len();
            self.len -= chunk.retain(&mut keep);
            end += 1;
        }
        let rest = (end < self.chunks.len()).then(|| self.lowest.get(end));
        self.prune(first..end);
        rest
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    /// Compares all the entries, and every query about `key`.
    fn assert_agree(map: &PrefixMap<u32>, model: &BTreeMap<RawPrefix, u32>, key: RawPrefix) {
        let entries = || model.iter().map(|(key, value)| (*key, value));
        assert_eq!(map.len(), model.len());
        assert!(map.iter().eq(entries()));

        let inside = entries().filter(|(other, _)| key.covers(*other));
        assert!(map.within(key).eq(inside));
        let cover = entries().rfind(|(other, _)| other.covers(key));
        assert_eq!(map.cover(key), cover);
        assert_eq!(map.get(key), model.get(&key));
    }

    #[test]
    fn it_agrees_with_a_plain_map() {
        let mut random = StdRng::seed_from_u64(1);
        let mut map = PrefixMap::default();
        let mut model = BTreeMap::new();
        for step in 0..20_000_u32 {
            // A few keys are about as long as the short form allows, and differ only at their ends.
            let key = if random.random_ratio(1, 40) {
                let bits = random.random::<u128>() & (0b111 << 125 | 0b1111 << 70);
                RawPrefix::new(bits, random.random_range(54..=58))
            } else {
                RawPrefix::new(random.random(), random.random_range(0..13))
            };
            // The map grows at first, and then shrinks.
            let insert_share = if step < 12_000 { 0.8 } else { 0.1 };
            let value = random.random_bool(insert_share).then_some(step);
            let old = match value {
                Some(value) => model.insert(key, value),
                None => model.remove(&key),
            };
            assert_eq!(map.update(key, |held| mem::replace(held, value)), old);
            if step % 50 == 0 {
                assert_agree(&map, &model, key);
            }
            if step == 9000 {
                // Dropping a quarter of the key space empties whole chunks.
                map = PrefixMap::from_sorted(model.clone().into_iter());
                map.retain(|key, _| key.first() >> 126 != 1);
                model.retain(|key, _| key.first() >> 126 != 1);
            }
        }
    }
}
