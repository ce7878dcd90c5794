//! Kills, pauses and cut connections, under churn and continuous lookups.

use std::collections::BTreeMap;
use std::thread::sleep;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::churn::Churn;
use super::proxy::Proxy;
use crate::support::Scratch;
use crate::support::process::{Daemon, eventually};
use crate::support::router::{QUICK, station};

const FAULTS: [&str; 7] = [
    "kill a card",
    "pause a card",
    "kill the server",
    "pause the server",
    "cut a patch",
    "cut an install",
    "kill a card in mid-install",
];

/// `FIBFORGE_FAULTS` asks for a longer run, and `FIBFORGE_SEED` for another.
#[test]
fn every_answer_is_right_for_its_generation_and_every_card_converges() {
    let setting =
        |name, default| std::env::var(name).map_or(default, |value| value.parse::<u64>().unwrap());
    let (scratch, seed) = (Scratch::new(), setting("FIBFORGE_SEED", 1));
    let start_card = |index: usize| {
        Daemon::start(&[
            "card",
            "--listen",
            "127.0.0.1:0",
            "--state",
            &scratch.path(&index.to_string()),
        ])
    };
    let mut cards = [0, 1, 2].map(|index| Some(start_card(index)));
    let address = |card: &Option<Daemon>| card.as_ref().unwrap().address.clone();
    let proxies = cards.each_ref().map(|card| Proxy::new(&address(card)));
    let tables = proxies.iter().zip([
        "scheme4 = 'nha'",
        "scheme = 'range'",
        "scheme4 = 'window'\naggregate = true",
    ]);
    let config: String = tables
        .map(|(proxy, own)| format!("[[card]]\naddress = '{}'\n{own}\n", proxy.address))
        .collect();

    let (churn, mut random, mut tally) = (
        Churn::start(seed),
        StdRng::seed_from_u64(seed),
        BTreeMap::new(),
    );
    let start_server = || {
        let server = station(&scratch, &(config.clone() + QUICK));
        churn.feed(&server);
        Some(server)
    };
    let (mut server, watchers) = (
        start_server(),
        cards.each_ref().map(|card| churn.watch(&address(card))),
    );
    let converge = |after: &str| {
        let next = churn.now() + 1;
        eventually(&format!("all cards converge after: {after}"), || {
            watchers.iter().all(|watcher| watcher.has_seen(next))
        });
    };
    converge("the start");
    for round in 0..setting("FIBFORGE_FAULTS", 14) as usize {
        let (fault, index) = (
            FAULTS[round % FAULTS.len()],
            random.random_range(..cards.len()),
        );
        let pause = Duration::from_millis(random.random_range(0..200));
        sleep(pause / 8);
        if fault.contains("install") {
            // A new server has other bytes than the old one's patches left, and so must send them
            // all.
            server.take();
            proxies[index].cut_after(random.random_range(2000..40_000));
            server = start_server();
            eventually("the install is cut", || proxies[index].has_cut());
        }
        match fault {
            "kill a card" | "kill a card in mid-install" => {
                sleep(pause / 2);
                proxies[index].aim("");
                watchers[index].aim("");
                cards[index].take();
                cards[index] = Some(start_card(index));
                assert_ne!(
                    cards[index].as_ref().unwrap().hops("9.0.0.0"),
                    "",
                    "the card forwards before a controller connects"
                );
                watchers[index].aim(&address(&cards[index]));
                proxies[index].aim(&address(&cards[index]));
            }
            "pause a card" | "pause the server" => {
                let victim = if fault == "pause a card" {
                    &cards[index]
                } else {
                    &server
                }
                .as_ref()
                .unwrap();
                victim.signal("STOP");
                sleep(pause);
                victim.signal("CONT");
            }
            "kill the server" => {
                server.take();
                server = start_server();
            }
            "cut a patch" => {
                proxies[index].cut_after(random.random_range(0..400));
                eventually("the patch is cut", || proxies[index].has_cut());
            }
            _ => {}
        }
        converge(fault);
        *tally.entry(fault).or_insert(0) += 1;
    }
    let (batches, _) = churn.finish(watchers.into());
    println!("{tally:?}: {batches} batches of lookups checked");
}
