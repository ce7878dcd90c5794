//! Writes OPEN and UPDATE messages from what an event keeps of them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::BufMut;

use crate::feed::bgp::encode::{
    OPTIONAL, WELL_KNOWN, put_address, put_attribute, put_prefix, put_sized,
};
use crate::feed::bgp::wire::{AFI_IPV4, AFI_IPV6, SAFI_UNICAST};
use crate::feed::bgp::{MARKER_BYTES, MESSAGE_HEADER_BYTES, OPEN, UPDATE, code};
use crate::route::{KeyKind, Nlri, Seconds};

/// Prefixes are spread over messages of at most this size, which every listener takes (RFC 4271).
const USUAL_BYTES: usize = 4096;
/// This is more than the header, the lengths, the multiprotocol fields and one prefix take.
const SLACK_BYTES: usize = MESSAGE_HEADER_BYTES + 64;
/// How much of an extended message (RFC 8654) the attributes may take.
pub(super) const MAX_ATTRIBUTE_BYTES: usize = u16::MAX as usize - 2 * SLACK_BYTES;

fn put_message(out: &mut Vec<u8>, kind: u8, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.put_bytes(0xff, MARKER_BYTES);
    out.extend([0, 0, kind]);
    body(out);
    let length = (out.len() - start) as u16;
    let length_at = start + MARKER_BYTES;
    out[length_at..length_at + 2].copy_from_slice(&length.to_be_bytes());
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

/// A path that is ready to be announced.
#[derive(Clone, Copy)]
pub(super) struct EncodedPath<'a> {
    /// All but the next hop.
    pub attributes: &'a [u8],
    pub gateway: Option<IpAddr>,
    pub is_internal: bool,
    pub since: Option<Seconds>,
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
            put_prefix(out, *prefix);
            if out.len() >= full_at {
                break;
            }
        }
    }
}
