//! `fibforge compare`, which sets the schemes side by side on one table.

use serde_json::{Value, json};

use crate::support::json::Json;
use crate::support::process::fibforge;
use crate::support::{Scratch, assert_mentions, fixture};

fn verified_schemes(table: &Value) -> Vec<&str> {
    table["schemes"]
        .items()
        .iter()
        .filter(|scheme| scheme["verified"] == true)
        .map(|scheme| scheme["label"].text())
        .collect()
}

#[test]
fn every_scheme_is_verified_on_each_family_that_it_supports() {
    let report = fibforge(&["compare", &fixture("route-server.mrt"), "--json"]).json();

    let ipv4 = &report["tables"][0];
    let ipv6 = &report["tables"][1];
    assert_eq!(
        verified_schemes(ipv4),
        ["nha", "bittrie", "range", "frames", "comb", "window"]
    );
    assert_eq!(
        verified_schemes(ipv6),
        ["bittrie", "range", "frames", "comb", "window"]
    );
    assert_eq!(ipv4["schemes"][2]["growth"].column("routes"), [21, 85, 343]);
}

fn baseline(name: &str, bits: u64, worst_reads: u32) -> Value {
    json!({"name": name, "bytes": bits.div_ceil(8), "worst_reads": worst_reads})
}

#[test]
fn baselines_and_levels_are_as_worked_out_by_hand() {
    let scratch = Scratch::new();
    let routes = "10.0.0.0/8 a\n10.1.2.0/24 b\n10.1.2.128/25 c\n10.2.0.0/16 b";
    let input = scratch.write("routes.txt", routes);

    let report = fibforge(&["compare", &input, "--json"]).json();

    // Hop ids have 2 bits. Tree Bitmap has 8 nodes on 7 levels, with pointers of 4 and 3 bits.
    let baselines = [
        baseline("TCAM", 4 * (1 + 32 + 32 + 2), 1),
        baseline("DIR-24-8", (1 << 24) * 16 + 256 * 2, 2),
        baseline("DIR-21-3-8", ((1 << 21) + 8) * 16 + 256 * 2, 3),
        baseline("Tree Bitmap", 8 * (31 + 4 + 3) + 4 * 2, 8),
    ];
    let table = &report["tables"][0];
    assert_eq!(
        table["prefix_lengths"],
        json!({"8": 1, "16": 1, "24": 1, "25": 1})
    );
    assert_eq!(table["prefix_levels"], json!({"0": 2, "1": 1, "2": 1}));
    assert_eq!(table["baselines"].items(), baselines);
}

#[test]
fn a_scheme_that_does_not_fit_is_named_and_the_rest_are_compared() {
    let dump = fixture("route-server.mrt");

    let run = fibforge(&[
        "compare",
        &dump,
        "--scheme",
        "nha:hop=1",
        "--scheme",
        "range",
        "--sample",
        "50",
    ]);

    assert_mentions(&run.stderr, &["does not fit nha:hop=1"]);
    assert_mentions(
        &run.ok(),
        &["ipv4: 50 routes", "verified", "not a measurement"],
    );
}

#[cfg(unix)]
#[test]
fn the_page_stands_alone_and_keeps_a_file_name_as_text() {
    let scratch = Scratch::new();
    let input = scratch.write("<script>alert(1)&.txt", "10.0.0.0/8 a\n::/0 b");

    fibforge(&["compare", &input, "--html", &scratch.path("page.html")]).ok();

    let page = scratch.read("page.html");
    let charts = [
        "Memory against accesses",
        "Memory against table size",
        "Prefix lengths",
    ];
    assert_mentions(&page, &["&lt;script&gt;alert(1)&amp;.txt"]);
    assert_mentions(&page, &charts);
    assert_eq!(page.matches("<svg").count(), 8);
    for absent in ["<script", "src=", "href=", "url(", "NaN", "inf\""] {
        assert!(!page.contains(absent), "{absent}");
    }
}
