//! The words for prefixes and next hops that many dialects share.

use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;

use super::TextError;
use super::table::Path;
use crate::route::{Hop, Key, KeyKind, Prefix};

/// The first word, and what follows it.
pub(super) fn split_word(text: &str) -> (&str, &str) {
    let text = text.trim_ascii_start();
    let end = text.bytes().position(|byte| byte.is_ascii_whitespace());
    let (word, rest) = text.split_at(end.unwrap_or(text.len()));
    (word, rest.trim_ascii_start())
}

pub(super) fn is_number(word: &str) -> bool {
    !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit())
}

/// Reads a value, which an error will call `name`.
pub(super) fn parse<T: FromStr>(text: &str, name: &'static str) -> Result<T, TextError> {
    text.parse().map_err(|_| invalid(text, name))
}

pub(super) fn invalid(text: &str, name: &'static str) -> TextError {
    TextError::InvalidField {
        name,
        text: text.into(),
    }
}

/// Whether a word is an IP address or prefix, sound or not. A time of day is none.
pub(super) fn is_address(word: &str) -> bool {
    let (address, _) = word.split_once('/').unwrap_or((word, ""));
    let count = |wanted: u8| address.bytes().filter(|byte| *byte == wanted).count();
    let is_dotted = address.starts_with(|c: char| c.is_ascii_digit()) && count(b'.') >= 3;
    is_dotted || address.contains("::") || count(b':') == 7
}

pub(super) fn has_address(line: &str) -> bool {
    let is_outside = |c: char| !c.is_ascii_hexdigit() && !".:".contains(c);
    let mut words = line.split(is_outside);
    words.any(|word| is_address(word.trim_start_matches(char::is_alphabetic)))
}

/// A prefix that must have its length, so that a cut or shifted one does not pass for a host.
pub(super) fn prefix(text: &str) -> Result<Prefix, TextError> {
    let prefix: Prefix = text.parse()?;
    if !text.contains('/') {
        return Err(TextError::NoLength(text.into()));
    }
    Ok(prefix)
}

/// The prefix of this length that holds an address.
pub(super) fn network_of(address: Ipv4Addr, length: u32) -> Prefix {
    let key = Key::from(IpAddr::V4(address));
    Prefix::new(KeyKind::Ipv4, key.bits(), length.min(Ipv4Addr::BITS))
}

pub(super) fn with_length(address: Ipv4Addr, length: u32) -> Result<Prefix, TextError> {
    let prefix = network_of(address, length);
    if prefix.length() == length && prefix.first() == IpAddr::V4(address).into() {
        return Ok(prefix);
    }
    // This fails, and says why.
    Ok(format!("{address}/{length}").parse()?)
}

pub(super) fn with_netmask(address: &str, mask: &str) -> Result<Prefix, TextError> {
    match mask.parse().map(Ipv4Addr::to_bits) {
        Ok(bits) if bits.leading_ones() == bits.count_ones() && !address.contains(':') => {
            with_length(parse(address, "prefix")?, bits.count_ones())
        }
        _ => Err(TextError::BadNetmask {
            mask: mask.into(),
            address: address.into(),
        }),
    }
}

/// The length of the class A, B or C network of an address (RFC 791).
pub(super) fn class_length(address: Ipv4Addr) -> u32 {
    match address.octets() {
        [0, 0, 0, 0] => 0,
        [..128, ..] => 8,
        [128..192, ..] => 16,
        _ => 24,
    }
}

/// A destination as BSD and Junos print it: `default`, `10.0.2/24`, `127`, or `fe80::%em0/64`.
pub(super) fn abbreviated(text: &str, family: KeyKind) -> Result<Prefix, TextError> {
    if text == "default" {
        return Ok(Prefix::new(family, 0, 0));
    }
    let (scoped, length) = text.split_at(text.find('/').unwrap_or(text.len()));
    let (address, _zone) = scoped.split_once('%').unwrap_or((scoped, ""));
    let octets = address.split('.').count();
    let is_short = octets < 4 && address.split('.').all(is_number);
    let whole = match length {
        "" if is_short => format!("{address}{}/{}", ".0".repeat(4 - octets), 8 * octets),
        _ if is_short => format!("{address}{}{length}", ".0".repeat(4 - octets)),
        _ if address == scoped => return Ok(text.parse()?),
        _ => format!("{address}{length}"),
    };
    Ok(whole.parse()?)
}

/// A connected network, or a discard if the interface is one.
pub(super) fn interface(name: &str) -> Result<Hop, TextError> {
    match name {
        "" => Err(TextError::MissingField { name: "interface" }),
        "Null0" | "Nu0" | "null0" => Ok(Hop::Drop),
        _ => Ok(Hop::Interface(name.into())),
    }
}

/// The hop through a gateway, which may be all zeros for none. `name` may be empty.
pub(super) fn gateway(address: &str, name: &str) -> Result<Hop, TextError> {
    let (address, name) = address.split_once('%').unwrap_or((address, name));
    let address: IpAddr = parse(address, "next hop")?;
    if address.is_unspecified() || name == "Null0" {
        return interface(name);
    }
    Ok(Hop::through(
        address,
        (!name.is_empty()).then(|| name.into()),
    ))
}

/// A gateway that is on the interface's link whatever its address, and so needs the interface.
pub(super) fn onlink(address: &str, name: &str) -> Result<Hop, TextError> {
    Ok(Hop::Gateway {
        address: parse(address, "next hop")?,
        interface: Some(name.into()),
    })
}

/// A BGP path's next hop. That of a router's own routes is all zeros.
pub(super) fn bgp_path(address: IpAddr) -> Path {
    if address.is_unspecified() {
        Path::Originated
    } else {
        Hop::from(address).into()
    }
}

/// What a word in a column of next hops means, if it is one of those that routers use.
pub(super) fn hop_word(word: &str, name: &str) -> Option<Result<Path, TextError>> {
    if word.starts_with(|c: char| c.is_ascii_digit()) {
        return None;
    }
    let hop = match word.to_ascii_lowercase().as_str() {
        "attached" | "connected" | "directly connected" | "direct" | "on-link" | "point2point" => {
            interface(name)
        }
        "receive" | "local" | "broadcast" | "multicast" => Ok(Hop::Punt),
        "drop" | "discard" | "blackhole" | "reject" | "unreachable" | "null0" => Ok(Hop::Drop),
        "no route" | "unresolved" => return Some(Ok(Path::Unused)),
        _ => return None,
    };
    Some(hop.map(Path::from))
}
