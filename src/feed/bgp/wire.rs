//! Fields that are read from raw bytes, to find the parts of a message.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::{MESSAGE_HEADER_BYTES, code};
use crate::route::KeyKind;

/// A big-endian number of up to four bytes.
pub fn number(bytes: &[u8]) -> u32 {
    bytes
        .iter()
        .fold(0, |number, &byte| number << 8 | u32::from(byte))
}

pub fn take_number(bytes: &mut &[u8], size: usize) -> Option<u32> {
    bytes.split_off(..size).map(number)
}

/// Takes a field that is preceded by its length, itself `size` bytes long.
pub fn take_sized<'a>(bytes: &mut &'a [u8], size: usize) -> Option<&'a [u8]> {
    let length = take_number(bytes, size)?;
    bytes.split_off(..length as usize)
}

/// Takes a whole BGP message, and gives its type too.
pub fn take_message<'a>(bytes: &mut &'a [u8]) -> Option<(u8, &'a [u8])> {
    let &[.., high, low, kind] = bytes.first_chunk::<MESSAGE_HEADER_BYTES>()?;
    let message = bytes.split_off(..usize::from(u16::from_be_bytes([high, low])))?;
    (message.len() >= MESSAGE_HEADER_BYTES).then_some((kind, message))
}

pub fn take_address(bytes: &mut &[u8], family: KeyKind) -> Option<IpAddr> {
    padded_address(bytes.split_off(..family.bits() as usize / 8)?, family)
}

/// Takes a length and as many bytes of an address as that needs.
pub fn take_prefix(bytes: &mut &[u8], family: KeyKind) -> Option<IpNet> {
    let length = *bytes.split_off_first()?;
    IpNet::new(
        padded_address(bytes.split_off(..usize::from(length).div_ceil(8))?, family)?,
        length,
    )
    .ok()
}

fn padded_address(given: &[u8], family: KeyKind) -> Option<IpAddr> {
    let mut octets = [0; 16];
    octets.get_mut(..given.len())?.copy_from_slice(given);
    Some(match family {
        KeyKind::Ipv4 => IpAddr::from([octets[0], octets[1], octets[2], octets[3]]),
        _ => IpAddr::from(octets),
    })
}

/// The family with this address family identifier.
pub fn family(afi: u32) -> Option<KeyKind> {
    match afi {
        1 => Some(KeyKind::Ipv4),
        2 => Some(KeyKind::Ipv6),
        _ => None,
    }
}

/// Splits the value of MP_REACH or MP_UNREACH into its family, if unicast, and its prefix list.
pub fn multiprotocol(code: u8, mut value: &[u8]) -> Option<(Option<KeyKind>, &[u8])> {
    const UNICAST: u32 = 1;
    let (afi, safi) = (take_number(&mut value, 2)?, take_number(&mut value, 1)?);
    let family = family(afi).filter(|_| safi == UNICAST);
    if family.is_some() && code == code::MP_REACH {
        take_sized(&mut value, 1)?;
        let _reserved = value.split_off_first()?;
    }
    Some((family, value))
}

/// Reads a NEXT_HOP of either family. In an IPv6 RIB entry, BIRD puts the IPv6 gateway there.
pub fn gateway(field: &[u8]) -> Option<IpAddr> {
    match field.as_chunks::<16>() {
        ([], &[a, b, c, d]) => Some(Ipv4Addr::new(a, b, c, d).into()),
        (&[only], []) => Some(only.into()),
        (&[first, second], []) => Some(prefer_global(first.into(), second.into())),
        _ => None,
    }
}

/// Of a next hop's two IPv6 addresses, the global one counts, unless the sender left it zero.
pub fn prefer_global(first: Ipv6Addr, second: Ipv6Addr) -> IpAddr {
    std::cmp::min_by_key(first, second, |address| {
        (address.is_unspecified(), address.is_unicast_link_local())
    })
    .into()
}
