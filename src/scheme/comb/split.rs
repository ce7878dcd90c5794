//! Cutting a key or a prefix into its halves, α and β, and putting it together again.

use crate::route::{KeyKind, RawPrefix, low_mask};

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

    /// The bit of a half that chooses the child of a node at `depth`.
    pub fn bit(bits: u64, depth: u32) -> usize {
        ((bits >> (63 - depth)) & 1) as usize
    }
}

/// Which bits of a key go to which half.
#[derive(Debug, Clone, Copy)]
enum Pattern {
    /// Every other bit, starting with α.
    Comb,
    /// The paper's baseline: the upper bits to α, and the lower bits to β.
    Halves,
}

/// One way to cut keys of one kind.
#[derive(Debug, Clone, Copy)]
pub struct Split {
    pattern: Pattern,
    pub half_bits: u32,
}

impl Split {
    pub fn new(name: &str, kind: KeyKind) -> Self {
        Self {
            pattern: if name == "comb" {
                Pattern::Comb
            } else {
                Pattern::Halves
            },
            half_bits: kind.bits() / 2,
        }
    }

    /// The halves of a key, each with its first bit at the top.
    #[inline]
    pub fn halves(self, key: u128) -> [u64; 2] {
        match self.pattern {
            Pattern::Comb => [gather(key >> 1), gather(key)],
            Pattern::Halves => {
                let upper = key & !low_mask(self.half_bits);
                let lower = key << self.half_bits;
                [(upper >> 64) as u64, (lower >> 64) as u64]
            }
        }
    }

    /// The halves of the prefix of `length` bits at `first`.
    #[inline]
    pub fn sub_prefixes(self, first: u128, length: u32) -> [SubPrefix; 2] {
        let bits = self.halves(first);
        let lengths = self.lengths(length);
        [0, 1].map(|half| SubPrefix::new(bits[half], lengths[half]))
    }

    /// How many of a prefix's bits go to each half.
    #[inline]
    pub fn lengths(self, length: u32) -> [u32; 2] {
        let alpha = match self.pattern {
            Pattern::Comb => length.div_ceil(2),
            Pattern::Halves => length.min(self.half_bits),
        };
        [alpha, length - alpha]
    }

    /// The prefix with these halves, if their lengths go together.
    pub fn join(self, alpha: SubPrefix, beta: SubPrefix) -> Option<RawPrefix> {
        let length = alpha.length + beta.length;
        if self.lengths(length) != [alpha.length, beta.length] {
            return None;
        }
        let first = match self.pattern {
            Pattern::Comb => (scatter(alpha.bits) << 1) | scatter(beta.bits),
            Pattern::Halves => {
                let at_top = |half: SubPrefix| u128::from(half.bits) << 64;
                at_top(alpha) | (at_top(beta) >> self.half_bits)
            }
        };
        Some(RawPrefix::new(first, length))
    }
}

/// Runs of 1, 2, 4 … 64 ones, with as many zeros between.
const RUNS: [u128; 7] = {
    let mut masks = [0; 7];
    let mut step = 0;
    while step < masks.len() {
        masks[step] = u128::MAX / ((1 << (1 << step)) + 1);
        step += 1;
    }
    masks
};

/// Packs bits 0, 2, 4 … side by side.
#[inline]
fn gather(bits: u128) -> u64 {
    let mut packed = bits & RUNS[0];
    for (step, mask) in RUNS[1..].iter().enumerate() {
        packed = (packed | (packed >> (1 << step))) & mask;
    }
    packed as u64
}

/// Undoes [`gather`].
fn scatter(bits: u64) -> u128 {
    let mut spread = u128::from(bits);
    for step in (0..RUNS.len() - 1).rev() {
        spread = (spread | (spread << (1 << step))) & RUNS[step];
    }
    spread
}
