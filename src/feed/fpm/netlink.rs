//! The rtnetlink messages that FPM carries, after Linux's `rtnetlink.h` and `nexthop.h`.
//!
//! Numbers are in the sender's byte order, which is taken to be ours. The fixed headers are read
//! here because netlink-packet-route has no next-hop messages.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::Buf;
use ipnet::IpNet;
use netlink_packet_core::{NLA_HEADER_SIZE, NlasIterator};

use super::RouteKey;
use super::next_hops::Definition;
use crate::route::{Hop, Vrf};

const RTM_NEWROUTE: u16 = 24;
const RTM_DELROUTE: u16 = 25;
const RTM_NEWNEXTHOP: u16 = 104;
const RTM_DELNEXTHOP: u16 = 105;

const AF_INET: u8 = 2;
const AF_INET6: u8 = 10;
const RT_TABLE_MAIN: u32 = 254;
const RTN_UNICAST: u8 = 1;
const RTN_BLACKHOLE: u8 = 6;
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

pub(super) enum Message {
    Route(RouteKey, Via),
    /// `None` deletes it.
    NextHop(u32, Option<Definition>),
    /// Labels, MAC addresses, routes by source address and the like.
    Other,
}

pub(super) enum Via {
    Id(u32),
    /// `None` deletes the route.
    Inline(Option<Hop>),
}

type Parsed<T> = Result<T, &'static str>;

pub(super) fn messages(mut frame: &[u8]) -> Parsed<Vec<Message>> {
    const HEADER_BYTES: usize = 16;
    let mut messages = Vec::new();
    while !frame.is_empty() {
        let length = { frame }.try_get_u32_ne().unwrap_or(0) as usize;
        let (mut header, body) = take_aligned(&mut frame, length, HEADER_BYTES)
            .ok_or("a netlink message does not fit its frame")?;
        header.advance(4);
        messages.push(match header.get_u16_ne() {
            kind @ (RTM_NEWROUTE | RTM_DELROUTE) => route(body, kind == RTM_NEWROUTE)?,
            kind @ (RTM_NEWNEXTHOP | RTM_DELNEXTHOP) => next_hop(body, kind == RTM_NEWNEXTHOP)?,
            _ => Message::Other,
        });
    }
    Ok(messages)
}

/// Takes `length` bytes and their padding, and splits them into a header and a body.
fn take_aligned<'a>(
    bytes: &mut &'a [u8],
    length: usize,
    header: usize,
) -> Option<(&'a [u8], &'a [u8])> {
    let taken = bytes.get(..length)?.split_at_checked(header)?;
    *bytes = bytes.get(length.next_multiple_of(4)..).unwrap_or_default();
    Some(taken)
}

struct Attributes<'a>(Vec<(u16, &'a [u8])>);

impl<'a> Attributes<'a> {
    fn parse(bytes: &'a [u8]) -> Parsed<Self> {
        let attributes = NlasIterator::new(bytes).map(|attribute| {
            let attribute = attribute.map_err(|_| "a netlink attribute overruns its message")?;
            let (kind, length) = (attribute.kind(), attribute.length().into());
            Ok((kind, &attribute.into_inner()[NLA_HEADER_SIZE..length]))
        });
        attributes.collect::<Parsed<_>>().map(Self)
    }

    fn get(&self, kind: u16) -> Option<&'a [u8]> {
        self.0
            .iter()
            .find(|(other, _)| *other == kind)
            .map(|(_, value)| *value)
    }

    fn number(&self, kind: u16) -> Parsed<Option<u32>> {
        self.get(kind)
            .map(|value| {
                value
                    .try_into()
                    .map(u32::from_ne_bytes)
                    .map_err(|_| "a number has the wrong size")
            })
            .transpose()
    }
}

fn address(bytes: &[u8]) -> Parsed<IpAddr> {
    <[u8; 4]>::try_from(bytes)
        .map(IpAddr::from)
        .or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from))
        .map_err(|_| "an address has the wrong size")
}

fn route(body: &[u8], is_new: bool) -> Parsed<Message> {
    let (&[family, length, source_length, _, table, _, _, kind, ..], rest) = body
        .split_first_chunk::<12>()
        .ok_or("a route message is too short")?;
    if ![AF_INET, AF_INET6].contains(&family) || source_length != 0 {
        return Ok(Message::Other);
    }
    let attributes = Attributes::parse(rest)?;
    let unspecified: IpAddr = if family == AF_INET {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    let destination = attributes.get(RTA_DST).map_or(Ok(unspecified), address)?;
    let prefix = IpNet::new(destination, length)
        .ok()
        .filter(|_| destination.is_ipv4() == unspecified.is_ipv4());
    let vrf = match attributes.number(RTA_TABLE)?.unwrap_or(table.into()) {
        0 | RT_TABLE_MAIN => Vrf::Global,
        table => Vrf::Table(table),
    };
    let via = match (
        kind,
        attributes.number(RTA_NH_ID)?,
        attributes.get(RTA_MULTIPATH),
    ) {
        _ if !is_new => Via::Inline(None),
        (RTN_BLACKHOLE..=RTN_PROHIBIT, ..) => Via::Inline(Some(Hop::Drop)),
        (RTN_UNICAST, Some(id), _) => Via::Id(id),
        (RTN_UNICAST, None, Some(paths)) => Via::Inline(multipath(paths)?),
        (RTN_UNICAST, None, None) => {
            Via::Inline(inline_hop(&attributes, attributes.number(RTA_OIF)?)?)
        }
        _ => Via::Inline(Some(Hop::Punt)),
    };
    Ok(Message::Route(
        (
            vrf,
            prefix
                .ok_or("a route's prefix does not fit its family")?
                .trunc(),
        ),
        via,
    ))
}

fn multipath(mut paths: &[u8]) -> Parsed<Option<Hop>> {
    const HEADER_BYTES: usize = 8;
    let mut members = Vec::new();
    while !paths.is_empty() {
        let length = { paths }.try_get_u16_ne().unwrap_or(0).into();
        let (mut header, body) = take_aligned(&mut paths, length, HEADER_BYTES)
            .ok_or("a path does not fit its route")?;
        header.advance(3);
        let (weight, interface) = (u32::from(header.get_u8()) + 1, header.get_u32_ne());
        members.extend(
            inline_hop(&Attributes::parse(body)?, Some(interface))?.map(|hop| (hop, weight)),
        );
    }
    Ok(Hop::sharing(members))
}

fn inline_hop(attributes: &Attributes<'_>, interface: Option<u32>) -> Parsed<Option<Hop>> {
    // RTA_VIA is a family of two bytes and then the address.
    let gateway = attributes.get(RTA_GATEWAY).or_else(|| {
        attributes
            .get(RTA_VIA)
            .map(|via| via.get(2..).unwrap_or_default())
    });
    hop(gateway, interface, attributes.get(RTA_ENCAP).is_some())
}

/// An interface is known only by its index. A packet that needs a label or a tunnel is punted.
fn hop(
    gateway: Option<&[u8]>,
    interface: Option<u32>,
    is_encapsulated: bool,
) -> Parsed<Option<Hop>> {
    let interface: Option<Box<str>> = interface
        .filter(|&index| index != 0)
        .map(|index| index.to_string().into());
    Ok(
        match gateway
            .map(address)
            .transpose()?
            .filter(|gateway| !gateway.is_unspecified())
        {
            _ if is_encapsulated => Some(Hop::Punt),
            Some(address) => Some(Hop::through(address, interface)),
            None => interface.map(Hop::Interface),
        },
    )
}

fn next_hop(body: &[u8], is_new: bool) -> Parsed<Message> {
    let attributes = Attributes::parse(body.get(8..).ok_or("a next-hop message is too short")?)?;
    let id = attributes.number(NHA_ID)?.ok_or("a next hop has no id")?;
    let definition = match attributes.get(NHA_GROUP).map(<[u8]>::as_chunks::<8>) {
        _ if !is_new => None,
        Some((members, [])) => {
            let member = |&[a, b, c, d, low, high, ..]: &[u8; 8]| {
                (
                    u32::from_ne_bytes([a, b, c, d]),
                    u32::from(u16::from_le_bytes([low, high])) + 1,
                )
            };
            Some(Definition::Group(members.iter().map(member).collect()))
        }
        Some(_) => return Err("a group has part of a member"),
        None if attributes.get(NHA_BLACKHOLE).is_some() => Some(Definition::Single(Hop::Drop)),
        None => hop(
            attributes.get(NHA_GATEWAY),
            attributes.number(NHA_OIF)?,
            attributes.get(NHA_ENCAP).is_some(),
        )?
        .map(Definition::Single),
    };
    Ok(Message::NextHop(id, definition))
}
