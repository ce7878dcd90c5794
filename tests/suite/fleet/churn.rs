//! A router that never stops changing its routes, and lookups that check a card against it.
//!
//! Messages are numbered, and each has a next hop that spells its number. Message `n` moves the
//! clock route to hop `n`, announces one prefix with that hop, and withdraws another. So the
//! clock's hop in a batch of answers names the table that the whole batch must match.

use std::collections::BTreeMap;
use std::io::Write;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use fibforge::{Answers, CardClient, Hop, Key};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::runtime;
use crate::support::as_strs;
use crate::support::feed_bytes::{PRE, ROUTE_MONITORING, initiation};
use crate::support::mrt_bytes::{NEXT_HOP, ORIGIN, as_path, attribute, bgp_update, nlri, peer_as};
use crate::support::process::Daemon;
use crate::support::router::Router;

const MESSAGE_INTERVAL: Duration = Duration::from_millis(5);
const LOOKUP_INTERVAL: Duration = Duration::from_millis(2);

const CLOCK_PREFIX: &str = "9.0.0.0/24";
const CLOCK_ADDRESS: [u8; 4] = [9, 0, 0, 0];
/// The next hop of message 0.
const FIRST_HOP: u32 = Ipv4Addr::new(100, 0, 0, 0).to_bits();

/// The lengths of the nested prefixes at the start of each block 10.x.0.0/16, longest first.
const LENGTHS: [u8; LEVELS] = [27, 24, 22, 16];
/// For each of `LENGTHS`, the last two octets of an address that no longer prefix covers.
const PROBES: [[u8; 2]; LEVELS] = [[0, 1], [0, 200], [1, 0], [128, 0]];
const LEVELS: usize = 4;
const BLOCKS: usize = 16;
const PREFIXES: usize = BLOCKS * LEVELS;

/// For each prefix that is announced, the number of the message that announced it.
type Table = [Option<u32>; PREFIXES];

fn prefix(index: usize) -> String {
    format!("10.{}.0.0/{}", index / LEVELS, LENGTHS[index % LEVELS])
}

fn probe(index: usize) -> Key {
    let [third, fourth] = PROBES[index % LEVELS];
    IpAddr::from([10, (index / LEVELS) as u8, third, fourth]).into()
}

/// The message whose route is the longest match for the probe of prefix `index`.
fn longest_match(table: &Table, index: usize) -> Option<u32> {
    let block_end = (index / LEVELS + 1) * LEVELS;
    table[index..block_end].iter().flatten().copied().next()
}

fn message_number(hop: &Hop) -> u32 {
    let gateway: Ipv4Addr = hop.to_string().parse().unwrap();
    gateway.to_bits() - FIRST_HOP
}

fn update(number: u32, announced: &[&str], withdrawn: &[&str]) -> Vec<u8> {
    let attributes = [
        attribute(ORIGIN, &[0]),
        as_path(&[peer_as(1)]),
        attribute(NEXT_HOP, &(FIRST_HOP + number).to_be_bytes()),
    ];
    let update = bgp_update(&nlri(withdrawn), &attributes.concat(), &nlri(announced));
    PRE.message(ROUTE_MONITORING, 1, &update)
}

/// Routes that never change. They make an image large enough to be interrupted in mid-install.
fn ballast() -> Vec<Vec<u8>> {
    let mut messages = Vec::new();
    for first_octet in 20..28 {
        let prefix = |index: u32| format!("{first_octet}.{}.{}.0/24", index / 4, index % 4 * 2);
        let prefixes: Vec<String> = (0..1024).map(prefix).collect();
        messages.push(update(0, &as_strs(&prefixes), &[]));
    }
    messages
}

struct Shared {
    /// The table after each message, by its number.
    history: Mutex<Vec<Table>>,
    /// The connections to servers. Holding this lock stops new messages from being made.
    routers: Mutex<Vec<Router>>,
    is_stopped: AtomicBool,
}

impl Shared {
    fn table_after(&self, message: u32) -> Table {
        self.history.lock().unwrap()[message as usize]
    }

    /// Makes a random change, adds it to the history, and returns its message.
    fn next_message(&self, random: &mut StdRng) -> Vec<u8> {
        let announced = random.random_range(..PREFIXES);
        let withdrawn = (announced + random.random_range(1..PREFIXES)) % PREFIXES;

        let mut history = self.history.lock().unwrap();
        let number = history.len() as u32;
        let mut table = *history.last().unwrap();
        table[announced] = Some(number);
        table[withdrawn] = None;
        history.push(table);

        update(
            number,
            &[CLOCK_PREFIX, &prefix(announced)],
            &[&prefix(withdrawn)],
        )
    }

    fn send_until_stopped(&self, mut random: StdRng) {
        while !self.is_stopped.load(Relaxed) {
            thread::sleep(MESSAGE_INTERVAL);
            let mut routers = self.routers.lock().unwrap();
            let message = self.next_message(&mut random);
            // A connection whose server has been killed is dropped.
            routers.retain_mut(|router| router.0.write_all(&message).is_ok());
        }
    }
}

/// The router, which sends from a thread of its own.
pub struct Churn(Arc<Shared>);

impl Churn {
    pub fn start(seed: u64) -> Self {
        let shared = Arc::new(Shared {
            history: Mutex::new(vec![[None; PREFIXES]]),
            routers: Mutex::default(),
            is_stopped: AtomicBool::new(false),
        });
        let sender = Arc::clone(&shared);
        thread::spawn(move || sender.send_until_stopped(StdRng::seed_from_u64(seed)));
        Self(shared)
    }

    /// Sends a server the table so far, and from then on every change.
    pub fn feed(&self, server: &Daemon) {
        let mut routers = self.0.routers.lock().unwrap();
        let last = self.last_message();

        let mut messages = vec![initiation("churn")];
        messages.extend(ballast());
        for (index, announced_by) in self.0.table_after(last).into_iter().enumerate() {
            if let Some(number) = announced_by {
                messages.push(update(number, &[&prefix(index)], &[]));
            }
        }
        let end_of_rib = PRE.update(1, &[], &[]);
        messages.push(update(last, &[CLOCK_PREFIX], &[]));
        messages.push(end_of_rib);

        routers.push(Router::connect(server, &messages));
    }

    pub fn last_message(&self) -> u32 {
        self.0.history.lock().unwrap().len() as u32 - 1
    }

    /// Looks up on a card until the churn stops, and checks every answer.
    pub fn watch(&self, card: &str) -> Watcher {
        let state = Arc::new(WatcherState {
            target: Mutex::new(Some(card.into())),
            last_seen: AtomicU32::new(0),
        });
        let checker = Checker {
            churn: Arc::clone(&self.0),
            state: Arc::clone(&state),
            clocks: BTreeMap::new(),
            batches: Batches::default(),
        };
        let thread = thread::spawn(move || runtime().block_on(checker.run()));
        Watcher { state, thread }
    }

    /// Stops the messages and every watcher.
    pub fn stop(&self) {
        self.0.is_stopped.store(true, Relaxed);
    }
}

/// Counts of a watcher's batches of lookups.
#[derive(Default)]
pub struct Batches {
    pub checked: u64,
    /// Those that got no answer, after the first that did.
    pub failed: u64,
}

/// What a watcher shares with its thread.
struct WatcherState {
    /// The card's address, if there is one to connect to.
    target: Mutex<Option<String>>,
    /// The number of the message whose table gave the latest answers.
    last_seen: AtomicU32,
}

/// A handle to the thread that checks one card. The thread panics at a wrong answer.
pub struct Watcher {
    state: Arc<WatcherState>,
    thread: JoinHandle<Batches>,
}

impl Watcher {
    /// Sets where to connect once the present connection fails.
    pub fn set_target(&self, card: Option<&str>) {
        *self.state.target.lock().unwrap() = card.map(String::from);
    }

    /// Whether the card has answered from the table of this message or of a later one.
    pub fn has_seen(&self, message: u32) -> bool {
        assert!(!self.thread.is_finished(), "a card gave a wrong answer");
        self.state.last_seen.load(Relaxed) >= message
    }

    /// Waits for the thread, which ends after [`Churn::stop`].
    pub fn finish(self) -> Batches {
        self.thread.join().expect("a card gave a wrong answer")
    }
}

/// The thread behind a [`Watcher`].
struct Checker {
    churn: Arc<Shared>,
    state: Arc<WatcherState>,
    /// The clock's message number in each generation that has answered.
    clocks: BTreeMap<u64, u32>,
    batches: Batches,
}

impl Checker {
    async fn run(mut self) -> Batches {
        let mut keys: Vec<Key> = (0..PREFIXES).map(probe).collect();
        keys.push(IpAddr::from(CLOCK_ADDRESS).into());

        let mut client = None;
        while !self.churn.is_stopped.load(Relaxed) {
            tokio::time::sleep(LOOKUP_INTERVAL).await;
            if client.is_none() {
                client = self.connect().await;
            }
            if let Some(connected) = &mut client
                && let Ok(answers) = connected.lookup("ipv4", &keys).await
            {
                self.check(&answers);
                continue;
            }
            client = None;
            if self.batches.checked > 0 {
                self.batches.failed += 1;
            }
        }
        self.batches
    }

    async fn connect(&self) -> Option<CardClient> {
        let target = self.state.target.lock().unwrap().clone()?;
        CardClient::connect(&target).await.ok()
    }

    fn check(&mut self, answers: &Answers) {
        let generation = answers.generation();
        let mut found: Vec<Option<u32>> =
            answers.hops().map(|hop| hop.map(message_number)).collect();
        let clock = found.pop().unwrap().expect("the clock has no route");

        let table = self.churn.table_after(clock);
        let expected: Vec<_> = (0..PREFIXES)
            .map(|index| longest_match(&table, index))
            .collect();
        assert_eq!(found, expected, "generation {generation}");
        if let Some((&newest, _)) = self.clocks.last_key_value() {
            assert!(generation >= newest, "a generation was lost");
        }
        let first_clock = *self.clocks.entry(generation).or_insert(clock);
        assert_eq!(clock, first_clock, "a generation named two tables");

        self.state.last_seen.store(clock, Relaxed);
        self.batches.checked += 1;
    }
}
