//! Packets across the XDP card, in network namespaces.

use crate::support::process::{FIBFORGE, run};
use crate::support::{assert_mentions, source_file};

fn check(script: &str) {
    let script = source_file(&format!("tests/xdp/{script}.sh"));

    assert_mentions(
        &run("bash", &[&script, FIBFORGE], b"").ok(),
        &["every step has passed"],
    );
}

#[test]
#[ignore = "needs root, iproute2, ethtool, ping, Python and BIRD 2"]
fn announced_routes_carry_ping_and_tcp_until_they_are_withdrawn() {
    check("bgp");
}

#[test]
#[ignore = "needs root, iproute2, ethtool, ping and Python"]
fn the_card_does_a_routers_work() {
    check("router");
}

#[test]
#[ignore = "needs root, iproute2, ethtool and Python"]
fn churn_a_rebuild_and_a_kill_misroute_and_lose_nothing() {
    check("churn");
}

#[test]
#[ignore = "needs root, iproute2 and ethtool"]
fn a_card_that_cannot_start_leaves_nothing_attached() {
    check("refusals");
}

#[test]
#[ignore = "needs root, iproute2, ethtool, ping and BIRD 2"]
fn the_lab_pings_through_the_card() {
    let lab = run(
        "env",
        &[
            &format!("FIBFORGE={FIBFORGE}"),
            &source_file("deploy/xdp/lab"),
        ],
        b"",
    )
    .ok();

    assert_mentions(&lab, &["from 203.0.113.1", "from 3fff::1", "unreachable"]);
}
