//! The HTTP listener, its JSON, and who may use it.

use std::net::TcpStream;

use serde_json::json;

use super::{ANY_PORT, HOSTILE_NAME, Watched, request};
use crate::support::process::{eventually, fibforge};
use crate::support::{assert_mentions, fixture};

#[test]
fn both_daemons_are_healthy_at_once_but_ready_only_with_a_table() {
    let card = Watched::card();
    let server = Watched::server(&[&card]);
    let codes = |path| [server.get(path).code, card.get(path).code];
    assert_eq!(
        [codes("/healthz"), codes("/readyz")],
        [[200, 200], [503, 503]]
    );
    let _router = server.feed();
    eventually("both are ready", || codes("/readyz") == [200, 200]);
}

#[test]
fn the_json_has_the_status_and_follows_an_address() {
    let server = Watched::server(&[]);
    let _router = server.feed();
    assert_eq!(server.json("/api/status")["feeds"][0]["name"], HOSTILE_NAME);
    let answer = server.json("/api/explain?address=198.51.100.7");
    assert_eq!(
        [&answer["prefix"], &answer["hop"]],
        ["198.51.100.0/24", "192.0.2.2"]
    );
    assert_eq!(
        [&answer["paths"][1]["lost_by"], &answer["cards"][0]["hop"]],
        ["its BGP id is higher", "192.0.2.2"]
    );

    for path in [
        "/api/explain",
        "/api/explain?address=198.51.100",
        "/api/explain?address=%ff%00",
    ] {
        let reply = server.get(path);
        assert_eq!(reply.code, 400);
        assert_mentions(
            reply.json()["error"].as_str().unwrap(),
            &["is not an IP address"],
        );
    }
    assert_eq!(
        request(server.address("http"), "POST", "/api/status", "")
            .unwrap()
            .code,
        405
    );
    assert_eq!(server.get("/../Cargo.toml").code, 404);
    assert_mentions(
        &server.get("/").head,
        &["content-security-policy: default-src 'self'", "nosniff"],
    );
}

#[test]
fn beyond_loopback_it_needs_an_allow_list_and_keeps_to_it() {
    let table = fixture("route-server.mrt");
    for command in [&["card", "--listen", ANY_PORT][..], &["serve", &table]] {
        let refusal = fibforge(&[command, &["--http", "0.0.0.0:0"]].concat()).refused();
        assert_mentions(&refusal, &["0.0.0.0:0", "--allow", "--insecure"]);

        let answers = |address, allowed| {
            let daemon =
                Watched::run(&[command, &["--http", address, "--allow", allowed]].concat());
            let address = daemon.address("http").replace("0.0.0.0", "127.0.0.1");
            request(&address, "GET", "/healthz", "").is_some()
        };
        assert!(answers("0.0.0.0:0", "127.0.0.1/32"));
        assert!(!answers("0.0.0.0:0", "127.0.0.2/32"));
        assert!(answers(ANY_PORT, "127.0.0.2/32"));
    }
}

#[test]
fn connections_past_the_limit_are_refused_until_others_end() {
    let card = Watched::card();
    let answers = || request(card.address("http"), "GET", "/healthz", "").is_some();
    let idle: Vec<TcpStream> = (0..256)
        .map(|_| TcpStream::connect(card.address("http")).unwrap())
        .collect();
    assert!(!answers());
    assert_mentions(&card.log(), &["the limit of 256 connections"]);
    drop(idle);
    eventually("there is room again", answers);
}

#[test]
fn the_demo_patches_cards_of_different_schemes() {
    let demo = Watched::run(&["demo", "--http", ANY_PORT, "--routes", "2000"]);
    let address = demo.address("page").split('/').nth(2).unwrap();
    let get = |path| request(address, "GET", path, "").unwrap().json();
    let of_cards = |path, pointer| -> Vec<_> {
        let cards = get(path)["cards"].as_array().unwrap().clone();
        cards
            .iter()
            .map(|card| card.pointer(pointer).unwrap().clone())
            .collect()
    };
    eventually("every card has been patched", || {
        of_cards("/api/status", "/patches")
            .iter()
            .all(|count| count != 0)
    });
    let schemes = of_cards("/api/status", "/tables/0/scheme");
    let names: Vec<_> = schemes
        .iter()
        .map(|scheme| scheme.as_str().unwrap().split(':').next().unwrap())
        .collect();
    assert_eq!(names, ["nha", "bittrie", "window"]);
    assert_eq!(of_cards("/api/status", "/profile"), ["", "", "kria-k26"]);
    eventually("the cards agree on the beacon", || {
        of_cards("/api/explain?address=198.51.100.7", "/hop") == ["192.0.2.1"; 3]
    });
    eventually("the plot has churn", || {
        get("/api/history")
            .as_array()
            .unwrap()
            .iter()
            .any(|sample| sample["route_changes_per_second"] != 0.0)
    });
    let status = get("/api/status");
    assert_eq!(
        [&status["alarms"], &status["feeds"][0]["errors"]],
        [&json!([]), &json!(0)]
    );
}
