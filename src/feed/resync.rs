//! Finds the next whole record after a torn one, in a format whose records state their length.
//!
//! A writer that dies in mid-record and later appends leaves a header whose length reaches into the
//! records that follow. So a record is trusted only if another header, or the end, comes right after
//! it. If none does, or the record cannot be decoded, its bytes are searched for the first record
//! that can be trusted.

use std::io::{self, BufRead, ErrorKind, Read};

/// How to tell where the records of a format start and end.
pub(super) struct Shape {
    pub header_bytes: usize,
    /// The length of the record with this header, or `None` if it is no header.
    pub length_of: fn(&[u8]) -> Option<usize>,
    /// Whether a valid header is also a usual one. Only these are searched for, so that the data in
    /// a record is seldom taken for a header.
    pub is_usual: fn(&[u8]) -> bool,
    /// Some writers state a length that is this many bytes too short.
    pub shortfall: usize,
}

/// A reader that can look ahead by two records. Until it has to, it only passes its input on.
pub(super) struct Lookahead<R> {
    input: R,
    /// What has been read ahead. The bytes before `start` have been consumed.
    window: Vec<u8>,
    start: usize,
    /// The error that stopped the reading ahead. It is returned once the window is used up.
    error: Option<io::Error>,
}

impl<R: BufRead> Lookahead<R> {
    pub fn new(input: R) -> Self {
        Self {
            input,
            window: Vec::new(),
            start: 0,
            error: None,
        }
    }

    /// If no whole record comes next, skips to the first that does, or else to the end. Returns the
    /// number of bytes skipped.
    pub fn skip_torn(&mut self, shape: &Shape) -> u64 {
        if self.is_whole(0, shape) {
            return 0;
        }
        if let Some(length) = self.length_at(0, shape) {
            // If no record starts inside this one, the damage lies after it.
            let skipped = self.find_inside(length, shape).unwrap_or(0);
            self.start += skipped;
            return skipped as u64;
        }
        let mut skipped = 0;
        while self.peek(0, shape.header_bytes).is_some() && !self.is_found(0, shape) {
            self.start += 1;
            skipped += 1;
        }
        skipped
    }

    /// Goes back to a whole record that starts within the last `length` bytes, if there is one, and
    /// returns by how many bytes. A torn record may seem to end at a later header by chance.
    ///
    /// Those bytes must be the record that was read since [`Self::skip_torn`].
    pub fn step_back(&mut self, length: usize, shape: &Shape) -> u64 {
        let Some(start) = self.start.checked_sub(length) else {
            return 0;
        };
        self.start = start;
        let skipped = self.find_inside(length, shape).unwrap_or(length);
        self.start += skipped;
        (length - skipped) as u64
    }

    /// The `length` bytes that lie `offset` bytes ahead, if the input has them.
    pub fn peek(&mut self, offset: usize, length: usize) -> Option<&[u8]> {
        let end = offset + length;
        while self.window.len() - self.start < end {
            if !self.read_ahead() {
                return None;
            }
        }
        Some(&self.window[self.start..][offset..end])
    }

    fn find_inside(&mut self, length: usize, shape: &Shape) -> Option<usize> {
        for offset in 1..length {
            // A torn length may reach megabytes past the end of the input.
            self.peek(offset, shape.header_bytes)?;
            if self.is_found(offset, shape) {
                return Some(offset);
            }
        }
        None
    }

    fn is_found(&mut self, offset: usize, shape: &Shape) -> bool {
        let header = self.peek(offset, shape.header_bytes);
        header.is_some_and(shape.is_usual) && self.is_whole(offset, shape)
    }

    fn is_whole(&mut self, offset: usize, shape: &Shape) -> bool {
        let Some(length) = self.length_at(offset, shape) else {
            return false;
        };
        let end = offset + length;
        self.is_boundary(end, shape) || self.is_boundary(end + shape.shortfall, shape)
    }

    /// Whether a usual header starts at `offset`, or the input ends exactly there.
    fn is_boundary(&mut self, offset: usize, shape: &Shape) -> bool {
        match self.peek(offset, shape.header_bytes) {
            Some(header) => (shape.is_usual)(header) && (shape.length_of)(header).is_some(),
            None => self.window.len() - self.start == offset,
        }
    }

    fn length_at(&mut self, offset: usize, shape: &Shape) -> Option<usize> {
        self.peek(offset, shape.header_bytes)
            .and_then(shape.length_of)
    }

    /// Adds to the window, and returns whether there may be more to add.
    fn read_ahead(&mut self) -> bool {
        if self.error.is_some() {
            return false;
        }
        // Waiting until half the window is used keeps the cost of moving the rest linear.
        if self.start > self.window.len() / 2 {
            self.window.drain(..self.start);
            self.start = 0;
        }
        match self.input.fill_buf() {
            Ok(bytes) => {
                let length = bytes.len();
                self.window.extend_from_slice(bytes);
                self.input.consume(length);
                length > 0
            }
            Err(error) if error.kind() == ErrorKind::Interrupted => true,
            Err(error) => {
                self.error = Some(error);
                false
            }
        }
    }

    fn is_caught_up(&self) -> bool {
        self.start == self.window.len()
    }
}

impl<R: BufRead> Read for Lookahead<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

impl<R: BufRead> BufRead for Lookahead<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if !self.is_caught_up() {
            return Ok(&self.window[self.start..]);
        }
        match self.error.take() {
            Some(error) => Err(error),
            None => self.input.fill_buf(),
        }
    }

    fn consume(&mut self, length: usize) {
        if self.is_caught_up() {
            self.input.consume(length);
        } else {
            self.start += length;
        }
    }
}
