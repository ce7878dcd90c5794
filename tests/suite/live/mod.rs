//! `serve` with live feeds, spoken to over loopback.

// Its peers have addresses of their own in 127.0.0.0/8, which only Linux gives unasked.
#[cfg(target_os = "linux")]
mod bgp;
mod dumps;
mod failover;
mod health;
#[cfg(unix)]
mod reload;
#[cfg(unix)]
mod tables;

use crate::support::feed_bytes::{
    INTERFACE, LOC_RIB, POST, PRE, ROUTE_MONITORING, RTA_OIF, RTM_DELROUTE, RTM_NEWROUTE,
    RTN_BLACKHOLE, RTN_UNICAST, bmp, fpm, fpm_gateway, fpm_group, fpm_route, fpm_route_via_object,
    initiation, nla,
};
use crate::support::json::Json;
use crate::support::mrt_bytes::{ORIGIN, attribute, basic, nlri, peer_index_of, rib};
use crate::support::process::{ANY_PORT, Daemon, eventually, fibforge};
use crate::support::router::{QUICK, Router, serve, station};
use crate::support::{Scratch, as_strs, assert_mentions};

#[test]
fn stale_routes_stay_until_the_router_has_synced_again() {
    let scratch = Scratch::new();
    let server = station(&scratch, QUICK);
    let addresses = "1.0.0.0 2.0.0.0 3.0.0.0";
    let table = POST.announce(1, &["1.0.0.0/8", "2.0.0.0/8"]);
    let mut router = Router::connect(&server, &[initiation("r"), table]);
    server.comes_to_answer("1.0.0.0 2.0.0.0", "192.0.2.1 192.0.2.1");
    router.send(&[POST.announce(2, &["3.0.0.0/8"])]);
    server.comes_to_answer("3.0.0.0", "192.0.2.2");

    drop(router);
    server.comes_to_feed_state(0, "stale");

    let mut router = Router::connect(&server, &[initiation("r")]);
    server.comes_to_feed_state(0, "syncing");
    assert_eq!(server.hops(addresses), "192.0.2.1 192.0.2.1 192.0.2.2");

    router.send(&[POST.announce(1, &["2.0.0.0/8"])]);
    server.comes_to_answer(addresses, "- 192.0.2.1 -");
}

#[test]
fn the_best_view_of_the_first_router_feeds_the_table_until_its_hold_ends() {
    let scratch = Scratch::new();
    let server = station(&scratch, &format!("{QUICK}hold = 0.2"));
    let addresses = "1.0.0.0 2.0.0.0 3.0.0.0";
    let first_session = [initiation("first\x1b"), PRE.announce(1, &["1.0.0.0/8"])];
    let second_session = [initiation("second"), PRE.announce(2, &["2.0.0.0/8"])];

    let mut first = Router::connect(&server, &first_session);
    server.comes_to_answer("1.0.0.0", "192.0.2.1");
    let second = Router::connect(&server, &second_session);
    server.comes_to_feed_state(1, "live");
    assert_eq!(
        server.status()["source"],
        "bmp from 127.0.0.1 \"first\", view pre-policy, VRF global"
    );

    first.send(&[LOC_RIB.announce(3, &["3.0.0.0/8"])]);
    server.comes_to_answer(addresses, "- - 192.0.2.3");

    drop(first);
    server.comes_to_answer(addresses, "- 192.0.2.2 -");

    drop(second);
    server.comes_to_answer("2.0.0.0", "-");
}

#[test]
fn a_malformed_message_costs_only_its_own_connection() {
    let scratch = Scratch::new();
    let server = serve(&scratch, QUICK, &["--bmp", ANY_PORT, "--router", "good"]);
    let bad_session = [
        initiation("bad"),
        LOC_RIB.announce(9, &["1.0.0.0/8"]),
        bmp(ROUTE_MONITORING, b"short"),
    ];
    let good_session = [
        initiation("good"),
        PRE.announce(1, &["1.0.0.0/8", "2.0.0.0/8"]),
    ];
    let not_bmp = [b"GET / HTTP/1.1\r\n".to_vec()];
    // A malformed attribute only withdraws its route.
    let bad_origin = [attribute(ORIGIN, &[9]), basic(1)].concat();

    Router::connect(&server, &bad_session).wait_until_dropped();
    let mut good = Router::connect(&server, &good_session);
    Router::connect(&server, &not_bmp).wait_until_dropped();
    good.send(&[PRE.update(1, &bad_origin, &nlri(&["2.0.0.0/8"]))]);

    server.comes_to_answer("1.0.0.0 2.0.0.0", "192.0.2.1 -");
    let status = server.status();
    let feeds = &status["feeds"];
    assert_eq!(status["refused_connections"], 1);
    assert_eq!(feeds[0]["errors"], 1);
    assert_eq!(feeds[1]["errors"], 0);
    assert_mentions(feeds[0]["last_error"].text(), &["record 3", "too short"]);
}

#[test]
fn a_full_card_is_safe_from_a_partial_table_and_from_a_mass_withdrawal() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let prefixes: Vec<String> = (1..=100).map(|octet| format!("{octet}.0.0.0/8")).collect();
    let prefixes = as_strs(&prefixes);
    let (first_ten, rest) = prefixes.split_at(10);
    let full_table = scratch.write("full.txt", prefixes.join(" old\n") + " old");
    fibforge(&["serve", &full_table, "--once", "--card", &card.address]).ok();
    let config = format!("{QUICK}[guard]\nmin_routes = 50");
    let server = serve(
        &scratch,
        &config,
        &["--bmp", ANY_PORT, "--card", &card.address],
    );
    eventually("the server has seen the card", || {
        server.status()["cards"][0]["generation"] == 1
    });

    let mut router = Router::connect(&server, &[PRE.announce(1, first_ten)]);
    server.comes_to_raise_alarm("from 100 to 10 routes");
    assert_eq!(card.hops("1.0.0.0 100.0.0.0"), "old old");

    router.send(&[PRE.announce(1, rest)]);
    card.comes_to_answer("1.0.0.0 100.0.0.0", "192.0.2.1 192.0.2.1");

    router.send(&[PRE.withdraw(1, rest)]);
    server.comes_to_raise_alarm("from 100 to 10 routes");
    assert_eq!(card.hops("100.0.0.0"), "192.0.2.1");

    let released = fibforge(&["release", "--server", &server.address]).ok();
    assert_mentions(&released, &[&card.address]);
    card.comes_to_answer("1.0.0.0 100.0.0.0", "192.0.2.1 -");
    server.comes_to_clear_alarms();
}

#[test]
fn fpm_routes_follow_their_next_hop_objects() {
    let scratch = Scratch::new();
    let server = serve(&scratch, QUICK, &["--fpm", ANY_PORT]);
    let addresses = "1.0.0.0 2.0.0.0 3.0.0.0 4.0.0.0 5.0.0.0";
    let interface = nla(RTA_OIF, &INTERFACE.to_ne_bytes());
    // The group and the routes come before the gateways that they name. Object 99 never comes.
    let frames = [
        fpm(&[fpm_group(10, &[(1, 1), (2, 3)])]),
        fpm(&[
            fpm_route_via_object(1, 10),
            fpm_route_via_object(2, 2),
            fpm_route_via_object(5, 99),
        ]),
        fpm(&[fpm_gateway(1, "192.0.2.1"), fpm_gateway(2, "192.0.2.2")]),
        fpm(&[
            fpm_route(RTM_NEWROUTE, 3, RTN_BLACKHOLE, vec![]),
            fpm_route(RTM_NEWROUTE, 4, RTN_UNICAST, interface),
        ]),
    ];

    let mut zebra = Router::connect(&server, &frames);
    server.comes_to_answer(addresses, "192.0.2.1,192.0.2.2*3 192.0.2.2 drop %7 -");

    let route_changes = [
        fpm_route(RTM_DELROUTE, 2, RTN_UNICAST, vec![]),
        fpm_route_via_object(2, 1),
        fpm_route(RTM_DELROUTE, 3, RTN_BLACKHOLE, vec![]),
    ];
    zebra.send(&[fpm(&route_changes), fpm(&[fpm_gateway(2, "fe80::2")])]);
    server.comes_to_answer(addresses, "192.0.2.1,fe80::2%7*3 192.0.2.1 - %7 -");

    let not_netlink = vec![9; 4];
    zebra.send(&[fpm(&[not_netlink])]);
    zebra.wait_until_dropped();
    assert_eq!(server.hops("2.0.0.0"), "192.0.2.1");
}

/// A dump of one route, by a collector that has the same number as its only peer.
fn dump_of(peer: u8, prefix: &str) -> Vec<u8> {
    let index = peer_index_of(peer, &[peer]);
    [index, rib(prefix, &[(0, &basic(peer))])].concat()
}

#[test]
fn a_directory_gives_the_newest_dump_of_each_table_and_a_bad_one_changes_nothing() {
    let scratch = Scratch::new();
    let dumps = Scratch::new();
    dumps.write("a1", dump_of(1, "1.0.0.0/8"));
    dumps.write("b1", dump_of(2, "2.0.0.0/8"));
    let newer = dump_of(2, "3.0.0.0/8");
    let addresses = "1.0.0.0 2.0.0.0 3.0.0.0";

    let server = serve(&scratch, "", &["--follow", &dumps.path("")]);
    server.comes_to_answer(addresses, "192.0.2.1 192.0.2.2 -");

    dumps.write("b2", &newer[..newer.len() - 1]);
    server.comes_to_feed_state(0, "stale");
    assert_eq!(server.hops(addresses), "192.0.2.1 192.0.2.2 -");

    dumps.write("b3", newer);
    server.comes_to_answer(addresses, "192.0.2.1 - 192.0.2.2");
}

#[test]
fn a_snapshot_serves_until_a_live_feed_has_synced_and_text_routes_stay() {
    let scratch = Scratch::new();
    let static_routes = scratch.write("static.txt", "9.0.0.0/8 drop");
    let server = serve(&scratch, QUICK, &[&static_routes, "--bmp", ANY_PORT]);
    let load = |text: &str| {
        let snapshot = scratch.write("snapshot.txt", text);
        fibforge(&["load", &snapshot, "--server", &server.address])
    };
    assert_eq!(
        server.hops("9.0.0.0"),
        "",
        "static routes alone are no table"
    );

    load("1.0.0.0/8 a").ok();
    server.comes_to_answer("1.0.0.0 9.0.0.0", "a drop");

    let error = load("1.0.0.0/8 b\nnonsense").refused();
    assert_mentions(&error, &["snapshot.txt", "line 2"]);
    assert_eq!(server.hops("1.0.0.0"), "a");

    let _router = Router::connect(&server, &[PRE.announce(1, &["2.0.0.0/8", "9.0.0.0/8"])]);
    server.comes_to_answer("1.0.0.0 2.0.0.0 9.0.0.0", "- 192.0.2.1 drop");
    assert_mentions(&load("1.0.0.0/8 a").refused(), &["fed by bmp"]);
}
