//! `routes --at`, `history`, `diff --server` and `timeline`.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{ask, now};
use crate::support::feed_bytes::{POST, initiation};
use crate::support::json::Json;
use crate::support::process::{Daemon, eventually};
use crate::support::router::{QUICK, Router, station};
use crate::support::{Scratch, assert_mentions};

/// A router, and a model of what it has said: the peers of each /16. The lowest one wins.
struct Model {
    router: Router,
    peers: BTreeMap<u8, [bool; 4]>,
}

impl Model {
    fn start(server: &Daemon) -> Self {
        let first = [initiation("r"), POST.announce(3, &["10.0.0.0/16"])];
        let model = Self {
            router: Router::connect(server, &first),
            peers: [(0, [false, false, false, true])].into(),
        };
        model.wait_for(server);
        model
    }

    fn change(&mut self, random: &mut StdRng) {
        let peer = random.random_range(1..3_u8);
        if random.random_ratio(1, 150) {
            self.router.send(&[POST.down(peer)]);
            for peers in self.peers.values_mut() {
                peers[usize::from(peer)] = false;
            }
            return;
        }
        let number = random.random();
        let prefix = format!("10.{number}.0.0/16");
        let is_announced = random.random_ratio(2, 3);
        self.peers.entry(number).or_default()[usize::from(peer)] = is_announced;
        self.router.send(&[if is_announced {
            POST.announce(peer, &[&prefix])
        } else {
            POST.withdraw(peer, &[&prefix])
        }]);
    }

    fn table(&self) -> String {
        let line = |(number, peers): (&u8, &[bool; 4])| {
            let best = peers.iter().position(|has_path| *has_path)?;
            Some(format!("10.{number}.0.0/16\t192.0.2.{best}\n"))
        };
        self.peers.iter().filter_map(line).collect()
    }

    fn wait_for(&self, server: &Daemon) {
        eventually("the server has the table", || {
            ask(server, &["routes"]).stdout == self.table()
        });
    }

    /// Makes changes, of which the last shows, and returns a time after them with the table then.
    fn run(&mut self, server: &Daemon, random: &mut StdRng, round: u8) -> (String, String) {
        for _ in 0..300 {
            self.change(random);
        }
        let marker = format!("192.168.{round}.0/24");
        self.router.send(&[POST.announce(3, &[&marker])]);
        server.comes_to_answer(&format!("192.168.{round}.0"), "192.0.2.3");
        self.router.send(&[POST.withdraw(3, &[&marker])]);
        self.wait_for(server);
        (now(), self.table())
    }
}

fn earliest_in(refusal: &str) -> &str {
    refusal
        .split_once("the earliest time is ")
        .unwrap()
        .1
        .trim()
}

#[test]
fn the_table_of_each_earlier_moment_is_the_one_that_was_saved_then() {
    let scratch = Scratch::new();
    let server = station(&scratch, QUICK);
    let before = now();
    let mut model = Model::start(&server);
    let mut random = StdRng::seed_from_u64(21);
    let saved: Vec<_> = (0..6)
        .map(|round| model.run(&server, &mut random, round))
        .collect();

    for (time, table) in &saved {
        assert_eq!(&ask(&server, &["routes", "--at", time]).ok(), table);
        let filtered = ask(&server, &["routes", "--at", time, "--via", "192.0.2.2"]).ok();
        assert!(
            filtered
                .lines()
                .eq(table.lines().filter(|line| line.ends_with(".2")))
        );
        ask(&server, &["diff", time, &scratch.write("saved.txt", table)]).ok();
    }
    assert_eq!(ask(&server, &["diff", &saved[0].0]).code, Some(1));
    ask(&server, &["diff", &saved[5].0, "now"]).ok();
    assert_mentions(
        &ask(&server, &["diff", "missing.txt"]).refused(),
        &["no file missing.txt"],
    );

    let refusal = ask(&server, &["routes", "--at", &before]).refused();
    let first = ask(&server, &["routes", "--at", earliest_in(&refusal)]).ok();
    assert_eq!(first, "10.0.0.0/16\t192.0.2.3\n");
    assert_eq!(server.status()["history_since"], earliest_in(&refusal));
}

#[test]
fn a_small_history_says_how_far_back_it_reaches() {
    let scratch = Scratch::new();
    let server = station(&scratch, &format!("{QUICK}[history]\nmegabytes = 0.04"));
    let mut model = Model::start(&server);
    let mut random = StdRng::seed_from_u64(22);
    let saved: Vec<_> = (0..16)
        .map(|round| model.run(&server, &mut random, round))
        .collect();

    let refusal = ask(&server, &["routes", "--at", &saved[0].0]).refused();
    ask(&server, &["routes", "--at", earliest_in(&refusal)]).ok();
    assert_eq!(
        ask(&server, &["routes", "--at", &saved[14].0]).ok(),
        saved[14].1
    );
    let history = ask(&server, &["history", "10.0.0.0/16"]);
    assert_mentions(&history.stderr, &["reaches back to", earliest_in(&refusal)]);
}

#[test]
fn history_and_the_timeline_tell_of_a_lost_peer_and_a_lost_router() {
    let scratch = Scratch::new();
    let server = station(&scratch, QUICK);
    let paths = [1, 2].map(|peer| POST.announce(peer, &["1.0.0.0/8"]));
    let mut router = Router::connect(&server, &[initiation("r"), paths.concat()]);
    server.comes_to_answer("1.0.0.0", "192.0.2.1");
    router.send(&[POST.down(1)]);
    server.comes_to_answer("1.0.0.0", "192.0.2.2");

    let history = ask(&server, &["history", "1.0.0.0/8"]).ok();
    let last: Vec<&str> = history.lines().nth(1).unwrap().split('\t').collect();
    assert_eq!(
        last[1..],
        ["192.0.2.1", "192.0.2.2", "loss of peer 192.0.2.1 (AS64501)"]
    );
    assert_eq!(
        ask(&server, &["routes", "--at", last[0]]).ok(),
        "1.0.0.0/8\t192.0.2.2\n"
    );
    assert!(
        ask(&server, &["history", "1.2.3.4"])
            .ok()
            .ends_with("\t1.0.0.0/8\n")
    );

    let timeline = || ask(&server, &["timeline"]).ok();
    drop(router);
    eventually("the alarm is raised", || {
        timeline().contains("alarm\traised: ")
    });
    let _router = Router::connect(&server, &[initiation("r"), paths.concat()]);
    eventually("it has cleared", || timeline().contains("alarm\tcleared: "));
    assert_mentions(
        &timeline(),
        &["(AS64501) is down", "closed: the stream ended", "rebuild\t"],
    );
    let entries = ask(&server, &["timeline", "--json"]).json();
    let alarms = entries["entries"]
        .items()
        .iter()
        .filter(|it| it["topic"] == "alarm");
    assert_eq!(alarms.count(), 2);
}
