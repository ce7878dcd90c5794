//! `--until`, in each format that gives times.

use crate::support::assert_mentions;
use crate::support::feed_bytes::{POST, initiation};
use crate::support::mrt_bytes::{announce, basic, peer_index, rib, withdraw};
use crate::support::process::print_routes;

const START: u32 = 1_714_529_400;

/// Writes the announcement of a prefix, so many seconds after the start.
type Format = fn(u32, &str) -> Vec<u8>;

/// Sets the time that a message has at this offset.
fn dated(mut message: Vec<u8>, offset: usize, seconds: u32) -> Vec<u8> {
    message[offset..offset + 4].copy_from_slice(&(START + seconds).to_be_bytes());
    message
}

/// The first octet of each route.
fn until(seconds: u32, input: &[u8]) -> String {
    let routes = print_routes(&["--until", &(START + seconds).to_string()], input).ok();
    routes.lines().map(|line| &line[..1]).collect()
}

#[test]
fn a_log_stops_at_its_first_later_record() {
    const BMP_TIME_OFFSET: usize = 40;
    let prefixes = [(0, "1.0.0.0/8"), (10, "2.0.0.0/8"), (20, "3.0.0.0/8")];
    let formats: [Format; 6] = [
        |time, prefix| dated(announce(1, &basic(1), &[prefix]), 0, time),
        |time, prefix| dated(POST.announce(1, &[prefix]), BMP_TIME_OFFSET, time),
        |time, prefix| {
            format!(
                "BGP4MP|{}|A|192.0.2.1|64501|{prefix}|64501|IGP|192.0.2.1|0|0||NAG||\n",
                START + time
            )
            .into()
        },
        |time, prefix| {
            format!(
                "A|{}.0|192.0.2.1|64501|{prefix}|64501|IGP|192.0.2.1|0|0||false|||\n",
                START + time
            )
            .into()
        },
        |time, prefix| {
            format!(
                "U|A|{}.000000|ris|rrc00|||64501|192.0.2.1|{prefix}|192.0.2.1|64501|64501|||\n",
                START + time
            )
            .into()
        },
        |time, prefix| {
            let data = serde_json::json!({
                "timestamp": START + time, "peer": "192.0.2.1", "peer_asn": "64501", "path": [64501],
                "announcements": [{ "next_hop": "192.0.2.1", "prefixes": [prefix] }],
            });
            format!("{{\"type\":\"ris_message\",\"data\":{data}}}\n").into()
        },
    ];
    for (number, format) in formats.into_iter().enumerate() {
        let log = prefixes.map(|(time, prefix)| format(time, prefix)).concat();
        assert_eq!(
            [9, 10, 99].map(|time| until(time, &log)),
            ["1", "12", "123"],
            "format {number}"
        );

        let too_early = print_routes(&["--until", "2024-05-01T02:09:59Z"], &log);
        assert_mentions(&too_early.refused(), &["--until", "2024-05-01T02:10:00"]);
    }
}

#[test]
fn a_dump_is_taken_whole_or_not_at_all() {
    let entry = |prefix| rib(prefix, &[(0, &basic(1))]);
    let records = [
        (0, peer_index(&[1])),
        (1, entry("1.0.0.0/8")),
        (20, entry("2.0.0.0/8")),
        (100, peer_index(&[1])),
        (101, entry("3.0.0.0/8")),
        (102, entry("4.0.0.0/8")),
        (200, withdraw(1, &["3.0.0.0/8"])),
    ];
    let file = records
        .map(|(time, record)| dated(record, 0, time))
        .concat();

    assert_eq!(
        [10, 99, 100, 200].map(|time| until(time, &file)),
        ["12", "12", "34", "4"]
    );
}

#[test]
fn an_input_without_times_is_read_whole_and_says_so() {
    let undated = [initiation("r"), POST.announce(1, &["1.0.0.0/8"])].concat();
    for input in [&b"1.0.0.0/8 192.0.2.1\n"[..], &undated] {
        let run = print_routes(&["--until", "15m"], input);
        assert_mentions(&run.stderr, &["gives no times"]);
        assert_eq!(run.ok(), "1.0.0.0/8\t192.0.2.1\n");
    }
}
