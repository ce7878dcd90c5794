//! Synthetic tables. They use whole-number arithmetic and a portable generator only, so a seed
//! gives the same routes on every machine.

mod allocations;
mod internet;
mod profile;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub(crate) use allocations::from_allocations;
pub(crate) use internet::like_the_internet;

use crate::fib::{Fib, Route};
use crate::route::{Hop, HopId, KeyKind, Prefix, low_mask};

/// The most routes that may be generated for one family.
pub(crate) const MAX_ROUTES: u32 = 20_000_000;
/// The most next hops that one family may draw from.
pub(crate) const MAX_HOPS: u32 = 100_000;

/// Gateways count up from ranges set aside for benchmarks and documentation.
const FIRST_IPV4_HOP: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);
const FIRST_IPV6_HOP: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1);

/// A prefix that has no hop yet. Its first key is aligned to the top of the 128 bits.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Block {
    first: u128,
    length: u32,
}

impl Block {
    fn contains(self, key: u128) -> bool {
        key & !low_mask(self.length) == self.first
    }
}

impl From<&Route> for Block {
    fn from(route: &Route) -> Self {
        Self {
            first: route.first,
            length: route.length,
        }
    }
}

/// Makes the random choices for one family's table.
///
/// The order of the draws decides which table a seed gives, so it must not change.
pub(crate) struct Generator {
    kind: KeyKind,
    random: ChaCha8Rng,
    hops: u32,
}

impl Generator {
    /// A generator for a table whose routes go to at most `hops` next hops.
    pub fn new(kind: KeyKind, seed: u64, hops: u32) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(kind as u64);
        Self { kind, random, hops }
    }

    /// Returns true with a chance of `chance` in 100.
    fn percent(&mut self, chance: u32) -> bool {
        self.random.random_ratio(chance, 100)
    }

    fn below(&mut self, bound: usize) -> usize {
        self.random.random_range(0..bound as u64) as usize
    }

    fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())]
    }

    /// A number below `bound`, with each power of two as likely as the next: close to Zipf's law.
    fn skewed(&mut self, bound: usize) -> usize {
        loop {
            let octave = 1 << self.below(bound.ilog2() as usize + 1);
            let rank = octave + self.below(octave) - 1;
            if rank < bound {
                return rank;
            }
        }
    }

    /// The first key of a random prefix of `length` bits inside `outer`.
    fn inside(&mut self, outer: Block, length: u32) -> u128 {
        let free_bits = low_mask(outer.length) & !low_mask(length);
        outer.first | (self.random.random::<u128>() & free_bits)
    }

    /// Makes the table. Each route's `hop` is the number of a gateway, counted from 0.
    fn finish(&self, routes: &[Route]) -> Fib {
        let routes = routes.iter().map(|route| {
            let prefix = Prefix::new(self.kind, route.first, route.length);
            (prefix, Hop::from(self.gateway(route.hop)))
        });
        Fib::new(self.kind, routes).expect("no prefix is generated twice")
    }

    fn gateway(&self, number: HopId) -> IpAddr {
        match self.kind {
            KeyKind::Ipv4 => IpAddr::V4((FIRST_IPV4_HOP.to_bits() + number).into()),
            _ => IpAddr::V6((FIRST_IPV6_HOP.to_bits() + u128::from(number)).into()),
        }
    }
}
