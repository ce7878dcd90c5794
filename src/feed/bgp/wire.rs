//! Reads the fields that divide a message into its parts.
//!
//! Each `take_` function removes its field from the front of a slice, and returns `None` if the
//! field is not all there.

use std::cmp;
use std::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;

use super::{MESSAGE_HEADER_BYTES, code};
use crate::route::KeyKind;

pub const AFI_IPV4: u16 = 1;
pub const AFI_IPV6: u16 = 2;
pub const SAFI_UNICAST: u8 = 1;
pub const SAFI_LABELLED: u8 = 4;

/// A BGP message that has at least a whole header.
pub struct Message<'a> {
    pub kind: u8,
    /// The whole message, header included.
    pub bytes: &'a [u8],
}

impl<'a> Message<'a> {
    /// What follows the header.
    pub fn body(&self) -> &'a [u8] {
        &self.bytes[MESSAGE_HEADER_BYTES..]
    }
}

/// Reads a big-endian number of up to four bytes.
pub fn number(bytes: &[u8]) -> u32 {
    bytes
        .iter()
        .fold(0, |number, &byte| number << 8 | u32::from(byte))
}

/// Takes a big-endian number of `size` bytes.
pub fn take_number(bytes: &mut &[u8], size: usize) -> Option<u32> {
    bytes.split_off(..size).map(number)
}

/// Takes a field that is preceded by its length, itself `size` bytes long.
pub fn take_sized<'a>(bytes: &mut &'a [u8], size: usize) -> Option<&'a [u8]> {
    let length = take_number(bytes, size)?;
    bytes.split_off(..length as usize)
}

pub fn take_message<'a>(bytes: &mut &'a [u8]) -> Option<Message<'a>> {
    let &[.., high, low, kind] = bytes.first_chunk::<MESSAGE_HEADER_BYTES>()?;
    let length = usize::from(u16::from_be_bytes([high, low]));
    let bytes = bytes.split_off(..length)?;
    (length >= MESSAGE_HEADER_BYTES).then_some(Message { kind, bytes })
}

/// The size of an address of `family`.
pub fn address_bytes(family: KeyKind) -> usize {
    family.bits() as usize / 8
}

pub fn take_address(bytes: &mut &[u8], family: KeyKind) -> Option<IpAddr> {
    let octets = bytes.split_off(..address_bytes(family))?;
    padded_address(octets, family)
}

/// Takes a prefix length, and as many bytes of an address as that length needs.
pub fn take_prefix(bytes: &mut &[u8], family: KeyKind) -> Option<IpNet> {
    let length = *bytes.split_off_first()?;
    let octets = bytes.split_off(..usize::from(length).div_ceil(8))?;
    let address = padded_address(octets, family)?;
    IpNet::new(address, length).ok()
}

/// The address that starts with `leading` and goes on with zeros.
fn padded_address(leading: &[u8], family: KeyKind) -> Option<IpAddr> {
    let mut octets = [0; 16];
    octets.get_mut(..leading.len())?.copy_from_slice(leading);
    Some(match family {
        KeyKind::Ipv4 => IpAddr::from([octets[0], octets[1], octets[2], octets[3]]),
        _ => IpAddr::from(octets),
    })
}

/// The family with this address family identifier.
pub fn family(afi: u32) -> Option<KeyKind> {
    match u16::try_from(afi) {
        Ok(AFI_IPV4) => Some(KeyKind::Ipv4),
        Ok(AFI_IPV6) => Some(KeyKind::Ipv6),
        _ => None,
    }
}

/// The family of an AFI and a SAFI, if they are those of IPv4 or IPv6 unicast.
pub fn unicast_family(afi_and_safi: [u8; 3]) -> Option<KeyKind> {
    let [afi @ .., safi] = afi_and_safi;
    family(number(&afi)).filter(|_| safi == SAFI_UNICAST)
}

/// Splits the value of MP_REACH or MP_UNREACH into its family and its list of prefixes.
///
/// For anything but IPv4 or IPv6 unicast, it gives no family, and all that follows the SAFI.
pub fn multiprotocol(code: u8, mut value: &[u8]) -> Option<(Option<KeyKind>, &[u8])> {
    let family = unicast_family(value.split_off(..3)?.try_into().ok()?);
    if family.is_some() && code == code::MP_REACH {
        let _next_hop = take_sized(&mut value, 1)?;
        let _reserved = value.split_off_first()?;
    }
    Some((family, value))
}

/// Reads a NEXT_HOP of either family. In an IPv6 RIB entry, BIRD puts the IPv6 gateway there.
pub fn gateway(field: &[u8]) -> Option<IpAddr> {
    match field.as_chunks::<16>() {
        ([], ipv4) => <[u8; 4]>::try_from(ipv4).ok().map(IpAddr::from),
        (&[only], []) => Some(only.into()),
        (&[first, second], []) => Some(prefer_global(first.into(), second.into())),
        _ => None,
    }
}

/// Of a next hop's two IPv6 addresses, chooses the global one, unless the sender left it zero.
pub fn prefer_global(first: Ipv6Addr, second: Ipv6Addr) -> IpAddr {
    let rank = |address: &Ipv6Addr| (address.is_unspecified(), address.is_unicast_link_local());
    cmp::min_by_key(first, second, rank).into()
}
