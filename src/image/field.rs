//! The parts of a word.

/// A named run of bits in a word.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Field {
    pub name: &'static str,
    pub offset: u32,
    pub width: u32,
}

impl Field {
    /// The field at the start of a word.
    pub const fn first(name: &'static str, width: u32) -> Self {
        Self {
            name,
            offset: 0,
            width,
        }
    }

    /// The field that follows this one.
    pub const fn then(self, name: &'static str, width: u32) -> Self {
        Self {
            name,
            offset: self.end(),
            width,
        }
    }

    /// The same field of a record that starts `bits` into the word.
    pub const fn shifted(self, bits: u32) -> Self {
        Self {
            offset: self.offset + bits,
            ..self
        }
    }

    /// One bit of the field.
    pub const fn bit(self, index: u32) -> Self {
        Self {
            offset: self.offset + index,
            width: 1,
            ..self
        }
    }

    /// The first `width` bits of the field.
    pub const fn up_to(self, width: u32) -> Self {
        Self { width, ..self }
    }

    /// The offset of whatever follows.
    pub const fn end(self) -> u32 {
        self.offset + self.width
    }

    /// Extracts the field from a word that has been read whole.
    #[inline]
    pub const fn of(self, word: u64) -> u64 {
        (word >> self.offset) & ((1 << self.width) - 1)
    }
}

/// The width of a field that must hold every number up to `highest`. It is at least 1.
pub(crate) fn bits_for(highest: u64) -> u32 {
    (u64::BITS - highest.leading_zeros()).max(1)
}
