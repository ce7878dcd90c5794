use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{Routes, fib, internet, label};
use crate::compiler::incremental::tests::Churn;
use crate::compiler::{FitOptions, Fitter};
use crate::fib::{Change, Fib, MutableFib};
use crate::fib::{Compressor, aggregate};
use crate::route::{Hop, KeyKind, Prefix};
use crate::{Dataplane, Schemes, compile, verify};

/// By the verifier, whose oracle shares no code with the compressor.
#[track_caller]
fn assert_forwards_alike(compressed: Fib, original: &Fib) {
    let schemes = Schemes::default().with_all(&"bittrie".parse().unwrap());
    let dataplane = Dataplane::new(compile(&[compressed], &schemes).unwrap()).unwrap();
    let verdict = verify(&dataplane, std::slice::from_ref(original));
    assert!(verdict.passed(), "{verdict:?}");
}

/// Tries no route and every hop at each node of the trie over `leaves`.
fn fewest_routes(leaves: &[Option<u32>], inherited: Option<u32>, hops: u32) -> Option<usize> {
    let below = |hop: Option<u32>| match leaves.split_at(leaves.len() / 2) {
        ([], [leaf]) => (*leaf == hop).then_some(0),
        (left, right) => Some(fewest_routes(left, hop, hops)? + fewest_routes(right, hop, hops)?),
    };
    (0..hops)
        .filter_map(|hop| Some(1 + below(Some(hop))?))
        .chain(below(inherited))
        .min()
}

#[test]
fn no_table_is_smaller() {
    const BITS: u32 = 4;
    let mut random = StdRng::seed_from_u64(1);
    for round in 0..400 {
        let (kind, hops) = (
            [KeyKind::Ipv4, KeyKind::Ipv6][round % 2],
            random.random_range(1..=5),
        );
        let above = if round % 4 < 2 { 0 } else { kind.bits() - BITS };
        let at =
            |leaf: u128, length| Prefix::new(kind, leaf << (128 - above - BITS), above + length);
        let routes: Routes = (0..random.random_range(0..30))
            .map(|_| {
                (
                    at(
                        random.random_range(0..1 << BITS),
                        random.random_range(0..=BITS),
                    ),
                    label(random.random_range(0..hops)),
                )
            })
            .collect();
        let hop_at = |leaf| {
            (0..=BITS)
                .rev()
                .find_map(|length| routes.get(&at(leaf, length))?.to_string().parse().ok())
        };
        let leaves: Vec<Option<u32>> = (0..1 << BITS).map(hop_at).collect();

        let original = fib(kind, &routes);
        let compressed = aggregate(&original);
        assert_eq!(
            Some(compressed.routes().len()),
            fewest_routes(&leaves, None, hops),
            "{routes:?}"
        );
        assert_forwards_alike(compressed, &original);
    }
}

fn follow(compressor: &mut Compressor, output: &mut MutableFib, changes: &[Change]) -> usize {
    let needed = compressor.stage(changes, output);
    for change in &needed {
        output
            .set(change.prefix.into(), change.hop.as_ref())
            .expect("it asks for no idle change");
    }
    compressor.commit();
    output.release_unused();
    needed.len()
}

#[test]
fn live_compression_is_exact_after_every_change_and_every_undo() {
    for (seed, kind) in (0..6).zip([KeyKind::Ipv4, KeyKind::Ipv6].into_iter().cycle()) {
        let mut churn = Churn::new(seed, kind);
        churn.batch(100 * seed as usize);
        let (mut compressor, mut output) = (
            Compressor::new(&churn.fib()),
            MutableFib::new(&aggregate(&churn.fib())),
        );
        for round in 0..90 {
            compressor.stage(&Churn::new(round, kind).batch(3), &output);
            compressor.undo();
            follow(
                &mut compressor,
                &mut output,
                &churn.batch([1, 1, 20][round as usize % 3]),
            );
            assert_forwards_alike(output.to_fib(), &churn.fib());
        }
    }
}

#[test]
fn a_withdrawal_splits_the_aggregate_that_hid_it() {
    let at = |index: u128| Prefix::new(KeyKind::Ipv4, (10 << 24 | index << 8) << 96, 24);
    let mut routes: Routes = (0..4096).map(|index| (at(index), label(1))).collect();
    let whole = fib(KeyKind::Ipv4, &routes);
    let (mut compressor, mut output) =
        (Compressor::new(&whole), MutableFib::new(&aggregate(&whole)));
    assert_eq!(output.len(), 1);
    follow(
        &mut compressor,
        &mut output,
        &[Change {
            prefix: at(77),
            hop: None,
        }],
    );
    routes.remove(&at(77));
    assert_eq!(output.len(), 12);
    assert_forwards_alike(output.to_fib(), &fib(KeyKind::Ipv4, &routes));
}

/// A third withdraw a route. The rest give one its first hop, or that of a route near it or
/// anywhere.
fn random_change(random: &mut StdRng, routes: &[(Prefix, &Hop)]) -> Change {
    let index = random.random_range(..routes.len());
    let hop = match random.random_range(0..6) {
        0 | 1 => None,
        2 | 3 => Some(index),
        4 => Some((index + random.random_range(1..8)) % routes.len()),
        _ => Some(random.random_range(..routes.len())),
    };
    Change {
        prefix: routes[index].0,
        hop: hop.map(|index| routes[index].1.clone()),
    }
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn a_million_updates_leave_the_internet_within_five_percent_of_the_optimum() {
    let tables = internet();
    for original in &tables {
        let (routes, mut random): (Vec<_>, _) =
            (original.iter().collect(), StdRng::seed_from_u64(1));
        let (mut compressor, mut output) = (
            Compressor::new(original),
            MutableFib::new(&aggregate(original)),
        );
        let mut current: Routes = original
            .iter()
            .map(|(prefix, hop)| (prefix, hop.clone()))
            .collect();
        let updates =
            (1_000_000 * routes.len()).div_ceil(tables.iter().map(|fib| fib.routes().len()).sum());
        let (start, mut written) = (std::time::Instant::now(), 0);
        for _ in 0..updates {
            let change = [random_change(&mut random, &routes)];
            written += follow(&mut compressor, &mut output, &change);
            super::apply(&mut current, &change);
        }
        let (kind, took) = (original.kind(), start.elapsed());
        let current = fib(kind, &current);
        let (live, fresh) = (output.len(), aggregate(&current).routes().len());
        println!(
            "{kind}: {updates} updates made {written} changes in {took:.1?}; {live} routes live, {fresh} fresh"
        );
        assert!(live * 100 <= fresh * 105);
        assert_forwards_alike(output.to_fib(), &current);
    }
}

#[test]
fn with_no_profile_the_first_image_is_that_of_compile() {
    let mut churn = Churn::new(1, KeyKind::Ipv4);
    churn.batch(300);
    for (is_compressed, due) in [(false, churn.fib()), (true, aggregate(&churn.fib()))] {
        let fitter = Fitter::new(
            &[churn.fib()],
            FitOptions {
                aggregate: is_compressed,
                ..FitOptions::default()
            },
        )
        .unwrap();
        assert!(
            fitter.image().to_bytes() == compile(&[due], &Schemes::default()).unwrap().to_bytes()
        );
    }
}
