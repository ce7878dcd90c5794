//! One server with 1 card and with 64, each a process: its cost for each card, and what a stalled
//! one does.
//!
//! `FIBFORGE_TABLE` names the routes.

mod support;

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use fibforge::CardClient;
use support::router::{Router, routes, visible_changes};
use support::{Daemon, load_table, percentile};

const CARDS: usize = 64;
/// Low enough for all the cards to share a small machine.
const CHANGES_A_SECOND: f64 = 25.0;
const CHANGES_A_ROUND: usize = 50;
const ROUNDS: usize = 6;

fn main() -> Result<()> {
    let (table, runtime) = (routes(&load_table()?)?, tokio::runtime::Runtime::new()?);
    let changes = visible_changes(
        &table,
        table
            .iter()
            .step_by(table.len() / 5000 + 1)
            .map(|route| route.0),
    );
    ensure!(
        changes.len() >= 2 * ROUNDS * CHANGES_A_ROUND,
        "the table needs more /24s; set FIBFORGE_TABLE"
    );
    let mut costs = Vec::new();
    for count in [1, CARDS] {
        let cards: Vec<Daemon> = (0..count).map(|_| Daemon::card()).collect::<Result<_>>()?;
        let (server, mut watched) = (
            Daemon::server(&cards)?,
            runtime.block_on(CardClient::connect(&cards[count / 2].address))?,
        );
        let mut router = Router::connect(&server.bmp, &table)?;
        runtime.block_on(router.flush_to(&mut watched))?;
        server.wait_until_in_sync()?;
        std::thread::sleep(Duration::from_secs(1));

        let (mut delays, mut cpu) = ([Vec::new(), Vec::new()], Vec::new());
        for (round, changes) in changes.chunks(CHANGES_A_ROUND).take(2 * ROUNDS).enumerate() {
            let is_stalled = round % 2 == 1 && count > 1;
            cards[0].signal(if is_stalled { "STOP" } else { "CONT" })?;
            let (before, start) = (server.cpu_seconds()?, Instant::now());
            delays[usize::from(is_stalled)].extend(router.delays(
                &runtime,
                &mut watched,
                changes,
                CHANGES_A_SECOND,
            )?);
            cpu.push(100.0 * (server.cpu_seconds()? - before) / start.elapsed().as_secs_f64());
        }
        let (memory, cpu) = (
            server.memory("VmRSS")?,
            cpu.iter().sum::<f64>() / cpu.len() as f64,
        );
        let [running, stalled] = delays.map(|mut delays| {
            if delays.is_empty() {
                0.0
            } else {
                percentile(&mut delays, 0.5)
            }
        });
        println!(
            "{count} cards: the server takes {memory:.1} MB and {cpu:.1}% of a core; a change takes {running:.2} ms at the median"
        );
        if count > 1 {
            println!(
                "with one of them stalled: {stalled:.2} ms, or {:.2} times that",
                stalled / running
            );
        }
        costs.push((memory, cpu));
    }
    let added = (CARDS - 1) as f64;
    let (memory, cpu) = (
        (costs[1].0 - costs[0].0) / added,
        (costs[1].1 - costs[0].1) / added,
    );
    println!(
        "each added card: {memory:.2} MB, and {cpu:.2}% of a core at {CHANGES_A_SECOND} changes a second"
    );
    Ok(())
}
