//! Seeded routes and changes, which crowd together so that patches of every kind come of them.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::fib::Change;
use crate::route::{Hop, KeyKind, Prefix};

/// Hops of each form that a card must be able to store.
const HOPS: [&str; 9] = [
    "192.0.2.1",
    "192.0.2.2",
    "2001:db8::1",
    "fe80::1%eth0",
    "%eth1",
    "7",
    "192.0.2.1,192.0.2.3*3",
    "drop",
    "punt",
];

pub(super) struct Routes {
    random: ChaCha8Rng,
    kinds: Vec<KeyKind>,
    announced: Vec<Prefix>,
}

impl Routes {
    pub fn new(kinds: Vec<KeyKind>) -> Self {
        Self {
            random: ChaCha8Rng::seed_from_u64(1),
            kinds,
            announced: Vec::new(),
        }
    }

    /// A new route, a new hop for an earlier one, or a withdrawal.
    pub fn change(&mut self) -> Change {
        let via = Some(self.hop().into());
        if !self.announced.is_empty() && self.random.random_ratio(2, 5) {
            let prefix = self.announced[self.random.random_range(..self.announced.len())];
            let via = via.filter(|_| self.random.random());
            return Change { prefix, via };
        }
        let prefix = self.prefix();
        self.announced.push(prefix);
        Change { prefix, via }
    }

    /// Now and then it is a new one, so that ids come and go.
    fn hop(&mut self) -> Hop {
        if self.random.random_ratio(1, 16) {
            return std::net::IpAddr::from([198, 51, 100, self.random.random()]).into();
        }
        let text = HOPS[self.random.random_range(..HOPS.len())];
        text.parse().expect("the hops are valid")
    }

    fn prefix(&mut self) -> Prefix {
        let kind = self.kinds[self.random.random_range(..self.kinds.len())];
        let (base, base_length, lengths): (u128, u32, &[u32]) = match kind {
            KeyKind::Ipv4 => (
                0xc612 << 112,
                15,
                &[0, 15, 16, 19, 22, 24, 24, 24, 24, 27, 32],
            ),
            KeyKind::Ipv6 => (
                0x2001_0db8 << 96,
                36,
                &[0, 32, 40, 44, 48, 48, 48, 48, 56, 64, 128],
            ),
            KeyKind::Mpls | KeyKind::Ethernet => (0, 0, &[kind.bits()]),
        };
        let length = lengths[self.random.random_range(..lengths.len())];
        Prefix::new(
            kind,
            base | (self.random.random::<u128>() >> base_length),
            length,
        )
    }
}
