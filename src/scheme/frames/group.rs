//! Chooses the sub-tries that go into one word together, so that one access serves several.
//!
//! The tallest sub-trie mostly takes a whole word, and leaves its children no room. Where routes are
//! sparse, a few lower ones reach much further in the same space. So each size of sub-trie is tried
//! in turn, and judged by what the rest of the trie would cost without any sharing. The tallest
//! sub-trie alone is among the candidates, so sharing never adds to the worst lookup.

use foldhash::HashMap;

use super::layout::{Layout, SLOT_BITS};
use super::subtrie::SubTrie;
use crate::fib::Span;
use crate::route::RawPrefix;

/// Sub-tries for places of one size in one word. Each but the first is a child of an earlier one.
#[derive(Clone, Default)]
pub(super) struct Group<'a> {
    /// The slots of each place.
    pub size: u32,
    pub members: Vec<SubTrie<Span<'a>>>,
    /// The keys that reach each member.
    prefixes: Vec<RawPrefix>,
}

impl<'a> Group<'a> {
    /// The index of the member at the top of `span`.
    pub fn position(&self, span: Span<'_>) -> Option<usize> {
        let prefix = span.raw_prefix();
        self.prefixes.iter().position(|other| *other == prefix)
    }

    /// Adds the tallest sub-trie of `span` that fits `size` slots. Returns its children's spans.
    fn add(&mut self, layout: &Layout, span: Span<'a>, size: u32) -> Vec<Span<'a>> {
        let narrowed = Layout {
            word_bits: size * SLOT_BITS,
            ..*layout
        };
        let member = SubTrie::tallest(&narrowed, span);
        let targets = member.edges.iter().map(|edge| edge.target);
        let children = targets.filter(|span| span.uniform().is_none()).collect();
        self.size = self.size.max(member.slots(layout));
        self.members.push(member);
        self.prefixes.push(span.raw_prefix());
        children
    }
}

/// What a part of the trie costs. The fields are in order of importance.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Cost {
    worst_reads: u32,
    /// The reads of one lookup for each range.
    total_reads: usize,
    slots: usize,
}

/// A part of the trie that lies below a group, and its cost without sharing.
struct Exit<'a> {
    span: Span<'a>,
    cost: Cost,
}

impl Cost {
    /// That of a group at the top of `span`, and of all that is below it.
    fn of(group: &Group<'_>, span: Span<'_>, exits: &[Exit<'_>]) -> Self {
        let mut cost = Self {
            worst_reads: 1,
            total_reads: span.ranges().len(),
            slots: group.size as usize * group.members.len(),
        };
        for exit in exits {
            cost.worst_reads = cost.worst_reads.max(1 + exit.cost.worst_reads);
            cost.total_reads += exit.cost.total_reads;
            cost.slots += exit.cost.slots;
        }
        cost
    }
}

/// Cuts the spans of one list of ranges into groups.
pub(super) struct Grouper {
    layout: Layout,
    /// The candidates for one word, and for the words below it, meet the same nodes many times.
    unshared_costs: HashMap<RawPrefix, Cost>,
}

impl Grouper {
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            unshared_costs: HashMap::default(),
        }
    }

    /// The group at the top of `span`. Without sharing, that is the tallest sub-trie alone.
    pub fn top<'a>(&mut self, span: Span<'a>) -> Group<'a> {
        let per_frame = self.layout.slots_per_frame();
        let mut best = Group::default();
        let children = best.add(&self.layout, span, per_frame);
        if !self.layout.shares_words {
            return best;
        }
        let mut least = Cost::of(&best, span, &self.exits(children));
        for size in (0..per_frame.ilog2()).map(|power| 1 << power) {
            let mut group = Group::default();
            let mut exits = self.exits(vec![span]);
            for _ in 0..per_frame / size {
                let Some(dearest) = (0..exits.len()).max_by_key(|&index| exits[index].cost) else {
                    break;
                };
                let exit = exits.swap_remove(dearest);
                let children = group.add(&self.layout, exit.span, size);
                exits.extend(self.exits(children));
                let cost = Cost::of(&group, span, &exits);
                if cost < least {
                    least = cost;
                    best = group.clone();
                }
            }
        }
        best
    }

    fn exits<'a>(&mut self, spans: Vec<Span<'a>>) -> Vec<Exit<'a>> {
        let with_cost = |span| Exit {
            span,
            cost: self.unshared_cost(span),
        };
        spans.into_iter().map(with_cost).collect()
    }

    fn unshared_cost(&mut self, span: Span<'_>) -> Cost {
        if let Some(&cost) = self.unshared_costs.get(&span.raw_prefix()) {
            return cost;
        }
        let mut alone = Group::default();
        let children = alone.add(&self.layout, span, self.layout.slots_per_frame());
        let cost = Cost::of(&alone, span, &self.exits(children));
        self.unshared_costs.insert(span.raw_prefix(), cost);
        cost
    }
}
