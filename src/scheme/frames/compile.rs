//! Cuts a table into sub-tries and packs them into frames.

use std::cmp::Reverse;

use super::layout::{FRAMES, HOSTS, Layout, NODES, PREFIXES, Pointer, ROOT};
use super::subtrie::{Edge, SubTrie};
use crate::fib::{Fib, RangeList, Route, Span};
use crate::image::{Memory, MemoryKind, Overflow, bits_for};
use crate::route::{KeyKind, low_mask};
use crate::scheme::cam::CamLayout;
use crate::scheme::{Compiled, Misfit, Scheme};

const DEFAULT_WORD_BYTES: u32 = 128;
const DEFAULT_IPV4_CAM_BITS: u32 = 12;
const DEFAULT_IPV6_CAM_BITS: u32 = 32;
/// The paper's width. Wider ones are tried until the table fits.
const FIRST_POINTER_BITS: u32 = 16;
const MAX_POINTER_BITS: u32 = 32;
/// A sub-trie takes 1, 2, 4, 8 or 16 slots.
const SIZE_CLASSES: usize = 5;

pub(super) fn compile(fib: &Fib, scheme: &Scheme) -> Result<Compiled, Misfit> {
    let kind = fib.kind();
    let id_width = scheme.id_width(fib.hops().last_id())?;
    let word_bytes = scheme.number("word").unwrap_or(DEFAULT_WORD_BYTES);
    let default_cam_bits = match kind {
        KeyKind::Ipv4 => DEFAULT_IPV4_CAM_BITS,
        _ => DEFAULT_IPV6_CAM_BITS,
    };
    let given_pointer_bits = scheme.number("pointer");
    let mut layout = Layout {
        kind,
        word_bits: word_bytes * 8,
        pointer_bits: given_pointer_bits.unwrap_or(FIRST_POINTER_BITS.max(1 + id_width)),
        cam_bits: scheme.number("cam").unwrap_or(default_cam_bits),
    };
    let in_trie: Vec<Route> = fib
        .routes()
        .iter()
        .filter(|route| layout.is_in_trie(route.length))
        .copied()
        .collect();
    let ranges = RangeList::from_routes(&in_trie);
    let roots = roots(&in_trie, layout.cam_bits);

    // A wider pointer makes for lower sub-tries and more of them, so each width needs its own plan.
    let plan = loop {
        let plan = Plan::new(layout, &ranges, &roots);
        let highest_slot = scheme.with_room(plan.slots.saturating_sub(1).into());
        let needed = 1 + id_width.max(bits_for(highest_slot));
        let width = layout.pointer_bits;
        if needed <= width {
            break plan;
        }
        if given_pointer_bits.is_some() || needed > MAX_POINTER_BITS {
            return Err(Misfit::NarrowPointer { needed, width });
        }
        layout.pointer_bits = needed;
    };

    let mut memories = vec![plan.frames()?];
    memories.extend(entrance(&layout, fib.routes(), &plan.roots)?);
    let scheme = scheme
        .clone()
        .with("word", word_bytes)
        .with("pointer", layout.pointer_bits)
        .with("cam", layout.cam_bits)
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
fn entrance(layout: &Layout, routes: &[Route], roots: &[Root]) -> Result<Vec<Memory>, Overflow> {
    if layout.cam_bits == 0 {
        let mut root = Memory::new(ROOT, MemoryKind::Register, layout.pointer_bits);
        root.push(&[(layout.root(), roots[0].pointer.to_bits().into())])?;
        return Ok(vec![root]);
    }

    let (host_routes, mut short): (Vec<&Route>, Vec<&Route>) = routes
        .iter()
        .partition(|route| route.length == layout.kind.bits());
    short.retain(|route| route.length <= layout.cam_bits);
    // In a TCAM the lowest address wins, so the longest prefixes come first.
    short.sort_by_key(|route| Reverse(route.length));

    let hosts = route_cam(layout.hosts(), HOSTS, &host_routes)?;
    let cam = layout.nodes();
    let mut nodes = cam.memory(NODES);
    for root in roots {
        cam.push(
            &mut nodes,
            root.first,
            layout.cam_bits,
            root.pointer.to_bits(),
        )?;
    }
    let prefixes = route_cam(layout.prefixes(), PREFIXES, &short)?;
    Ok(vec![hosts, nodes, prefixes])
}

/// A CAM with a word for each route, which holds its hop.
fn route_cam(cam: CamLayout, role: &str, routes: &[&Route]) -> Result<Memory, Overflow> {
    let mut memory = cam.memory(role);
    for route in routes {
        let data = Pointer::Hop(route.hop).to_bits();
        cam.push(&mut memory, route.first, route.length, data)?;
    }
    Ok(memory)
}

/// A node at which searches enter the trie.
struct Root {
    first: u128,
    pointer: Pointer,
}

/// Sub-tries with their places, not yet written.
struct Plan {
    layout: Layout,
    roots: Vec<Root>,
    /// Each sub-trie, after its first slot.
    sub_tries: Vec<(u32, SubTrie<Pointer>)>,
    /// The slots of all frames so far.
    slots: u32,
    /// For each size of sub-trie, the next free slot of a partly filled frame.
    partly_filled: [Option<u32>; SIZE_CLASSES],
}

impl Plan {
    /// Plans the trie below each of the nodes whose first keys are `roots`.
    fn new(layout: Layout, ranges: &RangeList, roots: &[u128]) -> Self {
        let mut plan = Self {
            layout,
            roots: Vec::with_capacity(roots.len()),
            sub_tries: Vec::new(),
            slots: 0,
            partly_filled: [None; SIZE_CLASSES],
        };
        for &first in roots {
            let pointer = plan.place(ranges.span(first, layout.cam_bits));
            plan.roots.push(Root { first, pointer });
        }
        plan
    }

    /// Plans the sub-tries of `span`, and returns the pointer to their top.
    fn place(&mut self, span: Span<'_>) -> Pointer {
        if let Some(hop) = span.uniform() {
            return Pointer::Hop(hop);
        }
        let cut = SubTrie::tallest(&self.layout, span);
        let slot = self.allocate(cut.slots(&self.layout));
        let mut sub_trie = cut.without_edges();
        for Edge { first, target } in cut.edges {
            let target = self.place(target);
            sub_trie.edges.push(Edge { first, target });
        }
        self.sub_tries.push((slot, sub_trie));
        Pointer::Slot(slot)
    }

    /// Takes `size` slots, in a frame that holds only sub-tries of that size.
    fn allocate(&mut self, size: u32) -> u32 {
        let frame_size = self.layout.slots_per_frame();
        let free = &mut self.partly_filled[size.ilog2() as usize];
        let slot = free.unwrap_or(self.slots);
        if free.is_none() {
            self.slots += frame_size;
        }
        let next = slot + size;
        *free = if next.is_multiple_of(frame_size) {
            None
        } else {
            Some(next)
        };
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
