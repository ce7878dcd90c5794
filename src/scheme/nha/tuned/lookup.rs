//! Checks and searches the tuned layout.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::layout::*;
use crate::fib::RangeList;
use crate::image::{Memory, MemoryKind};
use crate::route::HopId;
use crate::scheme::claims::{Claims, check_bounds};
use crate::scheme::engine::bad_word;
use crate::scheme::nha::SEGMENT_BITS;
use crate::scheme::{Engine, Figures, Opened, Probe, Statistic, Stored};

/// Exists only once [`open`] has checked every pointer, which the vector code relies on.
pub(super) struct Tuned {
    segments: Arc<Memory>,
    arrays: Arc<Memory>,
    directory: Arc<Memory>,
    side: Arc<Memory>,
    escape: HopId,
}

pub fn open(stored: &Stored<'_>) -> Opened {
    Ok(Box::new(Tuned::open(stored)?))
}

/// Reads a pointer, and checks that its array lies in `target`.
fn checked_pointer(
    memory: &Memory,
    address: usize,
    shifts: RangeInclusive<u32>,
    target: &Memory,
) -> Result<(), String> {
    let pointer = Pointer::read(memory, address);
    if !shifts.contains(&pointer.shift) {
        return Err(bad_word(
            memory,
            address,
            format!("shift {} is outside {shifts:?}", pointer.shift),
        ));
    }
    check_bounds(memory, address, &pointer.words(*shifts.end()), target)
}

impl Tuned {
    /// Every word is checked by itself, whether reachable or not, so that a patch need check only
    /// its own.
    fn open(stored: &Stored<'_>) -> Result<Self, String> {
        let table = Self {
            segments: stored.sized(SEGMENTS, MemoryKind::Ram, POINTER_BITS, 1 << SEGMENT_BITS)?,
            arrays: stored.ram(ARRAYS, stored.id_width())?,
            directory: stored.ram(DIRECTORY, POINTER_BITS)?,
            side: stored.ram(SIDE, stored.id_width())?,
            escape: escape(stored.id_width()),
        };
        let Self {
            segments,
            arrays,
            directory,
            side,
            ..
        } = &table;
        for segment in stored.unchecked(SEGMENTS)? {
            checked_pointer(segments, segment, SIDE_SPAN..=ARRAY_SPAN, arrays)?;
        }
        let beside = stored
            .unchecked(DIRECTORY)?
            .filter(|&address| address < arrays.depth());
        stored
            .unchecked(ARRAYS)?
            .chain(beside)
            .try_for_each(|address| match arrays.word(address) {
                id if id != u64::from(table.escape) => stored.check_id(arrays, address, id),
                _ if address < directory.depth() => {
                    checked_pointer(directory, address, 0..=SIDE_SPAN, side)
                }
                _ => Err(bad_word(
                    arrays,
                    address,
                    format!("an escape is out of bounds of {directory:?}"),
                )),
            })?;
        stored
            .unchecked(SIDE)?
            .try_for_each(|address| stored.check_id(side, address, side.word(address)))?;
        if stored.is_new() {
            table.check_sharing()?;
        }
        Ok(table)
    }

    /// Only an array of one word may be shared.
    fn check_sharing(&self) -> Result<(), String> {
        let (mut in_arrays, mut in_side) = (Claims::new(&self.arrays), Claims::new(&self.side));
        for (segment, array) in self.segment_pointers().enumerate() {
            if array.shift < ARRAY_SPAN {
                in_arrays.claim(&self.segments, segment, &array.words(ARRAY_SPAN))?;
            }
            for address in self.escapes(array) {
                let words = Pointer::read(&self.directory, address).words(SIDE_SPAN);
                if array.shift != SIDE_SPAN {
                    return Err(bad_word(
                        &self.arrays,
                        address,
                        "an escape stands for more than a /24",
                    ));
                } else if words.len() > 1 {
                    in_side.claim(&self.directory, address, &words)?;
                }
            }
        }
        Ok(())
    }

    /// The addresses of an array's escapes.
    fn escapes(&self, array: Pointer) -> impl Iterator<Item = usize> {
        (array.offset..array.words(ARRAY_SPAN).end.min(self.directory.depth()))
            .filter(|&address| self.arrays.word(address) == u64::from(self.escape))
    }

    /// The memories of the common path, and the id that leaves it.
    #[cfg(target_arch = "x86_64")]
    pub(super) fn fast_path(&self) -> (&Memory, &Memory, HopId) {
        (&self.segments, &self.arrays, self.escape)
    }

    /// Answers again the addresses that have a one in `escapes`.
    #[cfg(target_arch = "x86_64")]
    #[inline]
    pub(super) fn follow_escapes(&self, mut escapes: u64, addresses: &[u32], hops: &mut [HopId]) {
        while escapes != 0 {
            let lane = escapes.trailing_zeros() as usize;
            escapes &= escapes - 1;
            hops[lane] = self.walk(addresses[lane], &mut Probe(None));
        }
    }

    #[inline]
    pub(super) fn lookup_scalar(&self, addresses: &[u32], hops: &mut [HopId]) {
        for (address, hop) in addresses.iter().zip(hops) {
            *hop = self.walk(*address, &mut Probe(None));
        }
    }

    #[inline(always)]
    fn walk(&self, address: u32, probe: &mut Probe<'_>) -> HopId {
        let index = follow(&self.segments, (address >> ARRAY_SPAN) as usize, probe)
            .target(address, ARRAY_SPAN);
        let id = self.arrays.word(index) as HopId;
        probe.read(&self.arrays, index, |read| {
            if id == self.escape {
                read.field("hop", "escape")
            } else {
                read.field("hop", id)
            }
        });
        if id != self.escape {
            return id;
        }
        std::hint::cold_path();
        let index = follow(&self.directory, index, probe).target(address, SIDE_SPAN);
        let id = self.side.word(index) as HopId;
        probe.read(&self.side, index, |read| read.field("hop", id));
        id
    }

    fn segment_pointers(&self) -> impl Iterator<Item = Pointer> {
        (0..self.segments.depth()).map(|segment| Pointer::from_word(self.segments.word(segment)))
    }
}

#[inline(always)]
fn follow(memory: &Memory, address: usize, probe: &mut Probe<'_>) -> Pointer {
    let pointer = Pointer::read(memory, address);
    probe.read(memory, address, |read| {
        read.field(SHIFT.name, pointer.shift)
            .field(OFFSET.name, pointer.offset)
    });
    pointer
}

impl Engine for Tuned {
    #[inline(always)]
    fn search(&self, key: u128, probe: &mut Probe<'_>) -> HopId {
        self.walk((key >> 96) as u32, probe)
    }

    fn lookup_ipv4(&self, addresses: &[u32], hops: &mut [HopId]) {
        #[cfg(target_arch = "x86_64")]
        {
            let answered = super::avx512::lookup_blocks(self, addresses, hops);
            if super::avx2::try_lookup(self, &addresses[answered..], &mut hops[answered..]) {
                return;
            }
        }
        self.lookup_scalar(addresses, hops);
    }

    fn decode(&self) -> RangeList {
        let mut ranges = RangeList::default();
        let mut push = |address: u32, id: u64| ranges.push(u128::from(address) << 96, id as HopId);
        for (segment, array) in (0..).zip(self.segment_pointers()) {
            for (index, word) in (0..).zip(array.words(ARRAY_SPAN)) {
                let first = segment << ARRAY_SPAN | index << array.shift;
                if self.arrays.word(word) != u64::from(self.escape) {
                    push(first, self.arrays.word(word));
                    continue;
                }
                let side = Pointer::from_word(self.directory.word(word));
                for (index, word) in (0..).zip(side.words(SIDE_SPAN)) {
                    push(first | index << side.shift, self.side.word(word));
                }
            }
        }
        ranges
    }

    fn figures(&self, _: &[u128]) -> Figures {
        let arrays = self
            .segment_pointers()
            .filter(|pointer| pointer.shift < ARRAY_SPAN)
            .count();
        let side_arrays = self
            .segment_pointers()
            .flat_map(|array| self.escapes(array))
            .count();
        let statistics = vec![
            Statistic::count("arrays", arrays, "segments with an array of their own"),
            Statistic::count("side_arrays", side_arrays, "/24s with more than one hop"),
            Statistic::count(
                "entries",
                self.arrays.depth() + self.side.depth(),
                "entries in all arrays",
            ),
        ];
        Figures {
            worst_reads: Some(if side_arrays == 0 { 2 } else { 4 }),
            statistics,
            ..Figures::default()
        }
    }
}
