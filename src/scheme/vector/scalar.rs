//! A vector of one number, for any processor and for a lone key.

use std::hint::select_unpredictable;

use super::{Vector, operators};
use crate::scheme::batch::Bits;

#[derive(Clone, Copy)]
pub(in crate::scheme) struct Scalar(pub u64);

operators! { Scalar:
    Add::add = u64::wrapping_add,
    Sub::sub = u64::wrapping_sub,
    BitAnd::bitand = std::ops::BitAnd::bitand,
    BitOr::bitor = std::ops::BitOr::bitor,
    Shl::shl = shift_left,
    Shr::shr = shift_right,
}

#[inline(always)]
fn shift_left(number: u64, by: u64) -> u64 {
    select_unpredictable(by < 64, number.wrapping_shl(by as u32), 0)
}

#[inline(always)]
fn shift_right(number: u64, by: u64) -> u64 {
    select_unpredictable(by < 64, number.wrapping_shr(by as u32), 0)
}

impl Vector for Scalar {
    const LANES: usize = 1;

    #[inline(always)]
    fn splat(number: u64) -> Self {
        Self(number)
    }

    #[inline(always)]
    fn read(numbers: &[u64]) -> Self {
        Self(numbers[0])
    }

    #[inline(always)]
    fn write(self, numbers: &mut [u64]) {
        numbers[0] = self.0;
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        Self(self.low_bits(32).0 * other.low_bits(32).0)
    }

    #[inline(always)]
    fn saturating_sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        Self(self.0.min(other.0))
    }

    #[inline(always)]
    fn count_ones(self) -> Self {
        Self(self.0.count_ones().into())
    }

    #[inline(always)]
    fn is_above(self, other: Self) -> Self {
        Self(u64::from(self.0.cast_signed() > other.0.cast_signed()).wrapping_neg())
    }

    #[inline(always)]
    fn select(self, if_ones: Self, if_zero: Self) -> Self {
        select_unpredictable(self.0 != 0, if_ones, if_zero)
    }

    #[inline(always)]
    fn signs(self) -> u64 {
        self.0 >> 63
    }

    #[inline(always)]
    fn load(self, memory: Bits<'_>) -> Self {
        Self(memory.load(self.0 as usize))
    }

    #[inline(always)]
    fn load_two(self, memory: Bits<'_>) -> [Self; 2] {
        [self.load(memory), (self + Self(8)).load(memory)]
    }
}
