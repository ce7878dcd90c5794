//! Linux's routes, as `ip route` prints them. The plain form is read into the shape of the JSON
//! one.

use std::net::IpAddr;
use std::slice;
use std::str::FromStr;

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::TextError;
use crate::route::{Hop, KeyKind, Prefix};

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
    pub fn from_line(line: &str) -> Result<Self, TextError> {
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
        for part in parts {
            route.add_next_hop(part)?;
        }
        Ok(route)
    }

    /// Whether lines with its next hops may follow.
    pub fn lacks_hop(&self) -> bool {
        self.gateway.is_none() && self.via.is_none() && self.dev.is_none()
    }

    pub fn add_next_hop(&mut self, line: &str) -> Result<(), TextError> {
        if self.nexthops.len() == Hop::MAX_MEMBERS {
            return Err(TextError::TooManyMembers);
        }
        let mut member = Self::default();
        member.read_words(line.split_whitespace())?;
        self.nexthops.push(member);
        Ok(())
    }

    fn read_words<'a>(
        &mut self,
        mut words: impl Iterator<Item = &'a str>,
    ) -> Result<(), TextError> {
        while let Some(word) = words.next() {
            let mut value = || {
                words.next().ok_or_else(|| TextError::MissingValue {
                    keyword: word.into(),
                })
            };
            match word {
                "via" => match value()? {
                    "inet" | "inet6" => {
                        let host = parse(word, value()?)?;
                        self.via = Some(Via { host });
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
    pub fn resolve(&self) -> Result<Option<(Prefix, Hop)>, TextError> {
        let prefix = self.prefix()?;
        let is_in_main_table = matches!(self.table.as_deref(), None | Some("main" | "254"));
        if !is_in_main_table || self.from.is_some() || self.tos.is_some() {
            return Ok(None);
        }
        let hop = match self.kind.as_deref() {
            Some("blackhole" | "unreachable" | "prohibit") => Some(Hop::Drop),
            None | Some("unicast") => self.unicast_hop(prefix)?,
            Some(_) => Some(Hop::Punt),
        };
        let Some(hop) = hop else {
            return Ok(None);
        };
        hop.check()?;
        Ok(Some((prefix, hop)))
    }

    fn prefix(&self) -> Result<Prefix, TextError> {
        let Some(destination) = &self.dst else {
            return Err(TextError::NoDestination);
        };
        if destination != "default" {
            return Ok(destination.parse()?);
        }
        let paths = self.nexthops.iter().chain([self]);
        let mut gateways = paths.filter_map(|path| path.gateway);
        let is_ipv6 = self.pref.is_some() || gateways.any(|gateway| gateway.is_ipv6());
        let kind = if is_ipv6 {
            KeyKind::Ipv6
        } else {
            KeyKind::Ipv4
        };
        Ok(Prefix::new(kind, 0, 0))
    }

    /// The hop that shares traffic among the route's paths, or `None` if all of them are dead.
    fn unicast_hop(&self, prefix: Prefix) -> Result<Option<Hop>, TextError> {
        let paths = if self.nexthops.is_empty() {
            slice::from_ref(self)
        } else {
            &self.nexthops
        };
        let mut members = Vec::new();
        for path in paths.iter().filter(|path| !path.has_flag("dead")) {
            let Some(hop) = path.hop() else {
                return Err(TextError::NeitherViaNorDev(prefix));
            };
            members.push((hop, path.weight.unwrap_or(1)));
        }
        Ok(Hop::sharing(members))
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

fn parse<T: FromStr>(keyword: &str, value: &str) -> Result<T, TextError> {
    value.parse().map_err(|_| TextError::InvalidValue {
        keyword: keyword.into(),
        value: value.into(),
    })
}
