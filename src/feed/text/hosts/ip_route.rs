//! Linux's routes, as `ip route` prints them, with any of its options. Its JSON is read into the
//! same shape.

use std::net::IpAddr;
use std::slice;
use std::str::FromStr;

use crate::feed::text::TextError;
use crate::feed::text::given::{Preference, Rank};
use crate::feed::text::table::{Path, Table};
use crate::feed::text::words::split_word;
use crate::route::{Hop, KeyKind, Prefix};

/// In the order of their numbers, from 1, which `-N` prints instead (linux/rtnetlink.h).
const TYPES: [&str; 10] = [
    "unicast",
    "local",
    "broadcast",
    "anycast",
    "multicast",
    "blackhole",
    "unreachable",
    "prohibit",
    "throw",
    "nat",
];
/// The words that are followed by a value, and can come straight after the prefix.
const KEYWORDS: [&str; 12] = [
    "via", "dev", "proto", "nhid", "metric", "table", "scope", "from", "tos", "encap", "src",
    "weight",
];

/// A route, or one of the next hops of a multipath route.
#[derive(Debug, Default)]
pub struct KernelRoute {
    /// `None` is unicast.
    pub kind: Option<&'static str>,
    pub destination: Option<String>,
    pub gateway: Option<IpAddr>,
    /// A gateway of the other family.
    pub via: Option<IpAddr>,
    pub dev: Option<Box<str>>,
    pub metric: u32,
    /// Only IPv6 routes have it.
    pub preference: Option<Preference>,
    pub weight: Option<u32>,
    pub next_hops: Vec<Self>,
    pub reach: Reach,
    /// Whether it is in another table than the main one, or only for some sources or services.
    pub is_selective: bool,
}

/// How a path reaches its gateway.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    #[default]
    Routed,
    Onlink,
    Encapsulated,
    Dead,
}

/// The name of a route's type, given by name or number.
pub fn route_type(word: &str) -> Option<&'static str> {
    match word.parse::<usize>() {
        Ok(number) => TYPES.get(number.checked_sub(1)?).copied(),
        Err(_) => TYPES.into_iter().find(|name| *name == word),
    }
}

pub fn is_main_table(name: &str) -> bool {
    ["main", "254"].contains(&name)
}

pub fn preference(name: &str) -> Preference {
    match name {
        "high" | "1" => Preference::High,
        "low" | "3" => Preference::Low,
        _ => Preference::Medium,
    }
}

pub fn recognises(line: &str) -> bool {
    let (first, rest) = split_word(line);
    let (second, rest) = split_word(rest);
    let is_destination = |word: &str| word == "default" || word.contains(['.', ':']);
    if TYPES.contains(&first) {
        return is_destination(second);
    }
    if route_type(first).is_some() {
        // A label and a gateway, in a table of labels, must not pass for a type and a host.
        return second.contains('/') || is_destination(second) && !rest.is_empty();
    }
    KEYWORDS.contains(&second) && !rest.is_empty() && is_destination(first)
}

/// Whether a line belongs to the route above it.
pub fn continues(line: &str) -> bool {
    line.starts_with("nexthop ") || line.starts_with("nh_info ")
}

impl KernelRoute {
    pub fn from_line(line: &str) -> Result<Self, TextError> {
        // `ip -o` keeps a route's further lines on its first.
        let (first, further) = line.split_once('\\').unwrap_or((line, ""));
        let mut words = first.split_ascii_whitespace().peekable();
        let kind = words.next_if(|word| route_type(word).is_some());
        let mut route = Self {
            kind: kind.and_then(route_type),
            destination: words.next().map(String::from),
            ..Self::default()
        };
        route.read_words(words)?;
        route.add_line(further)?;
        Ok(route)
    }

    /// Reads a line that [`continues`] the route.
    pub fn add_line(&mut self, line: &str) -> Result<(), TextError> {
        for part in line
            .split('\\')
            .filter(|part| !part.trim_ascii().is_empty())
        {
            let mut member = Self::default();
            member.read_words(part.split_ascii_whitespace())?;
            // A next-hop object repeats what the route says, unless `nexthop_compat_mode` is off.
            let is_object = split_word(part).0 == "nh_info";
            if is_object && (self.dev.is_some() || member.dev.is_none()) {
                continue;
            }
            if self.next_hops.len() == Hop::MAX_MEMBERS {
                return Err(TextError::TooManyMembers);
            }
            self.next_hops.push(member);
        }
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
                    "inet" | "inet6" => self.via = Some(parse(word, value()?)?),
                    address => self.gateway = Some(parse(word, address)?),
                },
                "dev" => self.dev = Some(value()?.into()),
                "table" | "tos" if self.is_in_encapsulation() => _ = value()?,
                "table" => self.is_selective |= !is_main_table(value()?),
                "from" | "tos" => self.is_selective = true,
                "metric" => self.metric = parse(word, value()?)?,
                "weight" => self.weight = Some(parse(word, value()?)?),
                "pref" => self.preference = Some(preference(value()?)),
                "proto" | "scope" | "realm" | "realms" => _ = value()?,
                flag => self.flag(flag),
            }
        }
        Ok(())
    }

    /// Notes a flag, or that there is an `encap`. Other words are passed over.
    pub fn flag(&mut self, word: &str) {
        let reach = match word {
            "onlink" => Reach::Onlink,
            "encap" => Reach::Encapsulated,
            "dead" => Reach::Dead,
            _ => return,
        };
        self.reach = self.reach.max(reach);
    }

    /// Whether the next words describe the outer header, which has its own `dst`, `tos` or `table`.
    pub fn is_in_encapsulation(&self) -> bool {
        self.reach == Reach::Encapsulated && self.dev.is_none()
    }

    pub fn add_to(self, table: &mut Table) -> Result<(), TextError> {
        let prefix = self.prefix()?;
        let rank = Rank {
            metric: self.metric,
            preference: self.preference.unwrap_or_default(),
        };
        table.begin(prefix, Some(rank));
        let added = self.add_paths(prefix, table);
        if added.is_err() {
            table.abandon();
        }
        table.close();
        added
    }

    fn add_paths(&self, prefix: Prefix, table: &mut Table) -> Result<(), TextError> {
        match self.kind {
            _ if self.is_selective => return table.add(Path::Unused),
            Some("blackhole" | "unreachable" | "prohibit") => return table.add(Hop::Drop),
            None | Some("unicast") => {}
            Some(_) => return table.add(Hop::Punt),
        }
        let members = if self.next_hops.is_empty() {
            slice::from_ref(self)
        } else {
            &self.next_hops
        };
        for member in members {
            table.add(member.path().ok_or(TextError::NeitherViaNorDev(prefix))?)?;
        }
        Ok(())
    }

    fn prefix(&self) -> Result<Prefix, TextError> {
        let Some(destination) = &self.destination else {
            return Err(TextError::NoDestination);
        };
        if destination != "default" {
            return Ok(destination.parse()?);
        }
        let paths = self.next_hops.iter().chain([self]);
        let mut gateways = paths.filter_map(|path| path.gateway);
        let is_ipv6 = self.preference.is_some() || gateways.any(|gateway| gateway.is_ipv6());
        let kind = if is_ipv6 {
            KeyKind::Ipv6
        } else {
            KeyKind::Ipv4
        };
        Ok(Prefix::new(kind, 0, 0))
    }

    fn path(&self) -> Option<Path> {
        let interface = self.dev.clone();
        let hop = match (self.reach, self.gateway.or(self.via)) {
            (Reach::Dead, _) => return Some(Path::Unused),
            (Reach::Encapsulated, _) => return Some(Path::Beyond),
            (Reach::Onlink, Some(address)) => Hop::Gateway { address, interface },
            (Reach::Routed, Some(address)) => Hop::through(address, interface),
            (_, None) => Hop::Interface(interface?),
        };
        Some(Path::Via(hop, self.weight.unwrap_or(1)))
    }
}

fn parse<T: FromStr>(keyword: &str, value: &str) -> Result<T, TextError> {
    value.parse().map_err(|_| TextError::InvalidValue {
        keyword: keyword.into(),
        value: value.into(),
    })
}
