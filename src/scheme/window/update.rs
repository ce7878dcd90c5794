//! Rewrites slots in place while the routes suit a node's window, and builds a new node when not.

use super::compile::{Store, build, fill_leaves, parts};
use super::layout::{LEAVES, NODE_BITS, NODES, Node, PerTarget, ROOT_BITS, Target, Window};
use super::walk::survey;
use crate::fib::{Changed, MutableFib, Span};
use crate::image::{Image, Memory, Overflow};
use crate::route::{HopId, RawPrefix};
use crate::scheme::space::Space;
use crate::scheme::update::regions;
use crate::scheme::{Editor, InvalidTable, Stored, UpdateError, Updater};

/// A node with no more routes than this is redone whole, so that it is removed along with them.
const FEW_ROUTES: usize = 8;

struct WindowUpdater {
    spread: u32,
    /// The index of each memory in the image.
    memories: PerTarget<usize>,
    spaces: PerTarget<Space>,
}

pub(super) fn adopt(stored: &Stored<'_>) -> Result<Box<dyn Updater>, InvalidTable> {
    let nodes = stored.ram(NODES, NODE_BITS)?;
    let leaves = stored.ram(LEAVES, stored.id_width())?;
    let used = survey(&nodes, &leaves)?.arrays;
    let memories = PerTarget {
        leaves: stored.index(LEAVES)?,
        nodes: stored.index(NODES)?,
    };
    let spaces = PerTarget {
        leaves: Space::new(memories.leaves, 0..leaves.depth(), used.leaves),
        nodes: Space::new(memories.nodes, 1 << ROOT_BITS..nodes.depth(), used.nodes),
    };
    Ok(Box::new(WindowUpdater {
        spread: stored.number("spread")?,
        memories,
        spaces,
    }))
}

impl Updater for WindowUpdater {
    fn wasted_bits(&self, image: &Image) -> u64 {
        self.spaces.leaves.wasted_bits(image) + self.spaces.nodes.wasted_bits(image)
    }

    fn update(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        changes: &[Changed],
    ) -> Result<(), UpdateError> {
        self.spaces.leaves.pass_fence();
        self.spaces.nodes.pass_fence();
        let mut session = Session {
            updater: self,
            editor,
        };
        for region in regions(changes, u128::BITS) {
            session.redo_region(routes, region)?;
        }
        Ok(())
    }
}

/// One update of one table.
struct Session<'a, 'b> {
    updater: &'a mut WindowUpdater,
    editor: &'a mut Editor<'b>,
}

impl Store for Session<'_, '_> {
    fn memory(&self, target: Target) -> &Memory {
        self.editor.memory(*self.updater.memories.get(target))
    }

    fn add(&mut self, target: Target, slots: &Memory) -> Result<usize, Overflow> {
        let space = self.updater.spaces.get_mut(target);
        let offset = space.allocate(self.editor, slots.depth())?;
        self.write(target, offset, slots);
        Ok(offset)
    }
}

impl Session<'_, '_> {
    fn node(&self, address: usize) -> Node {
        Node::read(self.memory(Target::Nodes), address)
    }

    fn write(&mut self, target: Target, offset: usize, slots: &Memory) {
        let memory = *self.updater.memories.get(target);
        self.editor.write(memory, offset, slots);
    }

    /// Redoes the slots that hold the keys of `region`.
    fn redo_region(&mut self, routes: &MutableFib, region: RawPrefix) -> Result<(), Overflow> {
        let (window, offset) = self.descend(routes, region);
        let depth = window.first.length();
        let region = RawPrefix::new(region.first(), region.length().min(depth));
        let first = window.index_of(region.first());
        let changed = Window {
            first: window.slot(first),
            count: 1 << (depth - region.length()),
        };
        let ranges = routes.ranges(region);
        let span = ranges.span(region.first(), region.length());
        self.redo_slots(offset + first, changed, span)
    }

    /// Goes down for as long as `region` lies inside the window of an inner node with many routes.
    /// Returns the last such window, and the address of its first slot.
    fn descend(&self, routes: &MutableFib, region: RawPrefix) -> (Window, usize) {
        let mut window = Window::root();
        let mut offset = 0;
        while region.length() >= window.first.length() {
            let index = window.index_of(region.first());
            let node = self.node(offset + index);
            let top = window.slot(index);
            let Some(inner) = node.window(top) else {
                break;
            };
            let holds_region =
                inner.first.first() <= region.first() && region.last() <= inner.last_key();
            if !holds_region || !node.is_inner() || !routes.has_more_than(FEW_ROUTES, top) {
                break;
            }
            window = inner;
            offset = node.offset();
        }
        (window, offset)
    }

    /// Redoes the nodes from `offset` on, which are the slots of `window`.
    fn redo_slots(
        &mut self,
        offset: usize,
        window: Window,
        span: Span<'_>,
    ) -> Result<(), Overflow> {
        let mut slots = self.memory(Target::Nodes).blank(window.count)?;
        for (indices, part) in parts(span, window) {
            for index in indices {
                let old = self.node(offset + index);
                let new = self.redo(old, part)?;
                new.write(&mut slots, index)?;
            }
        }
        self.write(Target::Nodes, offset, &slots);
        Ok(())
    }

    /// Returns the node that must stand in place of `old`, which may be that one.
    fn redo(&mut self, old: Node, span: Span<'_>) -> Result<Node, Overflow> {
        let Some((window, outside)) = reusable_window(old, span) else {
            self.free(old);
            return build(self, self.updater.spread, span);
        };
        if old.is_inner() {
            self.redo_slots(old.offset(), window, span)?;
            let mut last = self.memory(Target::Nodes).blank(1)?;
            Node::hop(outside).write(&mut last, 0)?;
            self.write(Target::Nodes, old.slots().end - 1, &last);
        } else {
            let mut slots = self.memory(Target::Leaves).blank(window.count + 1)?;
            fill_leaves(&mut slots, span, window, outside)?;
            self.write(Target::Leaves, old.offset(), &slots);
        }
        Ok(old)
    }

    /// Releases a node's slots, and all that lies below them.
    fn free(&mut self, node: Node) {
        if node.is_inner() {
            for address in node.slots() {
                self.free(self.node(address));
            }
        }
        if node.count() > 0 {
            let space = self.updater.spaces.get_mut(node.target());
            space.free(node.slots());
        }
    }
}

/// A node's window and the hop outside it, if the node can keep its shape and still serve `span`.
fn reusable_window(node: Node, span: Span<'_>) -> Option<(Window, HopId)> {
    let window = node.window(span.raw_prefix())?;
    if span.uniform().is_some() {
        return None;
    }
    // A leaf holds one hop, so no range may start inside one.
    if !node.is_inner() && span.depth + span.height() > window.first.length() {
        return None;
    }
    Some((window, outside_hop(span, window)?))
}

/// The hop of the keys of `span` that lie outside a window, if they have just one. `span` must have
/// several ranges.
fn outside_hop(span: Span<'_>, window: Window) -> Option<HopId> {
    let ranges = span.ranges();
    let opening = ranges[0];
    let closing = ranges[ranges.len() - 1];
    let has_keys_below = window.first.first() > span.first;
    let has_keys_above = window.last_key() < span.raw_prefix().last();
    if has_keys_below && ranges[1].first < window.first.first() {
        return None;
    }
    if !has_keys_above {
        return Some(opening.hop);
    }
    if closing.first - 1 > window.last_key() || (has_keys_below && opening.hop != closing.hop) {
        return None;
    }
    Some(closing.hop)
}
