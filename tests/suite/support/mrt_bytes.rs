//! MRT records built by hand, for what no daemon will write on request. Peer `n` is 192.0.2.n,
//! in AS 64500 + n; the collector is in AS 64500.

use std::net::IpAddr;

use ipnet::IpNet;

pub fn record(kind: u16, subtype: u16, body: &[u8]) -> Vec<u8> {
    [
        &1_700_000_000_u32.to_be_bytes()[..],
        &kind.to_be_bytes(),
        &subtype.to_be_bytes(),
        &(body.len() as u32).to_be_bytes(),
        body,
    ]
    .concat()
}

fn sized(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u16).to_be_bytes(), bytes].concat()
}

pub fn octets(address: &str) -> Vec<u8> {
    match address.parse().unwrap() {
        IpAddr::V4(v4) => v4.octets().into(),
        IpAddr::V6(v6) => v6.octets().into(),
    }
}

/// Keeps any bits past the length that share its last byte.
pub fn nlri(prefixes: &[&str]) -> Vec<u8> {
    let encode = |prefix: &&str| {
        let prefix: IpNet = prefix.parse().unwrap();
        [
            &[prefix.prefix_len()],
            &octets(&prefix.addr().to_string())[..prefix.prefix_len().div_ceil(8).into()],
        ]
        .concat()
    };
    prefixes.iter().flat_map(encode).collect()
}

/// With flags of zero, as BIRD writes them, but for the extended length.
pub fn attribute(code: u8, value: &[u8]) -> Vec<u8> {
    [&[0x10, code][..], &sized(value)].concat()
}

pub fn segment(kind: u8, asns: &[u32]) -> Vec<u8> {
    [kind, asns.len() as u8]
        .into_iter()
        .chain(asns.iter().flat_map(|asn| asn.to_be_bytes()))
        .collect()
}

/// ORIGIN, AS_PATH and NEXT_HOP of a path that peer `n` originates.
pub fn basic(n: u8) -> Vec<u8> {
    [
        attribute(1, &[0]),
        attribute(2, &segment(2, &[64500 + u32::from(n)])),
        attribute(3, &[192, 0, 2, n]),
    ]
    .concat()
}

fn envelope(n: u8) -> Vec<u8> {
    [
        &(64500 + u32::from(n)).to_be_bytes()[..],
        &64500_u32.to_be_bytes(),
        &[0, 0, 0, 1, 192, 0, 2, n, 192, 0, 2, 250],
    ]
    .concat()
}

pub fn bgp_message(kind: u8, body: &[u8]) -> Vec<u8> {
    [
        &[0xff; 16][..],
        &(19 + body.len() as u16).to_be_bytes(),
        &[kind],
        body,
    ]
    .concat()
}

pub fn bgp_update(withdrawn: &[u8], attributes: &[u8], announced: &[u8]) -> Vec<u8> {
    bgp_message(
        2,
        &[&sized(withdrawn), &sized(attributes), announced].concat(),
    )
}

pub fn update_as(
    subtype: u16,
    n: u8,
    withdrawn: &[u8],
    attributes: &[u8],
    announced: &[u8],
) -> Vec<u8> {
    record(
        16,
        subtype,
        &[envelope(n), bgp_update(withdrawn, attributes, announced)].concat(),
    )
}

pub fn announce(n: u8, attributes: &[u8], prefixes: &[&str]) -> Vec<u8> {
    update_as(4, n, &[], attributes, &nlri(prefixes))
}

pub fn withdraw(n: u8, prefixes: &[&str]) -> Vec<u8> {
    update_as(4, n, &nlri(prefixes), &[], &[])
}

pub fn state(n: u8, old: u8, new: u8) -> Vec<u8> {
    record(16, 5, &[envelope(n), vec![0, old, 0, new]].concat())
}

pub fn peer_index(peers: &[u8]) -> Vec<u8> {
    peer_index_of(0, peers)
}

pub fn peer_index_of(collector: u8, peers: &[u8]) -> Vec<u8> {
    let entry = |&n: &u8| {
        [
            &[2, 10, 0, 0, n, 192, 0, 2, n][..],
            &(64500 + u32::from(n)).to_be_bytes(),
        ]
        .concat()
    };
    record(
        13,
        1,
        &[
            vec![10, 0, 0, collector, 0, 0, 0, peers.len() as u8],
            peers.iter().flat_map(entry).collect(),
        ]
        .concat(),
    )
}

/// A RIB record with an entry for each (index of peer, attributes).
pub fn rib(prefix: &str, entries: &[(u8, &[u8])]) -> Vec<u8> {
    let entry = |(index, attributes): &(u8, &[u8])| {
        [vec![0, *index, 0, 0, 0, 0], sized(attributes)].concat()
    };
    let body = [
        vec![0; 4],
        nlri(&[prefix]),
        vec![0, entries.len() as u8],
        entries.iter().flat_map(entry).collect(),
    ];
    record(13, if prefix.contains(':') { 4 } else { 2 }, &body.concat())
}
