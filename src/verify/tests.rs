//! Each check must be able to fail. These tests use an engine whose words are right, but whose
//! search is not.

use std::iter;

use super::*;
use crate::fib::RangeList;
use crate::route::{Hop, NO_ROUTE, Prefix};
use crate::scheme::{Engine, Figures, Probe, Schemes, compile};

/// Holds a default route, and forgets it at one address.
struct Forgetful(u32);

impl Engine for Forgetful {
    fn search(&self, key: u128, _: &mut Probe<'_>) -> HopId {
        if (key >> 96) as u32 == self.0 {
            NO_ROUTE
        } else {
            1
        }
    }

    fn decode(&self) -> RangeList {
        RangeList::uniform(1)
    }

    fn figures(&self, _: &[u128]) -> Figures {
        Figures::default()
    }
}

fn default_route() -> Fib {
    let prefix: Prefix = "0.0.0.0/0".parse().unwrap();
    Fib::new(KeyKind::Ipv4, [(prefix, Hop::Drop)]).unwrap()
}

fn dataplane(routes: &[Fib]) -> Dataplane {
    let image = compile(routes, &Schemes::default()).unwrap();
    Dataplane::new(image).unwrap()
}

#[test]
fn a_wrong_lookup_at_a_boundary_is_found() {
    let fib = default_route();
    let table = Table::with_engine(&fib, Forgetful(u32::MAX));
    let verdict = verify_table(&table, &fib, Method::Ranges);
    assert_eq!(verdict.differing, 1);
    assert_eq!(
        verdict.differences[0].to_string(),
        "255.255.255.255 to 255.255.255.255: the routes say drop, a lookup gives -"
    );
}

#[test]
fn a_wrong_lookup_inside_a_range_is_found_only_by_the_sweep() {
    let fib = default_route();
    let table = Table::with_engine(&fib, Forgetful(0x0a0f_ffff));
    assert_eq!(verify_table(&table, &fib, Method::Ranges).differing, 0);

    let expected = Expected::new(&fib, iter::empty());
    let comparison = Comparison::new(&table, &expected);
    let wrong = exhaustive::first_wrong(&comparison, 0x0a00_0000).unwrap();
    assert_eq!(wrong.first.to_string(), "10.15.255.255");
    assert_eq!(exhaustive::first_wrong(&comparison, 0x0a10_0000), None);
    assert_eq!(exhaustive::first_wrong(&comparison, 0xfff0_0000), None);
}

#[test]
fn a_table_that_the_image_lacks_fails() {
    let verdict = verify(&dataplane(&[]), &[default_route()]);
    assert!(!verdict.passed());
    assert_eq!(verdict.missing_tables, ["ipv4"]);
}

#[test]
fn a_table_that_the_routes_lack_fails() {
    let verdict = verify(&dataplane(&[default_route()]), &[]);
    assert!(!verdict.passed());
    assert_eq!(verdict.unexpected_tables, ["ipv4"]);
}
