//! `show ip route` and `show ipv6 route` of Cisco IOS and of Arista EOS.
//!
//! ```text
//!       172.16.0.0/24 is subnetted, 1 subnets
//! O E2     172.16.1.0 [110/20] via 192.0.2.1, 00:05:00, Ethernet1
//!                     [110/20] via 192.0.2.2, 00:05:00, Ethernet1
//! C   2001:DB8::/64 [0/0]
//!      via Ethernet1, directly connected
//! ```
//!
//! Only the routes in use are listed. A next hop may stand on its prefix's line or below it.

use std::net::Ipv4Addr;

use crate::feed::text::table::{Path, Table};
use crate::feed::text::words::{self, split_word};
use crate::feed::text::{Line, Reader, TextError};
use crate::route::{Hop, Prefix};

pub fn recognises(line: &str) -> bool {
    let has_hop = line.contains("] via ") || line.contains(" is directly connected, ");
    let is_route = has_hop && split_codes(line).is_some_and(|(codes, _)| !codes.is_empty());
    is_route
        || line.starts_with("Gateway of last resort")
        || line.starts_with("IPv6 Routing Table - ")
        || line.ends_with("IPv6 routing table entries")
        || line.starts_with("Codes: ") && line.to_lowercase().contains("c - connected")
}

#[derive(Debug, Default)]
pub struct Cisco {
    /// The classful network of the last `is subnetted` line, and the length of its subnets.
    subnetted: Option<(Prefix, u32)>,
    /// Whether the open route is to one of the router's own addresses.
    is_local: bool,
    /// Whether a title has named a VRF since the last route.
    has_title: bool,
}

impl Reader for Cisco {
    fn read(&mut self, line: &str, table: &mut Table) -> Result<Line, TextError> {
        let line = line.trim_ascii_start();
        let next_hop = if continues(line) {
            line
        } else if let Some((codes, rest)) = split_codes(line) {
            table.close();
            if codes.is_empty() {
                return self.network_heading(rest);
            }
            let (prefix, rest) = self.destination(rest)?;
            table.begin(prefix, None);
            self.is_local =
                matches!(split_word(codes).0, "L" | "LC") && !rest.contains("source VRF");
            self.has_title = false;
            rest
        } else {
            return Ok(self.heading(line, table));
        };
        match path(next_hop)? {
            Some(_) if self.is_local => table.add(Hop::Punt)?,
            Some(path) => table.add(path)?,
            None => {}
        }
        Ok(Line::Route)
    }
}

impl Cisco {
    /// The prefix that starts `text`, and what follows it.
    fn destination<'a>(&self, text: &'a str) -> Result<(Prefix, &'a str), TextError> {
        let (address, rest) = split_word(text);
        if address.contains('/') {
            return Ok((words::prefix(address)?, rest));
        }
        let (mask, later) = split_word(rest);
        if words::is_address(mask) {
            return Ok((words::with_netmask(address, mask)?, later));
        }
        let parsed: Ipv4Addr = words::parse(address, "prefix")?;
        match self.subnetted {
            Some((network, length)) if network == class_network(parsed) => {
                Ok((words::with_length(parsed, length)?, rest))
            }
            // Its class would be a guess: a filter may have taken the line that gives the length.
            _ => Err(TextError::NoLength(address.into())),
        }
    }

    /// Reads the line above a classful network's subnets.
    fn network_heading(&mut self, line: &str) -> Result<Line, TextError> {
        self.subnetted = None;
        if line.contains(" is subnetted") {
            let (subnet, _) = self.destination(line)?;
            let address = Ipv4Addr::from_bits(subnet.first().value() as u32);
            self.subnetted = Some((class_network(address), subnet.length()));
        } else if !line.contains(" is variably subnetted") {
            return Ok(Line::Unknown);
        }
        Ok(Line::Route)
    }

    fn heading(&mut self, line: &str, table: &mut Table) -> Line {
        if let Some(name) = vrf_title(line) {
            table.section().enter(name);
            self.has_title = true;
        } else if line.starts_with("Codes:") || line.starts_with("IPv6 Routing Table") {
            // IOS gives its global table no title.
            if !self.has_title {
                table.section().leave();
            }
        } else if line.starts_with("Gateway of last resort") {
            // This ends the headings, even of a table without routes.
            self.has_title = false;
        } else if !line.starts_with("! IP") {
            return Line::Unknown;
        }
        self.subnetted = None;
        Line::Heading
    }
}

fn class_network(address: Ipv4Addr) -> Prefix {
    words::network_of(address, words::class_length(address).max(8))
}

fn vrf_title(line: &str) -> Option<&str> {
    if let Some(rest) = line.strip_prefix("IPv6 Routing Table - ") {
        return Some(rest.rsplit_once(" - ")?.0);
    }
    let titles = [
        "Routing Table: ",
        "VRF: ",
        "VRF name: ",
        "Routing table for VRF=",
    ];
    titles.iter().find_map(|title| line.strip_prefix(title))
}

fn continues(line: &str) -> bool {
    let starts = [
        "[",
        "via ",
        "is directly",
        "directly connected",
        "backup via ",
        "Nexthop Group ",
    ];
    starts.iter().any(|start| line.starts_with(start)) && !line.starts_with("Nexthop Group Static")
}

/// The codes that start a line, such as `O*E2` or `B I`, and the rest from its address on.
fn split_codes(line: &str) -> Option<(&str, &str)> {
    let mut rest = line;
    for _ in 0..5 {
        let (word, later) = split_word(rest);
        if word.len() > 3 && words::is_address(word) {
            return Some((line[..line.len() - rest.len()].trim_ascii_end(), rest));
        }
        let is_code = |byte: u8| byte.is_ascii_alphanumeric() || b"*+%&#".contains(&byte);
        if word.len() > 5 || !word.bytes().all(is_code) {
            return None;
        }
        rest = later;
    }
    None
}

/// Whether a next hop needs a label, a tunnel or another VRF.
fn is_beyond(next_hop: &str) -> bool {
    let mut words = next_hop.split_ascii_whitespace();
    while let Some(word) = words.next() {
        match word {
            "label" => {
                return !words
                    .next()
                    .is_some_and(|label| label.starts_with("imp-null"));
            }
            "VTEP" | "tunnel" | "(egress" | "Nexthop" | "indirectly" => return true,
            _ => {}
        }
    }
    false
}

/// `None` if the next hop is on the line below.
fn path(mut text: &str) -> Result<Option<Path>, TextError> {
    // These are the distance and metric, and the VRF that Arista has leaked a route from.
    while let Some(end) = match text.as_bytes() {
        [b'[', b'0'..=b'9', ..] => text.find(']'),
        [b'(', ..] => text.find(')'),
        _ => None,
    } {
        text = text[end + 1..].trim_ascii_start();
    }
    if text.is_empty() || text.starts_with(", tag ") {
        return Ok(None);
    }
    let mut parts = text.split(',').map(str::trim_ascii);
    let head = parts.next().unwrap_or_default();
    // An age starts with a digit, and an interface does not.
    let name = parts.find(|part| part.starts_with(char::is_alphabetic));
    let name = name.unwrap_or_default();
    let (verb, object) = split_word(head);
    let hop = match verb {
        _ if verb == "backup" || text.ends_with("(!)") => return Ok(Some(Path::Unused)),
        // IOS names another VRF as in `via 192.0.2.1 (red)` and `via 2001:DB8::1%red`.
        _ if head.contains(['(', '%']) || is_beyond(text) => return Ok(Some(Path::Beyond)),
        "via" if name == "receive" => Hop::Punt,
        "via" if name == "directly connected" => words::interface(object)?,
        "via" => words::gateway(object, split_word(name).0)?,
        "is" if ["directly connected", "a summary"].contains(&object) => words::interface(name)?,
        "directly" | "" => words::interface(name)?,
        _ => return Err(words::invalid(head, "next hop")),
    };
    Ok(Some(hop.into()))
}
