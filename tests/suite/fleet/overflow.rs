//! A live table that outgrows its card, and shrinks again.

use std::collections::BTreeMap;
use std::net::IpAddr;

use fibforge::{CardClient, Key};

use crate::support::feed_bytes::PRE;
use crate::support::process::{Daemon, eventually, fibforge};
use crate::support::router::{QUICK, Router, station};
use crate::support::{Scratch, assert_mentions};

const PROFILE: &str = "name = 'small'\nbanks = 1\n[[pool]]\nname = 'sram'\nkind = 'ram'\nwidth = 64\ndepth = 16\ncount = 40\n";
const ROUTES: usize = 600;

/// Route `n` is 10.x.y.0/24 by peer 2, under 10.0.0.0/8 by peer 1.
fn prefix(n: usize) -> String {
    format!("10.{}.{}.0/24", n / 100, n % 100 * 2)
}

struct Rig {
    card: Daemon,
    server: Daemon,
    router: Router,
    _scratch: Scratch,
}

impl Rig {
    fn new(overflow: &str) -> Self {
        let scratch = Scratch::new();
        scratch.write("weights.txt", format!("{} 1000", prefix(ROUTES - 2)));
        let card = Daemon::start(&[
            "card",
            "--listen",
            "127.0.0.1:0",
            "--profile",
            &scratch.write("profile.toml", PROFILE),
        ]);
        let server = station(
            &scratch,
            &format!(
                "cards = ['{}']\nscheme = 'range'\n{QUICK}{overflow}",
                card.address
            ),
        );
        let router = Router::connect(&server, &[PRE.announce(1, &["10.0.0.0/8"])]);
        card.comes_to_answer("10.255.0.0", "192.0.2.1");
        Self {
            card,
            server,
            router,
            _scratch: scratch,
        }
    }

    /// The generation, and the hop of each route's first address.
    fn answers(&self) -> (u64, Vec<String>) {
        let keys: Vec<Key> = (0..ROUTES)
            .map(|n| {
                prefix(n)
                    .split('/')
                    .next()
                    .unwrap()
                    .parse::<IpAddr>()
                    .unwrap()
                    .into()
            })
            .collect();
        let ask = async {
            CardClient::connect(&self.card.address)
                .await?
                .lookup("ipv4", &keys)
                .await
        };
        let answers = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap()
            .block_on(ask)
            .unwrap();
        (
            answers.generation(),
            answers.hops().map(|hop| hop.unwrap().to_string()).collect(),
        )
    }

    /// Announces every route, and shows `observe` the card's answers on the way.
    fn grow(&mut self, mut observe: impl FnMut(u64, Vec<String>)) {
        for start in (0..ROUTES).step_by(20) {
            self.router.send(
                &(start..start + 20)
                    .map(|n| PRE.announce(2, &[&prefix(n)]))
                    .collect::<Vec<_>>(),
            );
            let (generation, answers) = self.answers();
            observe(generation, answers);
        }
    }

    fn shrink_and_expect_the_rib(&mut self) {
        const KEPT: usize = 30;
        self.router.send(
            &(0..ROUTES - KEPT)
                .map(|n| PRE.withdraw(2, &[&prefix(n)]))
                .collect::<Vec<_>>(),
        );
        let due: Vec<&str> = (0..ROUTES)
            .map(|n| {
                if n < ROUTES - KEPT {
                    "192.0.2.1"
                } else {
                    "192.0.2.2"
                }
            })
            .collect();
        eventually("the card equals the RIB", || {
            self.answers().1 == due && self.card.hops("10.255.0.0 11.0.0.0") == "192.0.2.1 -"
        });
        eventually("the alarms clear", || {
            self.server.status()["alarms"] == serde_json::json!([])
        });
    }
}

#[test]
fn under_hold_the_card_has_the_rib_less_what_the_alarm_says_waits() {
    let (mut rig, mut generations) = (Rig::new(""), BTreeMap::new());
    rig.grow(|generation, answers| {
        assert!(
            answers
                .iter()
                .all(|hop| ["192.0.2.1", "192.0.2.2"].contains(&hop.as_str()))
        );
        assert_eq!(
            *generations.entry(generation).or_insert(answers.clone()),
            answers
        );
    });
    eventually("what is missing is what waits", || {
        let (link, (_, answers)) = (&rig.server.status()["cards"][0], rig.answers());
        let missing: Vec<String> = (0..ROUTES)
            .filter(|&n| answers[n] == "192.0.2.1")
            .map(prefix)
            .collect();
        let listed = link["waiting_prefixes"].as_array().unwrap();
        link["waiting"] == missing.len()
            && !listed.is_empty()
            && listed
                .iter()
                .all(|prefix| missing.iter().any(|other| prefix == other))
    });
    let status = rig.server.status();
    assert_mentions(&status["alarms"].to_string(), &["wait", "since"]);
    assert_eq!(status["cards"][0]["profile"], "small");
    rig.shrink_and_expect_the_rib();
}

#[test]
fn under_partial_offload_every_answer_is_the_current_hop_or_punt() {
    let pinned = prefix(ROUTES - 1);
    let mut rig = Rig::new(&format!(
        "[overflow]\npolicy = 'partial'\npinned = ['{pinned}']\nweights = 'weights.txt'"
    ));
    // Routes come in order, so the cover's hop may stand only after the last that has arrived.
    rig.grow(|_, answers| {
        let arrived = answers
            .iter()
            .rposition(|hop| hop == "192.0.2.2")
            .unwrap_or(0);
        assert!(
            answers[..arrived]
                .iter()
                .all(|hop| ["192.0.2.2", "punt"].contains(&hop.as_str())),
            "{answers:?}"
        );
    });
    eventually("the pinned and the heavy route are in hardware", || {
        rig.answers().1[ROUTES - 2..] == ["192.0.2.2"; 2]
    });
    let answers = rig.answers().1;
    assert!(answers.contains(&"punt".into()) && !answers.contains(&"192.0.2.1".into()));
    rig.shrink_and_expect_the_rib();
}

#[test]
fn fit_and_the_card_agree_at_the_boundary() {
    let scratch = Scratch::new();
    let (profile, image) = (
        scratch.write("profile.toml", PROFILE),
        scratch.path("table.fib"),
    );
    let card = Daemon::start(&["card", "--listen", "127.0.0.1:0", "--profile", &profile]);
    for scheme in ["range", "bittrie", "frames:cam=0"] {
        let fits = |count: usize| {
            let routes: String = (0..count)
                .map(|n| format!("10.{}.{}.0/24 {}\n", n * 7 % 251, n / 251 * 2, n % 5))
                .collect();
            let routes = scratch.write("routes.txt", routes);
            let accepted = fibforge(&["fit", &routes, "--profile", &profile, "--scheme", scheme])
                .code
                == Some(0);
            fibforge(&["compile", &routes, "--scheme", scheme, "-o", &image]).ok();
            let pushed = fibforge(&["push", &image, "--card", &card.address]);
            assert_eq!(
                pushed.code == Some(0),
                accepted,
                "{scheme}, {count} routes: {}",
                pushed.stderr
            );
            accepted
        };
        let (mut fitting, mut failing) = (1, 4096);
        assert!(fits(fitting) && !fits(failing), "{scheme}");
        while fitting + 1 < failing {
            let middle = fitting.midpoint(failing);
            *if fits(middle) {
                &mut fitting
            } else {
                &mut failing
            } = middle;
        }
    }
}
