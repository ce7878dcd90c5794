//! Routes as text: tables that people type, and what routers, hosts and collectors print.
//!
//! ```text
//! lines ─▶ terminal ─▶ a dialect's reader ─▶ table ─▶ events
//! ```
//!
//! [`dialect`] tells the format from the first lines. [`terminal`] takes away what a terminal
//! added. A reader knows only its own lines, and hands what they say to the [`Table`], which joins
//! continuation lines, keeps VRFs apart and catches a prefix that is given twice. A line that
//! nobody can account for is an error.

mod addresses;
mod cells;
mod collectors;
mod dialect;
mod error;
mod foreign;
mod given;
mod hosts;
mod json;
mod lines;
mod plain;
mod routers;
mod table;
mod terminal;
mod vrfs;
mod words;

use std::io::{Cursor, Read};

pub(crate) use addresses::{Addresses, Listed};
pub(crate) use cells::strip_cell;
pub(crate) use dialect::Dialect;
pub(super) use error::TextError;
pub(crate) use lines::{Lines, decode_text};
use table::Table;
use terminal::{Prompt, Screen};

use super::{BUFFER_BYTES, Fault, Feed, Options, Place, RecordTime, Tally};
use crate::route::{Event, Hop, KeyKind, Prefix};

pub(super) fn open<'a>(
    input: impl Read + 'a,
    options: &Options,
) -> Result<Box<dyn Feed + 'a>, Fault> {
    let mut input = decode_text(input);
    let mut head = Vec::new();
    let mut start = input.by_ref().take(BUFFER_BYTES as u64);
    // The lines before a fault must still be read, so it is met again in its place.
    let failure = start.read_to_end(&mut head).err();
    let lines = terminal::first_lines(&head);
    let is_json = json::recognises(&lines);
    let dialect = match options.dialect {
        Some(dialect) => dialect,
        None => {
            Dialect::detect(&lines, is_json).map_err(|error| Fault::fatal(Place::Start, error))?
        }
    };
    let input = Cursor::new(head)
        .chain(lines::Failure(failure))
        .chain(input);
    Ok(match json::Layout::of(dialect).filter(|_| is_json) {
        Some(layout) => Box::new(json::Json::new(input, dialect, layout, options)),
        None => Box::new(Text::new(input, dialect, options)),
    })
}

/// Reads the lines of one dialect.
trait Reader {
    /// Hands what a line says to `table`. The line keeps its indentation, and is not blank.
    fn read(&mut self, line: &str, table: &mut Table) -> Result<Line, TextError>;

    /// Ends a command's output. Fails if that is in the middle of a route.
    fn finish(&mut self, _table: &mut Table) -> Result<(), TextError> {
        Ok(())
    }
}

/// What a reader makes of a line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Line {
    /// A route, or a part of one.
    Route,
    /// A title, header or footer that the reader knows. Legends may follow it.
    Heading,
    Unknown,
}

/// The feed of a text of lines.
pub(crate) struct Text<'a> {
    lines: Lines<'a>,
    screen: Screen,
    dialect: Dialect,
    reader: Box<dyn Reader>,
    table: Table,
    /// Whether no route has come since the last heading or prompt.
    is_among_headings: bool,
    has_ended: bool,
}

impl<'a> Text<'a> {
    fn new(input: impl Read + 'a, dialect: Dialect, options: &Options) -> Self {
        Self {
            lines: Lines::new(input),
            screen: Screen::default(),
            dialect,
            reader: dialect.reader(options),
            table: Table::new(dialect, options),
            is_among_headings: true,
            has_ended: false,
        }
    }

    /// For a plain table whose keys are all of `kind`, which need not be IP.
    pub fn of_kind(input: impl Read + 'a, kind: KeyKind, options: &Options) -> Self {
        let mut text = Self::new(input, Dialect::Table, options);
        text.table.allow_only(kind);
        text
    }

    /// Appends the routes that the next line completes, or returns `false` at the end.
    pub fn next_routes(
        &mut self,
        routes: &mut Vec<(Prefix, Hop)>,
        tally: &mut Tally,
    ) -> Result<bool, Fault> {
        let has_more = self.step(tally)?;
        if self.table.has_paths() {
            return Err(Fault::fatal(Place::Start, TextError::UnexpectedBgp));
        }
        routes.extend(self.table.take_routes());
        Ok(has_more)
    }

    /// Reads a line, unless a fault is still to be told. Says whether more may come.
    fn step(&mut self, tally: &mut Tally) -> Result<bool, Fault> {
        if !self.has_ended && !self.table.has_faults() && !self.next_line()? {
            self.has_ended = true;
            self.end_output();
            if self.screen.is_at_pager() {
                self.table.refuse(TextError::EndsAtPager);
            }
            self.table.finish();
        }
        self.table.report(tally)?;
        Ok(!self.has_ended)
    }

    fn next_line(&mut self) -> Result<bool, Fault> {
        let Some((number, bytes)) = self.lines.next_raw()? else {
            return Ok(false);
        };
        self.table.place = Place::Line(number);
        let bytes = self.screen.show(bytes);
        if let Some(prompt) = Prompt::parse(bytes)
            && !(self.dialect == Dialect::Table && bytes.starts_with(b"#"))
        {
            self.end_output();
            self.table.prompt(&prompt);
            return Ok(true);
        }
        let bytes = if self.dialect.has_comments() {
            lines::without_comment(bytes)
        } else {
            bytes
        };
        let Ok(line) = str::from_utf8(bytes).map(str::trim_end) else {
            self.table.refuse(TextError::NotUtf8);
            return Ok(true);
        };
        if line.is_empty() || terminal::is_decoration(line) {
            return Ok(true);
        }
        let error = match self.reader.read(line, &mut self.table) {
            Ok(Line::Unknown) if self.is_among_headings && !words::has_address(line) => {
                return Ok(true);
            }
            Ok(Line::Unknown) => TextError::Unaccounted(line.trim().into(), self.dialect),
            Ok(kind) => {
                self.is_among_headings = kind == Line::Heading;
                return Ok(true);
            }
            Err(error) => error,
        };
        // Such a line may be one of a route's next hops, and the others alone would be wrong.
        if line.starts_with([' ', '\t', '*']) || self.table.has_begun_here() {
            self.table.abandon();
        }
        self.table.close();
        self.table.refuse(error);
        Ok(true)
    }

    fn end_output(&mut self) {
        if let Err(error) = self.reader.finish(&mut self.table) {
            self.table.abandon();
            self.table.refuse(error);
        }
        self.table.close();
        self.is_among_headings = true;
    }
}

impl Feed for Text<'_> {
    fn next_batch(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault> {
        let has_more = self.step(tally)?;
        // The last route is complete only at the end, and must not come with the `false`.
        Ok(self.table.take_events(batch) || has_more)
    }

    fn time(&self) -> RecordTime {
        self.table.time
    }
}
