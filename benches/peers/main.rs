//! The default schemes beside DPDK's rte_fib and rte_fib6, two crates, and a bare array read.
//!
//! All run on one core, over the same addresses, in interleaved rounds, and every answer is
//! compared. `FIBFORGE_TABLE` names the routes. These are the rates of an emulator in software, not
//! of hardware.

mod address;
mod dpdk;
mod plot;
#[path = "../support/mod.rs"]
mod support;

use std::collections::HashMap;
use std::hint::black_box;
use std::time::Instant;
use std::{fs, slice};

use address::Address;
use anyhow::Result;
use dpdk::{Dpdk, Pages};
use fibforge::{Dataplane, Fib, Hop, HopId, KeyKind, NO_ROUTE, Schemes};
use poptrie::Poptrie;
use prefix_trie::PrefixMap;
use rayon::ThreadPoolBuilder;
use support::race::{Entrant, Race, Run, batched, check_answers, one_by_one};
use support::traffic::Traffic;
use support::{load_table, median, schemes};

const ADDRESSES: usize = 1 << 23;

/// Every engine gets our hop ids, so that answers compare directly.
struct Route {
    first: u128,
    length: u8,
    hop: HopId,
}

fn routes(fib: &Fib) -> Vec<Route> {
    let ids: HashMap<&Hop, HopId> = fib.hops().iter().map(|(id, hop)| (hop, id)).collect();
    let mut routes = Vec::new();
    for (prefix, hop) in fib.iter() {
        routes.push(Route {
            first: prefix.first().value(),
            length: prefix.length() as u8,
            hop: ids[hop],
        });
    }
    routes
}

fn build_dataplane(fib: &Fib, schemes: &Schemes, pages: Pages) -> Result<Dataplane> {
    dpdk::allocate_on(pages);
    let image = fibforge::compile(slice::from_ref(fib), schemes)?;
    Ok(Dataplane::new(image)?)
}

/// One table, loaded into every engine.
struct Engines<A: Address> {
    kind: KeyKind,
    ours: Dataplane,
    ours_on_huge_pages: Dataplane,
    dpdk: dpdk::Fib,
    poptrie: Poptrie<(A, u8), HopId>,
    prefix_trie: PrefixMap<A::Network, HopId>,
    /// An array as large as our image. No lookup can be faster than one read of it.
    floor: Vec<u8>,
}

impl<A: Address> Engines<A> {
    fn load(dpdk: Dpdk, fib: &Fib, schemes: &Schemes) -> Result<Self> {
        let routes = routes(fib);
        let ours_on_huge_pages = build_dataplane(fib, schemes, Pages::Huge)?;
        // DPDK runs on small pages, so everything from here on does too.
        let ours = build_dataplane(fib, schemes, Pages::Small)?;
        let dpdk = dpdk.fill(fib.kind(), &routes)?;
        let image_bytes = ours.image().to_bytes().len();
        let poptrie = routes
            .iter()
            .map(|route| ((A::new(route.first), route.length), route.hop))
            .collect();
        let prefix_trie = routes
            .iter()
            .map(|route| (A::new(route.first).network(route.length), route.hop))
            .collect();
        Ok(Self {
            kind: fib.kind(),
            ours,
            ours_on_huge_pages,
            dpdk,
            poptrie,
            prefix_trie,
            floor: black_box(vec![1; image_bytes]),
        })
    }

    fn print_sizes(&self) {
        let ours = self.floor.len() as f64 / 1e6;
        let theirs = self.dpdk.bytes_in_use as f64 / 1e6;
        println!(
            "\n{}: {ours:.2} MB as {}; DPDK has {theirs:.1} MB in use, {:.1} times that",
            self.kind,
            self.ours.tables()[0].scheme(),
            theirs / ours
        );
    }

    /// Every engine, with our batched lookup first.
    fn entrants<'a>(&'a self, addresses: &'a [A], for_dpdk: &'a [A]) -> Vec<Entrant<'a>> {
        let ours = &self.ours.tables()[0];
        let huge = &self.ours_on_huge_pages.tables()[0];
        let mut entrants = Vec::new();
        let mut enter = |name: &str, run: Run<'a>| entrants.push(Entrant::new(name, run));

        enter(
            "fibforge",
            batched(addresses, |batch, hops| A::lookup(ours, batch, hops)),
        );
        enter(
            "fibforge, huge pages",
            batched(addresses, |batch, hops| A::lookup(huge, batch, hops)),
        );
        for variant in self.dpdk.variants() {
            let run = batched(for_dpdk, |batch, hops| self.dpdk.lookup(batch, hops));
            let select_and_run: Run<'a> = Box::new(move |answers| {
                assert!(self.dpdk.select(variant));
                run(answers)
            });
            enter(&format!("DPDK, {}", variant.name), select_and_run);
        }

        let host_length = self.kind.bits() as u8;
        let in_ours = |address: A| ours.lookup(address.ip().into());
        let in_poptrie = |address: A| self.poptrie.lookup(address).copied().unwrap_or(NO_ROUTE);
        let in_prefix_trie = move |address: A| {
            let found = self.prefix_trie.get_lpm(&address.network(host_length));
            found.map_or(NO_ROUTE, |(_, hop)| *hop)
        };
        enter("fibforge, one by one", one_by_one(addresses, in_ours));
        enter("crate poptrie", one_by_one(addresses, in_poptrie));
        enter("crate prefix-trie", one_by_one(addresses, in_prefix_trie));
        entrants
    }

    fn floor<'a>(&'a self, addresses: &'a [A]) -> Entrant<'a> {
        let array = self.floor.as_slice();
        let read = move |address: A| {
            let index = (u64::from(address.hash()) * array.len() as u64) >> 32;
            array[index as usize].into()
        };
        Entrant::new("floor: one array read", one_by_one(addresses, read))
    }

    fn race(&self, fib: &Fib, traffic: Traffic) -> Result<Race> {
        let drawn = traffic.draw(fib, ADDRESSES);
        let addresses: Vec<A> = drawn.into_iter().map(A::new).collect();
        let for_dpdk: Vec<A> = addresses.iter().copied().map(A::for_dpdk).collect();

        let mut entrants = self.entrants(&addresses, &for_dpdk);
        check_answers(&entrants)?;
        entrants.push(self.floor(&addresses));
        let title = format!("{} {}", self.kind, traffic.name());
        Ok(Race::run(title, entrants))
    }
}

fn print_race(race: &Race) {
    let batched = race.rows[0].rate / race.best_rate("DPDK");
    let single = race.best_rate("fibforge, one") / race.best_rate("crate");
    println!(
        "{}: {batched:.2} times the best of DPDK; one by one, {single:.1} times the better crate",
        race.title
    );
    for row in &race.rows {
        println!("  {:24} {:7.1} M/s", row.name, row.rate);
    }
}

/// The results for the families that have been compared so far.
#[derive(Default)]
struct Results {
    races: Vec<Race>,
    dpdk_fill_seconds: f64,
}

impl Results {
    fn compare<A: Address>(&mut self, dpdk: Dpdk, fib: &Fib, schemes: &Schemes) -> Result<()> {
        let engines = Engines::<A>::load(dpdk, fib, schemes)?;
        engines.print_sizes();
        for &traffic in Traffic::suited_to(fib) {
            let race = engines.race(fib, traffic)?;
            print_race(&race);
            self.races.push(race);
        }
        self.dpdk_fill_seconds += engines.dpdk.fill_seconds;
        Ok(())
    }
}

/// The median of three runs.
fn compile_seconds(tables: &[Fib], schemes: &Schemes) -> Result<f64> {
    let mut seconds = Vec::new();
    for _ in 0..3 {
        let start = Instant::now();
        // The binding keeps the time to free the image out of the measurement.
        let _image = fibforge::compile(tables, schemes)?;
        seconds.push(start.elapsed().as_secs_f64());
    }
    Ok(median(&mut seconds))
}

fn main() -> Result<()> {
    let tables = load_table()?;
    let schemes = schemes()?;
    // DPDK fills its table on one thread, so we compile on one.
    ThreadPoolBuilder::new()
        .num_threads(1)
        .use_current_thread()
        .build_global()?;
    let dpdk = Dpdk::start()?;

    let mut results = Results::default();
    results.compare::<u32>(dpdk, &tables[0], &schemes)?;
    if tables[1].iter().len() > 0 {
        results.compare::<u128>(dpdk, &tables[1], &schemes)?;
    }

    let compiling = compile_seconds(&tables, &schemes)?;
    let filling = results.dpdk_fill_seconds;
    println!(
        "\ncompiling takes {compiling:.3} s, and filling DPDK {filling:.3} s: {:.1} times as long",
        filling / compiling
    );
    let path = concat!(env!("CARGO_TARGET_TMPDIR"), "/lookups.svg");
    fs::write(path, plot::chart(&results.races))?;
    println!("wrote {path}");
    Ok(())
}
