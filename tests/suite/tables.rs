//! Further tables: MPLS labels, Ethernet addresses and second IP tables.

use crate::support::json::Json;
use crate::support::process::{Daemon, Run, fibforge};
use crate::support::{Scratch, as_strs, assert_mentions, fixture};

/// Runs a command with three further tables: `mpls`, `ethernet` and `source`.
fn with_further_tables(scratch: &Scratch, args: &[&str]) -> Run {
    let source = scratch.write("source.txt", "10.0.0.0/8 inside\n::/0 ignored");
    let tables = [
        format!("--table=mpls={}", fixture("golden/mpls.txt")),
        format!("--table=ethernet={}", fixture("golden/ethernet.txt")),
        format!("--table=source:ipv4={source}"),
    ];
    fibforge(&[args, &as_strs(&tables)].concat())
}

/// Compiles the golden routes and the further tables, and returns the image's path.
fn compile_all(scratch: &Scratch) -> String {
    let routes = fixture("golden/routes.txt");
    let image = scratch.path("table.fib");
    let compile = ["compile", &routes, "-o", &image, "--scheme", "range"];
    with_further_tables(scratch, &compile).ok();
    image
}

#[test]
fn further_tables_are_verified_only_against_their_own_routes() {
    let scratch = Scratch::new();
    let image = compile_all(&scratch);
    let verify = ["verify", &image, &fixture("golden/routes.txt")];

    with_further_tables(&scratch, &verify).ok();
    assert_mentions(&fibforge(&verify).stdout, &["mpls: no routes were given"]);
}

#[test]
fn further_tables_share_a_pool() {
    let scratch = Scratch::new();
    let image = compile_all(&scratch);

    let report = fibforge(&["inspect", &image, "--json"]).json();

    let tables = report["tables"].items();
    let pools: Vec<_> = tables.iter().map(|table| &table["memories"][2]).collect();
    assert_eq!(pools, ["pool0", "pool1", "pool0", "pool2", "pool0"]);
}

#[test]
fn further_tables_answer_from_an_image_and_from_a_card() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let image = compile_all(&scratch);
    fibforge(&["push", &image, "--card", &card.address]).ok();
    let keys = [
        "17",
        "10.66.0.1",
        "18",
        "0200.0000.0002",
        "02:00:00:00:00:03",
    ];

    for source in [["--image", &image], ["--card", &card.address]] {
        let lookup = |args: &[&str]| fibforge(&[&["lookup"], &source[..], args].concat()).ok();

        let by_kind_of_key = lookup(&keys);
        let by_table_name = lookup(&["--table", "source", "10.66.0.1", "11.0.0.0"]);

        assert_eq!(
            by_kind_of_key,
            "17\t192.0.2.2\n10.66.0.1\tdrop\n18\t-\n0200.0000.0002\tport2\n02:00:00:00:00:03\t-\n"
        );
        assert_eq!(by_table_name, "10.66.0.1\tinside\n11.0.0.0\t-\n");
    }
}

#[test]
fn further_tables_are_served_and_checked() {
    let scratch = Scratch::new();
    let routes = fixture("golden/routes.txt");

    let report = with_further_tables(&scratch, &["serve", &routes, "--once", "--json"]).json();

    assert_eq!(report["cards"][0]["check"]["wrong"], 0);
}

#[test]
fn a_further_table_needs_no_main_input() {
    let labels = format!("mpls={}", fixture("golden/mpls.txt"));

    let printed = fibforge(&["routes", "--table", &labels]).ok();

    assert_eq!(
        printed,
        "0\tdrop\n16\t192.0.2.1\n17\t192.0.2.2\n1048575\tpunt\n"
    );
}

#[test]
fn a_bad_further_table_is_refused_with_its_cause() {
    let scratch = Scratch::new();
    let routes = fixture("golden/routes.txt");
    let image = scratch.path("table.fib");

    for (name, text, cause) in [
        (
            "mpls",
            "16 a\n10.0.0.0/8 b",
            "line 2: 10.0.0.0/8 is not an MPLS key",
        ),
        ("mpls", "16 a\n16 b", "line 2: 16 goes to b here"),
        ("mpls", "1048576 a", "labels end at 1048575"),
        ("ethernet", "# none", "no usable routes"),
        ("source:ipv6", "10.0.0.0/8 a", "none for an IPv6 table"),
        ("ipv4", "10.0.0.0/8 a", "two tables are named ipv4"),
        ("<b>:mpls", "16 a", "a name has"),
    ] {
        let table = format!("{name}={}", scratch.write("table.txt", text));

        let error = fibforge(&["compile", &routes, "--table", &table, "-o", &image]).refused();

        assert_mentions(&error, &[cause]);
    }
}
