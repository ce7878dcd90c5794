//! `--lenient` finds the next whole record after a torn one.

use crate::support::feed_bytes::PRE;
use crate::support::mrt_bytes::{announce, basic, peer_index, rib};
use crate::support::process::print_routes;
use crate::support::{assert_mentions, lines, load, load_leniently};

/// Tears the second of four records at every byte. The others must all be read.
fn assert_only_the_torn_record_is_lost(start: &[u8], record: impl Fn(&str) -> Vec<u8>) {
    let before = [start, &record("1.0.0.0/8")].concat();
    let torn = record("2.0.0.0/8");
    let after = [record("3.0.0.0/8"), record("4.0.0.0/8")].concat();

    for cut in 1..torn.len() {
        let file = [&before, &torn[..cut], &after].concat();

        assert!(load(&[&file]).is_err(), "cut at {cut}");
        assert_eq!(
            lines(&load_leniently(&file).unwrap()),
            [1, 3, 4].map(|octet| format!("{octet}.0.0.0/8 192.0.2.1")),
            "cut at {cut}"
        );
    }
}

#[test]
fn in_an_update_log() {
    assert_only_the_torn_record_is_lost(&[], |prefix| announce(1, &basic(1), &[prefix]));
}

#[test]
fn in_a_dump() {
    assert_only_the_torn_record_is_lost(&peer_index(&[1]), |prefix| rib(prefix, &[(0, &basic(1))]));
}

#[test]
fn in_a_bmp_recording() {
    assert_only_the_torn_record_is_lost(&[], |prefix| PRE.announce(1, &[prefix]));
}

#[test]
fn a_block_of_zeros_is_skipped_and_told_with_its_place() {
    let first = announce(1, &basic(1), &["1.0.0.0/8"]);
    let place = format!("record 2 at byte {}", first.len());
    let file = [
        first,
        vec![0; 70_000],
        announce(1, &basic(1), &["2.0.0.0/8"]),
    ];

    let run = print_routes(&["--lenient"], &file.concat());

    assert_mentions(&run.stderr, &[&place, "70000 bytes are skipped"]);
    assert_eq!(run.ok(), "1.0.0.0/8\t192.0.2.1\n2.0.0.0/8\t192.0.2.1\n");
}
