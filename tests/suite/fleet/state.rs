//! A card's state directory.

use std::fs;

use crate::support::feed_bytes::PRE;
use crate::support::process::{Daemon, FIBFORGE, eventually, fibforge};
use crate::support::router::{QUICK, Router, station};
use crate::support::{Scratch, assert_mentions, fixture};

fn card(directory: &str) -> Daemon {
    Daemon::start(&["card", "--listen", "127.0.0.1:0", "--state", directory])
}

const ADDRESSES: &str = "1.0.0.0 2.0.0.0 3.0.0.0";
/// What generations 1, 2 and 3 of the golden directory answer.
const ANSWERS: [&str; 3] = [
    "192.0.2.1 - -",
    "192.0.2.1 192.0.2.2 -",
    "192.0.2.1 192.0.2.2 192.0.2.3",
];

/// A card that starts from the golden directory, after `damage` has had one of its files.
fn from_golden(scratch: &Scratch, damaged: &str, damage: impl Fn(&mut Vec<u8>)) -> Daemon {
    for name in ["election", "image", "journal"] {
        let mut bytes = fs::read(fixture(&format!("golden/state-v1/{name}"))).unwrap();
        if name == damaged {
            damage(&mut bytes);
        }
        scratch.write(name, bytes);
    }
    card(&scratch.path(""))
}

#[test]
fn a_killed_card_comes_back_with_its_generation_and_election_id() {
    let (scratch, directory) = (Scratch::new(), Scratch::new());
    let first = card(&directory.path(""));
    let server = station(
        &scratch,
        &format!("cards = ['{}']\nscheme = 'range'\n{QUICK}", first.address),
    );
    let mut router = Router::connect(&server, &[]);
    for (n, answers) in (1..).zip(ANSWERS) {
        router.send(&[PRE.announce(n, &[&format!("{n}.0.0.0/8")])]);
        first.comes_to_answer(ADDRESSES, answers);
    }
    assert_mentions(
        &fibforge(&[
            "card",
            "--listen",
            "127.0.0.1:0",
            "--state",
            &directory.path(""),
        ])
        .refused(),
        &["another card"],
    );
    let before = first.card_status();
    drop((first, server));
    let after = card(&directory.path("")).card_status();
    for field in ["generation", "digest", "election_id", "state_error"] {
        assert_eq!(after[field], before[field]);
    }
    assert_eq!([&after["generation"], &after["election_id"]], [3, 1]);
}

#[test]
fn the_golden_directory_opens_whole() {
    let scratch = Scratch::new();
    let card = from_golden(&scratch, "", |_| {});
    let status = card.card_status();
    assert_eq!(
        (card.hops(ADDRESSES).as_str(), &status["state_error"]),
        (ANSWERS[2], &"".into())
    );
    assert_eq!([&status["generation"], &status["election_id"]], [3, 1]);
}

#[test]
fn damage_is_reported_and_leaves_a_whole_generation_or_none() {
    type Damage = fn(&mut Vec<u8>);
    let cases: [(&str, Damage, &str, &str); 7] = [
        (
            "journal",
            |bytes| bytes.truncate(bytes.len() - 1),
            ANSWERS[1],
            "",
        ),
        (
            "journal",
            |bytes| *bytes.last_mut().unwrap() ^= 1,
            ANSWERS[1],
            "journal is corrupt",
        ),
        (
            "journal",
            |bytes| bytes[17] ^= 1,
            ANSWERS[0],
            "journal is corrupt at byte 0",
        ),
        ("journal", Vec::clear, ANSWERS[0], ""),
        ("image", |bytes| bytes[200] ^= 1, "", "image is corrupt"),
        (
            "image",
            |bytes| bytes.truncate(100),
            "",
            "image is cut short",
        ),
        (
            "election",
            |bytes| bytes[9] ^= 1,
            ANSWERS[2],
            "election is corrupt",
        ),
    ];
    for (name, damage, answers, report) in cases {
        let scratch = Scratch::new();
        let card = from_golden(&scratch, name, damage);
        let error = card.card_status()["state_error"]
            .as_str()
            .unwrap()
            .to_owned();
        assert!(
            error.contains(report) && error.is_empty() == report.is_empty(),
            "{name}: {error}"
        );
        assert_eq!(card.hops(ADDRESSES), answers, "{name}");
    }
}

#[test]
fn a_directory_that_cannot_be_written_raises_an_alarm_and_keeps_the_last_whole_table() {
    let (scratch, directory) = (Scratch::new(), Scratch::new());
    let limited = [
        "-c",
        "trap '' XFSZ; ulimit -f 64; exec \"$@\"",
        "sh",
        FIBFORGE,
        "card",
        "--listen",
        "127.0.0.1:0",
        "--state",
    ];
    let full = Daemon::spawn("sh", &[&limited[..], &[&directory.path("")]].concat());
    fibforge(&[
        "serve",
        &scratch.write("small", "1.0.0.0/8 small"),
        "--scheme",
        "range",
        "--once",
        "--card",
        &full.address,
    ])
    .ok();

    let server = Daemon::start(&[
        "serve",
        &scratch.write("large", "1.0.0.0/8 large"),
        "--card",
        &full.address,
    ]);
    full.comes_to_answer("1.0.0.0", "large");
    eventually("the server raises it", || {
        server.status()["alarms"][0]
            .as_str()
            .is_some_and(|alarm| alarm.contains("cannot be written"))
    });
    drop((server, full));
    assert_eq!(card(&directory.path("")).hops("1.0.0.0"), "small");
}
