//! Cuts a table into sub-tries and packs them into frames.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::group::Grouper;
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
        shares_words: scheme.text("share").is_some(),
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

/// The free places at the end of a frame. They sort so that the best fit is quick to find.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Vacancy {
    /// The slots of each place.
    size: u32,
    places: u32,
    slot: u32,
}

/// Sub-tries with their places, not yet written.
struct Plan {
    layout: Layout,
    grouper: Grouper,
    roots: Vec<Root>,
    /// Each sub-trie, after its first slot.
    sub_tries: Vec<(u32, SubTrie<Pointer>)>,
    /// The slots of all frames so far.
    slots: u32,
    vacancies: BTreeSet<Vacancy>,
}

impl Plan {
    /// Plans the trie below each of the nodes whose first keys are `roots`.
    fn new(layout: Layout, ranges: &RangeList, roots: &[u128]) -> Self {
        let mut plan = Self {
            layout,
            grouper: Grouper::new(layout),
            roots: Vec::with_capacity(roots.len()),
            sub_tries: Vec::new(),
            slots: 0,
            vacancies: BTreeSet::new(),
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
        let group = self.grouper.top(span);
        let top = self.allocate(group.size, group.members.len() as u32);
        let slot_of = |member: usize| top + member as u32 * group.size;
        for (member, cut) in group.members.iter().enumerate() {
            let mut sub_trie = cut.without_edges();
            for &Edge { first, target } in &cut.edges {
                let target = match group.position(target) {
                    Some(child) => Pointer::Slot(slot_of(child)),
                    None => self.place(target),
                };
                sub_trie.edges.push(Edge { first, target });
            }
            self.sub_tries.push((slot_of(member), sub_trie));
        }
        Pointer::Slot(top)
    }

    /// Takes a row of places of `size` slots, in a frame that has only places of that size. Returns
    /// the first slot.
    fn allocate(&mut self, size: u32, places: u32) -> u32 {
        let least = Vacancy {
            size,
            places,
            slot: 0,
        };
        let vacancy = match self.vacancies.range(least..).next() {
            Some(&vacancy) if vacancy.size == size => vacancy,
            _ => self.add_frame(size),
        };
        self.vacancies.remove(&vacancy);
        if vacancy.places > places {
            self.vacancies.insert(Vacancy {
                size,
                places: vacancy.places - places,
                slot: vacancy.slot + places * size,
            });
        }
        vacancy.slot
    }

    fn add_frame(&mut self, size: u32) -> Vacancy {
        let slot = self.slots;
        self.slots += self.layout.slots_per_frame();
        Vacancy {
            size,
            places: self.layout.slots_per_frame() / size,
            slot,
        }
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
