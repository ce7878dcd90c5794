//! Servers and cards as real processes: many cards, restarts, rivals, faults and TLS.

#![cfg(unix)]

mod certificates;
mod churn;
#[cfg(feature = "etcd")]
mod etcd;
mod faults;
mod overflow;
mod proxy;
mod state;
mod tls;

use tokio::runtime::{Builder, Runtime};

use crate::support::feed_bytes::PRE;
use crate::support::json::Json;
use crate::support::process::{ANY_PORT, Daemon, assert_ends_cleanly, eventually, fibforge};
use crate::support::router::{QUICK, Router, reload, serve, station};
use crate::support::{Scratch, assert_mentions, assert_starts_with};

/// A runtime for the gRPC client of one thread.
fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

/// Waits until `server` leaves its first card to the controller named `rival`.
#[track_caller]
fn comes_to_yield_to(server: &Daemon, rival: &str) {
    eventually(&format!("the server yields to {rival}"), || {
        let status = server.status();
        status["cards"][0]["left_to"].text().starts_with(rival)
    });
}

#[test]
fn cards_differ_in_scheme_come_and_go_by_reload_and_get_patches() {
    let scratch = Scratch::new();
    let kept = Daemon::card();
    let removed = Daemon::card();
    let added = Daemon::card();
    let config = format!(
        "cards = ['{}']\n[[card]]\naddress = '{}'\nscheme = 'range'\n{QUICK}",
        kept.address, removed.address
    );
    let server = station(&scratch, &config);
    let mut router = Router::connect(&server, &[PRE.announce(1, &["1.0.0.0/8", "2.0.0.0/8"])]);
    kept.comes_to_answer("1.0.0.0", "192.0.2.1");
    removed.comes_to_answer("1.0.0.0", "192.0.2.1");

    // Each card gets a change as one patch, in its own scheme.
    router.send(&[PRE.announce(2, &["3.3.3.0/25"])]);
    for (card, scheme) in [(&kept, "nha"), (&removed, "range")] {
        card.comes_to_answer("3.3.3.3", "192.0.2.2");
        let status = card.card_status();
        assert_eq!(status["installs"], 1);
        assert_eq!(status["patches"], 1);
        assert_starts_with(status["tables"][0]["scheme"].text(), scheme);
    }

    let config = format!("cards = ['{}', '{}']\n{QUICK}", kept.address, added.address);
    reload(&server, &scratch, &config);
    added.comes_to_answer("3.3.3.3", "192.0.2.2");
    eventually("the removed card is let go", || {
        removed.card_status()["controller"] == ""
    });

    // A stalled card holds up no other, and the removed card keeps its last table.
    kept.signal("STOP");
    router.send(&[PRE.withdraw(2, &["3.3.3.0/25"])]);
    added.comes_to_answer("3.3.3.3", "-");
    assert_eq!(removed.hops("3.3.3.3"), "192.0.2.2");
    assert_eq!(server.status()["cards"][0]["lag"], 1);

    kept.signal("CONT");
    kept.comes_to_answer("3.3.3.3", "-");
    assert_eq!(kept.card_status()["digest"], added.card_status()["digest"]);
}

#[test]
fn a_card_under_a_live_controller_refuses_others_until_that_has_gone() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    // Each writer's table has one route, whose hop is the writer's name.
    let table_of = |name: &str| scratch.write(name, format!("1.0.0.0/8 {name}"));
    let start_server = |name: &str| {
        let table = table_of(name);
        Daemon::start(&["serve", &table, "--card", &card.address, "--name", name])
    };
    let image = scratch.path("table.fib");
    fibforge(&["compile", &table_of("manual"), "-o", &image]).ok();
    let mut first = start_server("first");
    card.comes_to_answer("1.0.0.0", "first");

    let second = start_server("second");
    comes_to_yield_to(&second, "first");

    let error = fibforge(&["push", &image, "--card", &card.address]).refused();
    assert_mentions(&error, &["live controller first", "--force"]);
    assert_eq!(card.card_status()["generation"], 1);

    // A forced push goes through, and the controller undoes it.
    fibforge(&["push", &image, "--card", &card.address, "--force"]).ok();
    card.comes_to_answer("1.0.0.0", "first");
    assert_eq!(card.card_status()["generation"], 3);

    first.signal("TERM");
    assert_ends_cleanly(&mut first.child);
    card.comes_to_answer("1.0.0.0", "second");
}

#[test]
fn a_feed_beyond_loopback_needs_an_allow_list() {
    let error = fibforge(&["serve", "--bmp", "0.0.0.0:0"]).refused();

    assert_mentions(&error, &["--allow", "--insecure"]);
}

#[test]
fn an_address_outside_the_allow_list_may_not_feed_the_server() {
    let scratch = Scratch::new();
    let server = serve(
        &scratch,
        QUICK,
        &["--bmp", ANY_PORT, "--allow", "192.0.2.0/24"],
    );

    Router::connect(&server, &[]).wait_until_dropped();

    eventually("the refusal is counted", || {
        server.status()["refused_connections"] == 1
    });
}

#[test]
fn an_address_in_the_allow_list_may_feed_the_server() {
    let scratch = Scratch::new();
    let server = station(&scratch, &format!("allow = ['127.0.0.1']\n{QUICK}"));

    let _router = Router::connect(&server, &[PRE.announce(1, &["1.0.0.0/8"])]);

    server.comes_to_answer("1.0.0.0", "192.0.2.1");
}

#[test]
fn explain_follows_an_address_from_its_paths_to_the_cards_words() {
    let scratch = Scratch::new();
    let messages = [
        PRE.announce(1, &["1.0.0.0/8", "1.2.0.0/16"]),
        PRE.announce(2, &["1.2.0.0/16"]),
    ];
    let recording = scratch.write("stream.bmp", messages.concat());
    let server = station(&scratch, QUICK);
    let _router = Router::connect(&server, &messages);
    server.comes_to_answer("1.2.3.4", "192.0.2.1");

    for source in [&["--server", &server.address][..], &[&recording]] {
        let report = fibforge(&[&["explain", "1.2.3.4", "--json"], source].concat()).json();

        assert_eq!(
            report["paths"].column("lost_by"),
            ["", "its BGP id is higher", "a longer prefix matches"]
        );
        assert_eq!(report["prefix"], "1.2.0.0/16");
        assert_eq!(report["hop"], "192.0.2.1");
        assert_eq!(report["cards"][0]["hop"], "192.0.2.1");
        assert_eq!(report["cards"][0]["reads"][0]["memory"], "ipv4.segments");
    }
}
