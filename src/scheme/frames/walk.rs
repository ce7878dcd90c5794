//! Visits every sub-trie that a search can reach: to check it, measure it and decode it.

use super::layout::*;
use super::lookup::{Entrance, Frames};
use crate::fib::RangeList;
use crate::image::Memory;
use crate::route::{HopId, NO_ROUTE};
use crate::scheme::Statistic;
use crate::scheme::engine::bad_word;

/// Checks an id that stands in a word of a memory.
type CheckId<'a> = &'a dyn Fn(&Memory, usize, HopId) -> Result<(), String>;

/// Totals over all sub-tries.
#[derive(Debug, Default)]
pub(super) struct Shape {
    /// The most sub-tries on one path.
    pub levels: u32,
    sub_tries: usize,
    heights: usize,
    edges: usize,
    pointers: usize,
    skipping: usize,
    skipped: usize,
    bits: usize,
}

impl Shape {
    pub fn statistics(&self, frames: &Memory) -> Vec<Statistic> {
        vec![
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
        ]
    }
}

/// Fails at the first word that could lead a search astray.
pub(super) fn walk(table: &Frames, check_id: CheckId<'_>) -> Result<(RangeList, Shape), String> {
    let slots = table.frames.depth() * table.layout.slots_per_frame() as usize;
    let mut walk = Walk {
        table,
        check_id,
        visited: vec![false; slots],
        ranges: RangeList::default(),
        shape: Shape::default(),
    };
    let (hosts, nodes, prefixes) = match &table.entrance {
        Entrance::Cam {
            hosts,
            nodes,
            prefixes,
        } => (hosts, nodes, prefixes),
        Entrance::Root(root) => {
            walk.follow((root, 0), root.word(0), Position::default())?;
            return Ok((walk.ranges, walk.shape));
        }
    };
    for (first, hit) in prefixes.winners() {
        let hop = hit.map_or(Ok(NO_ROUTE), |hit| {
            walk.hop((&prefixes.memory, hit.address), hit.data)
        })?;
        walk.ranges.push(first, hop);
    }
    for (cam, depth) in [
        (nodes, table.layout.cam_bits),
        (hosts, table.layout.kind.bits()),
    ] {
        let below = std::mem::replace(&mut walk.ranges, RangeList::uniform(RangeList::CLEAR));
        for (first, hit) in cam.winners() {
            walk.follow(
                (&cam.memory, hit.address),
                hit.data,
                Position {
                    first,
                    depth,
                    level: 0,
                },
            )?;
            walk.ranges.push_after(first, depth, RangeList::CLEAR);
        }
        walk.ranges = walk.ranges.over(&below);
    }
    Ok((walk.ranges, walk.shape))
}

/// The keys that reach a pointer, and how many sub-tries they have passed.
#[derive(Clone, Copy, Default)]
struct Position {
    first: u128,
    depth: u32,
    level: u32,
}

/// The word in which a pointer stands.
type Origin<'a> = (&'a Memory, usize);

struct Walk<'a> {
    table: &'a Frames,
    check_id: CheckId<'a>,
    /// Refusing a second visit rules out cycles, and bounds the walk by the size of the image.
    visited: Vec<bool>,
    ranges: RangeList,
    shape: Shape,
}

impl Walk<'_> {
    fn hop(&self, (memory, address): Origin<'_>, bits: u64) -> Result<HopId, String> {
        match Pointer::from_bits(bits) {
            Pointer::Hop(id) => (self.check_id)(memory, address, id).map(|()| id),
            Pointer::Slot(_) => Err(bad_word(
                memory,
                address,
                "a pointer to a sub-trie stands where only a hop can",
            )),
        }
    }

    fn follow(&mut self, origin: Origin<'_>, bits: u64, at: Position) -> Result<(), String> {
        let Pointer::Slot(slot) = Pointer::from_bits(bits) else {
            let hop = self.hop(origin, bits)?;
            self.ranges.push(at.first, hop);
            return Ok(());
        };
        let refuse = |cause: &str| {
            Err(bad_word(
                origin.0,
                origin.1,
                format!("its pointer to slot {slot} {cause}"),
            ))
        };
        match self
            .visited
            .get_mut(slot as usize)
            .map(|visited| std::mem::replace(visited, true))
        {
            None => refuse(&format!("is out of bounds of {:?}", self.table.frames)),
            Some(true) => refuse("is not the only one"),
            Some(false) => self.sub_trie(slot, at),
        }
    }

    fn sub_trie(&mut self, slot: u32, at: Position) -> Result<(), String> {
        let Frames { layout, frames, .. } = self.table;
        let (frame, start) = layout.locate(slot);
        let refuse = |cause: &str| {
            Err(bad_word(
                frames,
                frame,
                format!("the sub-trie in slot {slot} {cause}"),
            ))
        };
        let header = frames.get(frame, HEADER.shifted(start));
        let (height, skip, string) = (
            HEIGHT.of(header) as u32,
            SKIP.of(header) as u32,
            STRING.of(header),
        );
        let depth = at.depth + skip + height;
        if VALID.of(header) == 0 || height == 0 || string >> skip != 0 {
            return refuse("has an invalid header");
        } else if depth > layout.kind.bits() {
            return refuse("reaches past the end of the key");
        } else if start + layout.size(height, 0) > layout.word_bits {
            return refuse("has a bitmap that overruns the frame");
        }
        let is_set = |edge: &u32| {
            frames.get(frame, layout.bitmap(1 << height).bit(*edge).shifted(start)) == 1
        };
        let pointers = frames.count_ones(frame, layout.bitmap(1 << height).shifted(start));
        let size = layout.size(height, pointers + u32::from(skip > 0));
        if !is_set(&0) || start + size > layout.word_bits {
            return refuse("has a bitmap that leads out of bounds");
        }
        self.measure(at.level + 1, height, skip, pointers, size);

        let pointer = |index: u32| frames.get(frame, layout.pointer(height, index).shifted(start));
        let failure = (skip > 0)
            .then(|| self.hop((frames, frame), pointer(pointers)))
            .transpose()?;
        let first = at.first | u128::from(string).unbounded_shl(128 - at.depth - skip);
        if let Some(hop) = failure {
            self.ranges.push(at.first, hop);
        }
        for (index, edge) in (0..).zip((0..1 << height).filter(is_set)) {
            let below = Position {
                first: first | u128::from(edge) << (128 - depth),
                depth,
                level: at.level + 1,
            };
            if edge + 1 < 1 << height && !is_set(&(edge + 1)) {
                // Only a hop can serve several edges.
                self.hop((frames, frame), pointer(index))?;
            }
            self.follow((frames, frame), pointer(index), below)?;
        }
        if let Some(hop) = failure {
            self.ranges.push_after(first, at.depth + skip, hop);
        }
        Ok(())
    }

    fn measure(&mut self, level: u32, height: u32, skip: u32, pointers: u32, bits: u32) {
        let shape = &mut self.shape;
        shape.levels = shape.levels.max(level);
        shape.sub_tries += 1;
        shape.heights += height as usize;
        shape.edges += 1 << height;
        shape.pointers += pointers as usize;
        shape.skipping += usize::from(skip > 0);
        shape.skipped += skip as usize;
        shape.bits += bits as usize;
    }
}
