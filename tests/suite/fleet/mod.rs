//! Servers and cards as real processes: many cards, restarts, rivals, faults and TLS.

#![cfg(unix)]

mod churn;
#[cfg(feature = "etcd")]
mod etcd;
mod faults;
mod overflow;
mod proxy;
mod state;
mod tls;

use crate::support::feed_bytes::PRE;
use crate::support::process::{Daemon, assert_ends_cleanly, eventually, fibforge};
use crate::support::router::{QUICK, Router, serve, station};
use crate::support::{Scratch, assert_mentions};

#[test]
fn cards_differ_in_scheme_come_and_go_by_reload_and_get_patches() {
    let (scratch, cards) = (Scratch::new(), [(); 3].map(|()| Daemon::card()));
    let [first, second, third] = [0, 1, 2].map(|index| &cards[index].address);
    let server = station(
        &scratch,
        &format!("cards = ['{first}']\n[[card]]\naddress = '{second}'\nscheme = 'range'\n{QUICK}"),
    );
    let mut router = Router::connect(&server, &[PRE.announce(1, &["1.0.0.0/8", "2.0.0.0/8"])]);
    cards[..2]
        .iter()
        .for_each(|card| card.comes_to_answer("1.0.0.0", "192.0.2.1"));
    router.send(&[PRE.announce(2, &["3.3.3.0/25"])]);
    for (card, scheme) in cards.iter().zip(["nha", "range"]) {
        card.comes_to_answer("3.3.3.3", "192.0.2.2");
        let status = card.card_status();
        assert_eq!([&status["installs"], &status["patches"]], [1, 1]);
        assert!(
            status["tables"][0]["scheme"]
                .as_str()
                .unwrap()
                .starts_with(scheme)
        );
    }

    scratch.write(
        "config.toml",
        format!("cards = ['{first}', '{third}']\n{QUICK}"),
    );
    server.signal("HUP");
    cards[2].comes_to_answer("3.3.3.3", "192.0.2.2");
    eventually("the second card is let go", || {
        cards[1].card_status()["controller"] == ""
    });
    cards[0].signal("STOP");
    router.send(&[PRE.withdraw(2, &["3.3.3.0/25"])]);
    cards[2].comes_to_answer("3.3.3.3", "-");
    assert_eq!(
        (
            cards[1].hops("3.3.3.3").as_str(),
            &server.status()["cards"][0]["lag"]
        ),
        ("192.0.2.2", &1.into())
    );
    cards[0].signal("CONT");
    cards[0].comes_to_answer("3.3.3.3", "-");
    assert_eq!(
        cards[0].card_status()["digest"],
        cards[2].card_status()["digest"]
    );
}

#[test]
fn a_card_under_a_live_controller_refuses_others_until_that_has_gone() {
    let (scratch, card) = (Scratch::new(), Daemon::card());
    let start = |name: &str| {
        Daemon::start(&[
            "serve",
            &scratch.write(name, format!("1.0.0.0/8 {name}")),
            "--card",
            &card.address,
            "--name",
            name,
        ])
    };
    let mut first = start("first");
    card.comes_to_answer("1.0.0.0", "first");
    let second = start("second");
    eventually("the second server stands back", || {
        second.status()["cards"][0]["left_to"]
            .as_str()
            .unwrap()
            .starts_with("first")
    });

    let image = scratch.path("table.fib");
    fibforge(&[
        "compile",
        &scratch.write("manual", "1.0.0.0/8 manual"),
        "-o",
        &image,
    ])
    .ok();
    assert_mentions(
        &fibforge(&["push", &image, "--card", &card.address]).refused(),
        &["live controller first", "--force"],
    );
    assert_eq!(card.card_status()["generation"], 1);
    fibforge(&["push", &image, "--card", &card.address, "--force"]).ok();
    card.comes_to_answer("1.0.0.0", "first");
    assert_eq!(card.card_status()["generation"], 3);

    first.signal("TERM");
    assert_ends_cleanly(&mut first.child);
    card.comes_to_answer("1.0.0.0", "second");
}

#[test]
fn only_allowed_addresses_may_feed_the_server() {
    let scratch = Scratch::new();
    assert_mentions(
        &fibforge(&["serve", "--bmp", "0.0.0.0:0"]).refused(),
        &["--allow", "--insecure"],
    );
    let closed = serve(
        &scratch,
        QUICK,
        &["--bmp", "127.0.0.1:0", "--allow", "192.0.2.0/24"],
    );
    Router::connect(&closed, &[]).wait_until_dropped();
    eventually("the refusal is counted", || {
        closed.status()["refused_connections"] == 1
    });
    let open = station(&scratch, &format!("allow = ['127.0.0.1']\n{QUICK}"));
    let _router = Router::connect(&open, &[PRE.announce(1, &["1.0.0.0/8"])]);
    open.comes_to_answer("1.0.0.0", "192.0.2.1");
}

#[test]
fn explain_follows_an_address_from_its_paths_to_the_cards_words() {
    let scratch = Scratch::new();
    let messages = [
        PRE.announce(1, &["1.0.0.0/8", "1.2.0.0/16"]),
        PRE.announce(2, &["1.2.0.0/16"]),
    ];
    let server = station(&scratch, QUICK);
    let _router = Router::connect(&server, &messages);
    server.comes_to_answer("1.2.3.4", "192.0.2.1");
    for source in [
        &["--server", &server.address][..],
        &[&scratch.write("stream.bmp", messages.concat())],
    ] {
        let explained = fibforge(&[&["explain", "1.2.3.4", "--json"], source].concat()).json();
        let reasons: Vec<_> = explained["paths"]
            .as_array()
            .unwrap()
            .iter()
            .map(|path| &path["lost_by"])
            .collect();
        assert_eq!(
            reasons,
            ["", "its BGP id is higher", "a longer prefix matches"]
        );
        assert_eq!(
            [
                &explained["prefix"],
                &explained["hop"],
                &explained["cards"][0]["hop"]
            ],
            ["1.2.0.0/16", "192.0.2.1", "192.0.2.1"]
        );
        assert_eq!(explained["cards"][0]["reads"][0]["memory"], "ipv4.segments");
    }
}
