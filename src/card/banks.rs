//! Makes the next image from the one that is forwarding, without touching that.
//!
//! Each memory that patches write to has two copies. The one that stood by is caught up with what
//! it missed, patched, and published; the other stands by next, once its readers have left.

use std::ops::Range;
use std::sync::Arc;

use tonic::Status;

use crate::compiler::{Profile, Purpose};
use crate::image::patch::{Applier, Patch, Step};
use crate::image::{Hashes, Image, Memory};
use crate::scheme::dataplane::Dataplane;

#[derive(Debug)]
struct Standby {
    memory: Arc<Memory>,
    /// Where it differs from the copy that is forwarding.
    missed: Vec<Range<usize>>,
}

/// Goes with one line of images, from an install on.
#[derive(Debug, Default)]
pub(super) struct Banks {
    /// Of the image that is forwarding. They are made at the first patch.
    hashes: Option<Hashes>,
    standbys: Vec<Option<Standby>>,
}

impl Banks {
    /// After a refusal, `current` is still whole, and can be patched again.
    pub fn patch(
        &mut self,
        current: &Dataplane,
        patches: &[Patch],
        profile: Option<&Profile>,
    ) -> Result<Dataplane, Status> {
        let refuse = |cause: String| {
            Status::invalid_argument(format!("the card refused the patch: {cause}"))
        };
        let mut digest = current.digest();
        for patch in patches {
            if std::mem::replace(&mut digest, patch.result) != patch.base {
                return Err(Status::failed_precondition(format!(
                    "a patch is for image {}, which the card does not hold",
                    patch.base
                )));
            }
        }
        let (mut image, mut applier) =
            (self.writable(current.image(), patches), Applier::default());
        let fits = |image: &Image| {
            let verdict = profile.map_or(Ok(()), |profile| profile.check(image, Purpose::Patch));
            verdict.map_err(|cause| {
                Status::resource_exhausted(format!("the card refused the patch: {cause}"))
            })
        };
        for Patch { steps, routes, .. } in patches {
            // Nothing is let go before a fence, so use is at its peak there.
            let peak = steps.iter().position(|step| *step == Step::Fence);
            for (index, step) in steps.iter().enumerate() {
                applier
                    .apply(&mut image, step)
                    .map_err(|cause| refuse(format!("step {index}: {cause}")))?;
                (peak == Some(index)).then(|| fits(&image)).transpose()?;
            }
            image
                .tables
                .iter_mut()
                .zip(routes)
                .for_each(|(table, routes)| table.routes = *routes);
        }
        fits(&image)?;

        let (touched, mut hashes) = (
            applier.finish(),
            self.hashes
                .take()
                .unwrap_or_else(|| Hashes::new(current.image())),
        );
        hashes.refresh(&image, &touched);
        if hashes.digest() != digest {
            return Err(refuse(format!(
                "it should give image {digest}, but gives {}",
                hashes.digest()
            )));
        }
        let next = current
            .patched(digest, image, &touched)
            .map_err(|error| refuse(error.to_string()))?;
        for (index, memory) in current
            .image()
            .memories
            .iter()
            .enumerate()
            .filter(|(index, _)| !touched.words(*index).is_empty())
        {
            self.standbys[index] = Some(Standby {
                memory: Arc::clone(memory),
                missed: touched.words(index).to_vec(),
            });
        }
        self.hashes = Some(hashes);
        Ok(next)
    }

    /// `current`, with standbys in place of the memories that are about to be written.
    fn writable(&mut self, current: &Image, patches: &[Patch]) -> Image {
        self.standbys.resize_with(current.memories.len(), || None);
        let mut image = current.clone();
        let mut swap = |index: usize| {
            let Some(Standby { mut memory, missed }) =
                self.standbys.get_mut(index).and_then(Option::take)
            else {
                return;
            };
            // If a slow reader still has it, the first write copies the whole memory instead.
            let (Some(standby), source) = (Arc::get_mut(&mut memory), &current.memories[index])
            else {
                return;
            };
            standby
                .grow(source.depth() - standby.depth())
                .expect("its twin is that deep");
            missed
                .into_iter()
                .for_each(|words| standby.paste(words.start, source, words));
            image.memories[index] = memory;
        };
        for step in patches.iter().flat_map(|patch| &patch.steps) {
            match *step {
                Step::Write { memory, .. }
                | Step::Fill { memory, .. }
                | Step::Grow { memory, .. } => swap(memory),
                Step::Command { table, .. } => current
                    .tables
                    .get(table)
                    .into_iter()
                    .flat_map(|table| &table.memories)
                    .for_each(|(_, memory)| swap(*memory)),
                Step::SetHop { .. } | Step::Fence => {}
            }
        }
        image
    }
}
