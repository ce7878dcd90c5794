//! When an image that has more room than its routes need is compiled afresh.

use std::time::{Duration, Instant};

use super::harness::tables;
use crate::compiler::{FitOptions, Fitter, Rebuild, Update};
use crate::fib::Change;
use crate::fib::testing::{label, routes_after};
use crate::route::{KeyKind, Prefix};

#[test]
fn hops_that_come_and_go_cause_no_rebuild_until_they_stay_away() {
    let over = |hops: u32, routes: u32| -> Vec<Change> {
        let route = |index: u32| Change {
            prefix: Prefix::new(KeyKind::Ipv4, u128::from(index) << 104, 24),
            via: Some(label(index % hops).into()),
        };
        (0..routes).map(route).collect()
    };
    let mut routes = over(2, 60_000);
    routes.extend(over(3000, 3000));
    let mut fitter = Fitter::new(&tables(&routes_after(&routes)), FitOptions::default()).unwrap();
    let mut now = Instant::now();
    for hops in [2, 3000].repeat(10).into_iter().chain([2]) {
        now += Duration::from_secs(10);
        let mut updates = fitter.update(over(hops, 3000), now).unwrap();
        updates.extend(fitter.tick(now));
        assert!(matches!(updates[..], [Update::Patches(_)]));
    }

    assert!(fitter.is_wasteful());
    let updates = fitter.tick(now + Duration::from_secs(30));
    assert!(matches!(updates[..], [Update::Rebuilt(Rebuild::Waste)]));
    assert_eq!(fitter.image().tables[0].id_width, 5);
    assert!(!fitter.is_wasteful());
}
