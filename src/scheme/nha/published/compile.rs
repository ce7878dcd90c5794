//! Fills the published layouts. As in the paper, arrays are sized by prefixes, whatever their hops.

use std::ops::Range;

use super::layout::{ARRAYS, Layout, MAX_SPAN, SEGMENTS, SPAN, Segment, Variant};
use crate::fib::{Fib, RangeList, Route, flatten};
use crate::image::{Memory, Overflow};
use crate::route::{HopId, key_bits};
use crate::scheme::nha::{SEGMENT_BITS, segment_of};
use crate::scheme::{Compiled, Misfit, Scheme};

/// The paper finds that wider entries gain little.
const DEFAULT_PAIRS: u32 = 2;

pub(in crate::scheme) fn compile(fib: &Fib, scheme: &Scheme) -> Result<Compiled, Misfit> {
    let variant = Variant::new(
        scheme.text("layout").unwrap_or_default(),
        scheme.number("width").unwrap_or(DEFAULT_PAIRS),
    );
    let id_width = scheme.id_width(fib.hops().last_id())?;
    let (short, long): (Vec<Route>, Vec<Route>) = fib
        .routes()
        .iter()
        .partition(|route| route.length <= SEGMENT_BITS);
    let mut segments = segments_without_arrays(&short);

    // Every array is sized before any is built, so that a table too large is refused at once.
    let groups: Vec<&[Route]> = long
        .chunk_by(|one, next| segment_of(one.first) == segment_of(next.first))
        .collect();
    let mut words = 0;
    let mut last_offset = 0;
    for routes in &groups {
        let segment = &mut segments[segment_of(routes[0].first)];
        *segment = Segment {
            hop: segment.hop,
            offset: words,
            ..shape(variant, routes)
        };
        last_offset = words;
        words = segment.words().end;
    }
    let pointer_bits = scheme.width("pointer", last_offset as u64)?;
    let layout = Layout::new(variant, id_width, pointer_bits);
    let mut arrays = Memory::ram(ARRAYS, layout.entry_bits());
    arrays.grow(words)?;
    for routes in groups {
        let segment = &segments[segment_of(routes[0].first)];
        fill_array(&layout, &mut arrays, segment, routes)?;
    }

    let mut scheme = scheme
        .clone()
        .with("pointer", pointer_bits)
        .with("hop", id_width);
    if let Variant::Skip(pairs) = variant {
        scheme = scheme.with("width", pairs);
    }
    let segments = segment_table(&layout, &segments)?;
    Ok(Compiled::new(scheme, vec![segments, arrays]))
}

/// Every segment, with the hop that the prefixes of up to 16 bits give it.
fn segments_without_arrays(short: &[Route]) -> Vec<Segment> {
    let ranges = RangeList::from_routes(short);
    let mut segments = Vec::with_capacity(1 << SEGMENT_BITS);
    for (_, count, span) in ranges.span(0, 0).split(SEGMENT_BITS) {
        let hop = span.uniform().expect("no short prefix divides a segment");
        let segment = Segment {
            hop,
            ..Segment::default()
        };
        segments.resize(segments.len() + count, segment);
    }
    segments
}

/// Neighbouring slots of a segment that one prefix wins.
struct Run {
    slots: Range<u32>,
    hop: HopId,
}

/// Expands one segment's prefixes to `span` bits. The runs are in order.
fn expand(routes: &[Route], span: u32) -> Vec<Run> {
    let slot = |key: u128| key_bits(key, SEGMENT_BITS, span) as u32;
    let mut runs: Vec<Run> = Vec::new();
    flatten(routes, |first, winner| {
        let Some(route) = winner else { return };
        if let Some(previous) = runs.last_mut() {
            previous.slots.end = previous.slots.end.min(slot(first));
        }
        runs.push(Run {
            slots: slot(first)..slot(route.last()) + 1,
            hop: route.hop,
        });
    });
    runs
}

/// Works out how far a segment's array reaches, and what it can leave out of its index. The hop
/// and the offset are left at zero.
pub(super) fn shape(variant: Variant, routes: &[Route]) -> Segment {
    let lengths = routes.iter().map(|route| route.length - SEGMENT_BITS);
    let span = match variant {
        Variant::Indirect => MAX_SPAN,
        _ => lengths.clone().max().unwrap_or(0),
    };
    let most = variant.max_dropped().min(span);
    let mut segment = Segment {
        span,
        ..Segment::default()
    };
    if let Variant::Skip(pairs) = variant {
        let runs = expand(routes, span);
        let can_drop = |bits: &u32| fits(&runs, span - bits, pairs);
        segment.dropped = (1..=most).rev().find(can_drop).unwrap_or(0);
    } else {
        let head = |route: &Route, bits: u32| key_bits(route.first, SEGMENT_BITS, bits) as u32;
        let is_common = |&bits: &u32| {
            let first = head(&routes[0], bits);
            routes.iter().all(|route| head(route, bits) == first)
        };
        let most = lengths.fold(most, u32::min);
        segment.dropped = (1..=most).rev().find(is_common).unwrap_or(0);
        segment.common = head(&routes[0], segment.dropped);
    }
    segment
}

/// Whether no more than `pairs` slots end in the same `index_bits` bits.
fn fits(runs: &[Run], index_bits: u32, pairs: u32) -> bool {
    let mut used = vec![0; 1 << index_bits];
    for run in runs {
        for slot in run.slots.clone() {
            let count = &mut used[slot as usize % (1 << index_bits)];
            *count += 1;
            if *count > pairs {
                return false;
            }
        }
    }
    true
}

/// Writes a segment's array from its prefixes of more than 16 bits. The words must be zero.
pub(super) fn fill_array(
    layout: &Layout,
    arrays: &mut Memory,
    segment: &Segment,
    routes: &[Route],
) -> Result<(), Overflow> {
    let runs = expand(routes, segment.span);
    let entries = segment.words().len();
    if !matches!(layout.variant, Variant::Skip(_)) {
        arrays.fill(segment.offset, entries, segment.hop)?;
        for run in runs {
            let index = run.slots.start as usize % entries;
            arrays.fill(segment.offset + index, run.slots.len(), run.hop)?;
        }
        return Ok(());
    }
    let mut used_pairs = vec![0; entries];
    for run in runs {
        for slot in run.slots {
            let index = slot as usize % entries;
            let address = segment.offset + index;
            let pair = layout.pair(used_pairs[index]);
            arrays.put(address, pair.skipped, slot >> segment.index_bits())?;
            arrays.put(address, pair.hop, run.hop)?;
            used_pairs[index] += 1;
        }
    }
    Ok(())
}

fn segment_table(layout: &Layout, segments: &[Segment]) -> Result<Memory, Overflow> {
    let mut memory = Memory::ram(SEGMENTS, layout.segment_bits());
    memory.grow(segments.len())?;
    for (address, segment) in segments.iter().enumerate() {
        put_segment(layout, &mut memory, address, segment)?;
    }
    Ok(memory)
}

/// Writes a segment into a word, which must be zero.
pub(super) fn put_segment(
    layout: &Layout,
    memory: &mut Memory,
    address: usize,
    segment: &Segment,
) -> Result<(), Overflow> {
    if segment.span == 0 || layout.variant.has_fallback_hop() {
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
