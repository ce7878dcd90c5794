//! Lets portable code use the instructions that this processor has beyond the baseline.

#![allow(unsafe_code)]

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

        if is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("popcnt")
        {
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
