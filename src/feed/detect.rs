//! Tells the format of an input from its first bytes, and opens the feed that reads it.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use super::capture::{self, Capture};
use super::mrt::{self, Mrt};
use super::{AddPath, BUFFER_BYTES, Bmp, Fault, Feed, Fpm, Options, Place, decompress, fpm, text};
use crate::image;

/// This many bytes are enough to tell all the formats apart.
const HEAD_BYTES: u64 = 16;

enum Format {
    Fpm,
    Mrt,
    Bmp,
    Capture,
    Text,
}

/// Why an input is in none of the formats that hold routes.
#[derive(Debug, thiserror::Error)]
pub(crate) enum FormatError {
    #[error("it is empty")]
    Empty,
    #[error("it is a compiled image, where routes are expected")]
    Image,
    #[error("it is a workbook or a zip archive; save the sheet as CSV, or unpack the file")]
    Workbook,
    #[error("it looks like UTF-16 without a byte-order mark; save it as UTF-8")]
    UnmarkedUtf16,
    #[error("it is not text, BMP, or MRT that holds BGP routes")]
    UnknownBinary,
}

/// Detects the compression and format of `input` from its content.
pub(crate) fn open<'a>(
    input: impl Read + 'a,
    add_path: AddPath,
) -> Result<Box<dyn Feed + 'a>, Fault> {
    open_plain(decompress(input)?, &add_path.into())
}

/// Detects the format of an input that needs no decompression.
pub(crate) fn open_plain<'a>(
    input: impl Read + 'a,
    options: &Options,
) -> Result<Box<dyn Feed + 'a>, Fault> {
    let (head, input) = peek(input).map_err(|error| Fault::fatal(Place::Start, error))?;
    let format = detect(&head).map_err(|error| Fault::fatal(Place::Start, error))?;
    Ok(match format {
        Format::Fpm => Box::new(Fpm::new(input)),
        Format::Mrt => Box::new(Mrt::new(input, options)),
        Format::Bmp => Box::new(Bmp::with_options(input, options)),
        Format::Capture => Box::new(Capture::new(input, options)),
        Format::Text => text::open(input, options)?,
    })
}

fn detect(head: &[u8]) -> Result<Format, FormatError> {
    match head {
        [] => Err(FormatError::Empty),
        _ if fpm::recognises(head) => Ok(Format::Fpm),
        _ if mrt::recognises(head) => Ok(Format::Mrt),
        // Version 4 counts as BMP, so that it is refused by name.
        [3 | 4, 0, ..] => Ok(Format::Bmp),
        _ if capture::recognises(head) => Ok(Format::Capture),
        _ if head.starts_with(&image::MAGIC) => Err(FormatError::Image),
        // A zip archive, as .xlsx is, or an OLE file, as .xls is.
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => Err(FormatError::Workbook),
        // The byte-order marks of UTF-16.
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => Ok(Format::Text),
        [1..=127, 0, 1..=127, 0, 1..=127, 0, ..] | [0, 1..=127, 0, 1..=127, 0, 1..=127, ..] => {
            Err(FormatError::UnmarkedUtf16)
        }
        _ if head.contains(&0) => Err(FormatError::UnknownBinary),
        _ => Ok(Format::Text),
    }
}

/// Returns the first bytes of `input`, and a reader that still starts with them.
pub(super) fn peek<R: Read>(mut input: R) -> io::Result<(Vec<u8>, impl BufRead + use<R>)> {
    let mut head = Vec::new();
    input.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    let whole = Cursor::new(head.clone()).chain(input);
    Ok((head, BufReader::with_capacity(BUFFER_BYTES, whole)))
}
