//! Against programs that we did not write.

use crate::support::process::{Daemon, FIBFORGE, fibforge, run};
use crate::support::{Scratch, assert_mentions, fixture, sorted_lines};

#[test]
#[ignore = "needs grpcurl"]
fn the_documented_grpcurl_lines_work() {
    let server = Daemon::start(&["serve", &fixture("route-server.mrt")]);
    let page =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/grpc.md")).unwrap();
    let lines = page.lines().filter(|line| line.starts_with("grpcurl "));
    let outputs: Vec<String> = lines
        .map(|line| {
            run(
                "sh",
                &["-c", &line.replace("127.0.0.1:50051", &server.address)],
                b"",
            )
            .ok()
        })
        .collect();
    let [list, lookup, health] = &outputs[..] else {
        panic!("the page has other lines than this test knows")
    };

    assert_mentions(list, &["fibforge.v1.Card", "grpc.health.v1.Health"]);
    let best = std::fs::read_to_string(fixture("route-server.txt")).unwrap();
    let hop = best
        .lines()
        .find_map(|line| line.strip_prefix("203.0.113.7/32\t"))
        .unwrap();
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(lookup).unwrap()["answers"][0]["hop"],
        hop
    );
    assert_mentions(health, &["\"SERVING\""]);
}

#[test]
#[ignore = "needs root, iproute2 and BIRD 2"]
fn fresh_dumps_from_bird_give_its_best_routes() {
    let scratch = Scratch::new();
    run("bash", &[&fixture("make-dumps.sh"), &scratch.path("")], b"").ok();
    for name in ["route-server", "route-server-log"] {
        let best = std::fs::read_to_string(scratch.path(&format!("{name}.txt"))).unwrap();
        assert_eq!(
            sorted_lines(&fibforge(&["routes", &scratch.path(&format!("{name}.mrt"))]).ok()),
            sorted_lines(&best)
        );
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
    let made = run("bash", &["-eu", "-c", script, &fixture("lan.sh")], b"").ok();
    let remain: Vec<bool> = made
        .split_whitespace()
        .map(|path| std::fs::exists(path).unwrap())
        .collect();
    assert_eq!(remain, [false; 3], "{made}");
}

/// Side by side, since they mostly wait for their daemons.
fn keep_cards_current(daemons: &[&str]) {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/route-servers.sh");
    std::thread::scope(|scope| {
        for daemon in daemons {
            scope.spawn(move || {
                assert_mentions(
                    &run("bash", &[script, FIBFORGE, daemon], b"").ok(),
                    &["restart: the card holds"],
                )
            });
        }
    });
}

#[test]
#[ignore = "needs root, iproute2, jq, BIRD 2 and FRR"]
fn frr_keeps_the_card_current() {
    keep_cards_current(&["frr-bmp", "frr-fpm", "frr-fpm-inline"]);
}

#[test]
#[ignore = "needs root, iproute2, jq, BIRD 2 and GoBGP"]
fn gobgp_keeps_the_card_current() {
    keep_cards_current(&["gobgp", "gobgp-rs"]);
}

#[test]
#[ignore = "needs root, iproute2, jq and BIRD 2"]
fn birds_dumps_keep_the_card_current() {
    keep_cards_current(&["bird"]);
}

#[test]
#[ignore = "needs root, iproute2, ping, BIRD 2 and FRR"]
fn an_announced_route_carries_a_ping_through_the_kernel_table() {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/kernel-ping.sh");
    assert_mentions(
        &run("bash", &[script, FIBFORGE], b"").ok(),
        &["lets the ping through", "withdrawal stops it"],
    );
}
