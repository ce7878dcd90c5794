//! Bursts of new routes into `range` columns that cannot hold them: the paper's section 4.3.

use std::collections::BTreeMap;
use std::env;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::hitless::{apply_write_by_write, probes};
use super::{announce, announce_subnet, ipv4_compiler, patches, update};
use crate::compiler::{Compiler, Update};
use crate::fib::Change;
use crate::fib::testing::{Routes, apply, routes_after, to_fib, withdrawals};
use crate::route::KeyKind;
use crate::scheme::dataplane::Dataplane;
use crate::scheme::range::Command;
use crate::scheme::{Patch, Schemes, Step};
use crate::verify::verify;

fn range_compiler(routes: &Routes, columns: usize, units: usize) -> Compiler {
    let scheme = format!("range:columns={columns},units={units}");
    ipv4_compiler(
        routes,
        &Schemes::default().with_all(&scheme.parse().unwrap()),
    )
}

fn commands(patch: &Patch) -> impl Iterator<Item = &Command> {
    patch.steps.iter().filter_map(|step| match step {
        Step::Command { command, .. } => Some(command),
        _ => None,
    })
}

fn copies(patch: &Patch) -> usize {
    let is_copy = |command: &&Command| matches!(command, Command::WriteCol { .. });
    commands(patch).filter(is_copy).count()
}

/// The commands that move or write entries, by the column that they write. A READCOL counts with
/// the command after it.
fn insertion_commands(patch: &Patch) -> BTreeMap<usize, usize> {
    let mut counts = BTreeMap::new();
    for command in commands(patch) {
        let (column, count) = match *command {
            Command::Write { column, .. } => (column, 1),
            Command::Forward { column, .. }
            | Command::Backward { column, .. }
            | Command::WriteCol { column } => (column, 2),
            _ => continue,
        };
        *counts.entry(column).or_default() += count;
    }
    counts
}

/// About `entries` entries, half of them on each side of 100.0.0.0/8.
fn routes_around_a_gap(entries: usize) -> Routes {
    let route = |index: usize| {
        let first = [10, 200][index % 2];
        let prefix = format!("{first}.{}.{}.0/24", index / 256, index & 254);
        announce(&prefix, ["a", "b", "c"][index % 3])
    };
    routes_after(&Vec::from_iter((0..entries / 2).map(route)))
}

#[track_caller]
fn assert_forwards(compiler: &Compiler, routes: &Routes) {
    let dataplane = Dataplane::new(compiler.image().clone()).unwrap();
    assert!(verify(&dataplane, &[to_fib(KeyKind::Ipv4, routes)]).passed());
}

/// Announces 1,024 adjacent /24s of 100.64.0.0/10, which `routes` leave empty. The paper allows each
/// column R − 1 rounds of READCOL, FORWARD and WRITE, and one of READCOL and WRITECOL.
fn assert_burst_is_within_the_papers_bound(mut routes: Routes, columns: usize, units: usize) {
    let mut compiler = range_compiler(&routes, columns, units);
    let subnet = |index: usize| announce_subnet(64 * 256 + index, ["a", "b"][index % 2]);
    let burst: Vec<Change> = (0..1024).map(subnet).collect();

    let patch = patches(&mut compiler, &burst).remove(0);

    let counts = insertion_commands(&patch);
    let bound = 3 * (units - 1) + 2;
    let most = *counts.values().max().unwrap();
    assert!(most <= bound, "{most} for {units} units");
    // The paper's count leaves out NEWRANGE and CHANGECOL, but those fit within it too.
    let total = commands(&patch).count();
    assert!(total <= bound * counts.len(), "{total} for {units} units");
    // Every column of these tables has at least two free slots to give.
    assert!(counts.len() <= burst.len() / 2 + 2, "{}", counts.len());
    assert!(copies(&patch) > 0);
    apply(&mut routes, &burst);
    assert_forwards(&compiler, &routes);
}

#[test]
fn a_thousand_adjacent_prefixes_are_a_patch_within_the_papers_bound() {
    assert_burst_is_within_the_papers_bound(routes_around_a_gap(128 * 124), 128, 138);
    assert_burst_is_within_the_papers_bound(routes_around_a_gap(2048 * 8), 2048, 10);
}

#[test]
#[cfg(feature = "routes")]
#[ignore = "needs FIBFORGE_DATA"]
fn so_they_are_in_the_million_route_table() {
    use std::{fs, io};

    let path = env::var("FIBFORGE_DATA").unwrap() + "/tables/internet-1m.txt.gz";
    let file = flate2::read::GzDecoder::new(fs::File::open(path).unwrap());
    let text = io::read_to_string(file).unwrap();
    let pairs = text.lines().filter_map(|line| line.split_once(' '));
    let table: Vec<Change> = pairs.map(|(prefix, hop)| announce(prefix, hop)).collect();

    assert_burst_is_within_the_papers_bound(routes_after(&table), 8192, 138);
    assert_burst_is_within_the_papers_bound(routes_after(&table), 131_072, 10);
}

#[test]
fn a_lone_prefix_in_a_column_with_room_takes_eight_commands() {
    let mut compiler = range_compiler(&routes_around_a_gap(40), 1, 64);

    let patch = patches(&mut compiler, &[announce_subnet(1, "a")]).remove(0);

    assert_eq!(commands(&patch).count(), 8);
}

#[test]
fn a_table_whose_free_slots_are_too_far_away_is_rewritten() {
    let mut compiler = range_compiler(&routes_around_a_gap(16_384 * 8 - 200), 16_384, 8);
    let burst: Vec<Change> = (0..150).map(|it| announce_subnet(it, "a")).collect();

    assert!(matches!(update(&mut compiler, &burst), Update::Rebuilt(_)));
}

/// Runs of new /24s come at several places at once, into tables from nearly empty to nearly full.
/// `PROPTEST_CASES` asks for more seeds.
#[test]
fn bursts_are_hitless_after_every_command() {
    let seeds: u64 = env::var("PROPTEST_CASES").map_or(15, |cases| cases.parse().unwrap());
    let mut copied = 0;
    for seed in 0..seeds {
        let random = &mut StdRng::seed_from_u64(seed);
        let (columns, units) = [(256, 1), (128, 2), (64, 4), (32, 8), (16, 16)][seed as usize % 5];
        let mut routes = routes_around_a_gap([4, 120, 200][seed as usize % 3]);
        let mut compiler = range_compiler(&routes, columns, units);
        let mut previous = Vec::new();
        for round in 0..4 {
            let mut burst = Vec::new();
            for _ in 0..random.random_range(1..4) {
                let first = [5, 10, 100, 200, 250][random.random_range(..5usize)];
                let start = random.random_range(0..40);
                for third in start..start + random.random_range(1..20) {
                    let hop = ["a", "b", "c"][third % 3];
                    burst.push(announce(&format!("{first}.0.{third}.0/24"), hop));
                }
            }
            let changes = [withdrawals(&previous), burst.clone()].concat();
            previous = burst;
            let old = routes.clone();
            apply(&mut routes, &changes);
            let mut card = compiler.image().clone();
            let Update::Patches(patches) = update(&mut compiler, &changes) else {
                continue;
            };
            let probes = probes(KeyKind::Ipv4, &old, &routes);
            for patch in &patches {
                let context = format!("seed {seed}, round {round}");
                apply_write_by_write(&mut card, patch, &probes, &context);
                copied += copies(patch);
            }
            assert_forwards(&compiler, &routes);
        }
    }
    assert!(copied > 0);
}
