//! What every scheme and setting in the registry must do.
//!
//! Each table is compiled, written out, read back, and compared with the crate's oracle over the
//! whole key space. A linear search written here then checks the oracle and the real lookup.

use std::collections::BTreeMap;
use std::net::IpAddr;

use fibforge::{
    Dataplane, Fib, Hop, Image, Key, KeyKind, Prefix, Scheme, Schemes, compile, verify,
};
use ipnet::IpNet;
use proptest::collection::vec;
use proptest::prelude::*;

use crate::support::{assert_mentions, seeded};

const FAMILIES: [KeyKind; 2] = [KeyKind::Ipv4, KeyKind::Ipv6];

/// The address at the top of `bits`.
fn address(kind: KeyKind, bits: u128) -> IpAddr {
    if kind == KeyKind::Ipv4 {
        IpAddr::V4(((bits >> 96) as u32).into())
    } else {
        IpAddr::V6(bits.into())
    }
}

fn prefix(kind: KeyKind, bits: u128, length: u32) -> Prefix {
    IpNet::new(address(kind, bits), length as u8)
        .unwrap()
        .into()
}

fn hop(number: u32) -> Hop {
    Hop::Label(number.to_string().into())
}

/// Of routes to one prefix, the last counts.
fn table(kind: KeyKind, routes: impl IntoIterator<Item = (u128, u32, u32)>) -> Fib {
    let routes: BTreeMap<_, _> = routes
        .into_iter()
        .map(|(bits, length, to)| (prefix(kind, bits, length), hop(to)))
        .collect();
    Fib::new(kind, routes).unwrap()
}

fn build(fib: &Fib, scheme: &Scheme) -> Result<Image, fibforge::CompileError> {
    compile(
        std::slice::from_ref(fib),
        &Schemes::default().with(fib.kind(), scheme.clone()),
    )
}

fn linear_search(routes: &[(Prefix, &Hop)], key: Key) -> Option<Hop> {
    let matching = routes
        .iter()
        .filter(|(prefix, _)| (prefix.first()..=prefix.last()).contains(&key));
    matching
        .max_by_key(|(prefix, _)| prefix.length())
        .map(|(_, hop)| (*hop).clone())
}

/// Both sides of both ends, and the middle, of up to 100 prefixes.
fn probes(fib: &Fib) -> Vec<(Key, Option<Hop>)> {
    let routes: Vec<_> = fib.iter().collect();
    let near = |(prefix, _): &(Prefix, &Hop)| {
        let (first, last) = (prefix.first().value(), prefix.last().value());
        [
            first.wrapping_sub(1),
            first,
            first.midpoint(last),
            last,
            last.wrapping_add(1),
        ]
    };
    let values = routes
        .iter()
        .step_by(routes.len() / 100 + 1)
        .flat_map(near)
        .chain([0, u128::MAX]);
    let keys =
        values.map(|value| Key::from(address(fib.kind(), value << (128 - fib.kind().bits()))));
    keys.map(|key| (key, linear_search(&routes, key))).collect()
}

fn check(fib: &Fib) {
    check_with(fib, &probes(fib));
}

fn check_with(fib: &Fib, probes: &[(Key, Option<Hop>)]) {
    let schemes: Vec<Scheme> = Scheme::variants()
        .into_iter()
        .filter(|scheme| scheme.supports(fib.kind()))
        .collect();
    assert!(!schemes.is_empty());
    for scheme in schemes {
        let bytes = build(fib, &scheme).unwrap().to_bytes();
        let dataplane = Dataplane::new(Image::from_bytes(&bytes).unwrap())
            .unwrap_or_else(|error| panic!("{scheme}: {error}"));
        let verdict = verify(&dataplane, std::slice::from_ref(fib));
        assert!(verdict.passed(), "{scheme}: {verdict:#?}");
        for (key, hop) in probes {
            assert_eq!(dataplane.lookup(*key), hop.as_ref(), "{scheme} at {key}");
        }
    }
}

fn check_each_family<R: IntoIterator<Item = (u128, u32, u32)>>(routes: impl Fn(u32) -> R) {
    FAMILIES
        .into_iter()
        .for_each(|kind| check(&table(kind, routes(kind.bits()))));
}

const PATTERN: u128 = 0xc633_64a5_9e37_79b9_7f4a_7c15_f39c_c061;

#[test]
fn the_empty_table() {
    check_each_family(|_| []);
}

#[test]
fn only_a_default_route() {
    check_each_family(|_| [(0, 0, 1)]);
}

#[test]
fn one_prefix_of_each_length() {
    for length in 0..=128 {
        FAMILIES
            .into_iter()
            .filter(|kind| length <= kind.bits())
            .for_each(|kind| check(&table(kind, [(PATTERN, length, 1)])));
    }
}

#[test]
fn the_first_and_the_last_address() {
    check_each_family(|bits| [(0, bits, 1), (u128::MAX, bits, 2)]);
    check_each_family(|bits| [(0, 0, 3), (0, bits, 1), (u128::MAX, bits, 2)]);
}

#[test]
fn nesting_through_every_length() {
    for path in [0, u128::MAX, PATTERN] {
        check_each_family(|bits| (0..=bits).map(move |length| (path, length, length)));
        check_each_family(|bits| (0..=bits).map(move |length| (path, length, length % 2)));
    }
}

#[test]
fn a_sibling_at_every_length() {
    check_each_family(|bits| {
        (1..=bits).map(|length| (PATTERN ^ 1 << (128 - length), length, length))
    });
}

#[test]
fn a_block_full_of_host_routes() {
    check_each_family(|bits| {
        (0..1024).map(move |host| (PATTERN ^ u128::from(host) << (128 - bits), bits, host % 7))
    });
}

#[test]
fn hop_counts_at_the_edge_of_an_id_width() {
    for hops in [2, 3, 254, 255, 256] {
        check_each_family(|_| (0..hops).map(|index| (u128::from(index) << 103, 26, index)));
    }
}

#[test]
fn seventy_thousand_next_hops() {
    check_each_family(|bits| {
        let length = if bits == 32 { 24 } else { 48 };
        (0..70_000).map(move |index| {
            (
                1 << 125 | u128::from(index) << (128 - length),
                length,
                index,
            )
        })
    });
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
        let routes = (0..)
            .zip(hops)
            .map(|(index, hop)| (prefix(kind, index << 120, 8), hop.parse::<Hop>().unwrap()));
        check(&Fib::new(kind, routes).unwrap());
    }
}

#[test]
fn an_id_width_that_is_too_narrow_is_refused_by_name() {
    for kind in FAMILIES {
        let fib = table(
            kind,
            (0..300).map(|index| (u128::from(index) << 104, 24, index)),
        );
        for scheme in Scheme::variants()
            .iter()
            .filter(|scheme| scheme.supports(kind))
        {
            let narrow: Scheme = format!("{}:hop=8", scheme.name()).parse().unwrap();
            if narrow.supports(kind) {
                assert_mentions(
                    &build(&fib, &narrow).unwrap_err().to_string(),
                    &["hop field of 9 bits"],
                );
            }
        }
    }
}

fn exact_key(kind: KeyKind, value: u64) -> Key {
    let text = match kind {
        KeyKind::Mpls => (value % (1 << 20)).to_string(),
        _ => format!(
            "{:04x}.{:04x}.{:04x}",
            value >> 32 & 0xffff,
            value >> 16 & 0xffff,
            value & 0xffff
        ),
    };
    text.parse().unwrap()
}

fn check_exact(values: &[u64]) {
    for kind in [KeyKind::Mpls, KeyKind::Ethernet] {
        let routes: BTreeMap<Key, Hop> = values
            .iter()
            .map(|&value| (exact_key(kind, value), hop(value as u32 % 70_000)))
            .collect();
        let near = values
            .iter()
            .flat_map(|value| [value.wrapping_sub(1), *value, value.wrapping_add(1)])
            .chain([0, u64::MAX]);
        let probes: Vec<_> = near
            .map(|value| exact_key(kind, value))
            .map(|key| (key, routes.get(&key).cloned()))
            .collect();
        check_with(
            &Fib::new(
                kind,
                routes.iter().map(|(key, hop)| (Prefix::from(*key), hop)),
            )
            .unwrap(),
            &probes,
        );
    }
}

#[test]
fn exact_match_tables_at_their_edges() {
    let many: Vec<u64> = (0..70_000).map(|index| index * 3).collect();
    [
        &[][..],
        &[0],
        &[1],
        &[u64::MAX],
        &[0, 1, u64::MAX - 1, u64::MAX],
        &many,
    ]
    .into_iter()
    .for_each(check_exact);
}

/// Routes that crowd around a few addresses, so that they nest and touch.
fn random_routes(kind: KeyKind) -> impl Strategy<Value = Vec<(u128, u32, u32)>> {
    let route = (
        0..4_usize,
        any::<u128>(),
        0..=kind.bits(),
        0..12_u32,
        0..6_u32,
    );
    (any::<[u128; 2]>(), vec(route, 0..120)).prop_map(|([one, other], routes)| {
        let place = |(centre, noise, length, spread, hop): (usize, u128, u32, u32, u32)| {
            (
                [0, u128::MAX, one, other][centre]
                    ^ noise >> length.saturating_sub(spread).min(127),
                length,
                hop,
            )
        };
        routes.into_iter().map(place).collect()
    })
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn random_ipv4_tables(routes in random_routes(KeyKind::Ipv4)) {
        check(&table(KeyKind::Ipv4, routes));
    }

    #[test]
    fn random_exact_match_tables(values in vec(prop_oneof![any::<u64>(), 0..64_u64], 0..300)) {
        check_exact(&values);
    }

    #[test]
    fn random_ipv6_tables(routes in random_routes(KeyKind::Ipv6)) {
        check(&table(KeyKind::Ipv6, routes));
    }
}

proptest! {
    #![proptest_config(seeded(4))]

    #[test]
    fn the_order_of_routes_does_not_change_the_bytes(routes in random_routes(KeyKind::Ipv4)) {
        let fib = table(KeyKind::Ipv4, routes);
        let reversed = Fib::new(KeyKind::Ipv4, fib.iter().collect::<Vec<_>>().into_iter().rev()).unwrap();
        for scheme in Scheme::variants().iter().filter(|scheme| scheme.supports(KeyKind::Ipv4)) {
            prop_assert!(build(&fib, scheme).unwrap().to_bytes() == build(&reversed, scheme).unwrap().to_bytes(), "{}", scheme);
        }
    }

    #[test]
    fn batches_of_ipv6_agree_with_single_lookups(routes in random_routes(KeyKind::Ipv6)) {
        let fib = table(KeyKind::Ipv6, routes);
        let dataplane = Dataplane::new(compile(std::slice::from_ref(&fib), &Schemes::default()).unwrap()).unwrap();
        let (table, keys): (_, Vec<Key>) = (&dataplane.tables()[0], probes(&fib).into_iter().map(|(key, _)| key).collect());
        for batch in [0, 1, 63, 64, 65, keys.len()].map(|length| &keys[..length.min(keys.len())]) {
            let mut ids = vec![u32::MAX; batch.len()];
            table.lookup_ipv6(&batch.iter().map(|key| key.value()).collect::<Vec<_>>(), &mut ids);
            prop_assert_eq!(ids, batch.iter().map(|key| table.lookup(*key)).collect::<Vec<_>>());
        }
    }

    /// The batched lookup may use vector instructions; the single one is its safe twin.
    #[test]
    fn batches_of_any_length_agree_with_single_lookups(routes in random_routes(KeyKind::Ipv4), width in 3..=24_u32) {
        let fib = table(KeyKind::Ipv4, routes);
        let addresses: Vec<u32> = probes(&fib).iter().map(|(key, _)| key.value() as u32).collect();
        for (scheme, width) in [("nha", width), ("nha", 8), ("nha", 24), ("window", width)] {
            let dataplane = Dataplane::new(build(&fib, &format!("{scheme}:hop={width}").parse().unwrap()).unwrap()).unwrap();
            let table = &dataplane.tables()[0];
            // Where there is AVX-512, it takes whole blocks of 64, and AVX2 the rest.
            let batches = (1..20).chain([63, 64, 73, usize::MAX]).flat_map(|length| addresses.chunks(length));
            for batch in batches.chain([&[][..]]) {
                let mut ids = vec![u32::MAX; batch.len()];
                table.lookup_ipv4(batch, &mut ids);
                let singly: Vec<_> = batch.iter().map(|&address| table.lookup(IpAddr::V4(address.into()).into())).collect();
                prop_assert_eq!(ids, singly);
            }
        }
    }
}
