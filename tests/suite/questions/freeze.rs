//! Rolling a card back, and holding it there.

use super::{ask, now};
use crate::support::feed_bytes::{POST, initiation};
use crate::support::process::{ANY_PORT, Daemon, fibforge};
use crate::support::router::{QUICK, Router, serve};
use crate::support::{Scratch, assert_mentions};

const ADDRESSES: &str = "1.0.0.0 2.0.0.0 3.0.0.0";

fn server_of(scratch: &Scratch, cards: &[&Daemon], flags: &[&str]) -> Daemon {
    let mut args = vec!["--bmp", ANY_PORT];
    for card in cards {
        args.extend(["--card", &card.address]);
    }
    serve(scratch, QUICK, &[&args, flags].concat())
}

#[test]
fn a_frozen_card_takes_an_old_image_and_keeps_it_until_it_is_thawed() {
    let scratch = Scratch::new();
    let frozen = Daemon::card();
    let other = Daemon::card();
    let server = server_of(&scratch, &[&frozen, &other], &[]);
    let mut router = Router::connect(
        &server,
        &[initiation("r"), POST.announce(2, &["1.0.0.0/8"])],
    );
    frozen.comes_to_answer(ADDRESSES, "192.0.2.2 - -");
    router.send(&[POST.announce(2, &["2.0.0.0/8"])]);
    frozen.comes_to_answer(ADDRESSES, "192.0.2.2 192.0.2.2 -");
    let image = scratch.path("good.fib");
    fibforge(&["pull", "--card", &frozen.address, "-o", &image]).ok();
    let then = now();
    router.send(&[POST.announce(1, &["1.0.0.0/8"])]);
    frozen.comes_to_answer(ADDRESSES, "192.0.2.1 192.0.2.2 -");
    let push = || fibforge(&["push", &image, "--card", &frozen.address]);
    assert_mentions(&push().refused(), &["live controller"]);

    ask(&server, &["freeze", "--card", &frozen.address]).ok();
    push().ok();
    router.send(&[POST.announce(1, &["3.0.0.0/8"])]);
    other.comes_to_answer(ADDRESSES, "192.0.2.1 192.0.2.2 192.0.2.1");
    server.comes_to_raise_alarm("is frozen since");
    assert_eq!(frozen.hops(ADDRESSES), "192.0.2.2 192.0.2.2 -");
    ask(&server, &["diff", &then, &image]).ok();
    assert_eq!(server.status()["cards"][0]["in_sync"], false);

    assert_mentions(&ask(&server, &["thaw"]).ok(), &["thawed", &frozen.address]);
    frozen.comes_to_answer(ADDRESSES, "192.0.2.1 192.0.2.2 192.0.2.1");
    router.send(&[POST.withdraw(1, &["3.0.0.0/8"])]);
    frozen.comes_to_answer(ADDRESSES, "192.0.2.1 192.0.2.2 -");
    server.comes_to_clear_alarms();
    assert_eq!(ask(&server, &["thaw"]).ok(), "no card was frozen\n");
}

#[test]
fn under_churn_nothing_reaches_a_card_once_freeze_has_returned() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let server = server_of(&scratch, &[&card], &[]);
    let mut router = Router::connect(
        &server,
        &[initiation("r"), POST.announce(2, &["1.0.0.0/8"])],
    );
    card.comes_to_answer("1.0.0.0", "192.0.2.2");

    for round in 0..5 {
        let mut churn = |octets: std::ops::Range<u8>| {
            for octet in octets {
                router.send(&[POST.announce(1, &[&format!("9.{round}.{octet}.0/24")])]);
                std::thread::sleep(std::time::Duration::from_micros(300));
            }
        };
        std::thread::scope(|scope| {
            scope.spawn(|| churn(0..200));
            ask(&server, &["freeze"]).ok();
        });
        let status = card.card_status();
        assert_eq!(status["controller"], "");
        churn(200..250);
        assert_eq!(card.card_status()["generation"], status["generation"]);

        ask(&server, &["thaw"]).ok();
        card.comes_to_answer(&format!("9.{round}.249.0"), "192.0.2.1");
    }
}

#[test]
fn a_server_that_starts_frozen_writes_only_to_the_cards_that_are_thawed() {
    let scratch = Scratch::new();
    let cards = [Daemon::card(), Daemon::card()];
    let server = server_of(&scratch, &[&cards[0], &cards[1]], &["--frozen"]);
    let _router = Router::connect(
        &server,
        &[initiation("r"), POST.announce(2, &["1.0.0.0/8"])],
    );

    ask(&server, &["thaw", "--card", &cards[1].address]).ok();
    cards[1].comes_to_answer("1.0.0.0", "192.0.2.2");
    assert_eq!(cards[0].card_status()["generation"], 0);

    let refusal = ask(&server, &["freeze", "--card", "127.0.0.1:1"]).refused();
    assert_mentions(&refusal, &["not one of its cards", &cards[0].address]);
}
