//! The default schemes beside DPDK's rte_fib and rte_fib6, two crates, and a bare array read.
//!
//! All run on one core, over the same addresses, in interleaved rounds, and every answer is
//! compared. `FIBFORGE_TABLE` names the routes. These are rates of an emulator on this machine, not
//! of hardware.

mod dpdk;
mod plot;
#[path = "../support/mod.rs"]
mod support;

use std::collections::HashMap;
use std::hint::black_box;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Instant;

use anyhow::{Result, ensure};
use dpdk::Dpdk;
use fibforge::{Dataplane, Fib, Hop, HopId, KeyKind, Schemes, Table};
use ipnet::{Ipv4Net, Ipv6Net};
use support::traffic::Traffic;
use support::{load_table, percentile};

const ADDRESSES: usize = 1 << 23;
const BATCH: usize = 64;
const ROUNDS: usize = 7;

/// Every engine gets our hop ids, so that answers compare directly.
struct Route {
    first: u128,
    length: u8,
    hop: HopId,
}

struct Row {
    name: String,
    /// Millions a second, at the median.
    rate: f64,
}

/// Looks up every address. It keeps the answers only if given a place for them.
type Run<'a> = Box<dyn Fn(Option<&mut Vec<u64>>) + 'a>;

fn batched<'a, A, H: Copy + Default + Into<u64>>(
    addresses: &'a [A],
    lookup: impl Fn(&[A], &mut [H]) + 'a,
) -> Run<'a> {
    Box::new(move |mut answers| {
        let mut hops = [H::default(); BATCH];
        for batch in addresses.as_chunks::<BATCH>().0 {
            lookup(batch, black_box(&mut hops));
            if let Some(answers) = &mut answers {
                answers.extend(hops.map(Into::into));
            }
        }
    })
}

fn single<'a, A: Copy>(addresses: &'a [A], lookup: impl Fn(A) -> HopId + 'a) -> Run<'a> {
    batched(addresses, move |batch, hops| {
        batch
            .iter()
            .zip(hops)
            .for_each(|(address, hop)| *hop = lookup(*address))
    })
}

/// What differs between the two families.
trait Address: Copy + poptrie::Address {
    type Network: prefix_trie::Prefix;
    fn new(value: u128) -> Self;
    fn ip(self) -> IpAddr;
    fn network(self, length: u8) -> Self::Network;
    fn for_dpdk(self) -> Self;
    fn hash(self) -> u32;
    fn lookup(table: &Table, addresses: &[Self], hops: &mut [HopId]);
}

impl Address for u32 {
    type Network = Ipv4Net;

    fn new(value: u128) -> Self {
        value as Self
    }

    fn ip(self) -> IpAddr {
        Ipv4Addr::from_bits(self).into()
    }

    fn network(self, length: u8) -> Ipv4Net {
        Ipv4Net::new_assert(self.into(), length)
    }

    fn for_dpdk(self) -> Self {
        self
    }

    fn hash(self) -> u32 {
        self & !0xff
    }

    fn lookup(table: &Table, addresses: &[Self], hops: &mut [HopId]) {
        table.lookup_ipv4(addresses, hops);
    }
}

impl Address for u128 {
    type Network = Ipv6Net;

    fn new(value: u128) -> Self {
        value
    }

    fn ip(self) -> IpAddr {
        Ipv6Addr::from_bits(self).into()
    }

    fn network(self, length: u8) -> Ipv6Net {
        Ipv6Net::new_assert(self.into(), length)
    }

    fn for_dpdk(self) -> Self {
        self.to_be()
    }

    fn hash(self) -> u32 {
        ((self >> 80) as u32).wrapping_mul(0x9e37_79b9)
    }

    fn lookup(table: &Table, addresses: &[Self], hops: &mut [HopId]) {
        table.lookup_ipv6(addresses, hops);
    }
}

/// The first run gives the answers that all others but the last, the floor, must match.
fn race(runs: Vec<(String, Run<'_>)>) -> Result<Vec<Row>> {
    let answers = |run: &Run<'_>| {
        let mut answers = Vec::with_capacity(ADDRESSES);
        run(Some(&mut answers));
        answers
    };
    let due = answers(&runs[0].1);
    for (name, run) in &runs[1..runs.len() - 1] {
        ensure!(answers(run) == due, "{name} answers otherwise");
    }
    let mut rates = vec![Vec::new(); runs.len()];
    for _ in 0..ROUNDS {
        // The slowest would otherwise take most of the time.
        for ((_, run), rates) in runs
            .iter()
            .zip(&mut rates)
            .filter(|(_, rates)| rates.len() < 3 || rates[0] > 30.0)
        {
            let start = Instant::now();
            run(None);
            rates.push(ADDRESSES as f64 / start.elapsed().as_secs_f64() / 1e6);
        }
    }
    Ok(runs
        .into_iter()
        .zip(rates)
        .map(|((name, _), mut rates)| Row {
            name,
            rate: percentile(&mut rates, 0.5),
        })
        .collect())
}

/// Returns the seconds that DPDK took to fill its table.
fn compare<A: Address>(
    dpdk: Dpdk,
    fib: &Fib,
    schemes: &Schemes,
    races: &mut Vec<(String, Vec<Row>)>,
) -> Result<f64> {
    let ids: HashMap<&Hop, HopId> = fib.hops().iter().map(|(id, hop)| (hop, id)).collect();
    let route = |(prefix, hop): (fibforge::Prefix, &Hop)| Route {
        first: prefix.first().value(),
        length: prefix.length() as u8,
        hop: ids[hop],
    };
    let routes: Vec<Route> = fib.iter().map(route).collect();
    let [huge, small] = [true, false].map(|is_huge| {
        dpdk::allow_huge_pages(is_huge);
        anyhow::Ok(Dataplane::new(fibforge::compile(
            std::slice::from_ref(fib),
            schemes,
        )?)?)
    });
    let (huge, small, theirs) = (
        huge?,
        small?,
        dpdk.fill(fib.kind() == KeyKind::Ipv6, &routes)?,
    );
    let (ours, bytes) = (&small.tables()[0], small.image().to_bytes().len());
    let poptrie: poptrie::Poptrie<(A, u8), HopId> = routes
        .iter()
        .map(|route| ((A::new(route.first), route.length), route.hop))
        .collect();
    let trie: prefix_trie::PrefixMap<A::Network, HopId> = routes
        .iter()
        .map(|route| (A::new(route.first).network(route.length), route.hop))
        .collect();
    let floor = black_box(vec![1_u8; bytes]);
    println!(
        "\n{}: {:.2} MB as {}; DPDK has {:.1} MB in use, {:.1} times that",
        fib.kind(),
        bytes as f64 / 1e6,
        ours.scheme(),
        theirs.bytes as f64 / 1e6,
        theirs.bytes as f64 / bytes as f64
    );

    for traffic in Traffic::suited_to(fib) {
        let addresses: Vec<A> = traffic
            .draw(fib, ADDRESSES)
            .into_iter()
            .map(A::new)
            .collect();
        let (for_dpdk, theirs): (Vec<A>, _) = (
            addresses.iter().map(|address| address.for_dpdk()).collect(),
            &theirs,
        );
        let mut runs = vec![
            (
                "fibforge".to_owned(),
                batched(&addresses, |batch, hops| A::lookup(ours, batch, hops)),
            ),
            (
                "fibforge, huge pages".into(),
                batched(&addresses, |batch, hops| {
                    A::lookup(&huge.tables()[0], batch, hops)
                }),
            ),
        ];
        for (variant, name) in theirs.variants() {
            let run = batched(&for_dpdk, |batch, hops| theirs.lookup(batch, hops));
            runs.push((
                format!("DPDK, {name}"),
                Box::new(move |answers| {
                    assert!(theirs.select(variant));
                    run(answers)
                }),
            ));
        }
        let host = |address: A| address.network(fib.kind().bits() as u8);
        runs.extend([
            (
                "fibforge, one by one".into(),
                single(&addresses, |address| ours.lookup(address.ip().into())),
            ),
            (
                "crate poptrie".into(),
                single(&addresses, |address| {
                    poptrie.lookup(address).copied().unwrap_or(0)
                }),
            ),
            (
                "crate prefix-trie".into(),
                single(&addresses, |address| {
                    trie.get_lpm(&host(address)).map_or(0, |(_, hop)| *hop)
                }),
            ),
            (
                "floor: one array read".into(),
                single(&addresses, |address| {
                    floor[((u64::from(address.hash()) * bytes as u64) >> 32) as usize].into()
                }),
            ),
        ]);
        let (title, rows) = (format!("{} {}", fib.kind(), traffic.name()), race(runs)?);
        let best = |start: &str| {
            rows.iter()
                .filter(|row| row.name.starts_with(start))
                .map(|row| row.rate)
                .fold(0.0, f64::max)
        };
        let (batched, single) = (
            rows[0].rate / best("DPDK"),
            best("fibforge, one") / best("crate"),
        );
        println!(
            "{title}: {batched:.2} times the best of DPDK; one by one, {single:.1} times the better crate"
        );
        rows.iter()
            .for_each(|Row { name, rate }| println!("  {name:24} {rate:7.1} M/s"));
        races.push((title, rows));
    }
    Ok(theirs.fill_seconds)
}

fn main() -> Result<()> {
    let tables = load_table()?;
    let schemes = support::schemes()?;
    // One thread, as DPDK has.
    rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .use_current_thread()
        .build_global()?;
    let (dpdk, mut races) = (Dpdk::start()?, Vec::new());
    let filling = compare::<u32>(dpdk, &tables[0], &schemes, &mut races)?
        + if tables[1].iter().len() > 0 {
            compare::<u128>(dpdk, &tables[1], &schemes, &mut races)?
        } else {
            0.0
        };
    let compile = |_| {
        let start = Instant::now();
        fibforge::compile(&tables, &schemes).map(|_| start.elapsed().as_secs_f64())
    };
    let compiling = percentile(
        &mut (0..3).map(compile).collect::<Result<Vec<f64>, _>>()?,
        0.5,
    );
    println!(
        "\ncompiling takes {compiling:.3} s, and filling DPDK {filling:.3} s: {:.1} times as long",
        filling / compiling
    );
    let path = concat!(env!("CARGO_TARGET_TMPDIR"), "/lookups.svg");
    std::fs::write(path, plot::chart(&races))?;
    println!("wrote {path}");
    Ok(())
}
