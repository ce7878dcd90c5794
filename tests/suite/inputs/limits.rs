//! Inputs that would take all the memory or all day, if nothing limited them.

use std::net::Ipv4Addr;

use flate2::Compression;

use super::pcap_bytes::pcap;
use crate::support::feed_bytes::initiation;
use crate::support::mrt_bytes::{
    AS_PATH, AS_SEQUENCE, MESSAGE_AS4, MESSAGE_AS4_ADDPATH, RIB_IPV4_UNICAST, TABLE_DUMP,
    TABLE_DUMP_V2, announce, attribute, basic, length_prefixed, nlri, peer_index, record,
    update_as,
};
use crate::support::process::{FIBFORGE, run};
use crate::support::{assert_mentions, gzip, load_leniently, refusal, routes};

/// The error message of a command that has only 1 GB of address space to read `input` in.
#[track_caller]
fn refusal_under_cap(input: &[u8]) -> String {
    let script = "ulimit -v 1000000 && exec \"$0\" routes -";
    run("sh", &["-c", script, FIBFORGE], input).refused()
}

/// An archive of `start`, and then of `unit` over and over for some 16 GB.
fn bomb(start: &[u8], unit: &[u8]) -> Vec<u8> {
    let compress = |bytes: &[u8]| zstd::encode_all(bytes, 1).unwrap();
    let four_mebibytes = unit.repeat((4 << 20) / unit.len());
    [compress(start), compress(&four_mebibytes).repeat(4000)].concat()
}

#[test]
fn an_mrt_record_that_claims_four_gigabytes_is_refused() {
    let header = [0, 0, 0, 0, 0, 13, 0, 1, 255, 255, 255, 255];

    assert_mentions(&refusal_under_cap(&header), &["limit is 16 MiB"]);
}

#[test]
fn a_bmp_message_that_claims_four_gigabytes_is_refused() {
    let header = vec![3, 255, 255, 255, 255, 0];
    let stream = [initiation("r"), header].concat();

    assert_mentions(&refusal_under_cap(&stream), &["claims"]);
}

#[test]
fn a_packet_that_claims_four_gigabytes_is_refused() {
    let timestamp = vec![0; 8];
    let both_lengths = 0xffff_fff0_u32.to_le_bytes().repeat(2);
    let headers = [pcap(&[]), timestamp, both_lengths].concat();

    let error = refusal_under_cap(&bomb(&headers, &[0]));

    assert_mentions(&error, &["packet 1", "limit of 16 MiB"]);
}

#[test]
fn a_line_without_end_is_refused() {
    let error = refusal_under_cap(&bomb(b"", b"1"));

    assert_mentions(&error, &["line 1", "limit of 65536 bytes"]);
}

#[test]
fn a_json_route_without_end_is_refused() {
    let error = refusal_under_cap(&bomb(b"[{\"dst\":\"", b"1"));

    assert_mentions(&error, &["record 1", "limit of 1 MiB"]);
}

#[test]
fn a_decompression_bomb_is_refused() {
    let of_updates = bomb(b"", &announce(1, &basic(1), &["10.0.0.0/8"]));
    let comments = ("#".repeat(999) + "\n").repeat(1000);
    let of_comments = gzip(comments.as_bytes(), Compression::default()).repeat(1000);

    for archive in [of_updates, of_comments] {
        let error = refusal_under_cap(&archive);
        assert_mentions(&error, &["expands more than the limit of 250 times"]);
    }
}

#[test]
fn a_flood_of_withdrawals_stays_within_the_cap() {
    let withdrawn = nlri(&["1.0.0.0/8"]).repeat(30_000);
    let log = update_as(MESSAGE_AS4, 1, &withdrawn, &[], &[]).repeat(200);

    assert_mentions(&refusal_under_cap(&log), &["no usable routes"]);
}

#[test]
fn a_record_of_too_many_entries_stays_within_the_cap() {
    const EMPTY_ENTRY_BYTES: usize = 18;
    let dump = record(TABLE_DUMP, 1, &vec![0; 4 + EMPTY_ENTRY_BYTES * 900_000]);

    assert_mentions(&refusal_under_cap(&dump), &["limit of 65535 entries"]);
}

#[test]
fn a_record_that_swells_when_parsed_stays_within_the_cap() {
    const ENTRIES: u16 = 21_000;
    // Empty segments of an AS path take the most memory for their size.
    let as_path = attribute(AS_PATH, &[AS_SEQUENCE, 0].repeat(382));
    let entry = [vec![0; 6], length_prefixed(&as_path)].concat();
    let mut body = vec![0; 5]; // The sequence number, and the default route.
    body.extend(ENTRIES.to_be_bytes());
    body.extend(entry.repeat(ENTRIES.into()));
    body.push(0); // A stray byte, which gets the record refused after its last entry.
    let dump = [
        peer_index(&[1]),
        record(TABLE_DUMP_V2, RIB_IPV4_UNICAST, &body),
    ];

    assert_mentions(&refusal_under_cap(&dump.concat()), &["do not fit"]);
}

/// A log in which each of the updates announces 4,096 more paths to 10.0.0.0/8.
fn many_paths(updates: u32) -> Vec<u8> {
    const PATHS_PER_UPDATE: u32 = 4096;
    let prefix = nlri(&["10.0.0.0/8"]);
    let mut log = Vec::new();
    for update in 0..updates {
        let mut paths = Vec::new();
        for index in 0..PATHS_PER_UPDATE {
            let path_id = update * PATHS_PER_UPDATE + index;
            paths.extend(path_id.to_be_bytes());
            paths.extend(&prefix);
        }
        log.extend(update_as(MESSAGE_AS4_ADDPATH, 1, &[], &basic(1), &paths));
    }
    log
}

#[test]
fn paths_past_a_limit_of_the_rib_are_refused() {
    assert_eq!(routes(&many_paths(16)), ["10.0.0.0/8 192.0.2.1"]);
    assert_mentions(
        &refusal(&many_paths(17)),
        &["input: ", "limit of 65536 paths to one prefix"],
    );
}

#[test]
fn a_fault_deep_in_a_large_input_keeps_its_place_and_what_came_before() {
    let host_route = |bits| format!("{}/32 a\n", Ipv4Addr::from_bits(bits));
    let mut lines: Vec<String> = (0..99_000).map(host_route).collect();
    lines.insert(50_000, "oops\n".into());
    let text = lines.concat();

    let error = refusal(text.as_bytes());
    let tables = load_leniently(text.as_bytes()).unwrap();

    assert_mentions(&error, &["line 50001: "]);
    assert_eq!(tables[0].iter().len(), 99_000);
}
