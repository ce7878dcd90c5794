//! Where an input went wrong, and why.

use std::fmt;

/// A position in an input. Offsets count bytes after decompression.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Place {
    Start,
    Line(u64),
    Record { number: u64, offset: u64 },
    Packet { number: u64, offset: u64 },
}

/// A part of an input that cannot be read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Fault {
    pub place: Place,
    pub cause: String,
    /// Nothing after this place can be read either.
    pub is_final: bool,
}

impl Fault {
    /// A fault that spoils one record or line.
    pub fn local(place: Place, cause: impl fmt::Display) -> Self {
        Self {
            place,
            cause: cause.to_string(),
            is_final: false,
        }
    }

    /// A fault that ends the input.
    pub fn last(place: Place, cause: impl fmt::Display) -> Self {
        Self {
            is_final: true,
            ..Self::local(place, cause)
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.place {
            Place::Start => {}
            Place::Line(number) => write!(f, "line {number}: ")?,
            Place::Record { number, offset } => write!(f, "record {number} at byte {offset}: ")?,
            Place::Packet { number, offset } => write!(f, "packet {number} at byte {offset}: ")?,
        }
        f.write_str(&self.cause)
    }
}
