//! `pull` and `verify --card`, against real processes.

use std::fs;

use serde_json::json;

use crate::support::process::{Daemon, eventually, fibforge};
use crate::support::{Scratch, assert_mentions};

const ROUTES: &str = "10.0.0.0/8 a\n10.1.0.0/16 b\n2001:db8::/32 c\n";
const OTHER_ROUTES: &str = "10.0.0.0/8 a\n2001:db8::/32 c\n";

/// A card that has been pushed `ROUTES`, as the image `table.fib`.
fn loaded_card(scratch: &Scratch) -> Daemon {
    let card = Daemon::card();
    let image = scratch.path("table.fib");
    fibforge(&["compile", &scratch.write("routes", ROUTES), "-o", &image]).ok();
    fibforge(&["push", &image, "--card", &card.address]).ok();
    card
}

#[test]
fn pull_saves_the_very_image_that_was_pushed() {
    let scratch = Scratch::new();
    let card = loaded_card(&scratch);
    let saved = scratch.path("saved.fib");

    let report = fibforge(&["pull", "--card", &card.address, "-o", &saved, "--json"]).json();

    assert_eq!(report["generation"], 1);
    assert_eq!(report["damaged"], false);
    let pushed = fs::read(scratch.path("table.fib")).unwrap();
    assert_eq!(fs::read(saved).unwrap(), pushed);
}

#[test]
fn a_failed_pull_leaves_the_file_as_it_was() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let saved = scratch.write("saved.fib", "earlier");

    let refusal = fibforge(&["pull", "--card", &card.address, "-o", &saved]).refused();

    assert_mentions(&refusal, &[&card.address, "no image"]);
    assert_eq!(fs::read_to_string(saved).unwrap(), "earlier");
}

#[test]
fn a_card_is_compared_with_inputs() {
    let scratch = Scratch::new();
    let card = loaded_card(&scratch);
    let other = scratch.write("other", OTHER_ROUTES);
    let rest = scratch.write("rest", "10.1.0.0/16 b");

    let right = fibforge(&["verify", "--card", &card.address, &other, &rest]).ok();
    let wrong = fibforge(&["verify", "--card", &card.address, &other]);

    assert_mentions(&right, &["generation 1", "ipv4: ok", "ipv6: ok"]);
    let range = "10.1.0.0 to 10.1.255.255: the routes say a, the image says b";
    assert_mentions(&wrong.stdout, &[range]);
    assert_mentions(&wrong.refused(), &["does not forward as the routes say"]);
}

#[test]
fn a_card_is_compared_with_a_server_whether_it_is_that_servers_or_not() {
    let scratch = Scratch::new();
    let stranger = loaded_card(&scratch);
    let server = Daemon::start(&["serve", &scratch.write("other", OTHER_ROUTES)]);
    let verify = |card: &str| {
        fibforge(&[
            "verify",
            "--card",
            card,
            "--server",
            &server.address,
            "--json",
        ])
    };
    server.comes_to_answer("10.1.0.0", "a");

    let own = verify(&server.address).json();
    let wrong = verify(&stranger.address);

    assert_eq!(own["passed"], true);
    assert_eq!(own["unknown_image"], false);
    assert_eq!(wrong.code, Some(1));
    let report: serde_json::Value = serde_json::from_str(&wrong.stdout).unwrap();
    assert_eq!(report["unknown_image"], true);
    let range = json!({
        "first": "10.1.0.0",
        "last": "10.1.255.255",
        "expected": "a",
        "found": "b",
        "check": "decode",
    });
    assert_eq!(report["tables"][0]["differences"], json!([range]));
}

#[test]
fn the_log_says_that_a_forced_push_is_undone() {
    let scratch = Scratch::new();
    let card = loaded_card(&scratch);
    let other = scratch.write("other", OTHER_ROUTES);
    let server = Daemon::start(&["serve", &other, "--card", &card.address]);
    eventually("the server has the card", || {
        card.card_status()["controller"] != "" && server.status()["cards"][0]["in_sync"] == true
    });

    let image = scratch.path("table.fib");
    fibforge(&["push", &image, "--card", &card.address, "--force"]).ok();

    eventually("the cause is logged", || {
        let line = "has a whole new image: a forced push is undone";
        server.log().contains(line)
    });
}

#[test]
fn a_card_needs_either_inputs_or_a_server() {
    let card = Daemon::card();
    let address = card.address.as_str();
    for args in [
        &["--card", address][..],
        &["--card", address, "--server", address, "routes"],
        &[
            "--card",
            address,
            "--server",
            address,
            "--peer",
            "192.0.2.1",
        ],
        &["--card", address, "--server", address, "--exhaustive"],
        &["--server", address, "table.fib"],
    ] {
        assert_eq!(
            fibforge(&[&["verify"], args].concat()).code,
            Some(2),
            "{args:?}"
        );
    }
}

#[test]
fn the_log_says_that_a_flood_of_changes_caused_a_whole_image() {
    let scratch = Scratch::new();
    let server = Daemon::start(&["serve", &scratch.write("routes", ROUTES)]);
    server.comes_to_answer("10.1.0.0", "b");
    let mut flood = ROUTES.to_owned();
    for index in 0..20_000 {
        flood += &format!("11.{}.{}.0/24 a\n", index / 256, index % 256);
    }

    let flood = scratch.write("flood", flood);
    fibforge(&["load", &flood, "--server", &server.address]).ok();

    eventually("the card gets the image", || {
        let line = "has a whole new image: the image was rebuilt";
        server.log().contains(line)
    });
    let cause = "rebuilt the image: 20000 routes changed at once";
    assert_mentions(&server.log(), &[cause]);
}
