//! What verification found.

use std::fmt;

use serde::Serialize;

use crate::fib::Fib;
use crate::route::{Hop, Key, hop_or_dash};

/// How many differences of a table are listed. All are counted.
const MAX_LISTED: usize = 1000;

/// The outcome of [`verify`](super::verify).
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// One for each table that was compared.
    pub tables: Vec<TableVerdict>,
    /// Tables that have routes, but are not in the image.
    pub missing_tables: Vec<String>,
    /// Tables of the image that no routes were given for.
    pub unexpected_tables: Vec<String>,
}

impl Verdict {
    /// Whether the image forwards every key as the routes say.
    pub fn passed(&self) -> bool {
        self.missing_tables.is_empty()
            && self.unexpected_tables.is_empty()
            && self.tables.iter().all(|table| table.differing == 0)
    }
}

/// The outcome for one table.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct TableVerdict {
    /// The table's name.
    pub name: String,
    /// How many routes it was compared with.
    pub routes: u64,
    /// How many ranges were compared. Together they are the whole key space.
    pub ranges: u64,
    /// How many keys at the ends of those ranges were looked up.
    pub lookups: u64,
    /// Whether every IPv4 address was looked up as well.
    pub exhaustive: bool,
    /// How many ranges differ.
    pub differing: u64,
    /// The first thousand of them.
    pub differences: Vec<Difference>,
    /// How many ranges were let pass because the image punts them.
    #[serde(skip)]
    pub(crate) punted: u64,
    /// The last difference, listed or not, which the next may continue.
    #[serde(skip)]
    pub(crate) latest: Option<Difference>,
}

impl TableVerdict {
    pub(super) fn new(fib: &Fib, ranges: usize) -> Self {
        Self {
            name: fib.name().into(),
            routes: fib.routes().len() as u64,
            ranges: ranges as u64,
            lookups: 0,
            exhaustive: false,
            differing: 0,
            differences: Vec::new(),
            punted: 0,
            latest: None,
        }
    }

    /// Adds a difference, or extends the one before if this continues it.
    pub(super) fn add(&mut self, mut next: Difference) {
        match self.latest.take() {
            Some(latest) if latest.is_continued_by(&next) => {
                next.first = latest.first;
                if self.differences.last() == Some(&latest) {
                    self.differences.pop();
                }
            }
            _ => self.differing += 1,
        }
        if self.differences.len() < MAX_LISTED {
            self.differences.push(next.clone());
        }
        self.latest = Some(next);
    }
}

/// Keys that the image forwards otherwise than the routes.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Difference {
    /// The lowest of the keys.
    pub first: Key,
    /// The highest of the keys.
    pub last: Key,
    /// The routes' hop; `None` is no route.
    pub expected: Option<Hop>,
    /// The image's hop.
    pub found: Option<Hop>,
    /// The check that found it.
    pub check: Check,
}

impl Difference {
    /// Whether `next` is the same fault, at the same key or the one after.
    fn is_continued_by(&self, next: &Self) -> bool {
        let gap = next.first.value().wrapping_sub(self.last.value());
        gap <= 1
            && self.expected == next.expected
            && self.found == next.found
            && self.check == next.check
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let source = match self.check {
            Check::Decode => "the image says",
            Check::Lookup | Check::Exhaustive => "a lookup gives",
        };
        let expected = hop_or_dash(self.expected.as_ref());
        let found = hop_or_dash(self.found.as_ref());
        write!(
            f,
            "{} to {}: the routes say {expected}, {source} {found}",
            self.first, self.last
        )
    }
}

/// One of the ways in which an image is compared with its routes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Check {
    /// The image's words, decoded to ranges.
    Decode,
    /// The real lookup, at the end of a range.
    Lookup,
    /// The real lookup, inside a range.
    Exhaustive,
}
