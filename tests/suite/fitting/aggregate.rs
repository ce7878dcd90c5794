//! `compile --aggregate`

use crate::support::process::fibforge;
use crate::support::{Scratch, data};

/// Compresses `input`, proves the image against it, and gives the routes left in each table.
fn compress(input: &str) -> Vec<u64> {
    let scratch = Scratch::new();
    let image = scratch.path("table.fib");
    let report = fibforge(&["compile", input, "-o", &image, "--aggregate", "--json"]).json();
    fibforge(&["verify", &image, input]).ok();
    fibforge(&["diff", &image, input]).ok();
    report["aggregated"]
        .as_array()
        .unwrap()
        .iter()
        .map(|table| table["after"].as_u64().unwrap())
        .collect()
}

#[test]
fn neighbours_merge_but_never_over_unrouted_space() {
    let scratch = Scratch::new();
    let three = "10.0.0.0/24 a\n10.0.1.0/24 a\n10.0.2.0/24 a\n";
    assert_eq!(compress(&scratch.write("hole", three))[0], 2);
    assert_eq!(
        compress(&scratch.write("full", format!("{three}10.0.3.0/24 a\n")))[0],
        1
    );
    let uneven = "::/1 a\n8000::/2 b\nc000::/3 a\ne000::/3 a\n::1/128 a\n";
    assert_eq!(compress(&scratch.write("ipv6", uneven)).last(), Some(&2));
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn the_compressed_internet_forwards_as_the_original() {
    let left = compress(&data("tables/internet-1m.txt.gz"));
    assert!(
        left[0] < 901_899 * 41 / 100 && left[1] < 160_147 * 57 / 100,
        "{left:?}"
    );
}
