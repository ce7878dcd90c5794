//! Cuts a stream into messages that each start with a header that gives their length.

use std::io::{self, BufRead, ErrorKind};

use super::{Fault, Place};

pub(super) const CUT_MESSAGE: &str = "the stream is cut short inside this message";

pub(super) struct Frames<R> {
    input: R,
    /// What to say of an end inside a message.
    cut: &'static str,
    body: Vec<u8>,
    messages: u64,
    offset: u64,
}

/// A message's place, header and body.
type Frame<'a, const N: usize> = (Place, [u8; N], &'a [u8]);

impl<R: BufRead> Frames<R> {
    pub fn new(input: R, cut: &'static str) -> Self {
        Self {
            input,
            cut,
            body: Vec::new(),
            messages: 0,
            offset: 0,
        }
    }

    /// The next message, or `None` at a clean end. `length` checks a header and gives the length of
    /// the whole message, header included.
    pub fn next<const N: usize>(
        &mut self,
        length: fn([u8; N]) -> Result<usize, String>,
    ) -> Result<Option<Frame<'_, N>>, Fault> {
        let (place, cut) = (
            Place::Record {
                number: self.messages + 1,
                offset: self.offset,
            },
            self.cut,
        );
        if self
            .input
            .fill_buf()
            .map_err(|error| unreadable(place, &error, cut))?
            .is_empty()
        {
            return Ok(None);
        }
        let mut header = [0; N];
        self.input
            .read_exact(&mut header)
            .map_err(|error| unreadable(place, &error, cut))?;
        let length = length(header).map_err(|cause| Fault::last(place, cause))?;
        self.messages += 1;
        self.offset += length as u64;
        self.body.resize(length - N, 0);
        self.input
            .read_exact(&mut self.body)
            .map_err(|error| unreadable(place, &error, cut))?;
        Ok(Some((place, header, &self.body)))
    }
}

pub(super) fn unreadable(place: Place, error: &io::Error, cut: &str) -> Fault {
    if error.kind() == ErrorKind::UnexpectedEof {
        Fault::last(place, cut)
    } else {
        Fault::last(place, error)
    }
}
