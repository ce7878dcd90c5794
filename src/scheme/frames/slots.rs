//! The free slots of the frames. A frame holds sub-tries of one size, until it is empty again.

use std::collections::BTreeSet;

use super::layout::Layout;
use crate::image::Overflow;
use crate::image::patch::Editor;

/// A sub-trie's first slot, and how many it takes.
type Place = (u32, u32);

pub(super) struct Slots {
    memory: usize,
    per_frame: u32,
    /// As (size, first slot). An empty frame has the size of a frame.
    free: BTreeSet<(u32, u32)>,
    /// Places that a lookup in flight may still read.
    draining: Vec<Place>,
}

impl Slots {
    pub fn new(layout: &Layout, memory: usize, frames: usize, used: &[Place]) -> Self {
        let per_frame = layout.slots_per_frame();
        let (mut sizes, mut is_used) = (
            vec![per_frame; frames],
            vec![false; frames * per_frame as usize],
        );
        for &(slot, size) in used {
            (sizes[(slot / per_frame) as usize], is_used[slot as usize]) = (size, true);
        }
        let places = (0..)
            .zip(sizes)
            .flat_map(|(frame, size)| places(frame * per_frame, per_frame, size));
        let free = places
            .filter(|(_, slot)| !is_used[*slot as usize])
            .collect();
        Self {
            memory,
            per_frame,
            free,
            draining: Vec::new(),
        }
    }

    pub fn allocate(&mut self, editor: &mut Editor<'_>, size: u32) -> Result<u32, Overflow> {
        if let Some(slot) = self.take(size) {
            return Ok(slot);
        }
        let frame = match self.take(self.per_frame) {
            Some(slot) => slot,
            None => editor.grow(self.memory, 1)? as u32 * self.per_frame,
        };
        self.free
            .extend(places(frame, self.per_frame, size).skip(1));
        Ok(frame)
    }

    /// Lets go of a place. It is handed out again only after [`Self::pass_fence`].
    pub fn free(&mut self, place: Place) {
        self.draining.push(place);
    }

    pub fn pass_fence(&mut self) {
        while let Some((slot, size)) = self.draining.pop() {
            self.free.insert((size, slot));
            let frame = slot - slot % self.per_frame;
            if places(frame, self.per_frame, size).all(|place| self.free.contains(&place)) {
                for place in places(frame, self.per_frame, size) {
                    self.free.remove(&place);
                }
                self.free.insert((self.per_frame, frame));
            }
        }
    }

    fn take(&mut self, size: u32) -> Option<u32> {
        let place = *self.free.range((size, 0)..=(size, u32::MAX)).next()?;
        self.free.remove(&place);
        Some(place.1)
    }
}

/// The places of a frame that is cut into pieces of one size, as (size, first slot).
fn places(frame: u32, per_frame: u32, size: u32) -> impl Iterator<Item = (u32, u32)> {
    (frame..frame + per_frame)
        .step_by(size as usize)
        .map(move |slot| (size, slot))
}
