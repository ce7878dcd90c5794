//! A core with one target in memory, and the words to say what routers send.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::Range;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use ipnet::IpNet;
use smallvec::SmallVec;

use crate::route::{
    Attributes, Event, Filter, Hop, KeyKind, Nlri, Peer, Prefix, Scope, Source, TableName,
    Timestamp, Via, View, Vrf,
};
use crate::server::config::{Config, Settings};
use crate::server::core::{Core, Effect, Input, Resync};
use crate::server::health::Severity;
use crate::server::history::{HistoryError, Ledger};
use crate::server::ribs::{
    Batch, ConnectionId, Dump, FeedInput, FeedState, Order, Protocol, Recall, RouterId,
};
use crate::server::tables::{Catalogue, Mode, TableStatus};
use crate::server::targets::kernel::KernelSettings;
use crate::server::targets::runner::Runner;
use crate::server::targets::{Plan, Progress, Queue, Queues, TableSize, Target, TargetName};

pub const TICK: Duration = Duration::from_millis(50);

pub fn peer(number: u8) -> Peer {
    Peer {
        address: [192, 0, 2, number].into(),
        asn: 64500 + u32::from(number),
    }
}

/// The hop of a peer's routes.
pub fn via(number: u8) -> Hop {
    peer(number).address.to_string().parse().unwrap()
}

/// The /24s of 10.0.0.0/8 and beyond, by number.
pub fn prefix(number: u32) -> IpNet {
    let address = Ipv4Addr::from_bits((10 << 24) + (number << 8));
    IpNet::new(address.into(), 24).unwrap()
}

pub fn enter(view: View) -> Event {
    Event::Enter(Scope {
        view,
        vrf: Vrf::Global,
    })
}

pub fn peer_up(number: u8) -> Event {
    Event::PeerUp {
        peer: peer(number),
        bgp_id: number.into(),
    }
}

/// The /48s of 2001:db8::/32, by number.
pub fn prefix6(number: u32) -> IpNet {
    let address = Ipv6Addr::from_bits((0x2001_0db8 << 96) + (u128::from(number) << 80));
    IpNet::new(address.into(), 48).unwrap()
}

fn nlris(prefixes: impl IntoIterator<Item = IpNet>) -> SmallVec<[Nlri; 1]> {
    prefixes
        .into_iter()
        .map(|prefix| Nlri::new(prefix, 0))
        .collect()
}

/// Announces any prefixes, with any hop.
pub fn announce_via(
    number: u8,
    prefixes: impl IntoIterator<Item = IpNet>,
    hop: Option<Hop>,
) -> Event {
    Event::Announce {
        source: Source::Peer(peer(number)),
        prefixes: nlris(prefixes),
        attributes: Attributes {
            hop,
            ..Attributes::default()
        },
        since: None,
    }
}

pub fn withdraw_all(number: u8, prefixes: impl IntoIterator<Item = IpNet>) -> Event {
    Event::Withdraw {
        source: Source::Peer(peer(number)),
        prefixes: nlris(prefixes),
    }
}

pub fn announce(number: u8, prefixes: Range<u32>) -> Event {
    announce_via(number, prefixes.map(prefix), Some(via(number)))
}

pub fn announce6(number: u8, prefixes: Range<u32>) -> Event {
    announce_via(number, prefixes.map(prefix6), Some(via(number)))
}

pub fn withdraw(number: u8, prefixes: Range<u32>) -> Event {
    withdraw_all(number, prefixes.map(prefix))
}

pub fn end_of_rib(number: u8) -> Event {
    Event::EndOfRib(peer(number), KeyKind::Ipv4)
}

/// The RIB of a dump with these routes of one peer.
pub fn dump(number: u8, prefixes: Range<u32>) -> Dump {
    let mut dump = Dump::default();
    dump.rib.apply(announce(number, prefixes));
    dump
}

#[derive(Debug, thiserror::Error)]
#[error("it is unplugged")]
pub struct Unplugged;

/// A target that is a map.
pub struct MapTarget {
    queue: Arc<Queue>,
    wanted: Option<BTreeMap<Prefix, Via>>,
    pub holds: BTreeMap<Prefix, Hop>,
    pub is_unplugged: bool,
    pub deliveries: u64,
    /// How many routes it has been sent one by one, whether as changes or in a whole table.
    pub routes_sent: usize,
    /// Whether `wanted` has changed since the last write.
    is_behind: bool,
}

impl MapTarget {
    pub fn new(queues: &Queues) -> Self {
        Self::of(TableName::default(), queues)
    }

    fn of(table: TableName, queues: &Queues) -> Self {
        Self {
            queue: queues.subscribe(table),
            deliveries: 0,
            routes_sent: 0,
            wanted: None,
            holds: BTreeMap::new(),
            is_unplugged: false,
            is_behind: false,
        }
    }

    fn take_delivery(&mut self) {
        let Some(delivery) = self.queue.take() else {
            return;
        };
        if let Some(routes) = delivery.routes {
            let wanted = self.wanted.insert(BTreeMap::new());
            for fib in routes.iter() {
                let vias = fib.vias();
                for route in fib.routes() {
                    wanted.insert(
                        route.prefix(fib.kind()),
                        vias.get(route.hop).unwrap().clone(),
                    );
                }
            }
            self.routes_sent += wanted.len();
        }
        let wanted = self.wanted.as_mut().expect("routes come before changes");
        for shift in &delivery.shifts {
            for via in wanted.values_mut() {
                via.shift(shift);
            }
        }
        self.routes_sent += delivery.changes.len();
        for change in delivery.changes {
            match change.via {
                Some(via) => wanted.insert(change.prefix, via),
                None => wanted.remove(&change.prefix),
            };
        }
        self.is_behind = true;
        self.deliveries += 1;
        self.queue.finish();
    }
}

impl Target for MapTarget {
    type Error = Unplugged;

    async fn plan(&mut self) -> Result<Plan, Unplugged> {
        if self.is_unplugged {
            return Err(Unplugged);
        }
        self.take_delivery();
        let size = |routes: usize| {
            vec![TableSize {
                name: "ipv4".into(),
                routes: routes as u64,
            }]
        };
        Ok(match &self.wanted {
            Some(wanted) if self.is_behind => Plan::Write {
                holds: size(self.holds.len()),
                next: size(wanted.len()),
            },
            _ => Plan::Wait,
        })
    }

    async fn write(&mut self) -> Result<Progress, Unplugged> {
        let wanted = self.wanted.as_ref().expect("a write follows its plan");
        if std::mem::take(&mut self.is_behind) {
            let hops = wanted
                .iter()
                .map(|(prefix, via)| (*prefix, via.hop.clone()));
            self.holds = hops.collect();
        }
        Ok(Progress::Written)
    }

    fn discard(&mut self) {}

    async fn changed(&mut self) {}

    fn reset(&mut self) {}
}

pub struct Lab {
    pub core: Core,
    pub queues: Queues,
    pub runner: Arc<Runner>,
    pub target: MapTarget,
    /// One for each table but the default one. They have no runner.
    pub named: BTreeMap<String, MapTarget>,
    /// The connections that the core has asked to have closed.
    pub closed: Vec<ConnectionId>,
    /// The BGP peers that it has asked to have recalled.
    pub recalled: Vec<(IpAddr, Recall)>,
    /// How long the runner would have paused after each failure.
    pub pauses: Vec<Duration>,
    /// How many slices a RIB may tidy before the next input.
    pub slices: usize,
    pub ledger: Ledger,
    /// That of the last update in the ledger.
    pub time: Timestamp,
    pub incidents: Vec<String>,
    settings: Settings,
    now: Instant,
    connections: u64,
}

impl Lab {
    /// A server with a live feed and default settings.
    pub fn new() -> Self {
        Self::in_mode(Mode::Follow)
    }

    pub fn in_mode(mode: Mode) -> Self {
        let mut config = Config::default();
        config.endpoints.follow.push("dumps".into());
        config.endpoints.kernel = Some(KernelSettings {
            table: 100,
            protocol: 201,
        });
        let queues = Queues::default();
        let mut ledger = Ledger::default();
        ledger.resize(config.settings.limits.history_bytes);
        Self {
            core: Core::new(&config, None, mode),
            runner: Runner::new(TargetName::Kernel(100)),
            target: MapTarget::new(&queues),
            named: BTreeMap::new(),
            queues,
            closed: Vec::new(),
            recalled: Vec::new(),
            pauses: Vec::new(),
            slices: usize::MAX,
            ledger,
            time: Timestamp::default(),
            incidents: Vec::new(),
            settings: config.settings,
            now: Instant::now(),
            connections: 0,
        }
    }

    pub fn reload(&mut self, change: impl FnOnce(&mut Settings)) {
        change(&mut self.settings);
        self.handle(Input::Reload(Box::new(self.settings.clone())));
    }

    pub fn feed(&mut self, input: FeedInput) {
        self.handle(Input::Feed(input));
    }

    pub fn connect(&mut self, name: &str) -> ConnectionId {
        self.connect_by(Protocol::Bmp, name)
    }

    pub fn connect_by(&mut self, protocol: Protocol, name: &str) -> ConnectionId {
        self.connections += 1;
        let connection = ConnectionId(self.connections);
        let router = RouterId {
            protocol,
            address: IpAddr::from(Ipv4Addr::LOCALHOST),
            name: Some(name.into()),
        };
        self.feed(FeedInput::Connected { connection, router });
        connection
    }

    pub fn send(&mut self, connection: ConnectionId, events: impl Into<Vec<Event>>) {
        let batch = Batch {
            events: events.into(),
            messages: 1,
            omissions: None,
        };
        self.feed(FeedInput::Received { connection, batch });
    }

    pub fn disconnect(&mut self, connection: ConnectionId) {
        self.feed(FeedInput::Closed {
            connection,
            error: None,
        });
    }

    /// Connects a router that sends one peer's routes, post-policy, and waits until it has synced.
    pub fn sync(&mut self, name: &str, peer: u8, prefixes: Range<u32>) -> ConnectionId {
        let connection = self.connect(name);
        let view = enter(View::PostPolicy);
        self.send(
            connection,
            [
                view,
                peer_up(peer),
                announce(peer, prefixes),
                end_of_rib(peer),
            ],
        );
        self.wait(1.0);
        connection
    }

    /// Lets so many seconds pass, tick by tick.
    pub fn wait(&mut self, seconds: f64) {
        let end = self.now + Duration::from_secs_f64(seconds);
        while self.now < end {
            self.tick(TICK);
        }
    }

    pub fn tick(&mut self, time: Duration) {
        self.now += time;
        self.handle(Input::Tick);
    }

    /// Lets time pass with no tick, as when the machine is paused.
    pub fn stall(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
    }

    /// Does what the driver and the runner's task do for one input.
    fn handle(&mut self, input: Input) {
        self.core.handle(input, self.now);
        for table in self.queues.take_requests() {
            self.core.handle(Input::Resend(table), self.now);
        }
        let mut effects = self.core.poll(self.now);
        for _ in 1..self.slices {
            if self
                .core
                .next_poll(self.now)
                .is_none_or(|due| due > self.now)
            {
                break;
            }
            effects.extend(self.core.poll(self.now));
        }
        for effect in effects {
            match effect {
                Effect::Send(update) => {
                    self.queues.send(&update, self.now);
                    self.time = self.time.plus(Duration::from_micros(1));
                    self.ledger.enter(&update, self.time);
                }
                Effect::Order(Order::Close(connection)) => self.closed.push(connection),
                Effect::Order(Order::Recall(peer, recall)) => self.recalled.push((peer, recall)),
                Effect::List(catalogue) => self.list(&catalogue),
                Effect::Report(incident) => self.incidents.push(incident.text),
            }
        }
        for target in self.named.values_mut() {
            target.take_delivery();
            if target.is_behind {
                finish(target.write()).unwrap();
            }
        }
        let step = self
            .runner
            .step(&mut self.target, Some(self.settings.guard));
        if let Err(error) = finish(step) {
            self.pauses
                .push(self.runner.recover(&mut self.target, error.to_string()));
        }
    }

    fn list(&mut self, catalogue: &Catalogue) {
        let mut earlier = std::mem::take(&mut self.named);
        for table in catalogue.iter().filter(|table| !table.name.is_default()) {
            let target = earlier.remove(table.name.as_str());
            let target = target.unwrap_or_else(|| MapTarget::of(table.name.clone(), &self.queues));
            self.named.insert(table.name.to_string(), target);
        }
    }

    /// The status of the default table.
    pub fn table(&self) -> TableStatus {
        self.core.status().tables["default"].clone()
    }

    pub fn is_ready(&self) -> bool {
        self.core.status().health.is_ready
    }

    pub fn alarms(&self) -> Vec<String> {
        self.core.status().health.lines(Severity::Alarm)
    }

    pub fn notes(&self) -> Vec<String> {
        self.core.status().health.lines(Severity::Note)
    }

    pub fn resync(&mut self) {
        self.core.resync(&Resync::All, self.now);
        self.wait(0.05);
    }

    /// What the history says that the default table was.
    pub fn routes_at(&self, time: Timestamp) -> Result<BTreeMap<Prefix, Hop>, HistoryError> {
        let table = TableName::default();
        let listings = self
            .ledger
            .routes(&table, &Filter::default(), Some(time), None)?;
        let routes = listings.into_iter().flat_map(|listing| listing.routes);
        Ok(routes
            .map(|(prefix, hop)| (prefix, Hop::clone(&hop)))
            .collect())
    }

    /// Whether the history has the routes that the target was sent, if that has taken them all.
    pub fn history_agrees(&self) -> bool {
        let Some(wanted) = self
            .target
            .wanted
            .as_ref()
            .filter(|_| self.target.queue.is_settled())
        else {
            return true;
        };
        let hops = wanted
            .iter()
            .map(|(prefix, via)| (*prefix, via.hop.clone()));
        self.routes_at(self.time)
            .is_ok_and(|routes| routes.into_iter().eq(hops))
    }

    /// How many routes the target holds.
    pub fn routes(&self) -> usize {
        self.target.holds.len()
    }

    /// The target's hop for the prefix of this number.
    pub fn hop(&self, number: u32) -> Option<Hop> {
        self.target.holds.get(&prefix(number).into()).cloned()
    }

    /// The state of each router, in the order in which they came.
    pub fn routers(&self) -> Vec<FeedState> {
        let feeds = self.core.status().feeds;
        // The first feed is the followed directory.
        feeds[1..].iter().map(|feed| feed.state).collect()
    }
}

/// Runs a future that never has to wait.
fn finish<T>(future: impl Future<Output = T>) -> T {
    match pin!(future).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => output,
        Poll::Pending => panic!("a step has waited for something"),
    }
}
