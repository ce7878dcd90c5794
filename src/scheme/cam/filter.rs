//! Sorts out, without a branch, nearly all the keys that a binary CAM lacks. The searches for the
//! others then nearly all succeed, so the processor predicts them, and overlaps their reads.

/// One key in about this many gets through by chance.
const BITS_PER_KEY: usize = 16;
/// 2^64 divided by the golden ratio.
const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

/// A bit for each value of a hash.
pub(super) struct Filter {
    words: Vec<u64>,
    /// The bits of a hash that are not used.
    surplus: u32,
}

impl Filter {
    pub fn new<'a>(keys: impl ExactSizeIterator<Item = &'a u128>) -> Self {
        let bits = (keys.len() * BITS_PER_KEY).max(64).next_power_of_two();
        let mut filter = Self {
            words: vec![0; bits / 64],
            surplus: 64 - bits.ilog2(),
        };
        for key in keys {
            let bit = filter.bit(*key);
            filter.words[bit / 64] |= 1 << (bit % 64);
        }
        filter
    }

    #[inline(always)]
    pub fn may_hold(&self, key: u128) -> bool {
        let bit = self.bit(key);
        (self.words[bit / 64] >> (bit % 64)) & 1 == 1
    }

    #[inline(always)]
    fn bit(&self, key: u128) -> usize {
        let folded = ((key >> 64) as u64).rotate_left(32) ^ key as u64;
        (folded.wrapping_mul(MULTIPLIER) >> self.surplus) as usize
    }
}
