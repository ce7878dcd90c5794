//! Splits each prefix, and files its unit under both halves.

use std::array;

use super::layout::{
    ENTRIES, INDEX_BITS, Layout, NODES, Store, UNITS, UNITS_PER_WORD, Widths, index_words, role,
};
use super::split::{Split, SubPrefix};
use crate::fib::Fib;
use crate::image::{Memory, Overflow};
use crate::route::{HopId, KeyKind};
use crate::scheme::{Compiled, Misfit, Scheme};

/// Past this many hops, a wider vector would cost more than it saves.
const MAX_DEFAULT_VECTOR_BITS: u32 = 512;

/// One half of a prefix, with the prefix's unit. It sorts by sub-prefix, and then as units do.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Filed {
    prefix: SubPrefix,
    port: HopId,
    index: u32,
}

/// A node of the trie store, as it is stored: zero stands for no child and for no entry.
#[derive(Clone, Copy, Default)]
struct TrieNode {
    children: [usize; 2],
    /// The address of its entry, plus one.
    entry: usize,
}

/// One half of a table, not yet written.
struct SubTable<'a> {
    /// The entries in order, each as its run of units.
    entries: Vec<&'a [Filed]>,
    /// Empty in the index store.
    nodes: Vec<TrieNode>,
}

pub(super) fn compile(fib: &Fib, scheme: &Scheme) -> Result<Compiled, Misfit> {
    let default_store = match fib.kind() {
        KeyKind::Ipv4 => "index",
        _ => "trie",
    };
    let store_name = scheme.text("store").unwrap_or(default_store);
    let store = Store::named(store_name);
    let split_name = scheme.text("split").unwrap_or("comb");
    let last_id = fib.hops().last_id();

    let (filed, highest_index) = file(fib, Split::new(split_name, fib.kind()));
    let halves = filed.each_ref().map(|filed| SubTable::new(filed, store));
    let highest_pointer = halves[0].highest_pointer().max(halves[1].highest_pointer());
    let default_vector_bits = last_id.clamp(1, MAX_DEFAULT_VECTOR_BITS);
    let widths = Widths {
        vector: scheme.number("vector").unwrap_or(default_vector_bits),
        index: scheme.width("index", highest_index.into())?,
        pointer: scheme.width("pointer", highest_pointer as u64)?,
        port: scheme.id_width(last_id)?,
    };
    let layout = Layout::new(store, widths);

    let mut memories = Vec::new();
    for (half, table) in halves.iter().enumerate() {
        memories.extend(table.write(half, &layout)?);
    }
    let scheme = scheme
        .clone()
        .with("store", store_name)
        .with("split", split_name)
        .with("vector", widths.vector)
        .with("index", widths.index)
        .with("pointer", widths.pointer)
        .with("hop", widths.port);
    Ok(Compiled::new(scheme, memories))
}

/// Each half's units, sorted, and the highest index among them.
fn file(fib: &Fib, split: Split) -> ([Vec<Filed>; 2], u32) {
    let mut prefixes_by_port = vec![0; fib.hops().last_id() as usize + 1];
    let mut halves = [Vec::new(), Vec::new()];
    for route in fib.routes() {
        let port = route.hop;
        prefixes_by_port[port as usize] += 1;
        let index = prefixes_by_port[port as usize];
        let prefixes = split.sub_prefixes(route.first, route.length);
        for (filed, prefix) in halves.iter_mut().zip(prefixes) {
            filed.push(Filed {
                prefix,
                port,
                index,
            });
        }
    }
    let [alpha, beta] = &mut halves;
    rayon::join(|| alpha.sort_unstable(), || beta.sort_unstable());
    let highest_index = prefixes_by_port.into_iter().max().unwrap_or(0);
    (halves, highest_index)
}

impl<'a> SubTable<'a> {
    fn new(filed: &'a [Filed], store: Store) -> Self {
        let entries: Vec<&[Filed]> = filed
            .chunk_by(|one, next| one.prefix == next.prefix)
            .collect();
        let nodes = match store {
            Store::Index => Vec::new(),
            Store::Trie => trie(&entries),
        };
        Self { entries, nodes }
    }

    /// The highest number that a pointer field must hold.
    fn highest_pointer(&self) -> usize {
        let words = |list: &&[Filed]| list.len().div_ceil(UNITS_PER_WORD);
        let unit_words: usize = self.entries.iter().map(words).sum();
        unit_words.max(self.nodes.len())
    }

    fn write(&self, half: usize, layout: &Layout) -> Result<Vec<Memory>, Overflow> {
        let mut units = Memory::ram(role(half, UNITS), layout.units_word_bits());
        let mut firsts = Vec::new();
        for list in &self.entries {
            firsts.push(units.depth());
            for word in list.chunks(UNITS_PER_WORD) {
                push_units(layout, &mut units, word)?;
            }
        }

        let mut entries = Memory::ram(role(half, ENTRIES), layout.vector.end());
        if layout.store == Store::Index {
            self.write_index(layout, &firsts, &mut entries)?;
            return Ok(vec![entries, units]);
        }
        for (list, first) in self.entries.iter().zip(firsts) {
            let address = entries.grow(1)?;
            write_entry(layout, &mut entries, address, list, first)?;
        }
        let mut nodes = Memory::ram(role(half, NODES), layout.entry.end());
        for node in &self.nodes {
            nodes.push(&[
                (layout.children[0], node.children[0] as u128),
                (layout.children[1], node.children[1] as u128),
                (layout.entry, node.entry as u128),
            ])?;
        }
        Ok(vec![nodes, entries, units])
    }

    /// Writes the entries of the index store. Longer entries can hide a shorter one in every word
    /// of the index, so each parent also gets a word past the index.
    fn write_index(
        &self,
        layout: &Layout,
        firsts: &[usize],
        entries: &mut Memory,
    ) -> Result<(), Overflow> {
        /// An entry that covers the one at hand.
        struct Parent {
            /// The end of its words of the index.
            end: usize,
            address: usize,
        }

        entries.grow(1 << INDEX_BITS)?;
        let mut parents: Vec<Parent> = Vec::new();
        for (index, list) in self.entries.iter().enumerate() {
            let prefix = list[0].prefix;
            let own = index_words(prefix);
            while parents.last().is_some_and(|parent| parent.end <= own.start) {
                parents.pop();
            }
            let parent = parents.last().map_or(0, |parent| parent.address);
            entries.clear_word(own.start);
            write_entry(layout, entries, own.start, list, firsts[index])?;
            entries.put(own.start, layout.length, prefix.length)?;
            entries.put(own.start, layout.parent, parent as u64)?;
            for address in own.start + 1..own.end {
                entries.copy_word(own.start, address);
            }

            let next = self.entries.get(index + 1);
            if next.is_some_and(|next| index_words(next[0].prefix).start < own.end) {
                let address = entries.grow(1)?;
                entries.copy_word(own.start, address);
                parents.push(Parent {
                    end: own.end,
                    address,
                });
            }
        }
        Ok(())
    }
}

fn trie(entries: &[&[Filed]]) -> Vec<TrieNode> {
    let mut nodes = vec![TrieNode::default()];
    for (index, list) in entries.iter().enumerate() {
        let SubPrefix { bits, length } = list[0].prefix;
        let mut node = 0;
        for depth in 0..length {
            let side = SubPrefix::bit(bits, depth);
            if nodes[node].children[side] == 0 {
                nodes[node].children[side] = nodes.len();
                nodes.push(TrieNode::default());
            }
            node = nodes[node].children[side];
        }
        nodes[node].entry = index + 1;
    }
    nodes
}

/// Appends a word of up to five units. The last of them fills the places that are left.
fn push_units(layout: &Layout, units: &mut Memory, word: &[Filed]) -> Result<(), Overflow> {
    let fields: [_; UNITS_PER_WORD] = array::from_fn(|place| {
        let filed = word[place.min(word.len() - 1)];
        let unit = layout.make_unit(filed.port, filed.index);
        (layout.unit(place), unit.into())
    });
    units.push(&fields)?;
    Ok(())
}

/// Points an entry at its list, which starts at word `first`, and sets its vector.
fn write_entry(
    layout: &Layout,
    entries: &mut Memory,
    address: usize,
    list: &[Filed],
    first: usize,
) -> Result<(), Overflow> {
    let count = list.len().div_ceil(UNITS_PER_WORD);
    entries.put(address, layout.first, first as u64)?;
    entries.put(address, layout.count, count as u64)?;
    for filed in list {
        entries.put(address, layout.vector_bit(filed.port), 1_u8)?;
    }
    Ok(())
}
