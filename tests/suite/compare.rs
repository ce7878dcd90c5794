//! `compare`

use serde_json::json;

use crate::support::process::fibforge;
use crate::support::{Scratch, assert_mentions, fixture};

#[test]
fn every_scheme_is_verified_on_each_family_that_it_supports() {
    let report = fibforge(&["compare", &fixture("route-server.mrt"), "--json"]).json();
    let verified = |table: usize| {
        let schemes = report["tables"][table]["schemes"].as_array().unwrap();
        schemes
            .iter()
            .filter(|scheme| scheme["verified"] == true)
            .map(|scheme| scheme["label"].as_str().unwrap())
            .collect::<Vec<_>>()
    };
    assert_eq!(
        verified(0),
        ["nha", "bittrie", "range", "frames", "comb", "window"]
    );
    assert_eq!(
        verified(1),
        ["bittrie", "range", "frames", "comb", "window"]
    );
    let growth: Vec<_> = report["tables"][0]["schemes"][2]["growth"]
        .as_array()
        .unwrap()
        .iter()
        .map(|size| &size["routes"])
        .collect();
    assert_eq!(growth, [21, 85, 343]);
}

#[test]
fn baselines_and_levels_are_as_worked_out_by_hand() {
    let scratch = Scratch::new();
    let input = scratch.write(
        "routes.txt",
        "10.0.0.0/8 a\n10.1.2.0/24 b\n10.1.2.128/25 c\n10.2.0.0/16 b",
    );
    let table = &fibforge(&["compare", &input, "--json"]).json()["tables"][0];
    assert_eq!(
        table["prefix_lengths"],
        json!({"8": 1, "16": 1, "24": 1, "25": 1})
    );
    assert_eq!(table["prefix_levels"], json!({"0": 2, "1": 1, "2": 1}));
    // Ids have 2 bits. Tree Bitmap has 8 nodes on 7 levels, with pointers of 4 and 3 bits.
    let baselines = [
        ("TCAM", 4 * (1 + 32 + 32 + 2), 1),
        ("DIR-24-8", (1 << 24) * 16 + 256 * 2, 2),
        ("DIR-21-3-8", ((1 << 21) + 8) * 16 + 256 * 2, 3),
        ("Tree Bitmap", 8 * (31 + 4 + 3) + 4 * 2, 8),
    ];
    let baselines = baselines.map(|(name, bits, reads): (_, u64, _)| json!({"name": name, "bytes": bits.div_ceil(8), "worst_reads": reads}));
    assert_eq!(table["baselines"], json!(baselines));
}

#[test]
fn a_scheme_that_does_not_fit_is_named_and_the_rest_are_compared() {
    let run = fibforge(&[
        "compare",
        &fixture("route-server.mrt"),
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
    let page = std::fs::read_to_string(scratch.path("page.html")).unwrap();
    assert_mentions(
        &page,
        &[
            "&lt;script&gt;alert(1)&amp;.txt",
            "Memory against accesses",
            "Memory against table size",
            "Prefix lengths",
        ],
    );
    assert_eq!(page.matches("<svg").count(), 8);
    for absent in ["<script", "src=", "href=", "url(", "NaN", "inf\""] {
        assert!(!page.contains(absent), "{absent}");
    }
}
