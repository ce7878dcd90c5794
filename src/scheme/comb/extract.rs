//! Reads the sub-tables back into prefixes, refusing whatever would make a search disagree with
//! them.

use std::collections::BTreeMap;

use super::layout::*;
use super::lookup::Comb;
use super::split::SubPrefix;
use crate::fib::Route;
use crate::image::{Field, Memory};
use crate::route::NO_ROUTE;
use crate::scheme::claims::Claims;
use crate::scheme::engine::bad_word;
use crate::scheme::{Probe, Stored};

/// One entry of a sub-table.
#[derive(Debug)]
pub(super) struct SubEntry {
    pub prefix: SubPrefix,
    /// The address of a word that holds it.
    pub address: usize,
    /// Sorted, each once.
    pub units: Vec<u64>,
}

pub(super) fn check(table: &Comb, stored: &Stored<'_>) -> Result<(), String> {
    let entries = sub_entries(table)?;
    for (half, entries) in table.halves.iter().zip(&entries) {
        for (address, port) in entries.iter().flat_map(|entry| {
            entry
                .units
                .iter()
                .map(|&unit| (entry.address, table.layout.port(unit)))
        }) {
            stored.check_id(&half.entries, address, port.into())?;
            if half.entries.get(address, table.layout.vector_bit(port)) == 0 {
                return Err(bad_word(
                    &half.entries,
                    address,
                    format!("its vector lacks port {port}"),
                ));
            }
        }
    }
    routes(table, &entries).map(drop)
}

/// Each half's entries, in order of sub-prefix.
pub(super) fn sub_entries(table: &Comb) -> Result<[Vec<SubEntry>; 2], String> {
    let of_half = |index: usize| {
        let half = &table.halves[index];
        let found = match &half.nodes {
            Some(nodes) => walk_trie(table, nodes, &half.entries)?,
            None => walk_index(&table.layout, &half.entries)?,
        };
        let mut claims = Claims::new(&half.units);
        let with_units = |(prefix, address): (SubPrefix, usize)| {
            let list = half.list(&table.layout, address);
            claims.claim(&half.entries, address, &list.words)?;
            let mut units: Vec<u64> = list
                .words
                .clone()
                .flat_map(|word| list.read(&table.layout, word, &mut Probe(None)))
                .collect();
            if !units.is_sorted() {
                return Err(bad_word(&half.entries, address, "its units are not sorted"));
            }
            units.dedup();
            units.retain(|unit| *unit != filler(index));
            if units
                .first()
                .is_some_and(|unit| table.layout.port(*unit) == NO_ROUTE)
            {
                return Err(bad_word(
                    &half.entries,
                    address,
                    "it has a unit of port 0 that is not the filler",
                ));
            }
            Ok(SubEntry {
                prefix,
                address,
                units,
            })
        };
        found
            .into_iter()
            .map(with_units)
            .collect::<Result<Vec<SubEntry>, String>>()
    };
    let (alpha, beta) = rayon::join(|| of_half(0), || of_half(1));
    Ok([alpha?, beta?])
}

fn walk_trie(
    table: &Comb,
    nodes: &Memory,
    entries: &Memory,
) -> Result<Vec<(SubPrefix, usize)>, String> {
    let (mut claimed_nodes, mut claimed_entries) = (Claims::new(nodes), Claims::new(entries));
    claimed_nodes.claim(nodes, 0, &(0..1))?;
    let (mut found, mut pending) = (Vec::new(), vec![(0, SubPrefix::new(0, 0))]);
    while let Some((node, prefix)) = pending.pop() {
        if let entry @ 1.. = nodes.get(node, table.layout.entry) as usize {
            claimed_entries.claim(nodes, node, &(entry - 1..entry))?;
            found.push((prefix, entry - 1));
        }
        for side in [1, 0] {
            let child @ 1.. = nodes.get(node, table.layout.children[side]) as usize else {
                continue;
            };
            if prefix.length == table.split.half_bits {
                return Err(bad_word(
                    nodes,
                    node,
                    "it has a child past the end of the key",
                ));
            }
            claimed_nodes.claim(nodes, node, &(child..child + 1))?;
            pending.push((
                child,
                SubPrefix::new(
                    prefix.bits | (side as u64) << (63 - prefix.length),
                    prefix.length + 1,
                ),
            ));
        }
    }
    Ok(found)
}

/// Every word that an entry covers must lead to it, as itself or through parents.
fn walk_index(layout: &Layout, entries: &Memory) -> Result<Vec<(SubPrefix, usize)>, String> {
    if entries.depth() < 1 << INDEX_BITS {
        return Err(format!(
            "memory {} is too small for an index",
            entries.name()
        ));
    }
    let whole = Field::first("entry", entries.width());
    // For each entry, the first word found to hold it, and how many words of the index lead to it.
    let mut found: BTreeMap<SubPrefix, (usize, usize)> = BTreeMap::new();
    let mut start = 0;
    while start < 1 << INDEX_BITS {
        // Equal neighbours lead to the same entries, as far as the longest of those reaches.
        let length = (entries.get(start, layout.length) as u32).min(INDEX_BITS);
        let reach = (start | ((1 << (INDEX_BITS - length)) - 1)) + 1;
        let end = (start + 1..reach)
            .find(|&word| !entries.agree(start, word, whole))
            .unwrap_or(reach);
        let (mut next, mut longest) = (
            (entries.get(start, layout.count) > 0).then_some(start),
            INDEX_BITS + 1,
        );
        while let Some(address) = next {
            let length = entries.get(address, layout.length) as u32;
            if length >= longest || entries.get(address, layout.count) == 0 {
                return Err(bad_word(
                    entries,
                    address,
                    "it is empty, or too long for its place",
                ));
            }
            let (first, words) = found
                .entry(SubPrefix::new((start as u64) << (64 - INDEX_BITS), length))
                .or_insert((address, 0));
            if !entries.agree(*first, address, whole) {
                return Err(bad_word(
                    entries,
                    address,
                    format!("it differs from word {first}, which holds the same entry"),
                ));
            }
            *words += end - start;
            (next, longest) = (
                Some(entries.get(address, layout.parent) as usize).filter(|&parent| parent > 0),
                length,
            );
            if next.is_some_and(|parent| parent >= entries.depth()) {
                return Err(bad_word(entries, address, "its parent is out of bounds"));
            }
        }
        start = end;
    }
    let complete = |(prefix, (address, words)): (SubPrefix, (usize, usize))| match 1
        << (INDEX_BITS - prefix.length)
    {
        covered if covered == words => Ok((prefix, address)),
        covered => Err(bad_word(
            entries,
            address,
            format!("it covers {covered} words of the index, but {words} lead to it"),
        )),
    };
    found.into_iter().map(complete).collect()
}

/// The prefixes whose unit stands in both halves, sorted.
pub(super) fn routes(table: &Comb, entries: &[Vec<SubEntry>; 2]) -> Result<Vec<Route>, String> {
    let by_unit = |half: usize| {
        let mut units: Vec<(u64, &SubEntry)> = entries[half]
            .iter()
            .flat_map(|entry| entry.units.iter().map(move |&unit| (unit, entry)))
            .collect();
        units.sort_unstable_by_key(|(unit, _)| *unit);
        match units.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            Some(pair) => Err(bad_word(
                &table.halves[half].entries,
                pair[1].1.address,
                "one of its units is in another entry too",
            )),
            None => Ok(units),
        }
    };
    let (alpha, beta) = rayon::join(|| by_unit(0), || by_unit(1));
    let mut beta = beta?.into_iter().peekable();
    let mut routes = Vec::new();
    for (unit, one) in alpha? {
        while beta.next_if(|(other, _)| *other < unit).is_some() {}
        let joined = beta
            .next_if(|(other, _)| *other == unit)
            .and_then(|(_, other)| table.split.join([one.prefix, other.prefix]));
        routes.extend(joined.map(|(first, length)| Route {
            first,
            length,
            hop: table.layout.port(unit),
        }));
    }
    routes.sort_unstable();
    if routes
        .windows(2)
        .any(|pair| (pair[0].first, pair[0].length) == (pair[1].first, pair[1].length))
    {
        return Err("two of its units make the same prefix".into());
    }
    Ok(routes)
}
