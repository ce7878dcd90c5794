//! The rtnetlink messages that FPM carries, after Linux's `rtnetlink.h` and `nexthop.h`.
//!
//! Numbers are in the sender's byte order, which is taken to be ours. The fixed headers are read
//! here because netlink-packet-route has no next-hop messages.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::Buf;
use ipnet::IpNet;
use netlink_packet_core::{NLA_HEADER_SIZE, NlasIterator};

use super::next_hops::{Definition, GroupMember};
use super::{FpmError, RouteKey};
use crate::route::{Hop, Vrf};

pub(super) const RTM_NEWROUTE: u16 = 24;
const RTM_DELROUTE: u16 = 25;
const RTM_NEWNEXTHOP: u16 = 104;
pub(super) const RTM_DELNEXTHOP: u16 = 105;

const AF_INET: u8 = 2;
const AF_INET6: u8 = 10;
const RT_TABLE_UNSPEC: u32 = 0;
const RT_TABLE_MAIN: u32 = 254;
const RTPROT_KERNEL: u8 = 2;
const RTN_UNICAST: u8 = 1;
const RTN_BLACKHOLE: u8 = 6;
const RTN_UNREACHABLE: u8 = 7;
const RTN_PROHIBIT: u8 = 8;

const RTA_DST: u16 = 1;
const RTA_OIF: u16 = 4;
const RTA_GATEWAY: u16 = 5;
const RTA_MULTIPATH: u16 = 9;
const RTA_TABLE: u16 = 15;
const RTA_VIA: u16 = 18;
const RTA_ENCAP: u16 = 22;
const RTA_NH_ID: u16 = 30;

const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_BLACKHOLE: u16 = 4;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
const NHA_ENCAP: u16 = 8;

// The sizes of the C structs of these names.
const NLMSGHDR_BYTES: usize = 16;
const RTMSG_BYTES: usize = 12;
const RTNEXTHOP_BYTES: usize = 8;
const NHMSG_BYTES: usize = 8;
const NEXTHOP_GRP_BYTES: usize = 8;

const ALIGNMENT: usize = 4;

pub(super) enum Message {
    Route(Route),
    /// Defines the next hop with this id, or deletes it if there is no definition.
    NextHop(u32, Option<Definition>),
    /// Labels, MAC addresses, routes by source address and the like.
    Other,
}

pub(super) struct Route {
    pub key: RouteKey,
    pub via: Via,
    /// Whether zebra has it from the kernel, as it has connected and local routes.
    pub is_from_kernel: bool,
}

/// How a route gives its hop.
pub(super) enum Via {
    /// It names a next-hop object.
    Id(u32),
    /// It holds the hop itself. Without one, the route is deleted.
    Inline(Option<Hop>),
}

#[derive(Clone, Copy, PartialEq)]
enum Operation {
    New,
    Delete,
}

/// Parses all the messages of a frame, so that none takes effect if any is malformed.
pub(super) fn messages(mut frame: &[u8]) -> Result<Vec<Message>, FpmError> {
    let mut messages = Vec::new();
    while !frame.is_empty() {
        let length = frame.first_chunk().copied().map_or(0, u32::from_ne_bytes);
        let (mut header, body) = take_aligned(&mut frame, length as usize, NLMSGHDR_BYTES)
            .ok_or(FpmError::MessageLength)?;
        let _length = header.get_u32_ne();
        let message = match header.get_u16_ne() {
            RTM_NEWROUTE => route(body, Operation::New)?,
            RTM_DELROUTE => route(body, Operation::Delete)?,
            RTM_NEWNEXTHOP => next_hop(body, Operation::New)?,
            RTM_DELNEXTHOP => next_hop(body, Operation::Delete)?,
            _ => Message::Other,
        };
        messages.push(message);
    }
    Ok(messages)
}

/// Takes `length` bytes and their padding, and splits them into a header and a body.
fn take_aligned<'a>(
    bytes: &mut &'a [u8],
    length: usize,
    header_bytes: usize,
) -> Option<(&'a [u8], &'a [u8])> {
    let taken = bytes.get(..length)?.split_at_checked(header_bytes)?;
    let padded = length.next_multiple_of(ALIGNMENT);
    *bytes = bytes.get(padded..).unwrap_or_default();
    Some(taken)
}

struct Attribute<'a> {
    kind: u16,
    value: &'a [u8],
}

struct Attributes<'a>(Vec<Attribute<'a>>);

impl<'a> Attributes<'a> {
    fn parse(bytes: &'a [u8]) -> Result<Self, FpmError> {
        let mut attributes = Vec::new();
        for attribute in NlasIterator::new(bytes) {
            let attribute = attribute.map_err(|_| FpmError::AttributeLength)?;
            let kind = attribute.kind();
            let length = usize::from(attribute.length());
            let value = &attribute.into_inner()[NLA_HEADER_SIZE..length];
            attributes.push(Attribute { kind, value });
        }
        Ok(Self(attributes))
    }

    fn get(&self, kind: u16) -> Option<&'a [u8]> {
        let attribute = self.0.iter().find(|attribute| attribute.kind == kind)?;
        Some(attribute.value)
    }

    fn has(&self, kind: u16) -> bool {
        self.get(kind).is_some()
    }

    fn number(&self, kind: u16) -> Result<Option<u32>, FpmError> {
        let Some(value) = self.get(kind) else {
            return Ok(None);
        };
        let bytes = value.try_into().map_err(|_| FpmError::NumberSize)?;
        Ok(Some(u32::from_ne_bytes(bytes)))
    }
}

fn address(bytes: &[u8]) -> Result<IpAddr, FpmError> {
    if let Ok(octets) = <[u8; 4]>::try_from(bytes) {
        Ok(octets.into())
    } else if let Ok(octets) = <[u8; 16]>::try_from(bytes) {
        Ok(octets.into())
    } else {
        Err(FpmError::AddressSize)
    }
}

fn route(body: &[u8], operation: Operation) -> Result<Message, FpmError> {
    let (header, rest) = body
        .split_first_chunk::<RTMSG_BYTES>()
        .ok_or(FpmError::RouteCutShort)?;
    let [
        family,
        length,
        source_length,
        _,
        table,
        protocol,
        _,
        kind,
        ..,
    ] = *header;
    if !matches!(family, AF_INET | AF_INET6) || source_length != 0 {
        return Ok(Message::Other);
    }
    let attributes = Attributes::parse(rest)?;
    let is_ipv4 = family == AF_INET;
    let destination = match attributes.get(RTA_DST) {
        Some(bytes) => address(bytes)?,
        None if is_ipv4 => Ipv4Addr::UNSPECIFIED.into(),
        None => Ipv6Addr::UNSPECIFIED.into(),
    };
    let vrf = match attributes.number(RTA_TABLE)?.unwrap_or(table.into()) {
        RT_TABLE_UNSPEC | RT_TABLE_MAIN => Vrf::Global,
        table => Vrf::Table(table),
    };
    let next_hop_id = attributes.number(RTA_NH_ID)?;
    let via = match (kind, next_hop_id) {
        _ if operation == Operation::Delete => Via::Inline(None),
        (RTN_BLACKHOLE | RTN_UNREACHABLE | RTN_PROHIBIT, _) => Via::Inline(Some(Hop::Drop)),
        (RTN_UNICAST, Some(id)) => Via::Id(id),
        (RTN_UNICAST, None) => Via::Inline(inline_hop(&attributes)?),
        _ => Via::Inline(Some(Hop::Punt)),
    };
    let prefix = match IpNet::new(destination, length) {
        Ok(prefix) if destination.is_ipv4() == is_ipv4 => prefix.trunc(),
        _ => return Err(FpmError::MalformedPrefix),
    };
    Ok(Message::Route(Route {
        key: RouteKey { vrf, prefix },
        via,
        is_from_kernel: protocol == RTPROT_KERNEL,
    }))
}

/// The hop of a unicast route that names no next-hop object.
fn inline_hop(attributes: &Attributes<'_>) -> Result<Option<Hop>, FpmError> {
    match attributes.get(RTA_MULTIPATH) {
        Some(paths) => multipath(paths),
        None => path_hop(attributes, attributes.number(RTA_OIF)?),
    }
}

fn multipath(mut paths: &[u8]) -> Result<Option<Hop>, FpmError> {
    let mut members = Vec::new();
    while !paths.is_empty() {
        let length = paths.first_chunk().copied().map_or(0, u16::from_ne_bytes);
        let (mut header, body) =
            take_aligned(&mut paths, length.into(), RTNEXTHOP_BYTES).ok_or(FpmError::PathLength)?;
        let _length = header.get_u16_ne();
        let _flags = header.get_u8();
        // Netlink carries a weight less one.
        let weight = u32::from(header.get_u8()) + 1;
        let interface = header.get_u32_ne();
        if let Some(hop) = path_hop(&Attributes::parse(body)?, Some(interface))? {
            members.push((hop, weight));
        }
    }
    Ok(Hop::sharing(members))
}

/// The hop of a route with one path, or of one path among several.
fn path_hop(attributes: &Attributes<'_>, interface: Option<u32>) -> Result<Option<Hop>, FpmError> {
    let gateway = match attributes.get(RTA_GATEWAY) {
        Some(gateway) => Some(gateway),
        // RTA_VIA is a family of two bytes and then the address.
        None => attributes
            .get(RTA_VIA)
            .map(|via| via.get(2..).unwrap_or_default()),
    };
    hop(gateway, interface, attributes.has(RTA_ENCAP))
}

/// An interface is known only by its index. A packet that needs a label or a tunnel is punted.
fn hop(
    gateway: Option<&[u8]>,
    interface: Option<u32>,
    is_encapsulated: bool,
) -> Result<Option<Hop>, FpmError> {
    let gateway = gateway.map(address).transpose()?;
    if is_encapsulated {
        return Ok(Some(Hop::Punt));
    }
    let interface: Option<Box<str>> = match interface {
        None | Some(0) => None,
        Some(index) => Some(index.to_string().into()),
    };
    Ok(match gateway {
        Some(address) if !address.is_unspecified() => Some(Hop::through(address, interface)),
        _ => interface.map(Hop::Interface),
    })
}

fn next_hop(body: &[u8], operation: Operation) -> Result<Message, FpmError> {
    let rest = body.get(NHMSG_BYTES..).ok_or(FpmError::NextHopCutShort)?;
    let attributes = Attributes::parse(rest)?;
    let id = attributes
        .number(NHA_ID)?
        .ok_or(FpmError::NextHopWithoutId)?;
    let definition = match operation {
        Operation::New => definition(&attributes)?,
        Operation::Delete => None,
    };
    Ok(Message::NextHop(id, definition))
}

fn definition(attributes: &Attributes<'_>) -> Result<Option<Definition>, FpmError> {
    if let Some(group) = attributes.get(NHA_GROUP) {
        let (members, []) = group.as_chunks() else {
            return Err(FpmError::PartialMember);
        };
        let members = members.iter().map(group_member).collect();
        return Ok(Some(Definition::Group(members)));
    }
    if attributes.has(NHA_BLACKHOLE) {
        return Ok(Some(Definition::Single(Hop::Drop)));
    }
    let gateway = attributes.get(NHA_GATEWAY);
    let interface = attributes.number(NHA_OIF)?;
    let hop = hop(gateway, interface, attributes.has(NHA_ENCAP))?;
    Ok(hop.map(Definition::Single))
}

fn group_member(bytes: &[u8; NEXTHOP_GRP_BYTES]) -> GroupMember {
    let [id @ .., weight_low, weight_high, _, _] = *bytes;
    GroupMember {
        id: u32::from_ne_bytes(id),
        // Netlink carries a weight less one.
        weight: u32::from(u16::from_le_bytes([weight_low, weight_high])) + 1,
    }
}
