//! Writes OPEN and UPDATE messages from what an event keeps of them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::BufMut;

use crate::feed::bgp::wire::{AFI_IPV4, AFI_IPV6, SAFI_UNICAST};
use crate::feed::bgp::{EXTENDED_LENGTH, MARKER_BYTES, MESSAGE_HEADER_BYTES, OPEN, UPDATE, code};
use crate::route::{Attributes, Community, KeyKind, Nlri, SegmentKind};

/// Prefixes are spread over messages of at most this size, which every listener takes (RFC 4271).
const USUAL_BYTES: usize = 4096;
/// This is more than the header, the lengths, the multiprotocol fields and one prefix take.
const SLACK_BYTES: usize = MESSAGE_HEADER_BYTES + 64;
/// How much of an extended message (RFC 8654) the attributes may take.
pub(super) const MAX_ATTRIBUTE_BYTES: usize = u16::MAX as usize - 2 * SLACK_BYTES;

// The flags of an attribute.
const WELL_KNOWN: u8 = 0x40;
const OPTIONAL: u8 = 0x80;
const OPTIONAL_TRANSITIVE: u8 = 0xc0;

/// Writes what `body` writes, after its length in two bytes.
fn put_sized(out: &mut Vec<u8>, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.put_u16(0);
    body(out);
    let length = (out.len() - start - 2) as u16;
    out[start..start + 2].copy_from_slice(&length.to_be_bytes());
}

fn put_message(out: &mut Vec<u8>, kind: u8, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.put_bytes(0xff, MARKER_BYTES);
    out.extend([0, 0, kind]);
    body(out);
    let length = (out.len() - start) as u16;
    let length_at = start + MARKER_BYTES;
    out[length_at..length_at + 2].copy_from_slice(&length.to_be_bytes());
}

/// Writes an attribute, with a length of one byte if that is enough.
fn put_attribute(out: &mut Vec<u8>, flags: u8, code: u8, value: impl FnOnce(&mut Vec<u8>)) {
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

/// Writes the AFI and the SAFI.
fn put_family(out: &mut Vec<u8>, family: KeyKind) {
    out.put_u16(if family == KeyKind::Ipv4 {
        AFI_IPV4
    } else {
        AFI_IPV6
    });
    out.push(SAFI_UNICAST);
}

/// Writes the first `bytes` bytes of an address.
fn put_address(out: &mut Vec<u8>, address: IpAddr, bytes: usize) {
    match address {
        IpAddr::V4(v4) => out.extend(&v4.octets()[..bytes]),
        IpAddr::V6(v6) => out.extend(&v6.octets()[..bytes]),
    }
}

/// Writes an OPEN that offers path ids for the families in `add_path`.
pub(super) fn put_open(out: &mut Vec<u8>, asn: u32, bgp_id: u32, add_path: &[KeyKind]) {
    const BGP_VERSION: u8 = 4;
    const AS_TRANS: u16 = 23456;
    const NO_HOLD_TIMER: u16 = 0;
    const CAPABILITIES_PARAMETER: u8 = 2;
    let capabilities = capabilities(asn, add_path);
    let length = capabilities.len() as u8;
    put_message(out, OPEN, |out| {
        out.push(BGP_VERSION);
        out.put_u16(asn.try_into().unwrap_or(AS_TRANS));
        out.put_u16(NO_HOLD_TIMER);
        out.put_u32(bgp_id);
        out.extend([length + 2, CAPABILITIES_PARAMETER, length]);
        out.extend(capabilities);
    });
}

/// Each capability is a code, a length and a value.
fn capabilities(asn: u32, add_path: &[KeyKind]) -> Vec<u8> {
    const MULTIPROTOCOL: u8 = 1;
    const EXTENDED_NEXT_HOP: u8 = 5;
    const EXTENDED_MESSAGE: u8 = 6;
    const FOUR_OCTET_AS: u8 = 65;
    const ADD_PATH: u8 = 69;
    const SEND_AND_RECEIVE: u8 = 3;

    let mut out = Vec::new();
    for afi in [AFI_IPV4, AFI_IPV6] {
        out.extend([MULTIPROTOCOL, 4]);
        out.put_u16(afi);
        out.put_u16(SAFI_UNICAST.into());
    }
    // IPv4 unicast routes may have IPv6 next hops.
    out.extend([EXTENDED_NEXT_HOP, 6]);
    out.put_u16(AFI_IPV4);
    out.put_u16(SAFI_UNICAST.into());
    out.put_u16(AFI_IPV6);
    out.extend([EXTENDED_MESSAGE, 0]);
    out.extend([FOUR_OCTET_AS, 4]);
    out.put_u32(asn);
    if !add_path.is_empty() {
        out.extend([ADD_PATH, 4 * add_path.len() as u8]);
        for &family in add_path {
            put_family(&mut out, family);
            out.push(SEND_AND_RECEIVE);
        }
    }
    out
}

/// Writes every attribute but the next hop.
pub(super) fn put_attributes(out: &mut Vec<u8>, path: &Attributes) {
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
    if path.as_path.is_empty() {
        return put_made_up_as_path(out, path);
    }
    for (kind, asns) in path.as_path.segments() {
        for run in asns.chunks(u8::MAX.into()) {
            out.extend([kind as u8, run.len() as u8]);
            out.extend(run.iter().flat_map(|asn| asn.to_be_bytes()));
        }
    }
}

/// Where only the length of the path and its first AS are known, that AS is repeated.
fn put_made_up_as_path(out: &mut Vec<u8>, path: &Attributes) {
    const AS_SET: u8 = SegmentKind::Set as u8;
    const AS_SEQUENCE: u8 = SegmentKind::Sequence as u8;
    const DOCUMENTATION_AS: u32 = 64496;
    let Some(neighbour) = path.neighbour_as else {
        // A set adds one to the length, and names no neighbour.
        for _ in 0..path.as_path_length {
            out.extend([AS_SET, 1]);
            out.put_u32(DOCUMENTATION_AS);
        }
        return;
    };
    let mut left = path.as_path_length;
    while left > 0 {
        let count = left.min(u8::MAX.into());
        out.extend([AS_SEQUENCE, count as u8]);
        for _ in 0..count {
            out.put_u32(neighbour);
        }
        left -= count;
    }
}

/// A path that is ready to be announced.
#[derive(Clone, Copy)]
pub(super) struct EncodedPath<'a> {
    /// What [`put_attributes`] wrote.
    pub attributes: &'a [u8],
    pub gateway: Option<IpAddr>,
    pub is_internal: bool,
}

/// Prefixes of one family that are still to be announced or withdrawn.
pub(super) struct Update<'a> {
    pub family: KeyKind,
    pub with_ids: bool,
    pub prefixes: &'a [Nlri],
    /// Without a path, the prefixes are withdrawn.
    pub path: Option<EncodedPath<'a>>,
}

impl Update<'_> {
    /// The End-of-RIB marker is a withdrawal of nothing.
    pub fn end_of_rib(family: KeyKind) -> Self {
        Self {
            family,
            with_ids: false,
            prefixes: &[],
            path: None,
        }
    }

    /// Writes one message, and takes as many of the prefixes as fit in it.
    pub fn put_next_message(&mut self, out: &mut Vec<u8>) {
        let full_at = out.len() + USUAL_BYTES - SLACK_BYTES;
        let is_ipv4 = self.family == KeyKind::Ipv4;
        put_message(out, UPDATE, |out| match self.path {
            None if is_ipv4 => self.put_withdrawal(out, full_at),
            None => self.put_multiprotocol_withdrawal(out, full_at),
            Some(path) if is_ipv4 && path.gateway.is_none_or(|gateway| gateway.is_ipv4()) => {
                self.put_announcement(out, path, full_at);
            }
            Some(path) => self.put_multiprotocol_announcement(out, path, full_at),
        });
    }

    fn put_withdrawal(&mut self, out: &mut Vec<u8>, full_at: usize) {
        put_sized(out, |out| self.put_prefixes(out, full_at));
        out.put_u16(0); // There are no attributes.
    }

    fn put_announcement(&mut self, out: &mut Vec<u8>, path: EncodedPath<'_>, full_at: usize) {
        let gateway = path.gateway.unwrap_or(Ipv4Addr::UNSPECIFIED.into());
        out.put_u16(0); // There are no withdrawn routes.
        put_sized(out, |out| {
            out.extend(path.attributes);
            put_attribute(out, WELL_KNOWN, code::NEXT_HOP, |out| {
                put_address(out, gateway, 4);
            });
        });
        self.put_prefixes(out, full_at);
    }

    fn put_multiprotocol_withdrawal(&mut self, out: &mut Vec<u8>, full_at: usize) {
        out.put_u16(0); // There are no withdrawn routes outside the attribute.
        put_sized(out, |out| {
            put_attribute(out, OPTIONAL, code::MP_UNREACH, |out| {
                put_family(out, self.family);
                self.put_prefixes(out, full_at);
            });
        });
    }

    fn put_multiprotocol_announcement(
        &mut self,
        out: &mut Vec<u8>,
        path: EncodedPath<'_>,
        full_at: usize,
    ) {
        let gateway = match path.gateway {
            // An IPv6 route's IPv4 gateway is written as a mapped address (RFC 4798).
            Some(IpAddr::V4(v4)) => v4.to_ipv6_mapped(),
            Some(IpAddr::V6(v6)) => v6,
            None => Ipv6Addr::UNSPECIFIED,
        };
        let gateway = gateway.octets();
        out.put_u16(0); // There are no withdrawn routes.
        put_sized(out, |out| {
            out.extend(path.attributes);
            put_attribute(out, OPTIONAL, code::MP_REACH, |out| {
                put_family(out, self.family);
                out.push(gateway.len() as u8);
                out.extend(gateway);
                out.push(0); // This byte is reserved.
                self.put_prefixes(out, full_at);
            });
        });
    }

    /// Writes prefixes until `out` is `full_at` bytes long. It writes at least one, if any is left.
    fn put_prefixes(&mut self, out: &mut Vec<u8>, full_at: usize) {
        while let Some(Nlri { prefix, path_id }) = self.prefixes.split_off_first() {
            if self.with_ids {
                out.put_u32(*path_id);
            }
            out.push(prefix.prefix_len());
            put_address(out, prefix.addr(), prefix.prefix_len().div_ceil(8).into());
            if out.len() >= full_at {
                break;
            }
        }
    }
}
