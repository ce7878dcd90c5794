//! Each scheme beside the last release, and two published rivals beside ours.
//!
//! All run on one core, over the same routed addresses, in interleaved rounds, and every answer is
//! compared. `FIBFORGE_TABLE` names the routes, and `FIBFORGE_RELEASE` a release's command.

#[path = "../peers/address.rs"]
#[allow(dead_code, reason = "the rest is for DPDK and the crates")]
mod address;
mod dxr;
mod intervals;
mod release;
#[path = "../support/mod.rs"]
mod support;
mod tree;

use std::{env, slice};

use address::Address;
use anyhow::Result;
use dxr::Dxr;
use fibforge::{Dataplane, Fib, Scheme, Schemes};
use intervals::intervals;
use release::Release;
use support::load_table;
use support::race::{Entrant, Race, batched, check_answers, one_by_one};
use support::traffic::Traffic;
use tree::Tree;

/// Far more than a cache or a branch predictor can learn.
const ADDRESSES: usize = 1 << 21;
/// The bits of the two stages of each DXR.
const DXR_STAGES: [(u32, u32); 4] = [(12, 4), (14, 4), (16, 2), (16, 4)];

fn open(fib: &Fib, scheme: &Scheme) -> Result<Dataplane> {
    let schemes = Schemes::default().with_all(scheme);
    Ok(Dataplane::new(fibforge::compile(
        slice::from_ref(fib),
        &schemes,
    )?)?)
}

fn race(title: String, entrants: Vec<Entrant<'_>>) -> Result<Race> {
    check_answers(&entrants)?;
    let race = Race::run(title, entrants);
    println!("{}", race.title);
    for row in &race.rows {
        println!("  {:36} {:7.2} M/s", row.name, row.rate);
    }
    Ok(race)
}

fn race_release<A: Address>(fib: &Fib, addresses: &[A], release: Option<&Release>) -> Result<()> {
    for scheme in Scheme::defaults()
        .iter()
        .filter(|it| it.supports(fib.kind()))
    {
        let dataplane = open(fib, scheme)?;
        let table = &dataplane.tables()[0];
        let released = release.and_then(|release| release.open(dataplane.image()));
        let in_batches = batched(addresses, |batch, hops| A::lookup(table, batch, hops));
        let singly = one_by_one(addresses, |address| table.lookup(address.ip().into()));
        let mut entrants = vec![
            Entrant::new("batches", in_batches),
            Entrant::new("one by one", singly),
        ];
        if let Some(released) = &released {
            for (name, is_batched) in [
                ("the release's batches", true),
                ("the release, one by one", false),
            ] {
                let run = batched(addresses, move |batch, hops| {
                    released.lookup(is_batched, batch, hops);
                });
                entrants.push(Entrant::new(name, run));
            }
        }
        let race = race(format!("{} as {scheme}", fib.kind()), entrants)?;
        if let [batches, singly, old_batches, old_singly] = &race.rows[..] {
            let in_batches = batches.rate / old_batches.rate;
            let singly = singly.rate / old_singly.rate;
            println!("  {in_batches:.2} times the release in batches, and {singly:.2} one by one");
        }
    }
    Ok(())
}

fn sized(name: &str, bytes: usize) -> String {
    format!("{name}, {:.2} MB", bytes as f64 / 1e6)
}

fn ours<'a, A: Address>(name: &str, dataplane: &'a Dataplane, addresses: &'a [A]) -> Entrant<'a> {
    let table = &dataplane.tables()[0];
    let run = batched(addresses, |batch, hops| A::lookup(table, batch, hops));
    Entrant::new(&sized(name, dataplane.image().to_bytes().len()), run)
}

fn race_dxr(fib: &Fib, addresses: &[u32]) -> Result<Race> {
    const SCHEME: &str = "nha:layout=packed";
    let dataplane = open(fib, &SCHEME.parse()?)?;
    let intervals = intervals(fib);
    let mut entrants = vec![ours(SCHEME, &dataplane, addresses)];
    for (first_bits, block_bits) in DXR_STAGES {
        let dxr = Dxr::new(&intervals, first_bits, block_bits)?;
        let name = sized(
            &format!("DXR by {first_bits} + {block_bits} bits"),
            dxr.bytes(),
        );
        let run = batched(addresses, move |batch, hops| dxr.lookup(batch, hops));
        entrants.push(Entrant::new(&name, run));
    }
    race("IPv4 beside DXR".into(), entrants)
}

fn race_tree(fib: &Fib, addresses: &[u128]) -> Result<Race> {
    let dataplane = open(fib, &"window".parse()?)?;
    let tree = Tree::new(intervals(fib));
    let instructions = env::var("FIBFORGE_INSTRUCTIONS").unwrap_or_else(|_| "avx512".into());
    let run = batched(addresses, |batch, hops| {
        tree.lookup(&instructions, batch, hops);
    });
    let rival = Entrant::new(&sized("B+ tree", tree.bytes()), run);
    race(
        "IPv6 beside the B+ tree".into(),
        vec![ours("window", &dataplane, addresses), rival],
    )
}

fn main() -> Result<()> {
    let tables = load_table()?;
    let release = Release::load()?;
    let drawn = Traffic::Routed.draw(&tables[0], ADDRESSES);
    let addresses: Vec<u32> = drawn.into_iter().map(Address::new).collect();
    race_release(&tables[0], &addresses, release.as_ref())?;
    race_dxr(&tables[0], &addresses)?;
    if tables[1].iter().len() > 0 {
        let addresses = Traffic::Routed.draw(&tables[1], ADDRESSES);
        race_release(&tables[1], &addresses, release.as_ref())?;
        race_tree(&tables[1], &addresses)?;
    }
    Ok(())
}
