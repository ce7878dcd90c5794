//! Working with other people's programs: grpcurl, route servers and the kernel.

use std::{fs, thread};

use serde_json::Value;

use crate::support::process::{Daemon, FIBFORGE, fibforge, run};
use crate::support::{
    Scratch, assert_mentions, fixture, read_source_file, sorted_lines, source_file,
};

#[test]
#[ignore = "needs grpcurl"]
fn the_documented_grpcurl_lines_work() {
    let server = Daemon::start(&["serve", &fixture("route-server.mrt")]);
    let page = read_source_file("docs/grpc.md");
    let best_routes = read_source_file("fixtures/route-server.txt");
    let expected_hop = best_routes
        .lines()
        .find_map(|line| line.strip_prefix("203.0.113.7/32\t"))
        .unwrap();

    let mut outputs = Vec::new();
    for line in page.lines().filter(|line| line.starts_with("grpcurl ")) {
        let command = line.replace("127.0.0.1:50051", &server.address);
        outputs.push(run("sh", &["-c", &command], b"").ok());
    }

    let [list, lookup, health] = &outputs[..] else {
        panic!("the page has other lines than this test knows")
    };
    let lookup: Value = serde_json::from_str(lookup).unwrap();
    assert_mentions(list, &["fibforge.v1.Card", "grpc.health.v1.Health"]);
    assert_eq!(lookup["answers"][0]["hop"], expected_hop);
    assert_mentions(health, &["\"SERVING\""]);
}

#[test]
#[ignore = "needs root, iproute2 and BIRD 2"]
fn fresh_dumps_from_bird_give_its_best_routes() {
    let scratch = Scratch::new();
    run("bash", &[&fixture("make-dumps.sh"), &scratch.path("")], b"").ok();

    for name in ["route-server", "route-server-log"] {
        let ours = fibforge(&["routes", &scratch.path(&format!("{name}.mrt"))]).ok();

        let birds = scratch.read(&format!("{name}.txt"));
        assert_eq!(sorted_lines(&ours), sorted_lines(&birds));
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_lan_goes_away_even_if_a_daemon_ignores_sigterm() {
    let script = r#"
        source "$0"
        make_lan
        start 0 sh -c 'trap "" TERM && touch "$0" && exec sleep 3600' "$work/deaf"
        until [[ -e $work/deaf ]]; do sleep 0.1; done
        echo "/proc/$! /run/netns/$lan-0 $work""#;

    let output = run("bash", &["-eu", "-c", script, &fixture("lan.sh")], b"").ok();

    let created: Vec<&str> = output.split_whitespace().collect();
    assert_eq!(created.len(), 3, "{output}");
    for path in created {
        assert!(!fs::exists(path).unwrap(), "{path} remains");
    }
}

/// Runs `tests/route-servers.sh` for each daemon and setup, in parallel, since they mostly wait.
fn check_recipes(recipes: &[(&str, &str)]) {
    let script = &source_file("tests/route-servers.sh");
    thread::scope(|scope| {
        for (daemon, setup) in recipes {
            scope.spawn(move || {
                let output = run("bash", &[script, FIBFORGE, daemon, setup], b"").ok();
                assert_mentions(&output, &["every step has passed"]);
            });
        }
    });
}

#[test]
#[ignore = "needs root, iproute2, jq, BIRD 2, FRR 8 and .ci/debian13"]
fn frr_keeps_the_card_current() {
    check_recipes(&[
        ("frr8", "fpm"),
        ("frr8", "fpm-groups"),
        ("frr8", "post-policy"),
        ("frr10", "fpm"),
        ("frr10", "fpm-groups"),
        ("frr10", "post-policy"),
    ]);
}

#[test]
#[ignore = "needs root, iproute2, jq, BIRD 2 and GoBGP"]
fn gobgp_keeps_the_card_current() {
    check_recipes(&[
        ("gobgp3", "loc-rib"),
        ("gobgp3", "route-server"),
        ("gobgp3", "vrfs"),
    ]);
}

#[test]
#[ignore = "needs root, iproute2, jq, BIRD 2 and .ci/debian13"]
fn bird_keeps_the_card_current() {
    check_recipes(&[("bird2", "dumps"), ("bird3", "dumps"), ("bird3", "bmp")]);
}

#[test]
#[ignore = "needs root, iproute2, jq, BIRD 2, FRR 8, GoBGP, OpenBGPD and .ci/debian13"]
fn a_bgp_session_keeps_the_card_current() {
    check_recipes(
        &["frr8", "frr10", "bird2", "bird3", "gobgp3", "openbgpd"].map(|daemon| (daemon, "bgp")),
    );
}

#[test]
#[ignore = "needs root, iproute2, ping, BIRD 2 and FRR"]
fn an_announced_route_carries_a_ping_through_the_kernel_table() {
    let script = source_file("tests/kernel-ping.sh");

    let output = run("bash", &[&script, FIBFORGE], b"").ok();

    assert_mentions(&output, &["lets the ping through", "withdrawal stops it"]);
}

#[test]
#[ignore = "needs root, iproute2, jq and BIRD 2"]
fn each_client_of_a_route_server_has_its_own_table_on_one_card() {
    let script = source_file("tests/client-tables.sh");

    let output = run("bash", &[&script, FIBFORGE], b"").ok();

    assert_mentions(&output, &["every step has passed"]);
}

#[test]
#[ignore = "needs root, iproute2 and BIRD 2"]
fn ibgp_routes_follow_the_route_to_their_loopback_on_the_card_and_in_the_kernel() {
    let script = source_file("tests/loopbacks.sh");

    let output = run("bash", &[&script, FIBFORGE], b"").ok();

    assert_mentions(&output, &["every step has passed"]);
}
