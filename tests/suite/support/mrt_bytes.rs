//! BGP messages and MRT records built by hand, for what no daemon will write on request.
//!
//! Peer `n` has the address 192.0.2.n and the BGP id 10.0.0.n, and is in AS 64500 + n. The
//! collector is in AS 64500.

use std::net::IpAddr;

use ipnet::IpNet;

// MRT record types (RFC 6396).
pub const LEGACY_BGP: u16 = 5;
pub const TABLE_DUMP: u16 = 12;
pub const TABLE_DUMP_V2: u16 = 13;
pub const BGP4MP: u16 = 16;

// Subtypes of TABLE_DUMP_V2.
const PEER_INDEX_TABLE: u16 = 1;
pub const RIB_IPV4_UNICAST: u16 = 2;
const RIB_IPV6_UNICAST: u16 = 4;

// Subtypes of BGP4MP.
pub const MESSAGE_AS4: u16 = 4;
pub const STATE_CHANGE_AS4: u16 = 5;
pub const MESSAGE_AS4_LOCAL: u16 = 7;
pub const MESSAGE_AS4_ADDPATH: u16 = 9;

// Path attribute type codes.
pub const ORIGIN: u8 = 1;
pub const AS_PATH: u8 = 2;
pub const NEXT_HOP: u8 = 3;
pub const MED: u8 = 4;
pub const LOCAL_PREF: u8 = 5;
pub const COMMUNITIES: u8 = 8;
pub const ORIGINATOR_ID: u8 = 9;
pub const CLUSTER_LIST: u8 = 10;
pub const MP_REACH_NLRI: u8 = 14;
pub const EXTENDED_COMMUNITIES: u8 = 16;
pub const AS4_PATH: u8 = 17;
pub const LARGE_COMMUNITIES: u8 = 32;

// AS path segment types.
pub const AS_SET: u8 = 1;
pub const AS_SEQUENCE: u8 = 2;
pub const AS_CONFED_SEQUENCE: u8 = 3;

// Address families.
pub const AFI_IPV4: u8 = 1;
pub const AFI_IPV6: u8 = 2;
pub const SAFI_UNICAST: u8 = 1;

// States of a BGP session.
pub const IDLE: u8 = 1;
pub const ESTABLISHED: u8 = 6;

pub const BGP_HEADER_BYTES: usize = 19;
pub const COLLECTOR_AS: u32 = 64500;

pub fn peer_as(peer: u8) -> u32 {
    COLLECTOR_AS + u32::from(peer)
}

pub fn octets(address: &str) -> Vec<u8> {
    match address.parse().unwrap() {
        IpAddr::V4(v4) => v4.octets().into(),
        IpAddr::V6(v6) => v6.octets().into(),
    }
}

/// `bytes`, after their length in two bytes.
pub fn length_prefixed(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u16).to_be_bytes(), bytes].concat()
}

/// Encodes prefixes. Host bits that share a prefix's last byte are kept.
pub fn nlri(prefixes: &[&str]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for prefix in prefixes {
        let prefix: IpNet = prefix.parse().unwrap();
        let address = octets(&prefix.addr().to_string());
        let significant = usize::from(prefix.prefix_len().div_ceil(8));
        bytes.push(prefix.prefix_len());
        bytes.extend(&address[..significant]);
    }
    bytes
}

/// Encodes one prefix with its ADD-PATH identifier.
pub fn nlri_with_path_id(path_id: u32, prefix: &str) -> Vec<u8> {
    [&path_id.to_be_bytes()[..], &nlri(&[prefix])].concat()
}

/// A path attribute. As in BIRD's dumps, its flags say nothing but the size of its length.
pub fn attribute(code: u8, value: &[u8]) -> Vec<u8> {
    const EXTENDED_LENGTH: u8 = 0x10;
    [&[EXTENDED_LENGTH, code][..], &length_prefixed(value)].concat()
}

/// A segment of an AS path, with AS numbers of four bytes.
pub fn segment(kind: u8, asns: &[u32]) -> Vec<u8> {
    let mut bytes = vec![kind, asns.len() as u8];
    for asn in asns {
        bytes.extend(asn.to_be_bytes());
    }
    bytes
}

/// An AS_PATH attribute of one sequence.
pub fn as_path(asns: &[u32]) -> Vec<u8> {
    attribute(AS_PATH, &segment(AS_SEQUENCE, asns))
}

/// An MP_REACH_NLRI attribute that announces one prefix.
pub fn mp_reach(afi: u8, safi: u8, gateway: &[u8], prefix: &str) -> Vec<u8> {
    let head = [0, afi, safi, gateway.len() as u8];
    attribute(
        MP_REACH_NLRI,
        &[&head, gateway, &[0], &nlri(&[prefix])].concat(),
    )
}

/// ORIGIN, AS_PATH and NEXT_HOP of a path that `peer` originates.
///
/// Of two attributes with one code the first counts, so put an attribute in front to override one.
pub fn basic(peer: u8) -> Vec<u8> {
    let origin = attribute(ORIGIN, &[0]);
    let next_hop = attribute(NEXT_HOP, &[192, 0, 2, peer]);
    [origin, as_path(&[peer_as(peer)]), next_hop].concat()
}

pub fn bgp_message(kind: u8, body: &[u8]) -> Vec<u8> {
    let marker = [0xff; 16];
    let length = (BGP_HEADER_BYTES + body.len()) as u16;
    [&marker[..], &length.to_be_bytes(), &[kind], body].concat()
}

pub fn bgp_update(withdrawn: &[u8], attributes: &[u8], announced: &[u8]) -> Vec<u8> {
    const UPDATE: u8 = 2;
    let withdrawn = length_prefixed(withdrawn);
    let attributes = length_prefixed(attributes);
    bgp_message(UPDATE, &[&withdrawn, &attributes, announced].concat())
}

pub fn record(kind: u16, subtype: u16, body: &[u8]) -> Vec<u8> {
    const TIMESTAMP: u32 = 1_700_000_000;
    let mut bytes = TIMESTAMP.to_be_bytes().to_vec();
    bytes.extend(kind.to_be_bytes());
    bytes.extend(subtype.to_be_bytes());
    bytes.extend((body.len() as u32).to_be_bytes());
    bytes.extend(body);
    bytes
}

/// A BGP4MP record of the session between `peer` and the collector.
fn session_record(subtype: u16, peer: u8, payload: &[u8]) -> Vec<u8> {
    let mut body = peer_as(peer).to_be_bytes().to_vec();
    body.extend(COLLECTOR_AS.to_be_bytes());
    body.extend([0, 0]); // The interface index.
    body.extend([0, AFI_IPV4]);
    body.extend([192, 0, 2, peer]);
    body.extend([192, 0, 2, 250]);
    body.extend(payload);
    record(BGP4MP, subtype, &body)
}

/// An UPDATE from `peer`, recorded under a BGP4MP subtype of the caller's choice.
pub fn update_as(
    subtype: u16,
    peer: u8,
    withdrawn: &[u8],
    attributes: &[u8],
    announced: &[u8],
) -> Vec<u8> {
    session_record(subtype, peer, &bgp_update(withdrawn, attributes, announced))
}

pub fn announce(peer: u8, attributes: &[u8], prefixes: &[&str]) -> Vec<u8> {
    update_as(MESSAGE_AS4, peer, &[], attributes, &nlri(prefixes))
}

pub fn withdraw(peer: u8, prefixes: &[&str]) -> Vec<u8> {
    update_as(MESSAGE_AS4, peer, &nlri(prefixes), &[], &[])
}

/// A change of the state of `peer`'s session.
pub fn state(peer: u8, old: u8, new: u8) -> Vec<u8> {
    session_record(STATE_CHANGE_AS4, peer, &[0, old, 0, new])
}

pub fn peer_index(peers: &[u8]) -> Vec<u8> {
    peer_index_of(0, peers)
}

/// The peer index that opens a dump by the collector with the BGP id 10.0.0.`collector`.
pub fn peer_index_of(collector: u8, peers: &[u8]) -> Vec<u8> {
    const IPV4_PEER_WITH_AS4: u8 = 2;
    let mut body = vec![10, 0, 0, collector];
    body.extend(length_prefixed(b"")); // The view's name.
    body.extend((peers.len() as u16).to_be_bytes());
    for &peer in peers {
        body.push(IPV4_PEER_WITH_AS4);
        body.extend([10, 0, 0, peer]);
        body.extend([192, 0, 2, peer]);
        body.extend(peer_as(peer).to_be_bytes());
    }
    record(TABLE_DUMP_V2, PEER_INDEX_TABLE, &body)
}

/// A RIB record. Each entry is a peer's position in the peer index, and its path's attributes.
pub fn rib(prefix: &str, entries: &[(u8, &[u8])]) -> Vec<u8> {
    let mut body = vec![0; 4]; // The sequence number.
    body.extend(nlri(&[prefix]));
    body.extend((entries.len() as u16).to_be_bytes());
    for &(position, attributes) in entries {
        body.extend([0, position]);
        body.extend([0; 4]); // The time of origination.
        body.extend(length_prefixed(attributes));
    }
    let subtype = if prefix.contains(':') {
        RIB_IPV6_UNICAST
    } else {
        RIB_IPV4_UNICAST
    };
    record(TABLE_DUMP_V2, subtype, &body)
}
