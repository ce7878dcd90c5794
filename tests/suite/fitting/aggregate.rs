//! `compile --aggregate`, which compresses a table without changing how it forwards.

use crate::support::json::Json;
use crate::support::process::fibforge;
use crate::support::{Scratch, data};

/// Compresses `input`, proves the image against it, and counts the routes left in each table.
fn routes_left(input: &str) -> Vec<u64> {
    let scratch = Scratch::new();
    let image = scratch.path("table.fib");

    let report = fibforge(&["compile", input, "-o", &image, "--aggregate", "--json"]).json();

    fibforge(&["verify", &image, input]).ok();
    fibforge(&["diff", &image, input]).ok();
    let counts = report["aggregated"].column("after");
    counts.into_iter().map(Json::integer).collect()
}

#[test]
fn neighbours_merge_but_never_over_unrouted_space() {
    let scratch = Scratch::new();
    let three_quarters = "10.0.0.0/24 a\n10.0.1.0/24 a\n10.0.2.0/24 a\n";
    let with_hole = scratch.write("hole", three_quarters);
    let full = scratch.write("full", format!("{three_quarters}10.0.3.0/24 a\n"));

    assert_eq!(routes_left(&with_hole)[0], 2);
    assert_eq!(routes_left(&full)[0], 1);
}

#[test]
fn prefixes_of_different_lengths_merge_around_an_exception() {
    let scratch = Scratch::new();
    let routes = "::/1 a\n8000::/2 b\nc000::/3 a\ne000::/3 a\n::1/128 a\n";

    let left = routes_left(&scratch.write("ipv6", routes));

    assert_eq!(left.last(), Some(&2));
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn the_compressed_internet_forwards_as_the_original() {
    let left = routes_left(&data("tables/internet-1m.txt.gz"));

    assert!(left[0] < 901_899 * 41 / 100, "{left:?}");
    assert!(left[1] < 160_147 * 57 / 100, "{left:?}");
}
