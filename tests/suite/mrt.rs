//! MRT input: what a real daemon wrote, and oddities built by hand.

use std::io::Write;

use fibforge::Loader;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::support::mrt_bytes::*;
use crate::support::{
    assert_mentions, fixture, lines, load, refusal, routes, seeded, sorted_lines,
};

fn read(name: &str) -> Vec<u8> {
    std::fs::read(fixture(name)).unwrap()
}

fn assert_same_as_bird(inputs: &[&[u8]], best: &str) {
    let best = String::from_utf8(read(best)).unwrap().replace('\t', " ");
    assert_eq!(
        sorted_lines(&lines(&load(inputs).unwrap()).join("\n")),
        sorted_lines(&best)
    );
}

#[test]
fn we_select_what_bird_selected() {
    let (dump, log) = (read("route-server.mrt"), read("route-server-log.mrt"));
    assert_same_as_bird(&[&dump], "route-server.txt");
    assert_same_as_bird(&[&log], "route-server-log.txt");
    assert_same_as_bird(&[&dump, &log], "route-server-log.txt");
    assert_same_as_bird(&[&log, &dump], "route-server.txt");
}

fn compressions(bytes: &[u8]) -> [(&'static str, Vec<u8>); 4] {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(bytes).unwrap();
    bzip2.write_all(bytes).unwrap();
    let (xz, zstd) = (
        liblzma::encode_all(bytes, 1).unwrap(),
        zstd::encode_all(bytes, 1).unwrap(),
    );
    [
        ("gzip", gzip.finish().unwrap()),
        ("bzip2", bzip2.finish().unwrap()),
        ("xz", xz),
        ("zstd", zstd),
    ]
}

#[test]
fn every_member_of_an_archive_is_read_and_a_cut_one_is_refused() {
    let dump = read("route-server.mrt");
    let (front, back) = dump.split_at(10_001);
    for ((name, front), (_, back)) in compressions(front).into_iter().zip(compressions(back)) {
        let archive = [front, back].concat();
        assert_same_as_bird(&[&archive], "route-server.txt");
        // Without its last byte, an archive may still yield every record.
        for cut in [archive.len() / 2, archive.len() - 1] {
            assert_mentions(
                &refusal(&archive[..cut]),
                &[&format!("the {name} stream is cut short")],
            );
        }
    }
}

#[test]
fn a_timestamp_that_spells_a_compression_is_still_mrt() {
    let mut log = announce(1, &basic(1), &["10.0.0.0/8"]);
    log[..4].copy_from_slice(b"BZh9");
    assert_eq!(routes(&log), ["10.0.0.0/8 192.0.2.1"]);
}

#[test]
fn a_cut_inside_a_record_is_refused_with_its_place_unless_lenient() {
    let (first, second) = (
        announce(1, &basic(1), &["10.0.0.0/8"]),
        announce(1, &basic(1), &["11.0.0.0/8"]),
    );
    for cut in 1..second.len() {
        let log = [&first, &second[..cut]].concat();
        assert_mentions(
            &refusal(&log),
            &[&format!(
                "input: record 2 at byte {}: the file is cut short",
                first.len()
            )],
        );
        let taken = Loader::new()
            .lenient(true)
            .read("input", &log[..])
            .unwrap()
            .finish()
            .unwrap();
        assert_eq!(lines(&taken), ["10.0.0.0/8 192.0.2.1"]);
    }
}

#[test]
fn damage_that_the_parser_would_pass_over_is_refused() {
    let dump = |record: Vec<u8>| refusal(&[peer_index(&[1]), record].concat());
    let with_count = |count: u8| {
        let mut record = rib("10.0.0.0/8", &[(0, &basic(1)), (0, &basic(1))]);
        record[19] = count;
        record
    };
    let overrun = [basic(1), vec![0, 4, 9, 0]].concat();
    assert_mentions(&dump(with_count(1)), &["record 2", "10.0.0.0/8 do not fit"]);
    assert_mentions(&dump(with_count(3)), &["record 2", "10.0.0.0/8 do not fit"]);
    assert_mentions(&dump(rib("10.0.0.0/8", &[(0, &overrun)])), &["do not fit"]);
    assert_mentions(
        &dump(rib("10.0.0.0/8", &[(1, &basic(1))])),
        &["names peer 1"],
    );
    assert_mentions(
        &dump(rib("10.0.0.0/8", &[(0, &attribute(1, &[9]))])),
        &["malformed ORIGIN"],
    );
    assert_mentions(
        &refusal(&rib("10.0.0.0/8", &[(0, &basic(1))])),
        &["before any index"],
    );
    assert_mentions(
        &refusal(&announce(1, &overrun, &["10.0.0.0/8"])),
        &["attributes do not fit"],
    );
    assert_mentions(
        &refusal(&update_as(4, 1, &[], &basic(1), &[24, 10, 0])),
        &["list of prefixes"],
    );
    assert_mentions(
        &refusal(&[0, 0, 0, 0, 0, 13, 0, 1, 255, 255, 255, 255]),
        &["claims 4294967295 bytes"],
    );
}

#[test]
fn a_default_route_among_others_is_not_taken_for_a_path_id() {
    let log = announce(1, &basic(1), &["0.0.0.0/0", "10.0.0.0/24", "10.0.1.0/24"]);
    assert_eq!(
        routes(&log),
        [
            "0.0.0.0/0 192.0.2.1",
            "10.0.0.0/24 192.0.2.1",
            "10.0.1.0/24 192.0.2.1"
        ]
    );
}

#[test]
fn add_path_is_read_whether_marked_or_not() {
    let path = |id: u8| [vec![0, 0, 0, id], nlri(&["10.0.0.0/24"])].concat();
    for subtype in [4, 9] {
        let offered = [
            update_as(subtype, 1, &[], &basic(2), &path(2)),
            update_as(subtype, 1, &[], &basic(1), &path(1)),
        ]
        .concat();
        assert_eq!(routes(&offered), ["10.0.0.0/24 192.0.2.1"]);
        assert_eq!(
            routes(&[offered, update_as(subtype, 1, &path(1), &[], &[])].concat()),
            ["10.0.0.0/24 192.0.2.2"]
        );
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
    let both = [
        announce(1, &basic(1), &["10.0.0.0/8"]),
        announce(2, &basic(2), &["10.0.0.0/8"]),
    ]
    .concat();
    let after = |record: Vec<u8>| routes(&[&both[..], &record].concat());
    assert_eq!(after(state(1, 6, 7)), ["10.0.0.0/8 192.0.2.2"]);
    assert_eq!(after(state(1, 6, 99)), ["10.0.0.0/8 192.0.2.2"]);
    assert_eq!(after(state(1, 2, 3)), ["10.0.0.0/8 192.0.2.1"]);
    assert_eq!(
        after(record(16, 5, &[0, 0, 251, 245, 0, 0, 251, 244, 0, 1, 0, 8])),
        ["10.0.0.0/8 192.0.2.1"]
    );
}

#[test]
fn what_the_collector_sent_is_ignored() {
    let log = [
        announce(1, &basic(1), &["10.0.0.0/8"]),
        update_as(7, 1, &[], &basic(2), &nlri(&["11.0.0.0/8"])),
    ];
    assert_eq!(routes(&log.concat()), ["10.0.0.0/8 192.0.2.1"]);
}

#[test]
fn a_malformed_attribute_withdraws_its_route_and_a_repeated_one_is_ignored() {
    let before = announce(1, &basic(1), &["10.0.0.0/8", "11.0.0.0/8"]);
    let after = |attributes: &[Vec<u8>]| {
        routes(
            &[
                before.clone(),
                announce(1, &attributes.concat(), &["11.0.0.0/8"]),
            ]
            .concat(),
        )
    };
    for bad in [
        attribute(1, &[3]),
        attribute(2, &[2, 9, 0]),
        attribute(3, &[1; 5]),
        attribute(4, &[0; 5]),
        attribute(8, &[0; 3]),
        attribute(1, &[0; 2]),
        attribute(5, &[]),
        attribute(9, &[0; 5]),
        attribute(10, &[0; 5]),
        attribute(16, &[0; 9]),
        attribute(32, &[0; 13]),
    ] {
        assert_eq!(after(&[bad, basic(1)]), ["10.0.0.0/8 192.0.2.1"]);
    }
    assert_eq!(
        after(&[basic(2), attribute(3, &[1; 5]), attribute(1, &[3])])[1],
        "11.0.0.0/8 192.0.2.2"
    );
}

#[test]
fn multiprotocol_gateways_come_whole_or_abbreviated() {
    let (global, local) = (octets("2001:db8::1"), octets("fe80::1"));
    let whole = |family: u8, gateway: &[u8], prefix| {
        attribute(
            14,
            &[
                &[0, family, 1, gateway.len() as u8],
                gateway,
                &[0],
                &nlri(&[prefix]),
            ]
            .concat(),
        )
    };
    let both = [&global[..], &local].concat();
    let dump = [
        peer_index(&[1]),
        rib(
            "10.0.0.0/8",
            &[(0, &attribute(14, &[&[16], &global[..]].concat()))],
        ),
        rib(
            "3fff:1::/32",
            &[(0, &attribute(14, &[&[32], &both[..]].concat()))],
        ),
        rib(
            "3fff:2::/32",
            &[(
                0,
                &whole(2, &[&[0; 16], &local[..]].concat(), "3fff:2::/32"),
            )],
        ),
        rib("3fff:3::/32", &[(0, &[])]),
        announce(
            1,
            &[basic(1), whole(1, &both, "11.0.0.0/8")].concat(),
            &["12.0.0.0/8"],
        ),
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
            let dump = [
                peer_index(&[1]),
                rib(prefix, &[(0, &attribute(3, &octets(gateway)))]),
            ];
            assert_eq!(routes(&dump.concat()), [format!("{prefix} {gateway}")]);
        }
    }
}

#[test]
fn the_last_entry_of_a_large_record_counts() {
    let long = [attribute(2, &segment(2, &[7; 250])), basic(1)].concat();
    let (best, mut entries) = (basic(2), vec![(0, &long[..]); 100]);
    entries.push((1, &best));
    assert_eq!(
        routes(&[peer_index(&[1, 2]), rib("10.0.0.0/8", &entries)].concat()),
        ["10.0.0.0/8 192.0.2.2"]
    );
}

#[test]
fn multicast_routes_stay_out_of_the_table() {
    let multicast = attribute(
        14,
        &[&[0, 1, 2, 4, 192, 0, 2, 1, 0][..], &nlri(&["10.0.0.0/8"])].concat(),
    );
    assert_mentions(
        &refusal(&announce(1, &[basic(1), multicast].concat(), &[])),
        &["no usable routes", "other families"],
    );
}

#[test]
fn a_later_dump_replaces_its_own_peers_in_its_own_families() {
    let ipv6 = attribute(14, &[vec![16], octets("2001:db8::1")].concat());
    let earlier = [
        peer_index(&[1, 2]),
        rib("10.0.0.0/8", &[(0, &basic(1))]),
        rib("11.0.0.0/8", &[(1, &basic(2))]),
        rib("3fff::/20", &[(0, &ipv6)]),
    ];
    let then = |later: &[Vec<u8>]| routes(&[earlier.concat(), later.concat()].concat());
    let (route, ipv6) = (
        rib("12.0.0.0/8", &[(0, &basic(1))]),
        "3fff::/20 2001:db8::1",
    );
    assert_eq!(
        then(&[peer_index_of(7, &[1]), route.clone()]),
        ["11.0.0.0/8 192.0.2.2", "12.0.0.0/8 192.0.2.1", ipv6]
    );
    // The same collector no longer lists peer 2, so that has gone down.
    assert_eq!(
        then(&[peer_index(&[1]), route.clone()]),
        ["12.0.0.0/8 192.0.2.1", ipv6]
    );
    assert_eq!(then(&[peer_index(&[1]), route, peer_index(&[])]), [ipv6]);
}

#[test]
fn a_set_counts_one_and_a_confederation_nothing() {
    let winner = |as_path: &[Vec<u8>]| {
        let first = announce(
            1,
            &[attribute(2, &segment(2, &[1, 2, 3])), basic(1)].concat(),
            &["10.0.0.0/8"],
        );
        routes(
            &[
                first,
                announce(
                    2,
                    &[attribute(2, &as_path.concat()), basic(2)].concat(),
                    &["10.0.0.0/8"],
                ),
            ]
            .concat(),
        )
    };
    assert_eq!(
        winner(&[
            segment(3, &[7, 8]),
            segment(2, &[4]),
            segment(1, &[5, 6, 7])
        ]),
        ["10.0.0.0/8 192.0.2.2"]
    );
    assert_eq!(
        winner(&[segment(2, &[4, 5]), segment(1, &[6, 7])]),
        ["10.0.0.0/8 192.0.2.1"]
    );
}

#[test]
fn as4_path_tells_neighbours_apart_for_med() {
    // Both paths start with AS_TRANS. Were they from one AS, the lower MED of peer 2 would win.
    let path = |n: u8, med: u8| {
        let as4_path = attribute(17, &segment(2, &[65536 + u32::from(n)]));
        announce(
            n,
            &[
                attribute(2, &segment(2, &[23456])),
                as4_path,
                attribute(4, &[0, 0, 0, med]),
                basic(n),
            ]
            .concat(),
            &["10.0.0.0/8"],
        )
    };
    assert_eq!(
        routes(&[path(1, 9), path(2, 1)].concat()),
        ["10.0.0.0/8 192.0.2.1"]
    );
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn a_mutated_file_is_read_or_refused_by_name(is_log: bool, changes in vec(any::<(Index, u8)>(), 1..6), lenient: bool) {
        let mut bytes = read(if is_log { "route-server-log.mrt" } else { "route-server.mrt" });
        changes.into_iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = byte);
        match Loader::new().lenient(lenient).read("input", &bytes[..]).and_then(Loader::finish) {
            Ok(tables) => prop_assert!(!lines(&tables).is_empty()),
            Err(error) => prop_assert!(error.to_string().starts_with("input: ")),
        }
    }
}
