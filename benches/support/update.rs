//! Routes and updates, and their encoding as BGP and BMP messages.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Context, Result};
use fibforge::Fib;
use ipnet::IpNet;

const PEER_ADDRESS: [u8; 4] = [192, 0, 2, 1];
/// The AS path of every route. It starts with the peer's AS.
pub const ASNS: [u32; 4] = [64501, 64502, 64503, 64504];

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
        Monitored::default().wrap(&self.to_bgp(ASNS[3]))
    }

    /// The BGP message, with a path that starts in the AS `origin`.
    pub fn to_bgp(&self, origin: u32) -> Vec<u8> {
        const AS_SEQUENCE: u8 = 2;
        let family = match self.prefixes[0] {
            IpNet::V4(_) => IPV4_UNICAST,
            IpNet::V6(_) => IPV6_UNICAST,
        };
        let nlri = nlri(&self.prefixes);
        let Some(gateway) = self.gateway.map(octets) else {
            let unreach = [&family[..], &nlri].concat();
            return bgp_update(&attribute(OPTIONAL, MP_UNREACH_NLRI, &unreach));
        };

        let reach = [&family[..], &[gateway.len() as u8], &gateway, &[0], &nlri].concat();
        let mut as_path = vec![AS_SEQUENCE, ASNS.len() as u8];
        as_path.extend(
            [ASNS[0], ASNS[1], ASNS[2], origin]
                .map(u32::to_be_bytes)
                .as_flattened(),
        );
        let attributes = [
            attribute(TRANSITIVE, ORIGIN, &[0]),
            attribute(TRANSITIVE, AS_PATH, &as_path),
            attribute(OPTIONAL, MP_REACH_NLRI, &reach),
        ];
        bgp_update(&attributes.concat())
    }
}

pub fn encode_all(updates: &[Update]) -> Vec<u8> {
    updates.iter().flat_map(Update::encode).collect()
}

/// The End-of-RIB markers of IPv4 and of IPv6, as BGP messages.
pub fn ends_of_rib() -> [Vec<u8>; 2] {
    let header = [OPTIONAL, MP_UNREACH_NLRI, IPV6_UNICAST.len() as u8];
    [
        bgp_update(&[]),
        bgp_update(&[header, IPV6_UNICAST].concat()),
    ]
}

/// A whole table as BGP messages, with End-of-RIB. As on the Internet, there is a different AS path
/// for about every six prefixes, which share an UPDATE.
pub fn bgp_dump(table: &[Route]) -> Vec<Vec<u8>> {
    const PREFIXES_PER_PATH: usize = 6;
    const FIRST_PRIVATE_AS: u32 = 4_200_000_000;
    let mut by_gateway = table.to_vec();
    by_gateway.sort_by_key(|route| (route.gateway, route.prefix));
    let runs = by_gateway.chunk_by(|one, other| one.gateway == other.gateway);
    let mut messages = Vec::new();
    for (origin, routes) in
        (FIRST_PRIVATE_AS..).zip(runs.flat_map(|run| run.chunks(PREFIXES_PER_PATH)))
    {
        let update = Update {
            prefixes: routes.iter().map(|route| route.prefix).collect(),
            gateway: Some(routes[0].gateway),
        };
        messages.push(update.to_bgp(origin));
    }
    messages.extend(ends_of_rib());
    messages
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

pub fn bgp_message(kind: u8, body: &[u8]) -> Vec<u8> {
    const MARKER: [u8; 16] = [0xff; 16];
    const HEADER_BYTES: usize = 19;
    let length = (HEADER_BYTES + body.len()) as u16;
    [&MARKER[..], &length.to_be_bytes(), &[kind], body].concat()
}

/// An UPDATE that has nothing but these attributes.
fn bgp_update(attributes: &[u8]) -> Vec<u8> {
    const UPDATE: u8 = 2;
    let no_withdrawals = length_prefixed(&[]);
    bgp_message(
        UPDATE,
        &[no_withdrawals, length_prefixed(attributes)].concat(),
    )
}

/// Which of a router's tables a BMP message is about.
#[derive(Clone, Copy, Default)]
pub enum Monitored {
    /// What its one peer sends.
    #[default]
    Global,
    /// What a further peer sends. Of two, the lower address wins.
    Peer(Ipv4Addr),
    /// What its one peer sends in the VRF 0:N.
    Vrf(u32),
    /// What it sends to the client 192.0.2.N.
    Client(u8),
}

impl Monitored {
    /// The Route Monitoring message that carries a BGP message.
    pub fn wrap(self, message: &[u8]) -> Vec<u8> {
        const ROUTE_MONITORING: u8 = 0;
        self.message(ROUTE_MONITORING, message)
    }

    /// The Peer Down for a session that the peer has closed without a word.
    pub fn down(self) -> Vec<u8> {
        const PEER_DOWN: u8 = 2;
        const REMOTE_NO_DATA: u8 = 4;
        self.message(PEER_DOWN, &[REMOTE_NO_DATA])
    }

    fn message(self, kind: u8, message: &[u8]) -> Vec<u8> {
        const VERSION: u8 = 3;
        const HEADER_BYTES: usize = 6;
        const VRF_PEER: u8 = 1;
        const OUT_POST_POLICY: u8 = 0x50;

        let mut peer = PEER_ADDRESS;
        // The per-peer header is otherwise zero up to the peer's address, and in its timestamp.
        let mut body = vec![0; 22];
        match self {
            Self::Global => {}
            Self::Peer(address) => peer = address.octets(),
            Self::Vrf(number) => {
                body[0] = VRF_PEER;
                body[6..10].copy_from_slice(&number.to_be_bytes());
            }
            Self::Client(host) => {
                body[1] = OUT_POST_POLICY;
                peer[3] = host;
            }
        }
        body.extend(peer);
        body.extend(ASNS[0].to_be_bytes());
        body.extend(peer); // The BGP id.
        body.extend([0; 8]);
        body.extend(message);

        let length = (HEADER_BYTES + body.len()) as u32;
        [&[VERSION][..], &length.to_be_bytes(), &[kind], &body].concat()
    }

    pub fn wrap_all(self, messages: &[Vec<u8>]) -> Vec<u8> {
        messages
            .iter()
            .flat_map(|message| self.wrap(message))
            .collect()
    }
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
