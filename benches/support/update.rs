//! Routes and updates, and their encoding as the BMP messages of a router with one peer.

use std::collections::HashSet;
use std::net::IpAddr;

use anyhow::{Context, Result};
use fibforge::Fib;
use ipnet::IpNet;

const PEER_ADDRESS: [u8; 4] = [192, 0, 2, 1];
/// The AS path of every route. It starts with the peer's AS.
const ASNS: [u32; 4] = [64501, 64502, 64503, 64504];

// Path attribute flags.
const OPTIONAL: u8 = 0x80;
const TRANSITIVE: u8 = 0x40;
const EXTENDED_LENGTH: u8 = 0x10;

// Path attribute type codes.
const ORIGIN: u8 = 1;
const AS_PATH: u8 = 2;
const MP_REACH_NLRI: u8 = 14;
const MP_UNREACH_NLRI: u8 = 15;

// An AFI of two bytes, and a SAFI.
const IPV4_UNICAST: [u8; 3] = [0, 1, 1];
const IPV6_UNICAST: [u8; 3] = [0, 2, 1];

/// A route that BMP can carry.
#[derive(Clone, Copy)]
pub struct Route {
    pub prefix: IpNet,
    pub gateway: IpAddr,
}

/// The routes of the tables, in order. Fails if a hop is not a plain gateway.
pub fn routes(tables: &[Fib]) -> Result<Vec<Route>> {
    let mut routes = Vec::new();
    for (prefix, hop) in tables.iter().flat_map(Fib::iter) {
        routes.push(Route {
            prefix: prefix.to_string().parse()?,
            gateway: hop.to_string().parse().context("hops must be gateways")?,
        });
    }
    Ok(routes)
}

/// One BGP UPDATE.
pub struct Update {
    /// At least one prefix. All are of one family.
    pub prefixes: Vec<IpNet>,
    /// `None` withdraws the prefixes.
    pub gateway: Option<IpAddr>,
}

impl Update {
    pub fn single(prefix: IpNet, gateway: Option<IpAddr>) -> Self {
        Self {
            prefixes: vec![prefix],
            gateway,
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        const AS_SEQUENCE: u8 = 2;
        let family = match self.prefixes[0] {
            IpNet::V4(_) => IPV4_UNICAST,
            IpNet::V6(_) => IPV6_UNICAST,
        };
        let nlri = nlri(&self.prefixes);
        let Some(gateway) = self.gateway.map(octets) else {
            let unreach = [&family[..], &nlri].concat();
            return route_monitoring(&attribute(OPTIONAL, MP_UNREACH_NLRI, &unreach));
        };

        let reach = [&family[..], &[gateway.len() as u8], &gateway, &[0], &nlri].concat();
        let mut as_path = vec![AS_SEQUENCE, ASNS.len() as u8];
        as_path.extend(ASNS.map(u32::to_be_bytes).as_flattened());
        let attributes = [
            attribute(TRANSITIVE, ORIGIN, &[0]),
            attribute(TRANSITIVE, AS_PATH, &as_path),
            attribute(OPTIONAL, MP_REACH_NLRI, &reach),
        ];
        route_monitoring(&attributes.concat())
    }
}

pub fn encode_all(updates: &[Update]) -> Vec<u8> {
    updates.iter().flat_map(Update::encode).collect()
}

/// The End-of-RIB markers of IPv4 and of IPv6.
pub fn end_of_rib() -> Vec<u8> {
    let header = [OPTIONAL, MP_UNREACH_NLRI, IPV6_UNICAST.len() as u8];
    let ipv4 = route_monitoring(&[]);
    let ipv6 = route_monitoring(&[header, IPV6_UNICAST].concat());
    [ipv4, ipv6].concat()
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(v4) => v4.octets().into(),
        IpAddr::V6(v6) => v6.octets().into(),
    }
}

fn length_prefixed(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u16).to_be_bytes(), bytes].concat()
}

fn nlri(prefixes: &[IpNet]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for prefix in prefixes {
        let significant = usize::from(prefix.prefix_len().div_ceil(8));
        bytes.push(prefix.prefix_len());
        bytes.extend(&octets(prefix.addr())[..significant]);
    }
    bytes
}

fn attribute(flags: u8, code: u8, value: &[u8]) -> Vec<u8> {
    [
        &[flags | EXTENDED_LENGTH, code][..],
        &length_prefixed(value),
    ]
    .concat()
}

/// A BMP Route Monitoring message, whose UPDATE has nothing but these attributes.
fn route_monitoring(attributes: &[u8]) -> Vec<u8> {
    const BGP_MARKER: [u8; 16] = [0xff; 16];
    const BGP_HEADER_BYTES: usize = 19;
    const BGP_UPDATE: u8 = 2;
    const BMP_VERSION: u8 = 3;
    const BMP_HEADER_BYTES: usize = 6;
    const ROUTE_MONITORING: u8 = 0;

    let no_withdrawals = length_prefixed(&[]);
    let update = [no_withdrawals, length_prefixed(attributes)].concat();

    // The per-peer header is zero up to the peer's address, and in its timestamp.
    let mut body = vec![0; 22];
    body.extend(PEER_ADDRESS);
    body.extend(ASNS[0].to_be_bytes());
    body.extend(PEER_ADDRESS); // The BGP id.
    body.extend([0; 8]);
    body.extend(BGP_MARKER);
    body.extend(((BGP_HEADER_BYTES + update.len()) as u16).to_be_bytes());
    body.push(BGP_UPDATE);
    body.extend(update);

    let length = (BMP_HEADER_BYTES + body.len()) as u32;
    [
        &[BMP_VERSION][..],
        &length.to_be_bytes(),
        &[ROUTE_MONITORING],
        &body,
    ]
    .concat()
}

/// Announcements that each move one of the `candidates` to another gateway, such that a lookup of
/// its first address shows the change. `table` must be sorted.
pub fn visible_changes(table: &[Route], candidates: impl Iterator<Item = IpNet>) -> Vec<Update> {
    let mut taken = HashSet::new();
    let mut changes = Vec::new();
    for prefix in candidates {
        if let Some(gateway) = other_gateway(table, prefix)
            && taken.insert(prefix)
        {
            changes.push(Update::single(prefix, Some(gateway)));
        }
    }
    changes
}

/// A different gateway from a nearby route, if `prefix` is an IPv4 /24 with no route inside it.
fn other_gateway(table: &[Route], prefix: IpNet) -> Option<IpAddr> {
    const NEARBY_ROUTES: usize = 64;
    let index = table
        .binary_search_by_key(&prefix, |route| route.prefix)
        .ok()?;
    let next = table.get(index + 1)?;
    let is_ipv4_24 = prefix.addr().is_ipv4() && prefix.prefix_len() == 24;
    if !is_ipv4_24 || prefix.contains(&next.prefix) {
        return None;
    }
    let nearby = table[..index].iter().rev().take(NEARBY_ROUTES);
    nearby
        .map(|route| route.gateway)
        .find(|gateway| *gateway != table[index].gateway)
}
