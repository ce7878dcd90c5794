//! Draws the addresses that a benchmark looks up, as numbers.
//!
//! The benchmarks under `benches/` include this file too, so it imports the crate's types through
//! its parent module.

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::{Fib, KeyKind};

/// How addresses are chosen.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Traffic {
    /// Any address, all equally likely. In IPv6 nearly all of those have no route.
    Uniform,
    /// A random address in a random prefix.
    Routed,
    /// A random address in a prefix, with the nth most popular prefix drawn in proportion to 1/n.
    Skewed,
}

impl Traffic {
    /// The kinds of traffic that are worth measuring on this table.
    pub fn suited_to(fib: &Fib) -> &'static [Self] {
        if fib.iter().len() == 0 {
            return &[];
        }
        match fib.kind() {
            KeyKind::Ipv4 => &[Self::Uniform, Self::Routed, Self::Skewed],
            _ => &[Self::Routed, Self::Skewed],
        }
    }

    /// Its name in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::Uniform => "uniform",
            Self::Routed => "routed",
            Self::Skewed => "skewed",
        }
    }

    /// Draws `count` addresses, which are the same on every run.
    pub fn draw(self, fib: &Fib, count: usize) -> Vec<u128> {
        let mut random = StdRng::seed_from_u64(1);
        let mut prefixes: Vec<_> = fib
            .iter()
            .map(|(prefix, _)| prefix.first().value()..=prefix.last().value())
            .collect();
        prefixes.shuffle(&mut random);

        let mut addresses = Vec::with_capacity(count);
        for _ in 0..count {
            let address = match self {
                Self::Uniform => random.random::<u128>() >> (u128::BITS - fib.kind().bits()),
                Self::Routed => {
                    let rank = random.random_range(..prefixes.len());
                    random.random_range(prefixes[rank].clone())
                }
                Self::Skewed => {
                    let rank = (prefixes.len() as f64).powf(random.random()) as usize - 1;
                    random.random_range(prefixes[rank].clone())
                }
            };
            addresses.push(address);
        }
        addresses
    }
}
