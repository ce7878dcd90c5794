//! Results on standard output, warnings on standard error.

use std::fmt::Display;
use std::io::{self, BufWriter, ErrorKind, Stdout, Write};

use indicatif::{DecimalBytes, HumanCount};
use serde::Serialize;

/// Standard output. Once its reader has gone, writes succeed and go nowhere, so a command ends
/// quietly and a failed check still gives its exit status.
pub(super) struct Output {
    stdout: BufWriter<Stdout>,
    pub json: bool,
    closed: bool,
}

impl Output {
    pub fn new(json: bool) -> Self {
        Self {
            stdout: BufWriter::with_capacity(1 << 16, io::stdout()),
            json,
            closed: false,
        }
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
        if self.json {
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
        let widths: [usize; N] = std::array::from_fn(|column| {
            rows.iter()
                .map(|row| row[column].chars().count())
                .max()
                .unwrap_or(0)
        });
        for row in &rows {
            let cells = row.iter().zip(headings).zip(widths);
            let cells: Vec<String> = cells
                .map(|((cell, heading), width)| {
                    if heading.starts_with('>') {
                        format!("{cell:>width$}")
                    } else {
                        format!("{cell:width$}")
                    }
                })
                .collect();
            writeln!(self, "{}", cells.join("  ").trim_end())?;
        }
        Ok(())
    }

    fn unless_closed<T>(
        &mut self,
        instead: T,
        write: impl FnOnce(&mut BufWriter<Stdout>) -> io::Result<T>,
    ) -> io::Result<T> {
        if self.closed {
            return Ok(instead);
        }
        write(&mut self.stdout).or_else(|error| {
            self.closed = error.kind() == ErrorKind::BrokenPipe;
            if self.closed {
                Ok(instead)
            } else {
                Err(io::Error::new(
                    error.kind(),
                    format!("standard output: {error}"),
                ))
            }
        })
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

/// Unlike `eprintln!`, it does not panic when standard error is closed.
pub(super) fn warn(level: &str, message: impl Display) {
    let _ = writeln!(io::stderr(), "{level}: {message}");
}

/// `12,345`
pub(super) fn number(number: impl TryInto<u64>) -> String {
    HumanCount(number.try_into().unwrap_or(u64::MAX)).to_string()
}

/// `1 route`, `12,345 routes`
pub(super) fn count(how_many: impl TryInto<u64>, noun: &str) -> String {
    let how_many = number(how_many);
    format!(
        "{how_many} {noun}{}",
        if how_many == "1" { "" } else { "s" }
    )
}

pub(super) fn size(bytes: u64) -> String {
    DecimalBytes(bytes).to_string()
}

/// Enough of a digest to tell images apart by eye.
pub(super) fn short(digest: impl Display) -> String {
    digest.to_string().chars().take(16).collect()
}
