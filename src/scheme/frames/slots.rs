//! The free slots of the frames. A frame holds sub-tries of one size, until it is empty again.

use std::collections::BTreeSet;

use super::layout::Layout;
use crate::image::Overflow;
use crate::scheme::Editor;

/// Room for one sub-trie. Places sort by size first, so that a free one of a size is quick to find.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    /// How many slots it takes.
    pub size: u32,
    /// Its first slot.
    pub slot: u32,
}

/// An allocator of places in one table's frames.
pub(super) struct Slots {
    memory: usize,
    per_frame: u32,
    /// An empty frame is here as one place of a frame's size.
    free: BTreeSet<Place>,
    /// Places that a lookup in flight may still read.
    draining: Vec<Place>,
}

impl Slots {
    /// Manages a memory of `frames` frames, which are free except for the places in `used`.
    pub fn new(layout: &Layout, memory: usize, frames: usize, used: &[Place]) -> Self {
        let per_frame = layout.slots_per_frame();
        let mut sizes = vec![per_frame; frames];
        let mut is_used = vec![false; frames * per_frame as usize];
        for place in used {
            sizes[(place.slot / per_frame) as usize] = place.size;
            is_used[place.slot as usize] = true;
        }
        let all = (0..)
            .zip(sizes)
            .flat_map(|(frame, size)| places(frame * per_frame, per_frame, size));
        let free = all.filter(|place| !is_used[place.slot as usize]).collect();
        Self {
            memory,
            per_frame,
            free,
            draining: Vec::new(),
        }
    }

    /// Takes a place of `size` slots, in a new frame if need be, and returns its first slot.
    pub fn allocate(&mut self, editor: &mut Editor<'_>, size: u32) -> Result<u32, Overflow> {
        if let Some(slot) = self.take(size) {
            return Ok(slot);
        }
        let first = match self.take(self.per_frame) {
            Some(slot) => slot,
            None => editor.grow(self.memory, 1)? as u32 * self.per_frame,
        };
        let others = places(first, self.per_frame, size).skip(1);
        self.free.extend(others);
        Ok(first)
    }

    /// Releases a place. It is handed out again only after [`Self::pass_fence`].
    pub fn free(&mut self, place: Place) {
        self.draining.push(place);
    }

    /// Frees the places that were released before the last fence.
    pub fn pass_fence(&mut self) {
        while let Some(place) = self.draining.pop() {
            self.free.insert(place);
            let first = place.slot - place.slot % self.per_frame;
            let in_frame = places(first, self.per_frame, place.size);
            if in_frame.clone().all(|other| self.free.contains(&other)) {
                for other in in_frame {
                    self.free.remove(&other);
                }
                self.free.insert(Place {
                    size: self.per_frame,
                    slot: first,
                });
            }
        }
    }

    fn take(&mut self, size: u32) -> Option<u32> {
        let at = |slot: u32| Place { size, slot };
        let place = *self.free.range(at(0)..=at(u32::MAX)).next()?;
        self.free.remove(&place);
        Some(place.slot)
    }
}

/// The places of the frame that starts at slot `first`, when it is cut into pieces of one size.
fn places(first: u32, per_frame: u32, size: u32) -> impl Iterator<Item = Place> + Clone {
    (first..first + per_frame)
        .step_by(size as usize)
        .map(move |slot| Place { size, slot })
}
