//! Gives the memory that a load has freed back to the operating system.

/// Left to itself, glibc raises its thresholds after a large free, and each thread then keeps up to
/// 64 MiB that no trimming reaches. So a daemon calls this before its first load.
pub(crate) fn limit_kept_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[expect(unsafe_code, reason = "only libc can tune its allocator")]
    // SAFETY: These calls take no pointer, and lock the main arena.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 1 << 20);
    }
}

/// glibc keeps freed pages that lie below one in use, so a process would stay at its peak size.
///
/// This takes some milliseconds: call it after a load or a sweep, not after each change.
pub(crate) fn release_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[expect(unsafe_code, reason = "only libc can trim its allocator")]
    // SAFETY: The call takes no pointer, locks each arena as it goes, and touches only free chunks.
    unsafe {
        libc::malloc_trim(0);
    }
}
