//! `netstat -rn` of FreeBSD, NetBSD, OpenBSD and macOS.
//!
//! ```text
//! Internet:
//! Destination        Gateway            Flags     Netif Expire
//! default            192.0.2.1          UGS         em0
//! 192.0.2/24         link#1             U           em0
//! ```
//!
//! The systems differ in the columns after the flags. Only `Expire`, the last, can be blank.

use smallvec::SmallVec;

use crate::feed::text::table::{Path, Table};
use crate::feed::text::{Line, Reader, TextError, words};
use crate::route::{Hop, KeyKind};

pub fn recognises(line: &str) -> bool {
    Columns::named_by(line).is_some()
}

#[derive(Debug, Clone, Copy)]
struct Columns {
    interface: usize,
    /// Whether no column follows the interface's.
    is_interface_last: bool,
    has_priority: bool,
}

impl Columns {
    fn named_by(line: &str) -> Option<Self> {
        let rest = line.strip_prefix("Destination ")?;
        let names: Vec<&str> = rest.split_ascii_whitespace().collect();
        let is_interface = |name: &&str| ["Netif", "Iface", "Interface"].contains(name);
        let interface = 1 + names.iter().position(is_interface)?;
        names.starts_with(&["Gateway", "Flags"]).then_some(Self {
            interface,
            is_interface_last: interface == names.len(),
            has_priority: names.ends_with(&["Prio", "Iface"]),
        })
    }
}

#[derive(Debug)]
pub struct Bsd {
    family: KeyKind,
    columns: Option<Columns>,
}

impl Default for Bsd {
    fn default() -> Self {
        Self {
            family: KeyKind::Ipv4,
            columns: None,
        }
    }
}

impl Reader for Bsd {
    fn read(&mut self, line: &str, table: &mut Table) -> Result<Line, TextError> {
        let line = line.trim_ascii_start();
        if self.heading(line, table) {
            return Ok(Line::Heading);
        }
        if table.is_in_other_family() {
            table.skip_other_family();
            return Ok(Line::Heading);
        }
        let cells: SmallVec<[&str; 10]> = line.split_ascii_whitespace().collect();
        let (Some(columns), &[destination, gateway, flags, ..]) = (self.columns, &cells[..]) else {
            return Ok(Line::Unknown);
        };
        // OpenBSD marks a locked MTU with a word of its own.
        let last = columns.interface.max(cells.len() - 1);
        let column = if columns.is_interface_last {
            last
        } else {
            columns.interface
        };
        let interface = cells
            .get(column)
            .ok_or(TextError::MissingField { name: "interface" })?;
        if destination != "default"
            && !destination.contains(':')
            && destination.starts_with(char::is_alphabetic)
        {
            return Err(TextError::Name(destination.into()));
        }
        let prefix = words::abbreviated(destination, self.family)?;
        let path = path(gateway, flags, interface)?;
        let priority: u32 = if columns.has_priority {
            words::parse(cells[column - 1], "priority")?
        } else {
            0
        };
        // A multipath route has a row for each gateway.
        if flags.contains('G') && !destination.contains('%') {
            table.resume(prefix, Some(priority.into()));
        } else {
            table.begin(prefix, Some(priority.into()));
        }
        table.add(path)?;
        Ok(Line::Route)
    }
}

impl Bsd {
    fn heading(&mut self, line: &str, table: &mut Table) -> bool {
        if let Some(rest) = line.strip_prefix("Routing tables") {
            let number = rest.trim_start_matches(" (fib: ").trim_end_matches(')');
            let name = if ["", "0"].contains(&number) {
                "default"
            } else {
                number
            };
            table.section().enter(name);
        } else if let Some(family) = line.strip_suffix(':').filter(|name| !name.contains(' ')) {
            table.section().leave_other_family();
            match family {
                "Internet" => self.family = KeyKind::Ipv4,
                "Internet6" => self.family = KeyKind::Ipv6,
                _ => table.section().enter_other_family(),
            }
        } else if let Some(columns) = Columns::named_by(line) {
            self.columns = Some(columns);
        } else {
            return false;
        }
        true
    }
}

fn path(gateway: &str, flags: &str, interface: &str) -> Result<Path, TextError> {
    let is_loopback = interface.starts_with("lo") && flags.contains('H');
    // macOS marks with `I` the routes that only sockets bound to their interface use.
    let hop = if !flags.contains('U') || flags.contains('I') {
        return Ok(Path::Unused);
    } else if flags.contains(['B', 'R']) {
        Hop::Drop
    } else if is_loopback || flags.contains(['l', 'b']) {
        Hop::Punt
    } else if flags.contains('T') {
        return Ok(Path::Beyond);
    } else if !flags.contains('G') {
        words::interface(interface)?
    } else if words::is_address(gateway) {
        words::gateway(gateway, interface)?
    } else {
        return Err(TextError::Name(gateway.into()));
    };
    Ok(hop.into())
}
