//! Routes as text.

use std::io;

use fibforge::Loader;
use proptest::prelude::*;

use crate::support::{assert_mentions, lines, load, refusal, routes, seeded, utf16_le};

#[test]
fn everyday_spellings_give_the_same_routes() {
    let clean = "10.0.0.0/8 192.0.2.1\n192.0.2.7/32 192.0.2.1,192.0.2.2\n2001:db8::/32 7\n";
    let quoted = "\"10.0.0.0/8\",\"192.0.2.1\"\n\
                  192.0.2.7,\"192.0.2.2, 192.0.2.1\",\n\
                  2001:db8::/32,7\n";
    let with_bom = format!("\u{feff}{clean}");
    let latin1_preamble = b"# caf\xe9\n\n,,\n";
    let commented = clean.replace('\n', "  # a comment\n");
    let spellings: [Vec<u8>; 10] = [
        clean.replace(' ', "\t").into(),
        clean.replace(' ', " ; ").into(),
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        with_bom.trim_end().to_uppercase().into(),
        [latin1_preamble, commented.as_bytes()].concat(),
        quoted.into(),
        clean.repeat(2).into(),
        utf16_le(&with_bom),
        with_bom.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];

    let expected: Vec<&str> = clean.lines().collect();
    for spelling in spellings {
        assert_eq!(routes(&spelling), expected, "{}", spelling.escape_ascii());
    }
}

#[test]
fn a_doubtful_line_is_refused_with_its_number_and_cause() {
    for (line, cause) in [
        (
            "10.0.0.1/8 a",
            "host bits set; write 10.0.0.0/8 or 10.0.0.1/32",
        ),
        ("10.0.0.0/33 a", "0 to 32"),
        ("10.0.0/8 a", "not a prefix"),
        ("1000 a", "not an IP prefix"),
        ("10.0.0.0/8", "no next hop"),
        ("10.0.0.0/8 192.0.2.256", "looks like an IP address"),
        ("10.0.0.0/8 192.0.2.1 5", "more than one next hop"),
        ("10.0.0.0/8,192.0.2.1,100", "a group joins"),
        ("10.0.0.0 255.0.0.0", "10.0.0.0/8 has no next hop"),
        ("10.0.0.0,255.0.255.0,192.0.2.1", "not a netmask"),
        ("10.0.0.0 0.0.0.255", "not a netmask"),
        ("10.0.0.1 255.0.0.0 a", "host bits set"),
        ("10.0.0.0/8,255.0.0.0,192.0.2.1", "netmask where a next hop"),
        ("0.0.0.0/0 b", "goes to b here, but to a on line 1"),
    ] {
        let text = format!("0.0.0.0/0 a\r\n\r\n{line}\r\n");

        let error = refusal(text.as_bytes());

        assert_mentions(&error, &["input: line 3: ", cause]);
    }
}

#[test]
fn an_endless_line_is_refused() {
    let error = Loader::new().read("input", io::repeat(b'1')).unwrap_err();

    assert_mentions(&error.to_string(), &["line 1", "limit of 65536 bytes"]);
}

#[test]
fn an_input_without_routes_is_refused_with_the_reason() {
    assert_mentions(&refusal(b""), &["empty"]);
    assert_mentions(&refusal(b"# nothing\n\n"), &["only comments"]);
    assert_mentions(&refusal(b"\x04\0\0\0\x06\x04"), &["BMP version 4"]);
    assert_mentions(&refusal(&[0; 100]), &["not text, BMP, or MRT"]);
}

#[test]
fn a_later_input_overrides_an_earlier_one() {
    let tables = load(&[b"10.0.0.0/8 a\n11.0.0.0/8 a", b"10.0.0.0/8 drop"]).unwrap();

    assert_eq!(lines(&tables), ["10.0.0.0/8 drop", "11.0.0.0/8 a"]);
}

/// A regular expression for jumbles of the pieces that hops are made of.
const HOP_LIKE: &str = "([ ,;%*\"#:.é\u{feff}-]|192.0.2.1|fe80::1|eth0|drop|2){1,6}";

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn whatever_is_accepted_prints_as_valid_input(hop in HOP_LIKE) {
        let text = format!("10.0.0.0/8 {hop}");

        if let Ok(tables) = load(&[text.as_bytes()]) {
            let printed = lines(&tables).join("\n");
            prop_assert_eq!(load(&[printed.as_bytes()]).unwrap(), tables);
        }
    }
}
