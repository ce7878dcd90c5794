//! Compression in the pipeline, the rule for fitting, and overflow against a model card.

mod compression;
mod harness;
mod overflow;
mod placement;

use std::env;
use std::fs::File;

use crate::fib::Fib;
use crate::ingest::Loader;

/// The tables of the Internet, from the directory that `FIBFORGE_DATA` names.
pub(crate) fn internet() -> Vec<Fib> {
    let directory = env::var("FIBFORGE_DATA").expect("FIBFORGE_DATA must name the data directory");
    let file = File::open(format!("{directory}/tables/internet-1m.txt.gz")).unwrap();
    let loader = Loader::new().read("internet", file).unwrap();
    loader.finish().unwrap()
}
