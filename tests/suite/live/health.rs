//! What a server says of a table that it cannot vouch for, and how it mends one.

use std::io::Write;
use std::net::TcpStream;
use std::thread;
use std::time::Duration;

use serde_json::json;

use crate::support::feed_bytes::{POST, fpm, fpm_gateway, fpm_route_via_object, initiation};
use crate::support::process::{ANY_PORT, Daemon, eventually, fibforge};
use crate::support::router::{QUICK, Router, serve, station};
use crate::support::{Scratch, as_strs, assert_mentions, fixture, read_fixture, source_file};

fn networks(range: std::ops::Range<u8>) -> Vec<String> {
    range.map(|octet| format!("{octet}.0.0.0/8")).collect()
}

fn status_text(server: &Daemon) -> String {
    fibforge(&["status", "--server", &server.address]).ok()
}

#[test]
fn a_second_initiation_removes_no_route() {
    let scratch = Scratch::new();
    let server = station(&scratch, QUICK);
    assert_mentions(&status_text(&server), &["waiting for routes"]);
    let mut router = Router::connect(
        &server,
        &[initiation("r"), POST.announce(1, &["1.0.0.0/8"])],
    );
    server.comes_to_answer("1.0.0.0", "192.0.2.1");

    router.send(&[initiation("r"), POST.announce(1, &["2.0.0.0/8"])]);
    server.comes_to_answer("1.0.0.0 2.0.0.0", "192.0.2.1 192.0.2.1");

    router.send(&[POST.down(1)]);
    server.comes_to_raise_alarm("has lost its last peer");
    assert_mentions(
        &server.log(),
        &["peer 192.0.2.1 (AS", ") is up", ") is down"],
    );
}

#[test]
fn a_resync_keeps_the_routes_and_counts_what_it_corrects() {
    let scratch = Scratch::new();
    let server = station(&scratch, "[feeds]\nquiet = 1");
    let table = |prefixes: &[&str]| [initiation("r"), POST.announce(1, prefixes)];
    let router = Router::connect(&server, &table(&["1.0.0.0/8", "2.0.0.0/8"]));
    server.comes_to_answer("2.0.0.0", "192.0.2.1");
    let refusal = fibforge(&["resync", "--server", &server.address, "--router", "other"]).refused();
    assert_mentions(&refusal, &["no such router"]);

    fibforge(&["resync", "--server", &server.address]).ok();
    router.wait_until_dropped();
    eventually("it is not ready", || server.status()["ready"] == false);
    assert_eq!(server.hops("1.0.0.0 2.0.0.0"), "192.0.2.1 192.0.2.1");

    let _router = Router::connect(&server, &table(&["1.0.0.0/8", "3.0.0.0/8"]));
    server.comes_to_answer("1.0.0.0 2.0.0.0 3.0.0.0", "192.0.2.1 - 192.0.2.1");
    eventually("the resync is counted", || {
        status_text(&server).contains("1 resync corrected 2 paths")
    });
    assert_eq!(server.status()["ready"], true);
}

#[test]
fn the_guard_counts_routes_before_compression() {
    let scratch = Scratch::new();
    let config = format!("aggregate = true\n{QUICK}[guard]\nmin_routes = 10");
    let server = station(&scratch, &config);
    let all = networks(1..101);
    let mut table = vec![initiation("r")];
    for (index, network) in all.iter().enumerate() {
        table.push(POST.announce(2 + index as u8 % 2, &[network]));
    }
    let mut router = Router::connect(&server, &table);
    server.comes_to_answer("1.0.0.0 2.0.0.0", "192.0.2.2 192.0.2.3");

    // A failover to one gateway leaves few compressed routes, and loses none.
    router.send(&[POST.announce(1, &as_strs(&all)), POST.down(2), POST.down(3)]);
    server.comes_to_answer("1.0.0.0 2.0.0.0", "192.0.2.1 192.0.2.1");

    // Nine in ten go, which leaves more compressed routes than before.
    let mut lost = as_strs(&all);
    lost.retain(|network| !network.contains("0.0.0.0/8"));
    router.send(&[POST.withdraw(1, &lost), POST.announce(1, &["200.0.0.0/8"])]);
    server.comes_to_raise_alarm("withdrawals are held back");
    server.comes_to_answer("1.0.0.0 200.0.0.0", "192.0.2.1 192.0.2.1");
    assert_eq!(server.status()["cards"][0]["in_sync"], false);

    fibforge(&["release", "--server", &server.address]).ok();
    server.comes_to_answer("1.0.0.0 10.0.0.0", "- 192.0.2.1");
}

#[test]
fn routes_with_no_next_hop_are_counted() {
    let scratch = Scratch::new();
    let server = station(&scratch, QUICK);
    let _router = Router::connect(&server, &[read_fixture("cases/live/frr8-rfc8950.bmp")]);
    server.comes_to_raise_alarm("came with no next hop");
    assert_ne!(server.status()["left_out"]["no_next_hop"], 0);
}

#[test]
fn next_hops_that_zebra_never_sends_name_their_cure() {
    for recording in ["frr10-unsent-next-hops.fpm", "frr8-proto-only.fpm"] {
        let scratch = Scratch::new();
        let server = serve(&scratch, QUICK, &["--fpm", ANY_PORT]);
        let _zebra = Router::connect(&server, &[read_fixture(&format!("cases/live/{recording}"))]);
        server.comes_to_raise_alarm("`no fpm use-next-hop-groups`");
    }
}

#[test]
fn a_card_that_has_no_table_yet_is_not_called_behind() {
    let scratch = Scratch::new();
    let server = station(&scratch, QUICK);

    eventually("it is waiting", || {
        let status = fibforge(&["status", "--server", &server.address]).stdout;
        status.contains("waiting for routes")
    });
}

#[test]
fn explain_names_fpm_and_the_peer_flag() {
    let scratch = Scratch::new();
    let explain = |server: &Daemon, address: &str| {
        fibforge(&["explain", address, "--server", &server.address, "--json"]).json()
    };
    let server = serve(&scratch, QUICK, &["--bmp", ANY_PORT, "--peer", "192.0.2.2"]);
    let routes = [
        POST.announce(1, &["1.0.0.0/8"]),
        POST.announce(2, &["1.0.0.0/8"]),
    ];
    let _router = Router::connect(&server, &routes);
    server.comes_to_answer("1.0.0.0", "192.0.2.2");
    assert_eq!(
        explain(&server, "1.0.0.0")["paths"][1]["lost_by"],
        "--peer names another peer"
    );

    let server = serve(&scratch, QUICK, &["--fpm", ANY_PORT]);
    let _zebra = Router::connect(
        &server,
        &[fpm(&[
            fpm_gateway(1, "192.0.2.1"),
            fpm_route_via_object(1, 1),
        ])],
    );
    server.comes_to_answer("1.0.0.0", "192.0.2.1");
    assert_eq!(explain(&server, "1.0.0.0")["paths"][0]["source"], "fpm");

    let recording = fixture("cases/live/frr10-inline-next-hops.fpm");
    let routes = fibforge(&["routes", &recording]).ok();
    let (address, _) = routes.split_once('/').unwrap();
    let offline = fibforge(&["explain", address, &recording, "--json"]).json();
    assert_eq!(offline["paths"][0]["source"], "fpm");
}

#[test]
fn connections_that_trickle_raise_an_alarm_and_lose_their_places() {
    let scratch = Scratch::new();
    let server = station(&scratch, QUICK);
    let address = server.feed.clone().unwrap();
    let connect = |_| TcpStream::connect(&address).unwrap();
    let mut idlers: Vec<TcpStream> = (0..257).map(connect).collect();
    server.comes_to_raise_alarm("a router was turned away");

    // The start of a long message, a byte at a time, for longer than the deadline.
    let mut bytes = [3, 0, 0, 255, 0, 4].into_iter().chain(std::iter::repeat(0));
    eventually("all are refused", || {
        let byte = bytes.next().unwrap();
        idlers.retain_mut(|idler| idler.write_all(&[byte]).is_ok());
        thread::sleep(Duration::from_secs(1));
        server.status()["refused_connections"] == json!(257)
    });
    let _router = Router::connect(&server, &[POST.announce(1, &["1.0.0.0/8"])]);
    server.comes_to_answer("1.0.0.0", "192.0.2.1");
}

#[test]
fn a_config_past_a_limit_names_it() {
    let scratch = Scratch::new();
    let check = |text: String| {
        fibforge(&[
            "serve",
            "--check",
            "--config",
            &scratch.write("big.toml", text),
        ])
    };
    let cards = |count: u16| {
        let addresses: Vec<String> = (1..=count)
            .map(|port| format!("127.0.0.1:{port}"))
            .collect();
        format!("cards = {addresses:?}")
    };
    check(cards(4096)).ok();
    assert_mentions(
        &check(cards(4097)).refused(),
        &["line 1", "the limit of 4096 cards"],
    );
    let array = format!("cards = [{}]", "1,".repeat(8_000_000));
    assert_mentions(
        &check(array).refused(),
        &["the limit of 1000000 keys and values"],
    );
}

#[test]
fn once_waits_for_the_compilation_that_suits_a_cards_profile() {
    let card = Daemon::card_with(&["--profile", &source_file("deploy/profiles/kria-k26.toml")]);
    let routes = fixture("route-server.mrt");
    let printed = fibforge(&["serve", &routes, "--once", "--card", &card.address]).ok();
    assert_mentions(&printed, &["now forwarding generation 1", ": 0 wrong"]);
}
