//! `fibforge diff`

use crate::support::process::{FIBFORGE, fibforge, run};
use crate::support::{Scratch, assert_mentions};

const OLD: &str = "10.0.0.0/22 a\n192.0.2.0/24 b\n2001:db8::/32 a\n";
const NEW: &str = "10.0.0.0/22 c\n10.0.0.0/24 a\n255.255.255.255/32 drop\n2001:db8::/33 a\n2001:db8:8000::/33 a\n";

fn listed(stdout: &str) -> Vec<&str> {
    stdout
        .lines()
        .filter(|line| !line.starts_with('#'))
        .collect()
}

#[test]
fn images_and_inputs_give_the_same_prefixes() {
    let scratch = Scratch::new();
    let (old, new, image) = (
        scratch.write("old", OLD),
        scratch.write("new", NEW),
        scratch.path("old.fib"),
    );
    fibforge(&["compile", &old, "-o", &image]).ok();
    for found in [
        fibforge(&["diff", &old, &new]),
        fibforge(&["diff", &image, &new]),
        run(FIBFORGE, &["diff", &image, "-"], NEW.as_bytes()),
    ] {
        assert_eq!(found.code, Some(1), "{}", found.stderr);
        let due = [
            "10.0.1.0/24\ta\tc",
            "10.0.2.0/23\ta\tc",
            "192.0.2.0/24\tb\t-",
            "255.255.255.255/32\t-\tdrop",
        ];
        assert_eq!(listed(&found.stdout), due);
        assert_mentions(
            &found.stdout,
            &[
                "3 ranges",
                "1 only in A, 1 only in B, 2 to another",
                "ipv6: the same",
            ],
        );
    }
    assert_eq!(
        fibforge(&["diff", &image, &old, "--json"]).json()["equal"],
        true
    );
    assert_eq!(
        listed(&fibforge(&["diff", &old, &new, "--summary"]).stdout),
        [""; 0]
    );
}

#[test]
fn a_table_that_one_side_lacks_differs_key_by_key() {
    let scratch = Scratch::new();
    let (routes, image) = (scratch.write("routes", OLD), scratch.path("labels.fib"));
    let labels = format!("mpls={}", scratch.write("labels", "16 a\n17 a\n"));
    fibforge(&["compile", &routes, "--table", &labels, "-o", &image]).ok();
    assert_eq!(
        listed(&fibforge(&["diff", &image, &routes]).stdout),
        ["16\ta\t-", "17\ta\t-"]
    );
    fibforge(&["diff", &image, &routes, "--table", &labels]).ok();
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
        assert_eq!(fibforge(args).code, Some(2));
    }
    assert_mentions(
        &fibforge(&["diff", &routes, &scratch.path("absent")]).refused(),
        &["absent"],
    );
}
