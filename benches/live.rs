//! From a BMP socket to a card in another process: rate, delay, patch size, memory, and the cost to
//! lookups.
//!
//! `FIBFORGE_TABLE` names the routes, and `FIBFORGE_UPDATES` an MRT file of updates, plain or gzip.
//! `FIBFORGE_CHANGES` is the number of route changes in the last, flat-out measurement.
//! `FIBFORGE_RELEASE` names another `fibforge` command, for which that is then made too. The
//! argument `flat-out` leaves out the rest.

mod support;

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::net::IpAddr;
use std::time::{Duration, Instant};
use std::{env, process, slice, thread};

use anyhow::{Context, Result};
use bgpkit_parser::{BgpElem, BgpkitParser, Elementor};
use fibforge::{CardClient, Fib, Hop, KeyKind, Prefix};
use flate2::read::MultiGzDecoder;
use ipnet::IpNet;
use support::daemon::{Build, Daemon, bind_all_threads, bind_main_thread};
use support::lookups::{Lookups, Pace};
use support::router::Router;
use support::update::{Route, Update, encode_all, routes, visible_changes};
use support::{SETTLING_TIME, load_table, median, percentile, schemes};
use tokio::runtime::{Builder, Runtime};

/// The most changes whose delay is measured under load, and with no load.
const TIMED_CHANGES: usize = 10_000;
const LONE_CHANGES: usize = 300;
/// The flat-out measurement ends after this many changes, or else this many passes.
const DEFAULT_FLAT_OUT_CHANGES: f64 = 1e7;
const MAX_PASSES: usize = 200;

/// The prefixes and next hops of each recorded UPDATE, whichever peer sent it.
fn recorded_updates() -> Result<Vec<Update>> {
    let path =
        env::var("FIBFORGE_UPDATES").unwrap_or_else(|_| "fixtures/route-server-log.mrt".into());
    let file = File::open(&path).with_context(|| path.clone())?;
    let input: Box<dyn Read> = if path.ends_with(".gz") {
        Box::new(MultiGzDecoder::new(file))
    } else {
        Box::new(file)
    };

    let mut elementor = Elementor::new();
    let mut updates = Vec::new();
    for record in BgpkitParser::from_reader(input).into_record_iter() {
        for group in elementor.record_to_elems(record).chunk_by(can_share_update) {
            let prefixes = group.iter().map(|element| element.prefix.prefix.trunc());
            updates.push(Update {
                prefixes: prefixes.collect(),
                gateway: group[0].next_hop,
            });
        }
    }
    let prefixes = prefixes_of(&updates).count();
    println!("{path}: {} updates of {prefixes} prefixes", updates.len());
    Ok(updates)
}

fn can_share_update(one: &BgpElem, other: &BgpElem) -> bool {
    let is_ipv4 = |element: &BgpElem| element.prefix.prefix.addr().is_ipv4();
    one.next_hop == other.next_hop && is_ipv4(one) == is_ipv4(other)
}

fn prefixes_of(updates: &[Update]) -> impl Iterator<Item = IpNet> {
    updates.iter().flat_map(|update| &update.prefixes).copied()
}

fn gateways_by_prefix(table: &[Route]) -> HashMap<IpNet, IpAddr> {
    table
        .iter()
        .map(|route| (route.prefix, route.gateway))
        .collect()
}

/// The updates that put back, one prefix at a time, what the table had before `updates`.
fn undoing(updates: &[Update], table: &[Route]) -> Vec<Update> {
    let gateways = gateways_by_prefix(table);
    prefixes_of(updates)
        .map(|prefix| Update::single(prefix, gateways.get(&prefix).copied()))
        .collect()
}

/// The size in bytes of a fresh compile of `table`, with `updates` applied to it.
fn fresh_bytes(table: &[Route], updates: &[Update]) -> Result<f64> {
    let mut gateways = gateways_by_prefix(table);
    for update in updates {
        for prefix in &update.prefixes {
            match update.gateway {
                Some(gateway) => gateways.insert(*prefix, gateway),
                None => gateways.remove(prefix),
            };
        }
    }

    let mut fibs = Vec::new();
    for kind in [KeyKind::Ipv4, KeyKind::Ipv6] {
        let routes = gateways
            .iter()
            .map(|(prefix, gateway)| (Prefix::from(*prefix), Hop::from(*gateway)))
            .filter(|(prefix, _)| prefix.kind() == kind);
        fibs.push(Fib::new(kind, routes)?);
    }
    let image = fibforge::compile(&fibs, &schemes()?)?;
    Ok(image.to_bytes().len() as f64)
}

/// Changes that lookups can see, and the updates that undo them.
struct Changes {
    forward: Vec<Update>,
    back: Vec<Update>,
}

/// Encoded updates to send flat out, and the size of a fresh compile of the table that they leave.
struct Pass {
    messages: Vec<u8>,
    fresh_bytes: f64,
}

/// A router, a server and a card, with a client that watches for changes on the card.
struct Rig {
    router: Router,
    client: CardClient,
    server: Daemon,
    card: Daemon,
    runtime: Runtime,
    /// The load has a runtime of its own, or the client's lookups would queue behind it.
    load_runtime: Runtime,
}

impl Rig {
    /// Returns once the card forwards with the whole table.
    fn start(build: &Build, table: &[Route]) -> Result<Self> {
        let load_runtime = Runtime::new()?;
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let card = build.card()?;
        let server = build.server("", slice::from_ref(&card))?;
        let router = Router::connect(server.feed_address()?, table)?;
        let client = runtime.block_on(CardClient::connect(&card.address))?;
        let mut rig = Self {
            router,
            client,
            server,
            card,
            runtime,
            load_runtime,
        };
        rig.flush()?;
        Ok(rig)
    }

    fn flush(&mut self) -> Result<()> {
        self.runtime
            .block_on(self.router.flush_to(&mut self.client))
    }

    fn delays(&mut self, changes: &[Update], per_second: f64) -> Result<Vec<f64>> {
        self.router
            .delays(&self.runtime, &mut self.client, changes, per_second)
    }

    fn route_changes(&self) -> Result<f64> {
        let status = self.server.status()?;
        Ok(status["route_changes"].as_f64().unwrap_or_default())
    }

    fn report_memory(&self) -> Result<()> {
        thread::sleep(SETTLING_TIME);
        let resident = self.server.resident_megabytes()?;
        let peak = self.server.peak_megabytes()?;
        println!("server memory: {resident:.0} MB resident, {peak:.0} MB at its peak");
        Ok(())
    }

    fn report_lone_changes(&mut self, changes: &[Update]) -> Result<()> {
        let bytes_before = self.server.card_figure("patch_bytes")?;
        let patches_before = self.server.card_figure("patches")?;
        let mut delays = self.delays(&changes[..changes.len().min(LONE_CHANGES)], 100.0)?;
        let bytes = self.server.card_figure("patch_bytes")? - bytes_before;
        let patches = self.server.card_figure("patches")? - patches_before;

        let mean_bytes = bytes / patches;
        let delay = median(&mut delays);
        println!(
            "a lone change: a patch of {mean_bytes:.0} bytes on average, \
             visible after {delay:.2} ms at the median"
        );
        Ok(())
    }

    fn start_lookups(&self, fib: &Fib, pace: Pace) -> Result<Lookups> {
        let connecting = CardClient::connect(&self.card.address);
        let client = self.load_runtime.block_on(connecting)?;
        Ok(Lookups::start(&self.load_runtime, client, fib, pace))
    }

    /// Returns the lookups, which are still running.
    fn report_delay_under_load(
        &mut self,
        changes: &Changes,
        fib: &Fib,
        pace: Pace,
    ) -> Result<Lookups> {
        self.router.send(&encode_all(&changes.back))?;
        self.flush()?;
        let lookups = self.start_lookups(fib, pace)?;

        let meter = lookups.meter();
        let mut delays = self.delays(&changes.forward, 1000.0)?;
        let rate = meter.millions_per_second();

        let typical = median(&mut delays);
        let slow = percentile(&mut delays, 0.99);
        println!(
            "1,000 changes a second, under {rate:.0} M lookups a second: \
             visible after {typical:.1} ms at the median, 99% within {slow:.1} ms"
        );
        Ok(lookups)
    }

    /// Binds the card and the lookups to some cores, and the server and the router to others.
    fn bind(&self, lookup_cores: &str, server_cores: &str) -> Result<()> {
        bind_all_threads(self.card.id(), lookup_cores)?;
        bind_all_threads(process::id(), lookup_cores)?;
        bind_all_threads(self.server.id(), server_cores)?;
        bind_main_thread(process::id(), server_cores)
    }

    fn report_cost_to_lookups(
        &mut self,
        changes: &Changes,
        lookups: &Lookups,
        layout: &str,
    ) -> Result<()> {
        let mut idle_rates = Vec::new();
        let mut ratios = Vec::new();
        for updates in [&changes.back, &changes.forward].repeat(5) {
            let meter = lookups.meter();
            thread::sleep(Duration::from_secs(1));
            let idle_rate = meter.millions_per_second();

            let meter = lookups.meter();
            self.router.pace(updates, 10_000.0, |_| {})?;
            ratios.push(meter.millions_per_second() / idle_rate);
            idle_rates.push(idle_rate);
        }

        let rate = median(&mut idle_rates);
        let cost = 100.0 * (1.0 - median(&mut ratios));
        println!(
            "one gRPC stream, {layout}: {rate:.0} M IPv4 lookups a second; \
             10,000 changes a second cost it {cost:.1}%"
        );
        Ok(())
    }

    /// Goes round the passes as fast as the card follows, until `wanted` routes have changed.
    fn report_flat_out(
        &mut self,
        passes: &[Pass],
        lookups: Option<Lookups>,
        wanted: f64,
    ) -> Result<()> {
        let changes_before = self.route_changes()?;
        let installs_before = self.server.card_figure("installs")?;
        let mut seconds = 0.0;
        let mut lookup_rates = Vec::new();
        let mut worst_growth = 0.0_f64;
        for pass in passes.iter().cycle().take(MAX_PASSES) {
            let start = Instant::now();
            let meter = lookups.as_ref().map(Lookups::meter);
            self.router.send(&pass.messages)?;
            self.flush()?;
            lookup_rates.push(meter.map_or(0.0, |meter| meter.millions_per_second()));
            seconds += start.elapsed().as_secs_f64();

            let growth = self.server.card_figure("memory_bytes")? / pass.fresh_bytes;
            worst_growth = worst_growth.max(growth);
            if self.route_changes()? - changes_before >= wanted {
                break;
            }
        }

        let changes = self.route_changes()? - changes_before;
        let change_rate = changes / seconds;
        let lookup_rate = median(&mut lookup_rates);
        let installs = self.server.card_figure("installs")? - installs_before;
        println!(
            "flat out, under {lookup_rate:.0} M lookups a second: \
             {changes:.0} changes at {change_rate:.0} a second, with {installs} whole images"
        );
        thread::sleep(SETTLING_TIME);
        let resident = self.server.resident_megabytes()?;
        println!(
            "card memory after each pass: at most {worst_growth:.3} times a fresh compile's; \
             server: {resident:.0} MB resident"
        );
        Ok(())
    }
}

fn report_delays(table: &[Route], ipv4: &Fib, updates: &[Update]) -> Result<()> {
    let mut rig = Rig::start(&Build::current(), table)?;
    rig.report_memory()?;

    let mut forward = visible_changes(table, prefixes_of(updates));
    forward.truncate(TIMED_CHANGES);
    let back = undoing(&forward, table);
    let changes = Changes { forward, back };
    rig.report_lone_changes(&changes.forward)?;
    rig.report_delay_under_load(&changes, ipv4, Pace::Steady)?;
    let lookups = rig.report_delay_under_load(&changes, ipv4, Pace::FlatOut)?;

    // On a small machine the router and the server take time from the lookups, unless they have a
    // core of their own.
    let all_cores = format!("0-{}", thread::available_parallelism()?.get() - 1);
    rig.bind("0", "1")?;
    rig.report_cost_to_lookups(
        &changes,
        &lookups,
        "card and client on one core, server on another",
    )?;
    rig.bind(&all_cores, &all_cores)?;
    rig.report_cost_to_lookups(&changes, &lookups, "all sharing the machine")
}

fn main() -> Result<()> {
    let tables = load_table()?;
    let ipv4 = &tables[0];
    let updates = recorded_updates()?;
    let table = routes(&tables)?;
    if !env::args().any(|argument| argument == "flat-out") {
        report_delays(&table, ipv4, &updates)?;
    }

    let wanted = match env::var("FIBFORGE_CHANGES") {
        Ok(count) => count.parse()?,
        Err(_) => DEFAULT_FLAT_OUT_CHANGES,
    };
    let passes = [
        Pass {
            messages: encode_all(&updates),
            fresh_bytes: fresh_bytes(&table, &updates)?,
        },
        Pass {
            messages: encode_all(&undoing(&updates, &table)),
            fresh_bytes: fresh_bytes(&table, &[])?,
        },
    ];
    for build in Build::all() {
        println!("{}:", build.name);
        let mut rig = Rig::start(&build, &table)?;
        rig.report_flat_out(&passes, None, wanted)?;
        let lookups = rig.start_lookups(ipv4, Pace::FlatOut)?;
        rig.report_flat_out(&passes, Some(lookups), wanted)?;
    }
    Ok(())
}
