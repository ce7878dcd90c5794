//! `card` and `serve`, as processes of their own.

use std::fs;

use fibforge::Scheme;
use serde_json::Value;

use crate::support::image_file::{ImageFile, header_digest};
use crate::support::json::Json;
use crate::support::process::{Daemon, assert_ends_cleanly, eventually, fibforge};
use crate::support::{Scratch, assert_mentions, fixture};

/// Compiles routes into the file `name`, and returns its path.
fn compile(scratch: &Scratch, name: &str, routes: &str) -> String {
    let input = scratch.write("routes.txt", routes);
    let image = scratch.path(name);
    fibforge(&["compile", &input, "-o", &image]).ok();
    image
}

#[test]
fn a_card_keeps_its_table_through_every_bad_image() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let push = |image: &str| fibforge(&["push", image, "--card", &card.address]);
    let lookup = || fibforge(&["lookup", "--card", &card.address, "10.0.0.1", "::1"]);
    let old = compile(&scratch, "old.fib", "10.0.0.0/8 old");
    let new = compile(&scratch, "new.fib", "10.0.0.0/8 new");
    let bytes = fs::read(&new).unwrap();
    let mut flipped = bytes.clone();
    flipped[100_000] ^= 0xff;
    let mut wild_pointer = ImageFile::parse(&bytes);
    wild_pointer.set("ipv4.segments", 0x0a00, 5..32, 1 << 26);

    assert_mentions(&lookup().refused(), &["no image yet"]);
    push(&old).ok();

    for (image, cause) in [
        (
            scratch.write("flipped", flipped),
            "the card refused the image: the image is corrupt",
        ),
        (
            scratch.write("pointer", wild_pointer.sealed()),
            "word 2560: its pointer to words 67108864..67108865 is out of bounds",
        ),
        (scratch.write("cut", &bytes[..1000]), "cut short"),
        (scratch.write("empty", ""), "empty"),
        (scratch.path("missing"), "No such file"),
    ] {
        assert_mentions(&push(&image).refused(), &[&image, cause]);
        assert_eq!(lookup().ok(), "10.0.0.1\told\n::1\t-\n");
    }

    push(&new).ok();
    assert_eq!(lookup().ok(), "10.0.0.1\tnew\n::1\t-\n");
    let status = card.card_status();
    assert_eq!(status["generation"], 2);
    assert_eq!(status["digest"], header_digest(&bytes));
}

/// Traces three addresses in `source`, which is `--card` or `--image` with its value.
fn trace(source: &[&str]) -> Value {
    let addresses = ["203.0.113.7", "2001:db8:1::", "::"];
    fibforge(&[&["lookup", "--trace", "--json"], source, &addresses].concat()).json()
}

#[test]
fn a_card_traces_as_the_image_does_in_every_scheme() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let routes = fixture("golden/routes.txt");
    let image = scratch.path("table.fib");
    let has_several_fields = |read: &Value| read["fields"].as_object().unwrap().len() > 1;

    for scheme in Scheme::defaults() {
        fibforge(&["compile", &routes, "-o", &image, "--scheme", scheme.name()]).ok();
        fibforge(&["push", &image, "--card", &card.address]).ok();

        let on_card = trace(&["--card", &card.address]);
        let in_image = trace(&["--image", &image]);

        assert_eq!(on_card, in_image);
        assert_eq!(on_card[0]["hop"], "192.0.2.9%eth1");
        let mut reads = on_card.column("reads").into_iter().flat_map(Json::items);
        assert!(reads.any(has_several_fields), "{scheme}");
    }
}

/// The address of a card that has been killed.
fn dead_card() -> String {
    Daemon::card().address.clone()
}

#[test]
fn push_reaches_the_cards_that_are_up_and_names_the_one_that_is_not() {
    let scratch = Scratch::new();
    let image = compile(&scratch, "table.fib", "10.0.0.0/8 a");
    let card = Daemon::card();
    let up = &card.address;
    let down = dead_card();

    let push = fibforge(&["push", &image, "--card", &down, "--card", up]);

    assert_mentions(&push.stdout, &[&format!("{up}: forwarding generation 1")]);
    assert_mentions(&push.refused(), &[&down, "cannot connect"]);
}

#[test]
fn serve_once_names_a_card_that_is_down() {
    let down = dead_card();
    let dump = fixture("route-server.mrt");

    let error = fibforge(&["serve", &dump, "--once", "--card", &down]).refused();

    assert_mentions(&error, &[&down]);
}

#[test]
fn serve_answers_from_its_embedded_card() {
    let server = Daemon::start(&["serve", &fixture("golden/routes.txt")]);

    let answer = fibforge(&["lookup", "--card", &server.address, "10.66.0.1"]).ok();

    assert_eq!(answer, "10.66.0.1\tdrop\n");
    assert_eq!(server.status()["cards"][0]["in_sync"], true);
}

#[test]
fn serve_programs_a_card_again_after_it_restarts_and_the_card_outlives_serve() {
    let card = Daemon::card();
    let address = card.address.clone();
    let server = Daemon::start(&["serve", &fixture("golden/routes.txt"), "--card", &address]);
    let is_programmed = || {
        let lookup = fibforge(&["lookup", "--card", &address, "10.66.0.1"]);
        lookup.stdout == "10.66.0.1\tdrop\n"
    };
    eventually("the card is programmed", is_programmed);

    drop(card);
    eventually("the server misses the card", || {
        server.status()["cards"][0]["in_sync"] == false
    });

    let _card = Daemon::start(&["card", "--listen", &address]);
    eventually("the restarted card is programmed", is_programmed);

    drop(server);
    assert!(is_programmed());
}

#[test]
fn listening_beyond_loopback_takes_a_flag() {
    let error = fibforge(&["card", "--listen", "0.0.0.0:0"]).refused();

    assert_mentions(&error, &["--insecure"]);
}

#[cfg(unix)]
#[test]
fn sigterm_ends_a_card_cleanly() {
    let mut card = Daemon::card();

    card.signal("TERM");

    assert_ends_cleanly(&mut card.child);
}
