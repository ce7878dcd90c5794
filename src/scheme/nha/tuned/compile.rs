//! Fills the tuned layout from a table's ranges.

use super::layout::*;
use crate::fib::{Fib, Span};
use crate::image::{Memory, Overflow};
use crate::scheme::nha::SEGMENT_BITS;
use crate::scheme::{Compiled, Outcome, Scheme};

struct Builder {
    segments: Memory,
    arrays: Memory,
    directory: Memory,
    side: Memory,
}

pub(in crate::scheme) fn compile(fib: &Fib, scheme: &Scheme) -> Outcome {
    let id_width = scheme.id_width(fib.hops().last_id() + 1)?;
    let mut builder = Builder {
        segments: Memory::ram(SEGMENTS, POINTER_BITS),
        arrays: Memory::ram(ARRAYS, id_width),
        directory: Memory::ram(DIRECTORY, POINTER_BITS),
        side: Memory::ram(SIDE, id_width),
    };
    builder.segments.grow(1 << SEGMENT_BITS)?;

    let ranges = fib.ranges();
    let (uniform, varied): (Vec<_>, Vec<_>) = ranges
        .span(0, 0)
        .split(SEGMENT_BITS)
        .partition(|(_, _, span)| span.uniform().is_some());
    let (subdivided, dense): (Vec<_>, Vec<_>) = varied
        .into_iter()
        .partition(|(_, _, span)| span.height() > MAX_ARRAY_BITS);
    let beside_directory = (scheme.with_room(subdivided.len() as u64) as usize) << MAX_ARRAY_BITS;
    builder.directory.grow(beside_directory)?;
    subdivided
        .into_iter()
        .try_for_each(|(segment, _, span)| builder.add_array(segment, span))?;
    builder
        .arrays
        .grow(beside_directory - builder.arrays.depth())?;
    dense
        .into_iter()
        .try_for_each(|(segment, _, span)| builder.add_array(segment, span))?;
    let mut shared = vec![None; fib.hops().last_id() as usize + 1];
    for (first, count, span) in uniform {
        let hop = span.uniform().expect("the segments were sorted by this");
        let offset = match shared[hop as usize] {
            Some(offset) => offset,
            None => *shared[hop as usize].insert(builder.arrays.grow(1)?),
        };
        builder.arrays.fill(offset, 1, hop)?;
        let pointer = Pointer {
            shift: ARRAY_SPAN,
            offset,
        };
        (first..first + count)
            .try_for_each(|segment| pointer.write(&mut builder.segments, segment))?;
    }

    let Builder {
        segments,
        arrays,
        directory,
        side,
    } = builder;
    let scheme = scheme.clone().with("layout", "tuned").with("hop", id_width);
    Ok(Compiled::new(
        scheme,
        vec![segments, arrays, directory, side],
    ))
}

impl Builder {
    fn add_array(&mut self, segment: usize, span: Span<'_>) -> Result<(), Overflow> {
        let bits = span.height().min(MAX_ARRAY_BITS);
        let offset = self.arrays.grow(1 << bits)?;
        Pointer {
            shift: ARRAY_SPAN - bits,
            offset,
        }
        .write(&mut self.segments, segment)?;
        for (index, count, part) in span.split(bits) {
            self.arrays.fill(
                offset + index,
                count,
                part.uniform().unwrap_or(escape(self.arrays.width())),
            )?;
            if part.uniform().is_none() {
                self.add_side_array(offset + index, part)?;
            }
        }
        Ok(())
    }

    fn add_side_array(&mut self, escaped: usize, span: Span<'_>) -> Result<(), Overflow> {
        let bits = span.height();
        let offset = self.side.grow(1 << bits)?;
        Pointer {
            shift: SIDE_SPAN - bits,
            offset,
        }
        .write(&mut self.directory, escaped)?;
        fill_side_array(&mut self.side, offset, span)
    }
}
