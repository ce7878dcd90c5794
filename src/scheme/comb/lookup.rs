//! Searches the two sub-tables.

use std::sync::Arc;

use smallvec::SmallVec;

use super::compare::{List, common_unit};
use super::extract::{self, SubEntry};
use super::layout::{ENTRIES, INDEX_BITS, Layout, NODES, Store, UNITS, role};
use super::split::{Split, SubPrefix};
use super::statistics;
use crate::fib::RangeList;
use crate::image::Memory;
use crate::route::{HopId, NO_ROUTE};
use crate::scheme::vector::in_blocks;
use crate::scheme::{Engine, Figures, InvalidTable, Probe, Stored};

/// The engine of one comb table.
pub(super) struct Comb {
    pub layout: Layout,
    pub split: Split,
    pub halves: [Half; 2],
}

/// The memories of one sub-table.
pub(super) struct Half {
    /// `None` in the index store.
    pub nodes: Option<Arc<Memory>>,
    pub entries: Arc<Memory>,
    pub units: Arc<Memory>,
}

pub(super) fn open(stored: &Stored<'_>) -> Result<Box<dyn Engine>, InvalidTable> {
    Ok(Box::new(Comb::open(stored)?))
}

/// An entry that matches one half of a key.
#[derive(Clone, Copy)]
struct Match {
    length: u32,
    address: usize,
}

/// The entries of one half that match a key and have not been passed. The longest is last. In the
/// index store it is the only one, and leads to the next.
type Matches = SmallVec<[Match; 16]>;

impl Half {
    fn open(stored: &Stored<'_>, layout: &Layout, half: usize) -> Result<Self, InvalidTable> {
        let nodes = match layout.store {
            Store::Index => None,
            Store::Trie => Some(stored.ram(&role(half, NODES), layout.entry.end())?),
        };
        Ok(Self {
            nodes,
            entries: stored.ram(&role(half, ENTRIES), layout.vector.end())?,
            units: stored.ram(&role(half, UNITS), layout.units_word_bits())?,
        })
    }

    /// The list of the entry at this address.
    pub fn list(&self, layout: &Layout, entry: usize) -> List<'_> {
        List {
            units: &self.units,
            words: layout.list_words(&self.entries, entry),
        }
    }

    #[inline(always)]
    fn matches(&self, layout: &Layout, bits: u64, probe: &mut Probe<'_>) -> Matches {
        let mut matches = Matches::new();
        let Some(nodes) = &self.nodes else {
            let word = (bits >> (64 - INDEX_BITS)) as usize;
            self.read_indexed(layout, word, &mut matches, probe);
            return matches;
        };
        let mut node = 0;
        for depth in 0.. {
            let entry = layout.entry_of(nodes, node);
            // A node at the full depth has no children, so any side will do.
            let side = SubPrefix::bit(bits, depth.min(63));
            let child = nodes.get(node, layout.children[side]) as usize;
            probe.read(nodes, node, |read| {
                read.field("depth", depth);
                if let Some(entry) = entry {
                    read.field("entry", entry);
                }
                read.field("child", child)
            });
            if let Some(address) = entry {
                matches.push(Match {
                    length: depth,
                    address,
                });
            }
            if child == 0 {
                break;
            }
            node = child;
        }
        matches
    }

    /// Reads a word of the index store, and adds it to `matches` unless it is empty.
    #[inline(always)]
    fn read_indexed(
        &self,
        layout: &Layout,
        address: usize,
        matches: &mut Matches,
        probe: &mut Probe<'_>,
    ) {
        self.report(layout, address, probe);
        if self.entries.get(address, layout.count) > 0 {
            let length = self.entries.get(address, layout.length) as u32;
            matches.push(Match { length, address });
        }
    }

    /// Tells `probe` that an entry was read.
    #[inline(always)]
    fn report(&self, layout: &Layout, address: usize, probe: &mut Probe<'_>) {
        probe.read(&self.entries, address, |read| {
            for field in [layout.length, layout.parent, layout.first, layout.count] {
                if field.width > 0 {
                    read.field(field.name, self.entries.get(address, field));
                }
            }
            read.field("ports", self.entries.count_ones(address, layout.vector))
        });
    }

    /// Passes the entries longer than `length`, and gives the one of just that length, if any.
    #[inline(always)]
    fn descend(
        &self,
        layout: &Layout,
        matches: &mut Matches,
        length: u32,
        probe: &mut Probe<'_>,
    ) -> Option<usize> {
        loop {
            let longest = *matches.last()?;
            if longest.length <= length {
                return (longest.length == length).then_some(longest.address);
            }
            matches.pop();
            if let Some(parent) = layout.parent_of(&self.entries, longest.address) {
                self.read_indexed(layout, parent, matches, probe);
            }
        }
    }
}

impl Comb {
    pub fn open(stored: &Stored<'_>) -> Result<Self, InvalidTable> {
        let layout = Layout::of(stored)?;
        let table = Self {
            layout,
            split: Split::new(stored.text("split")?, stored.kind()),
            halves: [
                Half::open(stored, &layout, 0)?,
                Half::open(stored, &layout, 1)?,
            ],
        };
        if stored.is_checked() {
            extract::check(&table, stored)?;
        }
        Ok(table)
    }

    /// Offers `compare` the lists of each pair of entries that could make a matching prefix,
    /// longest first, until it returns something.
    #[inline(always)]
    pub fn find_pair<T>(
        &self,
        key: u128,
        probe: &mut Probe<'_>,
        mut compare: impl FnMut(List<'_>, List<'_>, &mut Probe<'_>) -> Option<T>,
    ) -> Option<T> {
        let layout = &self.layout;
        let [alpha, beta] = &self.halves;
        let [alpha_bits, beta_bits] = self.split.halves(key);
        let mut alpha_matches = alpha.matches(layout, alpha_bits, probe);
        let mut beta_matches = beta.matches(layout, beta_bits, probe);
        let longest = alpha_matches.last()?.length + beta_matches.last()?.length;
        for length in (0..=longest).rev() {
            let [alpha_length, beta_length] = self.split.lengths(length);
            let Some(left) = alpha.descend(layout, &mut alpha_matches, alpha_length, probe) else {
                continue;
            };
            let Some(right) = beta.descend(layout, &mut beta_matches, beta_length, probe) else {
                continue;
            };
            // The index store has read both entries already, while finding them.
            if layout.store == Store::Trie {
                alpha.report(layout, left, probe);
                beta.report(layout, right, probe);
            }
            if !alpha
                .entries
                .intersects(left, &beta.entries, right, layout.vector)
            {
                continue;
            }
            let found = compare(alpha.list(layout, left), beta.list(layout, right), probe);
            if found.is_some() {
                return found;
            }
        }
        None
    }

    /// Each half's entries, in order of sub-prefix.
    pub fn sub_entries(&self) -> [Vec<SubEntry>; 2] {
        extract::sub_entries(self).expect("the same succeeded when the table was opened")
    }
}

impl Engine for Comb {
    #[inline(always)]
    fn search(&self, key: u128, probe: &mut Probe<'_>) -> HopId {
        let unit = self.find_pair(key, probe, |alpha, beta, probe| {
            common_unit(&self.layout, alpha, beta, probe)
        });
        unit.map_or(NO_ROUTE, |unit| self.layout.port(unit))
    }

    fn lookup_batch(&self, keys: &[u128], hops: &mut [HopId]) {
        in_blocks(self, keys, hops);
    }

    fn decode(&self) -> RangeList {
        let routes = extract::routes(self, &self.sub_entries())
            .expect("the same succeeded when the table was opened");
        RangeList::from_routes(&routes)
    }

    fn figures(&self, sample: &[u128]) -> Figures {
        statistics::figures(self, sample)
    }
}
