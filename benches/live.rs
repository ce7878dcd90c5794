//! From a BMP socket to a card in another process: rate, delay, patch size, memory, and the cost to
//! lookups.
//!
//! `FIBFORGE_TABLE` names the routes, and `FIBFORGE_UPDATES` an MRT file of updates, plain or gzip.

mod support;

use std::collections::HashMap;
use std::io::Read;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bgpkit_parser::{BgpkitParser, Elementor};
use fibforge::{CardClient, Fib, Key, KeyKind};
use ipnet::IpNet;
use support::router::{Router, Update, encode, routes, visible_changes};
use support::traffic::Traffic;
use support::{Daemon, bind, load_table, percentile};
use tokio::runtime::{Builder, Runtime};
use tokio_stream::StreamExt;

const GRPC_BATCH: usize = 16_384;
/// Between batches, for 20 million lookups a second, and for as many as the card answers.
const STEADY: Duration = Duration::from_micros(800);
const FLAT_OUT: Duration = Duration::ZERO;

/// The prefixes and next hops of each recorded UPDATE, whichever peer sent it.
fn recorded_updates() -> Result<Vec<Update>> {
    let path = std::env::var("FIBFORGE_UPDATES")
        .unwrap_or_else(|_| "fixtures/route-server-log.mrt".into());
    let file = std::fs::File::open(&path).with_context(|| path.clone())?;
    let input: Box<dyn Read> = if path.ends_with(".gz") {
        Box::new(flate2::read::MultiGzDecoder::new(file))
    } else {
        Box::new(file)
    };
    let (mut elementor, mut updates) = (Elementor::new(), Vec::new());
    for record in BgpkitParser::from_reader(input).into_record_iter() {
        let elements = elementor.record_to_elems(record);
        let groups = elements.chunk_by(|a, b| {
            (a.next_hop, a.prefix.prefix.max_prefix_len())
                == (b.next_hop, b.prefix.prefix.max_prefix_len())
        });
        updates.extend(groups.map(|group| {
            (
                group
                    .iter()
                    .map(|element| element.prefix.prefix.trunc())
                    .collect(),
                group[0].next_hop,
            )
        }));
    }
    println!(
        "{path}: {} updates of {} prefixes",
        updates.len(),
        updates
            .iter()
            .map(|update: &Update| update.0.len())
            .sum::<usize>()
    );
    Ok(updates)
}

/// The updates that put back, one prefix at a time, what the table had before `updates`.
fn undoing(updates: &[Update], table: &[(IpNet, IpAddr)]) -> Vec<Update> {
    let table: HashMap<IpNet, IpAddr> = table.iter().copied().collect();
    updates
        .iter()
        .flat_map(|update| &update.0)
        .map(|prefix| (vec![*prefix], table.get(prefix).copied()))
        .collect()
}

/// One stream of packed lookups, until it is dropped.
struct Lookups {
    answered: Arc<AtomicU64>,
    is_over: Arc<AtomicBool>,
}

impl Lookups {
    fn start(runtime: &Runtime, mut card: CardClient, fib: &Fib, interval: Duration) -> Self {
        let key = |value: &u128| Key::from(IpAddr::V4((*value as u32).into()));
        let batches: Vec<Arc<[Key]>> = Traffic::Routed
            .draw(fib, 1 << 18)
            .chunks(GRPC_BATCH)
            .map(|batch| batch.iter().map(key).collect())
            .collect();
        let lookups = Self {
            answered: Arc::default(),
            is_over: Arc::default(),
        };
        let (answered, is_over) = (Arc::clone(&lookups.answered), Arc::clone(&lookups.is_over));
        let requests = batches
            .into_iter()
            .cycle()
            .take_while(move |_| !is_over.load(Relaxed));
        runtime.spawn(async move {
            let start = tokio::time::Instant::now();
            let paced =
                tokio_stream::iter(requests.zip(0..)).then(move |(batch, index)| async move {
                    if interval != FLAT_OUT {
                        tokio::time::sleep_until(start + interval * index).await;
                    }
                    batch
                });
            let mut replies = card.lookup_stream("ipv4", paced).await?;
            while let Some(answers) = replies.next().await? {
                answered.fetch_add(answers.hops().len() as u64, Relaxed);
            }
            anyhow::Ok(())
        });
        lookups
    }

    /// Millions a second while `work` runs.
    fn rate_during(&self, work: impl FnOnce() -> Result<()>) -> Result<f64> {
        let (before, start) = (self.answered.load(Relaxed), Instant::now());
        work().map(|()| {
            (self.answered.load(Relaxed) - before) as f64 / start.elapsed().as_secs_f64() / 1e6
        })
    }
}

impl Drop for Lookups {
    fn drop(&mut self) {
        self.is_over.store(true, Relaxed);
    }
}

/// The bytes of memory that a fresh compile of `table` takes, with `updates` over it.
fn fresh_bytes(table: &[(IpNet, IpAddr)], updates: &[Update]) -> Result<f64> {
    let mut routes: HashMap<IpNet, Option<IpAddr>> = table
        .iter()
        .map(|(prefix, hop)| (*prefix, Some(*hop)))
        .collect();
    routes.extend(
        updates
            .iter()
            .flat_map(|(prefixes, hop)| prefixes.iter().map(|prefix| (*prefix, *hop))),
    );
    let routes = || {
        routes.iter().filter_map(|(prefix, hop)| {
            Some((
                fibforge::Prefix::from(*prefix),
                fibforge::Hop::from((*hop)?),
            ))
        })
    };
    let [ipv4, ipv6] = [KeyKind::Ipv4, KeyKind::Ipv6]
        .map(|kind| Fib::new(kind, routes().filter(|(prefix, _)| prefix.kind() == kind)));
    let schemes = support::schemes()?;
    Ok(fibforge::compile(&[ipv4?, ipv6?], &schemes)?
        .to_bytes()
        .len() as f64)
}

fn main() -> Result<()> {
    let (tables, updates) = (load_table()?, recorded_updates()?);
    // In one runtime, the lookup that watches for a change would queue behind those that make the
    // load.
    let (load, runtime) = (
        Runtime::new()?,
        Builder::new_current_thread().enable_all().build()?,
    );
    let (table, cards) = (routes(&tables)?, [Daemon::card()?]);
    let server = Daemon::server(&cards)?;
    let connect = |runtime: &Runtime| runtime.block_on(CardClient::connect(&cards[0].address));
    let (mut router, mut card) = (Router::connect(&server.bmp, &table)?, connect(&runtime)?);
    runtime.block_on(router.flush_to(&mut card))?;
    std::thread::sleep(Duration::from_secs(1));
    println!(
        "server memory: {:.0} MB resident, {:.0} MB at its peak",
        server.memory("VmRSS")?,
        server.memory("VmHWM")?
    );
    let link = |field: &str| {
        anyhow::Ok(
            server.status()?["cards"][0][field]
                .as_f64()
                .unwrap_or_default(),
        )
    };

    let mut moves = visible_changes(&table, updates.iter().flat_map(|update| update.0.clone()));
    moves.truncate(10_000);
    let (lone, restore) = (&moves[..moves.len().min(300)], undoing(&moves, &table));
    let before = [link("patch_bytes")?, link("patches")?];
    let mut delays = router.delays(&runtime, &mut card, lone, 100.0)?;
    let mean_bytes = (link("patch_bytes")? - before[0]) / (link("patches")? - before[1]);
    println!(
        "a lone change: a patch of {mean_bytes:.0} bytes on average, visible after {:.2} ms at the median",
        percentile(&mut delays, 0.5)
    );

    let mut delay_under = |interval: Duration| {
        router.send(&restore.iter().flat_map(encode).collect::<Vec<u8>>())?;
        runtime.block_on(router.flush_to(&mut card))?;
        let lookups = Lookups::start(&load, connect(&load)?, &tables[0], interval);
        let rate = lookups.rate_during(|| {
            router
                .delays(&runtime, &mut card, &moves, 1000.0)
                .map(|measured| delays = measured)
        })?;
        let [median, slow] = [0.5, 0.99].map(|share| percentile(&mut delays, share));
        println!(
            "1,000 changes a second, under {rate:.0} M lookups a second: visible after {median:.1} ms at the median, 99% within {slow:.1} ms"
        );
        anyhow::Ok(lookups)
    };
    drop(delay_under(STEADY)?);
    let lookups = delay_under(FLAT_OUT)?;

    // On a small machine the router and the server take time from the lookups, unless they have a
    // core of their own.
    let all = format!("0-{}", std::thread::available_parallelism()?.get() - 1);
    for (layout, lookups_on, others_on) in [
        ("card and client on one core, server on another", "0", "1"),
        ("all sharing the machine", &all, &all),
    ] {
        [cards[0].id(), std::process::id()]
            .into_iter()
            .try_for_each(|process| bind("-ap", process, lookups_on))?;
        bind("-ap", server.id(), others_on)
            .and_then(|()| bind("-p", std::process::id(), others_on))?;
        let (mut idle, mut ratios) = (Vec::new(), Vec::new());
        for changes in [&restore, &moves].into_iter().cycle().take(10) {
            idle.push(lookups.rate_during(|| {
                std::thread::sleep(Duration::from_secs(1));
                Ok(())
            })?);
            ratios.push(
                lookups.rate_during(|| router.pace(changes, 10_000.0, |_| {}))?
                    / idle[idle.len() - 1],
            );
        }
        let (idle, cost) = (
            percentile(&mut idle, 0.5),
            100.0 * (1.0 - percentile(&mut ratios, 0.5)),
        );
        println!(
            "one gRPC stream, {layout}: {idle:.0} M IPv4 lookups a second; 10,000 changes a second cost it {cost:.1}%"
        );
    }

    let wanted: f64 = std::env::var("FIBFORGE_CHANGES").map_or(Ok(1e7), |count| count.parse())?;
    let undone = undoing(&updates, &table);
    let passes =
        [&updates, &undone].map(|updates| updates.iter().flat_map(encode).collect::<Vec<u8>>());
    let fresh = [fresh_bytes(&table, &updates)?, fresh_bytes(&table, &[])?];
    let changed = || {
        anyhow::Ok(
            server.status()?["route_changes"]
                .as_f64()
                .unwrap_or_default(),
        )
    };
    let (first, installs, mut seconds, mut rates, mut worst) =
        (changed()?, link("installs")?, 0.0, Vec::new(), 0.0_f64);
    for (bytes, fresh) in passes.iter().zip(fresh).cycle() {
        let start = Instant::now();
        rates.push(lookups.rate_during(|| {
            router
                .send(bytes)
                .and_then(|()| runtime.block_on(router.flush_to(&mut card)))
        })?);
        seconds += start.elapsed().as_secs_f64();
        worst = worst.max(link("memory_bytes")? / fresh);
        if changed()? - first >= wanted || rates.len() == 200 {
            break;
        }
    }
    let (count, rate) = (changed()? - first, percentile(&mut rates, 0.5));
    println!(
        "flat out, under {rate:.0} M lookups a second: {count:.0} changes at {:.0} a second, with {} whole images",
        count / seconds,
        link("installs")? - installs
    );
    std::thread::sleep(Duration::from_secs(1));
    println!(
        "card memory after each pass: at most {worst:.3} times a fresh compile's; server: {:.0} MB resident",
        server.memory("VmRSS")?
    );
    Ok(())
}
