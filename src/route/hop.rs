//! Next hops and their text form.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use serde::{Serialize, Serializer};

use super::error::{Expected, Hint, ParseError};

/// The longest name of an interface or a label.
pub(super) const MAX_NAME_BYTES: usize = 255;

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
    /// The most members in a group.
    pub(crate) const MAX_MEMBERS: usize = 1024;

    /// A gateway. It keeps its interface only if its address is link-local, and so is ambiguous
    /// without one.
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

    /// The ECMP hop that shares traffic among these hops by their weights, or `None` if there are
    /// none.
    ///
    /// If any of them punts, all traffic is punted. Otherwise only the gateways and interfaces
    /// count, if there are any, and those of a group count one by one.
    pub(crate) fn sharing(hops: impl IntoIterator<Item = (Self, u32)>) -> Option<Self> {
        let mut members = Vec::new();
        // Of the hops that cannot be members, this keeps the greatest, and punt sorts last.
        let mut fallback = None;
        for (hop, weight) in hops {
            match hop {
                Self::Group(group) => members.extend(group.into_iter().map(|member| Member {
                    weight: member.weight.saturating_mul(weight),
                    ..member
                })),
                hop if hop.can_be_member() => members.push(Member { hop, weight }),
                hop => fallback = fallback.max(Some(hop)),
            }
        }
        if members.is_empty() || fallback == Some(Self::Punt) {
            return fallback;
        }
        members.sort();
        members.dedup_by(|next, kept| {
            let is_same = next.hop == kept.hop;
            if is_same {
                kept.weight = kept.weight.saturating_add(next.weight);
            }
            is_same
        });
        members.truncate(Self::MAX_MEMBERS);
        Some(Self::from_members(members))
    }

    /// Refuses a hop that would print as some other hop, or as none: a label with a tab, say.
    pub(crate) fn check(&self) -> Result<(), ParseError> {
        let text = self.to_string();
        if text.parse::<Self>()? == *self {
            Ok(())
        } else {
            Err(refuse(&text, Hint::Ambiguous))
        }
    }

    /// Whether it is `wanted`, or has that among its members. A gateway that is wanted without an
    /// interface may have any.
    pub(crate) fn goes_via(&self, wanted: &Self) -> bool {
        match (self, wanted) {
            _ if self == wanted => true,
            (Self::Group(members), _) => members.iter().any(|member| member.hop.goes_via(wanted)),
            (Self::Gateway { address, .. }, Self::Gateway { .. }) => {
                Self::from(*address) == *wanted
            }
            (Self::Gateway { interface, .. }, Self::Interface(name)) => {
                interface.as_ref() == Some(name)
            }
            _ => false,
        }
    }

    /// The memory that it points to.
    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Gateway { interface, .. } => interface.as_ref().map_or(0, |name| name.len()),
            Self::Interface(name) | Self::Label(name) => name.len(),
            Self::Group(members) => {
                let names = members.iter().map(|member| member.hop.bytes());
                size_of_val(&**members) + names.sum::<usize>()
            }
            Self::Drop | Self::Punt => 0,
        }
    }

    pub(crate) fn can_be_member(&self) -> bool {
        matches!(self, Self::Gateway { .. } | Self::Interface(_))
    }

    /// The group of these sorted members. A group of one is just that member's hop.
    fn from_members(mut members: Vec<Member>) -> Self {
        if members.len() == 1 {
            members.remove(0).hop
        } else {
            Self::Group(members.into())
        }
    }
}

/// Prints the outcome of a lookup: the hop, or `-` for no route.
pub(crate) fn hop_or_dash(hop: Option<&Hop>) -> &dyn fmt::Display {
    match hop {
        Some(hop) => hop,
        None => &"-",
    }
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

fn refuse(text: &str, hint: Hint) -> ParseError {
    ParseError::new(text, Expected::Hop).with_hint(hint)
}

fn parse_single(text: &str) -> Result<Hop, ParseError> {
    if let Ok(address) = text.parse::<IpAddr>() {
        return Ok(address.into());
    }
    match text.split_once('%') {
        Some(("", interface)) => Ok(Hop::Interface(parse_name(interface)?)),
        Some((address, interface)) => Ok(Hop::Gateway {
            address: address
                .parse()
                .map_err(|_| refuse(text, Hint::BadGateway))?,
            interface: Some(parse_name(interface)?),
        }),
        None if text.eq_ignore_ascii_case("drop") => Ok(Hop::Drop),
        None if text.eq_ignore_ascii_case("punt") => Ok(Hop::Punt),
        None if text == "-" => Err(refuse(text, Hint::NoRoute)),
        None if resembles_address(text) => Err(refuse(text, Hint::MistypedAddress)),
        None => Ok(Hop::Label(parse_name(text)?)),
    }
}

/// Whether text was probably meant as an IP address. A mistyped gateway must not pass for a label.
pub(crate) fn resembles_address(text: &str) -> bool {
    let is_numeric = |byte: u8| byte.is_ascii_digit() || b"./".contains(&byte);
    let is_dotted_numbers = text.contains('.') && text.bytes().all(is_numeric);
    let starts_as_ipv4 =
        text.starts_with(|c: char| c.is_ascii_digit()) && text.matches('.').count() >= 3;
    let starts_as_ipv6 = text
        .split_once(':')
        .is_some_and(|(group, _)| group.len() == 4 && u16::from_str_radix(group, 16).is_ok());
    is_dotted_numbers || starts_as_ipv4 || starts_as_ipv6 || text.contains("::")
}

fn parse_name(text: &str) -> Result<Box<str>, ParseError> {
    if text.is_empty() || text.len() > MAX_NAME_BYTES {
        return Err(refuse(text, Hint::NameLength));
    }
    // These would end the name early in a text table.
    let is_reserved = |c: char| c.is_whitespace() || c.is_control() || "#;|\"".contains(c);
    match text.chars().find(|&c| is_reserved(c)) {
        Some(reserved) => Err(refuse(text, Hint::NameCharacter(reserved))),
        None => Ok(text.into()),
    }
}

fn parse_group(text: &str) -> Result<Hop, ParseError> {
    let mut members = Vec::new();
    for member in text.split(',').map(str::trim) {
        let (hop, weight) = member.split_once('*').unwrap_or((member, "1"));
        let Ok(weight @ 1..) = weight.parse::<u32>() else {
            return Err(refuse(text, Hint::BadWeight));
        };
        match parse_single(hop) {
            Ok(hop) if hop.can_be_member() => members.push(Member { hop, weight }),
            _ => return Err(refuse(text, Hint::BadMember)),
        }
    }
    members.sort();
    if members.len() > Hop::MAX_MEMBERS {
        return Err(refuse(text, Hint::TooManyMembers));
    }
    if let Some(pair) = members.windows(2).find(|pair| pair[0].hop == pair[1].hop) {
        return Err(refuse(text, Hint::RepeatedMember(pair[0].hop.clone())));
    }
    Ok(Hop::from_members(members))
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
            Self::Group(members) => write_group(f, members),
        }
    }
}

fn write_group(f: &mut fmt::Formatter<'_>, members: &[Member]) -> fmt::Result {
    for (index, member) in members.iter().enumerate() {
        if index > 0 {
            f.write_str(",")?;
        }
        write!(f, "{}", member.hop)?;
        if member.weight != 1 {
            write!(f, "*{}", member.weight)?;
        }
    }
    Ok(())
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
    fn a_hop_goes_via_its_members_their_gateways_and_their_interfaces() {
        let hop: Hop = "192.0.2.1*2,fe80::1%eth0".parse().unwrap();
        let goes_via = |wanted: &str| hop.goes_via(&wanted.parse().unwrap());
        assert!(
            ["192.0.2.1", "fe80::1", "fe80::1%eth0", "%eth0"]
                .into_iter()
                .all(goes_via)
        );
        assert!(
            !["192.0.2.2", "fe80::1%eth1", "%eth1", "drop"]
                .into_iter()
                .any(goes_via)
        );
    }

    #[test]
    fn a_label_cannot_pose_as_another_hop() {
        assert!(Hop::Label("drop".into()).check().is_err());
        assert!(Hop::Label("7".into()).check().is_ok());
    }
}
