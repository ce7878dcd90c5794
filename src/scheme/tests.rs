//! Every quick lookup against the plain search, on each set of instructions that is at hand.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::cpu::TEST_LIMIT;
use super::dataplane::{Dataplane, Table};
use super::{Instructions, Probe, Scheme, Schemes, compile};
use crate::fib::Fib;
use crate::fib::testing::{Churn, Routes, edges, label, to_fib};
use crate::route::{HopId, Key, KeyKind, Prefix};

pub(super) fn assert_agrees_with_search(table: &Table, keys: &[Key]) {
    let search = |key: &Key| table.engine().search(key.bits(), &mut Probe(None));
    let expected: Vec<HopId> = keys.iter().map(search).collect();
    let singly: Vec<HopId> = keys.iter().map(|key| table.lookup(*key)).collect();
    assert_eq!(singly, expected, "{table:?}, one by one");
    for instructions in Instructions::ALL {
        TEST_LIMIT.set(instructions);
        for count in [1, 7, 63, 65, keys.len()] {
            let hops = table.lookup_many(keys[..count].iter().map(|key| key.bits()));
            assert_eq!(hops, expected[..count], "{table:?} with {instructions:?}");
        }
    }
}

/// Routes so dense that sub-tries are tall, lists long and columns full, beside a few deep ones.
fn dense_routes(kind: KeyKind, random: &mut StdRng) -> Routes {
    let mut churn = Churn::new(1, kind);
    churn.batch(200);
    let mut routes = churn.routes;
    for _ in 0..3000 {
        let length = if kind == KeyKind::Ipv4 { 24 } else { 48 };
        let bits = (0b101 << 125) | (random.random_range(..1_u128 << 13) << (128 - length));
        let prefix = Prefix::new(kind, bits, length - random.random_range(0..2));
        routes.insert(prefix, label(random.random_range(..40_u32)));
    }
    routes
}

fn only_table(fib: Fib, schemes: &Schemes) -> Table {
    let dataplane = Dataplane::new(compile(&[fib], schemes).unwrap()).unwrap();
    dataplane.tables()[0].clone()
}

#[test]
fn quick_lookups_agree_with_the_search_in_every_variant() {
    let random = &mut StdRng::seed_from_u64(1);
    for kind in [KeyKind::Ipv4, KeyKind::Ipv6] {
        let routes = dense_routes(kind, random);
        let mut keys: Vec<Key> = routes.keys().flat_map(edges).collect();
        keys.extend((0..500).map(|_| Key::new(kind, random.random())));
        for scheme in Scheme::variants().iter().filter(|it| it.supports(kind)) {
            let table = only_table(to_fib(kind, &routes), &Schemes::default().with_all(scheme));
            assert_agrees_with_search(&table, &keys);
        }
    }
}

#[test]
fn scattered_host_routes_get_window_unless_nha_is_asked_for() {
    let random = &mut StdRng::seed_from_u64(1);
    let mut hosts = |count: usize| {
        let host = |_| (Prefix::new(KeyKind::Ipv4, random.random(), 32), label(1));
        to_fib(KeyKind::Ipv4, &(0..count).map(host).collect())
    };
    let name = |fib: Fib, schemes: &Schemes| only_table(fib, schemes).scheme().name().to_owned();
    let by_default = Schemes::default();
    let asked = Schemes::default().with_all(&"nha".parse().unwrap());
    assert_eq!(name(hosts(3000), &by_default), "nha");
    assert_eq!(name(hosts(10_000), &by_default), "window");
    assert_eq!(name(hosts(10_000), &asked), "nha");
}
