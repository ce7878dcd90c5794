//! `routes` and `explain`, on files and on a server alike.

use std::fs::File;
use std::process::Command;

use serde_json::{Value, json};

use super::ask;
use crate::support::feed_bytes::{POST, initiation};
use crate::support::json::Json;
use crate::support::process::{Daemon, FIBFORGE, USAGE_ERROR, eventually, fibforge};
use crate::support::router::{QUICK, Router, station};
use crate::support::{Scratch, assert_mentions};

/// As `bgpdump -m` prints a log. The second peer is a route server, which leaves its own AS out of
/// some paths.
const PATHS: &str = "\
BGP4MP|1714529400|A|192.0.2.1|64501|10.0.0.0/8|64501 65001|IGP|192.0.2.1|0|0|64501:1 no-export|NAG||
BGP4MP|1714529400|A|192.0.2.2|64502|10.0.0.0/8|64600 64601 65002|IGP|192.0.2.9|100|0||NAG||
BGP4MP|1714529400|A|192.0.2.2|64502|10.0.0.0/16|64502 65001|IGP|192.0.2.2|0|0|64502:1:2|NAG||
BGP4MP|1714529400|A|192.0.2.1|64501|11.0.0.0/8|64501 {65001,65002}|INCOMPLETE|192.0.2.1|0|7||NAG||
BGP4MP|1714529400|A|192.0.2.2|64502|2001:db8::/32|64502 65002|IGP|2001:db8::2|0|0||NAG||
";

/// Runs `routes --format mrt` into a file, and returns its warnings.
pub(super) fn dump(path: &str, args: &[&str]) -> String {
    let mut command = Command::new(FIBFORGE);
    command.args(["routes", "--format", "mrt"]).args(args);
    let output = command
        .stdout(File::create(path).unwrap())
        .output()
        .unwrap();
    let warnings = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{warnings}");
    warnings
}

fn paths_of(explanation: Value) -> Value {
    let fields = ["source", "hop", "as_path", "communities", "med", "since"];
    let paths = explanation["paths"].items().iter();
    paths
        .map(|path| json!(fields.map(|field| &path[field])))
        .collect()
}

#[test]
fn each_filter_gives_the_same_on_a_file_and_on_its_server() {
    let scratch = Scratch::new();
    let file = scratch.write("paths.txt", PATHS);
    let server = Daemon::start(&["serve", &file]);

    for (filter, expected) in [
        (
            "",
            "10.0.0.0/8 192.0.2.1;10.0.0.0/16 192.0.2.2;11.0.0.0/8 192.0.2.1;2001:db8::/32 2001:db8::2;",
        ),
        (
            "--within 10.0.0.0/8",
            "10.0.0.0/8 192.0.2.1;10.0.0.0/16 192.0.2.2;",
        ),
        ("--within 10.0.0.0/9", "10.0.0.0/16 192.0.2.2;"),
        ("--within ::/0", "2001:db8::/32 2001:db8::2;"),
        (
            "--via 192.0.2.1",
            "10.0.0.0/8 192.0.2.1;11.0.0.0/8 192.0.2.1;",
        ),
        ("--via 192.0.2.9", ""),
        (
            "--peer 192.0.2.2 --within 0.0.0.0/0",
            "10.0.0.0/8 192.0.2.9;10.0.0.0/16 192.0.2.2;",
        ),
        (
            "--origin-as 65001",
            "10.0.0.0/8 192.0.2.1;10.0.0.0/16 192.0.2.2;",
        ),
        ("--origin-as AS65002", "2001:db8::/32 2001:db8::2;"),
        (
            "--origin-as 65002 --peer 192.0.2.2 --via 192.0.2.9",
            "10.0.0.0/8 192.0.2.9;",
        ),
    ] {
        let args: Vec<&str> = ["routes"]
            .into_iter()
            .chain(filter.split_whitespace())
            .collect();
        let of_file = fibforge(&[&args[..], &[&file]].concat()).ok();
        assert_eq!(
            of_file.replace('\t', " ").replace('\n', ";"),
            expected,
            "{filter}"
        );
        assert_eq!(ask(&server, &args).ok(), of_file, "{filter}");
    }
    for source in [&[&*file][..], &["--server", &server.address]] {
        let mistyped = fibforge(&[&["routes", "--peer", "192.0.2.3"], source].concat());
        assert_mentions(&mistyped.refused(), &["192.0.2.3", "192.0.2.1, 192.0.2.2"]);
    }
    let as_json = fibforge(&["routes", &file, "--json"]).json();
    assert_eq!(ask(&server, &["routes", "--json"]).json(), as_json);
}

#[test]
fn paths_come_through_replay_and_a_dump_as_they_were() {
    let scratch = Scratch::new();
    let file = scratch.write("paths.txt", PATHS);
    let server = station(&scratch, QUICK);
    let bmp = server.feed.clone().unwrap();
    let mut replay = Command::new(FIBFORGE);
    let replay = replay.args(["replay", &file, "--bmp", &bmp, "--hold"]);
    let mut replay = replay
        .stdout(File::create(scratch.path("log")).unwrap())
        .spawn()
        .unwrap();
    server.comes_to_answer("11.0.0.1", "192.0.2.1");
    let dumped = scratch.path("dump.mrt");
    assert_eq!(dump(&dumped, &["--server", &server.address]), "");

    let since = "2024-05-01T02:10:00Z";
    assert_eq!(
        paths_of(ask(&server, &["explain", "10.0.0.1", "--json"]).json()),
        json!([
            [
                "192.0.2.2",
                "192.0.2.2",
                "64502 65001",
                ["64502:1:2"],
                null,
                since
            ],
            [
                "192.0.2.1",
                "192.0.2.1",
                "64501 65001",
                ["64501:1", "65535:65281"],
                null,
                since
            ],
            [
                "192.0.2.2",
                "192.0.2.9",
                "64600 64601 65002",
                [],
                null,
                since
            ],
        ])
    );
    for address in ["10.0.0.1", "11.0.0.1", "2001:db8::1"] {
        let in_file = |file| paths_of(fibforge(&["explain", address, file, "--json"]).json());
        assert_eq!(in_file(&dumped), in_file(&file), "{address}");
    }
    let text = ask(&server, &["explain", "11.0.0.1"]).ok();
    assert_mentions(&text, &["64501 {65001,65002}", since]);
    drop(server);
    replay.wait().unwrap();
}

#[test]
fn a_dump_filters_path_by_path_and_counts_what_it_cannot_carry() {
    let scratch = Scratch::new();
    let own = "12.0.0.0/8 port7\n13.0.0.0/8 192.0.2.5,192.0.2.6\n";
    let file = scratch.write("paths.txt", format!("{PATHS}{own}"));
    let dumped = scratch.path("dump.mrt");

    let warnings = dump(&dumped, &[&file]);
    assert_mentions(&warnings, &["as BGP has it: 1", "came meanwhile: 1"]);
    assert_mentions(
        &fibforge(&["routes", &dumped]).ok(),
        &["13.0.0.0/8\t192.0.2.5\n"],
    );

    dump(&dumped, &[&file, "--origin-as", "65002"]);
    let routes = fibforge(&["routes", &dumped]).ok();
    assert_eq!(
        routes,
        "10.0.0.0/8\t192.0.2.9\n2001:db8::/32\t2001:db8::2\n"
    );
}

#[test]
fn a_prefix_is_followed_by_an_address_that_it_really_forwards() {
    let scratch = Scratch::new();
    let file = scratch.write(
        "paths.txt",
        format!("{PATHS}11.0.0.0/9 a\n11.128.0.0/9 b\n"),
    );
    let server = Daemon::start(&["serve", &file]);
    server.comes_to_answer("11.0.0.1", "a");

    for explanation in [
        ask(&server, &["explain", "10.0.0.0/8", "--json"]).json(),
        fibforge(&["explain", "10.0.0.0/8", &file, "--json"]).json(),
    ] {
        assert_eq!(explanation["paths"].items().len(), 2);
        assert_eq!(explanation["more_specifics"], 1);
        assert_eq!(explanation["traced_address"], "10.1.0.0");
        assert_eq!(explanation["cards"][0]["hop"], "192.0.2.1");
    }
    let hidden = ask(&server, &["explain", "11.0.0.0/8", "--json"]).json();
    assert_eq!(hidden["hop"], "192.0.2.1");
    assert_eq!(hidden["cards"], json!([]));
    let inside = ask(&server, &["explain", "10.9.0.0/16"]).ok();
    assert_mentions(&inside, &["10.9.0.0/16 goes to 192.0.2.1, by 10.0.0.0/8"]);
}

#[test]
fn a_path_keeps_its_age_until_it_changes() {
    let scratch = Scratch::new();
    let server = station(&scratch, QUICK);
    let since =
        || ask(&server, &["explain", "1.0.0.0/8", "--json"]).json()["paths"][0]["since"].clone();
    let announce = |prefix| POST.announce(1, &[prefix]);
    let mut router = Router::connect(&server, &[initiation("r"), announce("1.0.0.0/8")]);
    server.comes_to_answer("1.0.0.0", "192.0.2.1");
    let first = since();
    eventually("a second has passed", || {
        server.status()["time"].text()[..19] > first.text()[..19]
    });

    router.send(&[announce("1.0.0.0/8"), announce("2.0.0.0/8")]);
    server.comes_to_answer("2.0.0.0", "192.0.2.1");
    assert_eq!(since(), first);

    router.send(&[POST.withdraw(1, &["1.0.0.0/8"]), announce("1.0.0.0/8")]);
    eventually("the path is new", || since().as_str() > first.as_str());
}

#[test]
fn what_cannot_be_answered_is_refused() {
    let scratch = Scratch::new();
    let server = station(&scratch, QUICK);
    assert_mentions(&ask(&server, &["routes"]).refused(), &["no routes yet"]);
    assert_mentions(
        &ask(&server, &["routes", "--table", "red"]).refused(),
        &["no table red"],
    );
    assert_mentions(
        &ask(&server, &["routes", "--at", "4000000000"]).refused(),
        &["has not come yet"],
    );
    let paths_then = ask(&server, &["routes", "--at", "1s", "--peer", "192.0.2.1"]);
    assert_mentions(&paths_then.refused(), &["only hops"]);

    for args in [
        &["--at", "02:10"][..],
        &["--vrf", "red"],
        &["--until", "1m"],
        &["file"],
        &["--format=mrt", "--json"],
    ] {
        assert_eq!(
            ask(&server, &[&["routes"], args].concat()).code,
            USAGE_ERROR,
            "{args:?}"
        );
    }
    assert_eq!(
        fibforge(&["routes", "file", "--at", "1m"]).code,
        USAGE_ERROR
    );
    assert_eq!(fibforge(&["diff", "file"]).code, USAGE_ERROR);
}
