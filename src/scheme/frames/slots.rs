//! The free slots of the frames. A frame is cut into places of one size, until it is empty again.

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
    /// The size of the places of each frame.
    sizes: Vec<u32>,
    /// An empty frame is here as one place of a frame's size.
    free: BTreeSet<Place>,
    /// Places that a lookup in flight may still read.
    draining: Vec<Place>,
}

impl Slots {
    /// Manages a memory of `frames` frames, which are free except for the sub-tries in `used`.
    pub fn new(layout: &Layout, memory: usize, frames: usize, used: &[Place]) -> Self {
        let per_frame = layout.slots_per_frame();
        let mut largest = vec![None; frames];
        let mut is_used = vec![false; frames * per_frame as usize];
        for place in used {
            let frame = (place.slot / per_frame) as usize;
            largest[frame] = largest[frame].max(Some(place.size));
            is_used[place.slot as usize] = true;
        }
        let sizes: Vec<u32> = largest.iter().map(|it| it.unwrap_or(per_frame)).collect();
        let all = (0..)
            .zip(&sizes)
            .flat_map(|(frame, &size)| places(frame * per_frame, per_frame, size));
        let free = all.filter(|place| !is_used[place.slot as usize]).collect();
        Self {
            memory,
            per_frame,
            sizes,
            free,
            draining: Vec::new(),
        }
    }

    /// The place of the sub-trie at `slot`.
    pub fn place_of(&self, slot: u32) -> Place {
        let size = self.sizes[(slot / self.per_frame) as usize];
        Place { size, slot }
    }

    /// Takes `count` places of `size` slots in one frame, a new one if need be. Returns the first
    /// slot of each.
    pub fn allocate(
        &mut self,
        editor: &mut Editor<'_>,
        size: u32,
        count: usize,
    ) -> Result<Vec<u32>, Overflow> {
        if let Some(slots) = self.take(size, count) {
            return Ok(slots);
        }
        let frame = match self.take(self.per_frame, 1) {
            Some(slots) => (slots[0] / self.per_frame) as usize,
            None => {
                self.sizes.push(self.per_frame);
                editor.grow(self.memory, 1)?
            }
        };
        self.sizes[frame] = size;
        let all = places(frame as u32 * self.per_frame, self.per_frame, size);
        self.free.extend(all.clone().skip(count));
        Ok(all.take(count).map(|place| place.slot).collect())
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
                self.sizes[(first / self.per_frame) as usize] = self.per_frame;
                self.free.insert(Place {
                    size: self.per_frame,
                    slot: first,
                });
            }
        }
    }

    /// Takes places from the first frame that has enough of them free.
    fn take(&mut self, size: u32, count: usize) -> Option<Vec<u32>> {
        let at = |slot: u32| Place { size, slot };
        let mut free = self.free.range(at(0)..=at(u32::MAX));
        let mut slots: Vec<u32> = Vec::with_capacity(count);
        while slots.len() < count {
            let slot = free.next()?.slot;
            slots.retain(|earlier| earlier / self.per_frame == slot / self.per_frame);
            slots.push(slot);
        }
        for &slot in &slots {
            self.free.remove(&at(slot));
        }
        Some(slots)
    }
}

/// The places of the frame that starts at slot `first`, when it is cut into pieces of one size.
fn places(first: u32, per_frame: u32, size: u32) -> impl Iterator<Item = Place> + Clone {
    (first..first + per_frame)
        .step_by(size as usize)
        .map(move |slot| Place { size, slot })
}
