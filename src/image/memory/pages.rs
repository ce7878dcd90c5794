//! Buffers for large memories. Lookups land all over them, so huge pages save many TLB misses.

#![allow(unsafe_code)]

const HUGE_PAGE: usize = 2 << 20;

/// An empty buffer with room for `bytes`.
pub(super) fn buffer(bytes: usize) -> Vec<u8> {
    if bytes < HUGE_PAGE {
        return Vec::with_capacity(bytes);
    }
    // The allocator keeps a header before the buffer, so this makes its mapping whole huge pages,
    // which Linux aligns. The pages that are never written cost nothing.
    const HEADER: usize = 64;
    let mut buffer = Vec::with_capacity((bytes + HEADER).next_multiple_of(HUGE_PAGE) - HEADER);
    advise(&mut buffer);
    buffer
}

#[cfg(target_os = "linux")]
fn advise(buffer: &mut Vec<u8>) {
    const PAGE: usize = 4096;
    let start = buffer
        .as_mut_ptr()
        .map_addr(|address| address & !(PAGE - 1));
    // SAFETY: every page of the range holds part of the buffer, so it is mapped, and this advice
    // changes neither contents nor access. A kernel that refuses it leaves the pages small.
    unsafe { libc::madvise(start.cast(), buffer.capacity(), libc::MADV_HUGEPAGE) };
}

#[cfg(not(target_os = "linux"))]
fn advise(_: &mut Vec<u8>) {}
