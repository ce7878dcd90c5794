//! The words of the frames scheme. Fields are drawn from the least significant bit up.
//!
//! ```text
//! pointer    │ is hop (1) │ hop id, or the number of a 16-byte slot of `frames` │
//!
//! frames     one word of `word` bytes holds sub-tries of one size: 16, 32, 64 … bytes
//! sub-trie   │ header (16) │ bitmap (2^height) │ pointers … │ failure │
//! header     │ valid (1) │ height (4) │ skip (3) │ string (8) │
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
//!
//! With `share=on`, the engine keeps the word that it has just read, and a pointer into that word
//! costs no access. A sub-trie may then be smaller than the places of its word.

use std::fmt;

use crate::image::{Field, Memory, MemoryKind};
use crate::route::{HopId, KeyKind};
use crate::scheme::cam::CamLayout;
use crate::scheme::{InvalidTable, Stored};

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

/// Where an edge or a CAM word leads: to an answer, or to the sub-trie that starts at a slot.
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
        match self {
            Self::Hop(id) => Some(id),
            Self::Slot(_) => None,
        }
    }

    pub fn slot(self) -> Option<u32> {
        match self {
            Self::Hop(_) => None,
            Self::Slot(slot) => Some(slot),
        }
    }

    pub fn to_bits(self) -> u64 {
        match self {
            Self::Hop(id) => (u64::from(id) << 1) | 1,
            Self::Slot(slot) => u64::from(slot) << 1,
        }
    }
}

impl fmt::Display for Pointer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Hop(id) => write!(f, "hop:{id}"),
            Self::Slot(slot) => write!(f, "slot:{slot}"),
        }
    }
}

/// The fixed fields at the start of a sub-trie.
#[derive(Debug, Clone, Copy)]
pub struct Header {
    pub is_valid: bool,
    pub height: u32,
    pub skip: u32,
    pub string: u64,
}

impl Header {
    /// Reads the header of the sub-trie that starts at bit `start` of a frame.
    #[inline(always)]
    pub fn read(frames: &Memory, frame: usize, start: u32) -> Self {
        let bits = frames.get(frame, HEADER.shifted(start));
        Self {
            is_valid: VALID.of(bits) == 1,
            height: HEIGHT.of(bits) as u32,
            skip: SKIP.of(bits) as u32,
            string: STRING.of(bits),
        }
    }
}

/// The scheme's settings, and the fields that follow from them.
#[derive(Debug, Clone, Copy)]
pub struct Layout {
    pub kind: KeyKind,
    /// The width of a frame, which is a power of two.
    pub word_bits: u32,
    pub pointer_bits: u32,
    /// The bits of a key that the `nodes` and `prefixes` CAMs match, or zero without CAMs.
    pub cam_bits: u32,
    /// Whether successive sub-tries are packed into one word, and read together.
    pub shares_words: bool,
}

impl Layout {
    pub fn of(stored: &Stored<'_>) -> Result<Self, InvalidTable> {
        Ok(Self {
            kind: stored.kind(),
            word_bits: stored.number("word")? * 8,
            pointer_bits: stored.number("pointer")?,
            cam_bits: stored.number("cam")?,
            shares_words: stored.scheme.text("share").is_some(),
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
        let frame = slot >> slots.trailing_zeros();
        let start = (slot & (slots - 1)) * SLOT_BITS;
        (frame as usize, start)
    }

    /// Whether a search has `frame` without an access, given the one that it read last.
    #[inline]
    pub fn is_at_hand(&self, frame: usize, last_read: Option<usize>) -> bool {
        self.shares_words && last_read == Some(frame)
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

    /// The bits of a sub-trie with this many pointers, the failure pointer among them.
    pub fn size(&self, height: u32, pointers: u32) -> u32 {
        self.pointer(height, pointers).offset
    }

    pub fn root(&self) -> Field {
        Field::first("pointer", self.pointer_bits)
    }

    pub fn hosts(&self) -> CamLayout {
        let key_bits = self.kind.bits();
        CamLayout::new(MemoryKind::Bcam { key_bits }, self.pointer_bits)
    }

    pub fn nodes(&self) -> CamLayout {
        let key_bits = self.cam_bits;
        CamLayout::new(MemoryKind::Bcam { key_bits }, self.pointer_bits)
    }

    pub fn prefixes(&self) -> CamLayout {
        let key_bits = self.cam_bits;
        CamLayout::new(MemoryKind::Tcam { key_bits }, self.pointer_bits)
    }
}
