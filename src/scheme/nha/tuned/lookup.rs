//! Checks and searches the tuned layout.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::direct::Direct;
use super::layout::{
    ARRAY_SPAN, ARRAYS, DIRECTORY, OFFSET, POINTER_BITS, Pointer, SEGMENTS, SHIFT, SIDE, SIDE_SPAN,
    escape,
};
use crate::fib::RangeList;
use crate::image::{Memory, MemoryKind, MemorySummary};
use crate::route::{HopId, NO_ROUTE};
use crate::scheme::claims::{Claims, check_bounds};
use crate::scheme::engine::IPV4_SHIFT;
use crate::scheme::nha::SEGMENT_BITS;
use crate::scheme::shortcut::Shortcut;
use crate::scheme::{Engine, Figures, InvalidTable, Probe, Statistic, Stored};

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("shift {shift} is outside {allowed:?}")]
    Shift {
        shift: u32,
        allowed: RangeInclusive<u32>,
    },
    #[error("an escape is out of bounds of {directory}")]
    StrayEscape { directory: MemorySummary },
    #[error("an escape stands for more than a /24")]
    WideEscape,
}

/// The engine of the tuned layout. Only [`open`] makes one, after it has checked every pointer.
/// The quick lookups rely on that.
#[derive(Clone)]
pub(super) struct Tuned {
    segments: Arc<Memory>,
    arrays: Arc<Memory>,
    directory: Arc<Memory>,
    side: Arc<Memory>,
    escape: HopId,
}

pub fn open(stored: &Stored<'_>) -> Result<Box<dyn Engine>, InvalidTable> {
    Ok(Box::new(Tuned::open(stored)?))
}

/// Checks that a pointer has one of these shifts, and that its array lies in `target`.
fn check_pointer(
    memory: &Memory,
    address: usize,
    shifts: RangeInclusive<u32>,
    target: &Memory,
) -> Result<(), InvalidTable> {
    let pointer = Pointer::read(memory, address);
    if !shifts.contains(&pointer.shift) {
        let fault = Fault::Shift {
            shift: pointer.shift,
            allowed: shifts,
        };
        return Err(InvalidTable::word(memory, address, fault));
    }
    check_bounds(memory, address, &pointer.words(*shifts.end()), target)
}

impl Tuned {
    fn open(stored: &Stored<'_>) -> Result<Self, InvalidTable> {
        let table = Self {
            segments: stored.sized(SEGMENTS, MemoryKind::Ram, POINTER_BITS, 1 << SEGMENT_BITS)?,
            arrays: stored.ram(ARRAYS, stored.id_width())?,
            directory: stored.ram(DIRECTORY, POINTER_BITS)?,
            side: stored.ram(SIDE, stored.id_width())?,
            escape: escape(stored.id_width()),
        };
        table.check_words(stored)?;
        if stored.is_new() {
            table.check_sharing()?;
        }
        Ok(table)
    }

    /// Checks every word by itself, whether a search can reach it or not. After a patch, it is
    /// then enough to check the words that the patch wrote.
    fn check_words(&self, stored: &Stored<'_>) -> Result<(), InvalidTable> {
        for segment in stored.unchecked(SEGMENTS)? {
            check_pointer(
                &self.segments,
                segment,
                SIDE_SPAN..=ARRAY_SPAN,
                &self.arrays,
            )?;
        }
        for address in stored.unchecked(ARRAYS)? {
            self.check_entry(stored, address)?;
        }
        for address in stored.unchecked(DIRECTORY)? {
            if address < self.arrays.depth() {
                self.check_entry(stored, address)?;
            }
        }
        for address in stored.unchecked(SIDE)? {
            stored.check_id(&self.side, address, self.side.word(address))?;
        }
        Ok(())
    }

    /// Checks a word of `arrays`, and if it is an escape, the word of `directory` beside it.
    #[inline]
    fn check_entry(&self, stored: &Stored<'_>, address: usize) -> Result<(), InvalidTable> {
        let id = self.arrays.word(address);
        if id != u64::from(self.escape) {
            return stored.check_id(&self.arrays, address, id);
        }
        if address >= self.directory.depth() {
            let fault = Fault::StrayEscape {
                directory: self.directory.summary(),
            };
            return Err(InvalidTable::word(&self.arrays, address, fault));
        }
        check_pointer(&self.directory, address, 0..=SIDE_SPAN, &self.side)
    }

    /// Checks that only arrays of one word are shared.
    fn check_sharing(&self) -> Result<(), InvalidTable> {
        let mut in_arrays = Claims::new(&self.arrays);
        let mut in_side = Claims::new(&self.side);
        for (segment, array) in self.segment_pointers().enumerate() {
            if array.shift < ARRAY_SPAN {
                in_arrays.claim(&self.segments, segment, &array.words(ARRAY_SPAN))?;
            }
            for address in self.escapes(array) {
                if array.shift != SIDE_SPAN {
                    return Err(InvalidTable::word(&self.arrays, address, Fault::WideEscape));
                }
                let words = Pointer::read(&self.directory, address).words(SIDE_SPAN);
                if words.len() > 1 {
                    in_side.claim(&self.directory, address, &words)?;
                }
            }
        }
        Ok(())
    }

    /// The addresses of an array's escapes.
    fn escapes(&self, array: Pointer) -> impl Iterator<Item = usize> {
        let end = array.words(ARRAY_SPAN).end.min(self.directory.depth());
        (array.offset..end).filter(|&address| self.arrays.word(address) == u64::from(self.escape))
    }

    /// The checked `segments`.
    #[inline]
    pub fn segments(&self) -> &Memory {
        &self.segments
    }

    /// The checked `arrays`.
    #[inline]
    pub fn arrays(&self) -> &Memory {
        &self.arrays
    }

    /// The id after which the quick lookups leave an address to [`Self::lookup_subdivided`].
    #[inline]
    pub fn escape(&self) -> HopId {
        self.escape
    }

    /// Answers again the addresses that have a one in `escapes`.
    #[cfg(target_arch = "x86_64")]
    #[inline]
    pub fn follow_escapes(&self, escapes: u64, addresses: &[u32], hops: &mut [HopId]) {
        for lane in crate::scheme::batch::Lanes(escapes) {
            hops[lane] = self.lookup_subdivided(addresses[lane]);
        }
    }

    #[inline]
    pub fn lookup_scalar(&self, addresses: &[u32], hops: &mut [HopId]) {
        for (address, hop) in addresses.iter().zip(hops) {
            *hop = self.walk(*address, &mut Probe(None));
        }
    }

    #[cold]
    pub fn lookup_subdivided(&self, address: u32) -> HopId {
        self.walk(address, &mut Probe(None))
    }

    #[inline(always)]
    fn walk(&self, address: u32, probe: &mut Probe<'_>) -> HopId {
        let segment = (address >> ARRAY_SPAN) as usize;
        let index = follow(&self.segments, segment, probe).target(address, ARRAY_SPAN);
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

/// Reads a pointer, and reports the read.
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
        self.walk((key >> IPV4_SHIFT) as u32, probe)
    }

    fn shortcut(&self) -> Shortcut {
        Shortcut::Nha(Direct::new(self.clone()), NO_ROUTE)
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
        let mut push =
            |address: u32, id: u64| ranges.push(u128::from(address) << IPV4_SHIFT, id as HopId);
        for (segment, array) in (0..).zip(self.segment_pointers()) {
            for (index, word) in (0..).zip(array.words(ARRAY_SPAN)) {
                let first = (segment << ARRAY_SPAN) | (index << array.shift);
                if self.arrays.word(word) != u64::from(self.escape) {
                    push(first, self.arrays.word(word));
                    continue;
                }
                let side = Pointer::from_word(self.directory.word(word));
                for (index, word) in (0..).zip(side.words(SIDE_SPAN)) {
                    push(first | (index << side.shift), self.side.word(word));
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
