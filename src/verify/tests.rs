//! Each check must be able to fail: here, against an engine whose words are right but whose
//! search is not.

use super::*;
use crate::fib::RangeList;
use crate::route::{Hop, HopId, NO_ROUTE, Prefix};
use crate::scheme::{Engine, Figures, Probe};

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
    Fib::new(
        KeyKind::Ipv4,
        [("0.0.0.0/0".parse::<Prefix>().unwrap(), Hop::Drop)],
    )
    .unwrap()
}

#[test]
fn a_wrong_lookup_at_a_boundary_is_found() {
    let fib = default_route();
    let verdict = verify_table(&Table::with_engine(&fib, Forgetful(u32::MAX)), &fib, None);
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
    assert_eq!(verify_table(&table, &fib, None).differing, 0);

    let expected = Expected::new(&fib, std::iter::empty());
    let sweep = |start: u32| {
        exhaustive::first_wrong(
            &table,
            &expected,
            &expected.translation(table.hops()),
            start,
        )
    };
    assert_eq!(
        sweep(0x0a00_0000).unwrap().first.to_string(),
        "10.15.255.255"
    );
    assert_eq!((sweep(0x0a10_0000), sweep(0xfff0_0000)), (None, None));
}

#[test]
fn tables_on_one_side_only_fail() {
    let routes = [default_route()];
    let open = |routes: &[Fib]| {
        Dataplane::new(crate::compile(routes, &crate::Schemes::default()).unwrap()).unwrap()
    };
    let (missing, unexpected) = (verify(&open(&[]), &routes), verify(&open(&routes), &[]));
    assert!(!missing.passed() && missing.missing_tables == ["ipv4"]);
    assert!(!unexpected.passed() && unexpected.unexpected_tables == ["ipv4"]);
}
