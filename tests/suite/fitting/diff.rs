//! `fibforge diff`, which lists the prefixes that two tables forward differently.

use crate::support::process::{FIBFORGE, USAGE_ERROR, fibforge, run};
use crate::support::{Scratch, assert_mentions};

const OLD: &str = "\
10.0.0.0/22 a
192.0.2.0/24 b
2001:db8::/32 a
";
const NEW: &str = "\
10.0.0.0/22 c
10.0.0.0/24 a
255.255.255.255/32 drop
2001:db8::/33 a
2001:db8:8000::/33 a
";

/// The lines that list differences, without the summary.
fn listed(stdout: &str) -> Vec<&str> {
    stdout
        .lines()
        .filter(|line| !line.starts_with('#'))
        .collect()
}

#[test]
fn images_and_inputs_give_the_same_prefixes() {
    let scratch = Scratch::new();
    let old = scratch.write("old", OLD);
    let new = scratch.write("new", NEW);
    let image = scratch.path("old.fib");
    fibforge(&["compile", &old, "-o", &image]).ok();

    let diffs = [
        fibforge(&["diff", &old, &new]),
        fibforge(&["diff", &image, &new]),
        run(FIBFORGE, &["diff", &image, "-"], NEW.as_bytes()),
    ];

    let differences = [
        "10.0.1.0/24\ta\tc",
        "10.0.2.0/23\ta\tc",
        "192.0.2.0/24\tb\t-",
        "255.255.255.255/32\t-\tdrop",
    ];
    let summary = [
        "3 ranges",
        "1 only in A, 1 only in B, 2 to another",
        "ipv6: the same",
    ];
    for diff in diffs {
        assert_eq!(diff.code, Some(1), "{}", diff.stderr);
        assert_eq!(listed(&diff.stdout), differences);
        assert_mentions(&diff.stdout, &summary);
    }
}

#[test]
fn an_image_equals_its_input() {
    let scratch = Scratch::new();
    let input = scratch.write("old", OLD);
    let image = scratch.path("old.fib");
    fibforge(&["compile", &input, "-o", &image]).ok();

    let report = fibforge(&["diff", &image, &input, "--json"]).json();

    assert_eq!(report["equal"], true);
}

#[test]
fn a_summary_lists_no_prefixes() {
    let scratch = Scratch::new();
    let old = scratch.write("old", OLD);
    let new = scratch.write("new", NEW);

    let summary = fibforge(&["diff", &old, &new, "--summary"]).stdout;

    assert!(listed(&summary).is_empty(), "{summary}");
}

#[test]
fn a_table_that_one_side_lacks_differs_key_by_key() {
    let scratch = Scratch::new();
    let routes = scratch.write("routes", OLD);
    let labels = format!("mpls={}", scratch.write("labels", "16 a\n17 a\n"));
    let image = scratch.path("labels.fib");
    fibforge(&["compile", &routes, "--table", &labels, "-o", &image]).ok();

    let without_labels = fibforge(&["diff", &image, &routes]);
    let with_labels = fibforge(&["diff", &image, &routes, "--table", &labels]);

    assert_eq!(listed(&without_labels.stdout), ["16\ta\t-", "17\ta\t-"]);
    with_labels.ok();
}

#[test]
fn mistakes_are_not_differences() {
    let scratch = Scratch::new();
    let routes = scratch.write("routes", OLD);

    for args in [
        &["diff", &routes][..],
        &["diff", &routes, &routes, &routes],
        &["diff", "-", "-"],
    ] {
        assert_eq!(fibforge(args).code, USAGE_ERROR, "{args:?}");
    }
    let error = fibforge(&["diff", &routes, &scratch.path("absent")]).refused();
    assert_mentions(&error, &["absent"]);
}
