//! Inputs that would take all the memory or all day, read with 1 GB of address space.

use std::io::Write;

use crate::support::feed_bytes::initiation;
use crate::support::mrt_bytes::{announce, attribute, basic, peer_index, record, update_as};
use crate::support::process::{FIBFORGE, run};
use crate::support::{assert_mentions, lines, load, refusal};

fn refusal_under_cap(input: &[u8]) -> String {
    run(
        "sh",
        &["-c", "ulimit -v 1000000 && exec \"$0\" routes -", FIBFORGE],
        input,
    )
    .refused()
}

/// An archive of `start`, and then of `unit` over and over for some 16 GB.
fn bomb(start: &[u8], unit: &[u8]) -> Vec<u8> {
    let member = zstd::encode_all(&unit.repeat((4 << 20) / unit.len())[..], 1).unwrap();
    [zstd::encode_all(start, 1).unwrap(), member.repeat(4000)].concat()
}

#[test]
fn a_claim_of_four_gigabytes_is_refused() {
    let huge = [0xf0, 0xff, 0xff, 0xff];
    assert_mentions(
        &refusal_under_cap(&[0, 0, 0, 0, 0, 13, 0, 1, 255, 255, 255, 255]),
        &["limit is 16 MiB"],
    );
    assert_mentions(
        &refusal_under_cap(&[initiation("r"), vec![3, 255, 255, 255, 255, 0]].concat()),
        &["claims"],
    );
    let capture = [&super::capture::samples()[0][..32], &huge, &huge].concat();
    assert_mentions(
        &refusal_under_cap(&bomb(&capture, &[0])),
        &["packet 1", "limit of 16 MiB"],
    );
}

#[test]
fn a_line_or_a_json_route_without_end_is_refused() {
    assert_mentions(
        &refusal_under_cap(&bomb(b"", b"1")),
        &["line 1", "limit of 65536 bytes"],
    );
    assert_mentions(
        &refusal_under_cap(&bomb(b"[{\"dst\":\"", b"1")),
        &["record 1", "limit of 1 MiB"],
    );
}

#[test]
fn a_decompression_bomb_is_refused() {
    let comment = [&b"#".repeat(999)[..], b"\n"].concat();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(&comment.repeat(1000)).unwrap();
    for archive in [
        bomb(b"", &announce(1, &basic(1), &["10.0.0.0/8"])),
        gzip.finish().unwrap().repeat(1000),
    ] {
        assert_mentions(
            &refusal_under_cap(&archive),
            &["expands more than the limit of 250 times"],
        );
    }
}

#[test]
fn records_that_swell_when_parsed_stay_within_the_cap() {
    let withdrawals = update_as(4, 1, &[8, 1].repeat(30_000), &[], &[]);
    assert_mentions(
        &refusal_under_cap(&withdrawals.repeat(200)),
        &["no usable routes"],
    );
    let entries = record(12, 1, &vec![0; 4 + 18 * 900_000]);
    assert_mentions(&refusal_under_cap(&entries), &["limit of 65535 entries"]);
    // Empty segments of an AS path take the most memory for their size. The record ends a byte
    // late.
    let as_path = attribute(2, &[2, 0].repeat(382));
    let entry = [&[0; 6][..], &(as_path.len() as u16).to_be_bytes(), &as_path].concat();
    let body = [
        &[0; 5][..],
        &21_000_u16.to_be_bytes(),
        &entry.repeat(21_000),
        &[0],
    ]
    .concat();
    assert_mentions(
        &refusal_under_cap(&[peer_index(&[1]), record(13, 2, &body)].concat()),
        &["do not fit"],
    );
}

#[test]
fn paths_past_a_limit_of_the_rib_are_refused() {
    let paths = |first: u32| {
        (first..first + 4096)
            .flat_map(|id| [&id.to_be_bytes()[..], &[8, 10]].concat())
            .collect::<Vec<_>>()
    };
    let log = |updates: u32| {
        (0..updates)
            .flat_map(|n| update_as(9, 1, &[], &basic(1), &paths(n * 4096)))
            .collect::<Vec<_>>()
    };
    assert_eq!(lines(&load(&[&log(16)]).unwrap()), ["10.0.0.0/8 192.0.2.1"]);
    assert_mentions(
        &refusal(&log(17)),
        &["input: ", "limit of 65536 paths to one prefix"],
    );
}

#[test]
fn a_fault_deep_in_a_large_input_keeps_its_place_and_what_came_before() {
    let route = |n: u32| format!("{}/32 a\n", std::net::Ipv4Addr::from_bits(n));
    let text = [
        (0..50_000).map(route).collect(),
        "oops\n".into(),
        (50_000..99_000).map(route).collect::<String>(),
    ]
    .concat();
    assert_mentions(&refusal(text.as_bytes()), &["line 50001: "]);
    let tables = fibforge::Loader::new()
        .lenient(true)
        .read("input", text.as_bytes())
        .unwrap()
        .finish()
        .unwrap();
    assert_eq!(tables[0].iter().len(), 99_000);
}
