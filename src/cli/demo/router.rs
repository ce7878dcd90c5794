//! A made-up route server that speaks BMP. Each prefix has paths from up to three of its peers.

use std::convert::Infallible;
use std::f64::consts::TAU;
use std::io::{self, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpStream};
use std::thread::sleep;
use std::time::{Duration, Instant};

use ipnet::{IpNet, Ipv4Net};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use smallvec::smallvec;

use crate::feed::Encoder;
use crate::route::{Attributes, Event, KeyKind, Nlri, Peer, Source};
use crate::tools::generate::{Dice, like_the_internet};

/// An address whose best path comes and goes, like those of the beacons that researchers run.
pub(super) const BEACON: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 7);
const BEACON_TICKS: u64 = 100;

const PEERS: u32 = 6;
const TICK: Duration = Duration::from_millis(50);

pub(super) struct Router {
    stream: TcpStream,
    encoder: Encoder,
    unsent: Vec<u8>,
    /// Each prefix, and the first of its peers.
    routes: Vec<(IpNet, u32)>,
    random: ChaCha8Rng,
}

impl Router {
    pub fn new(stream: TcpStream, size: u32) -> Self {
        let mut routes = Vec::new();
        for (kind, size) in [(KeyKind::Ipv4, size - size / 5), (KeyKind::Ipv6, size / 5)] {
            let table = like_the_internet(size as usize, Dice::new(kind, 1, PEERS));
            let prefixes = table.iter().map(|(prefix, _)| prefix.to_network());
            routes.extend(
                prefixes
                    .zip(table.routes())
                    .filter_map(|(prefix, route)| Some((prefix?, route.hop))),
            );
        }
        let (encoder, random) = (Encoder::new("demo-router"), ChaCha8Rng::seed_from_u64(1));
        Self {
            stream,
            encoder,
            unsent: Vec::new(),
            routes,
            random,
        }
    }

    /// Sends the table, and once the listener has that, updates without end.
    pub fn run(mut self, rate: u32, is_in_sync: impl Fn() -> bool) -> io::Result<Infallible> {
        self.stream.set_nodelay(true)?;
        self.send_table()?;
        while !is_in_sync() {
            sleep(TICK);
        }
        let (start, mut tick, mut due) = (Instant::now(), 0, 0.0);
        loop {
            if tick % BEACON_TICKS == 0 {
                self.offer(
                    around_beacon(24),
                    0,
                    (tick / BEACON_TICKS).is_multiple_of(2).then_some(1),
                );
            }
            due += f64::from(rate) * TICK.as_secs_f64() * swell(tick as f64 * TICK.as_secs_f64());
            while due >= 1.0 {
                self.change_something();
                due -= 1.0;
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
        for index in 0..self.routes.len() {
            let (prefix, first) = self.routes[index];
            for rank in 0..self.random.random_range(1..=3) {
                self.offer(prefix, first + rank, Some(2 + rank));
            }
            if index % 1024 == 0 {
                self.flush()?;
            }
        }
        for (length, peer, as_path_length) in [(24, 1, 2), (24, 2, 4), (22, 3, 2)] {
            self.offer(around_beacon(length), peer, Some(as_path_length));
        }
        self.encoder.end_of_rib(&mut self.unsent);
        self.flush()
    }

    fn change_something(&mut self) {
        let (prefix, first) = self.routes[self.random.random_range(0..self.routes.len())];
        let peer = first + self.random.random_range(0..3);
        let as_path_length = self
            .random
            .random_ratio(4, 5)
            .then(|| self.random.random_range(2..=6));
        self.offer(prefix, peer, as_path_length);
    }

    /// Announces a path of this length, or with none withdraws it.
    fn offer(&mut self, prefix: IpNet, number: u32, as_path_length: Option<u32>) {
        let (peer, prefixes) = (peer(number), smallvec![Nlri::new(prefix, 0)]);
        let source = Source::Peer(peer);
        let gateway = match prefix {
            IpNet::V4(_) => peer.address,
            IpNet::V6(_) => {
                Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, (1 + number % PEERS) as u16).into()
            }
        };
        let event = match as_path_length {
            None => Event::Withdraw { source, prefixes },
            Some(as_path_length) => {
                let (hop, neighbour_as) = (Some(gateway.into()), Some(peer.asn));
                let attributes = Attributes {
                    hop,
                    as_path_length,
                    neighbour_as,
                    ..Attributes::default()
                };
                Event::Announce {
                    source,
                    prefixes,
                    attributes,
                }
            }
        };
        self.encoder.encode(&event, &mut self.unsent);
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream
            .write_all(&self.unsent)
            .map(|()| self.unsent.clear())
    }
}

/// With an address and an AS number that are set aside for documentation. Numbers wrap around.
fn peer(number: u32) -> Peer {
    let number = 1 + number % PEERS;
    Peer {
        address: IpAddr::from([192, 0, 2, number as u8]),
        asn: 64500 + number,
    }
}

fn around_beacon(length: u8) -> IpNet {
    Ipv4Net::new_assert(BEACON, length).into()
}

/// How busy the router is at this time, with a mean of 1: two waves, and now and then a burst.
fn swell(seconds: f64) -> f64 {
    let wave = |period: f64| (TAU * seconds / period).sin();
    let burst = if seconds % 30.0 >= 28.0 { 1.5 } else { 0.0 };
    0.9 + 0.35 * wave(47.0) + 0.15 * wave(7.0) + burst
}
