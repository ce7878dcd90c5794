//! FRR's `show ip route` and `show ipv6 route`, and those of the systems that are built on it.
//!
//! ```text
//! VRF default:
//! B>* 198.51.100.0/24 [20/0] via 192.0.2.1, eth0, weight 1, 00:05:00
//!   *                        via 192.0.2.2, eth0, weight 1, 00:05:00
//! S   198.51.100.0/24 [200/0] unreachable (blackhole), weight 1, 00:09:00
//! ```
//!
//! A line starts with the protocol, `>` if the route is selected, and the state of its next hop.

use crate::feed::text::table::{Path, Table};
use crate::feed::text::words::{self, split_word};
use crate::feed::text::{Line, Reader, TextError};
use crate::route::Hop;

/// In the FIB, trapped, not offloaded, or queued for it. The others are rejected and backup.
const FORWARDING_STATES: [char; 4] = ['*', 't', 'o', 'q'];

pub fn recognises(line: &str) -> bool {
    let has_codes = matches!(line.as_bytes(), [protocol, b'>', b'*', b' ', ..] if protocol.is_ascii_alphabetic());
    has_codes || line.starts_with("Codes: K - kernel route")
}

/// What the first line of a route says of all its next hops.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Standing {
    #[default]
    Unselected,
    Selected,
    /// One of the router's own addresses.
    Local,
}

#[derive(Debug, Default)]
pub struct Frr {
    standing: Standing,
}

impl Reader for Frr {
    fn read(&mut self, line: &str, table: &mut Table) -> Result<Line, TextError> {
        let Some((codes, rest)) = split_codes(line) else {
            return Ok(heading(line.trim_start(), table));
        };
        if table.is_in_other_family() {
            table.skip_other_family();
            return Ok(Line::Route);
        }
        let (first, mut next_hop) = split_word(rest);
        let state = if first.contains('/') {
            table.close();
            table.begin(words::prefix(first)?, None);
            let (protocol, marks) = codes.split_at_checked(1).unwrap_or_default();
            self.standing = match protocol {
                _ if !marks.contains('>') => Standing::Unselected,
                "L" => Standing::Local,
                _ => Standing::Selected,
            };
            // The distance and metric, and the id of the next-hop group.
            while next_hop.starts_with(['[', '(']) {
                next_hop = split_word(next_hop).1;
            }
            marks
        } else {
            next_hop = rest;
            codes
        };
        let path = path(next_hop)?;
        table.add(match self.standing {
            _ if !state.ends_with(FORWARDING_STATES) => Path::Unused,
            Standing::Unselected => Path::Unused,
            Standing::Selected => path,
            Standing::Local => Hop::Punt.into(),
        })?;
        Ok(Line::Route)
    }
}

/// The codes that start a line of a route, and the prefix or next hop after them.
fn split_codes(line: &str) -> Option<(&str, &str)> {
    let line = line.trim_ascii_start();
    let mut rest = line;
    // An unselected route has a space between its protocol and its state.
    for _ in 0..3 {
        let (word, later) = split_word(rest);
        let is_prefix = word.contains('/') && word.contains(['.', ':']);
        if is_prefix || ["via", "is", "unreachable"].contains(&word) {
            return Some((line[..line.len() - rest.len()].trim_ascii_end(), rest));
        }
        // OSPF's instance is part of its code, as in `O[2]>*`.
        if word.len() > 3 && !word.contains('[') {
            return None;
        }
        rest = later;
    }
    None
}

fn path(text: &str) -> Result<Path, TextError> {
    let mut parts = text.split(',').map(str::trim_ascii);
    let head = parts.next().unwrap_or_default();
    let mut interface = "";
    let mut weight = 1;
    let mut is_beyond = text.contains("(vrf ");
    for (index, part) in parts.enumerate() {
        match split_word(part) {
            ("weight", value) => weight = words::parse(value, "weight")?,
            ("label", labels) => is_beyond |= labels != "implicit-null",
            ("seg6" | "seg6local", _) => is_beyond = true,
            (name, _) if index == 0 && !name.starts_with(|c: char| c.is_ascii_digit()) => {
                interface = name;
            }
            _ => {}
        }
    }
    // Every line ends with the route's age, so one without a comma has lost a part of its address.
    if head == text {
        return Err(TextError::MissingField { name: "age" });
    }
    let hop = match split_word(head) {
        _ if text.contains("(recursive)") || text.contains(" inactive") => return Ok(Path::Unused),
        ("unreachable", _) => Hop::Drop,
        _ if is_beyond => return Ok(Path::Beyond),
        ("via", rest) if text.contains(" onlink") => words::onlink(split_word(rest).0, interface)?,
        ("via", rest) => words::gateway(split_word(rest).0, interface)?,
        ("is", "directly connected") => words::interface(interface)?,
        _ => return Err(words::invalid(head, "next hop")),
    };
    Ok(Path::Via(hop, weight))
}

fn heading(line: &str, table: &mut Table) -> Line {
    if line.starts_with("Codes:") {
        // FRR gives every VRF a title, but in older releases not the default one.
        table.section().enter("default");
        table.section().leave_other_family();
        return Line::Heading;
    }
    let title = line
        .strip_suffix(':')
        .and_then(|line| line.split_once("VRF "));
    let Some((family, name)) = title else {
        return Line::Unknown;
    };
    match name.split_once(" table ") {
        _ if family.contains("multicast") => table.section().enter_other_family(),
        Some(("default", number)) => table.section().enter(number),
        Some((name, _)) => table.section().enter(name),
        None => table.section().enter(name),
    }
    Line::Heading
}
