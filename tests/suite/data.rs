//! Real tables, at full size. `docs/testing.md` says where they come from.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use fibforge::Scheme;
use ipnet::IpNet;
use serde_json::json;

use crate::support::json::Json;
use crate::support::process::{Daemon, fibforge, run};
use crate::support::{Scratch, assert_mentions, assert_starts_with, data, sorted_lines};

const JINX: &str = "mrt/routeviews-jinx-2014-rib.mrt.bz2";
const QUAGGA: &str = "mrt/quagga-2015-full-et.mrt.gz";
const RIS_UPDATES: &str = "mrt/ris-2016-updates.mrt.gz";
const MILLION: &str = "tables/internet-1m.txt.gz";

// Positions of the fields in a line of `bgpdump -m`.
const KIND: usize = 2;
const PEER: usize = 3;
const PREFIX: usize = 5;
const OLD_STATE: usize = 5;
const NEXT_HOP: usize = 8;

fn check_from_file_to_card(input: &str, ipv4_routes: u64, ipv6_routes: u64) {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let image = scratch.path("table.fib");

    let compiled = fibforge(&["compile", input, "-o", &image, "--json"]).json();
    assert_eq!(compiled["tables"][0]["routes"], ipv4_routes);
    assert_eq!(compiled["tables"][1]["routes"], ipv6_routes);
    assert!(compiled["bytes"].integer() < 10_000_000);

    let verified = fibforge(&["verify", &image, input, "--exhaustive", "--json"]).json();
    assert_eq!(verified["tables"][0]["exhaustive"], true);

    fibforge(&["push", &image, "--card", &card.address]).ok();
    let served = fibforge(&["serve", input, "--once", "--card", &card.address, "--json"]).json();
    let checked = &served["cards"][0];
    assert_eq!(checked["generation"], 1, "the pushed image was replaced");
    assert_eq!(checked["check"]["wrong"], 0);
    assert!(checked["check"]["lookups"].integer() > 2 * ipv4_routes);
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn full_tables_go_from_file_to_card_with_no_wrong_answer() {
    check_from_file_to_card(&data(JINX), 497_323, 84);
    check_from_file_to_card(&data(QUAGGA), 577_703, 0);
    check_from_file_to_card(&data(MILLION), 901_899, 160_147);
}

/// Replays the output of `bgpdump -m`, and returns the routes that each peer is left with.
fn bgpdump_tables(path: &str) -> BTreeMap<String, BTreeMap<IpNet, IpAddr>> {
    const ESTABLISHED: &str = "6";

    let mut peers: BTreeMap<String, BTreeMap<IpNet, IpAddr>> = BTreeMap::new();
    for line in run("bgpdump", &["-m", path], b"").ok().lines() {
        let fields: Vec<&str> = line.split('|').collect();
        let table = peers.entry(fields[PEER].into()).or_default();
        let prefix = || fields[PREFIX].parse::<IpNet>().unwrap().trunc();
        match fields[KIND] {
            "A" | "B" => {
                table.insert(prefix(), fields[NEXT_HOP].parse().unwrap());
            }
            "W" => {
                table.remove(&prefix());
            }
            _ if fields[OLD_STATE] == ESTABLISHED => table.clear(),
            _ => {}
        }
    }
    peers.retain(|_, table| !table.is_empty());
    peers
}

#[test]
#[ignore = "needs FIBFORGE_DATA and bgpdump"]
fn each_peers_routes_agree_with_bgpdump() {
    for (name, peers) in [(JINX, 14), (QUAGGA, 1), (RIS_UPDATES, 35)] {
        let input = data(name);
        let tables = bgpdump_tables(&input);
        assert_eq!(tables.len(), peers, "{name}");

        for (peer, table) in tables {
            let theirs: String = table
                .iter()
                .map(|(prefix, hop)| format!("{prefix}\t{hop}\n"))
                .collect();

            let ours = fibforge(&["routes", &input, "--peer", &peer]).ok();

            assert!(
                sorted_lines(&ours) == sorted_lines(&theirs),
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
        let scratch = Scratch::new();
        let mrt = data(&format!("mrt/{name}"));
        let printed = run("bgpdump", &["-m", &mrt], b"").ok();
        let text = scratch.write("printed.txt", &printed);
        let peers: BTreeSet<&str> = printed
            .lines()
            .map(|line| line.split('|').nth(PEER).unwrap())
            .collect();

        let mut routes = 0;
        for peer in peers {
            let from_mrt = fibforge(&["routes", &mrt, "--peer", peer]).stdout;
            let from_text = fibforge(&["routes", &text, "--peer", peer]).stdout;
            assert!(from_mrt == from_text, "{name}, peer {peer}");
            routes += from_mrt.lines().count();
        }
        assert!(routes > 0, "{name}");
    }
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn every_scheme_holds_the_million_routes() {
    let report = fibforge(&["compare", &data(MILLION), "--json"]).json();

    let ipv4 = &report["tables"][0]["schemes"];
    let ipv6 = &report["tables"][1]["schemes"];
    assert_eq!(ipv4.column("verified"), [true; 6]);
    assert_eq!(ipv6.column("verified"), [true; 5]);

    // These figures follow from the prefixes alone, and were counted independently.
    let statistic = |scheme: usize, name: &str| {
        let statistics = &ipv4[scheme]["table"]["statistics"];
        statistics.named(name)["value"].float()
    };
    assert_eq!((statistic(1, "sram_bytes") / 1e3).round(), 394.0);
    assert_eq!(statistic(2, "entries"), 1_011_248.0);
    assert_eq!(statistic(4, "alpha_max_blfi"), 329.0);
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn every_scheme_answers_for_the_million_routes_through_a_card() {
    let card = Daemon::card();
    let input = data(MILLION);
    let serve = ["serve", &input, "--once", "--card", &card.address, "--json"];

    for scheme in Scheme::defaults() {
        let report = fibforge(&[&serve[..], &["--scheme", scheme.name()]].concat()).json();

        assert_starts_with(report["tables"][0]["scheme"].text(), scheme.name());
        assert_eq!(
            report["cards"][0]["check"],
            json!({"lookups": 2_467_856, "wrong": 0, "examples": []})
        );
    }
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn recorded_bmp_streams_are_read_to_their_end() {
    let kinds = [
        "monitoring",
        "statistics",
        "peer_down",
        "peer_up",
        "initiation",
    ];
    let scratch = Scratch::new();
    // Some streams hold no unicast route with a next hop, so one route is added to each.
    let extra = scratch.write("extra.txt", "::/0 drop");
    let image = scratch.path("table.fib");

    for (name, vrf, counts) in [
        ("cisco-locrib-vrf", "4226809946:12", [856, 0, 1, 19, 1]),
        ("cisco-peer-down", "4226809946:12", [301, 28, 3, 10, 1]),
        ("cisco-rd-instance", "64499:14", [251, 42, 0, 42, 1]),
        ("evpn-no-initiation", "global", [137, 0, 1, 2, 0]),
        ("frr-6wind-peer-down", "global", [451, 48, 2, 7, 1]),
        ("mixed-capabilities", "global", [173, 0, 0, 18, 1]),
    ] {
        let stream = data(&format!("bmp/{name}.bmp"));

        let report = fibforge(&[
            "compile", &stream, &extra, "--vrf", vrf, "-o", &image, "--json",
        ])
        .json();

        let read = &report["read"];
        assert_eq!(kinds.map(|kind| &read["bmp"][kind]), counts, "{name}");
        assert_eq!(read["records"], counts.iter().sum::<i32>() + 1, "{name}");
        assert_eq!(read["malformed"], 0, "{name}");
    }
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn a_recorded_stream_of_bmp_version_4_is_refused() {
    let error = fibforge(&["routes", &data("bmp/draft-version-4.bmp")]).refused();

    assert_mentions(&error, &["BMP version 4"]);
}
