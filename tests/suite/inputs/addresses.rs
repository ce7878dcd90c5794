//! The lists of addresses that `lookup` reads.

use crate::support::process::{FIBFORGE, Run, fibforge, run};
use crate::support::{Scratch, assert_mentions, utf16_le};

const ANSWERS: &str = "10.0.0.1\ta\n2001:DB8::1\tb\n";

fn look_up(list: &[u8]) -> Run {
    let scratch = Scratch::new();
    let routes = scratch.write("routes.txt", "10.0.0.0/8 a\n2001:db8::/32 b");
    let image = scratch.path("table.fib");
    fibforge(&["compile", &routes, "-o", &image]).ok();
    run(FIBFORGE, &["lookup", "--image", &image], list)
}

#[test]
fn everyday_lists_give_the_same_answers() {
    let untidy = b"address\n\"10.0.0.1\",\n\n  2001:DB8::1 # why\n";
    let spreadsheet = b"sep=;\nSeen on Monday\nname;dst\n\"a;b\";10.0.0.1\n;;\nc;2001:DB8::1\n";
    let utf16 = utf16_le("\u{feff}IP Address\r\n10.0.0.1\r\n2001:DB8::1");

    for list in [&untidy[..], spreadsheet, &utf16] {
        assert_eq!(look_up(list).ok(), ANSWERS, "{}", list.escape_ascii());
    }
}

#[test]
fn a_host_prefix_counts_as_an_address() {
    assert_eq!(look_up(b"10.0.0.1/32").ok(), "10.0.0.1/32\ta\n");
}

#[test]
fn a_bad_address_is_reported_with_its_line_and_the_rest_are_answered() {
    for bad in [
        "10.0.0.256",
        "example.net",
        "10.0.0.0/8",
        "10.0.0.2,10.0.0.3",
    ] {
        for line in [1, 2] {
            let mut list = vec!["10.0.0.1", "2001:DB8::1"];
            list.insert(line - 1, bad);

            let lookup = look_up(list.join("\n").as_bytes());

            assert_eq!(lookup.stdout, ANSWERS);
            assert_mentions(&lookup.refused(), &[&format!("line {line}: "), bad]);
        }
    }
}
