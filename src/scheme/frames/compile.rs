//! Cuts a table into sub-tries and packs them into frames.

use std::cmp::Reverse;

use super::layout::*;
use super::subtrie::SubTrie;
use crate::fib::{Fib, RangeList, Route, Span};
use crate::image::{Memory, MemoryKind, Overflow, bits_for};
use crate::route::{KeyKind, low_mask};
use crate::scheme::{Compiled, Outcome, Scheme};

const DEFAULT_WORD_BYTES: u32 = 128;
/// The paper's width. Wider ones are tried until the table fits.
const FIRST_POINTER_BITS: u32 = 16;
const MAX_POINTER_BITS: u32 = 32;

pub(super) fn compile(fib: &Fib, scheme: &Scheme) -> Outcome {
    let kind = fib.kind();
    let id_width = scheme.id_width(fib.hops().last_id())?;
    let word_bytes = scheme.number("word").unwrap_or(DEFAULT_WORD_BYTES);
    let cam_bits = scheme
        .number("cam")
        .unwrap_or(if kind == KeyKind::Ipv4 { 12 } else { 32 });
    let in_trie: Vec<Route> = fib
        .routes()
        .iter()
        .filter(|route| cam_bits == 0 || route.length < kind.bits())
        .copied()
        .collect();
    let ranges = RangeList::from_routes(&in_trie);
    let roots = roots(&in_trie, cam_bits);

    // A wider pointer makes for lower sub-tries and more of them, so each width needs its own plan.
    let mut pointer_bits = scheme
        .number("pointer")
        .unwrap_or(FIRST_POINTER_BITS.max(1 + id_width));
    let (plan, roots) = loop {
        let mut plan = Plan::new(Layout {
            kind,
            word_bits: word_bytes * 8,
            pointer_bits,
            cam_bits,
        });
        let roots: Vec<_> = roots
            .iter()
            .map(|&first| (first, plan.place(ranges.span(first, cam_bits))))
            .collect();
        let needed = 1 + id_width.max(bits_for(
            scheme.with_room(plan.slots.saturating_sub(1).into()),
        ));
        if needed <= pointer_bits {
            break (plan, roots);
        } else if scheme.number("pointer").is_some() || needed > MAX_POINTER_BITS {
            return Err(format!(
                "its sub-tries and hop ids need a pointer field of at least {needed} bits, not {pointer_bits}"
            ));
        }
        pointer_bits = needed;
    };

    let mut memories = vec![plan.frames()?];
    memories.extend(entrance(&plan.layout, fib.routes(), &roots)?);
    let scheme = scheme
        .clone()
        .with("word", word_bytes)
        .with("pointer", pointer_bits)
        .with("cam", cam_bits)
        .with("hop", id_width);
    Ok(Compiled::new(scheme, memories))
}

/// The first keys of the nodes at which searches enter the trie.
fn roots(routes: &[Route], cam_bits: u32) -> Vec<u128> {
    if cam_bits == 0 {
        return vec![0];
    }
    let mut roots: Vec<u128> = routes
        .iter()
        .filter(|route| route.length > cam_bits)
        .map(|route| route.first & !low_mask(cam_bits))
        .collect();
    roots.dedup();
    roots
}

/// The memories that give a search its first pointer.
fn entrance(
    layout: &Layout,
    routes: &[Route],
    roots: &[(u128, Pointer)],
) -> Result<Vec<Memory>, Overflow> {
    if layout.cam_bits == 0 {
        let mut root = Memory::new(ROOT, MemoryKind::Register, layout.pointer_bits);
        root.push(&[(layout.root(), roots[0].1.to_bits().into())])?;
        return Ok(vec![root]);
    }
    let (mut hosts, mut nodes, mut prefixes) = (
        layout.hosts().memory(HOSTS),
        layout.nodes().memory(NODES),
        layout.prefixes().memory(PREFIXES),
    );
    let (host_routes, mut short): (Vec<&Route>, Vec<&Route>) = routes
        .iter()
        .partition(|route| route.length == layout.kind.bits());
    short.retain(|route| route.length <= layout.cam_bits);
    short.sort_by_key(|route| Reverse(route.length));
    for route in host_routes {
        layout.hosts().push(
            &mut hosts,
            route.first,
            route.length,
            Pointer::Hop(route.hop).to_bits(),
        )?;
    }
    for (first, pointer) in roots {
        layout
            .nodes()
            .push(&mut nodes, *first, layout.cam_bits, pointer.to_bits())?;
    }
    for route in short {
        layout.prefixes().push(
            &mut prefixes,
            route.first,
            route.length,
            Pointer::Hop(route.hop).to_bits(),
        )?;
    }
    Ok(vec![hosts, nodes, prefixes])
}

/// Sub-tries with their places, not yet written.
struct Plan {
    layout: Layout,
    sub_tries: Vec<(u32, SubTrie<Pointer>)>,
    slots: u32,
    /// For each size of sub-trie, the next free slot of a partly filled frame.
    partly_filled: [Option<u32>; 5],
}

impl Plan {
    fn new(layout: Layout) -> Self {
        Self {
            layout,
            sub_tries: Vec::new(),
            slots: 0,
            partly_filled: [None; 5],
        }
    }

    /// Plans the sub-tries of `span`, and returns the pointer to their top.
    fn place(&mut self, span: Span<'_>) -> Pointer {
        if let Some(hop) = span.uniform() {
            return Pointer::Hop(hop);
        }
        let cut = SubTrie::tallest(&self.layout, span);
        let slot = self.allocate(cut.slots(&self.layout));
        let edges = cut
            .edges
            .into_iter()
            .map(|(edge, child)| (edge, self.place(child)))
            .collect();
        self.sub_tries.push((
            slot,
            SubTrie {
                skip: cut.skip,
                height: cut.height,
                edges,
            },
        ));
        Pointer::Slot(slot)
    }

    fn allocate(&mut self, size: u32) -> u32 {
        let frame_size = self.layout.slots_per_frame();
        let free = &mut self.partly_filled[size.ilog2() as usize];
        let slot = free.unwrap_or_else(|| {
            self.slots += frame_size;
            self.slots - frame_size
        });
        *free = Some(slot + size).filter(|next| next % frame_size != 0);
        slot
    }

    fn frames(&self) -> Result<Memory, Overflow> {
        let layout = &self.layout;
        let mut frames = Memory::ram(FRAMES, layout.word_bits);
        frames.grow((self.slots / layout.slots_per_frame()) as usize)?;
        for (slot, sub_trie) in &self.sub_tries {
            let (frame, start) = layout.locate(*slot);
            sub_trie.write(layout, &mut frames, frame, start)?;
        }
        Ok(frames)
    }
}
