//! Traffic counts, by which partial offload ranks routes.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::feed::{Lines, strip_cell};
use crate::route::{Prefix, quote};

const MAX_COUNTS: usize = 1 << 24;

/// Prefixes or addresses, each with a count in any unit.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Weights(pub(super) Vec<(Prefix, f64)>);

impl Weights {
    /// Reads lines of `PREFIX COUNT`, perhaps under a heading. Errors name the file and the line.
    pub fn read(path: &Path) -> Result<Self, String> {
        let weights = File::open(path)
            .map_err(|error| error.to_string())
            .and_then(Self::parse);
        weights.map_err(|cause| format!("{}: {cause}", path.display()))
    }

    pub(super) fn parse(input: impl Read) -> Result<Self, String> {
        let (mut lines, mut counts, mut is_first) = (Lines::new(input), Vec::new(), true);
        while let Some((number, line)) = lines.next_line().map_err(|fault| fault.to_string())? {
            if strip_cell(line).is_empty() {
                continue;
            }
            let is_heading = std::mem::take(&mut is_first) && !line.contains(['.', ':', '/']);
            if counts.len() == MAX_COUNTS {
                return Err(format!(
                    "line {number}: there are more than the limit of {MAX_COUNTS} counts"
                ));
            } else if !is_heading {
                counts.push(parse_line(line).map_err(|cause| format!("line {number}: {cause}"))?);
            }
        }
        Ok(Self(counts))
    }
}

fn parse_line(line: &str) -> Result<(Prefix, f64), String> {
    let (prefix, count) = line
        .split_once(|c: char| c.is_whitespace() || c == ',' || c == ';')
        .ok_or("expected PREFIX COUNT")?;
    let prefix = strip_cell(prefix)
        .parse::<Prefix>()
        .map_err(|error| error.to_string())?;
    if !prefix.kind().is_ip() {
        return Err(format!(
            "{prefix} is not an IP prefix; expected PREFIX COUNT"
        ));
    }
    match strip_cell(count).parse::<f64>() {
        Ok(count) if count.is_finite() && count >= 0.0 => Ok((prefix, count)),
        _ => Err(format!(
            "{} is not a count, such as 1200 or 1.2e3",
            quote(strip_cell(count))
        )),
    }
}
