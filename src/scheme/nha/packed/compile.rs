//! Packs each segment's ranges into an array.

use super::layout::{
    ARRAY_BITS, ARRAYS, COUNT_BITS, FIRST_BITS, GROUP, GROUPS_BITS, SEGMENTS, Segment, escape,
    segment_bits,
};
use crate::fib::{Fib, Span};
use crate::image::{Field, Memory, Overflow};
use crate::route::{HopId, key_bits};
use crate::scheme::nha::SEGMENT_BITS;
use crate::scheme::{Compiled, Misfit, Scheme};

pub(in crate::scheme) fn compile(fib: &Fib, scheme: &Scheme) -> Result<Compiled, Misfit> {
    let id_width = scheme.id_width(fib.hops().last_id() + 1)?;
    let mut arrays = Memory::ram(ARRAYS, 8);
    let mut words = Vec::new();
    let ranges = fib.ranges();
    for (_, count, span) in ranges.span(0, 0).split(SEGMENT_BITS) {
        let segment = match span.uniform() {
            Some(hop) => Segment::Hop(hop),
            None => {
                let array = pack(&arrays, span, id_width)?;
                let offset = arrays.grow(array.depth())?;
                arrays.paste_all(offset, &array);
                Segment::Array { offset }
            }
        };
        words.extend(std::iter::repeat_n(segment, count));
    }

    let pointer_bits = scheme.width("pointer", arrays.depth() as u64)?;
    let mut segments = Memory::ram(SEGMENTS, segment_bits(id_width, pointer_bits));
    segments.grow(words.len())?;
    for (address, segment) in words.into_iter().enumerate() {
        segment.write(&mut segments, address)?;
    }
    let scheme = scheme
        .clone()
        .with("pointer", pointer_bits)
        .with("hop", id_width);
    Ok(Compiled::new(scheme, vec![segments, arrays]))
}

/// The array of a segment with several hops, as a memory like `arrays`.
pub(super) fn pack(arrays: &Memory, span: Span<'_>, id_width: u32) -> Result<Memory, Overflow> {
    let mut starts = [0_u8; GROUPS_BITS];
    let mut ids: Vec<HopId> = Vec::new();
    let mut entries: Vec<(u128, HopId)> = Vec::new();
    for (slot, _, part) in span.split(ARRAY_BITS) {
        let id = part.uniform().unwrap_or(escape(id_width));
        if ids.last() != Some(&id) {
            starts[slot / GROUP] |= 1 << (slot % GROUP);
            ids.push(id);
        }
        if part.uniform().is_none() {
            for range in part.ranges() {
                let first = key_bits(range.first.max(part.first), SEGMENT_BITS, FIRST_BITS);
                entries.push((first, range.hop));
            }
        }
    }
    entries.dedup_by_key(|(_, id)| *id);

    let mut fields: Vec<(u32, u128)> = Vec::new();
    fields.extend(starts.map(|group| (1, u128::from(group != 0))));
    let stored = starts.into_iter().filter(|group| *group != 0);
    fields.extend(stored.map(|group| (GROUP as u32, group.into())));
    fields.extend(ids.into_iter().map(|id| (id_width, id.into())));
    if let Some(last) = entries.len().checked_sub(1) {
        fields.push((COUNT_BITS, last as u128));
    }
    for (first, id) in entries {
        fields.extend([(FIRST_BITS, first), (id_width, id.into())]);
    }
    join(arrays, &fields)
}

/// Bytes that hold these values, each of its width, one after another.
fn join(arrays: &Memory, fields: &[(u32, u128)]) -> Result<Memory, Overflow> {
    let bits: u32 = fields.iter().map(|(width, _)| width).sum();
    let mut whole = Memory::ram(arrays.name(), bits);
    whole.grow(1)?;
    let mut field = Field::first("part", 0);
    for &(width, value) in fields {
        field = field.then(field.name, width);
        whole.put(0, field, value)?;
    }
    let mut array = arrays.blank(whole.bytes().len())?;
    for (address, byte) in whole.bytes().iter().enumerate() {
        array.fill(address, 1, *byte)?;
    }
    Ok(array)
}
