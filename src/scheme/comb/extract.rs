//! Reads the sub-tables back into prefixes, refusing whatever would make a search disagree with
//! them.

use std::collections::BTreeMap;
use std::ops::Range;

use super::layout::{INDEX_BITS, Layout, covering_word, filler, index_words};
use super::list::Places;
use super::lookup::{Comb, Half};
use super::split::SubPrefix;
use crate::fib::Route;
use crate::image::{Field, Memory};
use crate::route::{HopId, NO_ROUTE};
use crate::scheme::claims::Claims;
use crate::scheme::{InvalidTable, Stored};

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("its vector lacks port {0}")]
    MissingPort(HopId),
    #[error("its units are not sorted")]
    Unsorted,
    #[error("it has a unit of port 0 that is not the filler")]
    PortZero,
    #[error("it has a child past the end of the key")]
    TooDeep,
    #[error("memory {memory} is too small for an index")]
    NoIndex { memory: String },
    #[error("it is empty, or too long for its place")]
    Misplaced,
    #[error("it differs from word {0}, which holds the same entry")]
    UnequalCopy(usize),
    #[error("its parent is out of bounds")]
    StrayParent,
    #[error("it covers {covered} words of the index, but {leading} lead to it")]
    Coverage { covered: usize, leading: usize },
    #[error("one of its units is in another entry too")]
    SharedUnit,
    #[error("two of its units make the same prefix")]
    DuplicatePrefix,
}

/// One entry of a sub-table.
#[derive(Debug)]
pub(super) struct SubEntry {
    pub prefix: SubPrefix,
    /// The address of a word that holds it.
    pub address: usize,
    /// Its units, sorted, without repeats and without the filler.
    pub units: Vec<u64>,
}

impl SubEntry {
    /// An entry whose units are still to be read.
    fn new(prefix: SubPrefix, address: usize) -> Self {
        Self {
            prefix,
            address,
            units: Vec::new(),
        }
    }
}

/// Checks a whole table.
pub(super) fn check(table: &Comb, stored: &Stored<'_>) -> Result<(), InvalidTable> {
    let entries = sub_entries(table)?;
    for (half, entries) in table.halves.iter().zip(&entries) {
        for entry in entries {
            check_ports(stored, &table.layout, half, entry)?;
        }
    }
    routes(table, &entries)?;
    Ok(())
}

/// Checks that each port in an entry's list is a hop of the table, and is in the entry's vector.
fn check_ports(
    stored: &Stored<'_>,
    layout: &Layout,
    half: &Half,
    entry: &SubEntry,
) -> Result<(), InvalidTable> {
    for &unit in &entry.units {
        let port = layout.port(unit);
        stored.check_id(&half.entries, entry.address, port.into())?;
        if half.entries.get(entry.address, layout.vector_bit(port)) == 0 {
            let fault = Fault::MissingPort(port);
            return Err(InvalidTable::word(&half.entries, entry.address, fault));
        }
    }
    Ok(())
}

/// Each half's entries, in order of sub-prefix.
pub(super) fn sub_entries(table: &Comb) -> Result<[Vec<SubEntry>; 2], InvalidTable> {
    let (alpha, beta) = rayon::join(|| read_half(table, 0), || read_half(table, 1));
    Ok([alpha?, beta?])
}

fn read_half(table: &Comb, index: usize) -> Result<Vec<SubEntry>, InvalidTable> {
    let layout = &table.layout;
    let half = &table.halves[index];
    let mut entries = match &half.nodes {
        Some(nodes) => walk_trie(table, nodes, &half.entries)?,
        None => walk_index(layout, &half.entries)?,
    };
    let mut claims = Claims::new(&half.units);
    for entry in &mut entries {
        let address = entry.address;
        let words = layout.list_words(&half.entries, address);
        claims.claim(&half.entries, address, &words)?;
        let Places(mut units) = Places::read(layout, &half.units, words);
        if !units.is_sorted() {
            return Err(InvalidTable::word(&half.entries, address, Fault::Unsorted));
        }
        units.dedup();
        units.retain(|unit| *unit != filler(index));
        if let Some(&lowest) = units.first()
            && layout.port(lowest) == NO_ROUTE
        {
            return Err(InvalidTable::word(&half.entries, address, Fault::PortZero));
        }
        entry.units = units;
    }
    Ok(entries)
}

/// Finds the entries of the trie store, in order.
fn walk_trie(
    table: &Comb,
    nodes: &Memory,
    entries: &Memory,
) -> Result<Vec<SubEntry>, InvalidTable> {
    let mut claimed_nodes = Claims::new(nodes);
    let mut claimed_entries = Claims::new(entries);
    claimed_nodes.claim(nodes, 0, &(0..1))?;
    let mut found = Vec::new();
    let mut pending = vec![(0, SubPrefix::new(0, 0))];
    while let Some((node, prefix)) = pending.pop() {
        if let Some(entry) = table.layout.entry_of(nodes, node) {
            claimed_entries.claim(nodes, node, &(entry..entry + 1))?;
            found.push(SubEntry::new(prefix, entry));
        }
        // The child for 0 is pushed last, so that it is visited first.
        for side in [1, 0] {
            let child = nodes.get(node, table.layout.children[side]) as usize;
            if child == 0 {
                continue;
            }
            if prefix.length == table.split.half_bits {
                return Err(InvalidTable::word(nodes, node, Fault::TooDeep));
            }
            claimed_nodes.claim(nodes, node, &(child..child + 1))?;
            let bits = prefix.bits | ((side as u64) << (63 - prefix.length));
            pending.push((child, SubPrefix::new(bits, prefix.length + 1)));
        }
    }
    Ok(found)
}

/// What a walk over the index has seen of one entry.
struct Sighting {
    /// The first word found to hold it.
    address: usize,
    /// How many words of the index lead to it.
    leading: usize,
}

/// Finds the entries of the index store, in order. Every word that an entry covers must lead to
/// it, as itself or through parents.
fn walk_index(layout: &Layout, entries: &Memory) -> Result<Vec<SubEntry>, InvalidTable> {
    if entries.depth() < 1 << INDEX_BITS {
        let memory = entries.name().to_owned();
        return Err(InvalidTable::structure(Fault::NoIndex { memory }));
    }
    let whole = Field::first("entry", entries.width());
    let mut sightings = BTreeMap::new();
    let mut start = 0;
    while start < 1 << INDEX_BITS {
        // Equal neighbours lead to the same entries, as far as the longest of those reaches.
        let length = (entries.get(start, layout.length) as u32).min(INDEX_BITS);
        let reach = index_words(covering_word(start, length)).end;
        let end = (start + 1..reach)
            .find(|&word| !entries.agree(start, word, whole))
            .unwrap_or(reach);
        if entries.get(start, layout.count) > 0 {
            follow_parents(layout, entries, start..end, &mut sightings)?;
        }
        start = end;
    }

    let mut found = Vec::with_capacity(sightings.len());
    for (prefix, Sighting { address, leading }) in sightings {
        let covered = index_words(prefix).len();
        if covered != leading {
            let fault = Fault::Coverage { covered, leading };
            return Err(InvalidTable::word(entries, address, fault));
        }
        found.push(SubEntry::new(prefix, address));
    }
    Ok(found)
}

/// Records the entry that a run of equal words of the index holds, and each of its parents.
fn follow_parents(
    layout: &Layout,
    entries: &Memory,
    words: Range<usize>,
    sightings: &mut BTreeMap<SubPrefix, Sighting>,
) -> Result<(), InvalidTable> {
    let whole = Field::first("entry", entries.width());
    let mut address = words.start;
    // Each parent must be shorter than its child, which also rules out cycles.
    let mut child_length = INDEX_BITS + 1;
    loop {
        let length = entries.get(address, layout.length) as u32;
        if length >= child_length || entries.get(address, layout.count) == 0 {
            return Err(InvalidTable::word(entries, address, Fault::Misplaced));
        }
        let sighting = sightings
            .entry(covering_word(words.start, length))
            .or_insert(Sighting {
                address,
                leading: 0,
            });
        if !entries.agree(sighting.address, address, whole) {
            let fault = Fault::UnequalCopy(sighting.address);
            return Err(InvalidTable::word(entries, address, fault));
        }
        sighting.leading += words.len();

        let Some(parent) = layout.parent_of(entries, address) else {
            return Ok(());
        };
        if parent >= entries.depth() {
            return Err(InvalidTable::word(entries, address, Fault::StrayParent));
        }
        address = parent;
        child_length = length;
    }
}

/// The prefixes whose unit stands in both halves, sorted.
pub(super) fn routes(
    table: &Comb,
    entries: &[Vec<SubEntry>; 2],
) -> Result<Vec<Route>, InvalidTable> {
    let of_half = |half: usize| by_unit(&table.halves[half], &entries[half]);
    let (alpha, beta) = rayon::join(|| of_half(0), || of_half(1));
    let beta = beta?;
    let alpha = alpha?;

    let mut routes = Vec::new();
    let mut next = 0;
    for left in alpha {
        while beta.get(next).is_some_and(|right| right.unit < left.unit) {
            next += 1;
        }
        if let Some(right) = beta.get(next)
            && right.unit == left.unit
            && let Some(prefix) = table.split.join(left.entry.prefix, right.entry.prefix)
        {
            routes.push(Route {
                first: prefix.first(),
                length: prefix.length(),
                hop: table.layout.port(left.unit),
            });
        }
    }
    routes.sort_unstable();
    let is_repeat = |pair: &[Route]| pair[0].raw_prefix() == pair[1].raw_prefix();
    if routes.windows(2).any(is_repeat) {
        return Err(InvalidTable::structure(Fault::DuplicatePrefix));
    }
    Ok(routes)
}

/// A unit, and the entry in whose list it stands.
struct Listed<'a> {
    unit: u64,
    entry: &'a SubEntry,
}

/// All of one half's units in order. No unit may stand in two entries.
fn by_unit<'a>(half: &Half, entries: &'a [SubEntry]) -> Result<Vec<Listed<'a>>, InvalidTable> {
    let mut units = Vec::new();
    for entry in entries {
        for &unit in &entry.units {
            units.push(Listed { unit, entry });
        }
    }
    units.sort_unstable_by_key(|listed| listed.unit);
    if let Some(pair) = units.windows(2).find(|pair| pair[0].unit == pair[1].unit) {
        let address = pair[1].entry.address;
        return Err(InvalidTable::word(
            &half.entries,
            address,
            Fault::SharedUnit,
        ));
    }
    Ok(units)
}
