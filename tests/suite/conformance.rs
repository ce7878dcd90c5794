//! What every scheme and setting in the registry must do.
//!
//! Each table is compiled, written out, read back, and compared with the crate's oracle over the
//! whole key space. A linear search written here then checks the oracle and the real lookup.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::slice;

use fibforge::{
    CompileError, Dataplane, Fib, Hop, HopId, Image, Key, KeyKind, Prefix, Scheme, Schemes, Table,
    compile, verify,
};
use ipnet::IpNet;
use proptest::collection::vec;
use proptest::prelude::*;

use crate::support::{assert_mentions, seeded};

const FAMILIES: [KeyKind; 2] = [KeyKind::Ipv4, KeyKind::Ipv6];
/// An address whose bits have no regular pattern.
const IRREGULAR: u128 = 0xc633_64a5_9e37_79b9_7f4a_7c15_f39c_c061;

/// A route of either family.
#[derive(Debug, Clone, Copy)]
struct Route {
    /// The address, aligned to the top. Bits past the length are ignored.
    bits: u128,
    length: u32,
    hop: u32,
}

fn route(bits: u128, length: u32, hop: u32) -> Route {
    Route { bits, length, hop }
}

/// A key, and the answer that it must get.
struct Probe {
    key: Key,
    hop: Option<Hop>,
}

/// The address at the top of `bits`.
fn address(kind: KeyKind, bits: u128) -> IpAddr {
    if kind == KeyKind::Ipv4 {
        IpAddr::V4(((bits >> 96) as u32).into())
    } else {
        IpAddr::V6(bits.into())
    }
}

fn prefix(kind: KeyKind, bits: u128, length: u32) -> Prefix {
    let network = IpNet::new(address(kind, bits), length as u8).unwrap();
    network.into()
}

fn hop(number: u32) -> Hop {
    Hop::Label(number.to_string().into())
}

/// Builds a table. Of several routes to one prefix, the last counts.
fn table(kind: KeyKind, routes: impl IntoIterator<Item = Route>) -> Fib {
    let mut hops = BTreeMap::new();
    for route in routes {
        hops.insert(prefix(kind, route.bits, route.length), hop(route.hop));
    }
    Fib::new(kind, hops).unwrap()
}

fn variants_for(kind: KeyKind) -> Vec<Scheme> {
    let mut variants = Scheme::variants();
    variants.retain(|scheme| scheme.supports(kind));
    assert!(!variants.is_empty());
    variants
}

fn build(fib: &Fib, scheme: &Scheme) -> Result<Image, CompileError> {
    let schemes = Schemes::default().with(fib.kind(), scheme.clone());
    compile(slice::from_ref(fib), &schemes)
}

fn linear_search(routes: &[(Prefix, &Hop)], key: Key) -> Option<Hop> {
    let &(_, hop) = routes
        .iter()
        .filter(|(prefix, _)| (prefix.first()..=prefix.last()).contains(&key))
        .max_by_key(|(prefix, _)| prefix.length())?;
    Some(hop.clone())
}

/// Both sides of both ends, and the middle, of up to 100 prefixes.
fn probes(fib: &Fib) -> Vec<Probe> {
    let routes: Vec<_> = fib.iter().collect();
    let mut values = Vec::new();
    for (prefix, _) in routes.iter().step_by(routes.len() / 100 + 1) {
        let first = prefix.first().value();
        let last = prefix.last().value();
        values.extend([first.wrapping_sub(1), first, first.midpoint(last)]);
        values.extend([last, last.wrapping_add(1)]);
    }
    values.extend([0, u128::MAX]);

    let kind = fib.kind();
    let mut probes = Vec::new();
    for value in values {
        let key = Key::from(address(kind, value << (128 - kind.bits())));
        let hop = linear_search(&routes, key);
        probes.push(Probe { key, hop });
    }
    probes
}

fn check(fib: &Fib) {
    check_with(fib, &probes(fib));
}

fn check_with(fib: &Fib, probes: &[Probe]) {
    for scheme in variants_for(fib.kind()) {
        let bytes = build(fib, &scheme).unwrap().to_bytes();
        let image = Image::from_bytes(&bytes).unwrap();
        let dataplane = Dataplane::new(image).unwrap_or_else(|error| panic!("{scheme}: {error}"));

        let verdict = verify(&dataplane, slice::from_ref(fib));
        assert!(verdict.passed(), "{scheme}: {verdict:#?}");
        for Probe { key, hop } in probes {
            assert_eq!(dataplane.lookup(*key), hop.as_ref(), "{scheme} at {key}");
        }
    }
}

/// Checks the routes that `routes` gives for the address width of each family.
fn check_each_family<R: IntoIterator<Item = Route>>(routes: impl Fn(u32) -> R) {
    for kind in FAMILIES {
        check(&table(kind, routes(kind.bits())));
    }
}

#[test]
fn the_empty_table() {
    check_each_family(|_| []);
}

#[test]
fn only_a_default_route() {
    check_each_family(|_| [route(0, 0, 1)]);
}

#[test]
fn one_prefix_of_each_length() {
    for kind in FAMILIES {
        for length in 0..=kind.bits() {
            check(&table(kind, [route(IRREGULAR, length, 1)]));
        }
    }
}

#[test]
fn the_first_and_the_last_address() {
    for kind in FAMILIES {
        let first = route(0, kind.bits(), 1);
        let last = route(u128::MAX, kind.bits(), 2);
        let default = route(0, 0, 3);

        check(&table(kind, [first, last]));
        check(&table(kind, [default, first, last]));
    }
}

#[test]
fn nesting_through_every_length() {
    for bits in [0, u128::MAX, IRREGULAR] {
        let with_own_hop = |length| route(bits, length, length);
        let with_alternating_hop = |length| route(bits, length, length % 2);

        check_each_family(|width| (0..=width).map(with_own_hop));
        check_each_family(|width| (0..=width).map(with_alternating_hop));
    }
}

#[test]
fn a_sibling_at_every_length() {
    let sibling = |length: u32| route(IRREGULAR ^ 1 << (128 - length), length, length);

    check_each_family(|width| (1..=width).map(sibling));
}

#[test]
fn a_block_full_of_host_routes() {
    for kind in FAMILIES {
        let width = kind.bits();
        let host = |index: u32| {
            let bits = IRREGULAR ^ u128::from(index) << (128 - width);
            route(bits, width, index % 7)
        };

        check(&table(kind, (0..1024).map(host)));
    }
}

#[test]
fn hop_counts_at_the_edge_of_an_id_width() {
    let with_own_hop = |index: u32| route(u128::from(index) << 103, 26, index);

    for hops in [2, 3, 254, 255, 256] {
        check_each_family(|_| (0..hops).map(with_own_hop));
    }
}

#[test]
fn seventy_thousand_next_hops() {
    for (kind, length) in [(KeyKind::Ipv4, 24), (KeyKind::Ipv6, 48)] {
        let with_own_hop = |index: u32| {
            let bits = 1 << 125 | u128::from(index) << (128 - length);
            route(bits, length, index)
        };

        check(&table(kind, (0..70_000).map(with_own_hop)));
    }
}

#[test]
fn every_kind_of_hop() {
    let hops = [
        "192.0.2.1",
        "2001:db8::1",
        "fe80::1%eth0",
        "%eth1",
        "port7",
        "192.0.2.1*2,192.0.2.2,%eth1",
        "drop",
        "punt",
    ];
    for kind in FAMILIES {
        let mut routes: Vec<(Prefix, Hop)> = Vec::new();
        for (index, hop) in (0..).zip(hops) {
            routes.push((prefix(kind, index << 120, 8), hop.parse().unwrap()));
        }

        check(&Fib::new(kind, routes).unwrap());
    }
}

#[test]
fn an_id_width_that_is_too_narrow_is_refused_by_name() {
    let with_own_hop = |index: u32| route(u128::from(index) << 104, 24, index);
    for kind in FAMILIES {
        let fib = table(kind, (0..300).map(with_own_hop));
        for scheme in variants_for(kind) {
            let narrow: Scheme = format!("{}:hop=8", scheme.name()).parse().unwrap();
            if !narrow.supports(kind) {
                continue;
            }

            let error = build(&fib, &narrow).unwrap_err();

            assert_mentions(&error.to_string(), &["hop field of 9 bits"]);
        }
    }
}

/// The MPLS label or the Ethernet address in the low bits of `value`.
fn exact_key(kind: KeyKind, value: u64) -> Key {
    let text = if kind == KeyKind::Mpls {
        (value % (1 << 20)).to_string()
    } else {
        let group = |shift: u32| value >> shift & 0xffff;
        format!("{:04x}.{:04x}.{:04x}", group(32), group(16), group(0))
    };
    text.parse().unwrap()
}

/// Checks exact-match tables of these keys, at each key and at both of its neighbours.
fn check_exact(values: &[u64]) {
    for kind in [KeyKind::Mpls, KeyKind::Ethernet] {
        let mut hops = BTreeMap::new();
        let mut probed = vec![0, u64::MAX];
        for &value in values {
            hops.insert(exact_key(kind, value), hop(value as u32 % 70_000));
            probed.extend([value.wrapping_sub(1), value, value.wrapping_add(1)]);
        }
        let mut probes = Vec::new();
        for value in probed {
            let key = exact_key(kind, value);
            let hop = hops.get(&key).cloned();
            probes.push(Probe { key, hop });
        }
        let routes = hops.iter().map(|(key, hop)| (Prefix::from(*key), hop));

        check_with(&Fib::new(kind, routes).unwrap(), &probes);
    }
}

#[test]
fn exact_match_tables_at_their_edges() {
    let many: Vec<u64> = (0..70_000).map(|index| index * 3).collect();

    check_exact(&[]);
    check_exact(&[0]);
    check_exact(&[1]);
    check_exact(&[u64::MAX]);
    check_exact(&[0, 1, u64::MAX - 1, u64::MAX]);
    check_exact(&many);
}

/// Routes that crowd around four addresses, so that they nest and touch.
fn random_routes(kind: KeyKind) -> impl Strategy<Value = Vec<Route>> {
    let draw = (
        0..4_usize,
        any::<u128>(),
        0..=kind.bits(),
        0..12_u32,
        0..6_u32,
    );
    (any::<[u128; 2]>(), vec(draw, 0..120)).prop_map(|([one, other], draws)| {
        let centres = [0, u128::MAX, one, other];
        let mut routes = Vec::new();
        for (centre, noise, length, differing_bits, hop) in draws {
            let shared_bits = length.saturating_sub(differing_bits).min(127);
            routes.push(route(centres[centre] ^ noise >> shared_bits, length, hop));
        }
        routes
    })
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn random_ipv4_tables(routes in random_routes(KeyKind::Ipv4)) {
        check(&table(KeyKind::Ipv4, routes));
    }

    #[test]
    fn random_ipv6_tables(routes in random_routes(KeyKind::Ipv6)) {
        check(&table(KeyKind::Ipv6, routes));
    }

    #[test]
    fn random_exact_match_tables(values in vec(prop_oneof![any::<u64>(), 0..64_u64], 0..300)) {
        check_exact(&values);
    }
}

fn check_order_independence(fib: &Fib) {
    let mut routes: Vec<_> = fib.iter().collect();
    routes.reverse();
    let reversed = Fib::new(fib.kind(), routes).unwrap();

    for scheme in variants_for(fib.kind()) {
        let from_sorted = build(fib, &scheme).unwrap().to_bytes();
        let from_reversed = build(&reversed, &scheme).unwrap().to_bytes();
        assert!(from_sorted == from_reversed, "{scheme}");
    }
}

/// Checks a batched lookup, which may use vector instructions, against the scalar one.
fn check_batch(table: &Table, kind: KeyKind, keys: &[Key]) {
    let mut batched = vec![HopId::MAX; keys.len()];
    if kind == KeyKind::Ipv4 {
        let addresses: Vec<u32> = keys.iter().map(|key| key.value() as u32).collect();
        table.lookup_ipv4(&addresses, &mut batched);
    } else {
        let addresses: Vec<u128> = keys.iter().map(|key| key.value()).collect();
        table.lookup_ipv6(&addresses, &mut batched);
    }

    let singly: Vec<HopId> = keys.iter().map(|key| table.lookup(*key)).collect();
    assert_eq!(batched, singly);
}

fn probed_keys(fib: &Fib) -> Vec<Key> {
    probes(fib).iter().map(|probe| probe.key).collect()
}

fn check_ipv6_batches(fib: &Fib) {
    let image = compile(slice::from_ref(fib), &Schemes::default()).unwrap();
    let dataplane = Dataplane::new(image).unwrap();
    let keys = probed_keys(fib);

    for length in [0, 1, 63, 64, 65, keys.len()] {
        let batch = &keys[..length.min(keys.len())];
        check_batch(&dataplane.tables()[0], KeyKind::Ipv6, batch);
    }
}

fn check_ipv4_batches(fib: &Fib, scheme: &str) {
    let image = build(fib, &scheme.parse().unwrap()).unwrap();
    let dataplane = Dataplane::new(image).unwrap();
    let table = &dataplane.tables()[0];
    let keys = probed_keys(fib);

    check_batch(table, KeyKind::Ipv4, &[]);
    // AVX-512 takes whole blocks of 64 addresses, and AVX2 takes the rest.
    for length in (1..20).chain([63, 64, 73, usize::MAX]) {
        for batch in keys.chunks(length) {
            check_batch(table, KeyKind::Ipv4, batch);
        }
    }
}

proptest! {
    #![proptest_config(seeded(4))]

    #[test]
    fn the_order_of_routes_does_not_change_the_bytes(routes in random_routes(KeyKind::Ipv4)) {
        check_order_independence(&table(KeyKind::Ipv4, routes));
    }

    #[test]
    fn batches_of_ipv6_agree_with_single_lookups(routes in random_routes(KeyKind::Ipv6)) {
        check_ipv6_batches(&table(KeyKind::Ipv6, routes));
    }

    #[test]
    fn batches_of_any_length_agree_with_single_lookups(
        routes in random_routes(KeyKind::Ipv4),
        width in 3..=24_u32,
    ) {
        let fib = table(KeyKind::Ipv4, routes);

        check_ipv4_batches(&fib, &format!("nha:hop={width}"));
        check_ipv4_batches(&fib, "nha:hop=8");
        check_ipv4_batches(&fib, "nha:hop=24");
        check_ipv4_batches(&fib, &format!("window:hop={width}"));
    }
}
