//! Orders a patch's work among the trie and the three CAMs.
//!
//! What has priority gets its final answer first, and goes last: host routes are added, then the
//! trie changes, then the TCAM, and only then are nodes and host routes taken out of the way.

use super::layout::*;
use super::recut::Recut;
use super::slots::Slots;
use super::subtrie::SubTrie;
use crate::fib::{Changed, MutableFib};
use crate::image::Overflow;
use crate::image::patch::Editor;
use crate::route::{NO_ROUTE, RawPrefix};
use crate::scheme::cam::CamWriter;
use crate::scheme::update::{in_hitless_order, regions};
use crate::scheme::{Adopted, Stored, UpdateError, Updater};

struct Trie {
    layout: Layout,
    frames: usize,
    slots: Slots,
}

struct WithRoot {
    trie: Trie,
    root: usize,
}

struct WithCam {
    trie: Trie,
    hosts: CamWriter,
    nodes: CamWriter,
    prefixes: CamWriter,
}

pub(super) fn adopt(stored: &Stored<'_>) -> Adopted {
    let layout = Layout::of(stored)?;
    if layout.cam_bits == 0 {
        let root = stored.sized(
            ROOT,
            crate::image::MemoryKind::Register,
            layout.pointer_bits,
            1,
        )?;
        let trie = Trie::new(stored, layout, vec![(RawPrefix::default(), root.word(0))])?;
        return Ok(Box::new(WithRoot {
            trie,
            root: stored.index(ROOT)?,
        }));
    }
    let (nodes, roots) = CamWriter::adopt(stored, NODES, layout.nodes())?;
    Ok(Box::new(WithCam {
        trie: Trie::new(stored, layout, roots)?,
        hosts: CamWriter::adopt(stored, HOSTS, layout.hosts())?.0,
        prefixes: CamWriter::adopt(stored, PREFIXES, layout.prefixes())?.0,
        nodes,
    }))
}

impl Trie {
    fn new(
        stored: &Stored<'_>,
        layout: Layout,
        roots: Vec<(RawPrefix, u64)>,
    ) -> Result<Self, String> {
        let (memory, frames) = (stored.ram(FRAMES, layout.word_bits)?, stored.index(FRAMES)?);
        let mut pending: Vec<(RawPrefix, u32)> = roots
            .into_iter()
            .filter_map(|(top, bits)| Some((top, Pointer::from_bits(bits).slot()?)))
            .collect();
        let mut used = Vec::new();
        while let Some((top, slot)) = pending.pop() {
            let sub_trie = SubTrie::read(&layout, &memory, slot);
            used.push((slot, sub_trie.slots(&layout)));
            pending.extend(sub_trie.children(top));
        }
        Ok(Self {
            layout,
            frames,
            slots: Slots::new(&layout, frames, memory.depth(), &used),
        })
    }

    fn revise(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        region: RawPrefix,
        (top, pointer): (RawPrefix, Pointer),
    ) -> Result<Pointer, Overflow> {
        Recut {
            layout: self.layout,
            frames: self.frames,
            slots: &mut self.slots,
            editor,
            routes,
            region,
        }
        .revise(top, pointer)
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
                .revise(editor, routes, region, (RawPrefix::default(), old))?;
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
            .partition(|changed| layout.is_in_trie(changed.stem.length()));
        let data = |changed: &Changed| {
            (changed.new != NO_ROUTE).then(|| Pointer::Hop(changed.new).to_bits())
        };
        for host in hosts.iter().filter(|host| host.new != NO_ROUTE) {
            self.hosts.set(editor, host.stem, data(host))?;
        }

        let needs_node = |node: RawPrefix| {
            routes
                .within(node)
                .any(|route| route.length > layout.cam_bits && layout.is_in_trie(route.length))
        };
        let mut revised = Vec::new();
        for region in regions(&in_trie, u128::BITS) {
            // A short prefix may hide longer ones that changed too, and that need nodes of their
            // own.
            let inside = in_trie[in_trie.partition_point(|changed| changed.stem < region)..].iter();
            let long = inside
                .take_while(|changed| region.covers(changed.stem))
                .filter(|changed| changed.stem.length() > layout.cam_bits);
            let mut nodes: Vec<RawPrefix> = long
                .map(|changed| RawPrefix::new(changed.stem.first(), layout.cam_bits))
                .collect();
            nodes.extend(self.nodes.within(region));
            nodes.sort_unstable();
            nodes.dedup();
            for node in nodes {
                let old = self
                    .nodes
                    .get(editor, node)
                    .map_or(Pointer::Hop(NO_ROUTE), Pointer::from_bits);
                let new = self.trie.revise(editor, routes, region, (node, old))?;
                self.nodes.set(editor, node, Some(new.to_bits()))?;
                revised.push(node);
            }
        }
        for short in in_hitless_order(
            in_trie
                .into_iter()
                .filter(|changed| changed.stem.length() <= layout.cam_bits),
        ) {
            self.prefixes.set(editor, short.stem, data(&short))?;
        }

        revised.dedup();
        for node in revised.into_iter().filter(|node| !needs_node(*node)) {
            // Its routes are all short, so this leaves it a hop, and frees any sub-tries.
            if let Some(old) = self.nodes.get(editor, node) {
                self.trie
                    .revise(editor, routes, node, (node, Pointer::from_bits(old)))?;
                self.nodes.set(editor, node, None)?;
            }
        }
        for host in hosts.iter().filter(|host| host.new == NO_ROUTE) {
            self.hosts.set(editor, host.stem, None)?;
        }
        Ok(())
    }
}
