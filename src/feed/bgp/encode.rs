//! Writes a path's attributes and prefixes, for BMP and MRT alike.

use std::net::{IpAddr, Ipv6Addr};

use bytes::BufMut;
use ipnet::IpNet;

use super::{EXTENDED_LENGTH, code};
use crate::route::{Attributes, Community, Hop, Source};

// The flags of an attribute.
pub const WELL_KNOWN: u8 = 0x40;
pub const OPTIONAL: u8 = 0x80;
const OPTIONAL_TRANSITIVE: u8 = 0xc0;

/// The gateway of a route to drop. It lies in the discard prefix of RFC 6666, for listeners that
/// ignore the BLACKHOLE community.
const DISCARD: Ipv6Addr = Ipv6Addr::new(0x100, 0, 0, 0, 0, 0, 0, 1);

/// Writes what `body` writes, after its length in two bytes.
pub fn put_sized(out: &mut Vec<u8>, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.put_u16(0);
    body(out);
    let length = (out.len() - start - 2) as u16;
    out[start..start + 2].copy_from_slice(&length.to_be_bytes());
}

/// Writes an attribute, with a length of one byte if that is enough.
pub fn put_attribute(out: &mut Vec<u8>, flags: u8, code: u8, value: impl FnOnce(&mut Vec<u8>)) {
    let flags_at = out.len();
    out.extend([flags, code]);
    let length_at = out.len();
    put_sized(out, value);
    if out[length_at] == 0 {
        out.remove(length_at);
    } else {
        out[flags_at] |= EXTENDED_LENGTH;
    }
}

/// Writes the first `bytes` bytes of an address.
pub fn put_address(out: &mut Vec<u8>, address: IpAddr, bytes: usize) {
    match address {
        IpAddr::V4(v4) => out.extend(&v4.octets()[..bytes]),
        IpAddr::V6(v6) => out.extend(&v6.octets()[..bytes]),
    }
}

pub fn put_prefix(out: &mut Vec<u8>, prefix: IpNet) {
    out.push(prefix.prefix_len());
    put_address(out, prefix.addr(), prefix.prefix_len().div_ceil(8).into());
}

/// Writes every attribute but the next hop.
pub fn put_attributes(out: &mut Vec<u8>, source: Source, path: &Attributes) {
    match source {
        Source::Static => put_learnt(out, &static_attributes(path.hop.as_ref())),
        Source::Peer(_) => put_learnt(out, path),
    }
}

fn put_learnt(out: &mut Vec<u8>, path: &Attributes) {
    put_attribute(out, WELL_KNOWN, code::ORIGIN, |out| out.push(path.origin));
    put_attribute(out, WELL_KNOWN, code::AS_PATH, |out| put_as_path(out, path));
    for (flags, code, number) in [
        (OPTIONAL, code::MED, path.med),
        (WELL_KNOWN, code::LOCAL_PREF, path.local_pref),
        (OPTIONAL, code::ORIGINATOR_ID, path.originator_id),
    ] {
        if let Some(number) = number {
            put_attribute(out, flags, code, |out| out.put_u32(number));
        }
    }
    // Only the length of the CLUSTER_LIST is known, so its ids are made up.
    if path.cluster_list_length > 0 {
        put_attribute(out, OPTIONAL, code::CLUSTER_LIST, |out| {
            for id in 1..=path.cluster_list_length {
                out.put_u32(id);
            }
        });
    }
    put_communities(out, &path.communities);
}

fn put_communities(out: &mut Vec<u8>, communities: &[Community]) {
    let mut standard = Vec::new();
    let mut large = Vec::new();
    for community in communities {
        match *community {
            Community::Standard(asn, value) => {
                standard.put_u16(asn);
                standard.put_u16(value);
            }
            Community::Large(asn, first, second) => {
                large.put_u32(asn);
                large.put_u32(first);
                large.put_u32(second);
            }
        }
    }
    for (code, list) in [
        (code::COMMUNITIES, standard),
        (code::LARGE_COMMUNITIES, large),
    ] {
        if !list.is_empty() {
            put_attribute(out, OPTIONAL_TRANSITIVE, code, |out| out.extend(list));
        }
    }
}

fn put_as_path(out: &mut Vec<u8>, path: &Attributes) {
    for (kind, asns) in path.as_path.segments() {
        for run in asns.chunks(u8::MAX.into()) {
            out.extend([kind as u8, run.len() as u8]);
            out.extend(run.iter().flat_map(|asn| asn.to_be_bytes()));
        }
    }
}

/// A static route beats every path, so it travels with the highest preference.
fn static_attributes(hop: Option<&Hop>) -> Attributes {
    let mut attributes = Attributes {
        local_pref: Some(u32::MAX),
        ..Attributes::default()
    };
    if hop == Some(&Hop::Drop) {
        attributes.communities = Box::new([Community::BLACKHOLE]);
    }
    attributes
}

/// The address that stands for `hop` in BGP, if any can.
pub fn gateway(hop: &Hop) -> Option<IpAddr> {
    match hop {
        Hop::Gateway { address, .. } => Some(*address),
        Hop::Group(members) => members.iter().find_map(|member| gateway(&member.hop)),
        Hop::Drop => Some(DISCARD.into()),
        Hop::Interface(_) | Hop::Label(_) | Hop::Punt => None,
    }
}

pub fn is_more_than_a_gateway(hop: &Hop) -> bool {
    match hop {
        Hop::Group(_) => true,
        Hop::Gateway { interface, .. } => interface.is_some(),
        _ => false,
    }
}
