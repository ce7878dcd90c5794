//! Orders a patch's work among the trie and the three CAMs.
//!
//! A word of higher priority hides those below it. So it is written before they change, and removed
//! only after: host routes are added, then the trie changes, then the TCAM, and only then are
//! unneeded nodes and withdrawn host routes removed.

use super::layout::{FRAMES, HOSTS, Layout, NODES, PREFIXES, Pointer, ROOT};
use super::recut::Recut;
use super::slots::{Place, Slots};
use super::subtrie::{Child, SubTrie};
use crate::fib::{Changed, MutableFib, Route};
use crate::image::{MemoryKind, Overflow};
use crate::route::{NO_ROUTE, RawPrefix};
use crate::scheme::cam::CamWriter;
use crate::scheme::update::{in_hitless_order, regions};
use crate::scheme::{Editor, InvalidTable, Stored, UpdateError, Updater};

/// The frames, and their free slots.
struct Trie {
    layout: Layout,
    frames: usize,
    slots: Slots,
}

/// The updater of a table without CAMs.
struct WithRoot {
    trie: Trie,
    root: usize,
}

/// The updater of a table with CAMs.
struct WithCam {
    trie: Trie,
    hosts: CamWriter,
    nodes: CamWriter,
    prefixes: CamWriter,
}

pub(super) fn adopt(stored: &Stored<'_>) -> Result<Box<dyn Updater>, InvalidTable> {
    let layout = Layout::of(stored)?;
    if layout.cam_bits == 0 {
        let root = stored.sized(ROOT, MemoryKind::Register, layout.pointer_bits, 1)?;
        let trie = Trie::new(stored, layout, vec![(RawPrefix::default(), root.word(0))])?;
        return Ok(Box::new(WithRoot {
            trie,
            root: stored.index(ROOT)?,
        }));
    }
    let (nodes, roots) = CamWriter::adopt(stored, NODES, layout.nodes())?;
    let trie = Trie::new(stored, layout, roots)?;
    let (hosts, _) = CamWriter::adopt(stored, HOSTS, layout.hosts())?;
    let (prefixes, _) = CamWriter::adopt(stored, PREFIXES, layout.prefixes())?;
    Ok(Box::new(WithCam {
        trie,
        hosts,
        nodes,
        prefixes,
    }))
}

impl Trie {
    /// Finds the slots in use, by walking down from `roots`: prefixes with their pointers' bits.
    fn new(
        stored: &Stored<'_>,
        layout: Layout,
        roots: Vec<(RawPrefix, u64)>,
    ) -> Result<Self, InvalidTable> {
        let memory = stored.ram(FRAMES, layout.word_bits)?;
        let frames = stored.index(FRAMES)?;
        let mut pending = Vec::new();
        for (prefix, bits) in roots {
            if let Pointer::Slot(slot) = Pointer::from_bits(bits) {
                pending.push(Child { prefix, slot });
            }
        }
        let mut used = Vec::new();
        while let Some(Child { prefix, slot }) = pending.pop() {
            let sub_trie = SubTrie::read(&layout, &memory, slot);
            let size = sub_trie.slots(&layout);
            used.push(Place { size, slot });
            pending.extend(sub_trie.children(prefix));
        }
        Ok(Self {
            layout,
            frames,
            slots: Slots::new(&layout, frames, memory.depth(), &used),
        })
    }

    /// Updates the keys of `region` below `pointer`, which the keys of `top` follow. Returns the
    /// pointer that must replace it.
    fn revise(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        region: RawPrefix,
        top: RawPrefix,
        pointer: Pointer,
    ) -> Result<Pointer, Overflow> {
        let mut recut = Recut {
            layout: self.layout,
            frames: self.frames,
            slots: &mut self.slots,
            editor,
            routes,
            region,
        };
        recut.revise(top, pointer)
    }
}

impl Updater for WithRoot {
    fn update(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        changes: &[Changed],
    ) -> Result<(), UpdateError> {
        self.trie.slots.pass_fence();
        for region in regions(changes, u128::BITS) {
            let old = Pointer::from_bits(editor.memory(self.root).word(0));
            let new = self
                .trie
                .revise(editor, routes, region, RawPrefix::default(), old)?;
            editor.edit(self.root, 0..1, |word| {
                word.put(0, self.trie.layout.root(), new.to_bits())
            })?;
        }
        Ok(())
    }
}

impl Updater for WithCam {
    fn update(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        changes: &[Changed],
    ) -> Result<(), UpdateError> {
        self.trie.slots.pass_fence();
        let layout = self.trie.layout;
        let (in_trie, hosts): (Vec<Changed>, Vec<Changed>) = changes
            .iter()
            .partition(|changed| layout.is_in_trie(changed.prefix.length()));

        for host in hosts.iter().filter(|host| host.new != NO_ROUTE) {
            write_route(&mut self.hosts, editor, host)?;
        }
        let revised = self.revise_nodes(editor, routes, &in_trie)?;
        let short = in_trie
            .into_iter()
            .filter(|changed| changed.prefix.length() <= layout.cam_bits);
        for changed in in_hitless_order(short) {
            write_route(&mut self.prefixes, editor, &changed)?;
        }
        for node in revised {
            self.remove_if_unneeded(editor, routes, node)?;
        }
        for host in hosts.iter().filter(|host| host.new == NO_ROUTE) {
            write_route(&mut self.hosts, editor, host)?;
        }
        Ok(())
    }
}

impl WithCam {
    /// Updates the trie below every node that `changes` affect, and returns those nodes in order.
    fn revise_nodes(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        changes: &[Changed],
    ) -> Result<Vec<RawPrefix>, Overflow> {
        let mut revised = Vec::new();
        for region in regions(changes, u128::BITS) {
            for node in self.nodes_for(region, changes) {
                let bits = self.nodes.get(editor, node);
                let old = bits.map_or(Pointer::Hop(NO_ROUTE), Pointer::from_bits);
                let new = self.trie.revise(editor, routes, region, node, old)?;
                self.nodes.set(editor, node, new.to_bits())?;
                revised.push(node);
            }
        }
        revised.dedup();
        Ok(revised)
    }

    /// The nodes that one region's changes affect, in order: those that exist inside it, and those
    /// that its changed prefixes lie below, which may not exist yet.
    fn nodes_for(&self, region: RawPrefix, changes: &[Changed]) -> Vec<RawPrefix> {
        let cam_bits = self.trie.layout.cam_bits;
        let start = changes.partition_point(|changed| changed.prefix < region);
        let mut nodes = Vec::new();
        for changed in &changes[start..] {
            if !region.covers(changed.prefix) {
                break;
            }
            if changed.prefix.length() > cam_bits {
                nodes.push(RawPrefix::new(changed.prefix.first(), cam_bits));
            }
        }
        nodes.extend(self.nodes.within(region));
        nodes.sort_unstable();
        nodes.dedup();
        nodes
    }

    /// Removes a node if the other two CAMs hold all of its routes.
    fn remove_if_unneeded(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        node: RawPrefix,
    ) -> Result<(), Overflow> {
        let layout = self.trie.layout;
        let needs_node =
            |route: Route| route.length > layout.cam_bits && layout.is_in_trie(route.length);
        if routes.within(node).any(needs_node) {
            return Ok(());
        }
        let Some(bits) = self.nodes.get(editor, node) else {
            return Ok(());
        };
        // With no long route left, revising it releases all of its sub-tries.
        let old = Pointer::from_bits(bits);
        self.trie.revise(editor, routes, node, node, old)?;
        self.nodes.remove(editor, node)
    }
}

/// Adds, changes or removes the word of a route in a CAM whose data is hops.
fn write_route(
    cam: &mut CamWriter,
    editor: &mut Editor<'_>,
    changed: &Changed,
) -> Result<(), Overflow> {
    match changed.new {
        NO_ROUTE => cam.remove(editor, changed.prefix),
        hop => cam.set(editor, changed.prefix, Pointer::Hop(hop).to_bits()),
    }
}
