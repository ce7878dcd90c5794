//! Segment table and next-hop arrays, after "A Scalable and Small Forwarding Table for Fast IP
//! Address Lookups". The top 16 bits of an IPv4 address choose a segment, whose entry points to an
//! array of hops that the remaining bits index.

mod published;
mod tuned;

use super::{Definition, Scheme, Setting, Values, each_alone};
use crate::route::KeyKind;

pub(super) const DEFINITION: Definition = Definition {
    name: "nha",
    settings: &[
        Setting {
            key: "layout",
            values: Values::OneOf(&["tuned", "indirect", "huang", "wang", "skip"]),
        },
        Setting {
            key: "width",
            values: Values::Between(1, 5),
        },
        Setting {
            key: "pointer",
            values: Values::Between(1, 32),
        },
    ],
    variants: &[
        "hop=24",
        "layout=indirect",
        "layout=huang",
        "layout=wang",
        "layout=skip,width=1",
        "layout=skip,width=2",
        "layout=skip,width=3",
        "layout=skip,width=4",
        "layout=skip,width=5,pointer=32",
    ],
    check: |scheme| match scheme.text("layout") {
        layout if layout != Some("skip") && scheme.text("width").is_some() => {
            Err("width goes with layout=skip")
        }
        _ if is_tuned(scheme) && scheme.text("pointer").is_some() => {
            Err("the tuned layout's pointers have a fixed width")
        }
        _ => Ok(()),
    },
    supports: |_, kind| kind == KeyKind::Ipv4,
    compile: |jobs| {
        each_alone(jobs, |fib, scheme| {
            if is_tuned(scheme) {
                tuned::compile(fib, scheme)
            } else {
                published::compile(fib, scheme)
            }
        })
    },
    open: |stored| {
        if is_tuned(&stored.scheme) {
            tuned::open(stored)
        } else {
            published::open(stored)
        }
    },
    adopt: |stored| {
        if is_tuned(&stored.scheme) {
            tuned::adopt(stored)
        } else {
            published::adopt(stored)
        }
    },
};

/// The bits of an address that choose its segment.
const SEGMENT_BITS: u32 = 16;

fn is_tuned(scheme: &Scheme) -> bool {
    scheme.text("layout").is_none_or(|layout| layout == "tuned")
}
