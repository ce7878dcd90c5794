//! Gives each node as many bits of the key as its share of memory pays for.

use std::ops::Range;

use super::layout::{
    LEAVES, MAX_COUNT, NODE_BITS, NODES, Node, PerTarget, ROOT_BITS, Target, Window, max_bits,
};
use crate::fib::{Fib, Span};
use crate::image::{Memory, Overflow};
use crate::route::{HopId, RawPrefix, low_mask};
use crate::scheme::{Compiled, Misfit, Scheme};

/// The bytes that a node may take for each range below it.
const DEFAULT_SPREAD: u32 = 24;

pub(super) fn compile(fib: &Fib, scheme: &Scheme) -> Result<Compiled, Misfit> {
    let id_width = scheme.id_width(fib.hops().last_id())?;
    let spread = scheme.number("spread").unwrap_or(DEFAULT_SPREAD);
    let mut fresh = PerTarget {
        nodes: Memory::ram(NODES, NODE_BITS),
        leaves: Memory::ram(LEAVES, id_width),
    };
    fresh.nodes.grow(1 << ROOT_BITS)?;
    let ranges = fib.ranges();
    for (index, count, span) in ranges.span(0, 0).split(ROOT_BITS) {
        let node = build(&mut fresh, spread, span)?;
        for address in index..index + count {
            node.write(&mut fresh.nodes, address)?;
        }
    }
    let scheme = scheme.clone().with("spread", spread).with("hop", id_width);
    Ok(Compiled::new(scheme, vec![fresh.nodes, fresh.leaves]))
}

/// Where new slots go: into a fresh image, or into the free words of a live one.
pub(super) trait Store {
    fn memory(&self, target: Target) -> &Memory;

    /// Finds a place for `slots`, writes them there, and returns it.
    fn add(&mut self, target: Target, slots: &Memory) -> Result<usize, Overflow>;
}

impl Store for PerTarget<Memory> {
    fn memory(&self, target: Target) -> &Memory {
        self.get(target)
    }

    fn add(&mut self, target: Target, slots: &Memory) -> Result<usize, Overflow> {
        let memory = self.get_mut(target);
        let offset = memory.grow(slots.depth())?;
        memory.paste_all(offset, slots);
        Ok(offset)
    }
}

/// The shape chosen for a node.
struct Cut {
    window: Window,
    /// The hop of the keys outside the window.
    outside: HopId,
    target: Target,
}

/// Writes all that lies below the node for `span`, and returns that node.
pub(super) fn build(store: &mut impl Store, spread: u32, span: Span<'_>) -> Result<Node, Overflow> {
    if let Some(hop) = span.uniform() {
        return Ok(Node::hop(hop));
    }
    let leaf_bits = store.memory(Target::Leaves).width();
    let cut = deepest_cut(span, spread, leaf_bits);
    let window = cut.window;

    let mut slots = store.memory(cut.target).blank(window.count + 1)?;
    match cut.target {
        Target::Leaves => fill_leaves(&mut slots, span, window, cut.outside)?,
        Target::Nodes => {
            Node::hop(cut.outside).write(&mut slots, window.count)?;
            for (indices, part) in parts(span, window) {
                let child = build(store, spread, part)?;
                for index in indices {
                    child.write(&mut slots, index)?;
                }
            }
        }
    }
    let offset = store.add(cut.target, &slots)?;
    Node::new(window, cut.target, offset)
}

/// The node that takes the most bits of the key within `spread` bytes for each range of `span`.
fn deepest_cut(span: Span<'_>, spread: u32, leaf_bits: u32) -> Cut {
    let height = span.height();
    let budget_bits = 8 * spread as usize * span.ranges().len();
    let mut bits = height.min(max_bits(span.depth));
    loop {
        let (window, outside) = narrowest(span, bits);
        let target = if bits == height {
            Target::Leaves
        } else {
            Target::Nodes
        };
        let slot_bits = match target {
            Target::Leaves => leaf_bits,
            Target::Nodes => NODE_BITS,
        };
        let is_affordable =
            window.count <= MAX_COUNT && window.count * slot_bits as usize <= budget_bits;
        // One bit never needs more than two slots, so the loop ends there at the latest.
        if is_affordable || window.count <= 2 {
            return Cut {
                window,
                outside,
                target,
            };
        }
        bits -= 1;
    }
}

/// Writes the slots of a node whose target is `leaves`. Each slot of `window` must have one hop.
pub(super) fn fill_leaves(
    slots: &mut Memory,
    span: Span<'_>,
    window: Window,
    outside: HopId,
) -> Result<(), Overflow> {
    slots.fill(window.count, 1, outside)?;
    for (indices, part) in parts(span, window) {
        slots.fill(indices.start, indices.len(), part.ranges()[0].hop)?;
    }
    Ok(())
}

/// The slots of a window, with their parts of `span`. Neighbours in one range come together.
pub(super) fn parts(
    span: Span<'_>,
    window: Window,
) -> impl Iterator<Item = (Range<usize>, Span<'_>)> {
    let depth = window.first.length();
    let skipped = ((window.first.first() - span.first) >> (128 - depth)) as usize;
    span.split(depth - span.depth)
        .filter_map(move |(index, count, part)| {
            let start = index.saturating_sub(skipped);
            let end = (index + count).saturating_sub(skipped).min(window.count);
            (start < end).then_some((start..end, part))
        })
}

/// The smallest window, `bits` further down, outside which `span` has one hop; and that hop.
/// `span` must have several ranges.
fn narrowest(span: Span<'_>, bits: u32) -> (Window, HopId) {
    let depth = span.depth + bits;
    let window = |first: u128, last: u128| {
        let distance = (last | low_mask(depth)) - (first & !low_mask(depth));
        Window {
            first: RawPrefix::new(first, depth),
            count: (distance >> (128 - depth)) as usize + 1,
        }
    };
    let ranges = span.ranges();
    let opening = ranges[0];
    let closing = ranges[ranges.len() - 1];
    if opening.hop == closing.hop {
        return (window(ranges[1].first, closing.first - 1), opening.hop);
    }
    let lower = window(span.first, closing.first - 1);
    let upper = window(ranges[1].first, span.raw_prefix().last());
    if lower.count <= upper.count {
        (lower, closing.hop)
    } else {
        (upper, opening.hop)
    }
}
