//! Linux's `route -n` and `netstat -rn`, of either family.
//!
//! ```text
//! Destination     Gateway         Genmask         Flags Metric Ref    Use Iface
//! 0.0.0.0         192.0.2.1       0.0.0.0         UG    100    0      0   eth0
//!
//! Destination                    Next Hop                   Flag Met Ref  Use If
//! 2001:db8:1::/48                ::                         !n   1024 1      0 lo
//! ```
//!
//! No cell is ever blank. The headers may be translated, but for `Genmask`.

use smallvec::SmallVec;

use crate::feed::text::table::{Path, Table};
use crate::feed::text::{Line, Reader, TextError, words};
use crate::route::{Hop, KeyKind, Prefix};

pub fn recognises(line: &str) -> bool {
    layout(line).is_some()
}

#[derive(Debug, Clone, Copy)]
enum Layout {
    /// netstat has the MSS in the metric's place, and lists the lowest metric first.
    Ipv4 {
        has_metric: bool,
    },
    Ipv6,
}

fn layout(header: &str) -> Option<Layout> {
    let names: SmallVec<[&str; 12]> = header.split_ascii_whitespace().collect();
    match names[..] {
        [_, _, "Genmask", _, fifth, _, _, _, ..] => Some(Layout::Ipv4 {
            has_metric: fifth != "MSS",
        }),
        [
            _,
            ..,
            "Flag" | "Flags",
            "Met" | "Metric",
            "Ref",
            "Use",
            "If" | "Iface",
        ] => Some(Layout::Ipv6),
        _ => None,
    }
}

#[derive(Debug, Default)]
pub struct NetTools {
    layout: Option<Layout>,
}

impl Reader for NetTools {
    fn read(&mut self, line: &str, table: &mut Table) -> Result<Line, TextError> {
        let cells: SmallVec<[&str; 12]> = line.split_ascii_whitespace().collect();
        let is_row = cells
            .iter()
            .any(|cell| words::is_number(cell) || *cell == "-");
        if !is_row {
            let layout = layout(line);
            self.layout = layout.or(self.layout);
            let is_heading = layout.is_some() || line.contains("IP");
            return Ok(if is_heading {
                Line::Heading
            } else {
                Line::Unknown
            });
        }
        match (self.layout, &cells[..]) {
            (
                Some(Layout::Ipv4 { has_metric }),
                &[network, gateway, mask, flags, metric, _, _, name, ..],
            ) => {
                table.close();
                let prefix = match network {
                    "default" => Prefix::new(KeyKind::Ipv4, 0, 0),
                    _ => words::with_netmask(numeric(network)?, mask)?,
                };
                let path = path(gateway, flags, name)?;
                let metric = if has_metric {
                    words::parse(metric, "metric")?
                } else {
                    0
                };
                table.begin(prefix, Some(metric.into()));
                table.add(path)?;
            }
            (Some(Layout::Ipv6), &[network, gateway, flags, metric, _, _, name]) => {
                ipv6_row(network, metric, flags, path(gateway, flags, name)?, table)?;
            }
            (Some(_), _) => return Err(TextError::MissingField { name: "interface" }),
            (None, _) => return Ok(Line::Unknown),
        }
        Ok(Line::Route)
    }
}

fn ipv6_row(
    network: &str,
    metric: &str,
    flags: &str,
    path: Path,
    table: &mut Table,
) -> Result<(), TextError> {
    // The kernel ends each of its tables with this entry, which stands for no route.
    if ["-1", "4294967295"].contains(&metric) {
        return Ok(());
    }
    let prefix = words::prefix(numeric(network)?.replace("[::]", "::").as_str())?;
    let rank = Some(words::parse::<u32>(metric, "metric")?.into());
    // A multipath route has a row for each gateway. Those learnt from routers (A) never share.
    if flags.contains('G') && !flags.contains('A') {
        table.resume(prefix, rank);
    } else {
        table.begin(prefix, rank);
    }
    table.add(path)
}

fn path(gateway: &str, flags: &str, interface: &str) -> Result<Path, TextError> {
    // A blackhole has a star for its interface, and one of the host's own addresses an `n`.
    let hop = if flags.contains('!') || interface == "*" {
        Hop::Drop
    } else if flags.contains('n') {
        Hop::Punt
    } else if flags.contains('G') {
        words::gateway(numeric(gateway)?, interface)?
    } else {
        words::interface(interface)?
    };
    Ok(hop.into())
}

fn numeric(cell: &str) -> Result<&str, TextError> {
    if words::is_address(cell) {
        Ok(cell)
    } else {
        Err(TextError::Name(cell.into()))
    }
}
