//! Compression in the pipeline, the rule for fitting, and overflow against a model card.

mod compression;
mod harness;
mod lists;
mod overflow;
mod placement;
mod waste;

use std::env;
use std::fs::File;
use std::io::{BufRead, BufReader};

use flate2::read::GzDecoder;

use crate::fib::Fib;
use crate::route::{Hop, KeyKind, Prefix};

/// The tables of the Internet, from the directory that `FIBFORGE_DATA` names.
pub(crate) fn internet() -> Vec<Fib> {
    let directory = env::var("FIBFORGE_DATA").expect("FIBFORGE_DATA must name the data directory");
    let file = File::open(format!("{directory}/tables/internet-1m.txt.gz")).unwrap();
    let mut routes: Vec<(Prefix, Hop)> = Vec::new();
    for line in BufReader::new(GzDecoder::new(file)).lines() {
        let line = line.unwrap();
        let (prefix, hop) = line.split_once(' ').unwrap();
        routes.push((prefix.parse().unwrap(), hop.parse().unwrap()));
    }
    let table = |kind: KeyKind| {
        let of_kind = routes.iter().filter(|(prefix, _)| prefix.kind() == kind);
        Fib::new(kind, of_kind.map(|(prefix, hop)| (*prefix, hop))).unwrap()
    };
    vec![table(KeyKind::Ipv4), table(KeyKind::Ipv6)]
}
