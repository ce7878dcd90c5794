//! The words of the frames scheme. Fields are drawn from the least significant bit up.
//!
//! ```text
//! pointer    │ is hop (1) │ hop id, or the number of a 16-byte slot of `frames` │
//!
//! frames     one word of `word` bytes holds sub-tries of one size: 16, 32, 64 … bytes
//! sub-trie   │ valid (1) │ height (4) │ skip (3) │ string (8) │ bitmap (2^height) │ pointers … │ failure │
//!
//! root       a register: the first pointer                     without the CAM
//! hosts      BCAM of whole keys → pointer (a hop)              with the CAM, in
//! nodes      BCAM of the first `cam` bits → pointer            order of priority
//! prefixes   TCAM of the first `cam` bits → pointer (a hop)
//!
//! while the pointer is not a hop:
//!     if the next `skip` bits of the key differ from `string`: answer the failure pointer
//!     edge    = the `height` bits after those
//!     pointer = pointers[(ones in bitmap bits 0 to edge) − 1]
//! ```
//!
//! A bitmap bit is set where an edge's pointer differs from the one before, so bit 0 always is.
//! The failure pointer is there only if `skip` is not zero, and is always a hop.

use crate::image::{Field, MemoryKind};
use crate::route::{HopId, KeyKind};
use crate::scheme::Stored;
use crate::scheme::cam::CamLayout;

pub const FRAMES: &str = "frames";
pub const ROOT: &str = "root";
pub const HOSTS: &str = "hosts";
pub const NODES: &str = "nodes";
pub const PREFIXES: &str = "prefixes";

/// The smallest sub-trie, and the unit that pointers count in.
pub const SLOT_BITS: u32 = 128;

pub const VALID: Field = Field::first("valid", 1);
pub const HEIGHT: Field = VALID.then("height", 4);
pub const SKIP: Field = HEIGHT.then("skip", 3);
pub const STRING: Field = SKIP.then("string", 8);
pub const HEADER: Field = Field::first("header", STRING.end());

pub const MAX_SKIP: u32 = (1 << SKIP.width) - 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Pointer {
    Hop(HopId),
    Slot(u32),
}

impl Pointer {
    #[inline]
    pub fn from_bits(bits: u64) -> Self {
        if bits & 1 == 1 {
            Self::Hop((bits >> 1) as HopId)
        } else {
            Self::Slot((bits >> 1) as u32)
        }
    }

    pub fn hop(self) -> Option<HopId> {
        if let Self::Hop(id) = self {
            Some(id)
        } else {
            None
        }
    }

    pub fn slot(self) -> Option<u32> {
        if let Self::Slot(slot) = self {
            Some(slot)
        } else {
            None
        }
    }

    pub fn to_bits(self) -> u64 {
        match self {
            Self::Hop(id) => u64::from(id) << 1 | 1,
            Self::Slot(slot) => u64::from(slot) << 1,
        }
    }
}

impl std::fmt::Display for Pointer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Hop(id) => write!(f, "hop:{id}"),
            Self::Slot(slot) => write!(f, "slot:{slot}"),
        }
    }
}

/// The scheme's settings, and the fields that follow from them.
#[derive(Debug, Clone, Copy)]
pub struct Layout {
    pub kind: KeyKind,
    /// A power of two.
    pub word_bits: u32,
    pub pointer_bits: u32,
    /// Zero where there is no CAM.
    pub cam_bits: u32,
}

impl Layout {
    pub fn of(stored: &Stored<'_>) -> Result<Self, String> {
        Ok(Self {
            kind: stored.kind(),
            word_bits: stored.number("word")? * 8,
            pointer_bits: stored.number("pointer")?,
            cam_bits: stored.number("cam")?,
        })
    }

    /// Whether routes of this length shape the trie. Host routes do not, where they have a CAM.
    pub fn is_in_trie(&self, length: u32) -> bool {
        self.cam_bits == 0 || length < self.kind.bits()
    }

    pub fn slots_per_frame(&self) -> u32 {
        self.word_bits / SLOT_BITS
    }

    /// The frame that holds a slot, and the slot's first bit in it.
    #[inline]
    pub fn locate(&self, slot: u32) -> (usize, u32) {
        let slots = self.slots_per_frame();
        (
            (slot >> slots.trailing_zeros()) as usize,
            (slot & (slots - 1)) * SLOT_BITS,
        )
    }

    /// The first `edges` bits of a sub-trie's bitmap.
    #[inline]
    pub fn bitmap(&self, edges: u32) -> Field {
        STRING.then("bitmap", edges)
    }

    /// One of a sub-trie's pointers. The failure pointer follows the last.
    #[inline]
    pub fn pointer(&self, height: u32, index: u32) -> Field {
        self.bitmap(1 << height)
            .then("pointer", self.pointer_bits)
            .shifted(index * self.pointer_bits)
    }

    /// The bits of a sub-trie with so many pointers, the failure pointer among them.
    pub fn size(&self, height: u32, pointers: u32) -> u32 {
        self.pointer(height, pointers).offset
    }

    pub fn root(&self) -> Field {
        Field::first("pointer", self.pointer_bits)
    }

    pub fn hosts(&self) -> CamLayout {
        CamLayout::new(
            MemoryKind::Bcam {
                key_bits: self.kind.bits(),
            },
            self.pointer_bits,
        )
    }

    pub fn nodes(&self) -> CamLayout {
        CamLayout::new(
            MemoryKind::Bcam {
                key_bits: self.cam_bits,
            },
            self.pointer_bits,
        )
    }

    pub fn prefixes(&self) -> CamLayout {
        CamLayout::new(
            MemoryKind::Tcam {
                key_bits: self.cam_bits,
            },
            self.pointer_bits,
        )
    }
}
