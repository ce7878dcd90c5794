//! Rewrites slots in place while the routes suit a node's window, and builds a new node when not.

use super::compile::{Store, build, fill_leaves, parts};
use super::layout::*;
use super::walk::survey;
use crate::fib::{Changed, MutableFib, Span};
use crate::image::patch::Editor;
use crate::image::{Image, Memory, Overflow};
use crate::route::{HopId, RawPrefix};
use crate::scheme::space::Space;
use crate::scheme::update::regions;
use crate::scheme::{Adopted, Stored, UpdateError, Updater};

/// A node with no more routes than this is looked at whole, so that it goes when they have gone.
const FEW_ROUTES: usize = 8;

/// Pairs are of `leaves` and `nodes`, in that order.
struct WindowUpdater {
    spread: u32,
    memories: [usize; 2],
    spaces: [Space; 2],
}

pub(super) fn adopt(stored: &Stored<'_>) -> Adopted {
    let (nodes, leaves) = (
        stored.ram(NODES, NODE_BITS)?,
        stored.ram(LEAVES, stored.id_width())?,
    );
    let ([in_leaves, in_nodes], memories) = (
        survey(&nodes, &leaves)?.arrays,
        [stored.index(LEAVES)?, stored.index(NODES)?],
    );
    let spaces = [
        Space::new(memories[0], 0..leaves.depth(), in_leaves),
        Space::new(memories[1], 1 << ROOT_BITS..nodes.depth(), in_nodes),
    ];
    Ok(Box::new(WindowUpdater {
        spread: stored.number("spread")?,
        memories,
        spaces,
    }))
}

impl Updater for WindowUpdater {
    fn wasted_bits(&self, image: &Image) -> u64 {
        self.spaces
            .iter()
            .map(|space| space.wasted_bits(image))
            .sum()
    }

    fn update(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        changes: &[Changed],
    ) -> Result<(), UpdateError> {
        self.spaces.iter_mut().for_each(Space::pass_fence);
        let mut session = Session {
            updater: self,
            editor,
        };
        for region in regions(changes, u128::BITS) {
            let (mut window, mut offset) = (
                Window {
                    first: RawPrefix::new(0, ROOT_BITS),
                    count: 1 << ROOT_BITS,
                },
                0,
            );
            // Goes down for as long as the region lies inside the window of an inner node.
            while region.length() >= window.first.length() {
                let index = window.index_of(region.first());
                let (node, top) = (session.node(offset + index), window.slot(index));
                let holds = |inner: &Window| {
                    inner.first.first() <= region.first() && region.last() <= inner.last_key()
                };
                match node.window(top).filter(holds) {
                    Some(inner) if node.is_inner() && routes.has_more_than(FEW_ROUTES, top) => {
                        (window, offset) = (inner, node.offset())
                    }
                    _ => break,
                }
            }
            let region = RawPrefix::new(region.first(), region.length().min(window.first.length()));
            let (first, count) = (
                window.index_of(region.first()),
                1 << (window.first.length() - region.length()),
            );
            let ranges = routes.ranges(region);
            let span = ranges.span(region.first(), region.length());
            session.redo_slots(
                offset + first,
                Window {
                    first: window.slot(first),
                    count,
                },
                span,
            )?;
        }
        Ok(())
    }
}

struct Session<'a, 'b> {
    updater: &'a mut WindowUpdater,
    editor: &'a mut Editor<'b>,
}

impl Store for Session<'_, '_> {
    fn memory(&self, is_inner: bool) -> &Memory {
        self.editor
            .memory(self.updater.memories[usize::from(is_inner)])
    }

    fn add(&mut self, is_inner: bool, slots: &Memory) -> Result<usize, Overflow> {
        let offset =
            self.updater.spaces[usize::from(is_inner)].allocate(self.editor, slots.depth())?;
        self.write(is_inner, offset, slots);
        Ok(offset)
    }
}

impl Session<'_, '_> {
    fn node(&self, address: usize) -> Node {
        Node::read(self.memory(true), address)
    }

    fn write(&mut self, is_inner: bool, offset: usize, slots: &Memory) {
        self.editor
            .write(self.updater.memories[usize::from(is_inner)], offset, slots);
    }

    /// Redoes the nodes from `offset` on, which are the slots of `window`.
    fn redo_slots(
        &mut self,
        offset: usize,
        window: Window,
        span: Span<'_>,
    ) -> Result<(), Overflow> {
        let mut slots = self.memory(true).blank(window.count)?;
        for (indices, part) in parts(span, window) {
            indices.into_iter().try_for_each(|index| {
                self.redo(self.node(offset + index), part)?
                    .write(&mut slots, index)
            })?;
        }
        self.write(true, offset, &slots);
        Ok(())
    }

    /// Returns the node that must stand in place of `old`, which may be that one.
    fn redo(&mut self, old: Node, span: Span<'_>) -> Result<Node, Overflow> {
        let suited = old.window(span.raw_prefix()).filter(|window| {
            span.uniform().is_none()
                && (old.is_inner() || span.depth + span.height() <= window.first.length())
        });
        let Some((window, outside)) =
            suited.and_then(|window| Some((window, outside(span, window)?)))
        else {
            self.free(old);
            return build(self, self.updater.spread, span);
        };
        let (mut slots, offset);
        if old.is_inner() {
            self.redo_slots(old.offset(), window, span)?;
            (slots, offset) = (self.memory(true).blank(1)?, old.slots().end - 1);
            Node::hop(outside).write(&mut slots, 0)?;
        } else {
            (slots, offset) = (self.memory(false).blank(window.count + 1)?, old.offset());
            fill_leaves(&mut slots, span, window, outside)?;
        }
        self.write(old.is_inner(), offset, &slots);
        Ok(old)
    }

    fn free(&mut self, node: Node) {
        if node.is_inner() {
            node.slots()
                .for_each(|address| self.free(self.node(address)));
        }
        if node.count() > 0 {
            self.updater.spaces[usize::from(node.is_inner())].free(node.slots());
        }
    }
}

/// The hop of the keys of a varied span that lie outside a window, if they have just one.
fn outside(span: Span<'_>, window: Window) -> Option<HopId> {
    let ranges = span.ranges();
    let (opening, closing) = (ranges[0], ranges[ranges.len() - 1]);
    let below = (window.first.first() > span.first)
        .then_some((opening.hop, ranges[1].first >= window.first.first()));
    let above = (window.last_key() < span.raw_prefix().last())
        .then_some((closing.hop, closing.first - 1 <= window.last_key()));
    let hop = below.or(above).map_or(opening.hop, |(hop, _)| hop);
    below
        .into_iter()
        .chain(above)
        .all(|side| side == (hop, true))
        .then_some(hop)
}
