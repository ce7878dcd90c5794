//! Fills the published layouts. As in the paper, arrays are sized by prefixes, whatever their hops.

use std::ops::Range;

use super::layout::*;
use crate::fib::{Fib, RangeList, Route, flatten};
use crate::image::{Memory, Overflow};
use crate::route::{HopId, key_bits};
use crate::scheme::nha::SEGMENT_BITS;
use crate::scheme::{Compiled, Outcome, Scheme};

/// The paper finds that wider entries gain little.
const DEFAULT_PAIRS: u32 = 2;

pub(in crate::scheme) fn compile(fib: &Fib, scheme: &Scheme) -> Outcome {
    let variant = Variant::new(
        scheme.text("layout").unwrap_or_default(),
        scheme.number("width").unwrap_or(DEFAULT_PAIRS),
    );
    let id_width = scheme.id_width(fib.hops().last_id())?;
    let (short, long): (Vec<Route>, Vec<Route>) = fib
        .routes()
        .iter()
        .partition(|route| route.length <= SEGMENT_BITS);
    let mut segments = Vec::with_capacity(1 << SEGMENT_BITS);
    for (_, count, span) in RangeList::from_routes(&short)
        .span(0, 0)
        .split(SEGMENT_BITS)
    {
        let hop = span.uniform().expect("no short prefix divides a segment");
        segments.extend(std::iter::repeat_n(
            Segment {
                hop,
                ..Segment::default()
            },
            count,
        ));
    }

    // Every array is sized before any is built, so that a table too large is refused at once.
    let groups: Vec<&[Route]> = long
        .chunk_by(|a, b| segment_of(a) == segment_of(b))
        .collect();
    let (mut words, mut last_offset) = (0, 0);
    for routes in &groups {
        let segment = &mut segments[segment_of(&routes[0])];
        *segment = Segment {
            hop: segment.hop,
            offset: words,
            ..shape(variant, routes)
        };
        (last_offset, words) = (words, segment.words().end);
    }
    let pointer_bits = scheme.width("pointer", last_offset as u64)?;
    let layout = Layout::new(variant, id_width, pointer_bits);
    let mut arrays = Memory::ram(ARRAYS, layout.entry_bits());
    arrays.grow(words)?;
    groups.iter().try_for_each(|routes| {
        fill_array(
            &layout,
            &mut arrays,
            &segments[segment_of(&routes[0])],
            routes,
        )
    })?;

    let mut scheme = scheme
        .clone()
        .with("pointer", pointer_bits)
        .with("hop", id_width);
    if let Variant::Skip(pairs) = variant {
        scheme = scheme.with("width", pairs);
    }
    Ok(Compiled::new(
        scheme,
        vec![segment_table(&layout, &segments)?, arrays],
    ))
}

fn segment_of(route: &Route) -> usize {
    key_bits(route.first, 0, SEGMENT_BITS) as usize
}

/// Expands one segment's prefixes to `span` bits: the slots that each wins, in order.
fn expand(routes: &[Route], span: u32) -> Vec<(Range<u32>, HopId)> {
    let slot = |key: u128| key_bits(key, SEGMENT_BITS, span) as u32;
    let mut runs: Vec<(Range<u32>, HopId)> = Vec::new();
    flatten(routes, |first, winner| {
        let Some(route) = winner else { return };
        if let Some((previous, _)) = runs.last_mut() {
            previous.end = previous.end.min(slot(first));
        }
        runs.push((slot(first)..slot(route.last()) + 1, route.hop));
    });
    runs
}

/// How far the array reaches, and what it can leave out of its index.
pub(super) fn shape(variant: Variant, routes: &[Route]) -> Segment {
    let lengths = routes.iter().map(|route| route.length - SEGMENT_BITS);
    let span = if variant == Variant::Indirect {
        MAX_SPAN
    } else {
        lengths.clone().max().unwrap_or(0)
    };
    let most = variant.max_dropped().min(span);
    let head = |route: &Route, bits: u32| key_bits(route.first, SEGMENT_BITS, bits) as u32;
    if let Variant::Skip(pairs) = variant {
        let runs = expand(routes, span);
        let dropped = (1..=most)
            .rev()
            .find(|dropped| fits(&runs, span - dropped, pairs))
            .unwrap_or(0);
        return Segment {
            span,
            dropped,
            ..Segment::default()
        };
    }
    let is_common = |&bits: &u32| {
        routes
            .iter()
            .all(|route| head(route, bits) == head(&routes[0], bits))
    };
    let dropped = (1..=lengths.fold(most, u32::min))
        .rev()
        .find(is_common)
        .unwrap_or(0);
    Segment {
        span,
        dropped,
        common: head(&routes[0], dropped),
        ..Segment::default()
    }
}

/// Whether no more than `pairs` slots end in the same `index_bits` bits.
fn fits(runs: &[(Range<u32>, HopId)], index_bits: u32, pairs: u32) -> bool {
    let mut used = vec![0; 1 << index_bits];
    runs.iter()
        .flat_map(|(slots, _)| slots.clone())
        .all(|slot| {
            let count = &mut used[slot as usize % (1 << index_bits)];
            *count += 1;
            *count <= pairs
        })
}

pub(super) fn fill_array(
    layout: &Layout,
    arrays: &mut Memory,
    segment: &Segment,
    routes: &[Route],
) -> Result<(), Overflow> {
    let (runs, entries) = (expand(routes, segment.span), segment.words().len());
    let Variant::Skip(_) = layout.variant else {
        arrays.fill(segment.offset, entries, segment.hop)?;
        return runs.into_iter().try_for_each(|(slots, hop)| {
            arrays.fill(
                segment.offset + slots.start as usize % entries,
                slots.len(),
                hop,
            )
        });
    };
    let mut used = vec![0; entries];
    for (slots, hop) in runs {
        for slot in slots {
            let index = slot as usize % entries;
            let (skipped_field, hop_field) = layout.pair(used[index]);
            arrays.put(
                segment.offset + index,
                skipped_field,
                slot >> segment.index_bits(),
            )?;
            arrays.put(segment.offset + index, hop_field, hop)?;
            used[index] += 1;
        }
    }
    Ok(())
}

fn segment_table(layout: &Layout, segments: &[Segment]) -> Result<Memory, Overflow> {
    let mut memory = Memory::ram(SEGMENTS, layout.segment_bits());
    memory.grow(segments.len())?;
    segments
        .iter()
        .enumerate()
        .try_for_each(|(address, segment)| put_segment(layout, &mut memory, address, segment))?;
    Ok(memory)
}

/// The word must be zero.
pub(super) fn put_segment(
    layout: &Layout,
    memory: &mut Memory,
    address: usize,
    segment: &Segment,
) -> Result<(), Overflow> {
    if segment.span == 0 || layout.variant.max_dropped() > 0 {
        memory.put(address, layout.hop, segment.hop)?;
    }
    if segment.span > 0 {
        memory.put(address, SPAN, segment.span)?;
        memory.put(address, layout.dropped, segment.dropped)?;
        memory.put(address, layout.common, segment.common)?;
        memory.put(address, layout.offset, segment.offset as u64)?;
    }
    Ok(())
}
