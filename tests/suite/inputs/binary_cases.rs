//! MRT, BMP, FPM and captures that are easy to misread, and their near relations.

use std::fs;

use super::pcap_bytes::{connection, pcap, session};
use crate::support::feed_bytes::{LOC_RIB, POST, PRE, initiation};
use crate::support::mrt_bytes::{
    AS_CONFED_SEQUENCE, AS_PATH, BGP4MP, COLLECTOR_AS, LOCAL_PREF, MESSAGE_AS4, TABLE_DUMP_V2,
    as_path, attribute, basic, length_prefixed, nlri, nlri_with_path_id, octets, peer_as,
    peer_index, record, segment, update_as,
};
use crate::support::process::{Run, fibforge, print_routes};
use crate::support::{assert_mentions, fixture, read_fixture, refusal, routes};

fn print_case(name: &str, options: &[&str]) -> Run {
    print_routes(options, &read_fixture(&format!("cases/{name}")))
}

#[test]
fn each_case_gives_its_expected_routes() {
    let mut cases = 0;
    for entry in fs::read_dir(fixture("cases/binary")).unwrap() {
        let path = entry.unwrap().path();
        let expected = path.with_extension("expected");
        if path != expected {
            let printed = fibforge(&["routes", path.to_str().unwrap()]).ok();
            assert_eq!(printed, fs::read_to_string(expected).unwrap(), "{path:?}");
            cases += 1;
        }
    }
    assert!(cases >= 16, "{cases} cases");
}

#[test]
fn what_is_left_out_is_counted() {
    for (name, warning) in [
        ("live/6pe.bmp", "such as 6PE's: 1"),
        ("live/bird2-rfc8950.mrt", "has a next hop: 2"),
        ("live/frr8-rfc8950.bmp", "has a next hop: 1"),
        (
            "live/frr10-unsent-next-hops.fpm",
            "`no fpm use-next-hop-groups` in FRR): 5",
        ),
        (
            "live/frr8-proto-only.fpm",
            "`no fpm use-next-hop-groups` in FRR): 7",
        ),
        ("live/frr10-dead-member.fpm", "may have lost its carrier"),
        ("binary/as-loop.bmp", "own AS: 1"),
        ("binary/attribute-overrun.mrt", "malformed attribute: 1"),
        ("binary/other-router-damaged.pcap", "from 192.0.2.11:40001"),
    ] {
        assert_mentions(&print_case(name, &[]).stderr, &[warning]);
    }
}

#[test]
fn a_filtered_loc_rib_is_taken_on_request() {
    let run = print_case("binary/locrib-filtered.bmp", &["--view=loc-rib"]);

    assert_mentions(&run.stderr, &["taking view loc-rib (filtered)"]);
    assert_eq!(run.ok(), "203.0.113.0/24\t192.0.2.1\n");
}

#[test]
fn an_adj_rib_out_of_several_clients_needs_a_peer() {
    let view = "--view=out-post-policy";

    let unchosen = print_case("live/adj-rib-out.bmp", &[view]);
    let chosen = print_case("live/adj-rib-out.bmp", &[view, "--peer=192.0.2.13"]);

    assert_mentions(&unchosen.refused(), &["--peer", "192.0.2.13, 192.0.2.14"]);
    assert_eq!(chosen.ok(), "203.0.113.0/24\t192.0.2.12\n");
}

#[test]
fn a_loc_rib_with_add_path_has_several_paths_unless_it_is_gobgps() {
    let stream = |name| {
        let messages = [
            initiation(name),
            LOC_RIB.up_with_add_path(1),
            LOC_RIB.update(1, &basic(1), &nlri_with_path_id(1, "1.0.0.0/8")),
            LOC_RIB.update(1, &basic(2), &nlri_with_path_id(2, "1.0.0.0/8")),
        ];
        messages.concat()
    };

    let guessed = print_routes(&[], &stream("GoBGP"));
    let overridden = print_routes(&["--add-path=on"], &stream("GoBGP"));

    assert_eq!(routes(&stream("router")), ["1.0.0.0/8 192.0.2.1"]);
    assert_mentions(&guessed.stderr, &["one path a prefix", "--add-path on"]);
    assert_eq!(guessed.ok(), "1.0.0.0/8\t192.0.2.2\n");
    assert_eq!(overridden.ok(), "1.0.0.0/8\t192.0.2.1\n");
}

#[test]
fn a_negotiated_id_of_any_size_makes_up_no_route() {
    let below_2_to_24 = (0..1 << 24).step_by(40_009);
    for path_id in below_2_to_24.chain([0x18ff_0000, 0x1401_02ff, 0x7fff_ffff, u32::MAX]) {
        let update = PRE.update(1, &basic(1), &nlri_with_path_id(path_id, "9.9.9.0/24"));
        let stream = [PRE.up_with_add_path(1), update].concat();

        assert_eq!(routes(&stream), ["9.9.9.0/24 192.0.2.1"], "id {path_id}");
    }
}

#[test]
fn a_guess_about_add_path_is_told_once_for_all_peers() {
    let list = nlri_with_path_id(1, "1.0.0.0/8");
    let log: Vec<u8> = (1..100)
        .flat_map(|peer| update_as(MESSAGE_AS4, peer, &[], &basic(peer), &list))
        .collect();

    let run = print_routes(&[], &log);

    assert_eq!(run.stderr.matches("add-path is guessed").count(), 1);
    assert_eq!(run.ok(), "1.0.0.0/8\t192.0.2.1\n");
}

#[test]
fn checks_of_raw_routes_spare_ibgp_confederations_and_the_post_policy_view() {
    const INTERNAL_PEER: u8 = 0;
    let preferred = attribute(LOCAL_PREF, &200_u32.to_be_bytes());
    let confederated = attribute(AS_PATH, &segment(AS_CONFED_SEQUENCE, &[peer_as(2)]));
    let looped = as_path(&[peer_as(2), COLLECTOR_AS]);

    for (table, peer, path) in [
        (PRE, INTERNAL_PEER, vec![]),
        (PRE, 2, confederated),
        (POST, 2, looped),
    ] {
        let attributes = [path, preferred.clone(), basic(2)].concat();
        let rival = [as_path(&[]), basic(1)].concat();
        let stream = [
            table.up_with_add_path(peer),
            table.update(1, &rival, &nlri(&["1.0.0.0/8"])),
            table.update(peer, &attributes, &nlri(&["1.0.0.0/8"])),
        ];

        assert_eq!(routes(&stream.concat()), ["1.0.0.0/8 192.0.2.2"]);
    }
}

/// Makes a message come from fe80::1 in AS 64501. Its BGP id stays as it was.
fn unnumbered(mut message: Vec<u8>) -> Vec<u8> {
    const IPV6_PEER: u8 = 0x80;
    message[7] |= IPV6_PEER;
    message[16..32].copy_from_slice(&octets("fe80::1"));
    message[32..36].copy_from_slice(&peer_as(1).to_be_bytes());
    message
}

#[test]
fn unnumbered_bmp_peers_are_told_apart_by_their_bgp_ids() {
    let first = unnumbered(POST.announce(1, &["1.0.0.0/8"]));
    let second = unnumbered(POST.announce(2, &["1.0.0.0/8"]));
    let both = [first, second].concat();
    let after_down = |peer| [both.clone(), unnumbered(POST.down(peer))].concat();

    let chosen = print_routes(&["--peer=fe80::1"], &after_down(1));

    assert_eq!(routes(&both), ["1.0.0.0/8 192.0.2.1"]);
    assert_eq!(routes(&after_down(2)), ["1.0.0.0/8 192.0.2.1"]);
    assert_eq!(chosen.ok(), "1.0.0.0/8\t192.0.2.2\n");
}

#[test]
fn a_generic_record_may_have_its_path_id_before_the_prefix_or_in_each_entry() {
    const RIB_GENERIC_ADDPATH: u16 = 12;
    let head = [0, 0, 0, 0, 0, 1, 1];
    let prefix = nlri(&["1.0.0.0/8"]);
    let one_entry = [0, 1, 0, 0, 0, 0, 0, 0];
    let path_id = 7_u32.to_be_bytes();
    let attributes = length_prefixed(&basic(1));

    for body in [
        [&head[..], &path_id, &prefix, &one_entry, &attributes],
        [&head[..], &prefix, &one_entry, &path_id, &attributes],
    ] {
        let generic = record(TABLE_DUMP_V2, RIB_GENERIC_ADDPATH, &body.concat());

        assert_eq!(
            routes(&[peer_index(&[1]), generic].concat()),
            ["1.0.0.0/8 192.0.2.1"]
        );
    }
}

#[test]
fn an_entry_may_name_its_peer_first_or_second() {
    const BGP4MP_ENTRY: u16 = 2;
    let entry = |ends: [u8; 2], peer: u8| {
        let asn = |end| (peer_as(end) as u16).to_be_bytes();
        let body = [
            &asn(ends[0])[..],
            &asn(ends[1]),
            &[0, 0, 0, 1, 192, 0, 2, ends[0], 192, 0, 2, ends[1]],
            &[0, 0, 0, 1, 0, 0, 0, 0, 0, 1, 1, 4, 192, 0, 2, peer],
            &nlri(&["1.0.0.0/8"]),
            &length_prefixed(&attribute(AS_PATH, &[[2, 1], asn(peer)].concat())),
        ];
        record(BGP4MP, BGP4MP_ENTRY, &body.concat())
    };

    // If both paths were taken for one peer's, the second would replace the first.
    for dump in [
        [entry([1, 0], 1), entry([2, 0], 2)],
        [entry([0, 1], 1), entry([0, 2], 2)],
    ] {
        assert_eq!(routes(&dump.concat()), ["1.0.0.0/8 192.0.2.1"]);
    }
}

#[test]
fn damage_in_a_capture_counts_only_against_its_own_router() {
    let damaged = connection(1, 1, &[initiation("a"), vec![0; 20]].concat());
    let sound = connection(2, 1, &session("b", &["2.0.0.0/8"]));
    let both = pcap(&[damaged.clone(), sound].concat());

    let chosen = print_routes(&["--sender=a"], &both);

    assert_eq!(routes(&both), ["2.0.0.0/8 192.0.2.1"]);
    assert_mentions(&chosen.refused(), &["not BMP version 3"]);
    assert_mentions(&refusal(&pcap(&damaged)), &["not BMP version 3"]);
}

#[test]
fn a_zstd_window_that_is_too_large_names_the_limit() {
    // This frame asks for a window of 1 GiB, and holds one byte.
    let frame = [0x28, 0xb5, 0x2f, 0xfd, 0, 20 << 3, 9, 0, 0, b'#'];

    assert_mentions(&refusal(&frame), &["zstd", "limit of 128 MiB"]);
}
