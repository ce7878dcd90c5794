//! Searches the two sub-tables.

use std::sync::Arc;

use smallvec::SmallVec;

use super::compare::{List, common_unit};
use super::extract::{self, SubEntry};
use super::layout::*;
use super::split::{Split, SubPrefix};
use super::statistics;
use crate::fib::RangeList;
use crate::image::Memory;
use crate::route::{HopId, NO_ROUTE};
use crate::scheme::{Engine, Figures, Opened, Probe, Stored};

pub(super) struct Comb {
    pub layout: Layout,
    pub split: Split,
    pub halves: [Half; 2],
}

pub(super) struct Half {
    /// `None` in the index store.
    pub nodes: Option<Arc<Memory>>,
    pub entries: Arc<Memory>,
    pub units: Arc<Memory>,
}

pub(super) fn open(stored: &Stored<'_>) -> Opened {
    Ok(Box::new(Comb::open(stored)?))
}

/// The entries of one half that match a key and have not been passed, as (length, address). The
/// longest is last. In the index store it is the only one, and leads to the next.
type Matches = SmallVec<[(u32, usize); 16]>;

impl Half {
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
            matches.extend(self.read_indexed(layout, (bits >> (64 - INDEX_BITS)) as usize, probe));
            return matches;
        };
        let mut node = 0;
        for depth in 0.. {
            let entry = (nodes.get(node, layout.entry) as usize).checked_sub(1);
            // A node at the full depth has no children, so any side will do.
            let child =
                nodes.get(node, layout.children[SubPrefix::bit(bits, depth.min(63))]) as usize;
            probe.read(nodes, node, |read| {
                entry
                    .iter()
                    .fold(read.field("depth", depth), |read, entry| {
                        read.field("entry", entry)
                    })
                    .field("child", child)
            });
            matches.extend(entry.map(|entry| (depth, entry)));
            node = child;
            if child == 0 {
                break;
            }
        }
        matches
    }

    #[inline(always)]
    fn read_indexed(
        &self,
        layout: &Layout,
        address: usize,
        probe: &mut Probe<'_>,
    ) -> Option<(u32, usize)> {
        self.report(layout, address, probe);
        (self.entries.get(address, layout.count) > 0)
            .then(|| (self.entries.get(address, layout.length) as u32, address))
    }

    #[inline(always)]
    fn report(&self, layout: &Layout, address: usize, probe: &mut Probe<'_>) {
        probe.read(&self.entries, address, |read| {
            let fields = [layout.length, layout.parent, layout.first, layout.count]
                .into_iter()
                .filter(|field| field.width > 0);
            let read = fields.fold(read, |read, field| {
                read.field(field.name, self.entries.get(address, field))
            });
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
        while let Some(&(_, passed)) = matches.last().filter(|(longest, _)| *longest > length) {
            matches.pop();
            if let parent @ 1.. = self.entries.get(passed, layout.parent) as usize {
                matches.extend(self.read_indexed(layout, parent, probe));
            }
        }
        matches
            .last()
            .filter(|(longest, _)| *longest == length)
            .map(|(_, entry)| *entry)
    }
}

impl Comb {
    pub fn open(stored: &Stored<'_>) -> Result<Self, String> {
        let [vector, index, pointer] = ["vector", "index", "pointer"].map(|key| stored.number(key));
        let layout = Layout::new(
            stored.text("store")? == "index",
            vector?,
            index?,
            pointer?,
            stored.id_width(),
        );
        let half = |half: usize| -> Result<Half, String> {
            Ok(Half {
                nodes: (!layout.is_indexed)
                    .then(|| stored.ram(&role(half, NODES), layout.entry.end()))
                    .transpose()?,
                entries: stored.ram(&role(half, ENTRIES), layout.vector.end())?,
                units: stored.ram(&role(half, UNITS), layout.units_word_bits())?,
            })
        };
        let table = Self {
            layout,
            split: Split::new(stored.text("split")?, stored.kind()),
            halves: [half(0)?, half(1)?],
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
        mut compare: impl FnMut([List<'_>; 2], &mut Probe<'_>) -> Option<T>,
    ) -> Option<T> {
        let Self {
            layout,
            split,
            halves: [alpha, beta],
        } = self;
        let [alpha_bits, beta_bits] = split.halves(key);
        let (mut left, mut right) = (
            alpha.matches(layout, alpha_bits, probe),
            beta.matches(layout, beta_bits, probe),
        );
        for length in (0..=left.last()?.0 + right.last()?.0).rev() {
            let [alpha_length, beta_length] = split.lengths(length);
            let Some(one) = alpha.descend(layout, &mut left, alpha_length, probe) else {
                continue;
            };
            let Some(other) = beta.descend(layout, &mut right, beta_length, probe) else {
                continue;
            };
            if !layout.is_indexed {
                alpha.report(layout, one, probe);
                beta.report(layout, other, probe);
            }
            if alpha
                .entries
                .intersects(one, &beta.entries, other, layout.vector)
                && let Some(found) =
                    compare([alpha.list(layout, one), beta.list(layout, other)], probe)
            {
                return Some(found);
            }
        }
        None
    }

    pub fn sub_entries(&self) -> [Vec<SubEntry>; 2] {
        extract::sub_entries(self).expect("the same succeeded when the table was opened")
    }
}

impl Engine for Comb {
    #[inline(always)]
    fn search(&self, key: u128, probe: &mut Probe<'_>) -> HopId {
        let unit = self.find_pair(key, probe, |lists, probe| {
            common_unit(&self.layout, lists, probe)
        });
        unit.map_or(NO_ROUTE, |unit| self.layout.port(unit))
    }

    fn decode(&self) -> RangeList {
        RangeList::from_routes(
            &extract::routes(self, &self.sub_entries())
                .expect("the same succeeded when the table was opened"),
        )
    }

    fn figures(&self, sample: &[u128]) -> Figures {
        statistics::figures(self, sample)
    }
}
