//! A trie as a breadth-first bit pattern, after "Novel Hardware Architecture for Fast Address
//! Lookups". SRAM holds one bit a node, and counting ones takes the place of pointers. The hops lie
//! in DRAM, which a lookup reads once.

mod batch;
mod compile;
mod layout;
mod lookup;
#[cfg(test)]
mod tests;
mod update;

use super::{Definition, Role, Setting, each_alone};

pub(super) const DEFINITION: Definition = Definition {
    name: "bittrie",
    settings: &[
        Setting::one_of("degree", &["2", "4", "8", "16"]),
        Setting::one_of("row", &["16", "32", "64", "128", "256", "512", "1024"]),
        Setting::between("sum", 1, 32),
        Setting::one_of("direct", &["0", "16"]),
    ],
    variants: &[
        "degree=2",
        "degree=4",
        "degree=8",
        "direct=16",
        "degree=2,row=16,direct=16",
        "degree=4,row=32",
        "degree=8,row=64,direct=16",
        "row=256,sum=32",
        "row=512",
        "row=1024",
    ],
    roles: &[
        Role::growing("levels"),
        Role::growing("sram"),
        Role::growing("dram"),
    ],
    check: |_| Ok(()),
    supports: |_, kind| kind.is_ip(),
    compile: |jobs| each_alone(jobs, compile::compile),
    open: lookup::open,
    adopt: update::adopt,
};
