//! Word frames (DVSBC-PC), after Zheng, Liu and Liu, "A scalable IPv6 route lookup scheme via
//! dynamic variable-stride bitmap compression and path compression". The trie is cut into the
//! tallest sub-tries that fit one wide word, so each read takes in as many bits as the routes
//! allow.

mod batch;
mod compile;
mod group;
mod layout;
mod lookup;
mod recut;
mod slots;
mod subtrie;
#[cfg(test)]
mod tests;
mod update;
mod walk;

use super::{Definition, Role, Setting, each_alone};

pub(super) const DEFINITION: Definition = Definition {
    name: "frames",
    settings: &[
        Setting::one_of("word", &["16", "32", "64", "128", "256"]),
        Setting::between("pointer", 8, 32),
        Setting::between("cam", 0, 64),
        // It has no `off`, so that a scheme without it reads the same to every card.
        Setting::one_of("share", &["on"]),
    ],
    variants: &[
        "cam=0",
        "cam=1",
        "cam=30",
        "cam=32",
        "cam=64",
        "word=16,pointer=32,cam=0",
        "word=32",
        "word=64,cam=0",
        "word=256",
        "pointer=24,cam=0",
        "share=on",
        "cam=0,share=on",
        "word=32,cam=0,share=on",
    ],
    roles: &[
        Role::growing("frames"),
        Role::fixed("root"),
        Role::growing("hosts"),
        Role::growing("nodes"),
        Role::growing("prefixes"),
    ],
    check: |_| Ok(()),
    supports: |scheme, kind| {
        kind.is_ip() && scheme.number("cam").is_none_or(|cam| cam <= kind.bits())
    },
    compile: |jobs| each_alone(jobs, compile::compile),
    open: lookup::open,
    adopt: update::adopt,
};
