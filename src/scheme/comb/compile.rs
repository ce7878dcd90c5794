//! Splits each prefix, and files its unit under both halves.

use super::layout::*;
use super::split::{Split, SubPrefix};
use crate::fib::Fib;
use crate::image::{Memory, Overflow};
use crate::route::{HopId, KeyKind};
use crate::scheme::{Compiled, Outcome, Scheme};

/// Past this many hops, a wider vector would cost more than it saves.
const MAX_DEFAULT_VECTOR_BITS: u32 = 512;

/// One half of a prefix, with the prefix's port and index.
type Filed = (SubPrefix, HopId, u32);

/// One half's entries in order, each as its run of units, and its trie if it has one.
struct SubTable<'a> {
    entries: Vec<&'a [Filed]>,
    /// Each node's children and entry, as they are stored.
    nodes: Vec<[usize; 3]>,
}

pub(super) fn compile(fib: &Fib, scheme: &Scheme) -> Outcome {
    let store = scheme
        .text("store")
        .unwrap_or(if fib.kind() == KeyKind::Ipv4 {
            "index"
        } else {
            "trie"
        });
    let split_name = scheme.text("split").unwrap_or("comb");
    let last_id = fib.hops().last_id();
    let vector_bits = scheme
        .number("vector")
        .unwrap_or(last_id.clamp(1, MAX_DEFAULT_VECTOR_BITS));

    let (filed, highest_index) = file(fib, Split::new(split_name, fib.kind()));
    let halves = [&filed[0], &filed[1]].map(|filed| SubTable::new(filed, store == "trie"));
    let highest_pointer = halves
        .iter()
        .map(|half| half.unit_words().max(half.nodes.len()))
        .fold(0, usize::max);
    let (index_bits, pointer_bits) = (
        scheme.width("index", highest_index.into())?,
        scheme.width("pointer", highest_pointer as u64)?,
    );
    let id_width = scheme.id_width(last_id)?;
    let layout = Layout::new(
        store == "index",
        vector_bits,
        index_bits,
        pointer_bits,
        id_width,
    );

    let mut memories = Vec::new();
    for (half, table) in halves.iter().enumerate() {
        memories.extend(table.write(half, &layout)?);
    }
    let scheme = scheme
        .clone()
        .with("store", store)
        .with("split", split_name)
        .with("vector", vector_bits);
    Ok(Compiled::new(
        scheme
            .with("index", index_bits)
            .with("pointer", pointer_bits)
            .with("hop", id_width),
        memories,
    ))
}

/// Each half's units, sorted, and the highest index among them.
fn file(fib: &Fib, split: Split) -> ([Vec<Filed>; 2], u32) {
    let mut used = vec![0; fib.hops().last_id() as usize + 1];
    let [mut alpha, mut beta] = [Vec::new(), Vec::new()];
    for route in fib.routes() {
        used[route.hop as usize] += 1;
        let (bits, lengths) = (split.halves(route.first), split.lengths(route.length));
        for (half, filed) in [&mut alpha, &mut beta].into_iter().enumerate() {
            filed.push((
                SubPrefix::new(bits[half], lengths[half]),
                route.hop,
                used[route.hop as usize],
            ));
        }
    }
    rayon::join(|| alpha.sort_unstable(), || beta.sort_unstable());
    ([alpha, beta], used.into_iter().fold(0, u32::max))
}

impl<'a> SubTable<'a> {
    fn new(filed: &'a [Filed], with_trie: bool) -> Self {
        let entries: Vec<&[Filed]> = filed.chunk_by(|a, b| a.0 == b.0).collect();
        Self {
            nodes: if with_trie {
                trie(&entries)
            } else {
                Vec::new()
            },
            entries,
        }
    }

    fn unit_words(&self) -> usize {
        self.entries
            .iter()
            .map(|units| units.len().div_ceil(UNITS_PER_WORD))
            .sum()
    }

    fn write(&self, half: usize, layout: &Layout) -> Result<Vec<Memory>, Overflow> {
        let mut units = Memory::ram(role(half, UNITS), layout.units_word_bits());
        let mut entries = Memory::ram(role(half, ENTRIES), layout.vector.end());
        let mut firsts = Vec::new();
        for list in &self.entries {
            firsts.push(units.depth());
            for word in list.chunks(UNITS_PER_WORD) {
                units.push(&std::array::from_fn::<_, UNITS_PER_WORD, _>(|place| {
                    let (_, port, index) = word[place.min(word.len() - 1)];
                    (layout.unit(place), layout.make_unit(port, index).into())
                }))?;
            }
        }
        if layout.is_indexed {
            self.write_index(layout, &firsts, &mut entries)?;
            return Ok(vec![entries, units]);
        }
        for (list, first) in self.entries.iter().zip(firsts) {
            let address = entries.grow(1)?;
            write_entry(layout, &mut entries, address, list, first)?;
        }
        let mut nodes = Memory::ram(role(half, NODES), layout.entry.end());
        for &[zero, one, entry] in &self.nodes {
            nodes.push(&[
                (layout.children[0], zero as u128),
                (layout.children[1], one as u128),
                (layout.entry, entry as u128),
            ])?;
        }
        Ok(vec![nodes, entries, units])
    }

    /// Children can hide a parent in every word of the index, so parents get a word after it too.
    fn write_index(
        &self,
        layout: &Layout,
        firsts: &[usize],
        entries: &mut Memory,
    ) -> Result<(), Overflow> {
        let words = |list: &[Filed]| index_words(list[0].0);
        entries.grow(1 << INDEX_BITS)?;
        // The parents that cover the entry at hand: where each ends, and its address.
        let mut parents: Vec<(usize, usize)> = Vec::new();
        for (index, list) in self.entries.iter().enumerate() {
            let own = words(list);
            while parents.pop_if(|(end, _)| *end <= own.start).is_some() {}
            entries.clear_word(own.start);
            write_entry(layout, entries, own.start, list, firsts[index])?;
            entries.put(own.start, layout.length, list[0].0.length)?;
            entries.put(
                own.start,
                layout.parent,
                parents.last().map_or(0, |(_, address)| *address as u64),
            )?;
            own.clone()
                .skip(1)
                .for_each(|address| entries.copy_word(own.start, address));
            if self
                .entries
                .get(index + 1)
                .is_some_and(|next| words(next).start < own.end)
            {
                let address = entries.grow(1)?;
                entries.copy_word(own.start, address);
                parents.push((own.end, address));
            }
        }
        Ok(())
    }
}

fn trie(entries: &[&[Filed]]) -> Vec<[usize; 3]> {
    let mut nodes = vec![[0; 3]];
    for (index, list) in entries.iter().enumerate() {
        let SubPrefix { bits, length } = list[0].0;
        let mut node = 0;
        for side in (0..length).map(|depth| SubPrefix::bit(bits, depth)) {
            if nodes[node][side] == 0 {
                nodes[node][side] = nodes.len();
                nodes.push([0; 3]);
            }
            node = nodes[node][side];
        }
        nodes[node][2] = index + 1;
    }
    nodes
}

fn write_entry(
    layout: &Layout,
    entries: &mut Memory,
    address: usize,
    list: &[Filed],
    first: usize,
) -> Result<(), Overflow> {
    entries.put(address, layout.first, first as u64)?;
    entries.put(
        address,
        layout.count,
        list.len().div_ceil(UNITS_PER_WORD) as u64,
    )?;
    list.iter()
        .try_for_each(|(_, port, _)| entries.put(address, layout.vector_bit(*port), 1_u8))
}
