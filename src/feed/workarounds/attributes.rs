//! The parser passes over an attribute that overruns its list, reads the start of one that is too
//! long, and cannot be told to skip any. So it gets a sifted copy of each list.

use bgpkit_parser::bgp::attributes::parse_attributes;
use bgpkit_parser::models::{Afi, AsnLength, AttributeValue, Attributes, Safi};
use bytes::Bytes;

use crate::feed::bgp::{code, wire};
use crate::route::KeyKind;

/// The parser reads NEXT_HOP by the route's family, whatever its size. One of another size travels
/// under this reserved code, which comes back raw.
pub const ODD_NEXT_HOP: u8 = 0;
const EXTENDED_LENGTH: u8 = 0x10;

/// The values of MP_REACH and MP_UNREACH, whose prefixes are for [`super::prefix_list`].
#[derive(Default)]
pub struct Multiprotocol<'a> {
    pub reach: Option<&'a [u8]>,
    pub unreach: Option<&'a [u8]>,
}

/// Parses the attributes of an UPDATE, with the first of `asn_lengths` that its AS_PATH fits.
pub fn update_attributes<'a>(
    list: &'a [u8],
    asn_lengths: &[AsnLength],
    keeps_communities: bool,
) -> Option<(Attributes, Multiprotocol<'a>)> {
    let mut sifted = Vec::with_capacity(list.len());
    let multiprotocol = sift(list, KeyKind::Ipv4, keeps_communities, &mut sifted)?;
    let (sifted, mut parsed) = (Bytes::from(sifted), None);
    let is_misfit = |value: &AttributeValue| matches!(value, AttributeValue::Raw(raw) if raw.code == code::AS_PATH);
    for length in asn_lengths {
        let attempt = parse_attributes(
            sifted.clone(),
            length,
            false,
            Some(Afi::Ipv4),
            Some(Safi::Unicast),
            Some(&[]),
        );
        if !parsed.insert(attempt.ok()?).iter().any(is_misfit) {
            break;
        }
    }
    Some((parsed?, multiprotocol))
}

/// Appends the first of each attribute that we read, and never more bytes than `list` has. `None`
/// unless the attributes fill `list` exactly.
pub(super) fn sift<'a>(
    mut list: &'a [u8],
    family: KeyKind,
    keeps_communities: bool,
    out: &mut Vec<u8>,
) -> Option<Multiprotocol<'a>> {
    let (mut seen, mut multiprotocol) = (0_u64, Multiprotocol::default());
    while let whole @ &[flags, code, ref rest @ ..] = list {
        list = rest;
        let value = wire::take_sized(&mut list, if flags & EXTENDED_LENGTH == 0 { 1 } else { 2 })?;
        let bit = 1_u64.unbounded_shl(code.into());
        if seen & bit != 0 {
            continue;
        }
        seen |= bit;
        let (size, short) = (value.len(), flags & !EXTENDED_LENGTH);
        let (fits, is_read) = match code {
            code::ORIGIN => (size == 1, true),
            code::AS_PATH | code::AS4_PATH | code::CLUSTER_LIST => (true, true),
            code::MED | code::LOCAL_PREF | code::ORIGINATOR_ID => (size == 4, true),
            code::COMMUNITIES => (size.is_multiple_of(4), keeps_communities),
            code::LARGE_COMMUNITIES => (size.is_multiple_of(12), keeps_communities),
            code::EXTENDED_COMMUNITIES => (size.is_multiple_of(8), false),
            code::NEXT_HOP if size == family.bits() as usize / 8 => (true, true),
            code::NEXT_HOP if is_gateway(value) => {
                out.extend([short, ODD_NEXT_HOP, size as u8].iter().chain(value));
                continue;
            }
            code::NEXT_HOP => (size == 0, false),
            code::MP_REACH => {
                multiprotocol.reach = Some(value);
                if let Some(field) = gateway_field(value) {
                    let size = field.len() as u8;
                    out.extend([short, code, size + 1, size].iter().chain(field));
                }
                continue;
            }
            code::MP_UNREACH => {
                multiprotocol.unreach = Some(value);
                continue;
            }
            _ => continue,
        };
        match (fits, size) {
            (true, _) if is_read => out.extend_from_slice(&whole[..whole.len() - list.len()]),
            (true, _) => {}
            // None of these attributes can have such a value, so the parser hands it back raw.
            (false, 0) => out.extend([short, code, 0]),
            (false, _) => out.extend([short, code, 1, 0xff]),
        }
    }
    list.is_empty().then_some(multiprotocol)
}

/// The next hop of an MP_REACH value, whole or abbreviated as in a RIB entry (RFC 6396, 4.3.4).
fn gateway_field(value: &[u8]) -> Option<&[u8]> {
    let mut value = if value.first() == Some(&0) {
        value.get(3..)?
    } else {
        value
    };
    wire::take_sized(&mut value, 1).filter(|field| is_gateway(field))
}

fn is_gateway(field: &[u8]) -> bool {
    matches!(field.len(), 4 | 16 | 32)
}
