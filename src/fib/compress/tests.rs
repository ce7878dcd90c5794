//! Compression against brute force, and against a longest match that shares no code with it.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::aggregate;
use crate::fib::testing::{
    Churn, Compressed, Routes, edges, label, longest_match, to_fib, to_routes,
};
use crate::fib::{Change, Fib};
use crate::route::{Hop, KeyKind, Prefix};

const FAMILIES: [KeyKind; 2] = [KeyKind::Ipv4, KeyKind::Ipv6];

/// Neither table changes its answer between two edges, so comparing at each covers every key.
#[track_caller]
fn assert_forwards_alike(compressed: &Fib, original: &Routes) {
    let compressed = to_routes(compressed);
    for key in original.keys().chain(compressed.keys()).flat_map(edges) {
        assert_eq!(
            longest_match(&compressed, key),
            longest_match(original, key),
            "{key}"
        );
    }
}

/// The fewest routes that give each of `leaves` its hop, if any can. It tries no route, and then
/// every hop, at each node of the trie over them.
fn fewest_routes(leaves: &[Option<&Hop>], inherited: Option<&Hop>, hops: &[Hop]) -> Option<usize> {
    let without_route = fewest_routes_below(leaves, inherited, hops);
    let with_route = hops
        .iter()
        .filter_map(|hop| fewest_routes_below(leaves, Some(hop), hops));
    with_route.map(|below| 1 + below).chain(without_route).min()
}

/// Like [`fewest_routes`], with no route at the root.
fn fewest_routes_below(
    leaves: &[Option<&Hop>],
    inherited: Option<&Hop>,
    hops: &[Hop],
) -> Option<usize> {
    if let [leaf] = leaves {
        return (*leaf == inherited).then_some(0);
    }
    let (left, right) = leaves.split_at(leaves.len() / 2);
    Some(fewest_routes(left, inherited, hops)? + fewest_routes(right, inherited, hops)?)
}

#[test]
fn no_table_is_smaller() {
    const HEIGHT: u32 = 4;
    let mut random = StdRng::seed_from_u64(1);
    for round in 0..400 {
        let kind = FAMILIES[round % 2];
        let hop_count = random.random_range(1..=5);
        // The small trie lies at the very top of the key, or at the very bottom.
        let root_length = if round % 4 < 2 {
            0
        } else {
            kind.bits() - HEIGHT
        };
        let node = |leaf: u128, depth: u32| {
            Prefix::new(
                kind,
                leaf << (128 - root_length - HEIGHT),
                root_length + depth,
            )
        };
        let mut routes = Routes::new();
        for _ in 0..random.random_range(0..30) {
            let leaf = random.random_range(0..1 << HEIGHT);
            let depth = random.random_range(0..=HEIGHT);
            let hop = label(random.random_range(0..hop_count));
            routes.insert(node(leaf, depth), hop);
        }
        let leaves: Vec<Option<&Hop>> = (0..1 << HEIGHT)
            .map(|leaf| longest_match(&routes, node(leaf, HEIGHT).first()))
            .collect();
        let hops: Vec<Hop> = (0..hop_count).map(label).collect();

        let compressed = aggregate(&to_fib(kind, &routes));
        assert_eq!(
            Some(compressed.routes().len()),
            fewest_routes(&leaves, None, &hops),
            "{routes:?}"
        );
        assert_forwards_alike(&compressed, &routes);
    }
}

#[test]
fn compression_is_exact_after_every_change_and_every_undo() {
    for seed in 0..6 {
        let kind = FAMILIES[seed % 2];
        let mut churn = Churn::new(seed as u64, kind);
        churn.batch(100 * seed);
        let mut table = Compressed::new(&churn.fib());
        for round in 0..90 {
            let refused = Churn::new(round as u64, kind).batch(3);
            table.compressor.stage(&refused, &table.output);
            table.compressor.undo();

            table.apply(&churn.batch([1, 1, 20][round % 3]));
            assert_forwards_alike(&table.output.to_fib(), &churn.routes);
        }
    }
}

#[test]
fn a_withdrawal_splits_the_aggregate_that_hid_it() {
    let subnet = |index: u128| Prefix::new(KeyKind::Ipv4, (10 << 24 | index << 8) << 96, 24);
    let mut routes: Routes = (0..4096).map(|index| (subnet(index), label(1))).collect();
    let mut table = Compressed::new(&to_fib(KeyKind::Ipv4, &routes));
    assert_eq!(table.output.len(), 1);

    let prefix = subnet(77);
    table.apply(&[Change { prefix, via: None }]);
    routes.remove(&prefix);
    assert_eq!(table.output.len(), 12);
    assert_forwards_alike(&table.output.to_fib(), &routes);
}
