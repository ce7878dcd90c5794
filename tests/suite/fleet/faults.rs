//! Kills, pauses and cut connections, under churn and continuous lookups.

use std::collections::BTreeMap;
use std::env;
use std::thread::sleep;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::churn::{Churn, Watcher};
use super::proxy::{Interruption, Proxy};
use crate::support::Scratch;
use crate::support::process::{Daemon, eventually, kill};
use crate::support::router::{QUICK, station};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    KillCard,
    PauseCard,
    KillServer,
    PauseServer,
    CutPatch,
    CutInstall,
    KillCardInMidInstall,
}

const FAULTS: [Fault; 7] = [
    Fault::KillCard,
    Fault::PauseCard,
    Fault::KillServer,
    Fault::PauseServer,
    Fault::CutPatch,
    Fault::CutInstall,
    Fault::KillCardInMidInstall,
];

/// Each card's own part of the server's config.
const CARD_SETTINGS: [&str; 3] = [
    "scheme4 = 'nha'",
    "scheme = 'range'",
    "scheme4 = 'window'\naggregate = true",
];

/// A card with its state directory, the proxy through which the server reaches it, and the lookups
/// that check it.
struct Member {
    card: Daemon,
    proxy: Proxy,
    watcher: Watcher,
    state: Scratch,
}

impl Member {
    fn start(churn: &Churn) -> Self {
        let state = Scratch::new();
        let card = start_card(&state);
        Self {
            proxy: Proxy::start(&card.address),
            watcher: churn.watch(&card.address),
            card,
            state,
        }
    }

    /// Kills the card and starts it again, out of the server's reach until [`Self::reconnect`].
    fn restart(&mut self) {
        // Another process may take the dead card's port, so nothing must connect to that.
        self.proxy.set_target(None);
        self.watcher.set_target(None);
        kill(&mut self.card.child);
        self.card = start_card(&self.state);
        assert_ne!(
            self.card.hops("9.0.0.0"),
            "",
            "the card must forward before a controller connects"
        );
    }

    fn reconnect(&self) {
        self.watcher.set_target(Some(&self.card.address));
        self.proxy.set_target(Some(&self.card.address));
    }
}

fn start_card(state: &Scratch) -> Daemon {
    Daemon::card_with(&["--state", &state.path("card")])
}

/// A server and its cards under churn.
struct Fleet {
    server: Daemon,
    members: Vec<Member>,
    churn: Churn,
    config: String,
    random: StdRng,
    scratch: Scratch,
}

impl Fleet {
    fn start(seed: u64) -> Self {
        let scratch = Scratch::new();
        let churn = Churn::start(seed);
        let mut members = Vec::new();
        let mut config = String::new();
        for settings in CARD_SETTINGS {
            let member = Member::start(&churn);
            let address = &member.proxy.address;
            config += &format!("[[card]]\naddress = '{address}'\n{settings}\n");
            members.push(member);
        }
        config += QUICK;

        let server = station(&scratch, &config);
        churn.feed(&server);
        Self {
            server,
            members,
            churn,
            config,
            random: StdRng::seed_from_u64(seed),
            scratch,
        }
    }

    fn kill_server(&mut self) {
        kill(&mut self.server.child);
    }

    fn start_server(&mut self) {
        self.server = station(&self.scratch, &self.config);
        self.churn.feed(&self.server);
    }

    /// Waits until every card has answered from a table that is newer than this call.
    #[track_caller]
    fn converge(&self, after: &str) {
        let next = self.churn.last_message() + 1;
        eventually(&format!("all cards converge after {after}"), || {
            let mut watchers = self.members.iter().map(|member| &member.watcher);
            watchers.all(|watcher| watcher.has_seen(next))
        });
    }

    /// Injects a fault at a random moment. One that hits a card hits a random one.
    fn inject(&mut self, fault: Fault) {
        let victim = self.random.random_range(..self.members.len());
        let delay = Duration::from_millis(self.random.random_range(0..200));
        sleep(delay / 8);

        match fault {
            Fault::KillCard => {
                sleep(delay / 2);
                self.members[victim].restart();
                self.members[victim].reconnect();
            }
            Fault::PauseCard => pause(&self.members[victim].card, delay),
            Fault::KillServer => {
                self.kill_server();
                self.start_server();
            }
            Fault::PauseServer => pause(&self.server, delay),
            Fault::CutPatch => {
                let proxy = &self.members[victim].proxy;
                proxy.interrupt_after(Interruption::Cut, self.random.random_range(0..400));
                eventually("the patch is cut", || !proxy.is_armed());
            }
            Fault::CutInstall => self.interrupt_install(victim, Interruption::Cut),
            Fault::KillCardInMidInstall => self.kill_in_mid_install(victim, delay / 2),
        }
    }

    /// Makes the server send whole images, and returns once one has been interrupted part-way.
    fn interrupt_install(&mut self, victim: usize, interruption: Interruption) {
        // A new server's image differs from what the old one's patches left, so it cannot patch.
        self.kill_server();
        // This is more than the calls before an install take, and less than any of the images.
        let bytes = self.random.random_range(2000..40_000);
        self.members[victim]
            .proxy
            .interrupt_after(interruption, bytes);
        self.start_server();

        let proxy = &self.members[victim].proxy;
        eventually("the install is interrupted", || !proxy.is_armed());
    }

    fn kill_in_mid_install(&mut self, victim: usize, delay: Duration) {
        let before = self.members[victim].card.card_status();
        self.interrupt_install(victim, Interruption::Stall);
        sleep(delay);

        let member = &mut self.members[victim];
        let stalled = member.card.card_status();
        assert_eq!(
            stalled["installs"], before["installs"],
            "the install must be unfinished"
        );
        assert!(member.proxy.is_stalled(), "the transfer must still be open");
        member.restart();

        let restarted = member.card.card_status();
        assert_eq!(restarted["generation"], stalled["generation"]);
        assert_eq!(restarted["digest"], stalled["digest"]);
        assert_eq!(restarted["state_error"], "");
        eventually("the transfer dies with the card", || {
            !member.proxy.is_stalled()
        });
        member.reconnect();
    }

    /// Stops the lookups, and returns how many batches of them were checked.
    fn finish(self) -> u64 {
        self.churn.stop();
        let mut batches = 0;
        for member in self.members {
            batches += member.watcher.finish().checked;
        }
        batches
    }
}

fn pause(daemon: &Daemon, duration: Duration) {
    daemon.signal("STOP");
    sleep(duration);
    daemon.signal("CONT");
}

fn number_from_env(name: &str, default: u64) -> u64 {
    match env::var(name) {
        Ok(value) => value.parse().unwrap(),
        Err(_) => default,
    }
}

/// `FIBFORGE_FAULTS` sets the number of faults, and `FIBFORGE_SEED` their victims and timing.
#[test]
fn every_answer_is_right_for_its_generation_and_every_card_converges() {
    let rounds = number_from_env("FIBFORGE_FAULTS", 14) as usize;
    let mut fleet = Fleet::start(number_from_env("FIBFORGE_SEED", 1));
    fleet.converge("the start");

    let mut injected = BTreeMap::new();
    for fault in FAULTS.into_iter().cycle().take(rounds) {
        fleet.inject(fault);
        fleet.converge(&format!("{fault:?}"));
        *injected.entry(fault).or_insert(0) += 1;
    }

    let batches = fleet.finish();
    println!("{injected:?}: {batches} batches of lookups checked");
}
