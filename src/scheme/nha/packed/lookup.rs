//! Checks and searches the packed layout.

use std::sync::Arc;

use super::layout::{
    ARRAY_BITS, ARRAYS, Array, FIRST_BITS, SEGMENTS, Segment, escape, id_position,
    stored_segment_bits,
};
use crate::fib::RangeList;
use crate::image::{Memory, MemoryKind, MemorySummary};
use crate::route::{HopId, key_bits};
use crate::scheme::batch::Bits;
use crate::scheme::claims::Claims;
use crate::scheme::engine::IPV4_SHIFT;
use crate::scheme::nha::{SEGMENT_BITS, segment_of};
use crate::scheme::vector::{Scalar, in_blocks};
use crate::scheme::{Engine, Figures, InvalidTable, Probe, Statistic, Stored};

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("its array is out of bounds of {0}")]
    OutOfBounds(MemorySummary),
    #[error("its array's first /24 starts no run")]
    NoFirstRun,
    #[error("its array's entries are not in order, or start after its first escape")]
    Entries,
}

pub(super) struct Packed {
    pub segments: Arc<Memory>,
    pub arrays: Arc<Memory>,
    pub id_width: u32,
}

/// No word of an array can be checked by itself, so a patched table is checked whole too.
pub fn open(stored: &Stored<'_>) -> Result<Box<dyn Engine>, InvalidTable> {
    let width = stored_segment_bits(stored)?;
    let table = Packed {
        segments: stored.sized(SEGMENTS, MemoryKind::Ram, width, 1 << SEGMENT_BITS)?,
        arrays: stored.ram(ARRAYS, 8)?,
        id_width: stored.id_width(),
    };
    if stored.is_checked() {
        let mut claims = Claims::new(&table.arrays);
        for address in 0..table.segments.depth() {
            table.check_segment(stored, address, &mut claims)?;
        }
    }
    Ok(Box::new(table))
}

impl Packed {
    fn check_segment(
        &self,
        stored: &Stored<'_>,
        address: usize,
        claims: &mut Claims<'_>,
    ) -> Result<(), InvalidTable> {
        let segments = &self.segments;
        let refuse = |fault: Fault| InvalidTable::word(segments, address, fault);
        let check_id = |id: HopId| stored.check_id(segments, address, id.into());
        let offset = match Segment::read(segments, address) {
            Segment::Hop(id) => return check_id(id),
            Segment::Array { offset } => offset,
        };
        let array = Array::read(&self.arrays, offset, self.id_width)
            .ok_or_else(|| refuse(Fault::OutOfBounds(self.arrays.summary())))?;
        claims.claim(segments, address, &array.words())?;
        if array.starts().next() != Some(0) {
            return Err(refuse(Fault::NoFirstRun));
        }
        for (slot, id) in array.starts().zip(array.ids()) {
            if id != escape(self.id_width) {
                check_id(id)?;
            } else if array.entry(0).first as usize > slot << ARRAY_BITS {
                return Err(refuse(Fault::Entries));
            }
        }
        for index in 0..array.entry_count() {
            check_id(array.entry(index).id)?;
            if index > 0 && array.entry(index - 1).first >= array.entry(index).first {
                return Err(refuse(Fault::Entries));
            }
        }
        Ok(())
    }

    fn array(&self, offset: usize) -> Array<'_> {
        Array::read(&self.arrays, offset, self.id_width).expect("every array has been checked")
    }

    fn all_arrays(&self) -> impl Iterator<Item = Array<'_>> {
        (0..self.segments.depth()).filter_map(|address| {
            match Segment::read(&self.segments, address) {
                Segment::Hop(_) => None,
                Segment::Array { offset } => Some(self.array(offset)),
            }
        })
    }

    /// The index of the entry that holds the last 16 bits of an address.
    fn find_entry(&self, array: &Array<'_>, low: u32, probe: &mut Probe<'_>) -> usize {
        let mut lowest = 0;
        let mut candidates = array.entry_count();
        while candidates > 1 {
            let middle = lowest + candidates / 2;
            let entry = array.entry(middle);
            probe.read(&self.arrays, entry.address, |read| {
                read.field("first", entry.first)
            });
            if entry.first <= low {
                lowest = middle;
            }
            candidates -= candidates / 2;
        }
        lowest
    }

    /// Appends the ranges of the segment whose first address is `base`.
    fn decode_array(&self, base: u32, array: &Array<'_>, ranges: &mut RangeList) {
        let mut push = |low: u32, id: HopId| ranges.push(u128::from(base | low) << IPV4_SHIFT, id);
        let firsts = || array.starts().map(|slot| (slot as u32) << ARRAY_BITS);
        let ends = firsts().skip(1).chain([1 << FIRST_BITS]);
        for ((first, end), id) in firsts().zip(ends).zip(array.ids()) {
            if id != escape(self.id_width) {
                push(first, id);
                continue;
            }
            let covering = self.find_entry(array, first, &mut Probe(None));
            let entries = (covering..array.entry_count()).map(|index| array.entry(index));
            for entry in entries.take_while(|entry| entry.first < end) {
                push(entry.first.max(first), entry.id);
            }
        }
    }
}

impl Engine for Packed {
    #[inline(always)]
    fn search(&self, key: u128, probe: &mut Probe<'_>) -> HopId {
        let address = segment_of(key);
        let segment = Segment::read(&self.segments, address);
        probe.read(&self.segments, address, |read| match segment {
            Segment::Hop(id) => read.field("hop", id),
            Segment::Array { offset } => read.field("offset", offset),
        });
        let offset = match segment {
            Segment::Hop(id) => return id,
            Segment::Array { offset } => offset,
        };
        let arrays = Bits::of(&self.arrays);
        let slot = key_bits(key, SEGMENT_BITS, ARRAY_BITS) as u64;
        let position =
            id_position(arrays, Scalar(offset as u64), Scalar(slot), self.id_width).0 as usize;
        probe.read(&self.arrays, offset, |read| read.field("slot", slot));
        let id = arrays.get(position, self.id_width) as HopId;
        if id != escape(self.id_width) {
            probe.read(&self.arrays, position / 8, |read| read.field("hop", id));
            return id;
        }
        probe.read(&self.arrays, position / 8, |read| {
            read.field("hop", "escape")
        });
        let array = self.array(offset);
        let low = key_bits(key, SEGMENT_BITS, FIRST_BITS) as u32;
        let entry = array.entry(self.find_entry(&array, low, probe));
        probe.read(&self.arrays, entry.address, |read| {
            read.field("hop", entry.id)
        });
        entry.id
    }

    fn lookup_ipv4(&self, addresses: &[u32], hops: &mut [HopId]) {
        in_blocks(self, addresses, hops);
    }

    fn decode(&self) -> RangeList {
        let mut ranges = RangeList::default();
        for address in 0..self.segments.depth() {
            let base = (address as u32) << FIRST_BITS;
            match Segment::read(&self.segments, address) {
                Segment::Hop(id) => ranges.push(u128::from(base) << IPV4_SHIFT, id),
                Segment::Array { offset } => {
                    self.decode_array(base, &self.array(offset), &mut ranges);
                }
            }
        }
        ranges
    }

    fn figures(&self, _: &[u128]) -> Figures {
        let reads = |array: Array<'_>| match array.entry_count() {
            0 => 3,
            entries => 4 + entries.next_power_of_two().ilog2(),
        };
        let runs = self.all_arrays().map(|array| array.ids().count()).sum();
        let statistics = vec![
            Statistic::count(
                "arrays",
                self.all_arrays().count(),
                "segments with an array of their own",
            ),
            Statistic::count("runs", runs, "runs in all arrays"),
        ];
        Figures {
            worst_reads: Some(self.all_arrays().map(reads).max().unwrap_or(1)),
            statistics,
            ..Figures::default()
        }
    }
}
