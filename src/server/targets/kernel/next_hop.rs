//! The rtnetlink messages about next-hop objects, after Linux's `nexthop.h`. netlink-packet-route
//! has none.

use std::convert::Infallible;
use std::net::IpAddr;

use netlink_packet_core::{
    DefaultNla, Emitable, NetlinkDeserializable, NetlinkHeader, NetlinkSerializable, NlasIterator,
};

use super::forwarding::Path;
use crate::route::KeyKind;

const RTM_NEWNEXTHOP: u16 = 104;
const RTM_DELNEXTHOP: u16 = 105;
const RTM_GETNEXTHOP: u16 = 106;

const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;

const RTNH_F_ONLINK: u32 = 4;

// The sizes of the C structs of these names.
const NHMSG_BYTES: usize = 8;
const NEXTHOP_GRP_BYTES: usize = 8;

/// The number of a next-hop object. It is unique in its network namespace.
pub(super) type ObjectId = u32;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Member {
    pub id: ObjectId,
    pub weight_less_one: u8,
}

/// A message that we send.
pub(super) struct Command {
    kind: u16,
    family: u8,
    protocol: u8,
    flags: u32,
    attributes: Vec<DefaultNla>,
}

impl Command {
    /// Asks for every object.
    pub fn dump() -> Self {
        Self {
            kind: RTM_GETNEXTHOP,
            family: libc::AF_UNSPEC as u8,
            protocol: 0,
            flags: 0,
            attributes: Vec::new(),
        }
    }

    pub fn delete(id: ObjectId) -> Self {
        Self {
            kind: RTM_DELNEXTHOP,
            attributes: vec![number(NHA_ID, id)],
            ..Self::dump()
        }
    }

    /// Defines one path, which must have its interface, for routes of `kind`.
    pub fn path(id: ObjectId, protocol: u8, path: &Path, kind: KeyKind) -> Self {
        let mut attributes = vec![number(NHA_ID, id), number(NHA_OIF, path.interface)];
        attributes.extend(path.gateway.map(|gateway| match gateway {
            IpAddr::V4(v4) => DefaultNla::new(NHA_GATEWAY, v4.octets().into()),
            IpAddr::V6(v6) => DefaultNla::new(NHA_GATEWAY, v6.octets().into()),
        }));
        let is_ipv4 = path
            .gateway
            .map_or(kind == KeyKind::Ipv4, |gateway| gateway.is_ipv4());
        let family = if is_ipv4 {
            libc::AF_INET
        } else {
            libc::AF_INET6
        };
        Self {
            kind: RTM_NEWNEXTHOP,
            family: family as u8,
            protocol,
            flags: if path.is_onlink { RTNH_F_ONLINK } else { 0 },
            attributes,
        }
    }

    pub fn group(id: ObjectId, protocol: u8, members: &[Member]) -> Self {
        let mut entries = Vec::new();
        for member in members {
            entries.extend(member.id.to_ne_bytes());
            entries.extend([member.weight_less_one, 0, 0, 0]);
        }
        Self {
            kind: RTM_NEWNEXTHOP,
            protocol,
            attributes: vec![number(NHA_ID, id), DefaultNla::new(NHA_GROUP, entries)],
            ..Self::dump()
        }
    }
}

fn number(kind: u16, value: u32) -> DefaultNla {
    DefaultNla::new(kind, value.to_ne_bytes().into())
}

impl NetlinkSerializable for Command {
    fn message_type(&self) -> u16 {
        self.kind
    }

    fn buffer_len(&self) -> usize {
        NHMSG_BYTES + self.attributes.as_slice().buffer_len()
    }

    fn serialize(&self, buffer: &mut [u8]) {
        let (header, attributes) = buffer.split_at_mut(NHMSG_BYTES);
        header[..4].copy_from_slice(&[self.family, 0, self.protocol, 0]);
        header[4..].copy_from_slice(&self.flags.to_ne_bytes());
        self.attributes.as_slice().emit(attributes);
    }
}

/// An object as the kernel lists it: a group if it has members, and else a path.
#[derive(Debug, Default)]
pub(super) struct Listed {
    pub id: ObjectId,
    pub protocol: u8,
    pub members: Vec<Member>,
    pub gateway: Option<IpAddr>,
    pub interface: u32,
}

/// What cannot be read is left out. The object is then not what any route needs, and is replaced.
impl NetlinkDeserializable for Listed {
    type Error = Infallible;

    fn deserialize(_: &NetlinkHeader, payload: &[u8]) -> Result<Self, Infallible> {
        let mut object = Self::default();
        let Some((header, attributes)) = payload.split_first_chunk::<NHMSG_BYTES>() else {
            return Ok(object);
        };
        object.protocol = header[2];
        for attribute in NlasIterator::new(attributes).map_while(Result::ok) {
            let value = attribute.value();
            let number = value.try_into().map_or(0, u32::from_ne_bytes);
            match attribute.kind() {
                NHA_ID => object.id = number,
                NHA_OIF => object.interface = number,
                NHA_GATEWAY => object.gateway = address(value),
                NHA_GROUP => object.members = value.as_chunks().0.iter().map(member).collect(),
                _ => {}
            }
        }
        Ok(object)
    }
}

fn address(bytes: &[u8]) -> Option<IpAddr> {
    let ipv4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    let ipv6 = <[u8; 16]>::try_from(bytes).map(IpAddr::from);
    ipv4.or(ipv6).ok()
}

fn member(entry: &[u8; NEXTHOP_GRP_BYTES]) -> Member {
    let [id @ .., weight_less_one, _, _, _] = *entry;
    Member {
        id: u32::from_ne_bytes(id),
        weight_less_one,
    }
}
