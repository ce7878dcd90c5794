//! Segment table and next-hop arrays, after "A Scalable and Small Forwarding Table for Fast IP
//! Address Lookups". The top 16 bits of an IPv4 address choose a segment, whose entry points to an
//! array of hops that the remaining bits index.

mod published;
mod tuned;

use super::{
    Compiled, Conflict, Definition, Engine, InvalidTable, Misfit, Scheme, Setting, Stored, Updater,
    each_alone,
};
use crate::fib::Fib;
use crate::route::KeyKind;

pub(super) const DEFINITION: Definition = Definition {
    name: "nha",
    settings: &[
        Setting::one_of("layout", &["tuned", "indirect", "huang", "wang", "skip"]),
        Setting::between("width", 1, 5),
        Setting::between("pointer", 1, 32),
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
    check,
    supports: |_, kind| kind == KeyKind::Ipv4,
    compile: |jobs| each_alone(jobs, compile),
    open,
    adopt,
};

/// The bits of an address that choose its segment.
const SEGMENT_BITS: u32 = 16;

/// The number of the segment that a key lies in.
fn segment_of(key: u128) -> usize {
    (key >> (128 - SEGMENT_BITS)) as usize
}

fn check(scheme: &Scheme) -> Result<(), Conflict> {
    if scheme.text("width").is_some() && scheme.text("layout") != Some("skip") {
        return Err(Conflict::WidthWithoutSkip);
    }
    if scheme.text("pointer").is_some() && is_tuned(scheme) {
        return Err(Conflict::FixedPointer);
    }
    Ok(())
}

fn compile(fib: &Fib, scheme: &Scheme) -> Result<Compiled, Misfit> {
    if is_tuned(scheme) {
        tuned::compile(fib, scheme)
    } else {
        published::compile(fib, scheme)
    }
}

fn open(stored: &Stored<'_>) -> Result<Box<dyn Engine>, InvalidTable> {
    if is_tuned(&stored.scheme) {
        tuned::open(stored)
    } else {
        published::open(stored)
    }
}

fn adopt(stored: &Stored<'_>) -> Result<Box<dyn Updater>, InvalidTable> {
    if is_tuned(&stored.scheme) {
        tuned::adopt(stored)
    } else {
        published::adopt(stored)
    }
}

fn is_tuned(scheme: &Scheme) -> bool {
    scheme.text("layout").is_none_or(|layout| layout == "tuned")
}
