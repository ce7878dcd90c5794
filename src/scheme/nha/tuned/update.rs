//! Redoes the segments that changed: in place where an array keeps its shape, else in a new place.

use std::ops::Range;

use foldhash::HashMap;

use super::layout::{
    ARRAY_SPAN, ARRAYS, DIRECTORY, MAX_ARRAY_BITS, POINTER_BITS, Pointer, SEGMENTS, SIDE,
    SIDE_SPAN, escape, fill_side_array,
};
use crate::fib::{Changed, MutableFib, Span};
use crate::image::{Image, Memory, Overflow};
use crate::route::{HopId, NO_ROUTE, key_bits};
use crate::scheme::nha::{SEGMENT_BITS, segment_of};
use crate::scheme::space::Space;
use crate::scheme::update::regions;
use crate::scheme::{Editor, InvalidTable, Stored, UpdateError, Updater};

/// With more changes than this, redoing a whole segment is as quick.
const MAX_RETOUCHED: usize = 8;

struct TunedUpdater {
    segments: usize,
    arrays: usize,
    directory: usize,
    side: usize,
    /// The part of `arrays` that `directory` runs beside.
    beside_directory: Space,
    /// The rest of `arrays`.
    elsewhere: Space,
    in_side: Space,
    /// The one-word array of each hop that has one. These are never freed.
    shared: HashMap<HopId, usize>,
}

pub(in crate::scheme) fn adopt(stored: &Stored<'_>) -> Result<Box<dyn Updater>, InvalidTable> {
    let segments = stored.ram(SEGMENTS, POINTER_BITS)?;
    let directory = stored.ram(DIRECTORY, POINTER_BITS)?;
    let arrays = stored.ram(ARRAYS, stored.id_width())?;
    let side = stored.ram(SIDE, stored.id_width())?;

    let mut used = Vec::new();
    let mut used_side = Vec::new();
    let mut shared = HashMap::default();
    for segment in 0..segments.depth() {
        let words = Pointer::read(&segments, segment).words(ARRAY_SPAN);
        for address in words.start..words.end.min(directory.depth()) {
            if is_escape(&arrays, address) {
                used_side.push(Pointer::read(&directory, address).words(SIDE_SPAN));
            }
        }
        if words.len() == 1 {
            let hop = arrays.word(words.start) as HopId;
            let known = shared.insert(hop, words.start);
            if known.is_some() {
                continue;
            }
        }
        used.push(words);
    }

    let in_arrays = stored.index(ARRAYS)?;
    let in_side = stored.index(SIDE)?;
    Ok(Box::new(TunedUpdater {
        segments: stored.index(SEGMENTS)?,
        arrays: in_arrays,
        directory: stored.index(DIRECTORY)?,
        side: in_side,
        beside_directory: Space::new(in_arrays, 0..directory.depth(), used.iter().cloned()),
        elsewhere: Space::new(in_arrays, directory.depth()..arrays.depth(), used),
        in_side: Space::new(in_side, 0..side.depth(), used_side),
        shared,
    }))
}

fn is_escape(arrays: &Memory, address: usize) -> bool {
    arrays.word(address) == u64::from(escape(arrays.width()))
}

impl Updater for TunedUpdater {
    fn wasted_bits(&self, image: &Image) -> u64 {
        let in_directory = self.beside_directory.waste() * u64::from(POINTER_BITS);
        in_directory
            + self.beside_directory.wasted_bits(image)
            + self.elsewhere.wasted_bits(image)
            + self.in_side.wasted_bits(image)
    }

    fn update(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        changes: &[Changed],
    ) -> Result<(), UpdateError> {
        self.beside_directory.pass_fence();
        self.elsewhere.pass_fence();
        self.in_side.pass_fence();
        let mut rest = changes;
        for region in regions(changes, SEGMENT_BITS) {
            let count = rest
                .iter()
                .take_while(|it| region.covers(it.prefix))
                .count();
            let own = rest.split_off(..count).unwrap_or_default();
            if self.retouch(editor, routes, own)? {
                continue;
            }
            let ranges = routes.ranges(region);
            let whole = ranges.span(region.first(), region.length());
            for (index, count, span) in whole.split(SEGMENT_BITS - region.length()) {
                let first = segment_of(region.first()) + index;
                match span.uniform() {
                    Some(hop) => self.make_uniform(editor, first..first + count, hop)?,
                    None => self.redo_array(editor, first, span)?,
                }
            }
        }
        Ok(())
    }
}

impl TunedUpdater {
    /// Writes just the words of some changes to one segment, if they are a few new hops for an array
    /// that has a word for each /24, and no side array is involved. Says whether it has.
    ///
    /// That spares reading all the segment's routes. A withdrawal is not taken, since the array may
    /// then shrink.
    fn retouch(
        &self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        changes: &[Changed],
    ) -> Result<bool, Overflow> {
        const WORD_LENGTH: u32 = SEGMENT_BITS + MAX_ARRAY_BITS;
        let is_one_word = |it: &Changed| it.new != NO_ROUTE && it.prefix.length() == WORD_LENGTH;
        let is_plain = |it: &Changed| is_one_word(it) && !routes.has_more_than(1, it.prefix);
        if changes.len() > MAX_RETOUCHED || !changes.iter().all(is_plain) {
            return Ok(false);
        }
        let array = Pointer::read(
            editor.memory(self.segments),
            segment_of(changes[0].prefix.first()),
        );
        if array.shift != SIDE_SPAN || self.is_beside_directory(editor, array) {
            return Ok(false);
        }
        for change in changes {
            let index = key_bits(change.prefix.first(), SEGMENT_BITS, MAX_ARRAY_BITS);
            let address = array.offset + index as usize;
            editor.edit(self.arrays, address..address + 1, |word| {
                word.fill(0, 1, change.new)
            })?;
        }
        Ok(true)
    }

    /// Points segments at the one-word array of `hop`.
    fn make_uniform(
        &mut self,
        editor: &mut Editor<'_>,
        segments: Range<usize>,
        hop: HopId,
    ) -> Result<(), Overflow> {
        let offset = self.shared_array(editor, hop)?;
        for segment in segments.clone() {
            let old = Pointer::read(editor.memory(self.segments), segment);
            self.free_array(editor, old);
        }
        let pointer = Pointer {
            shift: ARRAY_SPAN,
            offset,
        };
        editor.edit(self.segments, segments, |words| {
            for address in 0..words.depth() {
                pointer.write(words, address)?;
            }
            Ok(())
        })
    }

    /// The address of a hop's one-word array, which is written on first use.
    fn shared_array(&mut self, editor: &mut Editor<'_>, hop: HopId) -> Result<usize, Overflow> {
        if let Some(&offset) = self.shared.get(&hop) {
            return Ok(offset);
        }
        let offset = self.elsewhere.allocate(editor, 1)?;
        editor.edit(self.arrays, offset..offset + 1, |word| word.fill(0, 1, hop))?;
        self.shared.insert(hop, offset);
        Ok(offset)
    }

    /// Rewrites the array of a segment that has several hops.
    fn redo_array(
        &mut self,
        editor: &mut Editor<'_>,
        segment: usize,
        span: Span<'_>,
    ) -> Result<(), UpdateError> {
        let old = Pointer::read(editor.memory(self.segments), segment);
        let bits = span.height().min(MAX_ARRAY_BITS);
        let shift = ARRAY_SPAN - bits;
        let is_subdivided = span.height() > MAX_ARRAY_BITS;
        let in_place = old.shift == shift && is_subdivided == self.is_beside_directory(editor, old);
        let offset = if in_place {
            old.offset
        } else if is_subdivided {
            let taken = self.beside_directory.take(1 << bits);
            taken.ok_or(UpdateError::DirectoryFull)?
        } else {
            self.elsewhere.allocate(editor, 1 << bits)?
        };

        // Only an array that stays beside the directory has side arrays to reuse or to free.
        let has_old_sides = in_place && is_subdivided;
        let mut words = editor.memory(self.arrays).blank(1 << bits)?;
        for (index, count, part) in span.split(bits) {
            let address = offset + index;
            if let Some(hop) = part.uniform() {
                words.fill(index, count, hop)?;
                if has_old_sides {
                    self.free_side_arrays(editor, address..address + count);
                }
            } else {
                words.fill(index, count, escape(words.width()))?;
                let old_side = if has_old_sides {
                    self.side_array(editor, address)
                } else {
                    None
                };
                self.redo_side_array(editor, address, old_side, part)?;
            }
        }
        editor.write(self.arrays, offset, &words);

        if !in_place {
            self.free_array(editor, old);
            let pointer = Pointer { shift, offset };
            editor.edit(self.segments, segment..segment + 1, |word| {
                pointer.write(word, 0)
            })?;
        }
        Ok(())
    }

    /// Writes the side array for address `escaped` of `arrays`, over `old` if that has its size.
    fn redo_side_array(
        &mut self,
        editor: &mut Editor<'_>,
        escaped: usize,
        old: Option<Pointer>,
        span: Span<'_>,
    ) -> Result<(), Overflow> {
        let bits = span.height();
        let shift = SIDE_SPAN - bits;
        let offset = match old {
            Some(old) if old.shift == shift => old.offset,
            Some(old) => {
                self.in_side.free(old.words(SIDE_SPAN));
                self.in_side.allocate(editor, 1 << bits)?
            }
            None => self.in_side.allocate(editor, 1 << bits)?,
        };
        let pointer = Pointer { shift, offset };
        editor.edit(self.side, pointer.words(SIDE_SPAN), |words| {
            fill_side_array(words, 0, span)
        })?;
        editor.edit(self.directory, escaped..escaped + 1, |word| {
            pointer.write(word, 0)
        })
    }

    fn is_beside_directory(&self, editor: &Editor<'_>, array: Pointer) -> bool {
        array.offset < editor.memory(self.directory).depth()
    }

    /// The side array of a word of `arrays`, if that is an escape.
    fn side_array(&self, editor: &Editor<'_>, address: usize) -> Option<Pointer> {
        if !is_escape(editor.memory(self.arrays), address) {
            return None;
        }
        Some(Pointer::read(editor.memory(self.directory), address))
    }

    /// Releases the side arrays of the escapes among these words of `arrays`.
    fn free_side_arrays(&mut self, editor: &Editor<'_>, words: Range<usize>) {
        for address in words {
            if let Some(side) = self.side_array(editor, address) {
                self.in_side.free(side.words(SIDE_SPAN));
            }
        }
    }

    /// Releases an array and its side arrays, unless it is a shared one.
    fn free_array(&mut self, editor: &Editor<'_>, array: Pointer) {
        let words = array.words(ARRAY_SPAN);
        if self.is_beside_directory(editor, array) {
            self.free_side_arrays(editor, words.clone());
            self.beside_directory.free(words);
        } else if words.len() > 1 {
            self.elsewhere.free(words);
        }
    }
}
