//! BMP and FPM messages built by hand. Peers are numbered as in `mrt_bytes`.

use super::mrt_bytes::{
    AFI_IPV4, COLLECTOR_AS, SAFI_UNICAST, basic, bgp_message, bgp_update, length_prefixed, nlri,
    octets, peer_as,
};

// BMP message types (RFC 7854).
pub const ROUTE_MONITORING: u8 = 0;
const PEER_DOWN: u8 = 2;
const PEER_UP: u8 = 3;
const INITIATION: u8 = 4;
pub const TERMINATION: u8 = 5;

// BMP peer types.
const GLOBAL_PEER: u8 = 0;
const VRF_PEER: u8 = 1;
const LOC_RIB_PEER: u8 = 3;

// BMP peer flags.
const POST_POLICY: u8 = 0x40;
pub const TWO_BYTE_AS: u8 = 0x20;
pub const ADJ_RIB_OUT: u8 = 0x10;

/// One of a router's tables, as a BMP per-peer header names it.
#[derive(Clone, Copy)]
pub struct Table {
    peer_type: u8,
    flags: u8,
    distinguisher: u64,
}

/// The global Adj-RIB-In, before policy.
pub const PRE: Table = Table {
    peer_type: GLOBAL_PEER,
    flags: 0,
    distinguisher: 0,
};
/// The global Adj-RIB-In, after policy.
pub const POST: Table = PRE.with_flag(POST_POLICY);
pub const LOC_RIB: Table = Table {
    peer_type: LOC_RIB_PEER,
    ..PRE
};

pub fn bmp(kind: u8, body: &[u8]) -> Vec<u8> {
    const VERSION: u8 = 3;
    const HEADER_BYTES: u32 = 6;
    let length = HEADER_BYTES + body.len() as u32;
    [&[VERSION][..], &length.to_be_bytes(), &[kind], body].concat()
}

/// An Initiation message, in which the router's name follows a TLV of an unknown type.
pub fn initiation(name: &str) -> Vec<u8> {
    const UNKNOWN: u16 = 9;
    const SYS_NAME: u16 = 2;
    let tlv = |kind: u16, value: &[u8]| [&kind.to_be_bytes()[..], &length_prefixed(value)].concat();
    let body = [tlv(UNKNOWN, &[0]), tlv(SYS_NAME, name.as_bytes())];
    bmp(INITIATION, &body.concat())
}

impl Table {
    /// The Adj-RIB-In of the VRF `asn:number`, before policy.
    pub fn of_vrf(asn: u16, number: u32) -> Self {
        Self {
            peer_type: VRF_PEER,
            flags: 0,
            distinguisher: u64::from(asn) << 32 | u64::from(number),
        }
    }

    pub const fn with_flag(mut self, flag: u8) -> Self {
        self.flags |= flag;
        self
    }

    /// A message with a per-peer header.
    pub fn message(self, kind: u8, peer: u8, body: &[u8]) -> Vec<u8> {
        let mut bytes = vec![self.peer_type, self.flags];
        bytes.extend(self.distinguisher.to_be_bytes());
        bytes.extend([0; 12]); // An IPv4 address is padded to 16 bytes.
        bytes.extend([192, 0, 2, peer]);
        bytes.extend(peer_as(peer).to_be_bytes());
        bytes.extend([10, 0, 0, peer]);
        bytes.extend([0; 8]); // The timestamp.
        bytes.extend(body);
        bmp(kind, &bytes)
    }

    pub fn update(self, peer: u8, attributes: &[u8], announced: &[u8]) -> Vec<u8> {
        let update = bgp_update(&[], attributes, announced);
        self.message(ROUTE_MONITORING, peer, &update)
    }

    pub fn announce(self, peer: u8, prefixes: &[&str]) -> Vec<u8> {
        self.update(peer, &basic(peer), &nlri(prefixes))
    }

    pub fn withdraw(self, peer: u8, prefixes: &[&str]) -> Vec<u8> {
        let update = bgp_update(&nlri(prefixes), &[], &[]);
        self.message(ROUTE_MONITORING, peer, &update)
    }

    pub fn down(self, peer: u8) -> Vec<u8> {
        const CLOSED_BY_PEER: u8 = 4;
        self.message(PEER_DOWN, peer, &[CLOSED_BY_PEER])
    }

    /// A Peer Up in which both sides offer to send and to receive path ids for IPv4.
    pub fn up_with_add_path(self, peer: u8) -> Vec<u8> {
        let local_address_and_ports = vec![0; 20];
        let sent = open_with_add_path(COLLECTOR_AS, peer);
        let received = open_with_add_path(peer_as(peer), peer);
        self.message(
            PEER_UP,
            peer,
            &[local_address_and_ports, sent, received].concat(),
        )
    }
}

fn open_with_add_path(asn: u32, peer: u8) -> Vec<u8> {
    const OPEN: u8 = 1;
    const VERSION: u8 = 4;
    const HOLD_SECONDS: u16 = 90;
    const CAPABILITIES: u8 = 2;
    const ADD_PATH: u8 = 69;
    const SEND_AND_RECEIVE: u8 = 3;

    let capability = [ADD_PATH, 4, 0, AFI_IPV4, SAFI_UNICAST, SEND_AND_RECEIVE];
    let parameter = [&[CAPABILITIES, capability.len() as u8][..], &capability].concat();
    let mut body = vec![VERSION];
    body.extend((asn as u16).to_be_bytes());
    body.extend(HOLD_SECONDS.to_be_bytes());
    body.extend([10, 0, 0, peer]);
    body.push(parameter.len() as u8);
    body.extend(parameter);
    bgp_message(OPEN, &body)
}

// Netlink message types.
pub const RTM_NEWROUTE: u16 = 24;
pub const RTM_DELROUTE: u16 = 25;
const RTM_NEWNEXTHOP: u16 = 104;

// Route types.
pub const RTN_UNICAST: u8 = 1;
pub const RTN_BLACKHOLE: u8 = 6;

// Attributes of a route.
const RTA_DST: u16 = 1;
pub const RTA_OIF: u16 = 4;
pub const RTA_GATEWAY: u16 = 5;
pub const RTA_MULTIPATH: u16 = 9;
const RTA_NH_ID: u16 = 30;

// Attributes of a next-hop object.
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;

/// The index of the interface that every gateway is on.
pub const INTERFACE: u32 = 7;

/// A netlink attribute.
pub fn nla(kind: u16, value: &[u8]) -> Vec<u8> {
    const HEADER_BYTES: u16 = 4;
    let length = HEADER_BYTES + value.len() as u16;
    let mut bytes = [&length.to_ne_bytes(), &kind.to_ne_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

fn netlink(kind: u16, parts: &[Vec<u8>]) -> Vec<u8> {
    const HEADER_BYTES: u32 = 16;
    let body = parts.concat();
    let mut bytes = (HEADER_BYTES + body.len() as u32).to_ne_bytes().to_vec();
    bytes.extend(kind.to_ne_bytes());
    bytes.extend([0; 10]); // The flags, the sequence number and the port.
    bytes.extend(body);
    bytes
}

/// An FPM frame of netlink messages.
pub fn fpm(messages: &[Vec<u8>]) -> Vec<u8> {
    const VERSION: u8 = 1;
    const NETLINK: u8 = 1;
    const HEADER_BYTES: u16 = 4;
    let body = messages.concat();
    let length = HEADER_BYTES + body.len() as u16;
    [&[VERSION, NETLINK][..], &length.to_be_bytes(), &body].concat()
}

/// Adds or deletes the route to `first_octet`.0.0.0/8 in the main table.
pub fn fpm_route(message: u16, first_octet: u8, route_type: u8, via: Vec<u8>) -> Vec<u8> {
    const AF_INET: u8 = 2;
    const MAIN_TABLE: u8 = 254;
    let header = vec![AF_INET, 8, 0, 0, MAIN_TABLE, 0, 0, route_type, 0, 0, 0, 0];
    let destination = nla(RTA_DST, &[first_octet, 0, 0, 0]);
    netlink(message, &[header, destination, via])
}

/// Adds a route to `first_octet`.0.0.0/8 through the next-hop object `id`.
pub fn fpm_route_via_object(first_octet: u8, id: u32) -> Vec<u8> {
    let via = nla(RTA_NH_ID, &id.to_ne_bytes());
    fpm_route(RTM_NEWROUTE, first_octet, RTN_UNICAST, via)
}

fn next_hop_object(id: u32, attributes: &[Vec<u8>]) -> Vec<u8> {
    let header = vec![0; 8];
    let id = nla(NHA_ID, &id.to_ne_bytes());
    netlink(RTM_NEWNEXTHOP, &[header, id, attributes.concat()])
}

/// Defines the next-hop object `id` as a gateway.
pub fn fpm_gateway(id: u32, address: &str) -> Vec<u8> {
    let interface = nla(NHA_OIF, &INTERFACE.to_ne_bytes());
    let gateway = nla(NHA_GATEWAY, &octets(address));
    next_hop_object(id, &[interface, gateway])
}

/// Defines the next-hop object `id` as a group. Each member is an object's id and a weight.
pub fn fpm_group(id: u32, members: &[(u32, u8)]) -> Vec<u8> {
    let mut group = Vec::new();
    for (member, weight) in members {
        group.extend(member.to_ne_bytes());
        group.extend([weight - 1, 0, 0, 0]);
    }
    next_hop_object(id, &[nla(NHA_GROUP, &group)])
}
