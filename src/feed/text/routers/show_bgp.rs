//! BGP tables: `show ip bgp` of FRR, Cisco and Arista, `gobgp global rib` and `bgpctl show rib`.
//!
//! ```text
//!    Network          Next Hop            Metric LocPrf Weight Path
//! *  172.16.0.0       192.0.2.2                0             0 64513 64600 i
//! *>i                 192.0.2.1                0    100      0 64512 i
//! *> 198.51.100.192/27
//!                     192.0.2.2                0             0 64513 i
//! ```
//!
//! A row starts with its marks, which may touch the network. A blank network is that of the row
//! above, and one without a length has that of its class. A row wraps after a long cell.

use std::net::IpAddr;

use crate::feed::text::table::{Path, Table};
use crate::feed::text::words::{self, split_word};
use crate::feed::text::{Line, Reader, TextError};
use crate::route::Prefix;

/// The widest field of marks, which is Arista's and bgpctl's.
const MAX_MARKS: usize = 12;
/// A network starts at most this far right of its header, and a next hop further.
const SLACK: usize = 6;

const HEADINGS: [&str; 9] = [
    "BGP table version is ",
    "BGP router identifier ",
    "Router identifier ",
    "Displayed ",
    "Total number of prefixes",
    "Processed ",
    "No BGP prefixes displayed",
    "Network not in table",
    "flags: ",
];

fn is_header(line: &str) -> bool {
    let mut names = line.split_ascii_whitespace();
    let first = [names.next(), names.next(), names.next()];
    first == [Some("Network"), Some("Next"), Some("Hop")]
}

pub fn recognises(line: &str) -> bool {
    let is_best = line.starts_with("*>") || line.starts_with("* >");
    is_header(line) && line.contains("Path") || is_best && words::has_address(line)
}

pub fn recognises_gobgp(line: &str) -> bool {
    is_header(line) && line.contains("AS_PATH")
}

pub fn recognises_bgpctl(line: &str) -> bool {
    line.starts_with("flags ") && line.contains(" destination ") && line.contains(" lpref ")
}

/// Which marks mean that the router forwards by a path.
#[derive(Debug, Clone, Copy)]
pub enum Marks {
    /// The best path, and those that share its traffic.
    Multipath,
    /// OpenBGPD marks the paths of equal cost too, but installs only the best.
    BestOnly,
}

impl Marks {
    fn forward(self, marks: &str) -> bool {
        // FRR has `=`, IOS `m`, NX-OS `|`, and Arista `ec` for "ECMP, contributing".
        let shares = || marks.contains(['=', 'm', '|']) || marks.contains("ec");
        marks.contains('>') || matches!(self, Self::Multipath) && shares()
    }
}

/// The part of a row that the next line starts with.
#[derive(Debug, Clone, Copy)]
enum Expected {
    Row,
    NextHop { is_used: bool },
    Attributes,
}

#[derive(Debug)]
pub struct ShowBgp {
    marks: Marks,
    network_column: usize,
    expected: Expected,
}

impl Reader for ShowBgp {
    fn read(&mut self, line: &str, table: &mut Table) -> Result<Line, TextError> {
        match std::mem::replace(&mut self.expected, Expected::Row) {
            Expected::NextHop { is_used } => return self.next_hop(line, is_used, table),
            Expected::Attributes if !words::has_address(line) => return Ok(Line::Route),
            Expected::Attributes => return Err(TextError::MissingField { name: "AS path" }),
            Expected::Row => {}
        }
        let row = split_marks(line);
        if row.is_none() && self.heading(line, table) {
            return Ok(Line::Heading);
        }
        if table.is_in_other_family() {
            if line.trim_ascii_start().starts_with('*') {
                table.skip_other_family();
            }
            return Ok(Line::Heading);
        }
        let Some((marks, cells)) = row else {
            return Ok(Line::Unknown);
        };
        let is_used = self.marks.forward(marks);
        let (first, rest) = split_word(cells);
        let is_network = first.contains('/')
            || marks.len() <= self.network_column + SLACK
            || words::is_address(split_word(rest).0);
        if !is_network {
            return self.next_hop(cells, is_used, table);
        }
        table.resume(network(first)?, None);
        if rest.is_empty() {
            self.expected = Expected::NextHop { is_used };
            return Ok(Line::Route);
        }
        self.next_hop(rest, is_used, table)
    }

    fn finish(&mut self, _table: &mut Table) -> Result<(), TextError> {
        match std::mem::replace(&mut self.expected, Expected::Row) {
            Expected::Row => Ok(()),
            _ => Err(TextError::EndsInRoute),
        }
    }
}

impl ShowBgp {
    pub fn new(marks: Marks) -> Self {
        Self {
            marks,
            network_column: 5,
            expected: Expected::Row,
        }
    }

    fn next_hop(
        &mut self,
        text: &str,
        is_used: bool,
        table: &mut Table,
    ) -> Result<Line, TextError> {
        let (cell, attributes) = split_word(text);
        let path = path(cell)?;
        table.add(if is_used { path } else { Path::Unused })?;
        if attributes.is_empty() {
            self.expected = Expected::Attributes;
        }
        Ok(Line::Route)
    }

    fn heading(&mut self, line: &str, table: &mut Table) -> bool {
        let text = line.trim_ascii_start();
        if is_header(text) {
            self.network_column = line.len() - text.len();
        } else if let Some(family) = text.strip_prefix("For address family: ") {
            match family {
                "IPv4 Unicast" | "IPv6 Unicast" => table.section().leave_other_family(),
                _ => table.section().enter_other_family(),
            }
        } else if let Some(name) = vrf_title(text) {
            table.section().enter(name);
        } else if let Some((_, id)) = text.split_once(", vrf id ") {
            // FRR names a VRF only if several are listed.
            if id == "0" {
                table.section().enter("default");
            } else if table.section().is_default() {
                table.section().enter(id);
            }
        } else if text.contains(", local router ID is ") {
            table.section().leave();
        } else {
            return recognises_bgpctl(text) || HEADINGS.iter().any(|start| text.starts_with(start));
        }
        true
    }
}

fn vrf_title(line: &str) -> Option<&str> {
    if let Some(rest) = line.strip_prefix("Route Distinguisher: ") {
        let named = rest
            .split_once("for vrf ")
            .or_else(|| rest.split_once("(VRF "));
        let name = named.map_or(rest, |(_, name)| name);
        return name.split([')', ' ']).next();
    }
    match line.strip_prefix("BGP routing table information for VRF ") {
        Some(rest) => rest.split(',').next(),
        None => line.strip_prefix("Instance ")?.strip_suffix(':'),
    }
}

/// A row's marks with their padding, and the rest from its network or next hop on.
fn split_marks(line: &str) -> Option<(&str, &str)> {
    let mut start = line.find(|c: char| c.is_ascii_digit() || c == ':')?;
    let word_start = line[..start].rfind(' ').map_or(0, |space| space + 1);
    let (word, _) = split_word(&line[word_start..]);
    // An IPv6 address may start with letters, as marks do.
    if let Some((group, _)) = word.split_once(':') {
        let is_hex = |text: &str| text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let last_four = group.get(group.len().saturating_sub(4)..)?;
        if is_hex(last_four) && (last_four == group || last_four.starts_with(['f', 'F'])) {
            start = word_start + group.len() - last_four.len();
        }
    }
    // Arista's own path has a dash for its next hop.
    if let Some(dash) = line[..start].find("  - ") {
        start = dash + 2;
    }
    let (marks, cells) = line.split_at(start);
    let (first, _) = split_word(cells);
    let is_row = marks.trim_ascii().len() <= MAX_MARKS && !marks.contains(':');
    (is_row && (words::is_address(first) || first == "-")).then_some((marks, cells))
}

fn network(text: &str) -> Result<Prefix, TextError> {
    if text.contains(['/', ':']) {
        return words::prefix(text);
    }
    let address = words::parse(text, "prefix")?;
    words::with_length(address, words::class_length(address))
}

fn path(cell: &str) -> Result<Path, TextError> {
    // FRR may add the peer's name in brackets, and `<` for a next hop that it rewrites.
    let (address, notes) = cell.split_at(cell.find(['(', '@', '<']).unwrap_or(cell.len()));
    match address.parse::<IpAddr>() {
        Ok(_) if notes.contains('@') => Ok(Path::Beyond),
        Ok(address) => Ok(words::bgp_path(address)),
        Err(_) if ["-", "fictitious"].contains(&cell) => Ok(Path::Originated),
        Err(_) if words::is_address(cell) => Ok(words::gateway(cell, "")?.into()),
        Err(_) if cell.starts_with(char::is_alphabetic) => Err(TextError::Name(cell.into())),
        Err(_) => Err(words::invalid(cell, "next hop")),
    }
}
