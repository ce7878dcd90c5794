//! Checks and searches the published layouts.

use std::sync::Arc;

use super::layout::*;
use crate::fib::RangeList;
use crate::image::{Field, Memory, MemoryKind};
use crate::route::{HopId, NO_ROUTE, key_bits};
use crate::scheme::claims::{Claims, check_bounds};
use crate::scheme::engine::bad_word;
use crate::scheme::nha::SEGMENT_BITS;
use crate::scheme::trace::binary;
use crate::scheme::{Engine, Figures, Opened, Probe, Statistic, Stored};

struct Published {
    layout: Layout,
    segments: Arc<Memory>,
    arrays: Arc<Memory>,
}

pub fn open(stored: &Stored<'_>) -> Opened {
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
    fn check(&self, stored: &Stored<'_>) -> Result<(), String> {
        let Self {
            layout,
            segments,
            arrays,
        } = self;
        let mut claims = stored.is_new().then(|| Claims::new(arrays));
        for (address, segment) in stored
            .unchecked(SEGMENTS)?
            .map(|address| (address, self.segment(address)))
        {
            if segment.span > MAX_SPAN
                || segment.dropped > segment.span.min(layout.variant.max_dropped())
                || segment.common >> segment.dropped != 0
            {
                return Err(bad_word(
                    segments,
                    address,
                    "its span, dropped and common bits do not go together",
                ));
            }
            if segment.span == 0 || layout.variant.max_dropped() > 0 {
                stored.check_id(segments, address, segment.hop.into())?;
            }
            match &mut claims {
                _ if segment.span == 0 => {}
                Some(claims) => claims.claim(segments, address, &segment.words())?,
                None => check_bounds(segments, address, &segment.words(), arrays)?,
            }
        }
        for (_, hop) in (0..layout.pairs()).map(|index| layout.pair(index)) {
            stored
                .unchecked(ARRAYS)?
                .try_for_each(|word| stored.check_id(arrays, word, arrays.get(word, hop)))?;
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

    /// An entry's used pairs, as (skipped bits, hop).
    #[inline]
    fn pairs(&self, word: usize) -> impl Iterator<Item = (u32, HopId)> {
        let read = move |(skipped, hop): (Field, Field)| {
            (
                self.arrays.get(word, skipped) as u32,
                self.arrays.get(word, hop) as HopId,
            )
        };
        (0..self.layout.pairs())
            .map(move |index| read(self.layout.pair(index)))
            .filter(|(_, hop)| *hop != NO_ROUTE)
    }

    fn decode_array(&self, base: u128, segment: &Segment, ranges: &mut RangeList) {
        let depth = SEGMENT_BITS + segment.span;
        let key = |head: u32, index: u32| {
            base | u128::from(head << segment.index_bits() | index) << (128 - depth)
        };
        let entries = (0..).zip(segment.words());
        let Variant::Skip(_) = self.layout.variant else {
            entries.for_each(|(index, word)| {
                ranges.push(key(segment.common, index), self.arrays.word(word) as HopId)
            });
            return ranges.push_after(
                key(segment.common, 0),
                SEGMENT_BITS + segment.dropped,
                segment.hop,
            );
        };
        let reachable = |word: usize| {
            self.pairs(word)
                .filter(|(skipped, _)| skipped >> segment.dropped == 0)
        };
        let mut slots: Vec<(u128, HopId)> = entries
            .flat_map(|(index, word)| {
                reachable(word).map(move |(head, hop)| (key(head, index), hop))
            })
            .collect();
        // Of two pairs for one slot, the first wins.
        slots.sort_by_key(|(first, _)| *first);
        slots.dedup_by_key(|(first, _)| *first);
        for (first, hop) in slots {
            ranges.push(first, hop);
            ranges.push_after(first, depth, segment.hop);
        }
    }
}

impl Engine for Published {
    #[inline(always)]
    fn search(&self, key: u128, probe: &mut Probe<'_>) -> HopId {
        let address = key_bits(key, 0, SEGMENT_BITS) as usize;
        let (segment, variant) = (self.segment(address), self.layout.variant);
        probe.read(&self.segments, address, |read| {
            read.field(SPAN.name, segment.span);
            match variant {
                _ if segment.span == 0 => return read.field("hop", segment.hop),
                Variant::Wang => read
                    .field("common", binary(segment.common.into(), segment.dropped))
                    .field("hop", segment.hop),
                Variant::Skip(_) => read
                    .field("dropped", segment.dropped)
                    .field("hop", segment.hop),
                _ => read,
            }
            .field("offset", segment.offset)
        });
        let head = key_bits(key, SEGMENT_BITS, segment.dropped) as u32;
        if segment.span == 0 || variant == Variant::Wang && head != segment.common {
            return segment.hop;
        }
        let word = segment.offset
            + key_bits(key, SEGMENT_BITS + segment.dropped, segment.index_bits()) as usize;
        let Variant::Skip(_) = variant else {
            probe.read(&self.arrays, word, |read| {
                read.field("hop", self.arrays.word(word))
            });
            return self.arrays.word(word) as HopId;
        };
        probe.read(&self.arrays, word, |read| {
            let pairs: Vec<String> = self
                .pairs(word)
                .map(|(skipped, hop)| format!("{}:{hop}", binary(skipped.into(), segment.dropped)))
                .collect();
            read.field("pairs", format_args!("[{}]", pairs.join(",")))
                .field("wanted", binary(head.into(), segment.dropped))
        });
        self.pairs(word)
            .find(|(skipped, _)| *skipped == head)
            .map_or(segment.hop, |(_, hop)| hop)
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
