//! Cuts a stream into messages that each start with a header that gives their length.

use std::io::{self, BufRead, ErrorKind, Read};

use super::fault::Cause;
use super::resync::{Lookahead, Shape};
use super::{Fault, Place};

pub(super) struct Frames<R> {
    input: Lookahead<R>,
    body: Vec<u8>,
    messages: u64,
    offset: u64,
}

/// One message, whose header has `N` bytes.
pub(super) struct Frame<'a, const N: usize> {
    pub place: Place,
    pub header: [u8; N],
    pub body: &'a [u8],
}

impl<R: BufRead> Frames<R> {
    pub fn new(input: R) -> Self {
        Self {
            input: Lookahead::new(input),
            body: Vec::new(),
            messages: 0,
            offset: 0,
        }
    }

    /// Skips the next message if it is torn, and returns that as a fault.
    pub fn skip_torn(&mut self, shape: &Shape) -> Result<(), Fault> {
        let place = self.place();
        let skipped = self.input.skip_torn(shape);
        if skipped == 0 {
            return Ok(());
        }
        self.messages += 1;
        self.offset += skipped;
        Err(Fault::recoverable(place, Cause::Torn { skipped }))
    }

    /// Goes back to any whole message that starts inside the last, which had `length` bytes.
    pub fn step_back(&mut self, length: usize, shape: &Shape) {
        self.offset -= self.input.step_back(length, shape);
    }

    fn place(&self) -> Place {
        Place::Record {
            number: self.messages + 1,
            offset: self.offset,
        }
    }

    /// Returns the next message, or `None` at a clean end.
    ///
    /// `length_of` checks a header and gives the length of the whole message, header included.
    pub fn next<const N: usize, E: Into<Cause>>(
        &mut self,
        length_of: fn([u8; N]) -> Result<usize, E>,
    ) -> Result<Option<Frame<'_, N>>, Fault> {
        let place = self.place();
        let unreadable = |error| read_fault(place, error, Cause::MessageCutShort);
        if self.input.fill_buf().map_err(unreadable)?.is_empty() {
            return Ok(None);
        }
        let mut header = [0; N];
        self.input.read_exact(&mut header).map_err(unreadable)?;
        let length = length_of(header).map_err(|error| Fault::fatal(place, error))?;
        self.messages += 1;
        self.offset += length as u64;
        self.body.resize(length - N, 0);
        self.input.read_exact(&mut self.body).map_err(unreadable)?;
        Ok(Some(Frame {
            place,
            header,
            body: &self.body,
        }))
    }
}

/// The fault for a failed read. `cut_short` is its cause if the input ended too soon.
pub(super) fn read_fault(place: Place, error: io::Error, cut_short: impl Into<Cause>) -> Fault {
    if error.kind() == ErrorKind::UnexpectedEof {
        Fault::fatal(place, cut_short)
    } else {
        Fault::fatal(place, error)
    }
}
