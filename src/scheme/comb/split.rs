//! Cutting a key or a prefix into its halves, α and β, and putting it together again.

use crate::route::{KeyKind, low_mask};

/// One half of a prefix, with its first bit at the top.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SubPrefix {
    pub bits: u64,
    pub length: u32,
}

impl SubPrefix {
    /// The first `length` bits of `bits`.
    pub fn new(bits: u64, length: u32) -> Self {
        Self {
            bits: bits & !u64::MAX.unbounded_shr(length),
            length,
        }
    }

    pub fn bit(bits: u64, depth: u32) -> usize {
        (bits >> (63 - depth) & 1) as usize
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Split {
    /// Every other bit, or else the paper's baseline: the upper and the lower half.
    pub is_comb: bool,
    pub half_bits: u32,
}

impl Split {
    pub fn new(name: &str, kind: KeyKind) -> Self {
        Self {
            is_comb: name == "comb",
            half_bits: kind.bits() / 2,
        }
    }

    #[inline]
    pub fn halves(self, key: u128) -> [u64; 2] {
        if self.is_comb {
            return [gather(key >> 1), gather(key)];
        }
        [
            ((key & !low_mask(self.half_bits)) >> 64) as u64,
            (key << self.half_bits >> 64) as u64,
        ]
    }

    /// How many of a prefix's bits go to each half.
    #[inline]
    pub fn lengths(self, length: u32) -> [u32; 2] {
        let alpha = if self.is_comb {
            length.div_ceil(2)
        } else {
            length.min(self.half_bits)
        };
        [alpha, length - alpha]
    }

    /// The prefix with these halves, as its first key and its length, if there can be one.
    pub fn join(self, [alpha, beta]: [SubPrefix; 2]) -> Option<(u128, u32)> {
        let length = alpha.length + beta.length;
        let first = if self.is_comb {
            scatter(alpha.bits) << 1 | scatter(beta.bits)
        } else {
            u128::from(alpha.bits) << 64 | u128::from(beta.bits) << 64 >> self.half_bits
        };
        (self.lengths(length) == [alpha.length, beta.length]).then_some((first, length))
    }
}

/// Runs of 1, 2, 4 … 64 ones, with as many zeros between.
const RUNS: [u128; 7] = {
    let (mut masks, mut step) = ([0; 7], 0);
    while step < masks.len() {
        masks[step] = u128::MAX / ((1 << (1 << step)) + 1);
        step += 1;
    }
    masks
};

/// Packs bits 0, 2, 4 … side by side.
#[inline]
fn gather(bits: u128) -> u64 {
    (1..RUNS.len()).fold(bits & RUNS[0], |bits, step| {
        (bits | bits >> (1 << (step - 1))) & RUNS[step]
    }) as u64
}

/// Undoes [`gather`].
fn scatter(bits: u64) -> u128 {
    (0..RUNS.len() - 1)
        .rev()
        .fold(bits.into(), |bits: u128, step| {
            (bits | bits << (1 << step)) & RUNS[step]
        })
}
