//! BGP messages, written from what an event keeps of them.

use std::net::{IpAddr, Ipv4Addr};

use bytes::BufMut;

use crate::feed::bgp::{MESSAGE_HEADER_BYTES, OPEN, UPDATE, code};
use crate::route::{Attributes, Community, KeyKind, Nlri};

/// Prefixes are spread over messages of at most this size, which every listener takes (RFC 4271).
const USUAL_BYTES: usize = 4096;
/// More than the lengths, the multiprotocol header and one prefix take.
const SLACK_BYTES: usize = MESSAGE_HEADER_BYTES + 64;
/// What attributes may take of an extended message (RFC 8654).
pub(super) const MAX_ATTRIBUTE_BYTES: usize = u16::MAX as usize - 2 * SLACK_BYTES;

const WELL_KNOWN: u8 = 0x40;
const OPTIONAL: u8 = 0x80;
const OPTIONAL_TRANSITIVE: u8 = 0xc0;
const EXTENDED_LENGTH: u8 = 0x10;

/// Writes what `body` writes, after its length in two bytes.
fn sized(out: &mut Vec<u8>, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.put_u16(0);
    body(out);
    let length = (out.len() - start - 2) as u16;
    out[start..start + 2].copy_from_slice(&length.to_be_bytes());
}

fn message(out: &mut Vec<u8>, kind: u8, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.put_bytes(0xff, MESSAGE_HEADER_BYTES - 1);
    out.push(kind);
    body(out);
    let length = (out.len() - start) as u16;
    out[start + 16..start + 18].copy_from_slice(&length.to_be_bytes());
}

fn attribute(out: &mut Vec<u8>, flags: u8, code: u8, value: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend([flags, code]);
    sized(out, value);
    if out[start + 2] == 0 {
        out.remove(start + 2);
    } else {
        out[start] |= EXTENDED_LENGTH;
    }
}

fn put_family(out: &mut Vec<u8>, family: KeyKind) {
    out.extend([0, if family == KeyKind::Ipv4 { 1 } else { 2 }, 1]);
}

pub(super) fn open(out: &mut Vec<u8>, asn: u32, bgp_id: u32, add_path: &[KeyKind]) {
    const AS_TRANS: u16 = 23456;
    let mut capabilities = [
        &[1, 4, 0, 1, 0, 1, 1, 4, 0, 2, 0, 1][..], // IPv4 and IPv6 unicast
        &[5, 6, 0, 1, 0, 1, 0, 2],                 // IPv6 next hops for IPv4 routes
        &[6, 0],                                   // extended messages
        &[65, 4],                                  // four-byte AS numbers
        &asn.to_be_bytes(),
    ]
    .concat();
    if !add_path.is_empty() {
        const SEND_AND_RECEIVE: u8 = 3;
        capabilities.extend([69, 4 * add_path.len() as u8]);
        for &family in add_path {
            put_family(&mut capabilities, family);
            capabilities.push(SEND_AND_RECEIVE);
        }
    }
    message(out, OPEN, |out| {
        out.push(4);
        out.put_u16(asn.try_into().unwrap_or(AS_TRANS));
        out.put_u16(0); // no hold timer
        out.put_u32(bgp_id);
        out.extend([capabilities.len() as u8 + 2, 2, capabilities.len() as u8]);
        out.extend(capabilities);
    });
}

/// Every attribute but the next hop.
pub(super) fn attributes(out: &mut Vec<u8>, path: &Attributes) {
    attribute(out, WELL_KNOWN, code::ORIGIN, |out| out.push(path.origin));
    attribute(out, WELL_KNOWN, code::AS_PATH, |out| as_path(out, path));
    let numbers = [
        (OPTIONAL, code::MED, path.med),
        (WELL_KNOWN, code::LOCAL_PREF, path.local_pref),
        (OPTIONAL, code::ORIGINATOR_ID, path.originator_id),
    ];
    for (flags, code, number) in numbers {
        number
            .into_iter()
            .for_each(|number| attribute(out, flags, code, |out| out.put_u32(number)));
    }
    if path.cluster_list_length > 0 {
        let clusters = 1..=path.cluster_list_length;
        attribute(out, OPTIONAL, code::CLUSTER_LIST, |out| {
            clusters.for_each(|id| out.put_u32(id))
        });
    }
    let (mut standard, mut large) = (Vec::new(), Vec::new());
    for community in &path.communities {
        match *community {
            Community::Standard(asn, value) => {
                standard.extend([asn, value].map(u16::to_be_bytes).concat())
            }
            Community::Large(asn, a, b) => large.extend([asn, a, b].map(u32::to_be_bytes).concat()),
        }
    }
    for (code, list) in [
        (code::COMMUNITIES, standard),
        (code::LARGE_COMMUNITIES, large),
    ] {
        if !list.is_empty() {
            attribute(out, OPTIONAL_TRANSITIVE, code, |out| out.extend(list));
        }
    }
}

/// Only the length and the first AS are known, so that AS is repeated. Without one, sets stand in.
fn as_path(out: &mut Vec<u8>, path: &Attributes) {
    const SET: u8 = 1;
    const SEQUENCE: u8 = 2;
    const DOCUMENTATION_AS: u32 = 64496;
    let (kind, asn, longest) = path
        .neighbour_as
        .map_or((SET, DOCUMENTATION_AS, 1), |asn| (SEQUENCE, asn, 255));
    let mut left = path.as_path_length;
    while left > 0 {
        let count = left.min(longest);
        out.extend([kind, count as u8]);
        (0..count).for_each(|_| out.put_u32(asn));
        left -= count;
    }
}

/// Prefixes of one family, and what to say of them. With none, it is that family's End-of-RIB.
pub(super) struct Update<'a> {
    pub family: KeyKind,
    pub with_ids: bool,
    pub prefixes: &'a [Nlri],
    /// The encoded attributes and the gateway. `None` withdraws.
    pub path: Option<(&'a [u8], Option<IpAddr>)>,
}

impl Update<'_> {
    /// Writes one message, and takes as many of the prefixes as fit in it.
    pub fn write_some(&mut self, out: &mut Vec<u8>) {
        let (family, path) = (self.family, self.path);
        let full = out.len() + USUAL_BYTES - SLACK_BYTES;
        let mut prefixes = |out: &mut Vec<u8>| self.write_prefixes(out, full);
        message(out, UPDATE, |out| match (family, path) {
            (KeyKind::Ipv4, None) => {
                sized(out, prefixes);
                out.put_u16(0);
            }
            (KeyKind::Ipv4, Some((attributes, gateway @ (None | Some(IpAddr::V4(_)))))) => {
                out.put_u16(0);
                sized(out, |out| {
                    out.extend(attributes);
                    let gateway = gateway.unwrap_or(Ipv4Addr::UNSPECIFIED.into());
                    attribute(out, WELL_KNOWN, code::NEXT_HOP, |out| {
                        put_address(out, gateway, 4)
                    });
                });
                prefixes(out);
            }
            _ => {
                out.put_u16(0);
                sized(out, |out| multiprotocol(out, family, path, prefixes));
            }
        });
    }

    fn write_prefixes(&mut self, out: &mut Vec<u8>, full: usize) {
        while let Some(Nlri { prefix, path_id }) = self.prefixes.split_off_first() {
            if self.with_ids {
                out.put_u32(*path_id);
            }
            out.push(prefix.prefix_len());
            put_address(out, prefix.addr(), prefix.prefix_len().div_ceil(8).into());
            if out.len() >= full {
                break;
            }
        }
    }
}

fn multiprotocol(
    out: &mut Vec<u8>,
    family: KeyKind,
    path: Option<(&[u8], Option<IpAddr>)>,
    prefixes: impl FnOnce(&mut Vec<u8>),
) {
    out.extend(path.map_or(&[][..], |(attributes, _)| attributes));
    attribute(
        out,
        OPTIONAL,
        if path.is_some() {
            code::MP_REACH
        } else {
            code::MP_UNREACH
        },
        |out| {
            put_family(out, family);
            if let Some((_, gateway)) = path {
                // An IPv6 route's IPv4 gateway is written as a mapped address (RFC 4798).
                out.push(16);
                out.put_u128(gateway.map_or(0, |gateway| match gateway {
                    IpAddr::V4(v4) => v4.to_ipv6_mapped().to_bits(),
                    IpAddr::V6(v6) => v6.to_bits(),
                }));
                out.push(0);
            }
            prefixes(out);
        },
    );
}

fn put_address(out: &mut Vec<u8>, address: IpAddr, bytes: usize) {
    match address {
        IpAddr::V4(v4) => out.extend(&v4.octets()[..bytes]),
        IpAddr::V6(v6) => out.extend(&v6.octets()[..bytes]),
    }
}
