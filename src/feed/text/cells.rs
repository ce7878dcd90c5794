//! The cells of a line, and the title and header rows above a table.

use std::net::IpAddr;
use std::ops::Range;

use crate::feed::Place;
use crate::route::{Key, quote, resembles_address};

/// More lines than this above the first row, and the file is something else.
const MAX_HEADINGS: usize = 10;
const DELIMITERS: [char; 4] = ['\t', ';', ',', '|'];

/// Whether `c` can stand between two cells of a line.
pub(super) fn is_separator(c: char) -> bool {
    c.is_whitespace() || DELIMITERS.contains(&c)
}

/// Removes the separators and the quotes around a cell.
pub(crate) fn strip_cell(cell: &str) -> &str {
    let cell = cell.trim_matches(is_separator);
    cell.strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
        .map_or(cell, str::trim)
}

/// The first cell, and all that follows it.
pub(super) fn split_first(line: &str) -> (&str, &str) {
    let line = line.trim_start_matches(is_separator);
    let quoted = line.strip_prefix('"').and_then(|rest| rest.split_once('"'));
    let (first, rest) = quoted
        .or_else(|| line.split_once(is_separator))
        .unwrap_or((line, ""));
    (first.trim(), rest.trim_start_matches(is_separator))
}

/// Whether a line has nothing but separators, quotes, a ruler, a Markdown fence, or Excel's
/// `sep=;`.
pub(super) fn is_blank(line: &str) -> bool {
    let line = line.strip_prefix("sep=").unwrap_or(line);
    line.chars()
        .all(|c| is_separator(c) || matches!(c, '"' | '-' | '=' | '+' | '`'))
}

/// The names in a header row, and how the rows below it are divided.
#[derive(Debug)]
pub(super) struct Header {
    /// `None` for runs of white space.
    delimiter: Option<char>,
    /// In lower case, with only their letters and digits.
    names: Vec<String>,
    /// Where each name stands, if white space divides them.
    spans: Vec<Range<usize>>,
}

impl Header {
    /// `line` keeps its indentation.
    pub fn new(line: &str) -> Self {
        let delimiter = DELIMITERS.into_iter().find(|&c| line.contains(c));
        let mut header = Self {
            delimiter,
            names: Vec::new(),
            spans: Vec::new(),
        };
        // Names of two words become one, of the same width.
        let mut line = line
            .to_ascii_lowercase()
            .replace("ip address", "___address");
        for name in ["next hop", "subnet mask", "prefix len"] {
            line = line.replace(name, &name.replace(' ', "_"));
        }
        let names = header.split(line.trim_start()).into_iter();
        header.names = names
            .map(|name| name.replace(|c: char| !c.is_alphanumeric(), ""))
            .collect();
        if delimiter.is_none() && !line.contains('"') {
            header.spans = placed_words(&line).map(|word| word.columns).collect();
        }
        header
    }

    pub fn width(&self) -> usize {
        self.names.len()
    }

    /// The column with the earliest of these names.
    pub fn column(&self, names: &[&str]) -> Option<usize> {
        names
            .iter()
            .find_map(|wanted| self.names.iter().position(|name| name == wanted))
    }

    /// A row's cells by where they stand, if each starts or ends with its name. Some may be blank.
    pub fn align<'a>(&self, line: &'a str) -> Option<Vec<&'a str>> {
        if self.spans.len() < 2 || !has_gap(line) {
            return None;
        }
        let mut cells = vec![0..0; self.spans.len()];
        let mut last: Option<usize> = None;
        for Word { columns, bytes } in placed_words(line) {
            let first_free = last.map_or(0, |last| last + 1);
            let is_under =
                |name: &Range<usize>| name.start == columns.start || name.end == columns.end;
            if let Some(skipped) = self.spans[first_free..].iter().position(is_under) {
                cells[first_free + skipped] = bytes;
                last = Some(first_free + skipped);
                continue;
            }
            // It may be a further word of the cell before it.
            let cell = &mut cells[last?];
            let fits =
                |next: &Range<usize>| bytes.start == cell.end + 1 && columns.end < next.start;
            if !self.spans.get(first_free).is_none_or(fits) {
                return None;
            }
            cell.end = bytes.end;
        }
        let cells = cells.into_iter();
        Some(cells.map(|cell| strip_cell(&line[cell])).collect())
    }

    /// Whether a row that is not aligned has too few `cells` to tell which of them is blank.
    pub fn is_ambiguous(&self, line: &str, cells: usize) -> bool {
        self.delimiter.is_none()
            && cells < self.width()
            && (cells > 1 && has_gap(line) || line.starts_with("    "))
    }

    /// A row's cells. Once the header's columns are full, the last keeps the rest of the line.
    pub fn split<'a>(&self, line: &'a str) -> Vec<&'a str> {
        let mut cells = Vec::new();
        let mut rest = line;
        while cells.len() + 1 != self.names.len() {
            let mut is_quoted = false;
            let ends_cell = |c: char| {
                is_quoted ^= c == '"';
                !is_quoted
                    && self
                        .delimiter
                        .map_or(c.is_whitespace(), |delimiter| c == delimiter)
            };
            let Some((cell, later)) = rest.split_once(ends_cell) else {
                break;
            };
            cells.push(strip_cell(cell));
            rest = if self.delimiter.is_some() {
                later
            } else {
                later.trim_start()
            };
        }
        cells.push(strip_cell(rest));
        cells
    }
}

/// Whether a line has room for a blank cell.
fn has_gap(line: &str) -> bool {
    line.contains("  ")
}

/// Where a word stands in its line.
struct Word {
    /// In characters.
    columns: Range<usize>,
    bytes: Range<usize>,
}

fn placed_words(line: &str) -> impl Iterator<Item = Word> {
    let mut column = 0;
    let mut byte = 0;
    line.split(' ').filter_map(move |text| {
        let word = Word {
            columns: column..column + text.chars().count(),
            bytes: byte..byte + text.len(),
        };
        column = word.columns.end + 1;
        byte = word.bytes.end + 1;
        (!text.is_empty()).then_some(word)
    })
}

/// The lines of words above a table's first row. They may come again where files were joined.
#[derive(Debug, Default)]
pub(super) struct Headings {
    lines: Vec<String>,
    has_rows: bool,
}

pub(super) enum LineKind {
    Row,
    Heading,
    RepeatedHeading,
}

impl Headings {
    /// `has_header` says that the columns are known, so that a row may start with any cell.
    pub fn classify(&mut self, line: &str, has_header: bool) -> LineKind {
        if self.lines.iter().any(|heading| heading == line) {
            return LineKind::RepeatedHeading;
        }
        self.has_rows =
            self.has_rows || self.lines.len() == MAX_HEADINGS || !is_prose(line, has_header);
        if self.has_rows {
            return LineKind::Row;
        }
        self.lines.push(line.into());
        LineKind::Heading
    }
}

pub(super) fn title_note(place: Place, line: &str) -> String {
    let place = place.to_string();
    format!(
        "{} is taken as a title: {}",
        place.trim_end_matches(": "),
        quote(line)
    )
}

/// A mistyped first row must not pass for a title, so whatever has the shape of a row is one.
fn is_prose(line: &str, has_header: bool) -> bool {
    let words: Vec<&str> = line
        .split(is_separator)
        .map(|word| word.trim_matches('"'))
        .filter(|word| !word.is_empty())
        .collect();
    let is_address = |word: &&str| word.parse::<IpAddr>().is_ok() || resembles_address(word);
    let is_prefix = |word: &&str| {
        word.split_once('/')
            .is_some_and(|(address, _)| address.contains(['.', ':']))
    };
    let mut cells = line
        .split(DELIMITERS)
        .map(strip_cell)
        .filter(|cell| !cell.contains(' '));
    match words.as_slice() {
        _ if has_header && words.iter().any(is_address) || cells.any(|cell| is_address(&cell)) => {
            false
        }
        [first, ..]
            if is_address(first) || is_prefix(first) || first.eq_ignore_ascii_case("default") =>
        {
            false
        }
        [first] | [first, _]
            if first.parse::<Key>().is_ok() || first.bytes().all(|byte| byte.is_ascii_digit()) =>
        {
            false
        }
        [first] | [first, _] if first.matches(':').count() > 2 => false,
        [_, second, ..] if is_address(second) || ["via", "dev", "default"].contains(second) => {
            false
        }
        words => !words.iter().any(is_prefix),
    }
}
