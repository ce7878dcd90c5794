//! Windows: a trie for the fewest reads in sparse key spaces. It is this project's own, and carries
//! the idea of next-hop arrays, as coarse as their hops allow, down to any depth.
//!
//! A node looks at 16 bits of the key, and has slots only for the window of values in which
//! something happens. Every step of a lookup is the same few operations, with no count of ones.

#[cfg(target_arch = "x86_64")]
mod avx512;
mod compile;
mod fast;
mod layout;
mod lookup;
mod update;
mod walk;

use super::{Definition, Setting, Values, each_alone};

pub(super) const DEFINITION: Definition = Definition {
    name: "window",
    settings: &[Setting {
        key: "spread",
        values: Values::Between(1, 4096),
    }],
    variants: &["spread=1", "spread=1024,hop=24"],
    check: |_| Ok(()),
    supports: |_, kind| kind.is_ip(),
    compile: |jobs| each_alone(jobs, compile::compile),
    open: lookup::open,
    adopt: update::adopt,
};
