//! Linux's routes, as `ip route` prints them. The plain form is read into the shape of the JSON
//! one.

use std::net::IpAddr;

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::route::{Hop, KeyKind, ParseError, Prefix, quote};

const TYPES: [&str; 10] = [
    "unicast",
    "blackhole",
    "unreachable",
    "prohibit",
    "throw",
    "local",
    "broadcast",
    "anycast",
    "multicast",
    "nat",
];
/// The words that are followed by a value, and can come straight after the prefix.
const KEYWORDS: [&str; 12] = [
    "via", "dev", "proto", "nhid", "metric", "table", "scope", "from", "tos", "encap", "src",
    "weight",
];

/// A route, or one of the next hops of a multipath route.
#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub(super) struct KernelRoute {
    #[serde(rename = "type")]
    kind: Option<String>,
    dst: Option<String>,
    gateway: Option<IpAddr>,
    /// A gateway of the other family.
    via: Option<Via>,
    dev: Option<String>,
    table: Option<String>,
    pub metric: u32,
    weight: Option<u32>,
    flags: Vec<String>,
    nexthops: Vec<Self>,
    encap: Option<IgnoredAny>,
    from: Option<IgnoredAny>,
    tos: Option<IgnoredAny>,
    /// Only IPv6 routes have it.
    pref: Option<IgnoredAny>,
}

#[derive(Debug, Deserialize)]
struct Via {
    host: IpAddr,
}

pub(super) fn recognises(line: &str) -> bool {
    let mut words = line.split_whitespace();
    match (words.next(), words.next()) {
        (Some(first), Some(second)) if TYPES.contains(&first) => {
            second == "default" || second.contains(['.', ':'])
        }
        (_, Some(second)) => KEYWORDS.contains(&second) && words.next().is_some(),
        _ => false,
    }
}

impl KernelRoute {
    pub fn from_line(line: &str) -> Result<Self, String> {
        // `ip -o` keeps a route's next hops on its line.
        let mut parts = line.split('\\');
        let mut words = parts
            .next()
            .unwrap_or_default()
            .split_whitespace()
            .peekable();
        let kind = words.next_if(|word| TYPES.contains(word)).map(String::from);
        let mut route = Self {
            kind,
            dst: words.next().map(String::from),
            ..Self::default()
        };
        route.read_words(words)?;
        parts
            .try_for_each(|part| route.add_next_hop(part))
            .map(|()| route)
    }

    /// Whether lines with its next hops may follow.
    pub fn lacks_hop(&self) -> bool {
        self.gateway.is_none() && self.via.is_none() && self.dev.is_none()
    }

    pub fn add_next_hop(&mut self, line: &str) -> Result<(), String> {
        if self.nexthops.len() == Hop::MAX_MEMBERS {
            return Err(format!("a group has at most {} members", Hop::MAX_MEMBERS));
        }
        let mut member = Self::default();
        member.read_words(line.split_whitespace())?;
        self.nexthops.push(member);
        Ok(())
    }

    fn read_words<'a>(&mut self, mut words: impl Iterator<Item = &'a str>) -> Result<(), String> {
        while let Some(word) = words.next() {
            let mut value = || words.next().ok_or_else(|| format!("{word} has no value"));
            match word {
                "via" => match value()? {
                    "inet" | "inet6" => {
                        self.via = Some(Via {
                            host: parse(word, value()?)?,
                        })
                    }
                    address => self.gateway = Some(parse(word, address)?),
                },
                "dev" => self.dev = Some(value()?.into()),
                "table" => self.table = Some(value()?.into()),
                "metric" => self.metric = parse(word, value()?)?,
                "weight" => self.weight = Some(parse(word, value()?)?),
                "encap" => self.encap = Some(IgnoredAny),
                "from" => self.from = Some(IgnoredAny),
                // After `encap`, it is that of the outer header.
                "tos" if self.encap.is_none() => self.tos = Some(IgnoredAny),
                "pref" => self.pref = Some(IgnoredAny),
                "dead" | "onlink" => self.flags.push(word.into()),
                "proto" | "scope" | "realm" | "realms" => _ = value()?,
                _ => {}
            }
        }
        Ok(())
    }

    /// `None` for a route that the main table does not use for every packet to its prefix.
    pub fn resolve(&self) -> Result<Option<(Prefix, Hop)>, String> {
        let destination = self
            .dst
            .as_deref()
            .ok_or("this has no \"dst\", as a route from `ip -j route` has")?;
        let prefix = if destination == "default" {
            let mut gateways = self
                .nexthops
                .iter()
                .chain([self])
                .filter_map(|path| path.gateway);
            let is_ipv6 = self.pref.is_some() || gateways.any(|gateway| gateway.is_ipv6());
            Prefix::new(
                if is_ipv6 {
                    KeyKind::Ipv6
                } else {
                    KeyKind::Ipv4
                },
                0,
                0,
            )
        } else {
            destination
                .parse()
                .map_err(|error: ParseError| error.to_string())?
        };
        if self
            .table
            .as_deref()
            .is_some_and(|table| !["main", "254"].contains(&table))
            || self.from.or(self.tos).is_some()
        {
            return Ok(None);
        }
        let hop = match self.kind.as_deref() {
            Some("blackhole" | "unreachable" | "prohibit") => Some(Hop::Drop),
            None | Some("unicast") => {
                let paths = if self.nexthops.is_empty() {
                    std::slice::from_ref(self)
                } else {
                    &self.nexthops
                };
                let live = paths.iter().filter(|path| !path.has_flag("dead"));
                let members: Option<Vec<(Hop, u32)>> = live
                    .map(|path| Some((path.hop()?, path.weight.unwrap_or(1))))
                    .collect();
                Hop::sharing(
                    members
                        .ok_or_else(|| format!("{prefix} has no next hop: neither via nor dev"))?,
                )
            }
            Some(_) => Some(Hop::Punt),
        };
        hop.iter()
            .try_for_each(Hop::check)
            .map_err(|error| error.to_string())?;
        Ok(hop.map(|hop| (prefix, hop)))
    }

    /// A packet that needs a label or a tunnel is punted.
    fn hop(&self) -> Option<Hop> {
        let interface = self.dev.as_deref().map(Box::from);
        match self.gateway.or(self.via.as_ref().map(|via| via.host)) {
            _ if self.encap.is_some() => Some(Hop::Punt),
            Some(address) if self.has_flag("onlink") => Some(Hop::Gateway { address, interface }),
            Some(address) => Some(Hop::through(address, interface)),
            None => interface.map(Hop::Interface),
        }
    }

    fn has_flag(&self, wanted: &str) -> bool {
        self.flags.iter().any(|flag| flag == wanted)
    }
}

fn parse<T: std::str::FromStr>(word: &str, value: &str) -> Result<T, String> {
    value
        .parse()
        .map_err(|_| format!("{} cannot follow {word}", quote(value)))
}
