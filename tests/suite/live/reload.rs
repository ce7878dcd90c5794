//! Reloading the config of a running server, by SIGHUP.

use std::io::Read;
use std::net::TcpListener;
use std::thread;

use crate::support::feed_bytes::PRE;
use crate::support::json::Json;
use crate::support::mrt_bytes::{
    AS_PATH, AS_SEQUENCE, AS_SET, COMMUNITIES, LARGE_COMMUNITIES, NEXT_HOP, ORIGIN, attribute,
    basic, nlri, segment,
};
use crate::support::process::{ANY_PORT, eventually, fibforge};
use crate::support::router::{QUICK, Router, reload, serve, station};
use crate::support::{Scratch, assert_mentions};

const POLICY: &str = r#"
    [policy]
    blackhole = true
    multipath = 2
    rule = [
        { length = [25, 32], action = "reject" },
        { peer = "192.0.2.2", prefix = "2.0.0.0/8", action = "accept", local_pref = 200 },
        { community = "1:2:3", action = "reject" },
    ]
    [static]
    "5.0.0.0/8" = "punt"
"#;

const ADDRESSES: &str = "1.0.0.0 2.0.0.0 3.0.0.0 4.0.0.0 5.0.0.0";
const WITHOUT_POLICY: &str = "192.0.2.1 192.0.2.1 192.0.2.1 192.0.2.1 192.0.2.1";
const UNDER_POLICY: &str = "192.0.2.1,192.0.2.2 192.0.2.2 drop 192.0.2.2 punt";

/// Peer 1 announces `prefix` with one more attribute.
fn announce_with(extra: Vec<u8>, prefix: &str) -> Vec<u8> {
    PRE.update(1, &[basic(1), extra].concat(), &nlri(&[prefix]))
}

/// Peer 1 announces `prefix` with the BLACKHOLE community, 65535:666.
fn blackhole(prefix: &str) -> Vec<u8> {
    let community = [65535, 666].map(u16::to_be_bytes).concat();
    announce_with(attribute(COMMUNITIES, &community), prefix)
}

/// Paths from two peers, on which every part of `POLICY` has an effect.
fn table() -> [Vec<u8>; 4] {
    let prefixes = [
        "1.0.0.0/8",
        "2.0.0.0/8",
        "2.0.0.0/25",
        "3.0.0.0/8",
        "4.0.0.0/8",
        "5.0.0.0/8",
    ];
    let large_community = [1, 2, 3].map(u32::to_be_bytes).concat();
    [
        PRE.announce(1, &prefixes),
        PRE.announce(2, &prefixes),
        blackhole("3.0.0.0/8"),
        announce_with(attribute(LARGE_COMMUNITIES, &large_community), "4.0.0.0/8"),
    ]
}

#[test]
fn a_reload_needs_no_new_dump_and_a_bad_one_changes_nothing() {
    let scratch = Scratch::new();
    let server = station(&scratch, QUICK);
    let mut router = Router::connect(&server, &table());
    server.comes_to_answer(ADDRESSES, WITHOUT_POLICY);

    reload(&server, &scratch, POLICY);
    server.comes_to_answer(ADDRESSES, UNDER_POLICY);

    reload(&server, &scratch, "nonsense");
    eventually("the server refuses the config", || {
        server.log().contains("the config stays as it was")
    });
    // A route sent after the refusal shows that the policy is still applied, and that the other
    // answers are not just late to change.
    router.send(&[blackhole("6.0.0.0/8")]);
    server.comes_to_answer("6.0.0.0", "drop");
    assert_eq!(server.hops(ADDRESSES), UNDER_POLICY);

    // The policy goes, but the table does not fit the new scheme.
    reload(&server, &scratch, "scheme4 = 'nha:hop=1'");
    eventually("an alarm is raised", || {
        server.status()["alarms"][0].is_string()
    });
    server.comes_to_answer(ADDRESSES, WITHOUT_POLICY);
    let status = server.status();
    assert_mentions(status["alarms"][0].text(), &["keeps its old settings"]);

    reload(&server, &scratch, "scheme4 = 'range'");
    eventually("the scheme changes", || {
        let status = server.status();
        status["tables"][0]["scheme"].text().starts_with("range")
    });
    server.comes_to_answer(ADDRESSES, WITHOUT_POLICY);
}

const PATH_RULES: &str = "policy.rule = [
    { origin_as = 30, action = 'reject' },
    { as_in_path = 66, action = 'reject' },
    { next_hop = '192.0.2.128/25', action = 'reject' },
]
";
/// Only the second and the third of the five routes below are accepted.
const UNDER_PATH_RULES: &str = "- 192.0.2.1 192.0.2.1 - -";

#[test]
fn rules_match_the_origin_any_as_of_the_path_and_the_next_hop_even_after_a_replay() {
    let scratch = Scratch::new();
    let route = |prefix, sequence: &[u32], set: &[u32], host| {
        let mut path = segment(AS_SEQUENCE, sequence);
        if !set.is_empty() {
            path.extend(segment(AS_SET, set));
        }
        let attributes = [
            attribute(ORIGIN, &[0]),
            attribute(AS_PATH, &path),
            attribute(NEXT_HOP, &[192, 0, 2, host]),
        ];
        PRE.update(1, &attributes.concat(), &nlri(&[prefix]))
    };
    let messages = [
        route("1.0.0.0/8", &[64501, 20, 30], &[], 1),
        route("2.0.0.0/8", &[64501, 30, 20], &[], 1),
        route("3.0.0.0/8", &[64501, 20], &[30], 1),
        route("4.0.0.0/8", &[64501, 20], &[40, 66], 1),
        route("5.0.0.0/8", &[64501], &[], 200),
    ];
    let file = scratch.write("paths.bmp", messages.concat());
    let server = station(&scratch, &format!("{PATH_RULES}{QUICK}"));

    let listener = TcpListener::bind(ANY_PORT).unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let replayed = thread::spawn(move || {
        let mut bytes = Vec::new();
        listener
            .accept()
            .unwrap()
            .0
            .read_to_end(&mut bytes)
            .unwrap();
        bytes
    });

    fibforge(&["replay", &file, "--bmp", &address]).ok();
    let _router = Router::connect(&server, &[replayed.join().unwrap()]);

    server.comes_to_answer(ADDRESSES, UNDER_PATH_RULES);
}

#[test]
fn rules_match_the_paths_of_bgpdump_lines() {
    let scratch = Scratch::new();
    let line = |number: usize, path: &str, host: u8| {
        format!(
            "TABLE_DUMP2|0|B|192.0.2.1|64501|{number}.0.0.0/8|64501 {path}|IGP|192.0.2.{host}|0|0||NAG||\n"
        )
    };
    let lines = [
        line(1, "20 30", 1),
        line(2, "30 20", 1),
        line(3, "20 {30}", 1),
        line(4, "20 {40,66}", 1),
        line(5, "20", 200),
    ];
    let file = scratch.write("paths.txt", lines.concat());

    let server = serve(&scratch, PATH_RULES, &[&file]);

    assert_eq!(server.hops(ADDRESSES), UNDER_PATH_RULES);
}
