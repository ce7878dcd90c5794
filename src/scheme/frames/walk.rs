//! Visits every sub-trie that a search can reach: to check it, measure it and decode it.

use std::mem;

use super::layout::{Header, Layout, Pointer};
use super::lookup::{Entrance, Frames};
use crate::fib::RangeList;
use crate::image::{Memory, MemorySummary};
use crate::route::{HopId, NO_ROUTE};
use crate::scheme::cam::{Bcam, Tcam};
use crate::scheme::{InvalidTable, Statistic};

/// Checks an id that stands in a word of a memory.
type CheckId<'a> = &'a dyn Fn(&Memory, usize, HopId) -> Result<(), InvalidTable>;

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("a pointer to a sub-trie stands where only a hop can")]
    NotAHop,
    #[error("its pointer to slot {slot} is out of bounds of {frames}")]
    OutOfBounds { slot: u32, frames: MemorySummary },
    #[error("its pointer to slot {0} is not the only one")]
    Shared(u32),
    #[error("the sub-trie in slot {0} has an invalid header")]
    Header(u32),
    #[error("the sub-trie in slot {0} reaches past the end of the key")]
    TooDeep(u32),
    #[error("the sub-trie in slot {0} has a bitmap that overruns the frame")]
    LongBitmap(u32),
    #[error("the sub-trie in slot {0} has a bitmap that leads out of bounds")]
    StrayBitmap(u32),
}

/// What a walk finds.
pub(super) struct Survey {
    pub ranges: RangeList,
    pub shape: Shape,
}

/// Totals over all sub-tries.
#[derive(Debug, Default)]
pub(super) struct Shape {
    /// The most words that are read on one path.
    pub levels: u32,
    sub_tries: usize,
    /// The sub-tries that are read with their parent.
    shared: usize,
    heights: usize,
    edges: usize,
    pointers: usize,
    /// The sub-tries that have a skip.
    skipping: usize,
    /// The bits of all skips.
    skipped: usize,
    bits: usize,
}

impl Shape {
    /// Counts a sub-trie that is in the `level`th word of its path, and takes up `bits`.
    fn add(&mut self, level: u32, header: Header, pointers: u32, bits: u32) {
        self.levels = self.levels.max(level);
        self.sub_tries += 1;
        self.heights += header.height as usize;
        self.edges += 1 << header.height;
        self.pointers += pointers as usize;
        self.skipping += usize::from(header.skip > 0);
        self.skipped += header.skip as usize;
        self.bits += bits as usize;
    }

    pub fn statistics(&self, layout: &Layout, frames: &Memory) -> Vec<Statistic> {
        let mut statistics = vec![
            Statistic::count("sub_tries", self.sub_tries, "sub-tries"),
            Statistic::ratio(
                "mean_height",
                self.heights,
                self.sub_tries,
                "mean height of a sub-trie",
            ),
            Statistic::ratio(
                "cpad",
                self.pointers,
                self.edges,
                "pointers per edge node (CPAD)",
            ),
            Statistic::count("path_skips", self.skipping, "sub-tries that skip a path"),
            Statistic::ratio(
                "mean_skip",
                self.skipped,
                self.skipping,
                "mean length of such a skip",
            ),
            Statistic::ratio(
                "frame_use",
                self.bits,
                frames.size() as usize,
                "share of the frames' bits in use",
            ),
        ];
        if layout.shares_words {
            let meaning = "sub-tries that are read with their parent";
            statistics.push(Statistic::count("shared", self.shared, meaning));
        }
        statistics
    }
}

/// Walks a whole table. It fails at the first word that could lead a search astray.
pub(super) fn walk(table: &Frames, check_id: CheckId<'_>) -> Result<Survey, InvalidTable> {
    let slots = table.frames.depth() * table.layout.slots_per_frame() as usize;
    let mut walk = Walk {
        table,
        check_id,
        visited: vec![false; slots],
        ranges: RangeList::default(),
        shape: Shape::default(),
    };
    match &table.entrance {
        Entrance::Root(root) => {
            walk.follow(Origin::new(root, 0), root.word(0), Position::default())?;
        }
        Entrance::Cam {
            hosts,
            nodes,
            prefixes,
        } => {
            // From the lowest priority up, each CAM's ranges are laid over those before.
            walk.prefixes(prefixes)?;
            walk.overlay(nodes, table.layout.cam_bits)?;
            walk.overlay(hosts, table.layout.kind.bits())?;
        }
    }
    Ok(Survey {
        ranges: walk.ranges,
        shape: walk.shape,
    })
}

/// The keys that reach a pointer, and how many words have been read for them.
#[derive(Clone, Copy, Default)]
struct Position {
    first: u128,
    depth: u32,
    level: u32,
    /// The last of those words.
    frame: Option<usize>,
}

/// The word in which a pointer stands.
#[derive(Clone, Copy)]
struct Origin<'a> {
    memory: &'a Memory,
    address: usize,
}

impl<'a> Origin<'a> {
    fn new(memory: &'a Memory, address: usize) -> Self {
        Self { memory, address }
    }

    fn error(self, fault: Fault) -> InvalidTable {
        InvalidTable::word(self.memory, self.address, fault)
    }
}

struct Walk<'a> {
    table: &'a Frames,
    check_id: CheckId<'a>,
    /// Refusing a second visit rules out cycles, and bounds the walk by the size of the image.
    visited: Vec<bool>,
    ranges: RangeList,
    shape: Shape,
}

impl Walk<'_> {
    fn prefixes(&mut self, cam: &Tcam) -> Result<(), InvalidTable> {
        for (first, hit) in cam.winners() {
            let hop = match hit {
                Some(hit) => self.hop(Origin::new(&cam.memory, hit.address), hit.data)?,
                None => NO_ROUTE,
            };
            self.ranges.push(first, hop);
        }
        Ok(())
    }

    /// Lays the ranges below the words of a CAM that matches `depth` bits over those so far.
    fn overlay(&mut self, cam: &Bcam, depth: u32) -> Result<(), InvalidTable> {
        let below = mem::replace(&mut self.ranges, RangeList::uniform(RangeList::CLEAR));
        for (first, hit) in cam.winners() {
            let at = Position {
                first,
                depth,
                level: 0,
                frame: None,
            };
            self.follow(Origin::new(&cam.memory, hit.address), hit.data, at)?;
            self.ranges.push_after(first, depth, RangeList::CLEAR);
        }
        self.ranges = self.ranges.over(&below);
        Ok(())
    }

    /// Checks a pointer that must be a hop.
    fn hop(&self, origin: Origin<'_>, bits: u64) -> Result<HopId, InvalidTable> {
        let Pointer::Hop(id) = Pointer::from_bits(bits) else {
            return Err(origin.error(Fault::NotAHop));
        };
        (self.check_id)(origin.memory, origin.address, id)?;
        Ok(id)
    }

    /// Checks a pointer, and walks all that lies below it.
    fn follow(&mut self, origin: Origin<'_>, bits: u64, at: Position) -> Result<(), InvalidTable> {
        let Pointer::Slot(slot) = Pointer::from_bits(bits) else {
            let hop = self.hop(origin, bits)?;
            self.ranges.push(at.first, hop);
            return Ok(());
        };
        let Some(visited) = self.visited.get_mut(slot as usize) else {
            let frames = self.table.frames.summary();
            return Err(origin.error(Fault::OutOfBounds { slot, frames }));
        };
        if *visited {
            return Err(origin.error(Fault::Shared(slot)));
        }
        *visited = true;
        self.sub_trie(slot, at)
    }

    fn sub_trie(&mut self, slot: u32, at: Position) -> Result<(), InvalidTable> {
        let Frames { layout, frames, .. } = self.table;
        let (frame, start) = layout.locate(slot);
        let origin = Origin::new(frames, frame);
        let header = Header::read(frames, frame, start);
        let Header {
            height,
            skip,
            string,
            ..
        } = header;
        let depth = at.depth + skip + height;
        if !header.is_valid || height == 0 || string >> skip != 0 {
            return Err(origin.error(Fault::Header(slot)));
        }
        if depth > layout.kind.bits() {
            return Err(origin.error(Fault::TooDeep(slot)));
        }
        if start + layout.size(height, 0) > layout.word_bits {
            return Err(origin.error(Fault::LongBitmap(slot)));
        }
        let edges = 1 << height;
        let bitmap = layout.bitmap(edges).shifted(start);
        let is_set = |edge: u32| frames.get(frame, bitmap.bit(edge)) == 1;
        let pointers = frames.count_ones(frame, bitmap);
        let size = layout.size(height, pointers + u32::from(skip > 0));
        if !is_set(0) || start + size > layout.word_bits {
            return Err(origin.error(Fault::StrayBitmap(slot)));
        }
        let is_shared = layout.is_at_hand(frame, at.frame);
        let level = at.level + u32::from(!is_shared);
        self.shape.shared += usize::from(is_shared);
        self.shape.add(level, header, pointers, size);

        let pointer = |index: u32| frames.get(frame, layout.pointer(height, index).shifted(start));
        let failure = if skip > 0 {
            Some(self.hop(origin, pointer(pointers))?)
        } else {
            None
        };
        let first = at.first | u128::from(string).unbounded_shl(128 - at.depth - skip);
        if let Some(hop) = failure {
            self.ranges.push(at.first, hop);
        }
        for (index, edge) in (0..).zip((0..edges).filter(|&edge| is_set(edge))) {
            if edge + 1 < edges && !is_set(edge + 1) {
                // Only a hop can serve several edges.
                self.hop(origin, pointer(index))?;
            }
            let below = Position {
                first: first | (u128::from(edge) << (128 - depth)),
                depth,
                level,
                frame: Some(frame),
            };
            self.follow(origin, pointer(index), below)?;
        }
        if let Some(hop) = failure {
            self.ranges.push_after(first, at.depth + skip, hop);
        }
        Ok(())
    }
}
