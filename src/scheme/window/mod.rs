//! Windows: a trie for the fewest reads in sparse key spaces. It is this project's own, and carries
//! the idea of next-hop arrays, as coarse as their hops allow, down to any depth.
//!
//! A node looks at 16 bits of the key, and has slots only for the window of values in which
//! something happens. Every step of a lookup is the same few operations, with no count of ones.

#[cfg(target_arch = "x86_64")]
mod avx512;
mod batch;
mod compile;
mod layout;
mod lookup;
mod portable;
mod single;
mod update;
mod walk;

pub(super) use lookup::Windows;

use super::{Definition, Role, Setting, each_alone};

/// What can be wrong with a stored window table.
#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("memory {memory} is too small for the root")]
    NoRoot { memory: String },
    #[error("it is an inner node without slots")]
    NoSlots,
    #[error("it reaches past the end of the key")]
    TooDeep,
    #[error("its window lies outside the keys that reach it")]
    StrayWindow,
    #[error("its last slot is not a hop")]
    LastSlot,
}

pub(super) const DEFINITION: Definition = Definition {
    name: "window",
    settings: &[Setting::between("spread", 1, 4096)],
    variants: &["spread=1", "spread=1024,hop=24"],
    roles: &[Role::growing("nodes"), Role::growing("leaves")],
    check: |_| Ok(()),
    supports: |_, kind| kind.is_ip(),
    compile: |jobs| each_alone(jobs, compile::compile),
    open: lookup::open,
    adopt: update::adopt,
};
