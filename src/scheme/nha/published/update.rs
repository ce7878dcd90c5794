//! Redoes the segments that changed, as the paper does: each array is built again from its
//! prefixes.

use super::compile::{fill_array, put_segment, shape};
use super::layout::*;
use crate::fib::{Changed, MutableFib, Route};
use crate::image::Image;
use crate::image::patch::Editor;
use crate::route::{NO_ROUTE, RawPrefix};
use crate::scheme::nha::SEGMENT_BITS;
use crate::scheme::space::Space;
use crate::scheme::update::regions;
use crate::scheme::{Adopted, Stored, UpdateError, Updater};

struct PublishedUpdater {
    layout: Layout,
    segments: usize,
    arrays: usize,
    space: Space,
}

pub(in crate::scheme) fn adopt(stored: &Stored<'_>) -> Adopted {
    let layout = Layout::of(stored)?;
    let (segments, arrays) = (
        stored.ram(SEGMENTS, layout.segment_bits())?,
        stored.index(ARRAYS)?,
    );
    let used = (0..segments.depth()).map(|address| layout.segment(&segments, address));
    let whole = 0..stored.ram(ARRAYS, layout.entry_bits())?.depth();
    let space = Space::new(
        arrays,
        whole,
        used.filter(|segment| segment.span > 0)
            .map(|segment| segment.words()),
    );
    Ok(Box::new(PublishedUpdater {
        layout,
        segments: stored.index(SEGMENTS)?,
        arrays,
        space,
    }))
}

impl Updater for PublishedUpdater {
    fn wasted_bits(&self, image: &Image) -> u64 {
        self.space.wasted_bits(image)
    }

    fn update(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        changes: &[Changed],
    ) -> Result<(), UpdateError> {
        self.space.pass_fence();
        let segment_of = |key: u128| (key >> (128 - SEGMENT_BITS)) as usize;
        regions(changes, SEGMENT_BITS)
            .into_iter()
            .flat_map(|region| segment_of(region.first())..=segment_of(region.last()))
            .try_for_each(|address| self.redo(editor, routes, address))
    }
}

impl PublishedUpdater {
    fn redo(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        address: usize,
    ) -> Result<(), UpdateError> {
        let (layout, stem) = (
            self.layout,
            RawPrefix::new((address as u128) << (128 - SEGMENT_BITS), SEGMENT_BITS),
        );
        let old = layout.segment(editor.memory(self.segments), address);
        let long: Vec<Route> = routes
            .within(stem)
            .filter(|route| route.length > SEGMENT_BITS)
            .collect();
        let mut new = if long.is_empty() {
            Segment::default()
        } else {
            shape(layout.variant, &long)
        };
        new.hop = routes.cover(stem).map_or(NO_ROUTE, |route| route.hop);
        let mut stays = false;
        if new.span > 0 {
            let mut words = editor.memory(self.arrays).blank(new.words().len())?;
            fill_array(&layout, &mut words, &new, &long)?;
            // A search may fall back on the segment's hop, so that and the array cannot both change
            // in place.
            stays = (old.span, old.dropped, old.common) == (new.span, new.dropped, new.common)
                && (layout.variant.max_dropped() == 0
                    || old.hop == new.hop
                    || editor
                        .memory(self.arrays)
                        .differences(old.offset, &words)
                        .is_empty());
            new.offset = if stays {
                old.offset
            } else {
                self.space.allocate(editor, words.depth())?
            };
            editor.write(self.arrays, new.offset, &words);
        }
        if old.span > 0 && !stays {
            self.space.free(old.words());
        }
        Ok(editor.edit(self.segments, address..address + 1, |word| {
            word.clear_word(0);
            put_segment(&layout, word, 0, &new)
        })?)
    }
}
