//! Packs each segment that changed again, in free words, and flips its pointer.

use std::ops::Range;

use super::compile::pack;
use super::layout::{ARRAYS, Array, SEGMENTS, Segment, stored_segment_bits};
use crate::fib::{Changed, MutableFib, Span};
use crate::image::{Image, Memory, Overflow};
use crate::scheme::nha::{SEGMENT_BITS, segment_of};
use crate::scheme::space::Space;
use crate::scheme::update::regions;
use crate::scheme::{Editor, InvalidTable, Stored, UpdateError, Updater};

struct PackedUpdater {
    segments: usize,
    arrays: usize,
    id_width: u32,
    space: Space,
}

pub(in crate::scheme) fn adopt(stored: &Stored<'_>) -> Result<Box<dyn Updater>, InvalidTable> {
    let segments = stored.ram(SEGMENTS, stored_segment_bits(stored)?)?;
    let arrays = stored.ram(ARRAYS, 8)?;
    let id_width = stored.id_width();
    let used = (0..segments.depth())
        .filter_map(|address| array_words(&segments, &arrays, address, id_width));
    Ok(Box::new(PackedUpdater {
        segments: stored.index(SEGMENTS)?,
        arrays: stored.index(ARRAYS)?,
        id_width,
        space: Space::new(stored.index(ARRAYS)?, 0..arrays.depth(), used),
    }))
}

/// The words of a segment's array, if it has one.
fn array_words(
    segments: &Memory,
    arrays: &Memory,
    address: usize,
    id_width: u32,
) -> Option<Range<usize>> {
    let Segment::Array { offset } = Segment::read(segments, address) else {
        return None;
    };
    Some(Array::read(arrays, offset, id_width)?.words())
}

impl Updater for PackedUpdater {
    fn update(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        changes: &[Changed],
    ) -> Result<(), UpdateError> {
        self.space.pass_fence();
        for region in regions(changes, SEGMENT_BITS) {
            let ranges = routes.ranges(region);
            let whole = ranges.span(region.first(), region.length());
            for (index, count, span) in whole.split(SEGMENT_BITS - region.length()) {
                let first = segment_of(region.first()) + index;
                for address in first..first + count {
                    self.redo(editor, address, span)?;
                }
            }
        }
        Ok(())
    }

    fn wasted_bits(&self, image: &Image) -> u64 {
        self.space.wasted_bits(image)
    }
}

impl PackedUpdater {
    fn redo(
        &mut self,
        editor: &mut Editor<'_>,
        address: usize,
        span: Span<'_>,
    ) -> Result<(), Overflow> {
        let arrays = editor.memory(self.arrays);
        let old = array_words(editor.memory(self.segments), arrays, address, self.id_width);
        let segment = match span.uniform() {
            Some(hop) => Segment::Hop(hop),
            None => {
                let array = pack(arrays, span, self.id_width)?;
                if old.clone().is_some_and(|old| arrays.excerpt(old) == array) {
                    return Ok(());
                }
                let offset = self.space.allocate(editor, array.depth())?;
                editor.write(self.arrays, offset, &array);
                Segment::Array { offset }
            }
        };
        if let Some(old) = old {
            self.space.free(old);
        }
        editor.edit(self.segments, address..address + 1, |word| {
            segment.write(word, 0)
        })
    }
}
