//! Segment table and next-hop arrays, after "A Scalable and Small Forwarding Table for Fast IP
//! Address Lookups". The top 16 bits of an IPv4 address choose a segment, whose entry points to an
//! array of hops that the remaining bits index.

mod packed;
mod published;
mod tuned;

pub(super) use tuned::{Direct, is_bloated_by_long_prefixes};

use super::{
    Compiled, Conflict, Definition, Engine, InvalidTable, Misfit, Role, Scheme, Setting, Stored,
    Updater, each_alone,
};
use crate::fib::Fib;
use crate::route::KeyKind;

pub(super) const DEFINITION: Definition = Definition {
    name: "nha",
    settings: &[
        Setting::one_of(
            "layout",
            &["tuned", "packed", "indirect", "huang", "wang", "skip"],
        ),
        Setting::between("width", 1, 5),
        Setting::between("pointer", 1, 32),
    ],
    variants: &[
        "hop=24",
        "layout=packed",
        "layout=packed,hop=24,pointer=32",
        "layout=indirect",
        "layout=huang",
        "layout=wang",
        "layout=skip,width=1",
        "layout=skip,width=2",
        "layout=skip,width=3",
        "layout=skip,width=4",
        "layout=skip,width=5,pointer=32",
    ],
    roles: &[
        Role::fixed("segments"),
        Role::growing("arrays"),
        Role::growing("directory"),
        Role::growing("side"),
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
    if scheme.text("pointer").is_some() && Family::of(scheme) == Family::Tuned {
        return Err(Conflict::FixedPointer);
    }
    Ok(())
}

/// Layouts that share their code.
#[derive(PartialEq, Eq)]
enum Family {
    Tuned,
    Packed,
    Published,
}

impl Family {
    fn of(scheme: &Scheme) -> Self {
        match scheme.text("layout") {
            None | Some("tuned") => Self::Tuned,
            Some("packed") => Self::Packed,
            Some(_) => Self::Published,
        }
    }
}

fn compile(fib: &Fib, scheme: &Scheme) -> Result<Compiled, Misfit> {
    match Family::of(scheme) {
        Family::Tuned => tuned::compile(fib, scheme),
        Family::Packed => packed::compile(fib, scheme),
        Family::Published => published::compile(fib, scheme),
    }
}

fn open(stored: &Stored<'_>) -> Result<Box<dyn Engine>, InvalidTable> {
    match Family::of(&stored.scheme) {
        Family::Tuned => tuned::open(stored),
        Family::Packed => packed::open(stored),
        Family::Published => published::open(stored),
    }
}

fn adopt(stored: &Stored<'_>) -> Result<Box<dyn Updater>, InvalidTable> {
    match Family::of(&stored.scheme) {
        Family::Tuned => tuned::adopt(stored),
        Family::Packed => packed::adopt(stored),
        Family::Published => published::adopt(stored),
    }
}
