//! MRT input: what a real daemon wrote, and oddities built by hand.

use std::io::Write;

use bzip2::write::BzEncoder;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::support::mrt_bytes::{
    AFI_IPV4, AFI_IPV6, AS_CONFED_SEQUENCE, AS_PATH, AS_SEQUENCE, AS_SET, AS4_PATH, BGP4MP,
    CLUSTER_LIST, COMMUNITIES, ESTABLISHED, EXTENDED_COMMUNITIES, LARGE_COMMUNITIES, LOCAL_PREF,
    MED, MESSAGE_AS4, MESSAGE_AS4_ADDPATH, MESSAGE_AS4_LOCAL, MP_REACH_NLRI, NEXT_HOP, ORIGIN,
    ORIGINATOR_ID, SAFI_UNICAST, STATE_CHANGE_AS4, announce, as_path, attribute, basic, mp_reach,
    nlri, nlri_with_path_id, octets, peer_index, peer_index_of, record, rib, segment, state,
    update_as, withdraw,
};
use crate::support::{
    assert_mentions, gzip, lines, load, load_leniently, read_fixture, refusal, routes, seeded,
    sorted_lines,
};

const VIA_PEER_1: [&str; 1] = ["10.0.0.0/8 192.0.2.1"];
const VIA_PEER_2: [&str; 1] = ["10.0.0.0/8 192.0.2.2"];

/// Asserts that the inputs give the routes that BIRD listed in the fixture `best`.
#[track_caller]
fn assert_same_as_bird(inputs: &[&[u8]], best: &str) {
    let birds = String::from_utf8(read_fixture(best)).unwrap();
    let mut ours = lines(&load(inputs).unwrap());
    ours.sort();
    assert_eq!(ours, sorted_lines(&birds.replace('\t', " ")));
}

#[test]
fn we_select_what_bird_selected() {
    let dump = read_fixture("route-server.mrt");
    let log = read_fixture("route-server-log.mrt");

    assert_same_as_bird(&[&dump], "route-server.txt");
    assert_same_as_bird(&[&log], "route-server-log.txt");
    assert_same_as_bird(&[&dump, &log], "route-server-log.txt");
    assert_same_as_bird(&[&log, &dump], "route-server.txt");
}

fn compress(format: &str, bytes: &[u8]) -> Vec<u8> {
    match format {
        "gzip" => gzip(bytes, flate2::Compression::default()),
        "bzip2" => {
            let mut encoder = BzEncoder::new(Vec::new(), bzip2::Compression::default());
            encoder.write_all(bytes).unwrap();
            encoder.finish().unwrap()
        }
        "xz" => liblzma::encode_all(bytes, 1).unwrap(),
        "zstd" => zstd::encode_all(bytes, 1).unwrap(),
        _ => panic!("{format} is no compression format"),
    }
}

#[test]
fn every_member_of_an_archive_is_read_and_a_cut_one_is_refused() {
    let dump = read_fixture("route-server.mrt");
    let (front, back) = dump.split_at(10_001);

    for format in ["gzip", "bzip2", "xz", "zstd"] {
        let archive = [compress(format, front), compress(format, back)].concat();

        assert_same_as_bird(&[&archive], "route-server.txt");
        // Without its last byte, an archive may still yield every record.
        for length in [archive.len() / 2, archive.len() - 1] {
            let error = refusal(&archive[..length]);
            assert_mentions(&error, &[&format!("the {format} stream is cut short")]);
        }
    }
}

#[test]
fn a_timestamp_that_spells_a_compression_is_still_mrt() {
    let mut log = announce(1, &basic(1), &["10.0.0.0/8"]);
    log[..4].copy_from_slice(b"BZh9");

    assert_eq!(routes(&log), VIA_PEER_1);
}

#[test]
fn a_cut_inside_a_record_is_refused_with_its_place_unless_lenient() {
    let first = announce(1, &basic(1), &["10.0.0.0/8"]);
    let second = announce(1, &basic(1), &["11.0.0.0/8"]);
    let offset = first.len();
    let message = format!("input: record 2 at byte {offset}: the file is cut short");

    for length in 1..second.len() {
        let log = [&first, &second[..length]].concat();

        assert_mentions(&refusal(&log), &[&message]);
        assert_eq!(lines(&load_leniently(&log).unwrap()), VIA_PEER_1);
    }
}

/// Attributes of which the last claims nine bytes and has one.
fn overrunning_attributes() -> Vec<u8> {
    [basic(1), vec![0, MED, 9, 0]].concat()
}

/// The error message for a dump of one peer and this record.
#[track_caller]
fn refusal_of_dump(record: Vec<u8>) -> String {
    refusal(&[peer_index(&[1]), record].concat())
}

#[test]
fn a_rib_record_with_a_wrong_count_of_entries_is_refused() {
    const COUNT_AT: usize = 19;
    for count in [1, 3] {
        let mut record = rib("10.0.0.0/8", &[(0, &basic(1)), (0, &basic(1))]);
        record[COUNT_AT] = count;

        assert_mentions(
            &refusal_of_dump(record),
            &["record 2", "10.0.0.0/8 do not fit"],
        );
    }
}

#[test]
fn a_damaged_rib_entry_is_refused() {
    let overrun = rib("10.0.0.0/8", &[(0, &overrunning_attributes())]);
    let unknown_peer = rib("10.0.0.0/8", &[(1, &basic(1))]);
    let bad_origin = rib("10.0.0.0/8", &[(0, &attribute(ORIGIN, &[9]))]);

    assert_mentions(&refusal_of_dump(overrun), &["do not fit"]);
    assert_mentions(&refusal_of_dump(unknown_peer), &["names peer 1"]);
    assert_mentions(&refusal_of_dump(bad_origin), &["malformed ORIGIN"]);
}

#[test]
fn a_dump_without_a_peer_index_is_refused() {
    let dump = rib("10.0.0.0/8", &[(0, &basic(1))]);

    assert_mentions(&refusal(&dump), &["before any index"]);
}

#[test]
fn a_damaged_update_is_refused() {
    // With no prefixes in sight, the overrunning attribute may have swallowed an MP_REACH.
    let overrun = announce(1, &overrunning_attributes(), &[]);
    let cut_prefix = update_as(MESSAGE_AS4, 1, &[], &basic(1), &[24, 10, 0]);

    assert_mentions(&refusal(&overrun), &["attributes do not fit"]);
    assert_mentions(&refusal(&cut_prefix), &["list of prefixes"]);
}

#[test]
fn an_oversized_record_is_refused() {
    let header = [0, 0, 0, 0, 0, 13, 0, 1, 255, 255, 255, 255];

    assert_mentions(&refusal(&header), &["claims 4294967295 bytes"]);
}

#[test]
fn a_default_route_among_others_is_not_taken_for_a_path_id() {
    let prefixes = ["0.0.0.0/0", "10.0.0.0/24", "10.0.1.0/24"];
    let log = announce(1, &basic(1), &prefixes);

    assert_eq!(
        routes(&log),
        prefixes.map(|prefix| format!("{prefix} 192.0.2.1"))
    );
}

#[test]
fn add_path_is_read_whether_marked_or_not() {
    let path = |id| nlri_with_path_id(id, "10.0.0.0/24");
    for subtype in [MESSAGE_AS4, MESSAGE_AS4_ADDPATH] {
        let mut log = update_as(subtype, 1, &[], &basic(2), &path(2));
        log.extend(update_as(subtype, 1, &[], &basic(1), &path(1)));
        assert_eq!(routes(&log), ["10.0.0.0/24 192.0.2.1"]);

        log.extend(update_as(subtype, 1, &path(1), &[], &[]));
        assert_eq!(routes(&log), ["10.0.0.0/24 192.0.2.2"]);
    }
}

#[test]
fn bits_past_the_length_are_masked() {
    let log = [
        announce(1, &basic(1), &["10.0.255.0/20", "11.0.255.0/20"]),
        withdraw(1, &["11.0.247.0/20"]),
    ];

    assert_eq!(routes(&log.concat()), ["10.0.240.0/20 192.0.2.1"]);
}

#[test]
fn only_leaving_established_drops_a_peer() {
    const CONNECT: u8 = 2;
    const ACTIVE: u8 = 3;
    const CLEARING: u8 = 7;
    const UNKNOWN: u8 = 99;
    let routes_after = |change: Vec<u8>| {
        let first = announce(1, &basic(1), &["10.0.0.0/8"]);
        let second = announce(2, &basic(2), &["10.0.0.0/8"]);
        routes(&[first, second, change].concat())
    };
    // This record has the two AS numbers and the two states, but no addresses.
    let body = [0, 0, 251, 245, 0, 0, 251, 244, 0, 1, 0, 8];
    let anonymous = record(BGP4MP, STATE_CHANGE_AS4, &body);

    assert_eq!(routes_after(state(1, ESTABLISHED, CLEARING)), VIA_PEER_2);
    assert_eq!(routes_after(state(1, ESTABLISHED, UNKNOWN)), VIA_PEER_2);
    assert_eq!(routes_after(state(1, CONNECT, ACTIVE)), VIA_PEER_1);
    assert_eq!(routes_after(anonymous), VIA_PEER_1);
}

#[test]
fn what_the_collector_sent_is_ignored() {
    let received = announce(1, &basic(1), &["10.0.0.0/8"]);
    let sent = update_as(MESSAGE_AS4_LOCAL, 1, &[], &basic(2), &nlri(&["11.0.0.0/8"]));

    assert_eq!(routes(&[received, sent].concat()), VIA_PEER_1);
}

/// The routes of a peer that announces 10/8 and 11/8, and then 11/8 again with `attributes`.
fn routes_after_update(attributes: &[Vec<u8>]) -> Vec<String> {
    let first = announce(1, &basic(1), &["10.0.0.0/8", "11.0.0.0/8"]);
    let second = announce(1, &attributes.concat(), &["11.0.0.0/8"]);
    routes(&[first, second].concat())
}

#[test]
fn a_malformed_attribute_withdraws_its_route() {
    for malformed in [
        attribute(ORIGIN, &[3]),
        attribute(ORIGIN, &[0; 2]),
        attribute(AS_PATH, &[AS_SEQUENCE, 9, 0]),
        attribute(NEXT_HOP, &[1; 5]),
        attribute(MED, &[0; 5]),
        attribute(LOCAL_PREF, &[]),
        attribute(COMMUNITIES, &[0; 3]),
        attribute(ORIGINATOR_ID, &[0; 5]),
        attribute(CLUSTER_LIST, &[0; 5]),
        attribute(EXTENDED_COMMUNITIES, &[0; 9]),
        attribute(LARGE_COMMUNITIES, &[0; 13]),
    ] {
        assert_eq!(routes_after_update(&[malformed, basic(1)]), VIA_PEER_1);
    }
}

#[test]
fn a_repeated_attribute_is_ignored_even_if_malformed() {
    let attributes = [
        basic(2),
        attribute(NEXT_HOP, &[1; 5]),
        attribute(ORIGIN, &[3]),
    ];

    assert_eq!(routes_after_update(&attributes)[1], "11.0.0.0/8 192.0.2.2");
}

/// MP_REACH_NLRI as RFC 6396 has it in a RIB entry, with nothing but the gateway.
fn abbreviated_reach(gateway: &[u8]) -> Vec<u8> {
    attribute(MP_REACH_NLRI, &[&[gateway.len() as u8], gateway].concat())
}

#[test]
fn multiprotocol_gateways_come_whole_or_abbreviated() {
    let global = octets("2001:db8::1");
    let both = [octets("2001:db8::1"), octets("fe80::1")].concat();
    let only_link_local = [octets("::"), octets("fe80::1")].concat();
    let whole_ipv6 = mp_reach(AFI_IPV6, SAFI_UNICAST, &only_link_local, "3fff:2::/32");
    let whole_ipv4 = mp_reach(AFI_IPV4, SAFI_UNICAST, &both, "11.0.0.0/8");
    let dump = [
        peer_index(&[1]),
        rib("10.0.0.0/8", &[(0, &abbreviated_reach(&global))]),
        rib("3fff:1::/32", &[(0, &abbreviated_reach(&both))]),
        rib("3fff:2::/32", &[(0, &whole_ipv6)]),
        rib("3fff:3::/32", &[(0, &[])]),
        announce(1, &[basic(1), whole_ipv4].concat(), &["12.0.0.0/8"]),
    ];

    let expected = [
        "10.0.0.0/8 2001:db8::1",
        "11.0.0.0/8 2001:db8::1",
        "12.0.0.0/8 192.0.2.1",
        "3fff:1::/32 2001:db8::1",
        "3fff:2::/32 fe80::1",
    ];
    assert_eq!(routes(&dump.concat()), expected);
}

#[test]
fn next_hop_may_be_of_either_family_in_a_dump_of_either() {
    for gateway in ["192.0.2.1", "2001:db8::1"] {
        for prefix in ["10.0.0.0/8", "3fff::/20"] {
            let next_hop = attribute(NEXT_HOP, &octets(gateway));
            let dump = [peer_index(&[1]), rib(prefix, &[(0, &next_hop)])];

            assert_eq!(routes(&dump.concat()), [format!("{prefix} {gateway}")]);
        }
    }
}

#[test]
fn the_last_entry_of_a_large_record_counts() {
    let long_path = [as_path(&[7; 250]), basic(1)].concat();
    let best_path = basic(2);
    let mut entries = vec![(0, &long_path[..]); 100];
    entries.push((1, &best_path));
    let dump = [peer_index(&[1, 2]), rib("10.0.0.0/8", &entries)];

    assert_eq!(routes(&dump.concat()), VIA_PEER_2);
}

#[test]
fn multicast_routes_stay_out_of_the_table() {
    const SAFI_MULTICAST: u8 = 2;
    let multicast = mp_reach(AFI_IPV4, SAFI_MULTICAST, &[192, 0, 2, 1], "10.0.0.0/8");
    let log = announce(1, &[basic(1), multicast].concat(), &[]);

    assert_mentions(&refusal(&log), &["no usable routes", "other families"]);
}

#[test]
fn a_later_dump_replaces_its_own_peers_in_its_own_families() {
    let ipv6_path = abbreviated_reach(&octets("2001:db8::1"));
    let earlier = [
        peer_index(&[1, 2]),
        rib("10.0.0.0/8", &[(0, &basic(1))]),
        rib("11.0.0.0/8", &[(1, &basic(2))]),
        rib("3fff::/20", &[(0, &ipv6_path)]),
    ];
    let routes_after = |later: &[Vec<u8>]| routes(&[earlier.concat(), later.concat()].concat());
    let new_record = || rib("12.0.0.0/8", &[(0, &basic(1))]);

    let other_collector = routes_after(&[peer_index_of(7, &[1]), new_record()]);
    let same_collector = routes_after(&[peer_index(&[1]), new_record()]);
    let no_peers = routes_after(&[peer_index(&[1]), new_record(), peer_index(&[])]);

    let of_peer_2 = "11.0.0.0/8 192.0.2.2";
    let new_route = "12.0.0.0/8 192.0.2.1";
    let ipv6_route = "3fff::/20 2001:db8::1";
    assert_eq!(other_collector, [of_peer_2, new_route, ipv6_route]);
    // A peer that its own collector has stopped listing has gone down.
    assert_eq!(same_collector, [new_route, ipv6_route]);
    assert_eq!(no_peers, [ipv6_route]);
}

#[test]
fn a_set_counts_one_and_a_confederation_nothing() {
    // Peer 1 offers a path of length three, and wins a tie.
    let winner_against = |segments: &[Vec<u8>]| {
        let first = [as_path(&[1, 2, 3]), basic(1)].concat();
        let second = [attribute(AS_PATH, &segments.concat()), basic(2)].concat();
        let log = [
            announce(1, &first, &["10.0.0.0/8"]),
            announce(2, &second, &["10.0.0.0/8"]),
        ];
        routes(&log.concat())
    };
    let length_two = [
        segment(AS_CONFED_SEQUENCE, &[7, 8]),
        segment(AS_SEQUENCE, &[4]),
        segment(AS_SET, &[5, 6, 7]),
    ];
    let length_three = [segment(AS_SEQUENCE, &[4, 5]), segment(AS_SET, &[6, 7])];

    assert_eq!(winner_against(&length_two), VIA_PEER_2);
    assert_eq!(winner_against(&length_three), VIA_PEER_1);
}

#[test]
fn as4_path_tells_neighbours_apart_for_med() {
    const AS_TRANS: u32 = 23456;
    // Both paths start with AS_TRANS. Were they from one AS, the lower MED of peer 2 would win.
    let mut log = Vec::new();
    for (peer, real_as, med) in [(1, 65537, 9_u32), (2, 65538, 1)] {
        let attributes = [
            as_path(&[AS_TRANS]),
            attribute(AS4_PATH, &segment(AS_SEQUENCE, &[real_as])),
            attribute(MED, &med.to_be_bytes()),
            basic(peer),
        ];
        log.extend(announce(peer, &attributes.concat(), &["10.0.0.0/8"]));
    }

    assert_eq!(routes(&log), VIA_PEER_1);
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn a_mutated_file_is_read_or_refused_by_name(
        is_log: bool,
        changes in vec(any::<(Index, u8)>(), 1..6),
        is_lenient: bool,
    ) {
        let name = if is_log { "route-server-log.mrt" } else { "route-server.mrt" };
        let mut bytes = read_fixture(name);
        for (position, byte) in changes {
            *position.get_mut(&mut bytes) = byte;
        }

        let outcome = if is_lenient { load_leniently(&bytes) } else { load(&[&bytes]) };

        match outcome {
            Ok(tables) => prop_assert!(!lines(&tables).is_empty()),
            Err(error) => prop_assert!(error.to_string().starts_with("input: ")),
        }
    }
}

#[test]
fn a_dump_that_does_not_say_whose_its_paths_are_is_refused() {
    // The peer's address is the four bytes before its AS number, which ends the index.
    let mut index = peer_index(&[1]);
    let end = index.len() - 4;
    index[end - 4..end].fill(0);
    let dump = |entries: &[(u8, &[u8])]| [index.clone(), rib("1.0.0.0/8", entries)].concat();

    assert_eq!(routes(&dump(&[(0, &basic(1))])), ["1.0.0.0/8 192.0.2.1"]);
    let refusal = refusal(&dump(&[(0, &basic(1)), (0, &basic(2))]));
    assert_mentions(&refusal, &["1.0.0.0/8 has several BGP paths", "BIRD 3.1"]);
}
