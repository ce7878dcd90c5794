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

/// With `nha`, a /24 takes two reads, and a host route beside it four.
const SMALL_TABLE: &str = "10.0.0.0/8 a\n10.1.1.0/24 b\n10.1.2.3/32 c\n2001:db8::/32 a\n";

#[test]
fn reads_are_counted_under_the_given_addresses() {
    let scratch = Scratch::new();
    let routes = scratch.write("routes.txt", SMALL_TABLE);
    let traffic =
        "\u{feff}destination\r\n10.1.1.1\r\n\"10.1.1.1\"\r\n\r\n10.9.9.9 # far\r\n10.1.2.3\r\n";
    let traffic = scratch.write("traffic.csv", traffic);
    let compare = [
        "compare",
        &routes,
        "--scheme",
        "nha",
        "--scheme",
        "range",
        "--traffic",
        &traffic,
    ];

    let report = fibforge(&[&compare[..], &["--json"]].concat()).json();

    let expected = json!({"addresses": 4, "mean_reads": 2.5, "worst_reads": 4});
    assert_eq!(report["tables"][0]["schemes"][0]["traffic"], expected);
    assert_eq!(report["tables"][1]["schemes"][0]["traffic"], Value::Null);
    assert_mentions(&fibforge(&compare).ok(), &["under the traffic", "2.50"]);
}

#[test]
fn bench_also_times_the_given_addresses() {
    let scratch = Scratch::new();
    let routes = scratch.write("routes.txt", SMALL_TABLE);
    let traffic = scratch.write("traffic.txt", "2001:db8::1\n".repeat(16_385));

    let report = fibforge(&[
        "bench",
        &routes,
        "--traffic",
        &traffic,
        "--milliseconds",
        "5",
        "--json",
    ])
    .json();

    let kinds = |table: usize| report["tables"][table]["lookups"].column("traffic");
    assert_eq!(kinds(0), ["uniform", "routed", "skewed"]);
    assert_eq!(kinds(1), ["routed", "skewed", "given"]);
}

#[test]
fn a_bad_list_of_addresses_is_refused_with_its_line() {
    let scratch = Scratch::new();
    let routes = scratch.write("routes.txt", SMALL_TABLE);
    for (text, cause) in [
        ("10.0.0.1\n10.0.0.0/8\n", "line 2"),
        ("10.0.0.300\n10.0.0.1\n", "line 1"),
        ("10.0.0.1 500\n", "line 1"),
        ("address\n", "no address"),
    ] {
        let traffic = scratch.write("traffic.txt", text);
        let error = fibforge(&["compare", &routes, "--traffic", &traffic]).refused();
        assert_mentions(&error, &["traffic.txt", cause]);
    }
}

/// A line of `bgpdump -m`, from a peer whose address is its next hop too.
fn logged(kind: &str, peer: u8, prefix: &str, path: &str) -> String {
    let start = format!("BGP4MP|1|{kind}|192.0.2.{peer}|6450{peer}|{prefix}");
    match kind {
        "W" => format!("{start}\n"),
        _ => format!("{start}|{path}|IGP|192.0.2.{peer}|0|0||NAG||\n"),
    }
}

#[test]
fn writes_and_rebuilds_are_counted_in_the_order_of_the_updates() {
    let scratch = Scratch::new();
    let dump = [
        logged("A", 1, "10.0.0.0/24", "64501"),
        logged("A", 1, "10.0.2.0/24", "64501"),
        logged("A", 2, "10.0.0.0/24", "64502 64510"),
        logged("A", 2, "10.0.1.0/24", "64502"),
    ];
    let updates = [
        // It loses, and so changes nothing.
        logged("A", 2, "10.0.2.0/24", "64502 64510"),
        // The dump's second path takes over, and then gives way again.
        logged("W", 1, "10.0.0.0/24", ""),
        logged("A", 1, "10.0.0.0/24", "64501"),
        // Two words of the node that is there, and then a new node.
        logged("A", 1, "10.0.4.0/23", "64501"),
        logged("A", 1, "11.0.0.0/24", "64501"),
    ];
    let dump = scratch.write("dump.txt", dump.concat());
    let updates = scratch.write("updates.txt", updates.concat());
    let page = scratch.path("page.html");

    let compare = [
        "compare",
        &dump,
        "--updates",
        &updates,
        "--scheme",
        "bittrie",
        "--html",
        &page,
        "--json",
    ];
    let cost = &fibforge(&compare).json()["tables"][0]["schemes"][0]["updates"];

    let expected = json!({
        "changes": 4, "applied": 4, "mean_writes": 4.0 / 3.0, "worst_writes": 2, "rebuilds": 1, "refusal": null,
    });
    assert_eq!(*cost, expected);
    assert_mentions(&scratch.read("page.html"), &["under the updates", "1.33"]);
}
