//! From a BMP Peer Down to a card in another process that no longer uses the peer; what the loss of
//! many small peers costs other changes; and the size of a default route's patch.
//!
//! `FIBFORGE_TABLE` names the routes. `FIBFORGE_RELEASE` names another `fibforge` command, which is
//! measured too, without `backup`.

mod support;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::{Duration, Instant};
use std::{slice, thread};

use anyhow::{Result, ensure};
use fibforge::{CardClient, Dataplane, Fib, Hop, Key, KeyKind, Prefix};
use ipnet::IpNet;
use support::daemon::{Build, Daemon};
use support::router::Router;
use support::update::{Monitored, Route, Update, bgp_dump, routes};
use support::{PATIENCE, SETTLING_TIME, load_table, median, schemes};
use tokio::runtime::{Builder, Runtime};

const ROUNDS: usize = 5;
const FEW_ROUTES: usize = 10_000;
const SMALL_PEERS: u32 = 1000;
/// How many addresses of each family are watched during a failover. All are checked after it.
const WATCHED: usize = 128;

const PRIMARY: Monitored = Monitored::Peer(Ipv4Addr::new(192, 0, 2, 2));
const SECONDARY: Monitored = Monitored::Peer(Ipv4Addr::new(192, 0, 2, 3));
const PLAIN: &str = "feeds.quiet = 0.5";
const BACKUP: &str = "feeds.quiet = 0.5\npolicy.backup = true";

/// An address that no table uses, in the family of `prefix`.
fn gateway(prefix: IpNet, host: u8) -> IpAddr {
    match prefix {
        IpNet::V4(_) => Ipv4Addr::new(198, 18, 0, host).into(),
        IpNet::V6(_) => Ipv6Addr::new(0x3fff, 0, 0, 0, 0, 0, 0, host.into()).into(),
    }
}

/// The same prefixes, spread over these hosts.
fn through(table: &[Route], hosts: &[u8]) -> Vec<Route> {
    let route = |(route, host): (&Route, &u8)| Route {
        prefix: route.prefix,
        gateway: gateway(route.prefix, *host),
    };
    table.iter().zip(hosts.iter().cycle()).map(route).collect()
}

fn dataplane(table: &[Route]) -> Result<Dataplane> {
    let mut fibs = Vec::new();
    for kind in [KeyKind::Ipv4, KeyKind::Ipv6] {
        let routes = table
            .iter()
            .map(|route| (Prefix::from(route.prefix), Hop::from(route.gateway)));
        fibs.push(Fib::new(
            kind,
            routes.filter(|(prefix, _)| prefix.kind() == kind),
        )?);
    }
    Ok(Dataplane::new(fibforge::compile(&fibs, &schemes()?)?)?)
}

/// Two peers with the same prefixes.
struct Scenario {
    name: String,
    primary: Vec<u8>,
    secondary: Vec<u8>,
    before: Dataplane,
    after: Dataplane,
    /// The first address of each prefix, for each family.
    keys: [Vec<Key>; 2],
}

impl Scenario {
    fn new(gateways: &str, primary: &[Route], secondary: &[Route]) -> Result<Self> {
        let keys = primary.iter().map(|route| Key::from(route.prefix.addr()));
        Ok(Self {
            name: format!("{} routes, {gateways}", primary.len()),
            primary: PRIMARY.wrap_all(&bgp_dump(primary)),
            secondary: SECONDARY.wrap_all(&bgp_dump(secondary)),
            before: dataplane(primary)?,
            after: dataplane(secondary)?,
            keys: keys.partition(|key| key.kind() == KeyKind::Ipv4).into(),
        })
    }
}

struct Rig {
    router: Router,
    client: CardClient,
    server: Daemon,
    _card: Daemon,
    runtime: Runtime,
}

impl Rig {
    fn start(build: &Build, config: &str) -> Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let card = build.card()?;
        let server = build.server(config, slice::from_ref(&card))?;
        Ok(Self {
            router: Router::connect(server.feed_address()?, &[])?,
            client: runtime.block_on(CardClient::connect(&card.address))?,
            server,
            _card: card,
            runtime,
        })
    }

    /// Sends messages, and returns the milliseconds until a change after them is on the card.
    fn deliver(&mut self, messages: &[u8]) -> Result<f64> {
        let start = Instant::now();
        self.router.send(messages)?;
        self.runtime
            .block_on(self.router.flush_to(&mut self.client))?;
        let milliseconds = start.elapsed().as_secs_f64() * 1e3;
        self.server.wait_until_in_sync()?;
        thread::sleep(SETTLING_TIME);
        Ok(milliseconds)
    }

    /// Looks up keys of one family. Returns the card's generation if all have their new hop, and
    /// fails if any has neither that nor its old one.
    fn has_moved(&mut self, scenario: &Scenario, keys: &[Key]) -> Result<Option<u64>> {
        let answers = self
            .runtime
            .block_on(self.client.lookup(keys[0].kind().name(), keys))?;
        let mut has_moved = true;
        for (&key, hop) in keys.iter().zip(answers.hops()) {
            if hop != scenario.after.lookup(key) {
                ensure!(
                    hop == scenario.before.lookup(key),
                    "{key} has a third hop: {hop:?}"
                );
                has_moved = false;
            }
        }
        Ok(has_moved.then(|| answers.generation()))
    }

    /// Returns the milliseconds until the card had the first generation without the primary.
    fn fail_over(&mut self, scenario: &Scenario) -> Result<f64> {
        let watched = scenario.keys.each_ref().map(|keys| {
            let step = keys.len().div_ceil(WATCHED);
            keys.iter()
                .rev()
                .step_by(step)
                .copied()
                .collect::<Vec<Key>>()
        });
        let start = Instant::now();
        self.router.send(&PRIMARY.down())?;
        let mut generation = None;
        for keys in &watched {
            generation = self.has_moved(scenario, keys)?;
            while generation.is_none() {
                ensure!(start.elapsed() < PATIENCE, "the card never failed over");
                thread::sleep(Duration::from_micros(50) + start.elapsed() / 100);
                generation = self.has_moved(scenario, keys)?;
            }
        }
        let milliseconds = start.elapsed().as_secs_f64() * 1e3;

        self.server.wait_until_in_sync()?;
        for keys in scenario.keys.iter().flat_map(|keys| keys.chunks(1 << 14)) {
            let last = self.has_moved(scenario, keys)?;
            ensure!(last.is_some(), "the card does not end equal to the routes");
            ensure!(
                last == generation,
                "the watched addresses were not the last"
            );
        }
        Ok(milliseconds)
    }

    fn report_small_peers(&mut self) -> Result<()> {
        let mut announcements = Vec::new();
        let mut losses = Vec::new();
        for number in 0..SMALL_PEERS {
            let address = Ipv4Addr::from_bits(Ipv4Addr::new(198, 19, 0, 0).to_bits() + number);
            let update = Update::single(IpAddr::V4(address).into(), Some([198, 18, 0, 9].into()));
            announcements.extend(Monitored::Peer(address).wrap(&update.to_bgp(64510)));
            losses.extend(Monitored::Peer(address).down());
        }
        self.deliver(&announcements)?;
        let delay = self.deliver(&losses)?;
        println!("    a change behind the loss of {SMALL_PEERS} one-route peers: {delay:.1} ms");
        Ok(())
    }

    fn report_default_routes(&mut self) -> Result<()> {
        for default in ["0.0.0.0/0", "::/0"] {
            let prefix: IpNet = default.parse()?;
            let mut sizes = Vec::new();
            for host in [Some(20), Some(21), None] {
                let installs = self.server.card_figure("installs")?;
                let before = self.server.card_figure("patch_bytes")?;
                let update = Update::single(prefix, host.map(|host| gateway(prefix, host)));
                self.router.send(&update.encode())?;
                thread::sleep(SETTLING_TIME);
                self.server.wait_until_in_sync()?;
                sizes.push(if self.server.card_figure("installs")? > installs {
                    "a whole image".into()
                } else {
                    format!("{} bytes", self.server.card_figure("patch_bytes")? - before)
                });
            }
            println!(
                "    {default} added, changed and withdrawn: {}",
                sizes.join(", ")
            );
        }
        Ok(())
    }
}

/// Returns the rig, with the secondary's routes.
fn report_failover(build: &Build, config: &str, scenario: &Scenario) -> Result<Rig> {
    let mut rig = Rig::start(build, config)?;
    rig.deliver(&scenario.secondary)?;
    let mut times = Vec::new();
    let mut megabytes = Vec::new();
    for _ in 0..ROUNDS {
        rig.deliver(&scenario.primary)?;
        megabytes.push(rig.server.resident_megabytes()?);
        times.push(rig.fail_over(scenario)?);
    }
    let with = if config == BACKUP { "with" } else { "without" };
    println!(
        "  {}, {with} backup: {:.1} ms ({:.1} to {:.1}); server: {:.0} MB",
        build.name,
        median(&mut times),
        times[0],
        times[ROUNDS - 1],
        median(&mut megabytes),
    );
    Ok(rig)
}

fn main() -> Result<()> {
    let table = routes(&load_table()?)?;
    let sample = |index: usize| table[index * table.len() / FEW_ROUTES];
    let mut few: Vec<Route> = (0..FEW_ROUTES).map(sample).collect();
    few.dedup_by_key(|route| route.prefix);
    let several = "its own gateways, then four";
    let one = "one gateway a peer";
    for scenario in [
        Scenario::new(several, &few, &through(&few, &[1, 2, 3, 4]))?,
        Scenario::new(one, &through(&few, &[1]), &through(&few, &[2]))?,
    ] {
        println!("{}:", scenario.name);
        report_failover(&Build::current(), BACKUP, &scenario)?;
    }
    let scenarios = [
        Scenario::new(several, &table, &through(&table, &[1, 2, 3, 4]))?,
        Scenario::new(one, &through(&table, &[1]), &through(&table, &[2]))?,
    ];
    for (index, scenario) in scenarios.iter().enumerate() {
        println!("{}:", scenario.name);
        report_failover(&Build::current(), BACKUP, scenario)?;
        for build in Build::all() {
            let mut rig = report_failover(&build, PLAIN, scenario)?;
            if index == 0 {
                rig.report_small_peers()?;
                rig.report_default_routes()?;
            }
        }
    }
    Ok(())
}
