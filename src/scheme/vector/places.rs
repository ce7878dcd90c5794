//! Reads a memory for each lane of a vector, with one check of bounds for all.

use std::arch::x86_64::{__m128i, __m256i, _mm256_min_epu32, _mm256_set1_epi32};

use crate::scheme::batch::Bits;

/// Eight places in a memory, from each of which sixteen bytes can be read.
pub(super) struct Places<'a> {
    memory: Bits<'a>,
    /// Volatile accesses keep it out of a register, from where a lane is slower to take.
    bytes: &'a __m256i,
}

impl<'a> Places<'a> {
    /// Takes eight 32-bit numbers of bytes, and moves those that are out of bounds.
    ///
    /// # Safety
    /// The processor has AVX2.
    #[inline(always)]
    pub unsafe fn new(bytes: &'a mut __m256i, memory: Bits<'a>) -> Self {
        let last = u32::try_from(memory.last_load()).unwrap_or(u32::MAX);
        // SAFETY: the caller has AVX2.
        let inside = unsafe { _mm256_min_epu32(*bytes, _mm256_set1_epi32(last as i32)) };
        // SAFETY: it is a reference.
        unsafe { std::ptr::write_volatile(bytes, inside) };
        Self { memory, bytes }
    }

    #[inline(always)]
    pub fn eight_bytes(&self, index: usize) -> u64 {
        // SAFETY: sixteen bytes lie there.
        unsafe { self.start(index).cast::<u64>().read_unaligned() }
    }

    #[inline(always)]
    pub fn sixteen_bytes(&self, index: usize) -> __m128i {
        // SAFETY: sixteen bytes lie there.
        unsafe { self.start(index).cast::<__m128i>().read_unaligned() }
    }

    #[inline(always)]
    fn start(&self, index: usize) -> *const u8 {
        let numbers = std::ptr::from_ref(self.bytes).cast::<u32>();
        // SAFETY: the vector is eight such numbers, and this is one of them.
        let byte = unsafe { numbers.add(index % 8).read_volatile() };
        self.memory.as_ptr().wrapping_add(byte as usize)
    }
}
