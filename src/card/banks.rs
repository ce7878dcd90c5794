//! Makes the next image from the one that is forwarding, without touching that.
//!
//! Each memory that patches write to has two copies: one forwards, and the other stands by. To
//! apply a patch, the standby is caught up with the writes that it missed, patched and published.
//! The copy that was forwarding is the next standby, once its readers have left.

use std::ops::Range;
use std::sync::Arc;

use super::room::{NoRoom, Room};
use crate::compiler::Purpose;
use crate::image::{Digest, Hashes, Image, ImageError, Memory, Touched};
use crate::scheme::dataplane::Dataplane;
use crate::scheme::{Applier, Patch, Step, StepError};

/// Why patches were not applied.
#[derive(Debug, thiserror::Error)]
pub(super) enum PatchError {
    #[error("a patch is for image {base}, which the card does not hold")]
    WrongBase { base: Digest },
    #[error("the card refused the patch: step {index}: {cause}")]
    BadStep { index: usize, cause: StepError },
    #[error("the card refused the patch: {0}")]
    DoesNotFit(#[from] NoRoom),
    #[error("the card refused the patch: it should give image {promised}, but gives {actual}")]
    WrongResult { promised: Digest, actual: Digest },
    #[error("the card refused the patch: {0}")]
    BadImage(ImageError),
}

#[derive(Debug)]
struct Standby {
    memory: Arc<Memory>,
    /// The words in which it differs from the copy that is forwarding.
    missed: Vec<Range<usize>>,
}

/// What is kept from one patch to the next. An install makes it useless, and starts a new one.
#[derive(Debug, Default)]
pub(super) struct Banks {
    /// The hashes of the image that is forwarding. After a refusal they are made again.
    hashes: Option<Hashes>,
    /// Indexed like the image's memories.
    standbys: Vec<Option<Standby>>,
}

impl Banks {
    /// For an image with these hashes. Its first patch, which may be a failover, then need not hash
    /// all of it.
    pub fn new(hashes: Hashes) -> Self {
        Self {
            hashes: Some(hashes),
            standbys: Vec::new(),
        }
    }

    /// Applies all of the patches or none. After a refusal, `current` is still whole, and can be
    /// patched again.
    pub fn patch(
        &mut self,
        current: &Dataplane,
        patches: &[Patch],
        room: &Room<'_>,
    ) -> Result<Dataplane, PatchError> {
        let promised = final_digest(current.digest(), patches)?;
        let mut image = self.writable(current.image(), patches);
        let touched = apply(&mut image, patches, room)?;

        // The hashes go back only on success, since after a refusal they describe no image.
        let mut hashes = self
            .hashes
            .take()
            .unwrap_or_else(|| Hashes::new(current.image()));
        hashes.refresh(&image, &touched);
        let actual = hashes.digest();
        if actual != promised {
            return Err(PatchError::WrongResult { promised, actual });
        }
        let next = current
            .patched(promised, image, &touched)
            .map_err(PatchError::BadImage)?;
        self.keep_as_standbys(current.image(), &touched);
        self.hashes = Some(hashes);
        Ok(next)
    }

    /// `current`, with standbys in place of the memories that are about to be written.
    fn writable(&mut self, current: &Image, patches: &[Patch]) -> Image {
        self.standbys.resize_with(current.memories.len(), || None);
        let mut image = current.clone();
        for step in patches.iter().flat_map(|patch| &patch.steps) {
            match *step {
                Step::Write { memory, .. }
                | Step::Fill { memory, .. }
                | Step::Grow { memory, .. } => self.swap_in_standby(&mut image, memory),
                Step::Command { table, .. } => {
                    let Some(table) = current.tables.get(table) else {
                        continue;
                    };
                    for (_, memory) in &table.memories {
                        self.swap_in_standby(&mut image, *memory);
                    }
                }
                Step::SetHop { .. } | Step::Fence => {}
            }
        }
        image
    }

    /// Catches a memory's standby up and puts it in the image, if the memory has one.
    fn swap_in_standby(&mut self, image: &mut Image, index: usize) {
        let Some(mut standby) = self.standbys.get_mut(index).and_then(Option::take) else {
            return;
        };
        // If a slow reader still has the standby, the first write copies the whole memory instead.
        let Some(memory) = Arc::get_mut(&mut standby.memory) else {
            return;
        };
        memory.catch_up(&image.memories[index], &standby.missed);
        image.memories[index] = standby.memory;
    }

    /// Keeps the outgoing image's copy of each memory that was written.
    fn keep_as_standbys(&mut self, outgoing: &Image, touched: &Touched) {
        for (index, memory) in outgoing.memories.iter().enumerate() {
            let missed = touched.words(index);
            if !missed.is_empty() {
                self.standbys[index] = Some(Standby {
                    memory: Arc::clone(memory),
                    missed: missed.to_vec(),
                });
            }
        }
    }
}

/// The digest that the patches promise, if each of them starts where the one before ends.
fn final_digest(mut digest: Digest, patches: &[Patch]) -> Result<Digest, PatchError> {
    for patch in patches {
        if patch.base != digest {
            return Err(PatchError::WrongBase { base: patch.base });
        }
        digest = patch.result;
    }
    Ok(digest)
}

fn apply(image: &mut Image, patches: &[Patch], room: &Room<'_>) -> Result<Touched, PatchError> {
    let mut applier = Applier::default();
    for patch in patches {
        // A patch frees nothing before its first fence, so its use of the hardware peaks there.
        let peak = patch.steps.iter().position(|step| *step == Step::Fence);
        for (index, step) in patch.steps.iter().enumerate() {
            applier
                .apply(image, step)
                .map_err(|cause| PatchError::BadStep { index, cause })?;
            if peak == Some(index) {
                room.check(image, Purpose::Patch)?;
            }
        }
        for (table, routes) in image.tables.iter_mut().zip(&patch.routes) {
            table.routes = *routes;
        }
    }
    room.check(image, Purpose::Patch)?;
    Ok(applier.finish())
}
