//! Junos's `show route`.
//!
//! ```text
//! inet.0: 1 destinations, 2 routes (1 active, 0 holddown, 0 hidden)
//!
//! 198.51.100.0/24    *[BGP/170] 00:05:00, localpref 100
//!                       AS path: 64512 I
//!                       to 192.0.2.1 via ge-0/0/0.0
//!                     > to 192.0.2.2 via ge-0/0/1.0
//!                     [Static/200] 00:09:00
//!                       Discard
//! ```
//!
//! The star marks the active route, and `>` its next hop. The other next hops carry traffic only
//! under a load-balancing policy, which this output does not show.

use crate::feed::text::table::{Path, Table};
use crate::feed::text::words::{self, split_word};
use crate::feed::text::{Line, Reader, TextError};
use crate::route::Hop;

pub fn recognises(line: &str) -> bool {
    title(line).is_some() || line.contains("*[") && words::is_address(split_word(line).0)
}

/// The name of the table that a line starts.
fn title(line: &str) -> Option<&str> {
    let (name, rest) = split_word(line);
    name.strip_suffix(':')
        .filter(|_| rest.contains(" destinations, "))
}

#[derive(Debug, Default)]
pub struct Junos {
    is_active: bool,
}

impl Reader for Junos {
    fn read(&mut self, line: &str, table: &mut Table) -> Result<Line, TextError> {
        if let Some(name) = title(line) {
            enter(name, table);
            return Ok(Line::Heading);
        }
        let mut text = line.trim_ascii_start();
        if table.is_in_other_family() {
            if text.contains("*[") {
                table.skip_other_family();
            }
            return Ok(Line::Heading);
        }
        // A long prefix touches the mark after it, or has a line to itself.
        let end = text
            .find([' ', '*', '+', '-', '@', '#', '['])
            .unwrap_or(text.len());
        if text[..end].contains('/') && words::is_address(&text[..end]) {
            table.close();
            table.begin(words::prefix(&text[..end])?, None);
            self.is_active = false;
            text = text[end..].trim_ascii_start();
        }
        match text.as_bytes() {
            [] => {}
            // `#` marks the route that forwards, where `@` marks another for routing alone.
            [b'*' | b'+' | b'#', b'[', ..] => self.is_active = true,
            [b'[', ..] | [b'-' | b'@', b'[', ..] => self.is_active = false,
            _ if text.starts_with("AS path:") || text.starts_with("validation-state:") => {}
            _ => match path(text)? {
                Some(path) if self.is_active => table.add(path)?,
                Some(_) => table.add(Path::Unused)?,
                None => return Ok(Line::Unknown),
            },
        }
        Ok(Line::Route)
    }
}

fn enter(name: &str, table: &mut Table) {
    let vrfs = table.section();
    vrfs.leave_other_family();
    match name
        .strip_suffix("inet.0")
        .or_else(|| name.strip_suffix("inet6.0"))
    {
        Some("") => vrfs.enter("default"),
        Some(instance) => vrfs.enter(instance.trim_end_matches('.')),
        None => vrfs.enter_other_family(),
    }
}

/// `None` if the text is no next hop.
fn path(text: &str) -> Result<Option<Path>, TextError> {
    let chosen = text.strip_prefix('>');
    let (first, rest) = split_word(chosen.unwrap_or(text));
    let (object, rest) = split_word(rest);
    let hop = match first {
        "Discard" | "Reject" => Hop::Drop,
        "Local" | "Receive" | "MultiRecv" | "Multicast" | "Broadcast" => Hop::Punt,
        "Unusable" => return Ok(Some(Path::Unused)),
        "Service" | "Indirect" => return Ok(Some(Path::Beyond)),
        "to" if object == "table" => return Ok(Some(Path::Beyond)),
        "to" | "via" if chosen.is_none() => return Ok(Some(Path::Unused)),
        // A label or a tunnel follows the comma.
        "to" | "via" if text.contains(',') => return Ok(Some(Path::Beyond)),
        "via" if rest.is_empty() => words::interface(object)?,
        "via" => return Ok(Some(Path::Beyond)),
        "to" => match split_word(rest) {
            ("via", interface) if !interface.is_empty() => words::gateway(object, interface)?,
            _ => return Err(TextError::MissingField { name: "interface" }),
        },
        _ => return Ok(None),
    };
    Ok(Some(hop.into()))
}
