//! Recorded BMP streams, with the oddities of real senders.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::support::feed_bytes::{
    ADJ_RIB_OUT, LOC_RIB, POST, PRE, TERMINATION, TWO_BYTE_AS, Table, bmp, initiation,
};
use crate::support::mrt_bytes::{
    AS_PATH, AS_SEQUENCE, COLLECTOR_AS, MED, NEXT_HOP, ORIGIN, as_path, attribute, basic, nlri,
    nlri_with_path_id, peer_as,
};
use crate::support::process::print_routes;
use crate::support::{assert_mentions, lines, load, read_fixture, refusal, routes, seeded};

/// One message for each of six tables, the preferred ones first. In message `n`, counted from 1,
/// peer `n` announces n.0.0.0/8.
fn one_route_in_each_table() -> Vec<Vec<u8>> {
    let tables = [
        LOC_RIB,
        POST,
        PRE,
        POST.with_flag(ADJ_RIB_OUT),
        PRE.with_flag(ADJ_RIB_OUT),
        Table::of_vrf(64500, 7),
    ];
    (1..)
        .zip(tables)
        .map(|(peer, table)| table.announce(peer, &[&format!("{peer}.0.0.0/8")]))
        .collect()
}

fn route_of_peer(peer: usize) -> String {
    format!("{peer}.0.0.0/8\t192.0.2.{peer}\n")
}

#[test]
fn the_best_view_is_taken_alone_and_the_choice_is_told() {
    let messages = one_route_in_each_table();

    for (index, view) in ["loc-rib", "post-policy", "pre-policy"].iter().enumerate() {
        let run = print_routes(&[], &messages[index..].concat());

        assert_mentions(&run.stderr, &[&format!("taking view {view}, VRF global")]);
        assert_eq!(run.ok(), route_of_peer(index + 1));
    }
}

#[test]
fn outgoing_views_and_vrfs_are_taken_only_on_request() {
    let messages = one_route_in_each_table();

    let error = print_routes(&[], &messages[3..].concat()).refused();
    assert_mentions(&error, &["--view", "out-post-policy", "VRF 64500:7"]);

    for (choice, peer) in [
        ("--view=out-post-policy", 4),
        ("--view=out-pre-policy", 5),
        ("--vrf=64500:7", 6),
    ] {
        let printed = print_routes(&[choice], &messages.concat()).ok();
        assert_eq!(printed, route_of_peer(peer));
    }
}

fn stream_of_router(name: &str) -> Vec<u8> {
    let announcement = PRE.announce(1, &["1.0.0.0/8", "2.0.0.0/8"]);
    [initiation(name), announcement].concat()
}

#[test]
fn text_routes_go_on_top_of_a_routers() {
    let tables = load(&[&stream_of_router("a"), b"2.0.0.0/8 drop"]).unwrap();

    assert_eq!(lines(&tables), ["1.0.0.0/8 192.0.2.1", "2.0.0.0/8 drop"]);
}

#[test]
fn routers_never_mix() {
    for other in [stream_of_router("b"), read_fixture("route-server.mrt")] {
        let error = load(&[&stream_of_router("a"), &other]).unwrap_err();

        assert_mentions(&error.to_string(), &["more than one router"]);
    }
}

/// A stream with messages about peers that are not up, and one of an unknown type.
fn disorderly_stream() -> Vec<u8> {
    let messages = [
        initiation("r"),
        PRE.down(9),
        bmp(200, b"a vendor's own"),
        POST.announce(1, &["1.0.0.0/8"]),
        PRE.up_with_add_path(2),
        POST.announce(2, &["1.0.0.0/8", "2.0.0.0/8"]),
        POST.withdraw(2, &["2.0.0.0/8", "3.0.0.0/8"]),
        PRE.down(1),
        POST.withdraw(1, &["1.0.0.0/8"]),
        bmp(TERMINATION, &[]),
    ];
    messages.concat()
}

#[test]
fn messages_may_come_in_any_order_and_a_peer_goes_down_in_every_view() {
    assert_eq!(routes(&disorderly_stream()), ["1.0.0.0/8 192.0.2.2"]);
}

/// A session that negotiates ADD-PATH, and then announces each of the lists.
fn add_path_session(lists: &[&[u8]]) -> Vec<u8> {
    let mut stream = PRE.up_with_add_path(1);
    for list in lists {
        stream.extend(PRE.update(1, &basic(1), list));
    }
    stream
}

/// Eight bytes that read as two prefixes, or as a path id and the second prefix.
fn ambiguous_list() -> Vec<u8> {
    nlri(&["10.0.0.0/24", "10.0.1.0/24"])
}

/// A path id whose first byte cannot be a prefix length.
const LARGE_PATH_ID: u32 = 99 << 24 | 1;

#[test]
fn negotiated_add_path_may_or_may_not_be_used() {
    let ambiguous = ambiguous_list();
    let with_small_id = nlri_with_path_id(1, "9.0.0.0/8");
    let with_large_id = nlri_with_path_id(LARGE_PATH_ID, "9.0.0.0/8");

    assert_eq!(
        routes(&add_path_session(&[&ambiguous])),
        ["10.0.0.0/24 192.0.2.1", "10.0.1.0/24 192.0.2.1"]
    );
    assert_eq!(
        routes(&add_path_session(&[&with_small_id, &ambiguous])),
        [
            "9.0.0.0/8 192.0.2.1",
            "10.0.0.0/24 192.0.2.1",
            "10.0.1.0/24 192.0.2.1"
        ]
    );
    assert_eq!(
        routes(&add_path_session(&[&with_large_id, &ambiguous])),
        ["9.0.0.0/8 192.0.2.1", "10.0.1.0/24 192.0.2.1"]
    );
}

#[test]
fn a_flag_settles_whether_add_path_is_used() {
    let stream = add_path_session(&[&ambiguous_list()]);

    let printed = print_routes(&["--add-path=on"], &stream).ok();

    assert_eq!(printed, "10.0.1.0/24\t192.0.2.1\n");
}

#[test]
fn a_path_id_that_was_not_negotiated_is_refused() {
    let list = nlri_with_path_id(LARGE_PATH_ID, "9.0.0.0/8");

    let error = refusal(&PRE.update(1, &basic(1), &list));

    assert_mentions(&error, &["list of prefixes"]);
}

#[test]
fn a_two_byte_as_path_is_read_with_or_without_its_flag() {
    let two_byte_path = attribute(AS_PATH, &[AS_SEQUENCE, 3, 0, 1, 0, 2, 0, 3]);
    let attributes = [two_byte_path, basic(1)].concat();

    for table in [PRE, PRE.with_flag(TWO_BYTE_AS)] {
        let stream = table.update(1, &attributes, &nlri(&["1.0.0.0/8"]));
        assert_eq!(routes(&stream), ["1.0.0.0/8 192.0.2.1"]);
    }
}

#[test]
fn only_a_loc_rib_route_may_lack_as_path_and_origin() {
    let routes_after_update = |table: Table, attributes: &[u8]| {
        let first = table.announce(1, &["1.0.0.0/8", "2.0.0.0/8"]);
        let attributes = [attributes, &attribute(NEXT_HOP, &[192, 0, 2, 9])].concat();
        let update = table.update(1, &attributes, &nlri(&["2.0.0.0/8"]));
        routes(&[first, update].concat())
    };
    let accepted = ["1.0.0.0/8 192.0.2.1", "2.0.0.0/8 192.0.2.9"];
    let withdrawn = ["1.0.0.0/8 192.0.2.1"];

    for incomplete in [attribute(ORIGIN, &[0]), as_path(&[64501]), vec![]] {
        assert_eq!(routes_after_update(LOC_RIB, &incomplete), accepted);
        assert_eq!(routes_after_update(POST, &incomplete), withdrawn);
    }
    let malformed = attribute(ORIGIN, &[3]);
    assert_eq!(routes_after_update(LOC_RIB, &malformed), withdrawn);
}

#[test]
fn the_routers_own_as_in_front_does_not_make_meds_comparable() {
    let mut stream = Vec::new();
    for (peer, med) in [(1, 9_u32), (2, 1)] {
        let attributes = [
            as_path(&[COLLECTOR_AS, peer_as(peer)]),
            attribute(MED, &med.to_be_bytes()),
            basic(peer),
        ];
        stream.extend(PRE.up_with_add_path(peer));
        stream.extend(POST.update(peer, &attributes.concat(), &nlri(&["1.0.0.0/8"])));
    }

    assert_eq!(routes(&stream), ["1.0.0.0/8 192.0.2.1"]);
}

#[test]
fn a_cut_or_oversized_message_is_refused_with_its_place() {
    let first = initiation("r");
    let cut = [&first, &PRE.announce(1, &["1.0.0.0/8"])[..30]].concat();
    let oversized = [&first[..], &[3, 255, 255, 255, 255, 0]].concat();

    let place = format!("record 2 at byte {}", first.len());
    assert_mentions(&refusal(&cut), &[&place, "cut short"]);
    assert_mentions(&refusal(&oversized), &[&place, "claims 4294967295"]);
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn a_mutated_stream_is_read_or_refused_by_name(changes in vec(any::<(Index, u8)>(), 1..5)) {
        let mut bytes = disorderly_stream();
        for (position, byte) in changes {
            *position.get_mut(&mut bytes) = byte;
        }

        match load(&[&bytes]) {
            Ok(tables) => prop_assert!(!lines(&tables).is_empty()),
            Err(error) => prop_assert!(error.to_string().starts_with("input: ")),
        }
    }
}
