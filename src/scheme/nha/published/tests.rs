//! The paper's table 1.

use crate::route::Key;
use crate::scheme::testing::{Example, routes};

fn example(settings: &str) -> Example {
    let fib = routes("53.250.62.0/23 1, 53.250.64.0/24 2, 53.250.65.0/24 3");
    Example::new(&fib, &format!("nha:{settings}"))
}

#[test]
fn each_layout_needs_the_entries_that_the_paper_counts() {
    for (settings, entries, dropped) in [
        ("layout=indirect", 65_536, 0.0),
        ("layout=huang", 256, 0.0),
        ("layout=wang", 128, 1.0),
        ("layout=skip,width=1", 4, 6.0),
        ("layout=skip,width=2", 2, 7.0),
    ] {
        let table = example(settings);
        assert_eq!(table.memory("arrays").depth(), entries, "{settings}");
        assert_eq!(table.statistic("dropped_bits"), dropped, "{settings}");
        assert_eq!(table.figures().worst_reads, Some(2));
    }
}

#[test]
fn skipped_bits_stand_beside_their_hops_as_in_figures_5_and_6() {
    let entry = |settings, address| example(settings).trace(address).remove(1);
    assert_eq!(
        entry("layout=skip,width=1", "53.250.64.1"),
        "ipv4.arrays[0] pairs=[010000:2] wanted=010000"
    );
    assert_eq!(
        entry("layout=skip,width=1", "53.250.65.1"),
        "ipv4.arrays[1] pairs=[010000:3] wanted=010000"
    );
    assert_eq!(
        entry("layout=skip,width=1", "53.250.62.1"),
        "ipv4.arrays[2] pairs=[001111:1] wanted=001111"
    );
    assert_eq!(
        entry("layout=skip,width=1", "53.250.63.1"),
        "ipv4.arrays[3] pairs=[001111:1] wanted=001111"
    );
    assert_eq!(
        entry("layout=skip,width=2", "53.250.64.1"),
        "ipv4.arrays[0] pairs=[0011111:1,0100000:2] wanted=0100000"
    );
    assert_eq!(
        entry("layout=skip,width=2", "53.250.1.1"),
        "ipv4.arrays[1] pairs=[0011111:1,0100000:3] wanted=0000000"
    );
}

#[test]
fn an_unused_pair_does_not_match_skipped_bits_of_zero() {
    let fib = routes("53.250.0.0/16 9, 53.250.64.0/24 2");
    let table = Example::new(&fib, "nha:layout=skip,width=2");
    let key: Key = "53.250.0.1".parse().unwrap();
    assert_eq!(table.dataplane.lookup(key).unwrap().to_string(), "9");
}
