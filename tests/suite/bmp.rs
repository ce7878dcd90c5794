//! Recorded BMP streams, with the oddities of real senders.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::support::feed_bytes::*;
use crate::support::mrt_bytes::{attribute, basic, nlri, segment};
use crate::support::process::{FIBFORGE, Run, run};
use crate::support::{assert_mentions, fixture, lines, load, refusal, routes, seeded};

fn routes_with(args: &[&str], stream: &[u8]) -> Run {
    run(FIBFORGE, &[&["routes", "-"], args].concat(), stream)
}

#[test]
fn views_and_vrfs_never_mix_and_the_choice_is_told() {
    let tables = [
        LOC_RIB,
        POST,
        PRE,
        Table(0, 0x50, 0),
        Table(0, 0x10, 0),
        Table(1, 0, 64500 << 32 | 7),
    ];
    let messages: Vec<_> = (1..)
        .zip(tables)
        .map(|(n, table)| table.announce(n, &[&format!("{n}.0.0.0/8")]))
        .collect();
    let only = |n: usize| format!("{n}.0.0.0/8\t192.0.2.{n}\n");
    for (n, view) in (1..).zip(["loc-rib", "post-policy", "pre-policy"]) {
        let run = routes_with(&[], &messages[n - 1..].concat());
        assert_mentions(&run.stderr, &[&format!("taking view {view}, VRF global")]);
        assert_eq!(run.ok(), only(n));
    }
    assert_mentions(
        &routes_with(&[], &messages[3..].concat()).refused(),
        &["--view", "out-post-policy", "VRF 64500:7"],
    );
    for (n, choice) in (4..).zip([
        "--view=out-post-policy",
        "--view=out-pre-policy",
        "--vrf=64500:7",
    ]) {
        assert_eq!(routes_with(&[choice], &messages.concat()).ok(), only(n));
    }
}

#[test]
fn routers_never_mix_but_text_routes_go_on_top() {
    let stream = |name| {
        [
            initiation(name),
            PRE.announce(1, &["1.0.0.0/8", "2.0.0.0/8"]),
        ]
        .concat()
    };
    assert_eq!(
        lines(&load(&[&stream("a"), b"2.0.0.0/8 drop"]).unwrap()),
        ["1.0.0.0/8 192.0.2.1", "2.0.0.0/8 drop"]
    );
    for other in [
        stream("b"),
        std::fs::read(fixture("route-server.mrt")).unwrap(),
    ] {
        assert_mentions(
            &load(&[&stream("a"), &other]).unwrap_err().to_string(),
            &["more than one router"],
        );
    }
}

fn disorderly() -> Vec<u8> {
    let stream = [
        initiation("r"),
        PRE.down(9),
        bmp(200, b"a vendor's own"),
        POST.announce(1, &["1.0.0.0/8"]),
        PRE.up_with_add_path(2),
        POST.announce(2, &["1.0.0.0/8", "2.0.0.0/8"]),
        POST.withdraw(2, &["2.0.0.0/8", "3.0.0.0/8"]),
        PRE.down(1),
        POST.withdraw(1, &["1.0.0.0/8"]),
        bmp(5, &[]),
    ];
    stream.concat()
}

#[test]
fn messages_may_come_in_any_order_and_a_peer_goes_down_in_every_view() {
    assert_eq!(routes(&disorderly()), ["1.0.0.0/8 192.0.2.2"]);
}

#[test]
fn negotiated_add_path_may_or_may_not_be_used() {
    let stream = |lists: &[&[u8]]| {
        [
            PRE.up_with_add_path(1),
            lists
                .iter()
                .flat_map(|list| PRE.update(1, &basic(1), list))
                .collect(),
        ]
        .concat()
    };
    // With a path id, these eight bytes would be one route.
    let either = nlri(&["10.0.0.0/24", "10.0.1.0/24"]);
    let (both, small_id, large_id) = (
        ["10.0.0.0/24 192.0.2.1", "10.0.1.0/24 192.0.2.1"],
        [0, 0, 0, 1, 8, 9],
        [99, 0, 0, 1, 8, 9],
    );
    assert_eq!(routes(&stream(&[&either])), both);
    assert_eq!(
        routes(&stream(&[&small_id, &either])),
        ["9.0.0.0/8 192.0.2.1", both[0], both[1]]
    );
    assert_eq!(
        routes(&stream(&[&large_id, &either])),
        ["9.0.0.0/8 192.0.2.1", both[1]]
    );
    assert_eq!(
        routes_with(&["--add-path=on"], &stream(&[&either])).ok(),
        "10.0.1.0/24\t192.0.2.1\n"
    );
    assert_mentions(
        &refusal(&PRE.update(1, &basic(1), &large_id)),
        &["list of prefixes"],
    );
}

#[test]
fn a_two_byte_as_path_is_read_with_or_without_its_flag() {
    for table in [PRE, Table(0, 0x20, 0)] {
        let attributes = [attribute(2, &[2, 3, 0, 1, 0, 2, 0, 3]), basic(1)].concat();
        assert_eq!(
            routes(&table.update(1, &attributes, &nlri(&["1.0.0.0/8"]))),
            ["1.0.0.0/8 192.0.2.1"]
        );
    }
}

#[test]
fn only_a_loc_rib_route_may_lack_as_path_and_origin() {
    let (origin, as_path) = (attribute(1, &[0]), attribute(2, &segment(2, &[64501])));
    let after = |table: Table, attributes: &[u8]| {
        let attributes = [attributes, &attribute(3, &[192, 0, 2, 9])].concat();
        let update = table.update(1, &attributes, &nlri(&["2.0.0.0/8"]));
        routes(&[table.announce(1, &["1.0.0.0/8", "2.0.0.0/8"]), update].concat())
    };
    for attributes in [origin, as_path, vec![]] {
        assert_eq!(
            after(LOC_RIB, &attributes),
            ["1.0.0.0/8 192.0.2.1", "2.0.0.0/8 192.0.2.9"]
        );
        assert_eq!(after(POST, &attributes), ["1.0.0.0/8 192.0.2.1"]);
    }
    assert_eq!(after(LOC_RIB, &attribute(1, &[3])), ["1.0.0.0/8 192.0.2.1"]);
}

#[test]
fn the_routers_own_as_in_front_does_not_make_meds_comparable() {
    let path = |n: u8, med: u8| {
        let attributes = [
            attribute(2, &segment(2, &[64500, 64500 + u32::from(n)])),
            attribute(4, &[0, 0, 0, med]),
            basic(n),
        ];
        [
            PRE.up_with_add_path(n),
            POST.update(n, &attributes.concat(), &nlri(&["1.0.0.0/8"])),
        ]
        .concat()
    };
    assert_eq!(
        routes(&[path(1, 9), path(2, 1)].concat()),
        ["1.0.0.0/8 192.0.2.1"]
    );
}

#[test]
fn a_cut_or_oversized_message_is_refused_with_its_place() {
    let first = initiation("r");
    let place = format!("record 2 at byte {}", first.len());
    assert_mentions(
        &refusal(&[&first, &PRE.announce(1, &["1.0.0.0/8"])[..30]].concat()),
        &[&place, "cut short"],
    );
    assert_mentions(
        &refusal(&[&first[..], &[3, 255, 255, 255, 255, 0]].concat()),
        &[&place, "claims 4294967295"],
    );
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn a_mutated_stream_is_read_or_refused_by_name(changes in vec(any::<(Index, u8)>(), 1..5)) {
        let mut bytes = disorderly();
        changes.into_iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = byte);
        match load(&[&bytes]) {
            Ok(tables) => prop_assert!(!lines(&tables).is_empty()),
            Err(error) => prop_assert!(error.to_string().starts_with("input: ")),
        }
    }
}
