//! Results on standard output, warnings on standard error.

use std::fmt::{self, Display};
use std::io::{self, BufWriter, ErrorKind, Stdout, Write};

use indicatif::{DecimalBytes, HumanCount};
use serde::Serialize;

const BUFFER_BYTES: usize = 1 << 16;
/// This many digits of a digest are enough to tell images apart by eye.
const SHORT_DIGEST_DIGITS: usize = 16;

/// Standard output. Once its reader has gone, writes succeed and go nowhere, so a command ends
/// quietly and a failed check still gives its exit status.
pub(super) struct Output {
    stdout: BufWriter<Stdout>,
    format: Format,
    closed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Text,
    Json,
}

impl Output {
    pub fn text() -> Self {
        Self::new(Format::Text)
    }

    pub fn json() -> Self {
        Self::new(Format::Json)
    }

    fn new(format: Format) -> Self {
        Self {
            stdout: BufWriter::with_capacity(BUFFER_BYTES, io::stdout()),
            format,
            closed: false,
        }
    }

    pub fn is_json(&self) -> bool {
        self.format == Format::Json
    }

    /// Whether nobody is reading any more.
    pub fn is_closed(&self) -> bool {
        self.closed
    }

    /// Prints `value` as JSON if that was asked for, and calls `as_text` otherwise.
    pub fn report<T: Serialize>(
        &mut self,
        value: &T,
        as_text: impl FnOnce(&T, &mut Self) -> io::Result<()>,
    ) -> io::Result<()> {
        if self.is_json() {
            serde_json::to_writer_pretty(&mut *self, value)?;
            writeln!(self)?;
        } else {
            as_text(value, self)?;
        }
        self.flush()
    }

    /// Prints rows under their headings. A heading that starts with `>` is aligned to the right.
    pub fn table<const N: usize>(
        &mut self,
        headings: [&str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> io::Result<()> {
        let titles = headings.map(|heading| heading.trim_start_matches('>').to_owned());
        let rows: Vec<[String; N]> = [titles].into_iter().chain(rows).collect();
        let mut widths = [0; N];
        for row in &rows {
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = cell.chars().count().max(*width);
            }
        }
        for row in &rows {
            let mut cells = Vec::with_capacity(N);
            for (column, cell) in row.iter().enumerate() {
                let width = widths[column];
                if headings[column].starts_with('>') {
                    cells.push(format!("{cell:>width$}"));
                } else {
                    cells.push(format!("{cell:width$}"));
                }
            }
            writeln!(self, "{}", cells.join("  ").trim_end())?;
        }
        Ok(())
    }

    /// Calls `write`, but returns `if_closed` if the reader has gone or turns out to have.
    fn unless_closed<T>(
        &mut self,
        if_closed: T,
        write: impl FnOnce(&mut BufWriter<Stdout>) -> io::Result<T>,
    ) -> io::Result<T> {
        if self.closed {
            return Ok(if_closed);
        }
        match write(&mut self.stdout) {
            Ok(written) => Ok(written),
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                self.closed = true;
                Ok(if_closed)
            }
            Err(error) => Err(io::Error::new(
                error.kind(),
                format!("standard output: {error}"),
            )),
        }
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.unless_closed(bytes.len(), |stdout| stdout.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.unless_closed((), BufWriter::flush)
    }
}

/// How serious a message on standard error is.
#[derive(Clone, Copy)]
pub(super) enum Level {
    Note,
    Warning,
    Error,
}

impl Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Note => "note",
            Self::Warning => "warning",
            Self::Error => "error",
        })
    }
}

/// Prints a line on standard error. Unlike `eprintln!`, it does not panic when that is closed.
pub(super) fn warn(level: Level, message: impl Display) {
    let _ = writeln!(io::stderr(), "{level}: {message}");
}

/// A number with its thousands separated, as in `12,345`.
pub(super) fn number(number: impl TryInto<u64>) -> String {
    HumanCount(number.try_into().unwrap_or(u64::MAX)).to_string()
}

/// A number with its noun, as in `1 route` or `12,345 routes`.
pub(super) fn count(how_many: impl TryInto<u64>, noun: &str) -> String {
    let how_many = number(how_many);
    let plural = if how_many == "1" { "" } else { "s" };
    format!("{how_many} {noun}{plural}")
}

/// A size in decimal units, as in `1.50 MB`.
pub(super) fn size(bytes: u64) -> String {
    DecimalBytes(bytes).to_string()
}

/// The first digits of a digest.
pub(super) fn short(digest: impl Display) -> String {
    digest
        .to_string()
        .chars()
        .take(SHORT_DIGEST_DIGITS)
        .collect()
}
