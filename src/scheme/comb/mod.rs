//! Comb extraction, after Xu, Damm, Lambadaris and Zhao, "IP packet forwarding based on comb
//! extraction scheme". A key's odd bits and its even bits are looked up side by side in two small
//! sub-tables. A prefix matches if it left the same unit in both.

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

use super::{Definition, Setting, Values, each_alone};
use crate::route::KeyKind;

pub(super) const DEFINITION: Definition = Definition {
    name: "comb",
    settings: &[
        Setting {
            key: "store",
            values: Values::OneOf(&["index", "trie"]),
        },
        Setting {
            key: "split",
            values: Values::OneOf(&["comb", "halves"]),
        },
        Setting {
            key: "vector",
            values: Values::Between(1, 4096),
        },
        Setting {
            key: "index",
            values: Values::Between(1, 32),
        },
        Setting {
            key: "pointer",
            values: Values::Between(1, 32),
        },
    ],
    variants: &[
        "store=trie",
        "split=halves",
        "store=trie,split=halves,vector=1",
        "vector=128,index=20,pointer=32",
    ],
    check: |_| Ok(()),
    // An index by 64 bits cannot be built.
    supports: |scheme, kind| {
        kind == KeyKind::Ipv4 || kind == KeyKind::Ipv6 && scheme.text("store") != Some("index")
    },
    compile: |jobs| each_alone(jobs, compile::compile),
    open: lookup::open,
    adopt: update::adopt,
};
