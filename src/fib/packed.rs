//! A table that is kept for long and seldom read: about 6 bytes an IPv4 route, where a [`Fib`]
//! takes 32.
//!
//! Each route is its length, the bytes of its prefix that the length reaches, and its hop id at
//! seven bits a byte.

use super::{Fib, Route};
use crate::image::buffer;
use crate::route::HopId;

/// Set in each byte of a hop id but the last.
const HAS_MORE: u8 = 0x80;

pub(crate) struct PackedFib {
    /// All of the table but its routes.
    shell: Fib,
    count: usize,
    routes: Box<[u8]>,
}

impl PackedFib {
    pub fn new(fib: &Fib) -> Self {
        let mut bytes = Vec::new();
        for route in &fib.routes {
            bytes.push(route.length as u8);
            // A copy of fixed size is far quicker than one of the right size.
            let end = bytes.len() + route.length.div_ceil(8) as usize;
            bytes.extend_from_slice(&route.first.to_be_bytes());
            bytes.truncate(end);
            let mut id = route.hop;
            while id >= HAS_MORE.into() {
                bytes.push(id as u8 | HAS_MORE);
                id >>= 7;
            }
            bytes.push(id as u8);
        }
        Self {
            shell: fib.with_same_ids(Vec::new()),
            count: fib.routes.len(),
            routes: bytes.into(),
        }
    }

    /// How many routes it has.
    pub fn len(&self) -> usize {
        self.count
    }

    pub fn unpack(&self) -> Fib {
        let mut routes = buffer(self.count);
        let mut bytes = self.routes.iter().copied();
        while let Some(length) = bytes.next() {
            let mut first = 0;
            for (index, byte) in (0..u32::from(length.div_ceil(8))).zip(&mut bytes) {
                first |= u128::from(byte) << (u128::BITS - 8 - 8 * index);
            }
            let mut hop = 0;
            for (shift, byte) in (0..).step_by(7).zip(&mut bytes) {
                hop |= HopId::from(byte & !HAS_MORE) << shift;
                if byte < HAS_MORE {
                    break;
                }
            }
            routes.push(Route {
                first,
                length: length.into(),
                hop,
            });
        }
        self.shell.with_same_ids(routes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::route::{Hop, KeyKind, Prefix};

    #[test]
    fn every_length_and_every_width_of_id_comes_back() {
        let route = |number: u32| {
            let prefix = Prefix::new(
                KeyKind::Ipv6,
                !u128::from(number),
                128 - number.saturating_sub(20_000),
            );
            (prefix, Hop::Label(number.to_string().into()))
        };
        let fib = Fib::new(KeyKind::Ipv6, (0..=20_128).map(route)).unwrap();
        assert_eq!(PackedFib::new(&fib).unpack(), fib);
    }
}
