//! A router whose every message can be told from a card's answers, and lookups that check them.
//!
//! Message `n` moves a clock route to hop `n`, and with it announces one prefix and withdraws
//! another. So a batch of answers says which table it claims to come from, and must match that
//! table throughout.

use std::collections::BTreeMap;
use std::io::Write;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use fibforge::{Answers, CardClient, Hop, Key};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::support::feed_bytes::{PRE, initiation};
use crate::support::mrt_bytes::{attribute, bgp_update, nlri, segment};
use crate::support::process::Daemon;
use crate::support::router::Router;

const CLOCK: &str = "9.0.0.0/24";
/// Each of 16 blocks has these nested prefixes, longest first, and an address that only each adds.
const NEST: [(u8, [u8; 2]); 4] = [(27, [0, 1]), (24, [0, 200]), (22, [1, 0]), (16, [128, 0])];
const PREFIXES: usize = 16 * NEST.len();
const FIRST_HOP: u32 = 100 << 24;

/// For each prefix, the message that last announced it, or 0.
type Table = [u32; PREFIXES];

fn prefix(index: usize) -> String {
    format!(
        "10.{}.0.0/{}",
        index / NEST.len(),
        NEST[index % NEST.len()].0
    )
}

fn update(number: u32, announced: &[&str], withdrawn: &[&str]) -> Vec<u8> {
    let path = [
        attribute(1, &[0]),
        attribute(2, &segment(2, &[64501])),
        attribute(3, &(FIRST_HOP + number).to_be_bytes()),
    ];
    PRE.message(
        0,
        1,
        &bgp_update(&nlri(withdrawn), &path.concat(), &nlri(announced)),
    )
}

#[derive(Default)]
struct Shared {
    /// The table after each message.
    history: Mutex<Vec<Table>>,
    routers: Mutex<Vec<Router>>,
    is_over: AtomicBool,
}

pub struct Churn(Arc<Shared>);

impl Churn {
    pub fn start(seed: u64) -> Self {
        let shared = Arc::new(Shared {
            history: Mutex::new(vec![[0; PREFIXES]]),
            ..Shared::default()
        });
        let (own, mut random) = (Arc::clone(&shared), StdRng::seed_from_u64(seed));
        thread::spawn(move || {
            while !own.is_over.load(Relaxed) {
                thread::sleep(Duration::from_millis(5));
                let (mut routers, mut history) =
                    (own.routers.lock().unwrap(), own.history.lock().unwrap());
                let (number, mut table) = (history.len() as u32, history[history.len() - 1]);
                let (added, distance) = (
                    random.random_range(..PREFIXES),
                    random.random_range(1..PREFIXES),
                );
                let removed = (added + distance) % PREFIXES;
                (table[added], table[removed]) = (number, 0);
                history.push(table);
                drop(history);
                let message = update(number, &[CLOCK, &prefix(added)], &[&prefix(removed)]);
                routers.retain_mut(|router| router.0.write_all(&message).is_ok());
            }
        });
        Self(shared)
    }

    /// Sends a server the table so far, and from then on every change.
    pub fn feed(&self, server: &Daemon) {
        let mut routers = self.0.routers.lock().unwrap();
        let (now, mut messages) = (self.now(), vec![initiation("churn")]);
        // These make the image large enough to be cut in mid-install.
        for block in 20..28 {
            let ballast: Vec<String> = (0..1024)
                .map(|n| format!("{block}.{}.{}.0/24", n / 4, n % 4 * 2))
                .collect();
            messages.push(update(
                0,
                &ballast.iter().map(String::as_str).collect::<Vec<_>>(),
                &[],
            ));
        }
        let table = self.0.history.lock().unwrap()[now as usize];
        messages.extend(
            (0..PREFIXES)
                .filter(|&index| table[index] > 0)
                .map(|index| update(table[index], &[&prefix(index)], &[])),
        );
        messages.extend([update(now as u32, &[CLOCK], &[]), PRE.update(1, &[], &[])]);
        routers.push(Router::connect(server, &messages));
    }

    /// The number of the last message.
    pub fn now(&self) -> u64 {
        self.0.history.lock().unwrap().len() as u64 - 1
    }

    /// Looks up on a card without pause, and checks every answer.
    pub fn watch(&self, card: &str) -> Watcher {
        let seen = Arc::new(Seen {
            address: Mutex::new(card.into()),
            ..Seen::default()
        });
        let (shared, own) = (Arc::clone(&self.0), Arc::clone(&seen));
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        Watcher {
            seen,
            thread: thread::spawn(move || runtime.block_on(watch(&shared, &own))),
        }
    }

    /// Returns how many batches were checked, and how many failed.
    pub fn finish(self, watchers: Vec<Watcher>) -> (u64, u64) {
        self.0.is_over.store(true, Relaxed);
        let count = |Watcher { seen, thread }| {
            thread
                .join()
                .map(|()| (seen.batches.load(Relaxed), seen.failures.load(Relaxed)))
                .unwrap()
        };
        watchers
            .into_iter()
            .map(count)
            .fold((0, 0), |total, one| (total.0 + one.0, total.1 + one.1))
    }
}

#[derive(Default)]
struct Seen {
    address: Mutex<String>,
    clock: AtomicU64,
    batches: AtomicU64,
    failures: AtomicU64,
}

pub struct Watcher {
    seen: Arc<Seen>,
    thread: JoinHandle<()>,
}

impl Watcher {
    pub fn aim(&self, card: &str) {
        *self.seen.address.lock().unwrap() = card.into();
    }

    pub fn has_seen(&self, message: u64) -> bool {
        assert!(!self.thread.is_finished(), "a card gave a wrong answer");
        self.seen.clock.load(Relaxed) >= message
    }
}

async fn watch(shared: &Shared, seen: &Seen) {
    let probe = |index: usize| {
        let [third, fourth] = NEST[index % NEST.len()].1;
        [10, (index / NEST.len()) as u8, third, fourth]
    };
    let keys: Vec<Key> = (0..PREFIXES)
        .map(probe)
        .chain([[9, 0, 0, 0]])
        .map(|octets| IpAddr::from(octets).into())
        .collect();
    let mut clocks = BTreeMap::new();
    while !shared.is_over.load(Relaxed) {
        let address = seen.address.lock().unwrap().clone();
        let mut client = CardClient::connect(&address).await;
        while !shared.is_over.load(Relaxed) {
            tokio::time::sleep(Duration::from_millis(2)).await;
            let Ok(answers) = async {
                client
                    .as_mut()
                    .map_err(|error| error.clone())?
                    .lookup("ipv4", &keys)
                    .await
            }
            .await
            else {
                seen.failures
                    .fetch_add(u64::from(!clocks.is_empty()), Relaxed);
                break;
            };
            let clock = check(shared, &answers);
            assert!(
                clocks
                    .last_key_value()
                    .is_none_or(|(last, _)| answers.generation() >= *last),
                "a generation was lost"
            );
            assert_eq!(
                *clocks.entry(answers.generation()).or_insert(clock),
                clock,
                "a generation named two tables"
            );
            seen.clock.store(clock.into(), Relaxed);
            seen.batches.fetch_add(1, Relaxed);
        }
    }
}

/// Returns the number of the message whose table gave the answers.
fn check(shared: &Shared, answers: &Answers) -> u32 {
    let number = |hop: &Hop| hop.to_string().parse::<Ipv4Addr>().unwrap().to_bits() - FIRST_HOP;
    let mut found: Vec<Option<u32>> = answers.hops().map(|hop| hop.map(number)).collect();
    let clock = found.pop().unwrap().expect("the clock has a route");
    let table = shared.history.lock().unwrap()[clock as usize];
    let due = |index: usize| {
        table[index..(index + 1).next_multiple_of(NEST.len())]
            .iter()
            .copied()
            .find(|hop| *hop > 0)
    };
    assert_eq!(
        found,
        (0..PREFIXES).map(due).collect::<Vec<_>>(),
        "generation {}",
        answers.generation()
    );
    clock
}
