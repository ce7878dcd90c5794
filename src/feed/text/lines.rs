//! Lines of text, as editors and spreadsheets save them.

use std::io::{self, BufRead, BufReader, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;

use super::TextError;
use crate::feed::{BUFFER_BYTES, Fault, Place};

pub(super) const MAX_LINE_BYTES: usize = 1 << 16;
pub(super) const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Reads UTF-8, or UTF-16 with a byte-order mark. A line ends at LF, CRLF or CR.
pub(crate) struct Lines<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    line: Vec<u8>,
    number: u64,
    /// The last line ended with CR, so an LF that comes next ends no line of its own.
    after_cr: bool,
}

impl<'a> Lines<'a> {
    pub fn new(input: impl Read + 'a) -> Self {
        let input =
            BufReader::with_capacity(BUFFER_BYTES, Box::new(decode_text(input)) as Box<dyn Read>);
        Self {
            input,
            line: Vec::new(),
            number: 0,
            after_cr: false,
        }
    }

    /// The next line's number and its text, trimmed and without any `#` comment. It may be empty.
    pub fn next_line(&mut self) -> Result<Option<(u64, &str)>, Fault> {
        let Some((number, line)) = self.next_raw()? else {
            return Ok(None);
        };
        let text = str::from_utf8(without_comment(line))
            .map_err(|_| Fault::recoverable(Place::Line(number), TextError::NotUtf8))?;
        // Files that were joined keep their byte-order marks.
        Ok(Some((number, text.trim_start_matches('\u{feff}').trim())))
    }

    /// The next line's number and its bytes.
    pub(super) fn next_raw(&mut self) -> Result<Option<(u64, &[u8])>, Fault> {
        self.number += 1;
        let has_line = self
            .fill_line()
            .map_err(|error| Fault::fatal(Place::Line(self.number), error))?;
        Ok(has_line.then_some((self.number, &self.line)))
    }

    /// Whether another line can be had without waiting for the writer.
    pub fn has_line_ready(&self) -> bool {
        let buffer = self.input.buffer();
        let rest = if self.after_cr {
            buffer.strip_prefix(b"\n").unwrap_or(buffer)
        } else {
            buffer
        };
        line_end(rest).is_some()
    }

    fn fill_line(&mut self) -> Result<bool, TextError> {
        self.line.clear();
        if std::mem::take(&mut self.after_cr) && self.input.fill_buf()?.first() == Some(&b'\n') {
            self.input.consume(1);
        }
        loop {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                return Ok(!self.line.is_empty());
            }
            let end = line_end(buffer);
            let taken = end.unwrap_or(buffer.len());
            if self.line.len() + taken > MAX_LINE_BYTES {
                return Err(TextError::LineTooLong);
            }
            self.line.extend_from_slice(&buffer[..taken]);
            self.after_cr = buffer.get(taken) == Some(&b'\r');
            self.input.consume(taken + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
        }
    }
}

/// Gives UTF-8 without a byte-order mark, for UTF-8 or for UTF-16 that has one.
pub(crate) fn decode_text(input: impl Read) -> impl Read {
    DecodeReaderBytesBuilder::new()
        .utf8_passthru(true)
        .strip_bom(true)
        .build(input)
}

/// Comments go before a line is decoded, so that they may be in any encoding.
pub(super) fn without_comment(line: &[u8]) -> &[u8] {
    &line[..memchr::memchr(b'#', line).unwrap_or(line.len())]
}

/// A stream that gives this error, if there is one, and then ends.
pub(super) struct Failure(pub Option<io::Error>);

impl Read for Failure {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0.take().map_or(Ok(0), Err)
    }
}

fn line_end(bytes: &[u8]) -> Option<usize> {
    memchr::memchr2(b'\n', b'\r', bytes)
}
