//! `card` and `serve`, as processes of their own.

use std::fs;

use crate::support::image_file::ImageFile;
use crate::support::process::eventually;
use crate::support::process::{Daemon, assert_ends_cleanly, fibforge};
use crate::support::{Scratch, assert_mentions, fixture};

fn image_of(scratch: &Scratch, name: &str, routes: &str) -> String {
    fibforge(&[
        "compile",
        &scratch.write("routes.txt", routes),
        "-o",
        &scratch.path(name),
    ])
    .ok();
    scratch.path(name)
}

#[test]
fn a_card_keeps_its_table_through_every_bad_image() {
    let (scratch, card) = (Scratch::new(), Daemon::card());
    let lookup = || fibforge(&["lookup", "--card", &card.address, "10.0.0.1", "::1"]);
    assert_mentions(&lookup().refused(), &["no image yet"]);
    fibforge(&[
        "push",
        &image_of(&scratch, "old.fib", "10.0.0.0/8 old"),
        "--card",
        &card.address,
    ])
    .ok();

    let new = image_of(&scratch, "new.fib", "10.0.0.0/8 new");
    let bytes = fs::read(&new).unwrap();
    let (mut flipped, mut astray) = (bytes.clone(), ImageFile::parse(&bytes));
    flipped[100_000] ^= 0xff;
    astray.set("ipv4.segments", 0x0a00, 5..32, 1 << 26);
    for (image, cause) in [
        (
            scratch.write("flipped", flipped),
            "the card refused the image: the image is corrupt",
        ),
        (
            scratch.write("astray", astray.sealed()),
            "word 2560: its pointer to words 67108864..67108865 is out of bounds",
        ),
        (scratch.write("cut", &bytes[..1000]), "cut short"),
        (scratch.write("empty", ""), "empty"),
        (scratch.path("missing"), "No such file"),
    ] {
        assert_mentions(
            &fibforge(&["push", &image, "--card", &card.address]).refused(),
            &[&image, cause],
        );
        assert_eq!(lookup().ok(), "10.0.0.1\told\n::1\t-\n");
    }

    fibforge(&["push", &new, "--card", &card.address]).ok();
    assert_eq!(lookup().ok(), "10.0.0.1\tnew\n::1\t-\n");
    let status = fibforge(&["status", "--card", &card.address, "--json"]).json();
    assert_eq!(status["generation"], 2);
    assert_eq!(status["digest"], hex::encode(&bytes[24..56]));
}

#[test]
fn a_card_traces_as_the_image_does_in_every_scheme() {
    let (scratch, card) = (Scratch::new(), Daemon::card());
    let (routes, image) = (fixture("golden/routes.txt"), scratch.path("table.fib"));
    for scheme in fibforge::Scheme::defaults() {
        fibforge(&["compile", &routes, "-o", &image, "--scheme", scheme.name()]).ok();
        fibforge(&["push", &image, "--card", &card.address]).ok();
        let trace = |source, name| {
            fibforge(&[
                "lookup",
                source,
                name,
                "--trace",
                "--json",
                "203.0.113.7",
                "2001:db8:1::",
                "::",
            ])
            .json()
        };
        let on_card = trace("--card", &card.address);
        assert_eq!(on_card, trace("--image", &image));
        assert_eq!(on_card[0]["hop"], "192.0.2.9%eth1");
        let mut reads = on_card
            .as_array()
            .unwrap()
            .iter()
            .flat_map(|line| line["reads"].as_array().unwrap());
        assert!(
            reads.any(|read| read["fields"].as_object().unwrap().len() > 1),
            "{scheme}"
        );
    }
}

#[test]
fn push_reaches_the_cards_that_are_up_and_names_the_one_that_is_not() {
    let (scratch, up, down) = (
        Scratch::new(),
        Daemon::card(),
        Daemon::card().address.clone(),
    );
    let run = fibforge(&[
        "push",
        &image_of(&scratch, "table.fib", "10.0.0.0/8 a"),
        "--card",
        &down,
        "--card",
        &up.address,
    ]);
    assert_mentions(
        &run.stdout,
        &[&format!("{}: forwarding generation 1", up.address)],
    );
    assert_mentions(&run.refused(), &[&down, "cannot connect"]);
    assert_mentions(
        &fibforge(&[
            "serve",
            &fixture("route-server.mrt"),
            "--once",
            "--card",
            &down,
        ])
        .refused(),
        &[&down],
    );
}

#[test]
fn serve_answers_from_its_embedded_card() {
    let server = Daemon::start(&["serve", &fixture("golden/routes.txt")]);
    assert_eq!(
        fibforge(&["lookup", "--card", &server.address, "10.66.0.1"]).ok(),
        "10.66.0.1\tdrop\n"
    );
    assert_eq!(
        fibforge(&["status", "--server", &server.address, "--json"]).json()["cards"][0]["in_sync"],
        true
    );
}

#[test]
fn serve_programs_a_card_again_after_it_restarts_and_the_card_outlives_serve() {
    let card = Daemon::card();
    let address = card.address.clone();
    let server = Daemon::start(&["serve", &fixture("golden/routes.txt"), "--card", &address]);
    let answers =
        || fibforge(&["lookup", "--card", &address, "10.66.0.1"]).stdout == "10.66.0.1\tdrop\n";
    eventually("the card is programmed", answers);

    drop(card);
    eventually("the server misses the card", || {
        fibforge(&["status", "--server", &server.address, "--json"]).json()["cards"][0]["in_sync"]
            == false
    });
    let _card = Daemon::start(&["card", "--listen", &address]);
    eventually("the restarted card is programmed", answers);
    drop(server);
    assert!(answers());
}

#[test]
fn listening_beyond_loopback_takes_a_flag() {
    assert_mentions(
        &fibforge(&["card", "--listen", "0.0.0.0:0"]).refused(),
        &["--insecure"],
    );
}

#[cfg(unix)]
#[test]
fn sigterm_ends_a_card_cleanly() {
    let mut card = Daemon::card();
    card.signal("TERM");
    assert_ends_cleanly(&mut card.child);
}
