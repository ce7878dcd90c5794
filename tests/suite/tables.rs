//! Further tables: labels, Ethernet addresses and second IP tables.

use crate::support::process::{Daemon, fibforge};
use crate::support::{Scratch, assert_mentions, fixture};

#[test]
fn further_tables_share_a_pool_and_answer_through_a_card() {
    let (scratch, card) = (Scratch::new(), Daemon::card());
    let (image, routes) = (scratch.path("table.fib"), fixture("golden/routes.txt"));
    let tables = [
        format!("--table=mpls={}", fixture("golden/mpls.txt")),
        format!("--table=ethernet={}", fixture("golden/ethernet.txt")),
        format!(
            "--table=source:ipv4={}",
            scratch.write("source.txt", "10.0.0.0/8 inside\n::/0 ignored")
        ),
    ];
    let with_tables =
        |args: &[&str]| fibforge(&[args, &tables.each_ref().map(String::as_str)].concat());
    with_tables(&["compile", &routes, "-o", &image, "--scheme", "range"]).ok();
    with_tables(&["verify", &image, &routes]).ok();
    assert_mentions(
        &fibforge(&["verify", &image, &routes]).stdout,
        &["mpls: no routes were given"],
    );

    let report = fibforge(&["inspect", &image, "--json"]).json();
    let pools: Vec<_> = report["tables"]
        .as_array()
        .unwrap()
        .iter()
        .map(|table| &table["memories"][2])
        .collect();
    assert_eq!(pools, ["pool0", "pool1", "pool0", "pool2", "pool0"]);

    fibforge(&["push", &image, "--card", &card.address]).ok();
    for source in [["--image", &image], ["--card", &card.address]] {
        let lookup = |args: &[&str]| fibforge(&[&["lookup"], &source[..], args].concat()).ok();
        let answers = lookup(&[
            "17",
            "10.66.0.1",
            "18",
            "0200.0000.0002",
            "02:00:00:00:00:03",
        ]);
        assert_eq!(
            answers,
            "17\t192.0.2.2\n10.66.0.1\tdrop\n18\t-\n0200.0000.0002\tport2\n02:00:00:00:00:03\t-\n"
        );
        assert_eq!(
            lookup(&["--table", "source", "10.66.0.1", "11.0.0.0"]),
            "10.66.0.1\tinside\n11.0.0.0\t-\n"
        );
    }
    assert_eq!(
        with_tables(&["serve", &routes, "--once", "--json"]).json()["cards"][0]["check"]["wrong"],
        0
    );
}

#[test]
fn a_further_table_needs_no_main_input() {
    let labels = format!("mpls={}", fixture("golden/mpls.txt"));
    assert_eq!(
        fibforge(&["routes", "--table", &labels]).ok(),
        "0\tdrop\n16\t192.0.2.1\n17\t192.0.2.2\n1048575\tpunt\n"
    );
}

#[test]
fn a_bad_further_table_is_refused_with_its_cause() {
    let scratch = Scratch::new();
    for (table, text, cause) in [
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
        let table = format!("{table}={}", scratch.write("table.txt", text));
        assert_mentions(
            &fibforge(&[
                "compile",
                &fixture("golden/routes.txt"),
                "--table",
                &table,
                "-o",
                &scratch.path("x"),
            ])
            .refused(),
            &[cause],
        );
    }
}
