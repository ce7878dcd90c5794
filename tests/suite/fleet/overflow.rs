//! A live table that outgrows its card, and shrinks again.
//!
//! One covering route goes to `COVERING_HOP`. Inside it lie `ROUTES` specific ones, which go to
//! `SPECIFIC_HOP` and do not all fit the card.

use std::collections::BTreeMap;
use std::net::IpAddr;

use fibforge::{CardClient, Key};

use super::runtime;
use crate::support::feed_bytes::PRE;
use crate::support::json::Json;
use crate::support::process::{Daemon, eventually, fibforge};
use crate::support::router::{QUICK, Router, station};
use crate::support::{Scratch, assert_mentions};

const PROFILE: &str = "\
name = 'small'
banks = 1
[[pool]]
name = 'sram'
kind = 'ram'
width = 64
depth = 16
count = 40
";

const ROUTES: usize = 600;
/// The only route that has a weight in `weights.txt`.
const HEAVY_ROUTE: usize = ROUTES - 2;
const PINNED_ROUTE: usize = ROUTES - 1;
const COVERING_HOP: &str = "192.0.2.1";
const SPECIFIC_HOP: &str = "192.0.2.2";

/// The first address of a specific route. No two of the routes are adjacent.
fn address(route: usize) -> IpAddr {
    IpAddr::from([10, (route / 100) as u8, (route % 100 * 2) as u8, 0])
}

fn prefix(route: usize) -> String {
    format!("{}/24", address(route))
}

/// What one generation of the card answers for each specific route.
struct Sample {
    generation: u64,
    hops: Vec<String>,
}

/// A small card, its server, and a router that has announced the covering route.
struct Rig {
    card: Daemon,
    server: Daemon,
    router: Router,
    _scratch: Scratch,
}

impl Rig {
    fn start(overflow_config: &str) -> Self {
        let scratch = Scratch::new();
        scratch.write("weights.txt", format!("{} 1000", prefix(HEAVY_ROUTE)));
        let card = Daemon::card_with(&["--profile", &scratch.write("profile.toml", PROFILE)]);
        let config = format!(
            "cards = ['{}']\nscheme = 'range'\n{QUICK}{overflow_config}",
            card.address
        );
        let server = station(&scratch, &config);
        let router = Router::connect(&server, &[PRE.announce(1, &["10.0.0.0/8"])]);
        card.comes_to_answer("10.255.0.0", COVERING_HOP);
        Self {
            card,
            server,
            router,
            _scratch: scratch,
        }
    }

    fn sample(&self) -> Sample {
        let keys: Vec<Key> = (0..ROUTES).map(|route| address(route).into()).collect();
        let answers = runtime().block_on(async {
            let mut client = CardClient::connect(&self.card.address).await.unwrap();
            client.lookup("ipv4", &keys).await.unwrap()
        });
        Sample {
            generation: answers.generation(),
            hops: answers.hops().map(|hop| hop.unwrap().to_string()).collect(),
        }
    }

    /// Announces the specific routes in order, and returns samples taken on the way.
    fn grow(&mut self) -> Vec<Sample> {
        let messages: Vec<_> = (0..ROUTES)
            .map(|route| PRE.announce(2, &[&prefix(route)]))
            .collect();
        let mut samples = Vec::new();
        for batch in messages.chunks(20) {
            self.router.send(batch);
            samples.push(self.sample());
        }
        samples
    }

    /// Whether the routes that the server reports as waiting are those that the card lacks.
    fn lacks_only_what_waits(&self) -> bool {
        let status = self.server.status();
        let card = &status["cards"][0];
        let hops = self.sample().hops;
        let missing: Vec<String> = (0..ROUTES)
            .filter(|&route| hops[route] == COVERING_HOP)
            .map(prefix)
            .collect();
        let listed = card["waiting_prefixes"].items();
        let is_missing = |listed: &str| missing.iter().any(|prefix| prefix == listed);

        card["waiting"] == missing.len()
            && !listed.is_empty()
            && listed.iter().map(Json::text).all(is_missing)
    }

    /// Withdraws routes until the rest fit, and waits until the card holds exactly the rest.
    fn shrink_and_expect_recovery(&mut self) {
        const WITHDRAWN: usize = ROUTES - 30;
        let messages: Vec<_> = (0..WITHDRAWN)
            .map(|route| PRE.withdraw(2, &[&prefix(route)]))
            .collect();
        let mut expected = vec![COVERING_HOP; WITHDRAWN];
        expected.resize(ROUTES, SPECIFIC_HOP);

        self.router.send(&messages);

        eventually("the card equals the RIB", || {
            self.sample().hops == expected && self.card.hops("10.255.0.0 11.0.0.0") == "192.0.2.1 -"
        });
        self.server.comes_to_clear_alarms();
    }
}

#[track_caller]
fn assert_each_is_one_of(hops: &[String], allowed: &[&str]) {
    for hop in hops {
        assert!(allowed.contains(&hop.as_str()), "{hop} is in {hops:?}");
    }
}

#[test]
fn under_hold_the_card_has_the_rib_less_what_the_alarm_says_waits() {
    let mut rig = Rig::start("");

    let samples = rig.grow();

    let mut tables = BTreeMap::new();
    for Sample { generation, hops } in &samples {
        assert_each_is_one_of(hops, &[COVERING_HOP, SPECIFIC_HOP]);
        let first_seen = *tables.entry(generation).or_insert(hops);
        assert_eq!(hops, first_seen, "a generation named two tables");
    }
    eventually("what is missing is what waits", || {
        rig.lacks_only_what_waits()
    });
    let status = rig.server.status();
    assert_mentions(&status["alarms"].to_string(), &["wait", "since"]);
    assert_eq!(status["cards"][0]["profile"], "small");

    rig.shrink_and_expect_recovery();
}

#[test]
fn under_partial_offload_every_answer_is_the_current_hop_or_punt() {
    let pinned = prefix(PINNED_ROUTE);
    let config =
        format!("[overflow]\npolicy = 'partial'\npinned = ['{pinned}']\nweights = 'weights.txt'");
    let mut rig = Rig::start(&config);

    let samples = rig.grow();

    // Routes come in order, so the covering hop may show only past the last that has arrived.
    for Sample { hops, .. } in &samples {
        let last_arrived = hops.iter().rposition(|hop| hop == SPECIFIC_HOP);
        assert_each_is_one_of(&hops[..last_arrived.unwrap_or(0)], &[SPECIFIC_HOP, "punt"]);
    }
    eventually("the pinned and the heavy route are in hardware", || {
        let hops = rig.sample().hops;
        hops[PINNED_ROUTE] == SPECIFIC_HOP && hops[HEAVY_ROUTE] == SPECIFIC_HOP
    });
    let hops = rig.sample().hops;
    assert!(hops.contains(&"punt".into()));
    assert!(!hops.contains(&COVERING_HOP.into()));

    rig.shrink_and_expect_recovery();
}

/// A table of `count` scattered /24s with five hops.
fn scattered_routes(count: usize) -> String {
    let route = |index: usize| {
        let second = index * 7 % 251;
        let third = index / 251 * 2;
        let hop = index % 5;
        format!("10.{second}.{third}.0/24 {hop}\n")
    };
    (0..count).map(route).collect()
}

#[test]
fn fit_and_the_card_agree_at_the_boundary() {
    let scratch = Scratch::new();
    let profile = scratch.write("profile.toml", PROFILE);
    let image = scratch.path("table.fib");
    let card = Daemon::card_with(&["--profile", &profile]);

    for scheme in ["range", "bittrie", "frames:cam=0"] {
        // Each step of the search asserts that the card's verdict is that of `fit`.
        let fits = |count: usize| {
            let routes = scratch.write("routes.txt", scattered_routes(count));
            let fit = fibforge(&["fit", &routes, "--profile", &profile, "--scheme", scheme]);
            fibforge(&["compile", &routes, "--scheme", scheme, "-o", &image]).ok();
            let push = fibforge(&["push", &image, "--card", &card.address]);

            let fits = fit.code == Some(0);
            let is_taken = push.code == Some(0);
            assert_eq!(is_taken, fits, "{scheme}, {count} routes: {}", push.stderr);
            fits
        };

        let mut fitting: usize = 1;
        let mut failing = 4096;
        assert!(fits(fitting), "{scheme}");
        assert!(!fits(failing), "{scheme}");
        while fitting + 1 < failing {
            let middle = fitting.midpoint(failing);
            if fits(middle) {
                fitting = middle;
            } else {
                failing = middle;
            }
        }
    }
}
