//! Redoes the segments that changed, as the paper does: each array is built again from its
//! prefixes.

use super::compile::{fill_array, put_segment, shape};
use super::layout::{ARRAYS, Layout, SEGMENTS, Segment};
use crate::fib::{Changed, MutableFib, Route};
use crate::image::{Image, Memory, Overflow};
use crate::route::{NO_ROUTE, RawPrefix};
use crate::scheme::nha::{SEGMENT_BITS, segment_of};
use crate::scheme::space::Space;
use crate::scheme::update::regions;
use crate::scheme::{Editor, InvalidTable, Stored, UpdateError, Updater};

struct PublishedUpdater {
    layout: Layout,
    segments: usize,
    arrays: usize,
    space: Space,
}

pub(in crate::scheme) fn adopt(stored: &Stored<'_>) -> Result<Box<dyn Updater>, InvalidTable> {
    let layout = Layout::of(stored)?;
    let segments = stored.ram(SEGMENTS, layout.segment_bits())?;
    let arrays = stored.index(ARRAYS)?;
    let whole = 0..stored.ram(ARRAYS, layout.entry_bits())?.depth();
    let used = (0..segments.depth())
        .map(|address| layout.segment(&segments, address))
        .filter(|segment| segment.span > 0)
        .map(|segment| segment.words());
    let space = Space::new(arrays, whole, used);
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
        for region in regions(changes, SEGMENT_BITS) {
            for address in segment_of(region.first())..=segment_of(region.last()) {
                self.redo(editor, routes, address)?;
            }
        }
        Ok(())
    }
}

impl PublishedUpdater {
    /// Builds one segment and its array again.
    fn redo(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        address: usize,
    ) -> Result<(), Overflow> {
        let layout = self.layout;
        let prefix = RawPrefix::new((address as u128) << (128 - SEGMENT_BITS), SEGMENT_BITS);
        let old = layout.segment(editor.memory(self.segments), address);
        let long: Vec<Route> = routes
            .within(prefix)
            .filter(|route| route.length > SEGMENT_BITS)
            .collect();
        let mut new = if long.is_empty() {
            Segment::default()
        } else {
            shape(layout.variant, &long)
        };
        new.hop = routes.cover(prefix).map_or(NO_ROUTE, |route| route.hop);

        let mut in_place = false;
        if new.span > 0 {
            let mut words = editor.memory(self.arrays).blank(new.words().len())?;
            fill_array(&layout, &mut words, &new, &long)?;
            in_place = self.can_stay(editor, &old, &new, &words);
            new.offset = if in_place {
                old.offset
            } else {
                self.space.allocate(editor, words.depth())?
            };
            editor.write(self.arrays, new.offset, &words);
        }
        if old.span > 0 && !in_place {
            self.space.free(old.words());
        }
        editor.edit(self.segments, address..address + 1, |word| {
            word.clear_word(0);
            put_segment(&layout, word, 0, &new)
        })
    }

    /// Whether `words`, the array of `new`, may overwrite the array of `old`.
    fn can_stay(&self, editor: &Editor<'_>, old: &Segment, new: &Segment, words: &Memory) -> bool {
        if old.span != new.span || old.dropped != new.dropped || old.common != new.common {
            return false;
        }
        if !self.layout.variant.has_fallback_hop() || old.hop == new.hop {
            return true;
        }
        // A search may read both the segment's hop and the array, so only one may change in place.
        let arrays = editor.memory(self.arrays);
        arrays.differences(old.offset, words).is_empty()
    }
}
