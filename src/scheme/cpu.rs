//! Lets portable code use the instructions that this processor has beyond the baseline.

#![allow(unsafe_code)]

use std::env;
use std::sync::LazyLock;

/// Names the most that lookups may use, to compare the paths or to spare a core AVX-512.
const LIMIT_VARIABLE: &str = "FIBFORGE_INSTRUCTIONS";

/// A set of instructions, which includes those before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Instructions {
    Baseline,
    /// With popcount, BMI1, BMI2 and LZCNT.
    Avx2,
    /// Its foundation only.
    Avx512,
}

#[cfg(test)]
thread_local! {
    /// Lets a test run each path that this processor has.
    pub(super) static TEST_LIMIT: std::cell::Cell<Instructions> =
        const { std::cell::Cell::new(Instructions::Avx512) };
}

impl Instructions {
    pub const ALL: [Self; 3] = [Self::Baseline, Self::Avx2, Self::Avx512];

    /// What lookups use. The processor has all of it.
    #[inline]
    pub fn best() -> Self {
        static BEST: LazyLock<Instructions> =
            LazyLock::new(|| Instructions::detected().min(Instructions::allowed()));
        #[cfg(test)]
        return TEST_LIMIT.get().min(*BEST);
        #[cfg(not(test))]
        *BEST
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Baseline => "baseline",
            Self::Avx2 => "avx2",
            Self::Avx512 => "avx512",
        }
    }

    fn detected() -> Self {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("popcnt")
        {
            if is_x86_feature_detected!("avx512f") {
                return Self::Avx512;
            }
            return Self::Avx2;
        }
        Self::Baseline
    }

    fn allowed() -> Self {
        let Some(name) = env::var_os(LIMIT_VARIABLE) else {
            return Self::Avx512;
        };
        let named = Self::ALL.into_iter().find(|set| name == set.name());
        named.unwrap_or_else(|| {
            let known = Self::ALL.map(Self::name).join(", ");
            tracing::warn!("{LIMIT_VARIABLE} is ignored: {name:?} is none of {known}");
            Self::Avx512
        })
    }
}

/// Runs `work`, compiled for popcount, BMI2 and AVX2 if the processor has them. Only what is
/// inlined into `work` gains, so mark that `#[inline(always)]`.
#[inline(always)]
pub(super) fn with_best_instructions<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        fn modern<T>(work: impl FnOnce() -> T) -> T {
            work()
        }

        if Instructions::best() >= Instructions::Avx2 {
            // SAFETY: the processor has every feature that `modern` is compiled for.
            return unsafe { modern(work) };
        }
    }
    work()
}

/// The all-ones mask for an AVX-512 gather, hidden from the compiler. Given a constant, it would
/// build the mask with `kxnor`, which waits for the last comparison and so stops one gather from
/// overlapping the one before.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(super) fn every_lane() -> u16 {
    std::hint::black_box(u16::MAX)
}

/// Starts to fetch a byte that is about to be read. It may be out of bounds.
#[inline(always)]
pub(super) fn prefetch(byte: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch is only a hint, which no address can
    // make fault.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(byte.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = byte;
}
