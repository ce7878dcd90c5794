//! Sifts lists of path attributes.
//!
//! The parser passes over an attribute that overruns its list, reads the start of one that is too
//! long, and cannot be told to skip any. So it gets a sifted copy of each list.

use bgpkit_parser::bgp::attributes::parse_attributes;
use bgpkit_parser::models::{Afi, AsnLength, AttributeValue, Attributes, Safi};
use bytes::Bytes;

use crate::feed::bgp::{EXTENDED_LENGTH, code, wire};
use crate::route::KeyKind;

/// The parser reads NEXT_HOP by the route's family, whatever its size. One of another size travels
/// under this reserved code, which comes back raw.
pub const ODD_NEXT_HOP: u8 = 0;

/// What sifting finds that the parser is not shown.
#[derive(Default)]
pub struct Residue<'a> {
    /// The values of MP_REACH and MP_UNREACH, whose prefixes are for [`super::prefix_list`].
    pub reach: Option<&'a [u8]>,
    pub unreach: Option<&'a [u8]>,
    /// The rest of the list, from an attribute that overruns it. It is empty in a sound list.
    pub overrun: &'a [u8],
}

/// Parses the attributes of an UPDATE, with the first of `asn_lengths` that its AS_PATH fits.
pub fn update_attributes<'a>(
    list: &'a [u8],
    asn_lengths: &[AsnLength],
    keeps_details: bool,
) -> Option<(Attributes, Residue<'a>)> {
    let mut sifted = Vec::with_capacity(list.len());
    let residue = sift(list, KeyKind::Ipv4, keeps_details, &mut sifted);
    let sifted = Bytes::from(sifted);
    let mut parsed = None;
    for length in asn_lengths {
        let attempt = parse_attributes(
            sifted.clone(),
            length,
            false,
            Some(Afi::Ipv4),
            Some(Safi::Unicast),
            Some(&[]),
        )
        .ok()?;
        let fits = !attempt.iter().any(is_unread_as_path);
        parsed = Some(attempt);
        if fits {
            break;
        }
    }
    Some((parsed?, residue))
}

fn is_unread_as_path(value: &AttributeValue) -> bool {
    matches!(value, AttributeValue::Raw(raw) if raw.code == code::AS_PATH)
}

/// Appends to `out` the first of each attribute that we read, up to any that overruns `list`.
pub(super) fn sift<'a>(
    mut list: &'a [u8],
    family: KeyKind,
    keeps_details: bool,
    out: &mut Vec<u8>,
) -> Residue<'a> {
    let mut residue = Residue::default();
    // Each code below 64 has a bit here. We read no attribute with a higher code.
    let mut seen = 0_u64;
    while let start @ &[flags, code, ref rest @ ..] = list {
        list = rest;
        let length_bytes = if flags & EXTENDED_LENGTH == 0 { 1 } else { 2 };
        let Some(value) = wire::take_sized(&mut list, length_bytes) else {
            list = start;
            break;
        };
        let bit = 1_u64.unbounded_shl(code.into());
        if seen & bit != 0 {
            continue;
        }
        seen |= bit;

        let size = value.len();
        // The attributes that are rewritten here all have a length of one byte.
        let flags = flags & !EXTENDED_LENGTH;
        let has_valid_size = match code {
            code::ORIGIN => size == 1,
            code::AS_PATH | code::AS4_PATH | code::CLUSTER_LIST => true,
            code::MED | code::LOCAL_PREF | code::ORIGINATOR_ID => size == 4,
            code::COMMUNITIES => size.is_multiple_of(4),
            code::LARGE_COMMUNITIES => size.is_multiple_of(12),
            code::EXTENDED_COMMUNITIES => size.is_multiple_of(8),
            code::NEXT_HOP if size == wire::address_bytes(family) => true,
            code::NEXT_HOP if is_gateway(value) => {
                out.extend([flags, ODD_NEXT_HOP, size as u8].iter().chain(value));
                continue;
            }
            code::NEXT_HOP if size == 0 => continue,
            code::NEXT_HOP => false,
            code::MP_REACH => {
                residue.reach = Some(value);
                // The parser gets only the gateway, in the abbreviated form of a RIB entry. In
                // TABLE_DUMP it also insists on the reserved byte that follows.
                if let Some(field) = gateway_field(value) {
                    let size = field.len() as u8;
                    out.extend([flags, code, size + 2, size].iter().chain(field));
                    out.push(0);
                }
                continue;
            }
            code::MP_UNREACH => {
                residue.unreach = Some(value);
                continue;
            }
            _ => continue,
        };
        if !has_valid_size {
            put_malformed(out, flags, code, size);
        } else if is_read(code, keeps_details) {
            out.extend_from_slice(&start[..start.len() - list.len()]);
        }
    }
    residue.overrun = list;
    residue
}

/// Whether we need the value of an attribute whose size we check.
fn is_read(code: u8, keeps_details: bool) -> bool {
    match code {
        code::COMMUNITIES | code::LARGE_COMMUNITIES => keeps_details,
        code::EXTENDED_COMMUNITIES => false,
        _ => true,
    }
}

/// Writes a stand-in for an attribute of the wrong `size`, no longer than the original.
///
/// No attribute that we check can have the stand-in's value, so the parser hands it back raw.
fn put_malformed(out: &mut Vec<u8>, flags: u8, code: u8, size: usize) {
    if size == 0 {
        out.extend([flags, code, 0]);
    } else {
        out.extend([flags, code, 1, 0xff]);
    }
}

/// The next hop of an MP_REACH value, whole or abbreviated as in a RIB entry (RFC 6396, 4.3.4).
fn gateway_field(mut value: &[u8]) -> Option<&[u8]> {
    const AFI_AND_SAFI_BYTES: usize = 3;
    // A whole value starts with the AFI's high byte, which is zero. An abbreviated one starts with
    // the length of the next hop.
    if value.first() == Some(&0) {
        value = value.get(AFI_AND_SAFI_BYTES..)?;
    }
    wire::take_sized(&mut value, 1).filter(|field| is_gateway(field))
}

/// Whether `field` has the size of an IPv4 address, or of one or two IPv6 addresses.
fn is_gateway(field: &[u8]) -> bool {
    matches!(field.len(), 4 | 16 | 32)
}
