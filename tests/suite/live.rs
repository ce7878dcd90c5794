//! `serve` with live feeds, spoken to over loopback.

use crate::support::feed_bytes::*;
use crate::support::mrt_bytes::{attribute, basic, nlri, peer_index_of, rib};
use crate::support::process::{Daemon, eventually, fibforge};
use crate::support::router::{QUICK, Router, serve, station};
use crate::support::{Scratch, assert_mentions};

#[test]
fn stale_routes_stay_until_the_router_has_synced_again() {
    let scratch = Scratch::new();
    let server = station(&scratch, QUICK);
    let mut router = Router::connect(
        &server,
        &[
            initiation("r"),
            POST.announce(1, &["1.0.0.0/8", "2.0.0.0/8"]),
        ],
    );
    server.comes_to_answer("1.0.0.0 2.0.0.0", "192.0.2.1 192.0.2.1");
    router.send(&[POST.announce(2, &["3.0.0.0/8"])]);
    server.comes_to_answer("3.0.0.0", "192.0.2.2");

    drop(router);
    eventually("the feed is stale", || {
        server.status()["feeds"][0]["state"] == "stale"
    });
    let mut router = Router::connect(&server, &[initiation("r")]);
    eventually("the feed is back", || {
        server.status()["feeds"][0]["state"] == "syncing"
    });
    assert_eq!(
        server.hops("1.0.0.0 2.0.0.0 3.0.0.0"),
        "192.0.2.1 192.0.2.1 192.0.2.2"
    );
    router.send(&[POST.announce(1, &["2.0.0.0/8"])]);
    server.comes_to_answer("1.0.0.0 2.0.0.0 3.0.0.0", "- 192.0.2.1 -");
}

#[test]
fn the_best_view_of_the_first_router_feeds_the_table_until_its_hold_ends() {
    let scratch = Scratch::new();
    let server = station(&scratch, &format!("{QUICK}hold = 0.2"));
    let mut first = Router::connect(
        &server,
        &[initiation("first\x1b"), PRE.announce(1, &["1.0.0.0/8"])],
    );
    server.comes_to_answer("1.0.0.0", "192.0.2.1");
    let second = Router::connect(
        &server,
        &[initiation("second"), PRE.announce(2, &["2.0.0.0/8"])],
    );
    eventually("the second router is in sync", || {
        server.status()["feeds"][1]["state"] == "live"
    });
    assert_eq!(
        server.status()["source"],
        "bmp from 127.0.0.1 \"first\", view pre-policy, VRF global"
    );

    first.send(&[LOC_RIB.announce(3, &["3.0.0.0/8"])]);
    server.comes_to_answer("1.0.0.0 2.0.0.0 3.0.0.0", "- - 192.0.2.3");
    drop(first);
    server.comes_to_answer("1.0.0.0 2.0.0.0 3.0.0.0", "- 192.0.2.2 -");
    drop(second);
    server.comes_to_answer("2.0.0.0", "-");
}

#[test]
fn a_malformed_message_costs_only_its_own_connection() {
    let scratch = Scratch::new();
    let server = serve(
        &scratch,
        QUICK,
        &["--bmp", "127.0.0.1:0", "--router", "good"],
    );
    Router::connect(
        &server,
        &[
            initiation("bad"),
            LOC_RIB.announce(9, &["1.0.0.0/8"]),
            bmp(0, b"short"),
        ],
    )
    .wait_until_dropped();
    let mut good = Router::connect(
        &server,
        &[
            initiation("good"),
            PRE.announce(1, &["1.0.0.0/8", "2.0.0.0/8"]),
        ],
    );
    Router::connect(&server, &[b"GET / HTTP/1.1\r\n".to_vec()]).wait_until_dropped();
    good.send(&[PRE.update(
        1,
        &[attribute(1, &[9]), basic(1)].concat(),
        &nlri(&["2.0.0.0/8"]),
    )]);
    server.comes_to_answer("1.0.0.0 2.0.0.0", "192.0.2.1 -");

    let status = server.status();
    assert_eq!(
        [
            &status["refused_connections"],
            &status["feeds"][0]["errors"],
            &status["feeds"][1]["errors"]
        ],
        [1, 1, 0]
    );
    assert_mentions(
        status["feeds"][0]["last_error"].as_str().unwrap(),
        &["record 3", "too short"],
    );
}

#[test]
fn a_full_card_is_safe_from_a_partial_table_and_from_a_mass_withdrawal() {
    let (scratch, card) = (Scratch::new(), Daemon::card());
    let prefixes: Vec<String> = (1..=100).map(|n| format!("{n}.0.0.0/8")).collect();
    let prefixes: Vec<&str> = prefixes.iter().map(String::as_str).collect();
    fibforge(&[
        "serve",
        &scratch.write("full.txt", prefixes.join(" old\n") + " old"),
        "--once",
        "--card",
        &card.address,
    ])
    .ok();

    let server = serve(
        &scratch,
        &format!("{QUICK}[guard]\nmin_routes = 50"),
        &["--bmp", "127.0.0.1:0", "--card", &card.address],
    );
    let is_alarmed = || {
        server.status()["alarms"][0]
            .as_str()
            .is_some_and(|alarm| alarm.contains("from 100 to 10 routes"))
    };
    eventually("the server has seen the card", || {
        server.status()["cards"][0]["generation"] == 1
    });
    let mut router = Router::connect(&server, &[PRE.announce(1, &prefixes[..10])]);
    eventually("the partial table is held back", is_alarmed);
    assert_eq!(card.hops("1.0.0.0 100.0.0.0"), "old old");

    router.send(&[PRE.announce(1, &prefixes[10..])]);
    card.comes_to_answer("1.0.0.0 100.0.0.0", "192.0.2.1 192.0.2.1");
    router.send(&[PRE.withdraw(1, &prefixes[10..])]);
    eventually("the withdrawal is held back", is_alarmed);
    assert_eq!(card.hops("100.0.0.0"), "192.0.2.1");
    assert_mentions(
        &fibforge(&["release", "--server", &server.address]).ok(),
        &[&card.address],
    );
    card.comes_to_answer("1.0.0.0 100.0.0.0", "192.0.2.1 -");
    eventually("the alarm clears", || {
        server.status()["alarms"] == serde_json::json!([])
    });
}

#[cfg(unix)]
#[test]
fn a_reloaded_policy_needs_no_new_dump() {
    let scratch = Scratch::new();
    let server = station(&scratch, QUICK);
    let tagged = |n: u8, code: u8, community: &[u8], prefix| {
        PRE.update(
            n,
            &[basic(n), attribute(code, community)].concat(),
            &nlri(&[prefix]),
        )
    };
    let all = [
        "1.0.0.0/8",
        "2.0.0.0/8",
        "2.0.0.0/25",
        "3.0.0.0/8",
        "4.0.0.0/8",
        "5.0.0.0/8",
    ];
    let (blackhole, large) = (
        tagged(1, 8, &[255, 255, 2, 154], "3.0.0.0/8"),
        tagged(1, 32, &[0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3], "4.0.0.0/8"),
    );
    let _router = Router::connect(
        &server,
        &[
            PRE.announce(1, &all),
            PRE.announce(2, &all),
            blackhole,
            large,
        ],
    );
    let (addresses, plain) = (
        "1.0.0.0 2.0.0.0 3.0.0.0 4.0.0.0 5.0.0.0",
        ["192.0.2.1"; 5].join(" "),
    );
    server.comes_to_answer(addresses, &plain);

    let policy = r#"
        [policy]
        blackhole = true
        multipath = 2
        rule = [
            { length = [25, 32], action = "reject" },
            { peer = "192.0.2.2", prefix = "2.0.0.0/8", action = "accept", local_pref = 200 },
            { community = "1:2:3", action = "reject" },
        ]
        [static]
        "5.0.0.0/8" = "punt"
    "#;
    let reload = |config: &str| {
        scratch.write("config.toml", config);
        server.signal("HUP");
    };
    reload(policy);
    server.comes_to_answer(
        addresses,
        "192.0.2.1,192.0.2.2 192.0.2.2 drop 192.0.2.2 punt",
    );
    reload("scheme4 = 'nha:hop=1'");
    eventually("a table that does not fit raises an alarm", || {
        server.status()["alarms"][0].is_string()
    });
    server.comes_to_answer(addresses, &plain);
    assert_mentions(
        server.status()["alarms"][0].as_str().unwrap(),
        &["keeps its old settings"],
    );
    reload("nonsense");
    reload("scheme4 = 'range'");
    eventually("the scheme changes", || {
        server.status()["tables"][0]["scheme"]
            .as_str()
            .unwrap()
            .starts_with("range")
    });
    server.comes_to_answer(addresses, &plain);
}

#[test]
fn fpm_routes_follow_their_next_hop_objects() {
    let scratch = Scratch::new();
    let server = serve(&scratch, QUICK, &["--fpm", "127.0.0.1:0"]);
    let by_id = |first_octet, id: u32| fpm_route(24, first_octet, 1, nla(30, &id.to_ne_bytes()));
    let frames = [
        fpm(&[fpm_group(10, &[(1, 1), (2, 3)])]),
        fpm(&[by_id(1, 10), by_id(2, 2), by_id(5, 99)]),
        fpm(&[fpm_gateway(1, "192.0.2.1"), fpm_gateway(2, "192.0.2.2")]),
        fpm(&[
            fpm_route(24, 3, 6, vec![]),
            fpm_route(24, 4, 1, nla(4, &7_u32.to_ne_bytes())),
        ]),
    ];
    let (mut zebra, addresses) = (
        Router::connect(&server, &frames),
        "1.0.0.0 2.0.0.0 3.0.0.0 4.0.0.0 5.0.0.0",
    );
    server.comes_to_answer(addresses, "192.0.2.1,192.0.2.2*3 192.0.2.2 drop %7 -");

    zebra.send(&[
        fpm(&[
            fpm_route(25, 2, 1, vec![]),
            by_id(2, 1),
            fpm_route(25, 3, 6, vec![]),
        ]),
        fpm(&[fpm_gateway(2, "fe80::2")]),
    ]);
    server.comes_to_answer(addresses, "192.0.2.1,fe80::2%7*3 192.0.2.1 - %7 -");
    zebra.send(&[vec![1, 1, 0, 8, 9, 9, 9, 9]]);
    zebra.wait_until_dropped();
    assert_eq!(server.hops("2.0.0.0"), "192.0.2.1");
}

#[test]
fn a_directory_gives_the_newest_dump_of_each_table_and_a_bad_one_changes_nothing() {
    let (scratch, dumps) = (Scratch::new(), Scratch::new());
    let dump = |n: u8, prefix| [peer_index_of(n, &[n]), rib(prefix, &[(0, &basic(n))])].concat();
    dumps.write("a1", dump(1, "1.0.0.0/8"));
    dumps.write("b1", dump(2, "2.0.0.0/8"));
    let (server, addresses) = (
        serve(&scratch, "", &["--follow", &dumps.path("")]),
        "1.0.0.0 2.0.0.0 3.0.0.0",
    );
    server.comes_to_answer(addresses, "192.0.2.1 192.0.2.2 -");

    let next = dump(2, "3.0.0.0/8");
    dumps.write("b2", &next[..next.len() - 1]);
    eventually("the cut dump is reported", || {
        server.status()["feeds"][0]["state"] == "stale"
    });
    assert_eq!(server.hops(addresses), "192.0.2.1 192.0.2.2 -");
    dumps.write("b3", next);
    server.comes_to_answer(addresses, "192.0.2.1 - 192.0.2.2");
}

#[test]
fn a_snapshot_serves_until_a_live_feed_has_synced_and_text_routes_stay() {
    let scratch = Scratch::new();
    let server = serve(
        &scratch,
        QUICK,
        &[
            &scratch.write("static.txt", "9.0.0.0/8 drop"),
            "--bmp",
            "127.0.0.1:0",
        ],
    );
    assert_eq!(
        server.hops("9.0.0.0"),
        "",
        "static routes alone are no table"
    );
    let load = |text: &str| {
        fibforge(&[
            "load",
            &scratch.write("snapshot.txt", text),
            "--server",
            &server.address,
        ])
    };
    load("1.0.0.0/8 a").ok();
    server.comes_to_answer("1.0.0.0 9.0.0.0", "a drop");
    assert_mentions(
        &load("1.0.0.0/8 b\nnonsense").refused(),
        &["snapshot.txt", "line 2"],
    );
    assert_eq!(server.hops("1.0.0.0"), "a");

    let _router = Router::connect(&server, &[PRE.announce(1, &["2.0.0.0/8", "9.0.0.0/8"])]);
    server.comes_to_answer("1.0.0.0 2.0.0.0 9.0.0.0", "- 192.0.2.1 drop");
    assert_mentions(&load("1.0.0.0/8 a").refused(), &["fed by bmp"]);
}
