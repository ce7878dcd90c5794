//! Comb extraction, after Xu, Damm, Lambadaris and Zhao, "IP packet forwarding based on comb
//! extraction scheme". A key's odd bits and its even bits are looked up side by side in two small
//! sub-tables. A prefix matches if it left the same unit in both.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod batch;
mod compare;
mod compile;
mod extract;
mod layout;
mod list;
mod lookup;
mod split;
mod statistics;
#[cfg(test)]
mod tests;
mod update;
mod writer;

use super::{Definition, Role, Setting, each_alone};
use crate::route::KeyKind;

pub(super) const DEFINITION: Definition = Definition {
    name: "comb",
    settings: &[
        Setting::one_of("store", &["index", "trie"]),
        Setting::one_of("split", &["comb", "halves"]),
        Setting::between("vector", 1, 4096),
        Setting::between("index", 1, 32),
        Setting::between("pointer", 1, 32),
    ],
    variants: &[
        "store=trie",
        "split=halves",
        "store=trie,split=halves,vector=1",
        "vector=128,index=20,pointer=32",
    ],
    roles: &[
        Role::growing("alpha_entries"),
        Role::growing("alpha_nodes"),
        Role::growing("alpha_units"),
        Role::growing("beta_entries"),
        Role::growing("beta_nodes"),
        Role::growing("beta_units"),
    ],
    check: |_| Ok(()),
    // An IPv6 half has 64 bits, which is too many to index by.
    supports: |scheme, kind| match kind {
        KeyKind::Ipv4 => true,
        KeyKind::Ipv6 => scheme.text("store") != Some("index"),
        KeyKind::Mpls | KeyKind::Ethernet => false,
    },
    compile: |jobs| each_alone(jobs, compile::compile),
    open: lookup::open,
    adopt: update::adopt,
};
