//! What the writer and the reader of image files agree on.
//!
//! ```text
//! header     magic (8) │ version (4) │ sections (4) │ file length (8) │ digest (32)
//! section    length (8) │ bytes       the directory, then each table's hops, then each memory
//! ```

use std::fmt;

use serde::{Serialize, Serializer};

/// The first bytes of every image. As with PNG, a transfer in text mode visibly damages them.
pub(crate) const MAGIC: [u8; 8] = *b"\x89FIB\r\n\x1a\n";
/// An image has the first version unless one of its tables has a memory of [`DEFAULT_ROLE`].
pub(super) const FIRST_VERSION: u32 = 1;
pub(super) const NEWEST_VERSION: u32 = 2;
/// The role of the register that holds the id of a table's default route, in any scheme. A reader
/// of the first version would pass over it, and give no route where there is one.
pub(crate) const DEFAULT_ROLE: &str = "default";
pub(super) const HEADER_BYTES: usize = 56;

pub(crate) const MAX_IMAGE_BYTES: u64 = 2 << 30;
pub(crate) const MAX_TABLES: usize = 256;
pub(super) const MAX_MEMORIES: usize = 4096;
pub(super) const MAX_WORD_BITS: u32 = 1 << 16;
pub(super) const MAX_NAME_BYTES: usize = 64;

/// Sections are hashed in blocks, so that changing a few words needs only a few hashed again.
pub(super) const BLOCK_BYTES: usize = 4096;

/// The size of the length that comes before each section.
const SECTION_LENGTH_BYTES: u64 = 8;

/// The byte that gives a memory's kind in the directory.
pub(super) mod memory_tag {
    pub const RAM: u8 = 1;
    pub const REGISTER: u8 = 2;
    pub const BCAM: u8 = 3;
    pub const TCAM: u8 = 4;
}

/// The first byte of an entry in a hop section.
pub(super) mod hop_tag {
    pub const VACANT: u8 = 0;
    pub const IPV4_GATEWAY: u8 = 1;
    pub const IPV6_GATEWAY: u8 = 2;
    pub const INTERFACE: u8 = 3;
    pub const LABEL: u8 = 4;
    pub const GROUP: u8 = 5;
    pub const DROP: u8 = 6;
    pub const PUNT: u8 = 7;
}

/// A SHA-256 hash over all of an image. It prints as hexadecimal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Digest(pub(crate) [u8; 32]);

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&hex::encode(self.0))
    }
}

impl Serialize for Digest {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// The size of the file that holds these sections.
pub(super) fn file_length(sections: &[impl AsRef<[u8]>]) -> u64 {
    let lengths = sections
        .iter()
        .map(|section| SECTION_LENGTH_BYTES + section.as_ref().len() as u64);
    HEADER_BYTES as u64 + lengths.sum::<u64>()
}

/// Names end up in reports and file names, so they are kept plain.
pub(super) fn is_valid_name(name: &str) -> bool {
    name.len() <= MAX_NAME_BYTES && is_plain(name, b"-_.")
}

/// Whether `text` starts with a letter, and has only letters, digits and this punctuation.
pub(super) fn is_plain(text: &str, punctuation: &[u8]) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || punctuation.contains(&byte);
    text.starts_with(|first: char| first.is_ascii_alphabetic()) && text.bytes().all(is_allowed)
}
