//! Where an input went wrong, and why.

use std::error::Error;
use std::{fmt, io};

use super::bmp::BmpError;
use super::capture::CaptureError;
use super::detect::FormatError;
use super::fpm::FpmError;
use super::mrt::MrtError;
use super::text::TextError;

/// A position in an input. Offsets count bytes after decompression.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Place {
    Start,
    Line(u64),
    Record { number: u64, offset: u64 },
    Packet { number: u64, offset: u64 },
}

/// Why a part of an input cannot be read.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Cause {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Format(#[from] FormatError),
    #[error("the stream is cut short inside this message")]
    MessageCutShort,
    #[error("the record is torn or corrupt; {skipped} bytes are skipped")]
    Torn { skipped: u64 },
    #[error(transparent)]
    Bmp(#[from] BmpError),
    #[error(transparent)]
    Fpm(#[from] FpmError),
    #[error(transparent)]
    Mrt(#[from] MrtError),
    #[error(transparent)]
    Capture(#[from] CaptureError),
    #[error(transparent)]
    Text(#[from] TextError),
}

/// A place prints as the start of a message, with its colon. The start of an input prints as nothing.
impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Start => Ok(()),
            Self::Line(number) => write!(f, "line {number}: "),
            Self::Record { number, offset } => write!(f, "record {number} at byte {offset}: "),
            Self::Packet { number, offset } => write!(f, "packet {number} at byte {offset}: "),
        }
    }
}

/// A part of an input that cannot be read.
#[derive(Debug)]
pub(crate) struct Fault {
    pub place: Place,
    /// It is boxed to keep small the result that every record returns.
    pub cause: Box<Cause>,
    /// Whether nothing after this place can be read either.
    pub is_final: bool,
}

impl Fault {
    /// A fault that spoils one record or line.
    pub(super) fn recoverable(place: Place, cause: impl Into<Cause>) -> Self {
        Self {
            place,
            cause: Box::new(cause.into()),
            is_final: false,
        }
    }

    /// A fault that ends the input.
    pub(super) fn fatal(place: Place, cause: impl Into<Cause>) -> Self {
        Self {
            is_final: true,
            ..Self::recoverable(place, cause)
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.place, self.cause)
    }
}

impl Error for Fault {}
