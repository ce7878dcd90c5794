//! A card's state directory, from which it comes back after a restart.

use crate::support::feed_bytes::PRE;
use crate::support::json::Json;
use crate::support::process::{ANY_PORT, Daemon, FIBFORGE, fibforge, run};
use crate::support::router::{QUICK, Router, station};
use crate::support::{Scratch, assert_mentions, fixture, read_fixture};

const ADDRESSES: &str = "1.0.0.0 2.0.0.0 3.0.0.0";

// The hops for `ADDRESSES` in each generation of the golden directory.
const NO_IMAGE: &str = "";
const GENERATION_1: &str = "192.0.2.1 - -";
const GENERATION_2: &str = "192.0.2.1 192.0.2.2 -";
const GENERATION_3: &str = "192.0.2.1 192.0.2.2 192.0.2.3";

fn start_card(directory: &Scratch) -> Daemon {
    Daemon::card_with(&["--state", &directory.path("")])
}

fn golden_file(name: &str) -> Vec<u8> {
    read_fixture(&format!("golden/state-v1/{name}"))
}

fn copy_of_golden_directory() -> Scratch {
    let directory = Scratch::new();
    for name in ["election", "image", "journal"] {
        directory.write(name, golden_file(name));
    }
    directory
}

/// What a card made of its state directory.
struct Recovery {
    hops: String,
    error: String,
}

/// Starts a card from the golden directory, after `damage` has changed one of its files.
fn recover_from(file: &str, damage: impl FnOnce(&mut Vec<u8>)) -> Recovery {
    let directory = copy_of_golden_directory();
    let mut bytes = golden_file(file);
    damage(&mut bytes);
    directory.write(file, bytes);

    let card = start_card(&directory);
    Recovery {
        hops: card.hops(ADDRESSES),
        error: card.card_status()["state_error"].text().to_owned(),
    }
}

#[test]
fn a_killed_card_comes_back_with_its_generation_and_election_id() {
    let scratch = Scratch::new();
    let directory = Scratch::new();
    let card = start_card(&directory);
    let config = format!("cards = ['{}']\nscheme = 'range'\n{QUICK}", card.address);
    let server = station(&scratch, &config);
    let mut router = Router::connect(&server, &[]);
    for (peer, hops) in (1..).zip([GENERATION_1, GENERATION_2, GENERATION_3]) {
        router.send(&[PRE.announce(peer, &[&format!("{peer}.0.0.0/8")])]);
        card.comes_to_answer(ADDRESSES, hops);
    }

    // While the card lives, the directory is its own.
    let second = fibforge(&["card", "--listen", ANY_PORT, "--state", &directory.path("")]);
    assert_mentions(&second.refused(), &["another card"]);

    let before = card.card_status();
    drop(card);
    drop(server);
    let after = start_card(&directory).card_status();

    for field in ["generation", "digest", "election_id", "state_error"] {
        assert_eq!(after[field], before[field]);
    }
    assert_eq!(after["generation"], 3);
    assert_eq!(after["election_id"], 1);
}

#[test]
fn the_golden_directory_opens_whole() {
    let directory = copy_of_golden_directory();

    let card = start_card(&directory);

    let status = card.card_status();
    assert_eq!(card.hops(ADDRESSES), GENERATION_3);
    assert_eq!(status["state_error"], "");
    assert_eq!(status["generation"], 3);
    assert_eq!(status["election_id"], 1);
}

#[test]
fn a_cut_journal_is_no_error_and_leaves_an_earlier_generation() {
    let cut = recover_from("journal", |bytes| bytes.truncate(bytes.len() - 1));
    assert_eq!(cut.error, "");
    assert_eq!(cut.hops, GENERATION_2);

    let empty = recover_from("journal", Vec::clear);
    assert_eq!(empty.error, "");
    assert_eq!(empty.hops, GENERATION_1);
}

#[test]
fn a_corrupt_journal_is_reported_and_leaves_the_generation_before_the_damage() {
    let at_end = recover_from("journal", |bytes| *bytes.last_mut().unwrap() ^= 1);
    assert_mentions(&at_end.error, &["journal is corrupt"]);
    assert_eq!(at_end.hops, GENERATION_2);

    let at_start = recover_from("journal", |bytes| bytes[17] ^= 1);
    assert_mentions(&at_start.error, &["journal is corrupt at byte 0"]);
    assert_eq!(at_start.hops, GENERATION_1);
}

#[test]
fn a_damaged_image_is_reported_and_leaves_no_table() {
    let corrupt = recover_from("image", |bytes| bytes[200] ^= 1);
    assert_mentions(&corrupt.error, &["image is corrupt"]);
    assert_eq!(corrupt.hops, NO_IMAGE);

    let cut = recover_from("image", |bytes| bytes.truncate(100));
    assert_mentions(&cut.error, &["image is cut short"]);
    assert_eq!(cut.hops, NO_IMAGE);
}

#[test]
fn a_corrupt_election_file_is_reported_and_leaves_the_table() {
    let recovery = recover_from("election", |bytes| bytes[9] ^= 1);

    assert_mentions(&recovery.error, &["election is corrupt"]);
    assert_eq!(recovery.hops, GENERATION_3);
}

/// A card that can write only small files, as if its disk were nearly full.
fn start_card_with_file_size_limit(directory: &Scratch) -> Daemon {
    let shell = ["-c", "trap '' XFSZ; ulimit -f 64; exec \"$@\"", "sh"];
    let state = directory.path("");
    let card = [FIBFORGE, "card", "--listen", ANY_PORT, "--state", &state];
    Daemon::spawn("sh", &[&shell[..], &card].concat())
}

#[test]
fn a_directory_that_cannot_be_written_raises_an_alarm_and_keeps_the_last_whole_table() {
    let scratch = Scratch::new();
    let directory = Scratch::new();
    let card = start_card_with_file_size_limit(&directory);
    // One route is within the limit in the range scheme, and beyond it in the default scheme.
    let small = scratch.write("small", "1.0.0.0/8 small");
    let large = scratch.write("large", "1.0.0.0/8 large");
    fibforge(&[
        "serve",
        &small,
        "--scheme",
        "range",
        "--once",
        "--card",
        &card.address,
    ])
    .ok();

    let server = Daemon::start(&["serve", &large, "--card", &card.address]);
    card.comes_to_answer("1.0.0.0", "large");
    server.comes_to_raise_alarm("cannot be written");

    drop(server);
    drop(card);
    assert_eq!(start_card(&directory).hops("1.0.0.0"), "small");
}

#[test]
fn the_golden_directory_with_named_tables_opens_whole() {
    let directory = Scratch::new();
    let golden = fixture("golden/state-v1-tables/.");
    run("cp", &["-R", &golden, &directory.path("")], b"").ok();

    let card = start_card(&directory);

    assert_eq!(card.card_status()["state_error"], "");
    assert_eq!(card.hops(ADDRESSES), GENERATION_1);
    assert_eq!(card.hops_in("vrf-7", ADDRESSES), GENERATION_3);
}
