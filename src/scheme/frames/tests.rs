//! What sharing a word saves, and how its reads are counted.

use std::slice;

use crate::fib::Fib;
use crate::fib::testing::{Churn, edges};
use crate::route::{Key, KeyKind};
use crate::scheme::dataplane::Dataplane;
use crate::scheme::testing::{Example, routes};
use crate::scheme::trace::Trace;
use crate::scheme::{Probe, Schemes, compile};

fn open(fib: &Fib, scheme: &str) -> Dataplane {
    let schemes = Schemes::default().with_all(&scheme.parse().unwrap());
    Dataplane::new(compile(slice::from_ref(fib), &schemes).unwrap()).unwrap()
}

fn worst_reads(dataplane: &Dataplane) -> u64 {
    let figures = dataplane.tables()[0].engine().figures(&[]);
    figures.worst_reads.unwrap().into()
}

fn counted_reads(dataplane: &Dataplane, key: Key) -> u64 {
    let mut trace = Trace::default();
    let engine = dataplane.tables()[0].engine();
    engine.search(key.bits(), &mut Probe(Some(&mut trace)));
    trace.ram_reads
}

/// How often a lookup goes on to another word than the one that it has.
fn words_visited(dataplane: &Dataplane, key: Key) -> u64 {
    let (_, mut reads) = dataplane.tables()[0].trace(key);
    reads.retain(|read| read.memory.ends_with("frames"));
    reads.dedup_by_key(|read| read.address);
    reads.len() as u64
}

#[test]
fn one_access_serves_the_whole_path_to_a_lone_host() {
    let host = routes("10.1.2.3/32 a");
    let apart = Example::new(&host, "frames:cam=0");
    let shared = Example::new(&host, "frames:cam=0,share=on");

    assert_eq!(apart.figures().worst_reads, Some(2));
    assert_eq!(shared.figures().worst_reads, Some(1));
    assert_eq!(shared.memory("frames").depth(), 1);
    let trace = shared.trace("10.1.2.3");
    let free = trace.iter().filter(|read| read.contains("access=shared"));
    assert_eq!(free.count() as f64, shared.statistic("sub_tries") - 1.0);
}

#[test]
fn sharing_saves_reads_and_only_a_change_of_word_counts_as_one() {
    for seed in 0..8 {
        let mut churn = Churn::new(seed, KeyKind::Ipv6);
        churn.batch(200);
        let apart = open(&churn.fib(), "frames:pointer=20,cam=0");
        let shared = open(&churn.fib(), "frames:pointer=20,cam=0,share=on");

        let mut most = 0;
        for key in churn.routes.keys().flat_map(edges) {
            let reads = counted_reads(&shared, key);
            assert_eq!(reads, words_visited(&shared, key), "seed {seed}, {key}");
            most = most.max(reads);
        }
        assert_eq!(most, worst_reads(&shared), "seed {seed}");
        assert!(most < worst_reads(&apart), "seed {seed}");
    }
}
