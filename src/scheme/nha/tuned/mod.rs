//! The tuned layout: two reads and no branch for all but the rare subdivided /24s.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod compile;
mod direct;
mod layout;
mod lookup;
mod update;

pub(super) use compile::compile;
pub(in crate::scheme) use compile::is_bloated_by_long_prefixes;
pub(in crate::scheme) use direct::Direct;
pub(super) use lookup::open;
pub(super) use update::adopt;
