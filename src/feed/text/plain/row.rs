//! One row of a table of routes: `PREFIX HOP`, `ADDRESS NETMASK HOP` or `ADDRESS LENGTH HOP`.

use std::net::{IpAddr, Ipv4Addr};

use crate::feed::text::cells::{Header, is_separator, split_first, strip_cell};
use crate::feed::text::table::Path;
use crate::feed::text::{TextError, words};
use crate::route::{Hop, KeyKind, Prefix};

/// A row's cells by what they mean. Those that it lacks are empty.
#[derive(Default)]
pub(super) struct Row<'a> {
    pub destination: &'a str,
    /// A netmask or a length.
    mask: &'a str,
    pub hop: &'a str,
    interface: Option<&'a str>,
    pub vrf: Option<&'a str>,
    /// Whether it stands under a header with its destination blank, and so adds to the row above.
    pub continues: bool,
}

/// Where a header row puts the cells.
pub(super) struct Columns {
    header: Header,
    destination: usize,
    mask: Option<usize>,
    hop: Option<usize>,
    interface: Option<usize>,
    vrf: Option<usize>,
}

impl Columns {
    pub fn named_by(line: &str) -> Option<Self> {
        let header = Header::new(line);
        let destination = header.column(&[
            "prefix",
            "cidr",
            "network",
            "subnet",
            "destination",
            "dest",
            "dst",
            "route",
            "net",
            "address",
            "ip",
        ])?;
        let mask = header.column(&[
            "netmask",
            "mask",
            "genmask",
            "subnetmask",
            "length",
            "len",
            "prefixlength",
            "prefixlen",
        ]);
        let hop = header.column(&["nexthop", "hop", "gateway", "gw", "via", "nh", "port"]);
        let interface = header.column(&["interface", "iface", "dev", "device"]);
        let vrf = header.column(&["vrf"]);
        let is_understood =
            hop.or(interface).is_some() || header.width() == 1 + usize::from(mask.is_some());
        is_understood.then_some(Self {
            header,
            destination,
            mask,
            hop,
            interface,
            vrf,
        })
    }

    pub fn row<'a>(&self, line: &'a str) -> Result<Row<'a>, TextError> {
        let aligned = self.header.align(line);
        let is_aligned = aligned.is_some();
        let cells = aligned.unwrap_or_else(|| self.header.split(line.trim_start()));
        if !is_aligned && self.header.is_ambiguous(line, cells.len()) {
            return Err(TextError::Misaligned);
        }
        // Rows that are not divided as their header is are read as if it were not there.
        if cells.len() == 1 {
            return Ok(Row::unlabelled(line));
        }
        let cell = |column: usize| cells.get(column).copied().unwrap_or_default();
        let destination = cell(self.destination);
        Ok(Row {
            destination,
            mask: self.mask.map(cell).unwrap_or_default(),
            hop: self.hop.map(cell).unwrap_or_default(),
            interface: self.interface.map(cell),
            vrf: self.vrf.map(cell),
            continues: is_aligned && destination.is_empty(),
        })
    }
}

impl<'a> Row<'a> {
    pub fn unlabelled(line: &'a str) -> Self {
        let (destination, rest) = split_first(line);
        if !destination.contains('/') {
            let (mask, hop) = split_first(rest);
            // With nothing after it, a number is a label.
            let is_length = !hop.is_empty() && mask.bytes().all(|byte| byte.is_ascii_digit());
            if is_length || mask.starts_with('/') || is_netmask(destination, mask) {
                return Self {
                    destination,
                    mask,
                    hop: strip_cell(hop),
                    ..Self::default()
                };
            }
        }
        Self {
            destination,
            hop: strip_cell(rest),
            ..Self::default()
        }
    }

    pub fn parse(&self, default_hop: Option<&Hop>) -> Result<(Prefix, Path), TextError> {
        let path = self.path(default_hop);
        let prefix = if self.destination.eq_ignore_ascii_case("default") {
            let kind = match &path {
                Ok(Some(Path::Via(hop, _))) if has_ipv6_gateway(hop) => KeyKind::Ipv6,
                _ => KeyKind::Ipv4,
            };
            Prefix::new(kind, 0, 0)
        } else {
            self.parse_prefix()?
        };
        Ok((prefix, path?.ok_or(TextError::NoHop(prefix))?))
    }

    pub fn path(&self, default_hop: Option<&Hop>) -> Result<Option<Path>, TextError> {
        // A table with a column of interfaces is a router's, so its words are not labels.
        if let Some(interface) = self.interface
            && let Some(path) = words::hop_word(self.hop, interface)
        {
            return path.map(Some);
        }
        let hop = self.parse_hop()?.or_else(|| default_hop.cloned());
        Ok(hop.map(Path::from))
    }

    fn parse_prefix(&self) -> Result<Prefix, TextError> {
        let (address, mask) = match (self.destination.split_once('/'), self.mask) {
            (Some((address, mask)), "") if mask.contains('.') => (address, mask),
            (_, "") => return Ok(self.destination.parse()?),
            (_, mask) => (self.destination, mask.trim_start_matches('/')),
        };
        let length = match mask.parse::<Ipv4Addr>().map(Ipv4Addr::to_bits) {
            Ok(bits) if bits.leading_ones() == bits.count_ones() && !address.contains(':') => {
                bits.count_ones().to_string()
            }
            Ok(_) => {
                return Err(TextError::BadNetmask {
                    mask: mask.into(),
                    address: address.into(),
                });
            }
            Err(_) => mask.to_owned(),
        };
        let address = address
            .strip_suffix(&format!("/{length}"))
            .unwrap_or(address);
        Ok(format!("{address}/{length}").parse()?)
    }

    fn parse_hop(&self) -> Result<Option<Hop>, TextError> {
        let text = self.hop;
        let interface = self.interface.unwrap_or_default();
        let is_direct = ["", "*", "-", "0.0.0.0", "::"].contains(&text);
        if is_direct && !interface.is_empty() {
            return words::interface(interface).map(Some);
        }
        // CAIDA's pfx2as lists several origin ASes with the commonest first.
        let is_origins = !self.mask.is_empty()
            && text
                .bytes()
                .all(|byte| byte.is_ascii_digit() || b",_".contains(&byte));
        let text = text
            .split_once([',', '_'])
            .filter(|_| is_origins)
            .map_or(text, |(first, _)| first);
        match text.parse::<Hop>() {
            _ if text.is_empty() => Ok(None),
            Ok(hop) if has_netmask(&hop) => Err(TextError::NetmaskAsHop(hop)),
            Ok(Hop::Gateway {
                address,
                interface: None,
            }) if !interface.is_empty() => Ok(Some(Hop::through(address, Some(interface.into())))),
            Ok(hop) => Ok(Some(hop)),
            Err(_) if !text.contains(',') && text.contains(is_separator) => {
                Err(TextError::SeveralHops(text.into()))
            }
            Err(error) => Err(error.into()),
        }
    }
}

/// Gateways are unicast, so an address that starts with a run of ones, such as 240, is meant as a
/// mask.
fn is_netmask(destination: &str, text: &str) -> bool {
    text.parse::<Ipv4Addr>()
        .is_ok_and(|mask| match mask.octets() {
            [0, 0, 0, 0] => destination == "0.0.0.0",
            [128 | 192, 0, 0, 0] => true,
            // An access list's wildcard mask, to be refused.
            [0, .., last] => last != 0,
            [first, ..] => first >= 224,
        })
}

fn has_netmask(hop: &Hop) -> bool {
    any_gateway(
        hop,
        |address| matches!(address, IpAddr::V4(v4) if v4.octets()[0] == 255),
    )
}

fn has_ipv6_gateway(hop: &Hop) -> bool {
    any_gateway(hop, |address| address.is_ipv6())
}

fn any_gateway(hop: &Hop, test: fn(IpAddr) -> bool) -> bool {
    match hop {
        Hop::Gateway { address, .. } => test(*address),
        Hop::Group(members) => members.iter().any(|member| any_gateway(&member.hop, test)),
        _ => false,
    }
}
