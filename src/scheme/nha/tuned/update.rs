//! Redoes the segments that changed: in place where an array keeps its shape, else in a new place.

use std::ops::Range;

use foldhash::HashMap;

use super::layout::*;
use crate::fib::{Changed, MutableFib, Span};
use crate::image::Image;
use crate::image::patch::Editor;
use crate::route::HopId;
use crate::scheme::nha::SEGMENT_BITS;
use crate::scheme::space::Space;
use crate::scheme::update::regions;
use crate::scheme::{Adopted, Stored, UpdateError, Updater};

struct TunedUpdater {
    segments: usize,
    arrays: usize,
    directory: usize,
    side: usize,
    /// The part of `arrays` that `directory` runs beside.
    beside_directory: Space,
    elsewhere: Space,
    in_side: Space,
    /// The one-word array of each hop that has one. These are never freed.
    shared: HashMap<HopId, usize>,
}

pub(in crate::scheme) fn adopt(stored: &Stored<'_>) -> Adopted {
    let (segments, directory) = (
        stored.ram(SEGMENTS, POINTER_BITS)?,
        stored.ram(DIRECTORY, POINTER_BITS)?,
    );
    let (arrays, side) = (
        stored.ram(ARRAYS, stored.id_width())?,
        stored.ram(SIDE, stored.id_width())?,
    );
    let (mut used, mut used_side, mut shared) = (Vec::new(), Vec::new(), HashMap::default());
    for words in
        (0..segments.depth()).map(|segment| Pointer::read(&segments, segment).words(ARRAY_SPAN))
    {
        let escapes = (words.start..words.end.min(directory.depth()))
            .filter(|&address| arrays.word(address) == u64::from(escape(arrays.width())));
        used_side
            .extend(escapes.map(|address| Pointer::read(&directory, address).words(SIDE_SPAN)));
        if words.len() > 1
            || shared
                .insert(arrays.word(words.start) as HopId, words.start)
                .is_none()
        {
            used.push(words);
        }
    }
    let (in_arrays, in_side) = (stored.index(ARRAYS)?, stored.index(SIDE)?);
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

impl Updater for TunedUpdater {
    fn wasted_bits(&self, image: &Image) -> u64 {
        let spaces = [&self.beside_directory, &self.elsewhere, &self.in_side];
        spaces
            .iter()
            .map(|space| space.wasted_bits(image))
            .sum::<u64>()
            + self.beside_directory.waste() * u64::from(POINTER_BITS)
    }

    fn update(
        &mut self,
        editor: &mut Editor<'_>,
        routes: &MutableFib,
        changes: &[Changed],
    ) -> Result<(), UpdateError> {
        for space in [
            &mut self.beside_directory,
            &mut self.elsewhere,
            &mut self.in_side,
        ] {
            space.pass_fence();
        }
        for region in regions(changes, SEGMENT_BITS) {
            let (ranges, first) = (
                routes.ranges(region),
                (region.first() >> (128 - SEGMENT_BITS)) as usize,
            );
            let segments = ranges
                .span(region.first(), region.length())
                .split(SEGMENT_BITS - region.length());
            for (index, count, span) in segments {
                let segments = first + index..first + index + count;
                match span.uniform() {
                    Some(hop) => self.make_uniform(editor, segments, hop)?,
                    None => self.redo_array(editor, segments.start, span)?,
                }
            }
        }
        Ok(())
    }
}

impl TunedUpdater {
    fn make_uniform(
        &mut self,
        editor: &mut Editor<'_>,
        segments: Range<usize>,
        hop: HopId,
    ) -> Result<(), UpdateError> {
        let offset = match self.shared.get(&hop) {
            Some(&offset) => offset,
            None => {
                let offset = self.elsewhere.allocate(editor, 1)?;
                editor.edit(self.arrays, offset..offset + 1, |word| word.fill(0, 1, hop))?;
                *self.shared.entry(hop).or_insert(offset)
            }
        };
        for segment in segments.clone() {
            self.free_array(editor, Pointer::read(editor.memory(self.segments), segment));
        }
        let (count, pointer) = (
            segments.len(),
            Pointer {
                shift: ARRAY_SPAN,
                offset,
            },
        );
        Ok(editor.edit(self.segments, segments, |words| {
            (0..count).try_for_each(|word| pointer.write(words, word))
        })?)
    }

    fn redo_array(
        &mut self,
        editor: &mut Editor<'_>,
        segment: usize,
        span: Span<'_>,
    ) -> Result<(), UpdateError> {
        let old = Pointer::read(editor.memory(self.segments), segment);
        let (bits, is_subdivided) = (
            span.height().min(MAX_ARRAY_BITS),
            span.height() > MAX_ARRAY_BITS,
        );
        let shift = ARRAY_SPAN - bits;
        let stays = old.shift == shift
            && is_subdivided == (old.offset < editor.memory(self.directory).depth());
        let offset = match (stays, is_subdivided) {
            (true, _) => old.offset,
            (false, false) => self.elsewhere.allocate(editor, 1 << bits)?,
            (false, true) => {
                (self.beside_directory.take(1 << bits)).ok_or_else(|| UpdateError::DirectoryFull)?
            }
        };
        let mut words = editor.memory(self.arrays).blank(1 << bits)?;
        for (index, count, part) in span.split(bits) {
            words.fill(
                index,
                count,
                part.uniform().unwrap_or(escape(words.width())),
            )?;
            if stays && is_subdivided {
                let sides = (offset + index..offset + index + count)
                    .filter_map(|at| self.side_array(editor, at));
                let sides: Vec<Pointer> = sides.collect();
                if part.uniform().is_none() {
                    self.redo_side_array(editor, offset + index, sides.first().copied(), part)?;
                } else {
                    sides
                        .into_iter()
                        .for_each(|side| self.in_side.free(side.words(SIDE_SPAN)));
                }
            } else if part.uniform().is_none() {
                self.redo_side_array(editor, offset + index, None, part)?;
            }
        }
        editor.write(self.arrays, offset, &words);
        if !stays {
            self.free_array(editor, old);
            editor.edit(self.segments, segment..segment + 1, |word| {
                Pointer { shift, offset }.write(word, 0)
            })?;
        }
        Ok(())
    }

    fn redo_side_array(
        &mut self,
        editor: &mut Editor<'_>,
        escaped: usize,
        old: Option<Pointer>,
        span: Span<'_>,
    ) -> Result<(), UpdateError> {
        let (bits, shift) = (span.height(), SIDE_SPAN - span.height());
        let offset = match old {
            Some(old) if old.shift == shift => old.offset,
            _ => {
                old.into_iter()
                    .for_each(|old| self.in_side.free(old.words(SIDE_SPAN)));
                self.in_side.allocate(editor, 1 << bits)?
            }
        };
        editor.edit(self.side, offset..offset + (1 << bits), |words| {
            fill_side_array(words, 0, span)
        })?;
        Ok(editor.edit(self.directory, escaped..escaped + 1, |word| {
            Pointer { shift, offset }.write(word, 0)
        })?)
    }

    /// The side array of a word of `arrays`, if that is an escape.
    fn side_array(&self, editor: &Editor<'_>, address: usize) -> Option<Pointer> {
        let arrays = editor.memory(self.arrays);
        (arrays.word(address) == u64::from(escape(arrays.width())))
            .then(|| Pointer::read(editor.memory(self.directory), address))
    }

    fn free_array(&mut self, editor: &Editor<'_>, array: Pointer) {
        let words = array.words(ARRAY_SPAN);
        if array.offset < editor.memory(self.directory).depth() {
            let sides: Vec<Pointer> = words
                .clone()
                .filter_map(|at| self.side_array(editor, at))
                .collect();
            sides
                .into_iter()
                .for_each(|side| self.in_side.free(side.words(SIDE_SPAN)));
            self.beside_directory.free(words);
        } else if words.len() > 1 {
            self.elsewhere.free(words);
        }
    }
}
