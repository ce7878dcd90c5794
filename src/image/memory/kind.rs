//! The kinds of memory.

/// How hardware would build a memory.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum MemoryKind {
    Ram,
    /// Flip-flops: reading them costs no access.
    Register,
    /// A word is a valid bit, a key, and data. The lowest matching address wins.
    Bcam {
        key_bits: u32,
    },
    /// A word is a valid bit, a key, a mask whose ones must match, and data.
    Tcam {
        key_bits: u32,
    },
}

impl MemoryKind {
    pub fn key_bits(self) -> u32 {
        match self {
            Self::Ram | Self::Register => 0,
            Self::Bcam { key_bits } | Self::Tcam { key_bits } => key_bits,
        }
    }

    /// The bits of a word that come before its data.
    pub fn match_bits(self) -> u32 {
        match self {
            Self::Ram | Self::Register => 0,
            Self::Bcam { key_bits } => 1 + key_bits,
            Self::Tcam { key_bits } => 1 + 2 * key_bits,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Ram => "ram",
            Self::Register => "register",
            Self::Bcam { .. } => "bcam",
            Self::Tcam { .. } => "tcam",
        }
    }
}
