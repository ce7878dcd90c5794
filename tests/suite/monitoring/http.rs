//! The HTTP listener, its JSON, and who may use it.

use std::net::TcpStream;

use serde_json::json;

use super::client::{get, request};
use super::monitored::{HOSTILE_NAME, Monitored};
use crate::support::json::Json;
use crate::support::process::{ANY_PORT, eventually, fibforge};
use crate::support::{assert_mentions, fixture};

#[test]
fn both_daemons_are_healthy_at_once_but_ready_only_with_a_table() {
    let card = Monitored::card();
    let server = Monitored::server(&[&card]);
    let codes = |path| [server.get(path).code, card.get(path).code];
    assert_eq!(codes("/healthz"), [200, 200]);
    assert_eq!(codes("/readyz"), [503, 503]);

    let _router = server.feed();

    eventually("both are ready", || codes("/readyz") == [200, 200]);
}

#[test]
fn the_json_has_the_status_and_follows_an_address() {
    let server = Monitored::server(&[]);
    let _router = server.feed();

    let status = server.json("/api/status");
    let explained = server.json("/api/explain?address=198.51.100.7");

    assert_eq!(status["feeds"][0]["name"], HOSTILE_NAME);
    assert_eq!(explained["prefix"], "198.51.100.0/24");
    assert_eq!(explained["hop"], "192.0.2.2");
    assert_eq!(explained["paths"][1]["lost_by"], "its BGP id is higher");
    assert_eq!(explained["cards"][0]["hop"], "192.0.2.2");
}

#[test]
fn a_bad_request_gets_its_status_code() {
    let server = Monitored::server(&[]);

    for query in ["", "?address=198.51.100", "?address=%ff%00"] {
        let reply = server.get(&format!("/api/explain{query}"));
        assert_eq!(reply.code, 400);
        assert_mentions(reply.json()["error"].text(), &["is not an IP address"]);
    }
    let post = request(server.address("http"), "POST", "/api/status", "").unwrap();
    assert_eq!(post.code, 405);
    assert_eq!(server.get("/../Cargo.toml").code, 404);
}

#[test]
fn the_page_comes_with_security_headers() {
    let server = Monitored::server(&[]);

    let head = server.get("/").head;

    assert_mentions(
        &head,
        &["content-security-policy: default-src 'self'", "nosniff"],
    );
}

fn answers_health_check(address: &str) -> bool {
    get(address, "/healthz").is_some()
}

#[test]
fn beyond_loopback_it_needs_an_allow_list_and_keeps_to_it() {
    const EVERY_INTERFACE: &str = "0.0.0.0:0";
    let table = fixture("route-server.mrt");

    for command in [&["card", "--listen", ANY_PORT][..], &["serve", &table]] {
        let answers_localhost = |listener, allowed| {
            let args = [command, &["--http", listener, "--allow", allowed]].concat();
            let daemon = Monitored::start(&args);
            answers_health_check(&daemon.address("http").replace("0.0.0.0", "127.0.0.1"))
        };

        let error = fibforge(&[command, &["--http", EVERY_INTERFACE]].concat()).refused();

        assert_mentions(&error, &[EVERY_INTERFACE, "--allow", "--insecure"]);
        assert!(answers_localhost(EVERY_INTERFACE, "127.0.0.1/32"));
        assert!(!answers_localhost(EVERY_INTERFACE, "127.0.0.2/32"));
        assert!(answers_localhost(ANY_PORT, "127.0.0.2/32"));
    }
}

#[test]
fn connections_past_the_limit_are_refused_until_others_end() {
    let card = Monitored::card();
    let address = card.address("http");

    let idle: Vec<TcpStream> = (0..256)
        .map(|_| TcpStream::connect(address).unwrap())
        .collect();
    assert!(!answers_health_check(address));
    assert_mentions(&card.log(), &["the limit of 256 connections"]);

    drop(idle);
    eventually("there is room again", || answers_health_check(address));
}

#[test]
fn the_demo_patches_cards_of_different_schemes() {
    let demo = Monitored::start(&["demo", "--http", ANY_PORT, "--routes", "2000"]);
    let address = demo.address("page").split('/').nth(2).unwrap();
    let fetch = |path| get(address, path).unwrap().json();

    eventually("every card has been patched", || {
        let status = fetch("/api/status");
        let cards = status["cards"].items();
        cards.iter().all(|card| card["patches"].integer() > 0)
    });
    eventually("the cards agree on the beacon", || {
        let explained = fetch("/api/explain?address=198.51.100.7");
        explained["cards"].column("hop") == ["192.0.2.1"; 3]
    });
    eventually("the plot has churn", || {
        let history = fetch("/api/history");
        let rates = history.column("route_changes_per_second");
        rates.iter().any(|rate| **rate != 0.0)
    });

    let status = fetch("/api/status");
    let mut schemes = Vec::new();
    for card in status["cards"].items() {
        let with_settings = card["tables"][0]["scheme"].text();
        schemes.push(with_settings.split(':').next().unwrap());
    }
    assert_eq!(schemes, ["nha", "bittrie", "window"]);
    assert_eq!(status["cards"].column("profile"), ["", "", "kria-k26"]);
    assert_eq!(status["alarms"], json!([]));
    assert_eq!(status["feeds"][0]["errors"], 0);
}
