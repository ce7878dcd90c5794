//! Lists of addresses to look up: one a line, or a named column of a table.

use std::io::Read;

use super::TextError;
use super::cells::{Header, Headings, LineKind, is_blank, is_separator, split_first, title_note};
use super::lines::Lines;
use crate::feed::{Fault, Place};
use crate::route::{Key, Prefix};

const COLUMN_NAMES: [&str; 14] = [
    "destination",
    "dest",
    "dst",
    "dstip",
    "address",
    "addresses",
    "addr",
    "ip",
    "ips",
    "ipaddress",
    "host",
    "key",
    "label",
    "mac",
];

pub(crate) struct Addresses<'a> {
    lines: Lines<'a>,
    headings: Headings,
    column: Option<(Header, usize)>,
}

/// What a line holds.
pub(crate) enum Listed<'a> {
    /// With its text as it was given.
    Address(Key, &'a str, Place),
    Note(String),
    Nothing,
}

impl<'a> Addresses<'a> {
    pub fn new(input: impl Read + 'a) -> Self {
        Self {
            lines: Lines::new(input),
            headings: Headings::default(),
            column: None,
        }
    }

    /// Whether another line can be had without waiting for the writer.
    pub fn has_line_ready(&self) -> bool {
        self.lines.has_line_ready()
    }

    pub fn next_line(&mut self) -> Result<Option<Listed<'_>>, Fault> {
        let Some((number, line)) = self.lines.next_line()? else {
            return Ok(None);
        };
        if is_blank(line) {
            return Ok(Some(Listed::Nothing));
        }
        let header = |line: &str| {
            let header = Header::new(line);
            header.column(&COLUMN_NAMES).map(|column| (header, column))
        };
        // A lone unknown word is likelier a bad address, such as a host's name, than a title.
        let is_words = !split_first(line).1.is_empty();
        match self.headings.classify(line, self.column.is_some()) {
            LineKind::Heading if header(line).is_some() => self.column = header(line),
            LineKind::Heading if is_words => {
                return Ok(Some(Listed::Note(title_note(Place::Line(number), line))));
            }
            LineKind::RepeatedHeading if is_words || header(line).is_some() => {}
            _ => {
                let place = Place::Line(number);
                let text = cell(line, self.column.as_ref())
                    .map_err(|error| Fault::recoverable(place, error))?;
                let key = Self::parse(text, place)?;
                return Ok(Some(Listed::Address(key, text, place)));
            }
        }
        Ok(Some(Listed::Nothing))
    }

    /// Reads an address, or a prefix that holds only one.
    pub fn parse(text: &str, place: Place) -> Result<Key, Fault> {
        let error = match text.parse::<Key>() {
            Ok(key) => return Ok(key),
            Err(error) => error,
        };
        match text.parse::<Prefix>() {
            Ok(prefix) if prefix.first() == prefix.last() => Ok(prefix.first()),
            _ => Err(Fault::recoverable(place, TextError::Parse(error))),
        }
    }
}

/// The cell of `line` that holds the address.
fn cell<'a>(line: &'a str, column: Option<&(Header, usize)>) -> Result<&'a str, TextError> {
    if let Some((header, column)) = column
        && header.width() > 1
    {
        let cells = header.split(line);
        if cells.len() > 1 {
            return Ok(cells.get(*column).copied().unwrap_or_default());
        }
    }
    let (first, rest) = split_first(line);
    if rest.chars().all(|c| is_separator(c) || c == '"') {
        Ok(first)
    } else {
        Err(TextError::NotAnAddress(line.into()))
    }
}
