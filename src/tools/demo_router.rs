//! The demo's router: a simulated route server that reports generated routes over BMP.
//!
//! Each prefix has paths from up to three consecutive peers. Peers are numbered from 0, and the
//! numbers wrap around.

use std::convert::Infallible;
use std::f64::consts::TAU;
use std::io::{self, Write};
use std::iter;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpStream};
use std::thread::sleep;
use std::time::{Duration, Instant};

use ipnet::{IpNet, Ipv4Net};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use smallvec::smallvec;

use super::generate::{Generator, like_the_internet};
use crate::feed::Encoder;
use crate::route::{
    AsPath, Attributes, Community, Event, Key, KeyKind, Nlri, Peer, SegmentKind, Source,
};

/// An address whose best path comes and goes, like those of the beacons that researchers run.
pub(crate) const BEACON: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 7);
/// The beacon's best path is announced for this many ticks, and then withdrawn for as many.
const BEACON_TICKS: u64 = 100;

const PEERS: u32 = 6;
const MAX_PATHS_PER_PREFIX: u32 = 3;
/// The peers' AS numbers count up from here, in the range that is set aside for documentation.
const BASE_ASN: u32 = 64500;
const FIRST_TRANSIT_ASN: u32 = 64600;
const FIRST_ORIGIN_ASN: u32 = 65000;
const SEED: u64 = 1;
const TICK: Duration = Duration::from_millis(50);
/// The initial table is sent in pieces of this many prefixes.
const PREFIXES_PER_WRITE: usize = 1024;

/// A router with one BMP session.
pub(crate) struct Router {
    stream: TcpStream,
    encoder: Encoder,
    unsent: Vec<u8>,
    destinations: Vec<Destination>,
    random: ChaCha8Rng,
}

/// A prefix, and the first of the peers that may have a path to it.
#[derive(Clone, Copy)]
struct Destination {
    prefix: IpNet,
    first_peer: u32,
}

impl Router {
    /// Generates `size` prefixes, of which a fifth are IPv6.
    pub fn new(stream: TcpStream, size: u32) -> Self {
        let mut destinations = Vec::new();
        for (kind, size) in [(KeyKind::Ipv4, size - size / 5), (KeyKind::Ipv6, size / 5)] {
            let table = like_the_internet(size as usize, Generator::new(kind, SEED, PEERS));
            for ((prefix, _), route) in table.iter().zip(table.routes()) {
                if let Some(prefix) = prefix.to_network() {
                    destinations.push(Destination {
                        prefix,
                        first_peer: route.hop,
                    });
                }
            }
        }
        Self {
            stream,
            encoder: Encoder::new("demo-router"),
            unsent: Vec::new(),
            destinations,
            random: ChaCha8Rng::seed_from_u64(SEED),
        }
    }

    /// Sends the table, waits until `is_in_sync`, and then sends about `rate` updates a second
    /// until the connection fails.
    pub fn run(mut self, rate: u32, is_in_sync: impl Fn() -> bool) -> io::Result<Infallible> {
        self.stream.set_nodelay(true)?;
        self.send_table()?;
        while !is_in_sync() {
            sleep(TICK);
        }

        let start = Instant::now();
        let mut tick: u64 = 0;
        let mut updates_due = 0.0;
        loop {
            if tick.is_multiple_of(BEACON_TICKS) {
                self.flap_beacon(tick / BEACON_TICKS);
            }
            let seconds = tick as f64 * TICK.as_secs_f64();
            updates_due += f64::from(rate) * TICK.as_secs_f64() * load_factor(seconds);
            while updates_due >= 1.0 {
                self.change_random_path();
                updates_due -= 1.0;
            }
            self.flush()?;
            tick += 1;
            sleep(TICK.mul_f64(tick as f64).saturating_sub(start.elapsed()));
        }
    }

    fn send_table(&mut self) -> io::Result<()> {
        for number in 0..PEERS {
            let up = Event::PeerUp {
                peer: peer(number),
                bgp_id: number + 1,
            };
            self.encoder.encode(&up, &mut self.unsent);
        }
        for index in 0..self.destinations.len() {
            let Destination { prefix, first_peer } = self.destinations[index];
            let paths = self.random.random_range(1..=MAX_PATHS_PER_PREFIX);
            for rank in 0..paths {
                self.announce(prefix, first_peer + rank, 2 + rank);
            }
            if index.is_multiple_of(PREFIXES_PER_WRITE) {
                self.flush()?;
            }
        }
        // The beacon keeps these longer paths, so it always has a route to fall back on.
        self.announce(around_beacon(24), 1, 2);
        self.announce(around_beacon(24), 2, 4);
        self.announce(around_beacon(22), 3, 2);
        self.encoder.end_of_rib(&mut self.unsent);
        self.flush()
    }

    /// Announces the beacon's best path in even periods, and withdraws it in odd ones.
    fn flap_beacon(&mut self, period: u64) {
        if period.is_multiple_of(2) {
            self.announce(around_beacon(24), 0, 1);
        } else {
            self.withdraw(around_beacon(24), 0);
        }
    }

    fn change_random_path(&mut self) {
        let index = self.random.random_range(0..self.destinations.len());
        let Destination { prefix, first_peer } = self.destinations[index];
        let peer_number = first_peer + self.random.random_range(0..MAX_PATHS_PER_PREFIX);
        if self.random.random_ratio(4, 5) {
            let as_path_length = self.random.random_range(2..=6);
            self.announce(prefix, peer_number, as_path_length);
        } else {
            self.withdraw(prefix, peer_number);
        }
    }

    fn announce(&mut self, prefix: IpNet, peer_number: u32, as_path_length: u32) {
        let peer = peer(peer_number);
        let gateway = match prefix {
            IpNet::V4(_) => peer.address,
            IpNet::V6(_) => {
                let host = host_number(peer_number).into();
                Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, host).into()
            }
        };
        let event = Event::Announce {
            source: Source::Peer(peer),
            prefixes: smallvec![Nlri::new(prefix, 0)],
            attributes: Attributes {
                hop: Some(gateway.into()),
                as_path_length,
                as_path: as_path(peer, prefix, as_path_length),
                neighbour_as: Some(peer.asn),
                communities: [Community::Standard(peer.asn as u16, 100)].into(),
                ..Attributes::default()
            },
            since: None,
        };
        self.encoder.encode(&event, &mut self.unsent);
    }

    fn withdraw(&mut self, prefix: IpNet, peer_number: u32) {
        let event = Event::Withdraw {
            source: Source::Peer(peer(peer_number)),
            prefixes: smallvec![Nlri::new(prefix, 0)],
        };
        self.encoder.encode(&event, &mut self.unsent);
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.write_all(&self.unsent)?;
        self.unsent.clear();
        Ok(())
    }
}

/// The peer with this number. Its address is in a range that is set aside for documentation.
fn peer(number: u32) -> Peer {
    let host = host_number(number);
    Peer {
        address: IpAddr::from([192, 0, 2, host]),
        asn: BASE_ASN + u32::from(host),
    }
}

/// From a peer, through private ASes, to one that depends on the prefix's first byte.
fn as_path(peer: Peer, prefix: IpNet, length: u32) -> AsPath {
    let first_byte = Key::from(prefix.addr()).bits().to_be_bytes()[0];
    let transit = (2..length).map(|position| FIRST_TRANSIT_ASN + position);
    let origin = (length > 1).then_some(FIRST_ORIGIN_ASN + u32::from(first_byte));
    let asns = iter::once(peer.asn).chain(transit).chain(origin);
    AsPath::new([(SegmentKind::Sequence, asns)])
}

/// The last part of a peer's addresses.
fn host_number(peer_number: u32) -> u8 {
    (1 + peer_number % PEERS) as u8
}

/// The prefix of this length that holds the beacon.
fn around_beacon(length: u8) -> IpNet {
    Ipv4Net::new_assert(BEACON, length).into()
}

/// How busy the router is at this time, with a mean of 1: two waves, and a burst every 30 seconds.
fn load_factor(seconds: f64) -> f64 {
    let wave = |period: f64| (TAU * seconds / period).sin();
    let burst = if seconds % 30.0 >= 28.0 { 1.5 } else { 0.0 };
    0.9 + 0.35 * wave(47.0) + 0.15 * wave(7.0) + burst
}
