//! Next hops and their text form.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use super::ParseError;

const MAX_NAME_BYTES: usize = 255;

/// Where a packet goes. "No route" is not a hop: it is `None` wherever a hop is looked up.
///
/// Every hop has one text form, shown with each variant, which parses back to the same value.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Hop {
    /// A neighbouring router: `192.0.2.1` or `fe80::1%eth0`.
    Gateway {
        /// The router's address.
        address: IpAddr,
        /// The interface that reaches it, where the feed gives one.
        interface: Option<Box<str>>,
    },
    /// A connected network: `%eth0`.
    Interface(Box<str>),
    /// A name that only the user interprets, such as a port number: `7`.
    Label(Box<str>),
    /// Gateways or interfaces that share the traffic, sorted: `192.0.2.1,192.0.2.2*3`.
    Group(Box<[Member]>),
    /// Discard the packet: `drop`.
    Drop,
    /// Hand the packet to the slow path: `punt`.
    Punt,
}

/// One of a group's hops.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Member {
    /// A gateway or an interface.
    pub hop: Hop,
    /// Its share of the traffic, at least 1.
    pub weight: u32,
}

impl Hop {
    pub(crate) const MAX_MEMBERS: usize = 1024;

    /// A gateway, with its interface only if it is link-local and means nothing without.
    pub(crate) fn through(address: IpAddr, interface: Option<Box<str>>) -> Self {
        let is_link_local = match address {
            IpAddr::V4(v4) => v4.is_link_local(),
            IpAddr::V6(v6) => v6.is_unicast_link_local(),
        };
        Self::Gateway {
            address,
            interface: interface.filter(|_| is_link_local),
        }
    }

    /// The hop that shares traffic among these, by weight. `None` if there are none.
    ///
    /// One that needs the slow path takes all there. Otherwise only those that forward count, if
    /// any do.
    pub(crate) fn sharing(hops: impl IntoIterator<Item = (Self, u32)>) -> Option<Self> {
        let (mut members, others): (Vec<Member>, Vec<Member>) = (hops
            .into_iter()
            .map(|(hop, weight)| Member { hop, weight }))
        .partition(|member| matches!(member.hop, Self::Gateway { .. } | Self::Interface(_)));
        if members.is_empty() || others.iter().any(|member| member.hop == Self::Punt) {
            return others.into_iter().map(|member| member.hop).max();
        }
        members.sort();
        members.dedup_by(|next, kept| {
            let is_same = next.hop == kept.hop;
            kept.weight = kept
                .weight
                .saturating_add(if is_same { next.weight } else { 0 });
            is_same
        });
        members.truncate(Self::MAX_MEMBERS);
        Some(if members.len() == 1 {
            members.remove(0).hop
        } else {
            Self::Group(members.into())
        })
    }

    /// Refuses a hop that would print as some other hop, or as none: a label with a tab, say.
    pub(crate) fn check(&self) -> Result<(), ParseError> {
        let text = self.to_string();
        if text.parse::<Self>()? == *self {
            Ok(())
        } else {
            Err(refuse(&text, "it would read back as another hop"))
        }
    }
}

/// Prints the outcome of a lookup: the hop, or `-` for no route.
pub(crate) fn hop_or_dash(hop: Option<&Hop>) -> &dyn fmt::Display {
    hop.map_or(&"-", |hop| hop)
}

impl From<IpAddr> for Hop {
    fn from(address: IpAddr) -> Self {
        Self::Gateway {
            address,
            interface: None,
        }
    }
}

impl FromStr for Hop {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        if text.contains([',', '*']) {
            parse_group(text)
        } else {
            parse_single(text)
        }
    }
}

fn refuse(text: &str, hint: impl Into<String>) -> ParseError {
    ParseError::new(text, "a next hop", hint)
}

fn parse_single(text: &str) -> Result<Hop, ParseError> {
    if let Ok(address) = text.parse::<IpAddr>() {
        return Ok(address.into());
    }
    match text.split_once('%') {
        Some(("", interface)) => Ok(Hop::Interface(parse_name(interface)?)),
        Some((address, interface)) => {
            let address = address
                .parse()
                .map_err(|_| refuse(text, "an IP address must come before the %"))?;
            Ok(Hop::Gateway {
                address,
                interface: Some(parse_name(interface)?),
            })
        }
        None if text.eq_ignore_ascii_case("drop") => Ok(Hop::Drop),
        None if text.eq_ignore_ascii_case("punt") => Ok(Hop::Punt),
        None if text == "-" => Err(refuse(
            text,
            "it stands for no route; leave the route out, or write drop",
        )),
        None if resembles_address(text) => {
            Err(refuse(text, "it looks like an IP address, but is not one"))
        }
        None => Ok(Hop::Label(parse_name(text)?)),
    }
}

/// A mistyped gateway must not pass for a label.
pub(crate) fn resembles_address(text: &str) -> bool {
    let dotted_numbers = text.contains('.')
        && text
            .bytes()
            .all(|b| b.is_ascii_digit() || b"./".contains(&b));
    let starts_as_ipv4 =
        text.starts_with(|c: char| c.is_ascii_digit()) && text.matches('.').count() >= 3;
    let starts_as_ipv6 = text
        .split_once(':')
        .is_some_and(|(group, _)| group.len() == 4 && u16::from_str_radix(group, 16).is_ok());
    dotted_numbers || starts_as_ipv4 || starts_as_ipv6 || text.contains("::")
}

fn parse_name(text: &str) -> Result<Box<str>, ParseError> {
    if text.is_empty() || text.len() > MAX_NAME_BYTES {
        return Err(refuse(
            text,
            format!("a name has 1 to {MAX_NAME_BYTES} bytes"),
        ));
    }
    match text
        .chars()
        .find(|&c| c.is_whitespace() || c.is_control() || "#;|\"".contains(c))
    {
        Some(bad) => Err(refuse(text, format!("a name cannot contain {bad:?}"))),
        None => Ok(text.into()),
    }
}

fn parse_group(text: &str) -> Result<Hop, ParseError> {
    let mut members = Vec::new();
    for member in text.split(',').map(str::trim) {
        let (hop, weight) = member.split_once('*').unwrap_or((member, "1"));
        let weight = weight.parse().ok().filter(|&weight: &u32| weight > 0);
        let weight = weight.ok_or_else(|| refuse(text, "a weight is a whole number from 1"))?;
        match parse_single(hop) {
            Ok(hop @ (Hop::Gateway { .. } | Hop::Interface(_))) => {
                members.push(Member { hop, weight })
            }
            _ => {
                return Err(refuse(
                    text,
                    "a group joins gateways or interfaces with commas",
                ));
            }
        }
    }
    members.sort();
    if members.len() > Hop::MAX_MEMBERS {
        return Err(refuse(
            text,
            format!("a group has at most {} members", Hop::MAX_MEMBERS),
        ));
    }
    if let Some(pair) = members.windows(2).find(|pair| pair[0].hop == pair[1].hop) {
        return Err(refuse(
            text,
            format!("{} is in the group twice", pair[0].hop),
        ));
    }
    Ok(if members.len() == 1 {
        members.remove(0).hop
    } else {
        Hop::Group(members.into())
    })
}

impl fmt::Display for Hop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Gateway {
                address,
                interface: None,
            } => write!(f, "{address}"),
            Self::Gateway {
                address,
                interface: Some(name),
            } => write!(f, "{address}%{name}"),
            Self::Interface(name) => write!(f, "%{name}"),
            Self::Label(label) => f.write_str(label),
            Self::Drop => f.write_str("drop"),
            Self::Punt => f.write_str("punt"),
            Self::Group(members) => {
                members
                    .iter()
                    .enumerate()
                    .try_for_each(|(index, Member { hop, weight })| {
                        let comma = if index == 0 { "" } else { "," };
                        if *weight == 1 {
                            write!(f, "{comma}{hop}")
                        } else {
                            write!(f, "{comma}{hop}*{weight}")
                        }
                    })
            }
        }
    }
}

impl Serialize for Hop {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_forms_read_back() {
        for text in [
            "192.0.2.1",
            "fe80::1%eth0",
            "%eth0",
            "007",
            "xe-0/0/0.0",
            "drop",
            "punt",
            "192.0.2.1,192.0.2.2*3",
        ] {
            assert_eq!(text.parse::<Hop>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn a_group_is_the_same_in_any_order() {
        assert_eq!(
            "192.0.2.10, 192.0.2.9".parse::<Hop>().unwrap().to_string(),
            "192.0.2.9,192.0.2.10"
        );
    }

    #[test]
    fn mistyped_gateways_do_not_become_labels() {
        for text in [
            "192.0.2.300",
            "192.0.2",
            "192.0.2.l",
            "10.0.0.0/8",
            "2001:db8::g",
            "2001:db8:1",
            "-",
            "192.0.2.1,7",
            "192.0.2.1*0",
            "a\u{1b}b",
            "%eth0|",
        ] {
            assert!(text.parse::<Hop>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_label_cannot_pose_as_another_hop() {
        assert!(Hop::Label("drop".into()).check().is_err());
        assert!(Hop::Label("7".into()).check().is_ok());
    }
}
