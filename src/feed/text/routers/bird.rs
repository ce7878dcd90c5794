//! `birdc show route`, with or without `all`.
//!
//! ```text
//! Table master4:
//! 198.51.100.0/24      unicast [p1 12:00:00.000] * (100) [AS64512i]
//!         via 192.0.2.1 on eth0
//!                      unicast [p2 12:00:00.000] (100) [AS64513i]
//!         via 192.0.2.2 on eth0
//! ```
//!
//! The star marks the primary route. BIRD 1 puts a lone next hop in the place of `unicast`.

use crate::feed::text::table::{Path, Table};
use crate::feed::text::words::{self, split_word};
use crate::feed::text::{Line, Reader, TextError};
use crate::route::Hop;

const KINDS: [&str; 7] = [
    "unicast",
    "multipath",
    "via",
    "dev",
    "blackhole",
    "unreachable",
    "prohibited",
];

pub fn recognises(line: &str) -> bool {
    let is_route = KINDS.contains(&split_word(split_word(line).1).0) && line.contains("] * (");
    is_route || is_greeting(line)
}

fn is_greeting(line: &str) -> bool {
    line.starts_with("BIRD ") && line.ends_with(" ready.")
}

#[derive(Debug, Default)]
pub struct Bird {
    is_primary: bool,
    /// Whether a table other than the master has been named, and has had no route yet.
    may_be_other_family: bool,
}

impl Reader for Bird {
    fn read(&mut self, line: &str, table: &mut Table) -> Result<Line, TextError> {
        let text = line.trim_ascii_start();
        let is_indented = text.len() < line.len();
        let (first, rest) = split_word(text);
        if is_indented && is_attribute(text) {
            return Ok(Line::Route);
        }
        let Some((route, source)) = text.split_once('[') else {
            if !["via", "dev"].contains(&first) {
                return Ok(self.heading(text, table));
            }
            if !table.is_in_other_family() {
                self.add(next_hop(text)?, table)?;
            }
            return Ok(Line::Route);
        };
        let is_first = !KINDS.contains(&first);
        if std::mem::take(&mut self.may_be_other_family) && !KINDS.contains(&split_word(rest).0) {
            table.section().enter_other_family();
        }
        if table.is_in_other_family() {
            table.skip_other_family();
            return Ok(Line::Route);
        }
        let mut route = route;
        if is_first {
            table.close();
            table.begin(words::prefix(first)?, None);
            route = split_word(route).1;
        }
        let (_, marks) = source.split_once(']').unwrap_or_default();
        if !marks.contains('(') {
            return Err(TextError::MissingField { name: "preference" });
        }
        // The second is a primary route that the kernel has not taken.
        self.is_primary = matches!(split_word(marks).0, "*" | "!");
        match route.trim_ascii() {
            "unicast" | "multipath" => {}
            "blackhole" | "unreachable" | "prohibited" => self.add(Hop::Drop.into(), table)?,
            route => self.add(next_hop(route)?, table)?,
        }
        Ok(Line::Route)
    }
}

impl Bird {
    fn add(&self, path: Path, table: &mut Table) -> Result<(), TextError> {
        table.add(if self.is_primary { path } else { Path::Unused })
    }

    fn heading(&mut self, line: &str, table: &mut Table) -> Line {
        let title = line
            .strip_prefix("Table ")
            .and_then(|rest| rest.strip_suffix(':'));
        if let Some(name) = title {
            table.section().leave_other_family();
            table.section().enter(name);
            self.may_be_other_family = !table.section().is_default();
        } else if is_greeting(line) {
            table.section().leave();
            table.section().leave_other_family();
        } else if !line.contains(" routes for ") && !line.starts_with("Network not ") {
            return Line::Unknown;
        }
        Line::Heading
    }
}

/// Whether a line is one of those that `all` adds: `name: value`, or the rest of a long value.
fn is_attribute(line: &str) -> bool {
    let (first, _) = split_word(line);
    let is_named = first.ends_with(':') || line.starts_with("Internal route handling");
    // BIRD 2 prints an attribute that it does not know as `BGP.23 [t]: …`.
    is_named || first.starts_with("BGP.") || first.starts_with('(') || words::is_number(first)
}

/// Reads `via GATEWAY on INTERFACE` or `dev INTERFACE`, and the options after it.
fn next_hop(text: &str) -> Result<Path, TextError> {
    let mut words = text.split_ascii_whitespace();
    let mut gateway = None;
    let mut interface = None;
    let mut weight = 1;
    let mut is_onlink = false;
    while let Some(word) = words.next() {
        match word {
            "via" => gateway = words.next(),
            "on" | "dev" => interface = words.next(),
            "weight" => weight = words::parse(words.next().unwrap_or_default(), "weight")?,
            "onlink" => is_onlink = true,
            "mpls" => return Ok(Path::Beyond),
            _ => return Err(words::invalid(text, "next hop")),
        }
    }
    let interface = interface.ok_or(TextError::MissingField { name: "interface" })?;
    let hop = match gateway {
        Some(gateway) if is_onlink => words::onlink(gateway, interface)?,
        Some(gateway) => words::gateway(gateway, interface)?,
        None => words::interface(interface)?,
    };
    Ok(Path::Via(hop, weight))
}
