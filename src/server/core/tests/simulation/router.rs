//! A simulated router: its true tables, and the messages that it has yet to send of them.

use std::collections::{BTreeMap, VecDeque};

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use super::QUIET;
use super::wire::{Message, PEERS, Set, Stream, VIEWS};

/// What a router does next. The marks tell the model what no message says.
#[derive(Debug, Clone, Copy)]
pub enum Step {
    Send(Message),
    /// It says nothing for so many ticks.
    Pause(u32),
    /// It has sent all of a stream.
    MarkStream(Stream),
    /// It has sent all of a view.
    MarkView(usize),
}

pub struct Router {
    pub tables: BTreeMap<Stream, Set>,
    pub is_up: [bool; PEERS],
    pub steps: VecDeque<Step>,
    pub views: Vec<usize>,
    pub sends_end_of_rib: bool,
}

/// A set with at least one prefix.
fn some_prefixes(random: &mut StdRng) -> Set {
    random.random::<Set>() | 1 << random.random_range(0..Set::BITS)
}

impl Router {
    pub fn new(random: &mut StdRng) -> Self {
        let views = [vec![0], vec![1], vec![0, 1]][random.random_range(0..3)].clone();
        let mut tables = BTreeMap::new();
        for peer in 0..PEERS {
            for family in 0..random.random_range(1..=2) {
                for &view in &views {
                    tables.insert(Stream { view, peer, family }, some_prefixes(random));
                }
            }
        }
        let is_up = [true, random.random_bool(0.7), random.random_bool(0.5)];
        Self {
            tables,
            is_up,
            steps: VecDeque::new(),
            views,
            sends_end_of_rib: random.random_bool(0.6),
        }
    }

    /// Starts a session. It pauses long only where `may_pause`.
    pub fn dump(&mut self, may_pause: bool, random: &mut StdRng) {
        self.steps.clear();
        self.send(Message::Initiation);
        let peers: Vec<usize> = (0..PEERS).filter(|peer| self.is_up[*peer]).collect();
        for &peer in &peers {
            self.send(Message::PeerUp(peer));
        }
        // Either each view in turn, or each peer in turn.
        let mut order: Vec<(usize, usize)> = Vec::new();
        for &view in &self.views {
            order.extend(peers.iter().map(|peer| (view, *peer)));
        }
        if random.random_bool(0.5) {
            order.shuffle(random);
        }
        let pace = random.random_range(0..QUIET * 6 / 10);
        for (place, &(view, peer)) in order.iter().enumerate() {
            if may_pause && random.random_bool(0.15) {
                self.steps
                    .push_back(Step::Pause(random.random_range(QUIET..6 * QUIET)));
            }
            self.dump_peer(view, peer, pace, may_pause, random);
            if order[place + 1..].iter().all(|(later, _)| *later != view) {
                self.steps.push_back(Step::MarkView(view));
            }
        }
    }

    fn dump_peer(
        &mut self,
        view: usize,
        peer: usize,
        pace: u32,
        may_pause: bool,
        random: &mut StdRng,
    ) {
        for family in 0..2 {
            let stream = Stream { view, peer, family };
            let Some(&set) = self.tables.get(&stream) else {
                continue;
            };
            if family == 1 && may_pause && random.random_bool(0.3) {
                self.steps
                    .push_back(Step::Pause(random.random_range(1..2 * QUIET)));
            }
            for part in [0x001f, 0x07e0, 0xf800].map(|mask| set & mask) {
                if part != 0 {
                    self.send(Message::Announce(stream, part));
                    self.steps.push_back(Step::Pause(pace));
                }
            }
            // The pause after the last part comes after the stream's end.
            self.steps.pop_back();
            if self.sends_end_of_rib {
                self.send(Message::EndOfRib(stream));
            }
            self.steps.push_back(Step::MarkStream(stream));
        }
    }

    /// Changes one stream. It always keeps a route.
    pub fn churn(&mut self, random: &mut StdRng) {
        let place = random.random_range(0..self.tables.len());
        let (&stream, set) = self.tables.iter_mut().nth(place).unwrap();
        let old = *set;
        let new = some_prefixes(random);
        *set = new;
        if self.is_up[stream.peer] && new & !old != 0 {
            self.send(Message::Announce(stream, new & !old));
        }
        if self.is_up[stream.peer] && old & !new != 0 {
            self.send(Message::Withdraw(stream, old & !new));
        }
    }

    /// Takes a peer down, or brings it up with its tables.
    pub fn flap(&mut self, peer: usize, random: &mut StdRng) {
        self.is_up[peer] = !self.is_up[peer];
        if !self.is_up[peer] {
            return self.send(Message::PeerDown(peer));
        }
        self.send(Message::PeerUp(peer));
        for view in (0..VIEWS.len())
            .filter(|view| self.views.contains(view))
            .collect::<Vec<_>>()
        {
            self.dump_peer(view, peer, 0, false, random);
            self.steps.push_back(Step::MarkView(view));
        }
    }

    pub fn send(&mut self, message: Message) {
        self.steps.push_back(Step::Send(message));
    }
}
