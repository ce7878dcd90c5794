//! Many tables: what a thousand small VRFs cost a card and a change, and what ten clients with the
//! whole table cost a server.
//!
//! `FIBFORGE_TABLE` names the routes.

mod support;

use std::io::Write;
use std::net::{IpAddr, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fibforge::{CardClient, Hop};
use support::daemon::{Daemon, wait_until};
use support::update::{Monitored, Route, Update, bgp_dump, routes};
use support::{PATIENCE, SETTLING_TIME, load_table, median, percentile};
use tokio::runtime::Runtime;

const VRFS: u32 = 1000;
const ROUTES_PER_VRF: usize = 100;
const CHANGES: usize = 500;
const CHANGE_SPACING: Duration = Duration::from_millis(10);
const CLIENTS: u8 = 10;
/// A client's policy denies it one route in this many, and each client others.
const DENIED_ONE_IN: usize = 20;

/// A router, a server with one rule, and a card.
struct Rig {
    router: TcpStream,
    server: Daemon,
    card: Daemon,
}

impl Rig {
    fn start(rule: &str) -> Result<Self> {
        let card = Daemon::card()?;
        let config = format!("feeds.bmp = '127.0.0.1:0'\ntable = [{{ name = '{rule}' }}]");
        let server = Daemon::configured(&config, &card)?;
        let router = TcpStream::connect(server.feed_address()?)?;
        router.set_nodelay(true)?;
        Ok(Self {
            router,
            server,
            card,
        })
    }

    /// Waits until the card holds `count` tables, and returns the megabytes of their memories.
    fn settle(&self, count: usize) -> Result<f64> {
        let mut bytes = 0.0;
        wait_until("the card holds every table", || {
            let status = self.card.card_status()?;
            let tables = status["named_tables"]
                .as_array()
                .context("it lists no tables")?;
            bytes = tables
                .iter()
                .filter_map(|table| table["memory_bytes"].as_f64())
                .sum();
            Ok(tables.len() == count)
        })?;
        self.server.wait_until_in_sync()?;
        thread::sleep(SETTLING_TIME);
        Ok(bytes / 1e6)
    }

    /// The milliseconds until a change to a VRF's table shows on the card.
    async fn delay(&mut self, card: &mut CardClient, vrf: u32, round: usize) -> Result<f64> {
        let address = IpAddr::from([198, 19, 255, 255]);
        let gateway = IpAddr::from([198, 19, 0, round as u8 % 2]);
        let update = Update::single(address.into(), Some(gateway));
        let table = format!("vrf-0:{vrf}");
        let start = Instant::now();
        self.router
            .write_all(&Monitored::Vrf(vrf).wrap(&update.to_bgp(1)))?;
        while !card
            .lookup(&table, &[address.into()])
            .await?
            .hops()
            .eq([Some(&Hop::from(gateway))])
        {
            ensure!(start.elapsed() < PATIENCE, "a change never arrived");
        }
        Ok(start.elapsed().as_secs_f64() * 1e3)
    }
}

fn with_vrfs(count: u32, table: &[Route]) -> Result<Rig> {
    let mut rig = Rig::start("vrf-{vrf}")?;
    let empty = rig.card.resident_megabytes()?;
    let stride = table.len() / ROUTES_PER_VRF;
    for vrf in 1..=count {
        let sample = table.iter().skip(vrf as usize % stride).step_by(stride);
        let sample: Vec<Route> = sample.take(ROUTES_PER_VRF).copied().collect();
        rig.router
            .write_all(&Monitored::Vrf(vrf).wrap_all(&bgp_dump(&sample)))?;
    }
    let memories = rig.settle(count as usize)?;
    let card = rig.card.resident_megabytes()?;
    let server = rig.server.resident_megabytes()?;
    println!(
        "{count} VRFs of {ROUTES_PER_VRF} routes: {memories:.2} MB of memories; the card's process \
         takes {card:.1} MB, from {empty:.1} MB; the server takes {server:.1} MB"
    );
    Ok(rig)
}

/// The two rigs take turns, so that the machine's noise falls on both.
async fn compare_delays(table: &[Route]) -> Result<()> {
    let mut sides = Vec::new();
    for count in [1, VRFS] {
        let rig = with_vrfs(count, table)?;
        let card = CardClient::connect(&rig.card.address).await?;
        sides.push((count, rig, card, Vec::new()));
    }
    for round in 0..CHANGES {
        for (count, rig, card, delays) in &mut sides {
            delays.push(rig.delay(card, count.div_ceil(2), round).await?);
            thread::sleep(CHANGE_SPACING);
        }
    }
    for (count, _, _, delays) in &mut sides {
        let middle = median(delays);
        let tail = percentile(delays, 0.99);
        println!("a change in one of {count}: {middle:.2} ms at the median, {tail:.2} ms for 99%");
    }
    Ok(())
}

/// Returns the server's megabytes.
fn with_clients(count: u8, table: &[Route]) -> Result<f64> {
    let mut rig = Rig::start("client-{peer}")?;
    let dump = bgp_dump(table);
    let (updates, ends) = dump.split_at(dump.len() - 2);
    for client in 1..=count {
        let numbered = updates.iter().enumerate();
        let allowed = numbered.filter(|(index, _)| index % DENIED_ONE_IN != usize::from(client));
        let messages: Vec<Vec<u8>> = allowed
            .map(|(_, update)| update)
            .chain(ends)
            .cloned()
            .collect();
        rig.router
            .write_all(&Monitored::Client(client).wrap_all(&messages))?;
    }
    rig.settle(count.into())?;
    let resident = rig.server.resident_megabytes()?;
    let peak = rig.server.peak_megabytes()?;
    println!(
        "{count} clients: the server takes {resident:.0} MB, and took {peak:.0} MB at its peak"
    );
    Ok(resident)
}

fn main() -> Result<()> {
    let table = routes(&load_table()?)?;
    ensure!(
        table.len() >= ROUTES_PER_VRF,
        "the table is too small; set FIBFORGE_TABLE"
    );
    Runtime::new()?.block_on(compare_delays(&table))?;

    let one = with_clients(1, &table)?;
    let ratio = with_clients(CLIENTS, &table)? / one;
    println!("{CLIENTS} clients take {ratio:.2} times the memory of one");
    Ok(())
}
