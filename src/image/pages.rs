//! Buffers in huge pages. Those save lookups many TLB misses in a large memory, and a list of a
//! million routes some thousand page faults.

#![allow(unsafe_code)]

const HUGE_PAGE: usize = 2 << 20;

/// An empty buffer with room for `items`.
pub(crate) fn buffer<T>(items: usize) -> Vec<T> {
    let bytes = items * size_of::<T>();
    if bytes < HUGE_PAGE {
        return Vec::with_capacity(items);
    }
    // The allocator keeps a header before the buffer, so this makes its mapping whole huge pages,
    // which Linux aligns. The pages that are never written cost nothing.
    const HEADER: usize = 64;
    let bytes = (bytes + HEADER).next_multiple_of(HUGE_PAGE) - HEADER;
    let mut buffer = Vec::with_capacity(bytes / size_of::<T>());
    advise(&mut buffer);
    buffer
}

#[cfg(target_os = "linux")]
fn advise<T>(buffer: &mut Vec<T>) {
    const PAGE: usize = 4096;
    let start = buffer
        .as_mut_ptr()
        .map_addr(|address| address & !(PAGE - 1));
    let bytes = buffer.capacity() * size_of::<T>();
    // SAFETY: every page of the range holds part of the buffer, so it is mapped, and this advice
    // changes neither contents nor access. A kernel that refuses it leaves the pages small.
    unsafe { libc::madvise(start.cast(), bytes, libc::MADV_HUGEPAGE) };
}

#[cfg(not(target_os = "linux"))]
fn advise<T>(_: &mut Vec<T>) {}
