//! Traffic counts, by which partial offload ranks routes.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::FileError;
use crate::feed::{Fault, Lines, strip_cell};
use crate::route::{ParseError, Prefix, quote};

const MAX_COUNTS: usize = 1 << 24;

/// Prefixes or addresses, each with a count in any unit.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Weights(Vec<Weight>);

/// The traffic to one prefix.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Weight {
    pub prefix: Prefix,
    /// Finite, and not negative.
    pub count: f64,
}

/// Text that is not a list of weights.
#[derive(Debug, thiserror::Error)]
pub(crate) enum WeightsError {
    #[error("{0}")]
    Input(Fault),
    #[error("line {line}: {cause}")]
    Line { line: u64, cause: LineError },
}

/// What is wrong with one line of weights.
#[derive(Debug, thiserror::Error)]
pub(crate) enum LineError {
    #[error("there are more than the limit of {MAX_COUNTS} counts")]
    TooMany,
    #[error("expected PREFIX COUNT")]
    OneColumn,
    #[error(transparent)]
    Prefix(#[from] ParseError),
    #[error("{0} is not an IP prefix; expected PREFIX COUNT")]
    NotIp(Prefix),
    #[error("{} is not a count, such as 1200 or 1.2e3", quote(text))]
    Count { text: String },
}

impl Weights {
    /// Reads lines of `PREFIX COUNT`, perhaps under a heading.
    pub fn read(path: &Path) -> Result<Self, FileError<WeightsError>> {
        let file = File::open(path).map_err(|cause| FileError::unreadable(path, cause))?;
        Self::parse(file).map_err(|cause| FileError::invalid(path, cause))
    }

    pub(super) fn parse(input: impl Read) -> Result<Self, WeightsError> {
        let mut lines = Lines::new(input);
        let mut weights = Vec::new();
        let mut is_first = true;
        while let Some((line, text)) = lines.next_line().map_err(WeightsError::Input)? {
            if strip_cell(text).is_empty() {
                continue;
            }
            let is_heading = is_first && !text.contains(['.', ':', '/']);
            is_first = false;
            if is_heading {
                continue;
            }
            let refuse = |cause| WeightsError::Line { line, cause };
            if weights.len() == MAX_COUNTS {
                return Err(refuse(LineError::TooMany));
            }
            weights.push(parse_line(text).map_err(refuse)?);
        }
        Ok(Self(weights))
    }

    pub(super) fn as_slice(&self) -> &[Weight] {
        &self.0
    }
}

fn parse_line(text: &str) -> Result<Weight, LineError> {
    let is_separator = |c: char| c.is_whitespace() || c == ',' || c == ';';
    let (prefix, count) = text.split_once(is_separator).ok_or(LineError::OneColumn)?;
    let prefix: Prefix = strip_cell(prefix).parse()?;
    if !prefix.kind().is_ip() {
        return Err(LineError::NotIp(prefix));
    }
    let count = strip_cell(count);
    match count.parse::<f64>() {
        Ok(count) if count.is_finite() && count >= 0.0 => Ok(Weight { prefix, count }),
        _ => Err(LineError::Count { text: count.into() }),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Weights, WeightsError> {
        Weights::parse(text.as_bytes())
    }

    #[test]
    fn weights_read_as_people_and_spreadsheets_write_them() {
        let weight = |prefix: &str, count| Weight {
            prefix: prefix.parse().unwrap(),
            count,
        };
        let expected = [weight("10.0.0.0/8", 1200.0), weight("2001:db8::1", 0.5)];
        let by_hand = "10.0.0.0/8 1200\n2001:db8::1\t0.5";
        let exported = "\u{feff}prefix,bytes\r\n\
                        \"10.0.0.0/8\",\"1.2e3\"\r\n\
                        ,\r\n\
                        2001:db8::1; .5 # one host\r\n";
        for text in [by_hand, exported] {
            assert_eq!(parse(text).unwrap().as_slice(), expected);
        }
    }

    #[test]
    fn a_bad_line_is_refused_by_its_number() {
        for bad in [
            "10.0.0.0/8",
            "10.0.0.0/8 -1",
            "10.0.0.0/8 NaN",
            "10.0.0.0/8 1,200",
            "10.0.0.1/8 1",
            "7 1",
            "a b",
        ] {
            let error = parse(&format!("::/0 1\n{bad}")).unwrap_err();
            assert!(error.to_string().starts_with("line 2: "), "{bad}");
        }
    }

    #[test]
    fn a_mistyped_first_line_is_not_taken_for_a_heading() {
        assert!(parse("10.0.0.300/8 1").is_err());
    }
}
