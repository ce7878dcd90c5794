//! A window on a stream of JSON, from which serde_json reads one value at a time.

use std::io::Read;

use serde::Deserialize;

use crate::feed::text::TextError;

/// A route with the most next hops takes some 300 KiB.
const MAX_VALUE_BYTES: usize = 1 << 20;
/// How much is read at once.
const REFILL_BYTES: u64 = 4 << 20;

pub(super) struct Scanner<R> {
    input: R,
    /// Unless the input has ended, a value of the largest size fits into what is left of it.
    window: Vec<u8>,
    position: usize,
    /// How many bytes came before the window.
    passed: u64,
    end: Option<End>,
}

enum End {
    Clean,
    /// It is told once all before it has been read.
    Failed(std::io::Error),
}

impl<R: Read> Scanner<R> {
    pub fn new(input: R) -> Self {
        Self {
            input,
            window: Vec::new(),
            position: 0,
            passed: 0,
            end: None,
        }
    }

    pub fn offset(&self) -> u64 {
        self.passed + self.position as u64
    }

    fn rest(&self) -> &[u8] {
        &self.window[self.position..]
    }

    fn refill(&mut self) {
        if self.end.is_some() || self.rest().len() > MAX_VALUE_BYTES {
            return;
        }
        self.window.drain(..self.position);
        self.passed += self.position as u64;
        self.position = 0;
        self.end = match self
            .input
            .by_ref()
            .take(REFILL_BYTES)
            .read_to_end(&mut self.window)
        {
            Ok(length) => ((length as u64) < REFILL_BYTES).then_some(End::Clean),
            Err(error) => Some(End::Failed(error)),
        };
    }

    /// Passes over white space, and returns the next byte without taking it.
    pub fn peek(&mut self) -> Result<Option<u8>, TextError> {
        loop {
            self.refill();
            match self.rest().first() {
                Some(byte) if byte.is_ascii_whitespace() => self.position += 1,
                Some(byte) => return Ok(Some(*byte)),
                None => break,
            }
        }
        match self.end.replace(End::Clean) {
            Some(End::Failed(error)) => Err(error.into()),
            _ => Ok(None),
        }
    }

    /// The next two bytes that are not white space, or zeros.
    pub fn peek_two(&self) -> [u8; 2] {
        let mut marks = self
            .rest()
            .iter()
            .filter(|byte| !byte.is_ascii_whitespace());
        [marks.next(), marks.next()].map(|mark| mark.copied().unwrap_or(0))
    }

    /// Takes the byte that [`Self::peek`] has returned.
    pub fn skip_byte(&mut self) {
        self.position += 1;
    }

    /// Takes the rest of the line.
    pub fn line(&mut self) -> &[u8] {
        let start = self.position;
        self.position += memchr::memchr2(b'\n', b'\r', self.rest()).unwrap_or(self.rest().len());
        &self.window[start..self.position]
    }

    /// Takes a key and its colon.
    pub fn key(&mut self) -> Result<String, TextError> {
        let key = self.value()?;
        match self.peek()? {
            Some(b':') => self.skip_byte(),
            Some(other) => {
                return Err(TextError::UnexpectedJson {
                    found: char::from(other).into(),
                    expected: "a colon",
                });
            }
            None => return Err(TextError::JsonCutShort),
        }
        Ok(key)
    }

    /// Takes the value that starts at the byte that [`Self::peek`] has returned.
    pub fn value<'a, T: Deserialize<'a>>(&'a mut self) -> Result<T, TextError> {
        let rest = &self.window[self.position..];
        let allowed = &rest[..rest.len().min(MAX_VALUE_BYTES)];
        let mut values = serde_json::Deserializer::from_slice(allowed).into_iter();
        match values.next() {
            Some(Ok(value)) => {
                self.position += values.byte_offset();
                Ok(value)
            }
            Some(Err(error)) if !error.is_eof() => Err(TextError::Json(error)),
            _ if allowed.len() < rest.len() => Err(TextError::RouteTooLarge),
            _ => Err(TextError::JsonCutShort),
        }
    }
}
