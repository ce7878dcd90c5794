//! Several tables, from a server's config to its cards, and in the commands that name one.

use serde_json::{Value, json};

use crate::support::feed_bytes::{ADJ_RIB_OUT, POST, PRE, Table, initiation};
use crate::support::json::Json;
use crate::support::process::{ANY_PORT, Daemon, USAGE_ERROR, eventually, fibforge};
use crate::support::router::{QUICK, Router, reload, serve};
use crate::support::{Scratch, as_strs, assert_mentions};

const EACH_VRF: &str = "[[table]]\nname = 'vrf-{vrf}'\n";
const RED: &str = "[[table]]\nname = 'red'\nvrf = '65000:1'\n";
const BLUE: &str = "[[table]]\nname = 'blue'\nvrf = '65000:2'\n";
const ADDRESSES: &str = "1.0.0.0 2.0.0.0";

fn vrf(number: u32) -> Table {
    Table::of_vrf(65000, number)
}

/// The global table, and two VRFs that have one prefix in common.
fn recording() -> Vec<Vec<u8>> {
    vec![
        initiation("r"),
        PRE.announce(9, &["1.0.0.0/8"]),
        vrf(1).announce(1, &["1.0.0.0/8"]),
        vrf(2).announce(2, &["1.0.0.0/8", "2.0.0.0/8"]),
    ]
}

fn serve_card(scratch: &Scratch, config: &str, card: &Daemon) -> Daemon {
    serve(
        scratch,
        config,
        &["--bmp", ANY_PORT, "--card", &card.address],
    )
}

/// Each named table that a card holds, with its generation.
fn held(card: &Daemon) -> String {
    let status = card.card_status();
    let entry = |table: &Value| format!("{}@{}", table["name"].text(), table["generation"]);
    status["named_tables"]
        .items()
        .iter()
        .map(entry)
        .collect::<Vec<_>>()
        .join(" ")
}

#[track_caller]
fn comes_to_hold(card: &Daemon, tables: &str) {
    eventually(&format!("the card holds {tables}"), || held(card) == tables);
}

#[test]
fn tables_come_change_and_go_and_each_is_shipped_alone() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let server = serve_card(&scratch, &format!("{QUICK}{RED}"), &card);
    let mut router = Router::connect(&server, &recording());
    comes_to_hold(&card, "red@1");

    reload(&server, &scratch, &format!("{QUICK}{RED}{EACH_VRF}"));
    comes_to_hold(&card, "red@1 vrf-65000:2@1 vrf-global@1");
    assert_eq!(card.hops_in("red", "1.0.0.0 2.0.0.0 ::1"), "192.0.2.1 - -");
    assert_eq!(
        card.hops_in("vrf-65000:2", ADDRESSES),
        "192.0.2.2 192.0.2.2"
    );

    router.send(&[
        vrf(2).withdraw(2, &["2.0.0.0/8"]),
        vrf(3).announce(3, &["2.0.0.0/8"]),
    ]);
    comes_to_hold(&card, "red@1 vrf-65000:2@2 vrf-65000:3@1 vrf-global@1");
    assert_eq!(card.hops_in("vrf-65000:2", ADDRESSES), "192.0.2.2 -");

    router.send(&[vrf(2).down(2)]);
    comes_to_hold(&card, "red@1 vrf-65000:3@1 vrf-global@1");

    reload(&server, &scratch, &format!("{QUICK}{RED}"));
    comes_to_hold(&card, "red@1");
    router.send(&[vrf(1).announce(1, &["2.0.0.0/8"])]);
    card.comes_to_answer_in("red", ADDRESSES, "192.0.2.1 192.0.2.1");
    assert_eq!(card.card_status()["installs"], 4);
    assert_eq!(server.status()["cards"][0]["installs"], 4);
    assert_eq!(server.status()["alarms"], json!([]));
}

#[test]
fn every_command_takes_a_name_and_none_guesses_one() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let other = Daemon::card();
    let config = format!("{QUICK}{RED}{BLUE}cards = ['{}']", other.address);
    let server = serve_card(&scratch, &config, &card);
    let _router = Router::connect(&server, &recording());
    comes_to_hold(&card, "red@1");
    comes_to_hold(&other, "blue@1 red@1");
    let ask = |args: &[&str]| fibforge(&[args, &["--server", &server.address]].concat());

    let status = ask(&["status", "--table", "blue", "--json"]).json();
    assert_mentions(status["source"].text(), &["VRF 65000:2"]);
    assert_eq!(status["cards"].column("address"), [&other.address]);
    assert_mentions(
        &ask(&["status"]).ok(),
        &["tables  2", "blue", "VRF 65000:1"],
    );

    let explanation = ask(&["explain", "2.0.0.1", "--table", "blue", "--json"]).json();
    assert_eq!(explanation["cards"].column("hop"), ["192.0.2.2"]);
    assert_mentions(
        &ask(&["explain", "2.0.0.1"]).refused(),
        &["--table", "blue, red"],
    );
    assert_mentions(
        &ask(&["release", "--table", "green"]).refused(),
        &["no table green"],
    );
    let lookup = fibforge(&["lookup", "--card", &other.address, "1.0.0.0"]);
    assert_mentions(&lookup.refused(), &["--table", "blue, red"]);

    let verify = |table| ask(&["verify", "--card", &other.address, "--table", table]);
    assert_mentions(&verify("blue").ok(), &["ipv4: ok", "2 routes"]);

    // The image of one table must not pass for that of another.
    drop(card);
    let image = scratch.path("red.fib");
    let spare = Daemon::card();
    fibforge(&[
        "pull",
        "--card",
        &other.address,
        "--table",
        "red",
        "-o",
        &image,
    ])
    .ok();
    fibforge(&["push", &image, "--card", &spare.address, "--table", "blue"]).ok();
    assert_eq!(spare.hops_in("blue", ADDRESSES), "192.0.2.1 -");
    let wrong = ask(&["verify", "--card", &spare.address, "--table", "blue"]);
    assert_eq!(wrong.code, Some(1), "{}", wrong.stdout);

    assert_mentions(
        &ask(&["resync", "--table", "red"]).ok(),
        &["the resync of bmp"],
    );
}

#[test]
fn each_client_of_an_adj_rib_out_gets_its_own_table() {
    let scratch = Scratch::new();
    let config = format!("{QUICK}[[table]]\nname = 'default'\n[[table]]\nname = 'to-{{peer}}'");
    let server = serve(&scratch, &config, &["--bmp", ANY_PORT]);
    let sent = POST.with_flag(ADJ_RIB_OUT);
    let messages = [
        POST.announce(3, &["1.0.0.0/8", "2.0.0.0/8"]),
        sent.announce(1, &["1.0.0.0/8"]),
        sent.announce(2, &["2.0.0.0/8"]),
    ];

    let _router = Router::connect(&server, &messages);

    server.comes_to_answer_in("to-192.0.2.1", ADDRESSES, "192.0.2.1 -");
    server.comes_to_answer_in("to-192.0.2.2", ADDRESSES, "- 192.0.2.2");
    server.comes_to_answer(ADDRESSES, "192.0.2.3 192.0.2.3");
    assert_eq!(server.hops_in("default", ADDRESSES), "192.0.2.3 192.0.2.3");
}

#[test]
fn a_card_keeps_its_tables_through_restarts_until_a_server_has_had_time_to_hear_of_them() {
    let scratch = Scratch::new();
    let state = Scratch::new();
    let card = Daemon::card_with(&["--state", &state.path("")]);
    let config = format!("{QUICK}hold = 3600\n[guard]\nmin_routes = 2\n{EACH_VRF}");
    let server = serve_card(&scratch, &config, &card);
    let mut router = Router::connect(&server, &recording());
    comes_to_hold(&card, "vrf-65000:1@1 vrf-65000:2@1 vrf-global@1");
    router.send(&[vrf(1).announce(1, &["2.0.0.0/8"])]);
    let all = "vrf-65000:1@2 vrf-65000:2@1 vrf-global@1";
    comes_to_hold(&card, all);
    drop((server, card));

    let card = Daemon::card_with(&["--state", &state.path("")]);
    assert_eq!(held(&card), all);
    let server = serve_card(&scratch, &config, &card);
    let _router = Router::connect(&server, &[vrf(1).announce(1, &["1.0.0.0/8", "2.0.0.0/8"])]);
    eventually("a note names the others", || {
        server.status()["notes"]
            .to_string()
            .contains("vrf-65000:2, vrf-global")
    });

    // The small one goes, and the guard keeps the other.
    reload(&server, &scratch, &config.replace("3600", "0"));
    server.comes_to_raise_alarm("does not have: vrf-65000:2;");
    eventually("the small one goes", || !held(&card).contains("global"));
    assert_eq!(
        card.hops_in("vrf-65000:2", ADDRESSES),
        "192.0.2.2 192.0.2.2"
    );

    fibforge(&["release", "--server", &server.address]).ok();
    server.comes_to_clear_alarms();
    eventually("the large one goes", || !held(&card).contains("65000:2"));
    drop((server, card));
    let card = Daemon::card_with(&["--state", &state.path("")]);
    assert_eq!(
        card.card_status()["named_tables"].column("name"),
        ["vrf-65000:1"]
    );
}

#[test]
fn a_table_that_finds_no_room_beside_the_others_is_named_and_holds_up_none() {
    let scratch = Scratch::new();
    let profile = "name = 'two'\nnext_hops = 2\nspare_percent = 0\n\
        pool = [{ name = 'sram', kind = 'ram', width = 64, depth = 1000000 }]";
    let card = Daemon::card_with(&["--profile", &scratch.write("two.toml", profile)]);
    let server = serve_card(&scratch, &format!("{QUICK}{EACH_VRF}"), &card);
    let mut router = Router::connect(&server, &recording()[2..]);
    comes_to_hold(&card, "vrf-65000:1@1 vrf-65000:2@1");

    router.send(&[vrf(3).announce(3, &["1.0.0.0/8"])]);
    server.comes_to_raise_alarm("table vrf-65000:3: the card refused the image");
    router.send(&[vrf(1).announce(1, &["2.0.0.0/8"])]);
    card.comes_to_answer_in("vrf-65000:1", ADDRESSES, "192.0.2.1 192.0.2.1");

    router.send(&[vrf(2).down(2)]);
    card.comes_to_answer_in("vrf-65000:3", ADDRESSES, "192.0.2.3 -");
    server.comes_to_clear_alarms();
}

#[test]
fn a_small_table_is_small_and_gets_the_fast_scheme_once_it_has_grown() {
    let scratch = Scratch::new();
    let server = serve(&scratch, &format!("{QUICK}{RED}"), &["--bmp", ANY_PORT]);
    let status = || {
        fibforge(&[
            "status",
            "--card",
            &server.address,
            "--table",
            "red",
            "--json",
        ])
        .json()
    };
    let mut router = Router::connect(&server, &recording());
    comes_to_hold(&server, "red@1");
    assert!(server.card_status()["named_tables"][0]["memory_bytes"].integer() < 10_000);

    for second in 0..100 {
        let prefixes: Vec<String> = (0..128)
            .map(|third| format!("10.{second}.{}.0/24", third * 2))
            .collect();
        router.send(&[vrf(1).announce(1, &as_strs(&prefixes))]);
    }

    server.comes_to_answer_in("red", "10.99.254.1", "192.0.2.1");
    assert_mentions(status()["tables"][0]["scheme"].text(), &["nha"]);
}

#[test]
fn a_recording_serves_several_tables_and_one_that_it_lacks_is_refused() {
    let scratch = Scratch::new();
    let file = scratch.write("r.bmp", recording().concat());
    let once = |config: &str| {
        let config = scratch.write("once.toml", config);
        fibforge(&["serve", &file, "--config", &config, "--once"])
    };
    assert_mentions(
        &once(EACH_VRF).ok(),
        &["vrf-65000:2: 2 routes", "3 tables", " 0 wrong"],
    );
    let absent = once("[[table]]\nname = 'green'\nvrf = '65000:3'");
    assert_mentions(&absent.refused(), &["no routes for table green"]);

    let server = serve(&scratch, &format!("{RED}{BLUE}"), &[&file]);
    let snapshot = scratch.write("blue.txt", "2.0.0.0/8 loaded");
    fibforge(&[
        "load",
        &snapshot,
        "--server",
        &server.address,
        "--table",
        "blue",
    ])
    .ok();
    server.comes_to_answer_in("blue", ADDRESSES, "- loaded");
    assert_eq!(server.hops_in("red", ADDRESSES), "192.0.2.1 -");
}

#[test]
fn several_vrfs_of_a_recording_go_into_one_image() {
    let scratch = Scratch::new();
    let file = scratch.write("r.bmp", recording().concat());
    let image = scratch.path("all.fib");
    let lookup = |options: &[&str]| {
        fibforge(&[&["lookup", "--image", &image, "1.0.0.0", "::1"], options].concat())
    };

    let report = fibforge(&["compile", &file, "--all-vrfs", "-o", &image, "--json"]).json();

    assert!(report["bytes"].integer() < 20_000);
    assert_eq!(lookup(&[]).ok(), "1.0.0.0\t192.0.2.9\n::1\t-\n");
    assert_eq!(
        lookup(&["--table", "vrf-65000:2"]).ok(),
        "1.0.0.0\t192.0.2.2\n::1\t-\n"
    );
    fibforge(&["verify", &image, &file, "--all-vrfs"]).ok();

    let two = fibforge(&["routes", &file, "--vrf", "global", "--vrf", "65000:1"]).ok();
    assert_eq!(
        two,
        "1.0.0.0/8\t192.0.2.9\tipv4\n1.0.0.0/8\t192.0.2.1\tvrf-65000-1-ipv4\n"
    );
    let typo = fibforge(&["routes", &file, "--vrf", "global", "--vrf", "65000:3"]);
    assert_mentions(&typo.refused(), &["VRF 65000:2"]);
    assert_eq!(
        fibforge(&["explain", "::1", &file, "--all-vrfs"]).code,
        USAGE_ERROR
    );
    assert_eq!(
        fibforge(&["routes", &file, "--table", "red"]).code,
        USAGE_ERROR
    );
}

#[test]
fn a_first_named_table_does_not_wipe_a_large_default_one() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let config = format!("{QUICK}[guard]\nmin_routes = 1\n");
    let server = serve_card(&scratch, &config, &card);
    let mut router = Router::connect(&server, &recording());
    card.comes_to_answer(ADDRESSES, "192.0.2.9 -");

    reload(&server, &scratch, &format!("{config}{RED}"));
    server.comes_to_raise_alarm("does not have: default;");
    assert_eq!(card.hops(ADDRESSES), "192.0.2.9 -");

    reload(
        &server,
        &scratch,
        &format!("{config}{RED}[[table]]\nname = 'default'"),
    );
    server.comes_to_clear_alarms();
    router.send(&[PRE.announce(9, &["2.0.0.0/8"])]);
    card.comes_to_answer(ADDRESSES, "192.0.2.9 192.0.2.9");
}
