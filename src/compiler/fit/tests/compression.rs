//! The tests of compression that need a compiler or the Internet's table. The others are in
//! `fib::compress`.

use std::time::Instant;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::harness::assert_forwards;
use super::internet;
use crate::compiler::{FitOptions, Fitter};
use crate::fib::testing::{Churn, Compressed, apply, to_fib, to_routes};
use crate::fib::{Change, Fib, aggregate};
use crate::route::{Hop, KeyKind, Prefix};
use crate::scheme::{Schemes, compile};

/// A third of these changes withdraw a route. The rest give one its original hop, that of a route
/// near it, or that of any route.
fn random_change(random: &mut StdRng, routes: &[(Prefix, &Hop)]) -> Change {
    let index = random.random_range(..routes.len());
    let hop_from = match random.random_range(0..6) {
        0 | 1 => None,
        2 | 3 => Some(index),
        4 => Some((index + random.random_range(1..8)) % routes.len()),
        _ => Some(random.random_range(..routes.len())),
    };
    Change {
        prefix: routes[index].0,
        via: hop_from.map(|index| routes[index].1.clone().into()),
    }
}

fn assert_stays_near_the_optimum(original: &Fib, updates: usize) {
    let kind = original.kind();
    let routes: Vec<(Prefix, &Hop)> = original.iter().collect();
    let mut random = StdRng::seed_from_u64(1);
    let mut table = Compressed::new(original);
    let mut current = to_routes(original);

    let start = Instant::now();
    let mut written = 0;
    for _ in 0..updates {
        let change = [random_change(&mut random, &routes)];
        written += table.apply(&change);
        apply(&mut current, &change);
    }
    let took = start.elapsed();

    let current = to_fib(kind, &current);
    let incremental = table.output.len();
    let fresh = aggregate(&current).routes().len();
    println!(
        "{kind}: {updates} updates made {written} changes in {took:.1?}; \
         {incremental} routes incrementally, {fresh} fresh"
    );
    assert!(incremental * 100 <= fresh * 105);

    let schemes = Schemes::default().with_all(&"bittrie".parse().unwrap());
    let image = compile(&[table.output.to_fib()], &schemes).unwrap();
    assert_forwards(&image, &[current]);
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn a_million_updates_leave_the_internet_within_five_percent_of_the_optimum() {
    let tables = internet();
    let all_routes = tables.iter().map(|fib| fib.routes().len()).sum();
    for fib in &tables {
        let updates = (1_000_000 * fib.routes().len()).div_ceil(all_routes);
        assert_stays_near_the_optimum(fib, updates);
    }
}

#[test]
fn with_no_profile_the_first_image_is_that_of_compile() {
    let mut churn = Churn::new(1, KeyKind::Ipv4);
    churn.batch(300);
    for (aggregate, table) in [(false, churn.fib()), (true, aggregate(&churn.fib()))] {
        let options = FitOptions {
            aggregate,
            ..FitOptions::default()
        };
        let fitter = Fitter::new(&[churn.fib()], options).unwrap();
        let expected = compile(&[table], &Schemes::default()).unwrap();
        assert!(fitter.image().to_bytes() == expected.to_bytes());
    }
}
