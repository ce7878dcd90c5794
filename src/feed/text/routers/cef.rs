//! Cisco's `show ip cef`.
//!
//! ```text
//! Prefix               Next Hop             Interface
//! 0.0.0.0/0            no route
//! 192.0.2.0/24         attached             Ethernet1
//! 198.51.100.0/24      192.0.2.1            Ethernet1
//!                      192.0.2.2            Ethernet1
//! ```

use crate::feed::text::table::{Path, Table};
use crate::feed::text::words::{self, split_word};
use crate::feed::text::{Line, Reader, TextError, cells};
use crate::route::Hop;

pub fn recognises(line: &str) -> bool {
    let names = ["Prefix", "Next", "Hop", "Interface"];
    line.split(' ').filter(|name| !name.is_empty()).eq(names)
}

#[derive(Debug)]
pub struct Cef;

impl Reader for Cef {
    fn read(&mut self, line: &str, table: &mut Table) -> Result<Line, TextError> {
        let (first, rest) = split_word(line);
        let is_prefix = first.contains('/') && words::is_address(first);
        let cells = if is_prefix {
            table.close();
            table.begin(words::prefix(first)?, None);
            rest
        } else if recognises(line) || cells::is_blank(line) {
            table.close();
            return Ok(Line::Heading);
        } else if line.starts_with("        ") {
            line.trim_ascii_start()
        } else {
            return Ok(Line::Unknown);
        };
        if is_prefix {
            table.add(path(cells)?)?;
        } else {
            table.add_member(path(cells)?)?;
        }
        Ok(Line::Route)
    }
}

fn path(cells: &str) -> Result<Path, TextError> {
    let (hop, interface) = match cells {
        "no route" => (cells, ""),
        _ => split_word(cells),
    };
    if let Some(path) = words::hop_word(hop, interface) {
        return path;
    }
    match hop.parse() {
        _ if interface.contains(' ') => Err(words::invalid(interface, "interface")),
        // IOS XR gives a gateway as a host route.
        _ if words::is_address(hop) && !hop.contains(',') => {
            Ok(words::gateway(hop.trim_end_matches("/32"), interface)?.into())
        }
        Ok(Hop::Label(_)) | Err(_) => Err(words::invalid(hop, "next hop")),
        Ok(hop) => Ok(hop.into()),
    }
}
