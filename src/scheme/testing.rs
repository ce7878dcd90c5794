//! Helpers for the tests of the papers' worked examples.

use std::collections::{BTreeMap, BTreeSet};
use std::slice;

use super::dataplane::{Dataplane, Table};
use super::engine::IPV4_SHIFT;
use super::{Figures, Schemes, compile};
use crate::fib::Fib;
use crate::image::Memory;
use crate::route::{Hop, HopId, KeyKind, NO_ROUTE, Prefix, RawPrefix};

/// An IPv4 table from `PREFIX PORT` pairs, separated by commas.
pub(super) fn routes(list: &str) -> Fib {
    let mut routes: Vec<(Prefix, Hop)> = Vec::new();
    for pair in list.split([',', '\n']).map(str::trim) {
        if pair.is_empty() {
            continue;
        }
        let (prefix, port) = pair.split_once(' ').unwrap();
        routes.push((prefix.parse().unwrap(), port.trim().parse().unwrap()));
    }
    Fib::new(KeyKind::Ipv4, routes).unwrap()
}

/// The value of the statistic of this name.
pub(super) fn statistic(figures: &Figures, name: &str) -> f64 {
    let mut statistics = figures.statistics.iter();
    statistics.find(|other| other.name == name).unwrap().value
}

/// Checks an IPv4 table against a plain longest-prefix match, on both sides of the ends of every
/// route, and checks that its words decode to the routes' ranges.
fn assert_forwards(table: &Table, fib: &Fib) {
    let mut hops: BTreeMap<RawPrefix, HopId> = BTreeMap::new();
    let mut lengths = BTreeSet::new();
    let mut addresses = vec![0, u32::MAX];
    for route in fib.routes() {
        hops.insert(route.raw_prefix(), route.hop);
        lengths.insert(route.length);
        let first = (route.first >> IPV4_SHIFT) as u32;
        let last = (route.last() >> IPV4_SHIFT) as u32;
        addresses.extend([first.wrapping_sub(1), first, last, last.wrapping_add(1)]);
    }

    let mut batch = vec![NO_ROUTE; addresses.len()];
    table.lookup_ipv4(&addresses, &mut batch);
    for (address, from_batch) in addresses.into_iter().zip(batch) {
        let key = u128::from(address) << IPV4_SHIFT;
        let hop_at = |&length: &u32| hops.get(&RawPrefix::new(key, length)).copied();
        let expected = lengths.iter().rev().find_map(hop_at).unwrap_or(NO_ROUTE);
        assert_eq!(table.engine().lookup(key), expected, "{address:#010x}");
        assert_eq!(from_batch, expected, "{address:#010x} in a batch");
    }
    assert_eq!(table.engine().decode(), fib.ranges());
    assert_eq!(table.hops(), fib.hops());
}

/// One table, compiled and opened.
pub(super) struct Example {
    pub dataplane: Dataplane,
}

impl Example {
    /// Compiles an IPv4 table, and checks that it forwards as its routes say.
    pub fn new(fib: &Fib, scheme: &str) -> Self {
        let schemes = Schemes::default().with(fib.kind(), scheme.parse().unwrap());
        let tables = slice::from_ref(fib);
        let dataplane = Dataplane::new(compile(tables, &schemes).unwrap()).unwrap();
        assert_forwards(&dataplane.tables()[0], fib);
        Self { dataplane }
    }

    pub fn table(&self) -> &Table {
        &self.dataplane.tables()[0]
    }

    pub fn memory(&self, role: &str) -> &Memory {
        let image = self.dataplane.image();
        let roles = &image.tables[0].memories;
        let (_, index) = roles.iter().find(|(other, _)| other == role).unwrap();
        &image.memories[*index]
    }

    /// The port that an id stands for, or `*`.
    pub fn port(&self, id: u64) -> String {
        match self.table().hops().get(id as u32) {
            Some(hop) => hop.to_string(),
            None => "*".into(),
        }
    }

    pub fn figures(&self) -> Figures {
        self.table().engine().figures(&[])
    }

    pub fn statistic(&self, name: &str) -> f64 {
        statistic(&self.figures(), name)
    }

    /// Each read of a lookup, as `lookup --trace` prints it.
    pub fn trace(&self, address: &str) -> Vec<String> {
        let (_, reads) = self.table().trace(address.parse().unwrap());
        reads.iter().map(ToString::to_string).collect()
    }
}
