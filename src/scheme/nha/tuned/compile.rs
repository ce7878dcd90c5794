//! Fills the tuned layout from a table's ranges.

use std::ops::Range;

use super::layout::{
    ARRAY_SPAN, ARRAYS, DIRECTORY, MAX_ARRAY_BITS, POINTER_BITS, Pointer, SEGMENTS, SIDE,
    SIDE_SPAN, escape, fill_side_array,
};
use crate::fib::{Fib, Route, Span};
use crate::image::{Memory, Overflow};
use crate::route::HopId;
use crate::scheme::nha::SEGMENT_BITS;
use crate::scheme::{Compiled, Misfit, Scheme};

struct Builder {
    segments: Memory,
    arrays: Memory,
    directory: Memory,
    side: Memory,
    /// For each hop, the address of its one-word array, if it has one yet.
    shared: Vec<Option<usize>>,
}

pub(in crate::scheme) fn compile(fib: &Fib, scheme: &Scheme) -> Result<Compiled, Misfit> {
    let id_width = scheme.id_width(fib.hops().last_id() + 1)?;
    let mut builder = Builder {
        segments: Memory::ram(SEGMENTS, POINTER_BITS),
        arrays: Memory::ram(ARRAYS, id_width),
        directory: Memory::ram(DIRECTORY, POINTER_BITS),
        side: Memory::ram(SIDE, id_width),
        shared: vec![None; fib.hops().last_id() as usize + 1],
    };
    builder.segments.grow(1 << SEGMENT_BITS)?;

    let ranges = fib.ranges();
    let mut uniform = Vec::new();
    let mut subdivided = Vec::new();
    let mut plain = Vec::new();
    for (first, count, span) in ranges.span(0, 0).split(SEGMENT_BITS) {
        match span.uniform() {
            Some(hop) => uniform.push((first..first + count, hop)),
            None if span.height() > MAX_ARRAY_BITS => subdivided.push((first, span)),
            None => plain.push((first, span)),
        }
    }

    // The arrays that hold an escape come first, beside the directory.
    let beside_directory = (scheme.with_room(subdivided.len() as u64) as usize) << MAX_ARRAY_BITS;
    builder.directory.grow(beside_directory)?;
    for (segment, span) in subdivided {
        builder.add_array(segment, span)?;
    }
    let spare = beside_directory - builder.arrays.depth();
    builder.arrays.grow(spare)?;
    for (segment, span) in plain {
        builder.add_array(segment, span)?;
    }
    for (segments, hop) in uniform {
        builder.add_uniform(segments, hop)?;
    }

    let scheme = scheme.clone().with("layout", "tuned").with("hop", id_width);
    let memories = vec![
        builder.segments,
        builder.arrays,
        builder.directory,
        builder.side,
    ];
    Ok(Compiled::new(scheme, memories))
}

/// Whether side arrays, and the directory that finds them, would take far more than the arrays of a
/// whole Internet table. Each lone host route costs 256 words, and may cost as many pointers.
pub(in crate::scheme) fn is_bloated_by_long_prefixes(fib: &Fib) -> bool {
    /// This counts an id as one byte.
    const MAX_BYTES: usize = 8 << 20;
    const LONGEST_PLAIN: u32 = SEGMENT_BITS + MAX_ARRAY_BITS;
    let routes = fib.routes().iter();
    let long: Vec<&Route> = routes.filter(|it| it.length > LONGEST_PLAIN).collect();
    let sharing =
        |bits: u32| long.chunk_by(move |one, next| (one.first ^ next.first) >> (128 - bits) == 0);

    let mut bytes = sharing(SEGMENT_BITS).count() * ((POINTER_BITS as usize / 8) << MAX_ARRAY_BITS);
    for routes in sharing(LONGEST_PLAIN) {
        let longest = routes.iter().map(|route| route.length).max();
        bytes += longest.map_or(0, |length| 1 << (length - LONGEST_PLAIN));
    }
    bytes > MAX_BYTES
}

impl Builder {
    /// Points segments that have a single hop at that hop's one-word array.
    fn add_uniform(&mut self, segments: Range<usize>, hop: HopId) -> Result<(), Overflow> {
        let offset = match self.shared[hop as usize] {
            Some(offset) => offset,
            None => self.arrays.grow(1)?,
        };
        self.shared[hop as usize] = Some(offset);
        self.arrays.fill(offset, 1, hop)?;
        let pointer = Pointer {
            shift: ARRAY_SPAN,
            offset,
        };
        for segment in segments {
            pointer.write(&mut self.segments, segment)?;
        }
        Ok(())
    }

    /// Gives a segment with several hops an array of its own.
    fn add_array(&mut self, segment: usize, span: Span<'_>) -> Result<(), Overflow> {
        let bits = span.height().min(MAX_ARRAY_BITS);
        let shift = ARRAY_SPAN - bits;
        let offset = self.arrays.grow(1 << bits)?;
        Pointer { shift, offset }.write(&mut self.segments, segment)?;
        for (index, count, part) in span.split(bits) {
            let id = part.uniform().unwrap_or(escape(self.arrays.width()));
            self.arrays.fill(offset + index, count, id)?;
            if part.uniform().is_none() {
                self.add_side_array(offset + index, part)?;
            }
        }
        Ok(())
    }

    /// Gives a side array to the escape at address `escaped` of `arrays`.
    fn add_side_array(&mut self, escaped: usize, span: Span<'_>) -> Result<(), Overflow> {
        let bits = span.height();
        let shift = SIDE_SPAN - bits;
        let offset = self.side.grow(1 << bits)?;
        Pointer { shift, offset }.write(&mut self.directory, escaped)?;
        fill_side_array(&mut self.side, offset, span)
    }
}
