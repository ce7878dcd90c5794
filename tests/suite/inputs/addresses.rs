//! The lists of addresses that `lookup` reads.

use crate::support::process::{FIBFORGE, Run, fibforge, run};
use crate::support::{Scratch, assert_mentions};

const ANSWERS: &str = "10.0.0.1\ta\n2001:DB8::1\tb\n";

fn look_up(list: &[u8]) -> Run {
    let scratch = Scratch::new();
    let image = scratch.path("table.fib");
    fibforge(&[
        "compile",
        &scratch.write("routes.txt", "10.0.0.0/8 a\n2001:db8::/32 b"),
        "-o",
        &image,
    ])
    .ok();
    run(FIBFORGE, &["lookup", "--image", &image], list)
}

#[test]
fn everyday_lists_give_the_same_answers() {
    let utf16: Vec<u8> = "\u{feff}IP Address\r\n10.0.0.1\r\n2001:DB8::1"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for list in [
        &b"address\n\"10.0.0.1\",\n\n  2001:DB8::1 # why\n"[..],
        b"sep=;\nSeen on Monday\nname;dst\n\"a;b\";10.0.0.1\n;;\nc;2001:DB8::1\n",
        &utf16,
    ] {
        assert_eq!(look_up(list).ok(), ANSWERS, "{}", list.escape_ascii());
    }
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
        for (list, line) in [
            (format!("{bad}\n10.0.0.1\n2001:DB8::1"), 1),
            (format!("10.0.0.1\n{bad}\n2001:DB8::1"), 2),
        ] {
            let run = look_up(list.as_bytes());
            assert_eq!(run.stdout, ANSWERS);
            assert_mentions(&run.refused(), &[&format!("line {line}: "), bad]);
        }
    }
}
