//! Compression against brute force, the rule for fitting, and overflow against a model card.

mod bench;
mod compression;
mod overflow;
mod rule;

use std::collections::BTreeMap;

use crate::fib::{Change, Fib};
use crate::route::{Hop, KeyKind, Prefix};

type Routes = BTreeMap<Prefix, Hop>;

fn apply(routes: &mut Routes, changes: &[Change]) {
    for Change { prefix, hop } in changes.iter().cloned() {
        match hop {
            Some(hop) => routes.insert(prefix, hop),
            None => routes.remove(&prefix),
        };
    }
}

fn fib(kind: KeyKind, routes: &Routes) -> Fib {
    let own = routes.iter().filter(|(prefix, _)| prefix.kind() == kind);
    Fib::new(kind, own.map(|(prefix, hop)| (*prefix, hop))).unwrap()
}

fn label(number: u32) -> Hop {
    Hop::Label(number.to_string().into())
}

pub(crate) fn internet() -> Vec<Fib> {
    let directory =
        std::env::var("FIBFORGE_DATA").expect("FIBFORGE_DATA must name the data directory");
    let file = std::fs::File::open(format!("{directory}/tables/internet-1m.txt.gz")).unwrap();
    crate::Loader::new()
        .read("internet", file)
        .unwrap()
        .finish()
        .unwrap()
}
