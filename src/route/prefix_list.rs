//! A sorted list of prefixes. They take 8 bytes each while none is longer than 56 bits, as
//! in all of IPv4 and nearly all of IPv6, and otherwise 17.

use std::ops::Range;

use super::RawPrefix;

/// A short prefix has its length in the low byte of its first 64 bits, and so sorts as a number.
const LENGTH_MASK: u64 = 0xff;
const MAX_SHORT_LENGTH: u32 = 56;

#[derive(Debug, Clone)]
pub(super) enum PrefixList {
    Short(Vec<u64>),
    Any(Vec<RawPrefix>),
}

/// Evaluates the same code for the vector of either form.
macro_rules! with_vector {
    ($list:expr, $vector:ident => $code:expr) => {
        match $list {
            PrefixList::Short($vector) => $code,
            PrefixList::Any($vector) => $code,
        }
    };
}

/// A longer prefix gets a number that no short one has, and that sorts in its right place.
fn to_short(prefix: RawPrefix) -> u64 {
    (prefix.first() >> u64::BITS) as u64 & !LENGTH_MASK | u64::from(prefix.length())
}

fn from_short(short: u64) -> RawPrefix {
    RawPrefix::new(u128::from(short) << u64::BITS, (short & LENGTH_MASK) as u32)
}

impl PrefixList {
    pub const EMPTY: Self = Self::Short(Vec::new());

    /// Takes sorted prefixes.
    pub fn new(prefixes: &[RawPrefix]) -> Self {
        if prefixes
            .iter()
            .all(|prefix| prefix.length() <= MAX_SHORT_LENGTH)
        {
            Self::Short(prefixes.iter().copied().map(to_short).collect())
        } else {
            Self::Any(prefixes.to_vec())
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        with_vector!(self, prefixes => prefixes.len())
    }

    #[inline]
    pub fn get(&self, index: usize) -> RawPrefix {
        match self {
            Self::Short(prefixes) => from_short(prefixes[index]),
            Self::Any(prefixes) => prefixes[index],
        }
    }

    /// How many are at most `prefix`. It suits a long list that is in the cache.
    pub fn count_up_to(&self, prefix: RawPrefix) -> usize {
        match self {
            Self::Short(prefixes) => {
                let short = to_short(prefix);
                prefixes.partition_point(|other| *other <= short)
            }
            Self::Any(prefixes) => prefixes.partition_point(|other| *other <= prefix),
        }
    }

    /// Answers as a binary search does. It suits a short list that may not be in the cache.
    pub fn find(&self, prefix: RawPrefix) -> Result<usize, usize> {
        match self {
            Self::Short(prefixes) => search(prefixes, to_short(prefix)),
            Self::Any(prefixes) => search(prefixes, prefix),
        }
    }

    pub fn insert(&mut self, index: usize, prefix: RawPrefix) {
        match self {
            Self::Short(prefixes) if prefix.length() <= MAX_SHORT_LENGTH => {
                prefixes.insert(index, to_short(prefix));
            }
            Self::Short(short) => {
                let mut prefixes = Vec::with_capacity(short.capacity());
                prefixes.extend(short.iter().copied().map(from_short));
                prefixes.insert(index, prefix);
                *self = Self::Any(prefixes);
            }
            Self::Any(prefixes) => prefixes.insert(index, prefix),
        }
    }

    pub fn remove(&mut self, indices: Range<usize>) {
        with_vector!(self, prefixes => {
            prefixes.drain(indices);
        });
    }

    pub fn split_off(&mut self, index: usize) -> Self {
        match self {
            Self::Short(prefixes) => Self::Short(prefixes.split_off(index)),
            // Input that comes in order starts each list with nothing, and must not inherit this form.
            Self::Any(prefixes) if index == prefixes.len() => Self::EMPTY,
            Self::Any(prefixes) => Self::Any(prefixes.split_off(index)),
        }
    }

    pub fn swap(&mut self, one: usize, other: usize) {
        with_vector!(self, prefixes => prefixes.swap(one, other));
    }

    pub fn truncate(&mut self, length: usize) {
        with_vector!(self, prefixes => prefixes.truncate(length));
    }

    pub fn reserve_exact(&mut self, more: usize) {
        with_vector!(self, prefixes => prefixes.reserve_exact(more));
    }

    pub fn shrink_to_fit(&mut self) {
        with_vector!(self, prefixes => prefixes.shrink_to_fit());
    }
}

/// It first counts the runs of items that lie wholly below `wanted`: those reads do not depend on
/// each other, so their cache misses overlap.
fn search<T: Ord + Copy>(items: &[T], wanted: T) -> Result<usize, usize> {
    const RUN: usize = 8;
    let runs = items.chunks_exact(RUN);
    let start = RUN * runs.filter(|run| run[RUN - 1] < wanted).count();
    let index = start
        + items[start..]
            .iter()
            .take_while(|item| **item < wanted)
            .count();
    if items.get(index) == Some(&wanted) {
        Ok(index)
    } else {
        Err(index)
    }
}
