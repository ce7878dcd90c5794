//! The words of the published layouts. Fields are drawn from the least significant bit up.
//!
//! ```text
//! segments   indirect, huang   │ span (5) │ hop id if span is 0, else offset │
//!            wang              │ span (5) │ dropped (3) │ common (4) │ hop id │ offset │
//!            skip              │ span (5) │ dropped (4) │ hop id │ offset │
//! arrays     skip              │ skipped (8) │ hop id │   … `width` such pairs; id 0 marks an unused one
//!            the others        │ hop id │
//!
//! s = segments[address >> 16]
//! if s.span is 0: answer s.hop
//! of the next s.span bits of the address, head = the first s.dropped and index = the rest
//! wang:  if head is not s.common, answer s.hop
//! e = arrays[s.offset + index]
//! skip:  answer the first used pair of e whose skipped bits are head, or else s.hop
//! the others: answer e
//! ```
//!
//! `span` is 16 in the indirect layout. In the others it reaches to the segment's longest prefix.

use std::ops::Range;

use crate::image::{Field, Memory};
use crate::scheme::{InvalidTable, Stored};

pub const SEGMENTS: &str = "segments";
pub const ARRAYS: &str = "arrays";

pub const SPAN: Field = Field::first("span", 5);
pub const MAX_SPAN: u32 = 16;

/// The values of the `layout` setting, other than `tuned`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Variant {
    Indirect,
    Huang,
    Wang,
    /// Holds the number of pairs in an entry.
    Skip(u32),
}

impl Variant {
    pub fn new(layout: &str, pairs: u32) -> Self {
        match layout {
            "indirect" => Self::Indirect,
            "huang" => Self::Huang,
            "wang" => Self::Wang,
            _ => Self::Skip(pairs),
        }
    }

    /// Whether a search can end with the segment's own hop although the segment has an array.
    pub fn has_fallback_hop(self) -> bool {
        self.max_dropped() > 0
    }

    /// How many leading bits of a span the array may leave out of its index.
    pub fn max_dropped(self) -> u32 {
        match self {
            Self::Indirect | Self::Huang => 0,
            Self::Wang => 4,
            Self::Skip(_) => 8,
        }
    }
}

/// The fields of both memories. Those that a variant lacks are empty.
#[derive(Debug, Clone, Copy)]
pub struct Layout {
    pub variant: Variant,
    pub dropped: Field,
    pub common: Field,
    pub hop: Field,
    pub offset: Field,
}

impl Layout {
    pub fn new(variant: Variant, id_width: u32, pointer_bits: u32) -> Self {
        let dropped = SPAN.then("dropped", u32::BITS - variant.max_dropped().leading_zeros());
        let common_bits = match variant {
            Variant::Wang => variant.max_dropped(),
            _ => 0,
        };
        let common = dropped.then("common", common_bits);
        let hop = common.then("hop", id_width);
        // A segment that never needs both its hop and its offset keeps them in the same bits.
        let before_offset = if variant.has_fallback_hop() {
            hop
        } else {
            common
        };
        let offset = before_offset.then("offset", pointer_bits);
        Self {
            variant,
            dropped,
            common,
            hop,
            offset,
        }
    }

    pub fn of(stored: &Stored<'_>) -> Result<Self, InvalidTable> {
        let name = stored.text("layout")?;
        let pairs = if name == "skip" {
            stored.number("width")?
        } else {
            1
        };
        let variant = Variant::new(name, pairs);
        let pointer_bits = stored.number("pointer")?;
        Ok(Self::new(variant, stored.id_width(), pointer_bits))
    }

    /// Reads a word of `segments`.
    #[inline]
    pub fn segment(&self, segments: &Memory, address: usize) -> Segment {
        let get = |field: Field| segments.get(address, field) as u32;
        Segment {
            span: get(SPAN),
            dropped: get(self.dropped),
            common: get(self.common),
            hop: get(self.hop),
            offset: get(self.offset) as usize,
        }
    }

    pub fn segment_bits(&self) -> u32 {
        self.hop.end().max(self.offset.end())
    }

    /// The number of pairs in an entry. Outside the skip layout, an entry is one pair with no
    /// skipped bits.
    pub fn pairs(&self) -> u32 {
        match self.variant {
            Variant::Skip(pairs) => pairs,
            _ => 1,
        }
    }

    /// The fields of one of an entry's pairs.
    #[inline]
    pub fn pair(&self, index: u32) -> PairFields {
        let skipped_bits = match self.variant {
            Variant::Skip(_) => self.variant.max_dropped(),
            _ => 0,
        };
        let skipped = Field::first("skipped", skipped_bits);
        let hop = skipped.then("hop", self.hop.width);
        let start = index * hop.end();
        PairFields {
            skipped: skipped.shifted(start),
            hop: hop.shifted(start),
        }
    }

    pub fn entry_bits(&self) -> u32 {
        self.pair(self.pairs() - 1).hop.end()
    }
}

/// Where one pair lies in a word of `arrays`.
#[derive(Debug, Clone, Copy)]
pub struct PairFields {
    pub skipped: Field,
    pub hop: Field,
}

/// A word of `segments`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Segment {
    pub span: u32,
    pub dropped: u32,
    pub common: u32,
    pub hop: u32,
    pub offset: usize,
}

impl Segment {
    /// The bits of an address that index its array.
    pub fn index_bits(&self) -> u32 {
        self.span - self.dropped
    }

    /// The addresses of its array's words.
    pub fn words(&self) -> Range<usize> {
        let count = if self.span == 0 {
            0
        } else {
            1 << self.index_bits()
        };
        self.offset..self.offset + count
    }
}
