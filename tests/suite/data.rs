//! Real tables, at full size. `docs/testing.md` says where they come from.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::process::{Daemon, fibforge, run};
use crate::support::{Scratch, assert_mentions, data, sorted_lines};

const JINX: &str = "mrt/routeviews-jinx-2014-rib.mrt.bz2";
const QUAGGA: &str = "mrt/quagga-2015-full-et.mrt.gz";
const MILLION: &str = "tables/internet-1m.txt.gz";

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn full_tables_go_from_file_to_card_with_no_wrong_answer() {
    for (name, ipv4, ipv6) in [
        (JINX, 497_323, 84),
        (QUAGGA, 577_703, 0),
        (MILLION, 901_899, 160_147),
    ] {
        let (scratch, card, input) = (Scratch::new(), Daemon::card(), data(name));
        let image = scratch.path("table.fib");
        let compiled = fibforge(&["compile", &input, "-o", &image, "--json"]).json();
        assert_eq!(
            [
                &compiled["tables"][0]["routes"],
                &compiled["tables"][1]["routes"]
            ],
            [ipv4, ipv6]
        );
        assert!(compiled["bytes"].as_u64().unwrap() < 10_000_000);
        assert_eq!(
            fibforge(&["verify", &image, &input, "--exhaustive", "--json"]).json()["tables"][0]["exhaustive"],
            true
        );

        fibforge(&["push", &image, "--card", &card.address]).ok();
        let checked = &fibforge(&["serve", &input, "--once", "--card", &card.address, "--json"])
            .json()["cards"][0];
        assert_eq!(
            checked["generation"], 1,
            "the answers come from the pushed image"
        );
        assert_eq!(checked["check"]["wrong"], 0);
        assert!(checked["check"]["lookups"].as_u64().unwrap() > 2 * ipv4);
    }
}

/// Replays `bgpdump -m` into each peer's `PREFIX<TAB>HOP` lines.
fn bgpdump_tables(path: &str) -> BTreeMap<String, BTreeMap<String, String>> {
    let mut peers: BTreeMap<String, BTreeMap<String, String>> = BTreeMap::new();
    for line in run("bgpdump", &["-m", path], b"").ok().lines() {
        let fields: Vec<&str> = line.split('|').collect();
        let table = peers.entry(fields[3].into()).or_default();
        let prefix = || {
            fields[5]
                .parse::<ipnet::IpNet>()
                .unwrap()
                .trunc()
                .to_string()
        };
        match fields[2] {
            "A" | "B" => drop(table.insert(
                prefix(),
                format!(
                    "{}\t{}",
                    prefix(),
                    fields[8].parse::<std::net::IpAddr>().unwrap()
                ),
            )),
            "W" => drop(table.remove(&prefix())),
            _ if fields[5] == "6" => table.clear(),
            _ => {}
        }
    }
    peers.retain(|_, table| !table.is_empty());
    peers
}

#[test]
#[ignore = "needs FIBFORGE_DATA and bgpdump"]
fn each_peers_routes_agree_with_bgpdump() {
    for (name, peers) in [(JINX, 14), (QUAGGA, 1), ("mrt/ris-2016-updates.mrt.gz", 35)] {
        let tables = bgpdump_tables(&data(name));
        assert_eq!(tables.len(), peers, "{name}");
        for (peer, table) in tables {
            let mut theirs: Vec<String> = table.into_values().collect();
            theirs.sort();
            assert!(
                sorted_lines(&fibforge(&["routes", &data(name), "--peer", &peer]).ok()) == theirs,
                "{name}, peer {peer}"
            );
        }
    }
}

#[test]
#[ignore = "needs FIBFORGE_DATA and bgpdump"]
fn what_bgpdump_prints_gives_the_routes_of_the_file_itself() {
    for name in [
        "lab-bird-mrtdump-updates.mrt",
        "lab-quagga-updates.mrt",
        "addpath-v4-rib.mrt.gz",
        "ris-2007-updates.mrt.gz",
        "ris-2010-updates.mrt.gz",
    ] {
        let (scratch, path) = (Scratch::new(), data(&format!("mrt/{name}")));
        let printed = run("bgpdump", &["-m", &path], b"").ok();
        let peers: BTreeSet<&str> = printed
            .lines()
            .map(|line| line.split('|').nth(3).unwrap())
            .collect();
        let text = scratch.write("printed.txt", &printed);
        let mut routes = 0;
        for peer in peers {
            let [ours, theirs] =
                [&path, &text].map(|input| fibforge(&["routes", input, "--peer", peer]).stdout);
            assert!(ours == theirs, "{name}, peer {peer}");
            routes += ours.lines().count();
        }
        assert!(routes > 0, "{name}");
    }
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn every_scheme_holds_the_million_routes_and_answers_through_a_card() {
    let report = fibforge(&["compare", &data(MILLION), "--json"]).json();
    let schemes = |table: usize| report["tables"][table]["schemes"].as_array().unwrap();
    assert_eq!((schemes(0).len(), schemes(1).len()), (6, 5));
    assert!(
        schemes(0)
            .iter()
            .chain(schemes(1))
            .all(|scheme| scheme["verified"] == true)
    );

    // These follow from the prefixes alone, and were counted independently.
    let statistic = |scheme: usize, name: &str| {
        let statistics = schemes(0)[scheme]["table"]["statistics"]
            .as_array()
            .unwrap();
        statistics
            .iter()
            .find(|statistic| statistic["name"] == name)
            .unwrap()["value"]
            .as_f64()
            .unwrap()
    };
    assert_eq!((statistic(1, "sram_bytes") / 1e3).round(), 394.0);
    assert_eq!(statistic(2, "entries"), 1_011_248.0);
    assert_eq!(statistic(4, "alpha_max_blfi"), 329.0);

    let card = Daemon::card();
    for scheme in fibforge::Scheme::defaults() {
        let served = fibforge(&[
            "serve",
            &data(MILLION),
            "--once",
            "--card",
            &card.address,
            "--scheme",
            scheme.name(),
            "--json",
        ])
        .json();
        assert!(
            served["tables"][0]["scheme"]
                .as_str()
                .unwrap()
                .starts_with(scheme.name())
        );
        assert_eq!(
            served["cards"][0]["check"],
            serde_json::json!({"lookups": 2_467_856, "wrong": 0, "examples": []})
        );
    }
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn recorded_bmp_streams_are_read_to_their_end() {
    for (name, vrf, counts) in [
        ("cisco-locrib-vrf", "4226809946:12", [856, 0, 1, 19, 1]),
        ("cisco-peer-down", "4226809946:12", [301, 28, 3, 10, 1]),
        ("cisco-rd-instance", "64499:14", [251, 42, 0, 42, 1]),
        ("evpn-no-initiation", "global", [137, 0, 1, 2, 0]),
        ("frr-6wind-peer-down", "global", [451, 48, 2, 7, 1]),
        ("mixed-capabilities", "global", [173, 0, 0, 18, 1]),
    ] {
        // Some of them hold no unicast route with a next hop, so one is added.
        let (scratch, stream) = (Scratch::new(), data(&format!("bmp/{name}.bmp")));
        let (route, image) = (
            scratch.write("route.txt", "::/0 drop"),
            scratch.path("table.fib"),
        );
        let read = &fibforge(&[
            "compile", &stream, &route, "--vrf", vrf, "-o", &image, "--json",
        ])
        .json()["read"];
        assert_eq!(
            [
                "monitoring",
                "statistics",
                "peer_down",
                "peer_up",
                "initiation"
            ]
            .map(|kind| &read["bmp"][kind]),
            counts,
            "{name}"
        );
        assert_eq!(
            [&read["records"], &read["malformed"]],
            [counts.iter().sum::<i32>() + 1, 0],
            "{name}"
        );
    }
    assert_mentions(
        &fibforge(&["routes", &data("bmp/draft-version-4.bmp")]).refused(),
        &["BMP version 4"],
    );
}
