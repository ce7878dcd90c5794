//! Gives each node as many bits of the key as its share of memory pays for.

use super::layout::*;
use crate::fib::{Fib, Span};
use crate::image::{Memory, Overflow};
use crate::route::{HopId, RawPrefix, low_mask};
use crate::scheme::{Compiled, Outcome, Scheme};

/// The bytes that a node may take for each range below it.
const DEFAULT_SPREAD: u32 = 24;

pub(super) fn compile(fib: &Fib, scheme: &Scheme) -> Outcome {
    let id_width = scheme.id_width(fib.hops().last_id())?;
    let spread = scheme.number("spread").unwrap_or(DEFAULT_SPREAD);
    let mut fresh = Fresh {
        nodes: Memory::ram(NODES, NODE_BITS),
        leaves: Memory::ram(LEAVES, id_width),
    };
    fresh.nodes.grow(1 << ROOT_BITS)?;
    let ranges = fib.ranges();
    for (index, count, span) in ranges.span(0, 0).split(ROOT_BITS) {
        let node = build(&mut fresh, spread, span)?;
        (index..index + count).try_for_each(|address| node.write(&mut fresh.nodes, address))?;
    }
    let scheme = scheme.clone().with("spread", spread).with("hop", id_width);
    Ok(Compiled::new(scheme, vec![fresh.nodes, fresh.leaves]))
}

/// Where new slots go: into a fresh image, or into the free words of a live one.
pub(super) trait Store {
    fn memory(&self, is_inner: bool) -> &Memory;

    /// Finds a place for `slots`, writes them there, and returns it.
    fn add(&mut self, is_inner: bool, slots: &Memory) -> Result<usize, Overflow>;
}

struct Fresh {
    nodes: Memory,
    leaves: Memory,
}

impl Store for Fresh {
    fn memory(&self, is_inner: bool) -> &Memory {
        if is_inner { &self.nodes } else { &self.leaves }
    }

    fn add(&mut self, is_inner: bool, slots: &Memory) -> Result<usize, Overflow> {
        let memory = if is_inner {
            &mut self.nodes
        } else {
            &mut self.leaves
        };
        let offset = memory.grow(slots.depth())?;
        memory.paste(offset, slots, 0..slots.depth());
        Ok(offset)
    }
}

/// Writes all that lies below the node for `span`, and returns that node.
pub(super) fn build(store: &mut impl Store, spread: u32, span: Span<'_>) -> Result<Node, Overflow> {
    if let Some(hop) = span.uniform() {
        return Ok(Node::hop(hop));
    }
    let (height, most) = (span.height(), max_bits(span.depth));
    let (budget, leaf_bits) = (
        8 * spread as usize * span.ranges().len(),
        store.memory(false).width() as usize,
    );
    let afforded = |bits: u32| {
        let (window, outside) = narrowest(span, bits);
        let slot_bits = if bits == height {
            leaf_bits
        } else {
            NODE_BITS as usize
        };
        (bits == 1
            || window.count <= 2
            || window.count <= MAX_COUNT && window.count * slot_bits <= budget)
            .then_some((window, outside, bits < height))
    };
    let (window, outside, is_inner) = (1..=height.min(most))
        .rev()
        .find_map(afforded)
        .expect("one bit always fits");

    let mut slots = store.memory(is_inner).blank(window.count + 1)?;
    if is_inner {
        Node::hop(outside).write(&mut slots, window.count)?;
        for (indices, part) in parts(span, window) {
            let child = build(store, spread, part)?;
            indices
                .into_iter()
                .try_for_each(|index| child.write(&mut slots, index))?;
        }
    } else {
        fill_leaves(&mut slots, span, window, outside)?;
    }
    Node::new(window, is_inner, store.add(is_inner, &slots)?)
}

/// Every slot of `window` must have one hop.
pub(super) fn fill_leaves(
    slots: &mut Memory,
    span: Span<'_>,
    window: Window,
    outside: HopId,
) -> Result<(), Overflow> {
    slots.fill(window.count, 1, outside)?;
    parts(span, window).try_for_each(|(indices, part)| {
        slots.fill(indices.start, indices.len(), part.ranges()[0].hop)
    })
}

/// The slots of a window, with their parts of `span`. Neighbours in one range come together.
pub(super) fn parts(
    span: Span<'_>,
    window: Window,
) -> impl Iterator<Item = (std::ops::Range<usize>, Span<'_>)> {
    let depth = window.first.length();
    let start = ((window.first.first() - span.first) >> (128 - depth)) as usize;
    span.split(depth - span.depth)
        .map(move |(index, count, part)| {
            (
                index.max(start) - start..(index + count).saturating_sub(start).min(window.count),
                part,
            )
        })
        .filter(|(indices, _)| !indices.is_empty())
}

/// The smallest window, `bits` further down, outside which a varied span has one hop; and that hop.
fn narrowest(span: Span<'_>, bits: u32) -> (Window, HopId) {
    let (ranges, depth) = (span.ranges(), span.depth + bits);
    let (opening, closing) = (ranges[0], ranges[ranges.len() - 1]);
    let window = |first: u128, last: u128| Window {
        first: RawPrefix::new(first, depth),
        count: (((last | low_mask(depth)) - (first & !low_mask(depth))) >> (128 - depth)) as usize
            + 1,
    };
    if opening.hop == closing.hop {
        return (window(ranges[1].first, closing.first - 1), opening.hop);
    }
    let (lower, upper) = (
        window(span.first, closing.first - 1),
        window(ranges[1].first, span.raw_prefix().last()),
    );
    if lower.count <= upper.count {
        (lower, closing.hop)
    } else {
        (upper, opening.hop)
    }
}
