//! Gives the memory that a load has freed back to the operating system.

/// glibc keeps freed pages that lie below one in use, so a process would stay at its peak size.
///
/// This takes some milliseconds: call it after a load or a sweep, not after each change.
pub(crate) fn release_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[expect(unsafe_code, reason = "only libc can tune and trim its allocator")]
    // SAFETY: These calls take no pointer, and lock each arena as they go. Trimming touches only
    // free chunks.
    unsafe {
        // Left to itself, glibc raises both thresholds after a large free, and each thread then
        // keeps up to 64 MiB.
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 2 << 20);
        libc::malloc_trim(0);
    }
}
