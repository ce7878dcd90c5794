//! Addresses to look up, as numbers. The benchmark against other engines shares this file.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{Fib, KeyKind};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Traffic {
    /// Any address, all equally likely. In IPv6 nearly all of those have no route.
    Uniform,
    /// A random address in a random prefix.
    Routed,
    /// The same, with the nth most popular prefix drawn in proportion to 1/n.
    Skewed,
}

impl Traffic {
    /// The kinds that mean something for a table.
    pub fn suited_to(fib: &Fib) -> &'static [Self] {
        match fib.kind() {
            _ if fib.iter().len() == 0 => &[],
            KeyKind::Ipv4 => &[Self::Uniform, Self::Routed, Self::Skewed],
            _ => &[Self::Routed, Self::Skewed],
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Uniform => "uniform",
            Self::Routed => "routed",
            Self::Skewed => "skewed",
        }
    }

    /// The same on every run.
    pub fn draw(self, fib: &Fib, count: usize) -> Vec<u128> {
        let random = &mut StdRng::seed_from_u64(1);
        let mut prefixes: Vec<_> = fib
            .iter()
            .map(|(prefix, _)| prefix.first().value()..=prefix.last().value())
            .collect();
        rand::seq::SliceRandom::shuffle(prefixes.as_mut_slice(), random);
        let draw = |_| {
            let rank = match self {
                Self::Uniform => return random.random::<u128>() >> (128 - fib.kind().bits()),
                Self::Routed => random.random_range(..prefixes.len()),
                Self::Skewed => (prefixes.len() as f64).powf(random.random()) as usize - 1,
            };
            random.random_range(prefixes[rank].clone())
        };
        (0..count).map(draw).collect()
    }
}
