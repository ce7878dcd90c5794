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

use crate::image::{Field, Memory};
use crate::scheme::Stored;

pub const SEGMENTS: &str = "segments";
pub const ARRAYS: &str = "arrays";

pub const SPAN: Field = Field::first("span", 5);
pub const MAX_SPAN: u32 = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Variant {
    Indirect,
    Huang,
    Wang,
    /// With so many pairs an entry.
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
        let common = dropped.then(
            "common",
            if variant == Variant::Wang {
                variant.max_dropped()
            } else {
                0
            },
        );
        let hop = common.then("hop", id_width);
        // With nothing dropped every search ends in the array, so hop and offset can share their
        // bits.
        let offset = if variant.max_dropped() == 0 {
            common
        } else {
            hop
        }
        .then("offset", pointer_bits);
        Self {
            variant,
            dropped,
            common,
            hop,
            offset,
        }
    }

    pub fn of(stored: &Stored<'_>) -> Result<Self, String> {
        let name = stored.text("layout")?;
        let variant = Variant::new(
            name,
            if name == "skip" {
                stored.number("width")?
            } else {
                1
            },
        );
        Ok(Self::new(
            variant,
            stored.id_width(),
            stored.number("pointer")?,
        ))
    }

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

    pub fn pairs(&self) -> u32 {
        if let Variant::Skip(pairs) = self.variant {
            pairs
        } else {
            1
        }
    }

    /// The skipped bits and the hop of one of an entry's pairs.
    #[inline]
    pub fn pair(&self, index: u32) -> (Field, Field) {
        let skipped = Field::first(
            "skipped",
            if let Variant::Skip(_) = self.variant {
                self.variant.max_dropped()
            } else {
                0
            },
        );
        let hop = skipped.then("hop", self.hop.width);
        (
            skipped.shifted(index * hop.end()),
            hop.shifted(index * hop.end()),
        )
    }

    pub fn entry_bits(&self) -> u32 {
        self.pair(self.pairs()).0.offset
    }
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
    pub fn index_bits(&self) -> u32 {
        self.span - self.dropped
    }

    /// The addresses of its array's words.
    pub fn words(&self) -> std::ops::Range<usize> {
        self.offset
            ..self.offset
                + if self.span == 0 {
                    0
                } else {
                    1 << self.index_bits()
                }
    }
}
