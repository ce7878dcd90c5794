//! Checks and searches the published layouts.

use std::sync::Arc;

use super::layout::{ARRAYS, Layout, MAX_SPAN, SEGMENTS, SPAN, Segment, Variant};
use crate::fib::RangeList;
use crate::image::{Memory, MemoryKind};
use crate::route::{HopId, NO_ROUTE, key_bits};
use crate::scheme::claims::{Claims, check_bounds};
use crate::scheme::nha::SEGMENT_BITS;
use crate::scheme::trace::binary;
use crate::scheme::{Engine, Figures, InvalidTable, Probe, Read, Statistic, Stored};

#[derive(Debug, thiserror::Error)]
#[error("its span, dropped and common bits do not go together")]
struct InconsistentSegment;

/// One used pair of an entry of the skip layout.
#[derive(Clone, Copy)]
struct Pair {
    skipped: u32,
    hop: HopId,
}

struct Published {
    layout: Layout,
    segments: Arc<Memory>,
    arrays: Arc<Memory>,
}

pub fn open(stored: &Stored<'_>) -> Result<Box<dyn Engine>, InvalidTable> {
    let layout = Layout::of(stored)?;
    let table = Published {
        layout,
        segments: stored.sized(
            SEGMENTS,
            MemoryKind::Ram,
            layout.segment_bits(),
            1 << SEGMENT_BITS,
        )?,
        arrays: stored.ram(ARRAYS, layout.entry_bits())?,
    };
    table.check(stored)?;
    Ok(Box::new(table))
}

impl Published {
    fn check(&self, stored: &Stored<'_>) -> Result<(), InvalidTable> {
        let Self {
            layout,
            segments,
            arrays,
        } = self;
        let mut claims = stored.is_new().then(|| Claims::new(arrays));
        for address in stored.unchecked(SEGMENTS)? {
            let segment = self.segment(address);
            if segment.span > MAX_SPAN
                || segment.dropped > segment.span.min(layout.variant.max_dropped())
                || segment.common >> segment.dropped != 0
            {
                return Err(InvalidTable::word(segments, address, InconsistentSegment));
            }
            if segment.span == 0 || layout.variant.has_fallback_hop() {
                stored.check_id(segments, address, segment.hop.into())?;
            }
            if segment.span == 0 {
                continue;
            }
            match &mut claims {
                Some(claims) => claims.claim(segments, address, &segment.words())?,
                None => check_bounds(segments, address, &segment.words(), arrays)?,
            }
        }
        for index in 0..layout.pairs() {
            let hop = layout.pair(index).hop;
            for address in stored.unchecked(ARRAYS)? {
                stored.check_id(arrays, address, arrays.get(address, hop))?;
            }
        }
        Ok(())
    }

    #[inline]
    fn segment(&self, address: usize) -> Segment {
        self.layout.segment(&self.segments, address)
    }

    fn all_segments(&self) -> impl Iterator<Item = Segment> {
        (0..self.segments.depth()).map(|address| self.segment(address))
    }

    /// An entry's used pairs.
    #[inline]
    fn pairs(&self, word: usize) -> impl Iterator<Item = Pair> {
        let read = move |index: u32| {
            let fields = self.layout.pair(index);
            Pair {
                skipped: self.arrays.get(word, fields.skipped) as u32,
                hop: self.arrays.get(word, fields.hop) as HopId,
            }
        };
        (0..self.layout.pairs())
            .map(read)
            .filter(|pair| pair.hop != NO_ROUTE)
    }

    /// Appends the ranges of the segment whose first key is `base`.
    fn decode_array(&self, base: u128, segment: &Segment, ranges: &mut RangeList) {
        let depth = SEGMENT_BITS + segment.span;
        let key = |head: u32, index: u32| {
            let slot = (head << segment.index_bits()) | index;
            base | (u128::from(slot) << (128 - depth))
        };
        let entries = (0..).zip(segment.words());
        if !matches!(self.layout.variant, Variant::Skip(_)) {
            for (index, word) in entries {
                ranges.push(key(segment.common, index), self.arrays.word(word) as HopId);
            }
            let head_depth = SEGMENT_BITS + segment.dropped;
            ranges.push_after(key(segment.common, 0), head_depth, segment.hop);
            return;
        }

        let mut slots: Vec<(u128, HopId)> = Vec::new();
        for (index, word) in entries {
            for pair in self.pairs(word) {
                // No key matches a pair with more skipped bits than the segment drops.
                if pair.skipped >> segment.dropped == 0 {
                    slots.push((key(pair.skipped, index), pair.hop));
                }
            }
        }
        // Of two pairs for one slot, the first wins.
        slots.sort_by_key(|(first, _)| *first);
        slots.dedup_by_key(|(first, _)| *first);
        for (first, hop) in slots {
            ranges.push(first, hop);
            ranges.push_after(first, depth, segment.hop);
        }
    }

    /// Adds a segment's fields to a trace.
    fn describe_segment<'a>(&self, read: &'a mut Read, segment: Segment) -> &'a mut Read {
        read.field(SPAN.name, segment.span);
        if segment.span == 0 {
            return read.field("hop", segment.hop);
        }
        match self.layout.variant {
            Variant::Wang => {
                read.field("common", binary(segment.common.into(), segment.dropped));
                read.field("hop", segment.hop);
            }
            Variant::Skip(_) => {
                read.field("dropped", segment.dropped);
                read.field("hop", segment.hop);
            }
            Variant::Indirect | Variant::Huang => {}
        }
        read.field("offset", segment.offset)
    }
}

impl Engine for Published {
    #[inline(always)]
    fn search(&self, key: u128, probe: &mut Probe<'_>) -> HopId {
        let address = key_bits(key, 0, SEGMENT_BITS) as usize;
        let segment = self.segment(address);
        let variant = self.layout.variant;
        probe.read(&self.segments, address, |read| {
            self.describe_segment(read, segment)
        });
        let head = key_bits(key, SEGMENT_BITS, segment.dropped) as u32;
        if segment.span == 0 || (variant == Variant::Wang && head != segment.common) {
            return segment.hop;
        }

        let index = key_bits(key, SEGMENT_BITS + segment.dropped, segment.index_bits());
        let word = segment.offset + index as usize;
        if !matches!(variant, Variant::Skip(_)) {
            probe.read(&self.arrays, word, |read| {
                read.field("hop", self.arrays.word(word))
            });
            return self.arrays.word(word) as HopId;
        }
        probe.read(&self.arrays, word, |read| {
            let bits = |value: u32| binary(value.into(), segment.dropped);
            let show = |pair: Pair| format!("{}:{}", bits(pair.skipped), pair.hop);
            let pairs: Vec<String> = self.pairs(word).map(show).collect();
            read.field("pairs", format_args!("[{}]", pairs.join(",")))
                .field("wanted", bits(head))
        });
        let matching = self.pairs(word).find(|pair| pair.skipped == head);
        matching.map_or(segment.hop, |pair| pair.hop)
    }

    fn decode(&self) -> RangeList {
        let mut ranges = RangeList::default();
        for (address, segment) in (0_u128..).zip(self.all_segments()) {
            let base = address << (128 - SEGMENT_BITS);
            // Where the hop field holds an offset, the array's first word takes this range's place.
            ranges.push(base, segment.hop);
            if segment.span > 0 {
                self.decode_array(base, &segment, &mut ranges);
            }
        }
        ranges
    }

    fn figures(&self, _: &[u128]) -> Figures {
        let with_array: Vec<Segment> = self
            .all_segments()
            .filter(|segment| segment.span > 0)
            .collect();
        let dropped = with_array
            .iter()
            .map(|segment| segment.dropped as usize)
            .sum();
        let statistics = vec![
            Statistic::count(
                "arrays",
                with_array.len(),
                "segments with an array of their own",
            ),
            Statistic::count("entries", self.arrays.depth(), "entries in all arrays"),
            Statistic::count(
                "dropped_bits",
                dropped,
                "common or skipped bits, summed over segments",
            ),
        ];
        Figures {
            worst_reads: Some(if with_array.is_empty() { 1 } else { 2 }),
            statistics,
            ..Figures::default()
        }
    }
}
