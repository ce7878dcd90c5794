//! The server against a naive model, in seeded scenarios.
//!
//! Routers with several views, peers and families send BMP through the real decoder, core, guard,
//! queue and runner to a target. Dumps are slow or cut; Initiations repeat; peers flap; the config
//! is reloaded; an unused view overflows; the target dies. After every step:
//!
//! 1. No route has gone without cause, and none is there that was withdrawn or never sent.
//! 2. The table is from a view that has been sent to its end.
//! 3. If the server says that all is well, the target has exactly the routes received.
//!
//! At the end everything heals, and all must be well.

mod model;
mod router;
mod wire;

use std::env;
use std::time::Duration;

use model::{Model, Routes};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rayon::prelude::{IntoParallelIterator, ParallelIterator};
use router::{Router, Step};
use wire::{Message, PEERS, PREFIXES, Set, Stream, VIEWS, Wire, network, origin};

use super::lab::{Lab, MapTarget, announce};
use crate::rib::Rule;
use crate::route::{Event, Scope, View, Vrf};
use crate::server::core::CoreStatus;
use crate::server::health::Concern;
use crate::server::ribs::{ConnectionId, FeedState, Origin};
use crate::server::targets::TargetName;
use crate::server::targets::runner::Runner;

const TICK: Duration = Duration::from_millis(100);
/// In ticks.
const QUIET: u32 = 10;
const HOLD: u32 = 90;
const TICKS_OF_FAULTS: u32 = 300;
/// Some sessions start with a view that nobody uses, and that dwarfs the others.
const BALLAST_PATHS: u32 = 1000;
const MAX_PATHS: u32 = 2500;

struct Node {
    router: Router,
    model: Model,
    connection: Option<(ConnectionId, Wire)>,
    /// The tick until which it says nothing.
    paused_until: u32,
}

#[derive(Debug)]
#[expect(dead_code, reason = "it is only printed")]
enum Happening {
    Connected,
    Disconnected,
    Sent(Message),
}

struct World {
    seed: u64,
    random: StdRng,
    lab: Lab,
    nodes: Vec<Node>,
    tick: u32,
    /// The peers that the policy accepts.
    accepted: [bool; PEERS],
    /// The router and view that fed the table at the last check.
    source: Option<[usize; 2]>,
    /// What has happened, with its tick and router, to show if a check fails.
    history: Vec<(u32, usize, Happening)>,
}

impl World {
    fn new(seed: u64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let mut lab = Lab::new();
        let min_routes = if random.random_bool(0.5) { 8 } else { 1000 };
        lab.reload(|settings| {
            settings.timers.quiet = TICK * QUIET;
            settings.timers.hold = TICK * HOLD;
            settings.guard.min_routes = min_routes;
            settings.guard.window = TICK * 30;
            settings.limits.paths = MAX_PATHS.into();
        });
        let mut nodes = Vec::new();
        for _ in 0..random.random_range(1..=2) {
            let router = Router::new(&mut random);
            nodes.push(Node {
                router,
                model: Model::default(),
                connection: None,
                paused_until: 0,
            });
        }
        Self {
            seed,
            random,
            lab,
            nodes,
            tick: 0,
            accepted: [true; PEERS],
            source: None,
            history: Vec::new(),
        }
    }

    fn run(mut self) {
        for index in 0..self.nodes.len() {
            self.connect(index);
        }
        while self.tick < TICKS_OF_FAULTS {
            if self.random.random_bool(0.12) {
                self.fault();
            }
            self.advance();
        }
        self.heal();
    }

    fn connect(&mut self, index: usize) {
        self.disconnect(index);
        let connection = self.lab.connect(&format!("r{index}"));
        if self.random.random_bool(0.1) {
            self.send_unused_view(connection, Vrf::Distinguisher(1), BALLAST_PATHS);
        }
        let node = &mut self.nodes[index];
        // Nothing can tell a long pause in a first dump from its end. In a later one the stale
        // routes bridge it, as long as the hold lasts.
        let is_known = |view: &usize| {
            node.model.was_whole[*view]
                && node.model.union(*view, 0, [true; PEERS], Routes::required) != 0
        };
        let may_pause = node.router.views.iter().all(is_known);
        node.router.dump(may_pause, &mut self.random);
        node.connection = Some((connection, Wire::new()));
        node.paused_until = 0;
        node.model.connect(self.tick);
        self.history.push((self.tick, index, Happening::Connected));
    }

    fn disconnect(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        if let Some((connection, _)) = node.connection.take() {
            node.model.disconnect(self.tick);
            self.history
                .push((self.tick, index, Happening::Disconnected));
            self.lab.disconnect(connection);
        }
    }

    fn fault(&mut self) {
        let index = self.random.random_range(0..self.nodes.len());
        let peer = self.random.random_range(0..PEERS);
        let node = &mut self.nodes[index];
        let is_idle = node.connection.is_none() || node.router.steps.is_empty();
        match self.random.random_range(0..30) {
            0..=9 if is_idle => node.router.churn(&mut self.random),
            10..=13 if is_idle => node.router.flap(peer, &mut self.random),
            14..=15 => node
                .router
                .steps
                .push_front(Step::Send(Message::Initiation)),
            16..=17 => self.disconnect(index),
            18..=21 if node.connection.is_none() => self.connect(index),
            22 => self.connect(index),
            23 => self.reload(peer),
            24 if self.random.random_bool(0.2) => self.overflow(index),
            25 => self.lab.target.is_unplugged ^= true,
            26 => self.restart_target(),
            27 => self.release(),
            _ => {}
        }
    }

    fn reload(&mut self, peer: usize) {
        self.accepted[peer] ^= true;
        let rejected = (0..PEERS).filter(|peer| !self.accepted[*peer]);
        let rule = |peer: usize| Rule {
            peer: Some([192, 0, 2, peer as u8 + 1].into()),
            reject: true,
            ..Rule::default()
        };
        let rules = rejected.map(rule).collect();
        self.lab.reload(|settings| settings.policy.rules = rules);
    }

    fn overflow(&mut self, index: usize) {
        if let Some((connection, _)) = self.nodes[index].connection {
            self.send_unused_view(connection, Vrf::Distinguisher(2), MAX_PATHS + 1);
        }
    }

    fn send_unused_view(&mut self, connection: ConnectionId, vrf: Vrf, paths: u32) {
        let scope = Scope {
            view: View::PostPolicy,
            vrf,
        };
        self.lab
            .send(connection, [Event::Enter(scope), announce(9, 0..paths)]);
    }

    /// The runner dies, and a new one finds the target as it was left, or empty.
    fn restart_target(&mut self) {
        let old = std::mem::replace(&mut self.lab.target, MapTarget::new(&self.lab.queues));
        self.lab.runner = Runner::new(TargetName::Kernel(100));
        if self.random.random_bool(0.5) {
            self.lab.target.holds = old.holds;
        }
    }

    fn release(&mut self) {
        self.lab.core.release(None);
        self.lab.runner.release();
    }

    /// One tick: every router says what it has to say, and the timers run.
    fn advance(&mut self) {
        for index in 0..self.nodes.len() {
            while self.step(index) {}
        }
        self.tick += 1;
        for node in &mut self.nodes {
            node.model.tick(self.tick);
        }
        self.lab.tick(TICK);
        self.check();
    }

    /// Says whether the router may have more to say in this tick.
    fn step(&mut self, index: usize) -> bool {
        let node = &mut self.nodes[index];
        let Some((connection, wire)) = node
            .connection
            .as_mut()
            .filter(|_| node.paused_until <= self.tick)
        else {
            return false;
        };
        match node.router.steps.pop_front() {
            None => {
                node.model.is_dumping = false;
                return false;
            }
            Some(Step::Pause(ticks)) => node.paused_until = self.tick + ticks,
            Some(Step::MarkStream(stream)) => node.model.end_stream(stream),
            Some(Step::MarkView(view)) => node.model.was_whole[view] = true,
            Some(Step::Send(message)) => {
                node.model.receive(message, self.tick);
                self.history
                    .push((self.tick, index, Happening::Sent(message)));
                self.lab.send(*connection, wire.carry(index, message));
                self.check();
            }
        }
        true
    }

    #[track_caller]
    fn require(&self, holds: bool, claim: &str) {
        if holds {
            return;
        }
        for (tick, router, happening) in &self.history {
            eprintln!("{tick} r{router} {happening:x?}");
        }
        let status = self.lab.core.status();
        panic!(
            "seed {}, tick {}: {claim}\n{status:?}",
            self.seed, self.tick
        );
    }

    fn check(&mut self) {
        self.require(
            self.lab.history_agrees(),
            "the history has what the target was sent",
        );
        let status = self.lab.core.status();
        let source = status.tables["default"].source.as_deref().map(parse_source);
        if let Some([router, view]) = source {
            self.require(
                self.nodes[router].model.was_whole[view],
                "a partial table is in use",
            );
        } else if let Some([router, view]) = self.source {
            let model = &self.nodes[router].model;
            let left = |family| model.union(view, family, [true; PEERS], Routes::required);
            self.require(left(0) | left(1) == 0, "the source has gone without cause");
        }
        self.source = source;
        self.check_choice(&status);
        let is_following = self.lab.runner.status().is_following() && !self.lab.target.is_unplugged;
        if let Some(source) = source.filter(|_| is_following) {
            self.check_routes(source, &status);
        }
        for (index, node) in self.nodes.iter_mut().enumerate() {
            let is_its = |origin: &Origin| matches!(origin, Origin::Router(id) if id.name.as_ref().is_some_and(|name| name.as_bytes()[1] == b'0' + index as u8));
            let mut feeds = status.feeds.iter().filter(|feed| is_its(&feed.origin));
            if feeds
                .next()
                .is_none_or(|feed| feed.state == FeedState::Live && feed.stale_paths == 0)
                && status.health.concerns.is_empty()
            {
                node.model.forget_stale();
            }
        }
    }

    fn check_choice(&self, status: &CoreStatus) {
        if let Some([router, _]) = self.source.filter(|_| status.health.is_ready) {
            self.require(
                self.nodes[router].model.is_connected,
                "it is ready on a lost feed",
            );
        }
    }

    fn check_routes(&self, [router, view]: [usize; 2], status: &CoreStatus) {
        let model = &self.nodes[router].model;
        let mut unaccounted = 0;
        let mut is_exact = true;
        for family in 0..2 {
            let mut held: Set = 0;
            for index in 0..PREFIXES {
                let Some(hop) = self.lab.target.holds.get(&network(family, index).into()) else {
                    continue;
                };
                held |= 1 << index;
                let routes = |peer: usize| model.routes(Stream { view, peer, family });
                let [from_router, from_view, peer] = origin(hop);
                let is_known = [from_router, from_view] == [router, view]
                    && self.accepted[peer]
                    && (routes(peer).fresh | routes(peer).stale) >> index & 1 == 1;
                unaccounted += u64::from(!is_known);
                let best = (0..PEERS)
                    .find(|peer| self.accepted[*peer] && routes(*peer).fresh >> index & 1 == 1);
                is_exact &= is_known && best == Some(peer);
            }
            let required = model.union(view, family, self.accepted, Routes::required);
            self.require(required & !held == 0, "a route has gone without cause");
        }
        self.require(
            unaccounted <= status.tables["default"].held_withdrawals,
            "a route is there that should not be",
        );
        self.require(
            is_exact || !says_all_is_well(status),
            "it says that all is well, and is wrong",
        );
    }

    fn heal(&mut self) {
        self.lab.target.is_unplugged = false;
        for index in 0..self.nodes.len() {
            if !self.nodes[index].router.is_up[0] {
                self.nodes[index].router.flap(0, &mut self.random);
            }
            if self.nodes[index].connection.is_none() {
                self.connect(index);
            }
        }
        let deadline = self.tick + 2000;
        loop {
            self.release();
            self.advance();
            let has_sent_all = self.nodes.iter().all(|node| node.router.steps.is_empty());
            if has_sent_all
                && says_all_is_well(&self.lab.core.status())
                && self.lab.runner.status().is_following()
            {
                break;
            }
            self.require(self.tick < deadline, "it never recovers");
        }
        let [router, _] = self.source.unwrap();
        self.nodes[router].router.churn(&mut self.random);
        self.advance();
    }
}

/// Whether it is ready, and has nothing to say against the routes in use.
fn says_all_is_well(status: &CoreStatus) -> bool {
    let is_harmless =
        |concern: &Concern| matches!(concern, Concern::PrePolicy | Concern::ViewDropped { .. });
    status.health.is_ready && status.health.concerns.iter().all(is_harmless)
}

/// The router and the view in a name such as `bmp from 127.0.0.1 "r0", view pre-policy, VRF global`.
fn parse_source(name: &str) -> [usize; 2] {
    let (_, rest) = name.split_once("\"r").unwrap();
    let view = VIEWS
        .iter()
        .position(|view| rest.contains(&view.to_string()));
    [usize::from(rest.as_bytes()[0] - b'0'), view.unwrap()]
}

/// `FIBFORGE_SCENARIOS` asks for more of them, and `FIBFORGE_SEED` says where to start.
#[test]
fn a_target_equals_its_router_or_the_server_says_that_it_may_not() {
    let number =
        |name: &str, default: u64| env::var(name).map_or(default, |text| text.parse().unwrap());
    let first = number("FIBFORGE_SEED", 0);
    let seeds = first..first + number("FIBFORGE_SCENARIOS", 500);
    let scenarios = seeds
        .clone()
        .into_par_iter()
        .map(|seed| World::new(seed).run());
    assert_eq!(scenarios.count() as u64, seeds.end - seeds.start);
}
