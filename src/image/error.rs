//! Why an image is refused.

use std::error::Error;
use std::io;
use std::ops::RangeInclusive;
use std::panic::RefUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::UnpackError;
use super::format::{MAX_NAME_BYTES, NEWEST_VERSION};
use crate::route::ParseError;

/// An error whose type belongs to a higher layer. The bounds let the public errors that hold one
/// cross threads and `catch_unwind`.
pub(crate) type Cause = Arc<dyn Error + Send + Sync + RefUnwindSafe>;

/// An image that is cut, corrupt or unsafe to search. The message names the place and the cause.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct ImageError(Kind);

#[derive(Debug, thiserror::Error)]
enum Kind {
    /// Holds the operating system's message, since `io::Error` is not unwind safe.
    #[error("{0}")]
    Unreadable(String),
    #[error(transparent)]
    Undecodable(DecodeError),
    #[error("table {name}: {cause}")]
    Table { name: String, cause: Cause },
    #[error("{}: {cause}", path.display())]
    File { path: PathBuf, cause: Box<Kind> },
}

impl ImageError {
    pub(super) fn unreadable(error: io::Error) -> Self {
        Self(Kind::Unreadable(error.to_string()))
    }

    pub(super) fn undecodable(error: DecodeError) -> Self {
        Self(Kind::Undecodable(error))
    }

    /// The error for a table whose words its scheme refuses.
    pub(crate) fn in_table(name: &str, cause: Cause) -> Self {
        Self(Kind::Table {
            name: name.to_owned(),
            cause,
        })
    }

    /// Names the file that the image came from.
    pub(crate) fn in_file(self, path: &Path) -> Self {
        Self(Kind::File {
            path: path.to_owned(),
            cause: Box::new(self.0),
        })
    }
}

/// Why some bytes are not an image.
#[derive(Debug, thiserror::Error)]
pub(super) enum DecodeError {
    #[error("it is empty")]
    Empty,
    #[error("it is not a fibforge image; `fibforge compile` makes one from routes")]
    WrongMagic,
    #[error("the image is cut short: it has {0} bytes, less than a header")]
    ShortHeader(usize),
    #[error(
        "the image has format version {0}, and this fibforge reads versions 1 to {NEWEST_VERSION}"
    )]
    Version(u32),
    #[error("the image is cut short: its header says {declared} bytes, and there are {actual}")]
    Truncated { declared: usize, actual: usize },
    #[error(
        "the image has bytes after its end: its header says {declared} bytes, and there are {actual}"
    )]
    TrailingBytes { declared: usize, actual: usize },
    #[error("the image is corrupt: its contents do not match its checksum")]
    Checksum,
    #[error("byte {offset}: {fault}")]
    At { offset: usize, fault: FormatFault },
}

/// What is wrong at one place in an image's file.
#[derive(Debug, thiserror::Error)]
pub(super) enum FormatFault {
    #[error("version {0} does not go with the tables; 2 is for those with a default register")]
    WrongVersion(u32),
    #[error("a field runs past the end of its section")]
    Overrun,
    #[error("{0} bytes are left over")]
    LeftOver(usize),
    #[error("{what} is {number}, outside {} to {}", allowed.start(), allowed.end())]
    OutOfRange {
        what: &'static str,
        number: u64,
        allowed: RangeInclusive<u64>,
    },
    #[error("a name is not UTF-8")]
    NotUtf8,
    #[error(
        "a name has up to {MAX_NAME_BYTES} ASCII letters, digits, '-', '_' and '.', and starts with a letter"
    )]
    InvalidName,
    #[error("the name {0} is used twice")]
    DuplicateName(String),
    #[error("{tables} tables and {memories} memories do not make {sections} sections")]
    SectionCount {
        tables: usize,
        memories: usize,
        sections: usize,
    },
    #[error("table {table} has a malformed scheme")]
    MalformedScheme { table: String },
    #[error("there are more hops than {id_width}-bit ids can name")]
    TooManyHops { id_width: u32 },
    #[error("{0} is no kind of hop that can stand here")]
    HopTag(u8),
    #[error("a group has a vacant member")]
    VacantMember,
    #[error(transparent)]
    InvalidHop(ParseError),
    #[error("memory {name}: {cause}")]
    Memory { name: String, cause: UnpackError },
}
