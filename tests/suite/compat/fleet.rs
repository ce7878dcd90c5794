//! A server of one build patches cards of the other, and a card restores what a released one stored.

use serde_json::Value;

use super::Build::{self, Current, Released};
use super::Workspace;
use super::daemon::{Daemon, Router};
use crate::support::process::eventually;

/// A card for each. `nha` leaves IPv6 to `window`.
const SCHEMES: [&str; 7] = [
    "nha",
    "nha:layout=huang",
    "window",
    "bittrie",
    "range",
    "frames",
    "comb",
];

/// The routes of one address family. `N` stands for a number from 1 to 9.
struct Family {
    gateway: &'static str,
    covering: &'static str,
    specific: &'static str,
    /// An address in `specific`.
    address: &'static str,
}

const FAMILIES: [Family; 2] = [
    Family {
        gateway: "192.0.2.N",
        covering: "10.N.0.0/16",
        specific: "10.N.7.128/25",
        address: "10.N.7.200",
    },
    Family {
        gateway: "2001:db8::N",
        covering: "3fff:N::/32",
        specific: "3fff:N:7::/48",
        address: "3fff:N:7::1",
    },
];

/// Every address that `Fleet::change` moves or must leave alone, and where it ends up.
const FINAL_ANSWERS: &str = "\
    10.1.7.200\t192.0.2.3\n10.2.7.200\t192.0.2.1\n10.2.7.127\t192.0.2.3\n\
    10.3.7.200\t-\n10.4.7.200\t192.0.2.3\n\
    3fff:1:7::1\t2001:db8::3\n3fff:2:7::1\t2001:db8::1\n3fff:2:8::\t2001:db8::3\n\
    3fff:3:7::1\t-\n3fff:4:7::1\t2001:db8::3\n";

fn numbered(pattern: &str, number: u8) -> String {
    pattern.replace('N', &number.to_string())
}

fn start_card(workspace: &Workspace, build: Build, index: usize) -> Daemon<'_> {
    let line = format!("card --listen 127.0.0.1:0 --state @state{index}");
    Daemon::start(workspace, build, &line)
}

#[track_caller]
fn assert_final_answers(card: &Daemon, scheme: &str) {
    let addresses: Vec<&str> = FINAL_ANSWERS.split_whitespace().step_by(2).collect();
    assert_eq!(card.lookup(&addresses.join(" ")), FINAL_ANSWERS, "{scheme}");
}

/// A router, a server, and a card for each of `SCHEMES`.
struct Fleet<'a> {
    router: Router,
    server: Daemon<'a>,
    cards: Vec<Daemon<'a>>,
}

impl<'a> Fleet<'a> {
    /// Returns once every card has the covering routes.
    fn start(workspace: &'a Workspace, server: Build, card: Build) -> Self {
        let mut cards = Vec::new();
        let mut config = String::from("[feeds]\nbmp = '127.0.0.1:0'\nquiet = 0.2\n");
        for (index, scheme) in SCHEMES.iter().enumerate() {
            let card = start_card(workspace, card, index);
            let address = card.address();
            config += &format!("[[card]]\naddress = '{address}'\nscheme = '{scheme}'\n");
            cards.push(card);
        }
        workspace.write("fleet.toml", config);
        let server = Daemon::start(workspace, server, "serve --config @fleet.toml");
        let mut fleet = Self {
            router: Router::connect(&server),
            server,
            cards,
        };
        for family in &FAMILIES {
            for number in 1..=9 {
                fleet.router.announce(3, &numbered(family.covering, number));
            }
        }
        for family in &FAMILIES {
            fleet.wait_for(&numbered(family.address, 9), &numbered(family.gateway, 3));
        }
        fleet
    }

    #[track_caller]
    fn wait_for(&self, address: &str, hop: &str) {
        for card in &self.cards {
            card.comes_to_answer(address, hop);
        }
    }

    fn statuses(&self) -> Vec<Value> {
        self.cards.iter().map(Daemon::card_status).collect()
    }

    /// Adds routes, moves one to a new hop and withdraws some, each in a generation of its own.
    fn change(&mut self, family: &Family) {
        let specific = |number| numbered(family.specific, number);
        let address = |number| numbered(family.address, number);
        let gateway = |peer| numbered(family.gateway, peer);

        self.router.announce(2, &specific(1));
        self.wait_for(&address(1), &gateway(2));
        self.router.announce(2, &specific(2));
        self.wait_for(&address(2), &gateway(2));
        self.router.announce(1, &specific(2));
        self.wait_for(&address(2), &gateway(1));
        self.router.withdraw(2, &specific(1));
        self.wait_for(&address(1), &gateway(3));
        self.router.withdraw(3, &numbered(family.covering, 3));
        self.wait_for(&address(3), "-");
    }

    fn patch_every_card(&mut self) {
        for family in &FAMILIES {
            let before = self.statuses();
            self.change(family);
            for (index, after) in self.statuses().iter().enumerate() {
                let scheme = SCHEMES[index];
                let is_patched = after["patches"] != before[index]["patches"];
                assert!(is_patched, "{scheme} got no patch for {}", family.covering);
                // A whole image follows a refused patch, so the answers would not show one.
                assert_eq!(after["refused_writes"], 0, "{scheme}");
            }
        }
    }
}

fn check_patches(server: Build, card: Build) {
    let workspace = Workspace::new();
    let mut fleet = Fleet::start(&workspace, server, card);
    fleet.patch_every_card();
    for (index, card) in fleet.cards.iter().enumerate() {
        let scheme = SCHEMES[index];
        assert_final_answers(card, scheme);
        let status = card.card_status();
        let in_use = status["tables"][0]["scheme"].as_str().unwrap();
        assert_eq!(in_use.split(':').next(), scheme.split(':').next());

        let link = || fleet.server.server_status()["cards"][index].take();
        eventually("the server sees the card in sync", || {
            link()["in_sync"] == true
        });
        let link = link();
        assert_eq!(link["digest"], status["digest"], "{scheme}");
        assert_eq!(link["failures"], 0, "{scheme}");
    }
}

#[test]
#[ignore = "needs the release: run .ci/compat"]
fn our_server_patches_released_cards() {
    check_patches(Current, Released);
}

#[test]
#[ignore = "needs the release: run .ci/compat"]
fn a_released_server_patches_our_cards() {
    check_patches(Released, Current);
}

#[test]
#[ignore = "needs the release: run .ci/compat"]
fn our_card_restores_a_released_state_directory() {
    let workspace = Workspace::new();
    let mut fleet = Fleet::start(&workspace, Released, Released);
    fleet.patch_every_card();
    let stored = fleet.statuses();
    fleet.server.stop();
    for card in fleet.cards {
        card.stop();
    }

    for (index, scheme) in SCHEMES.iter().enumerate() {
        let journal = workspace.read(&format!("state{index}/journal"));
        assert!(!journal.is_empty(), "{scheme} left nothing in the journal");
        let card = start_card(&workspace, Current, index);
        let restored = card.card_status();
        for field in [
            "state_error",
            "generation",
            "digest",
            "election_id",
            "tables",
        ] {
            assert_eq!(restored[field], stored[index][field], "{scheme}: {field}");
        }
        assert_final_answers(&card, scheme);
    }
}

#[test]
#[ignore = "needs the release: run .ci/compat"]
fn a_released_card_holds_the_first_table_and_is_refused_the_others_by_name() {
    let workspace = Workspace::new();
    let card = start_card(&workspace, Released, 0);
    let address = card.address();
    let config = format!(
        "cards = ['{address}']\n[feeds]\nbmp = '127.0.0.1:0'\nquiet = 0.2\n\
         [[table]]\nname = 'red'\n[[table]]\nname = 'blue'\nstatic.'10.0.0.0/8' = 'drop'"
    );
    workspace.write("tables.toml", config);
    let server = Daemon::start(&workspace, Current, "serve --config @tables.toml");
    let mut router = Router::connect(&server);
    for peer in [2, 1] {
        router.announce(peer, "10.0.0.0/8");
        card.comes_to_answer("10.0.0.1", &numbered(FAMILIES[0].gateway, peer));
    }

    eventually("the alarm names the table", || {
        let alarms = server.server_status()["alarms"].take();
        let alarms = alarms.as_array().unwrap();
        alarms.len() == 1
            && alarms[0]
                .to_string()
                .contains("table blue: it is an older card")
    });
    workspace.write("other.txt", "10.0.0.0/8 other");
    workspace.json(Current, "compile @other.txt -o @other.fib");
    let push = format!("push @other.fib --force --card {address} --table blue");
    assert!(workspace.run(Current, &push).stderr.contains("older card"));
    assert_eq!(card.card_status()["installs"], 1);
}
