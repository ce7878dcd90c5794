//! A block of keys finds its entries together. Then, round by round, each key that has no answer
//! yet fetches its next pair of entries, and their lists, and all compare those.

use std::ops::Range;

#[cfg(target_arch = "x86_64")]
use super::avx2::Marks;
use super::compare::{List, common_unit};
use super::layout::{INDEX_BITS, Layout};
use super::lookup::{Comb, Half};
use crate::image::Memory;
use crate::route::{HopId, NO_ROUTE};
use crate::scheme::Probe;
use crate::scheme::batch::{Bits, Lanes};
use crate::scheme::vector::{BlockSearch, Vector};

/// Fewer than in other schemes, since the lists of all of them should stay in the first cache.
const LANES: usize = 32;
/// A half has 0 to 64 bits.
const LENGTHS: usize = 65;
/// The widest node that one load is sure to hold.
const NARROW_BITS: u32 = 56;
const CACHE_LINE_BITS: usize = 512;
/// How many lines of a list are fetched ahead. The processor sees for itself that more will follow.
const LINES_AHEAD: usize = 8;

/// The entries of one half that match each key of a block.
struct Matches {
    /// For each length and lane, the entry's address plus one, or zero.
    entries: [[u64; LANES]; LENGTHS],
    /// What `entries` has past each lane's longest length is left over from other keys.
    longest: [u64; LANES],
}

impl Matches {
    const NONE: Self = Self {
        entries: [[0; LANES]; LENGTHS],
        longest: [0; LANES],
    };

    #[inline(always)]
    fn get(&self, lane: usize, length: u32) -> Option<usize> {
        let entry = self.entries[length as usize][lane] as usize;
        entry
            .checked_sub(1)
            .filter(|_| u64::from(length) <= self.longest[lane])
    }

    #[inline(always)]
    fn find<V: Vector>(&mut self, layout: &Layout, half: &Half, bits: &[u64; LANES]) {
        match &half.nodes {
            Some(nodes) => self.walk_trie::<V>(layout, nodes, bits),
            None => self.walk_index(layout, &half.entries, bits),
        }
    }

    #[inline(always)]
    fn walk_trie<V: Vector>(&mut self, layout: &Layout, nodes: &Memory, bits: &[u64; LANES]) {
        let node_bits = nodes.width();
        let nodes = Bits::of(nodes);
        let pointer_bits = layout.entry.width;
        // A key that has arrived stays at node 0, which is no node's child.
        let mut addresses = [0; LANES];
        self.longest.fill(0);
        for (depth, entries) in (0..).zip(&mut self.entries) {
            let mut descending = 0;
            for lane in V::starts(LANES) {
                let address = V::read(&addresses[lane..]);
                let start = address.times(V::of(node_bits));
                // A node at the full depth has no children, so any side will do.
                let side = V::read(&bits[lane..]) << V::of(depth) >> V::of(63);
                let to_child = side.times(V::of(pointer_bits));
                let [child, entry] = if node_bits <= NARROW_BITS {
                    let node = start.field(nodes, node_bits);
                    [
                        (node >> to_child).low_bits(pointer_bits),
                        node.part(layout.entry),
                    ]
                } else {
                    let to_entry = V::of(layout.entry.offset);
                    [
                        (start + to_child).field(nodes, pointer_bits),
                        (start + to_entry).field(nodes, pointer_bits),
                    ]
                };
                entry.write(&mut entries[lane..]);

                let is_on_its_way = (address + V::of(u32::from(depth == 0))).is_above(V::of(0));
                let child = is_on_its_way & child;
                child.write(&mut addresses[lane..]);
                let goes_on = child.is_above(V::of(0));
                (V::read(&self.longest[lane..]) - goes_on).write(&mut self.longest[lane..]);
                descending |= goes_on.signs();
            }
            if descending == 0 {
                return;
            }
        }
    }

    #[inline(always)]
    fn walk_index(&mut self, layout: &Layout, entries: &Memory, bits: &[u64; LANES]) {
        self.entries[..=INDEX_BITS as usize].fill([0; LANES]);
        let mut addresses = [0; LANES];
        let mut climbing = Lanes::default();
        for (address, bits) in addresses.iter_mut().zip(bits) {
            *address = (bits >> (64 - INDEX_BITS)) as usize;
            prefetch(entries, *address..*address + 1);
        }
        for (lane, &word) in addresses.iter().enumerate() {
            self.longest[lane] = entries.get(word, layout.length).min(INDEX_BITS.into());
            climbing.add_if(lane, entries.get(word, layout.count) > 0);
        }
        while !climbing.is_empty() {
            for lane in std::mem::take(&mut climbing) {
                let address = addresses[lane];
                let length = entries.get(address, layout.length) as usize;
                self.entries[length][lane] = address as u64 + 1;
                addresses[lane] = entries.get(address, layout.parent) as usize;
                Bits::of(entries).prefetch(addresses[lane] * entries.width() as usize);
                climbing.add_if(lane, addresses[lane] != 0);
            }
        }
    }
}

/// A table, and the room that searching it takes.
struct Search<'a> {
    table: &'a Comb,
    matches: [Matches; 2],
    #[cfg(target_arch = "x86_64")]
    marks: Option<Marks>,
}

impl BlockSearch<u128> for Comb {
    #[inline(always)]
    fn answer<V: Vector>(&self, keys: &[u128], hops: &mut [HopId]) {
        let mut search = Search {
            table: self,
            matches: [Matches::NONE; 2],
            #[cfg(target_arch = "x86_64")]
            marks: Marks::new(&self.layout),
        };
        for (keys, hops) in keys.chunks(LANES).zip(hops.chunks_mut(LANES)) {
            search.find_entries::<V>(keys);
            search.compare_pairs(hops);
        }
    }
}

impl Search<'_> {
    #[inline(always)]
    fn find_entries<V: Vector>(&mut self, keys: &[u128]) {
        let mut bits = [[0; LANES]; 2];
        for (lane, key) in keys.iter().enumerate() {
            for (bits, half) in bits.iter_mut().zip(self.table.split.halves(*key)) {
                bits[lane] = half;
            }
        }
        for (index, matches) in self.matches.iter_mut().enumerate() {
            matches.find::<V>(&self.table.layout, &self.table.halves[index], &bits[index]);
        }
    }

    #[inline(always)]
    fn compare_pairs(&mut self, hops: &mut [HopId]) {
        let layout = &self.table.layout;
        let [alpha, beta] = &self.table.halves;
        // The prefix lengths that each key has still to try, longest first.
        let mut lengths: [Range<u32>; LANES] = std::array::from_fn(|lane| {
            let [left, right] = &self.matches;
            0..(left.longest[lane] + right.longest[lane]) as u32 + 1
        });
        let mut pairs = [[0; 2]; LANES];
        hops.fill(NO_ROUTE);
        let mut searching = Lanes::first(hops.len());
        while !searching.is_empty() {
            for lane in std::mem::take(&mut searching) {
                if let Some(pair) = self.next_pair(lane, &mut lengths[lane]) {
                    prefetch(&alpha.entries, pair[0]..pair[0] + 1);
                    prefetch(&beta.entries, pair[1]..pair[1] + 1);
                    pairs[lane] = pair;
                    searching.add_if(lane, true);
                }
            }
            let mut sharing_a_port = Lanes::default();
            for lane in searching {
                let [left, right] = pairs[lane];
                if alpha
                    .entries
                    .intersects(left, &beta.entries, right, layout.vector)
                {
                    prefetch(&alpha.units, layout.list_words(&alpha.entries, left));
                    prefetch(&beta.units, layout.list_words(&beta.entries, right));
                    sharing_a_port.add_if(lane, true);
                }
            }
            for lane in sharing_a_port {
                let [left, right] = pairs[lane];
                if let Some(unit) = self.compare(alpha.list(layout, left), beta.list(layout, right))
                {
                    hops[lane] = layout.port(unit);
                    searching.remove(lane);
                }
            }
        }
    }

    /// The addresses of the next two entries whose lengths go together.
    #[inline(always)]
    fn next_pair(&self, lane: usize, lengths: &mut Range<u32>) -> Option<[usize; 2]> {
        loop {
            let [alpha_length, beta_length] = self.table.split.lengths(lengths.next_back()?);
            if let Some(left) = self.matches[0].get(lane, alpha_length)
                && let Some(right) = self.matches[1].get(lane, beta_length)
            {
                return Some([left, right]);
            }
        }
    }

    #[inline(always)]
    fn compare(&mut self, alpha: List<'_>, beta: List<'_>) -> Option<u64> {
        #[cfg(target_arch = "x86_64")]
        if let Some(marks) = &mut self.marks {
            let mut lists = [&alpha, &beta];
            lists.sort_by_key(|list| list.words.len());
            let [shorter, longer] = lists;
            if Marks::suits(shorter, longer) {
                return marks.common_unit(shorter, longer);
            }
        }
        common_unit(&self.table.layout, alpha, beta, &mut Probe(None))
    }
}

#[inline(always)]
fn prefetch(memory: &Memory, words: Range<usize>) {
    let width = memory.width() as usize;
    let bits = Bits::of(memory);
    bits.prefetch(words.end * width);
    for at in (words.start * width..words.end * width)
        .step_by(CACHE_LINE_BITS)
        .take(LINES_AHEAD)
    {
        bits.prefetch(at);
    }
}
