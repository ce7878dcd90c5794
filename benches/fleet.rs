//! One server with 1 card and with 64, each a process: what each card costs the server, and what a
//! stalled card does to the others.
//!
//! `FIBFORGE_TABLE` names the routes.

mod support;

use std::thread;
use std::time::Instant;

use anyhow::{Result, ensure};
use fibforge::CardClient;
use support::daemon::Daemon;
use support::router::Router;
use support::update::{Route, Update, routes, visible_changes};
use support::{SETTLING_TIME, load_table, median};
use tokio::runtime::Runtime;

const CARDS: usize = 64;
/// Low enough for all the cards to share a small machine.
const CHANGES_PER_SECOND: f64 = 25.0;
const CHANGES_PER_ROUND: usize = 50;
/// With more than one card, one of them is stalled in every other round.
const ROUNDS: usize = 12;

/// What the server takes.
struct Cost {
    megabytes: f64,
    /// In percent of a core.
    cpu: f64,
}

/// Runs a server with `count` cards, and prints its cost and the delay of a change.
fn measure(runtime: &Runtime, count: usize, table: &[Route], changes: &[Update]) -> Result<Cost> {
    let mut cards = Vec::new();
    for _ in 0..count {
        cards.push(Daemon::card()?);
    }
    let server = Daemon::server(&cards)?;
    let mut watched = runtime.block_on(CardClient::connect(&cards[count / 2].address))?;
    let mut router = Router::connect(server.feed_address()?, table)?;
    runtime.block_on(router.flush_to(&mut watched))?;
    server.wait_until_in_sync()?;
    thread::sleep(SETTLING_TIME);

    let mut running_delays = Vec::new();
    let mut stalled_delays = Vec::new();
    let mut cpu_sum = 0.0;
    for (round, changes) in changes.chunks(CHANGES_PER_ROUND).take(ROUNDS).enumerate() {
        let delays = if round % 2 == 1 && count > 1 {
            cards[0].signal("STOP")?;
            &mut stalled_delays
        } else {
            cards[0].signal("CONT")?;
            &mut running_delays
        };
        let cpu_before = server.cpu_seconds()?;
        let start = Instant::now();
        delays.extend(router.delays(runtime, &mut watched, changes, CHANGES_PER_SECOND)?);
        let cpu_seconds = server.cpu_seconds()? - cpu_before;
        cpu_sum += 100.0 * cpu_seconds / start.elapsed().as_secs_f64();
    }

    let megabytes = server.resident_megabytes()?;
    let cpu = cpu_sum / ROUNDS as f64;
    let running = median(&mut running_delays);
    println!(
        "{count} cards: the server takes {megabytes:.1} MB and {cpu:.1}% of a core; \
         a change takes {running:.2} ms at the median"
    );
    if count > 1 {
        let stalled = median(&mut stalled_delays);
        let ratio = stalled / running;
        println!("with one of them stalled: {stalled:.2} ms, or {ratio:.2} times that");
    }
    Ok(Cost { megabytes, cpu })
}

fn main() -> Result<()> {
    let table = routes(&load_table()?)?;
    let runtime = Runtime::new()?;
    let sample = table.iter().step_by(table.len() / 5000 + 1);
    let changes = visible_changes(&table, sample.map(|route| route.prefix));
    ensure!(
        changes.len() >= ROUNDS * CHANGES_PER_ROUND,
        "the table needs more /24s; set FIBFORGE_TABLE"
    );

    let one = measure(&runtime, 1, &table, &changes)?;
    let many = measure(&runtime, CARDS, &table, &changes)?;

    let added = (CARDS - 1) as f64;
    let megabytes = (many.megabytes - one.megabytes) / added;
    let cpu = (many.cpu - one.cpu) / added;
    println!(
        "each added card: {megabytes:.2} MB, and {cpu:.2}% of a core \
         at {CHANGES_PER_SECOND} changes a second"
    );
    Ok(())
}
