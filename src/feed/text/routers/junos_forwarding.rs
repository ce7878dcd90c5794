//! Junos's `show route forwarding-table`.
//!
//! ```text
//! Routing table: default.inet
//! Destination        Type RtRef Next hop           Type Index    NhRef Netif
//! default            perm     0                    rjct       36     1
//! 198.51.100.0/24    user     0                    ulst  1048574     2
//!                               192.0.2.1          ucst      580     3 ge-0/0/0.0
//!                               192.0.2.2          ucst      581     3 ge-0/0/1.0
//! ```
//!
//! A row wraps after a long destination or next hop. Of a prefix's routes, the first is in use.

use std::net::IpAddr;

use crate::feed::text::given::Rank;
use crate::feed::text::table::{Path, Table};
use crate::feed::text::words::{self, split_word};
use crate::feed::text::{Line, Reader, TextError};
use crate::route::{Hop, KeyKind};

const ROUTE_TYPES: [&str; 9] = [
    "user", "perm", "intf", "dest", "iddn", "ifdn", "ifcl", "clon", "ignr",
];

pub fn recognises(line: &str) -> bool {
    line.starts_with("Destination") && line.contains(" RtRef ")
}

#[derive(Debug)]
pub struct Forwarding {
    family: KeyKind,
    /// A next hop whose row goes on in the line below.
    wrapped: Option<String>,
}

impl Default for Forwarding {
    fn default() -> Self {
        Self {
            family: KeyKind::Ipv4,
            wrapped: None,
        }
    }
}

impl Reader for Forwarding {
    fn read(&mut self, line: &str, table: &mut Table) -> Result<Line, TextError> {
        let mut rest = line.trim_ascii_start();
        if let Some(name) = rest.strip_prefix("Routing table: ") {
            self.enter(split_word(name).0, table);
            return Ok(Line::Heading);
        }
        if recognises(rest) || rest.starts_with("Logical system: ") {
            return Ok(Line::Heading);
        }
        let (first, later) = split_word(rest);
        let has_type = |text: &str| ROUTE_TYPES.contains(&split_word(text).0);
        if table.is_in_other_family() {
            if has_type(rest) || has_type(later) {
                table.skip_other_family();
            }
            return Ok(Line::Heading);
        }
        if has_type(later) || first.contains('/') && later.is_empty() {
            self.finish(table)?;
            table.close();
            table.begin(
                words::abbreviated(first, self.family)?,
                Some(Rank::default()),
            );
            rest = later;
        } else if !line.starts_with("        ") {
            return Ok(Line::Unknown);
        }
        if has_type(rest) {
            let (_references, later) = split_word(split_word(rest).1);
            rest = later;
        }
        if !rest.is_empty() {
            self.next_hop(rest, table)?;
        }
        Ok(Line::Route)
    }

    fn finish(&mut self, _table: &mut Table) -> Result<(), TextError> {
        self.wrapped
            .take()
            .map_or(Ok(()), |_| Err(TextError::EndsInRoute))
    }
}

impl Forwarding {
    fn enter(&mut self, name: &str, table: &mut Table) {
        let (instance, family) = name.rsplit_once('.').unwrap_or(("default", name));
        let vrfs = table.section();
        vrfs.leave_other_family();
        vrfs.enter(instance);
        match family {
            "inet" => self.family = KeyKind::Ipv4,
            "inet6" => self.family = KeyKind::Ipv6,
            _ => vrfs.enter_other_family(),
        }
    }

    /// Reads the cells from the next hop on.
    fn next_hop(&mut self, cells: &str, table: &mut Table) -> Result<(), TextError> {
        let wrapped = self.wrapped.take();
        let (first, later) = split_word(cells);
        let (neighbour, cells) = if first.contains(['.', ':']) {
            (first, later)
        } else {
            (wrapped.as_deref().unwrap_or_default(), cells)
        };
        if cells.is_empty() {
            self.wrapped = Some(neighbour.into());
            return Ok(());
        }
        let mut cells = cells.split_ascii_whitespace();
        let kind = cells.next().unwrap_or_default();
        let interface = cells.nth(2).unwrap_or_default();
        let hop = match kind {
            // These are made of the next hops below them.
            "ulst" | "indr" | "idxd" => return Ok(()),
            "rjct" | "dscd" | "mdsc" | "deny" => Hop::Drop,
            "locl" | "recv" | "bcst" | "mcst" | "mcrt" => Hop::Punt,
            "Push" | "Swap" | "Pop" | "comp" | "rtbl" => return table.add(Path::Beyond),
            "ucst" | "hold" if neighbour.parse::<IpAddr>().is_ok() && !interface.is_empty() => {
                words::gateway(neighbour, interface)?
            }
            // A neighbour's own route has its link-layer address.
            "ucst" | "hold" | "rslv" => words::interface(interface)?,
            _ => return Err(words::invalid(kind, "type of next hop")),
        };
        table.add(hop)
    }
}
