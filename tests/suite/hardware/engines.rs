//! Profiles that declare their engines.

use serde_json::Value;

use crate::support::feed_bytes::POST;
use crate::support::json::Json;
use crate::support::process::{Daemon, USAGE_ERROR, eventually, fibforge};
use crate::support::router::{QUICK, Router, station};
use crate::support::{Scratch, assert_mentions, data, fixture, source_file};

const TINY: &str = r#"name = "tiny"
banks = 2
spare_percent = 0

[[engine]]
key = "ipv4"
scheme = "nha:layout=tuned,hop=3"
depth = { segments = 65536, arrays = 600, directory = 0, side = 0 }
"#;

fn write_profile(scratch: &Scratch, args: &[&str]) -> String {
    let profile = scratch.path("card.toml");
    fibforge(&[&["fit", "--write-profile", &profile], args].concat()).ok();
    profile
}

/// A card's schemes, and the width and the provisioned depth of each memory.
fn geometry(card: &Daemon) -> Vec<Value> {
    let status = card.card_status();
    let mut geometry = Vec::new();
    for (list, field) in [
        ("tables", "scheme"),
        ("memories", "width"),
        ("memories", "provisioned"),
    ] {
        geometry.extend(
            status[list]
                .as_array()
                .unwrap()
                .iter()
                .map(|item| item[field].clone()),
        );
    }
    geometry
}

#[test]
fn a_written_profile_holds_its_table_in_every_scheme() {
    let scratch = Scratch::new();
    let routes = fixture("route-server.mrt");
    let image = scratch.path("table.fib");
    for scheme in ["nha", "bittrie", "range", "frames", "comb", "window"] {
        let profile = write_profile(&scratch, &[&routes, "--scheme", scheme]);

        fibforge(&[
            "compile",
            &routes,
            "-o",
            &image,
            "--profile",
            &profile,
            "--scheme=auto",
        ])
        .ok();

        fibforge(&["verify", &image, &routes]).ok();
        let report = fibforge(&["inspect", &image, "--json"]).json();
        assert_mentions(
            &scratch.read("card.toml"),
            &[scheme, report["tables"][0]["scheme"].text()],
        );
    }
}

#[test]
fn nothing_goes_outside_the_engines() {
    let scratch = Scratch::new();
    let profile = scratch.write("card.toml", TINY);
    let compile = |routes: &str, options: &[&str]| {
        let routes = scratch.write("routes", routes);
        let args = [
            "compile",
            &routes,
            "-o",
            &scratch.path("table.fib"),
            "--profile",
            &profile,
        ];
        fibforge(&[&args, options].concat())
    };
    let many_hops: String = (1..9)
        .map(|top| format!("{top}.0.0.0/8 h{top}\n"))
        .collect();

    compile("1.1.1.0/24 a\n2.2.1.0/24 a", &[]).ok();

    assert_mentions(
        &compile("1.1.1.0/24 a\n2.2.1.0/24 a\n3.3.1.0/24 a", &[]).refused(),
        &["ipv4.arrays", "600"],
    );
    assert_mentions(&compile(&many_hops, &[]).refused(), &["hop"]);
    assert_mentions(
        &compile("2001:db8::/32 a", &[]).refused(),
        &["table ipv6", "engine"],
    );
    assert_eq!(
        compile("1.0.0.0/8 a", &["--scheme=range"]).code,
        USAGE_ERROR
    );

    let card = Daemon::card_with(&["--profile", &profile]);
    let image = scratch.path("other.fib");
    fibforge(&["compile", &scratch.path("routes"), "-o", &image]).ok();
    let error = fibforge(&["push", &image, "--card", &card.address]).refused();
    assert_mentions(&error, &["not nha:layout=tuned,hop=3"]);
}

#[test]
fn an_engine_that_leaves_something_open_is_refused_with_its_line() {
    let scratch = Scratch::new();
    let routes = scratch.write("routes", "1.0.0.0/8 a");
    for (right, wrong, mentioned) in [
        (",hop=3", "", ["line 7", "every setting"]),
        (
            ", side = 0",
            "",
            ["line 7", "segments, arrays, directory, side"],
        ),
        ("\"ipv4\"", "\"ipv6\"", ["line 6", "cannot hold"]),
        (
            "\"ipv4\"",
            "\"ip\"",
            ["line 6", "ipv4, ipv6, mpls or ethernet"],
        ),
    ] {
        let profile = scratch.write("card.toml", TINY.replace(right, wrong));

        assert_mentions(
            &fibforge(&["fit", &routes, "--profile", &profile]).refused(),
            &mentioned,
        );
    }
}

#[test]
fn what_outgrows_the_engines_overflows_and_comes_back() {
    let scratch = Scratch::new();
    let card = Daemon::card_with(&["--profile", &scratch.write("card.toml", TINY)]);
    let server = station(&scratch, &format!("cards = ['{}']\n{QUICK}", card.address));
    let mut router = Router::connect(&server, &[POST.announce(1, &["1.1.1.0/24", "2.2.1.0/24"])]);
    card.comes_to_answer("2.2.1.1", "192.0.2.1");
    let first = geometry(&card);

    router.send(&[POST.announce(1, &["3.3.1.0/24"])]);
    eventually("the overflow is an alarm", || {
        server.status()["alarms"].to_string().contains("3.3.1.0/24")
    });
    assert_eq!(card.hops("3.3.1.1"), "-");

    router.send(&[POST.withdraw(1, &["1.1.1.0/24"])]);
    card.comes_to_answer("1.1.1.1 3.3.1.1", "- 192.0.2.1");
    assert_eq!(geometry(&card), first);
}

/// Plays updates after a table, to a card whose engines are sized from `fitted`.
fn follow(table: &str, updates: &str, fitted: &[&str], rate: &str) {
    let scratch = Scratch::new();
    let card = Daemon::card_with(&["--profile", &write_profile(&scratch, fitted)]);
    let server = station(&scratch, &format!("cards = ['{}']\n{QUICK}", card.address));
    let feed = server.feed.clone().unwrap();
    let replay = ["replay", table, updates, "--bmp", &feed, "--rate", rate];

    let mut geometries = Vec::new();
    std::thread::scope(|scope| {
        let replay = scope.spawn(|| fibforge(&replay).ok());
        while !replay.is_finished() {
            geometries.push(geometry(&card));
        }
    });
    eventually("the card has every update", || {
        fibforge(&["verify", "--card", &card.address, table, updates]).code == Some(0)
    });

    geometries.push(geometry(&card));
    geometries.retain(|geometry| !geometry.is_empty());
    geometries.dedup();
    assert_eq!(geometries.len(), 1, "{geometries:?}");
    assert!(card.card_status()["patches"].integer() > 10);
}

#[test]
fn replayed_updates_come_as_patches_and_change_no_geometry() {
    let scratch = Scratch::new();
    let table = fixture("route-server.mrt");
    let line = |index: u32| {
        format!(
            "BGP4MP|1|A|192.0.2.99|64509|198.18.{index}.128/25|64509|IGP|192.0.2.{index}|0|0||NAG||\n"
        )
    };
    let updates = scratch.write("updates", (1..250).map(line).collect::<String>());

    follow(
        &table,
        &updates,
        &[&table, &updates, "--scheme6=range"],
        "500",
    );
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn fixed_engines_follow_real_updates() {
    let table = fixture("route-server.mrt");
    let updates = data("mrt/ris-2016-updates.mrt.gz");
    for scheme in ["nha", "range"] {
        follow(
            &table,
            &updates,
            &[&table, &updates, "--scheme", scheme, "--margin=100"],
            "20000",
        );
    }
}

#[test]
fn a_memory_that_cannot_grow_needs_no_spare_room_and_raises_no_alarm() {
    let scratch = Scratch::new();
    let pool = |name: &str, depth: u32, holds: &str| {
        format!(
            "[[pool]]\nname = '{name}'\nkind = 'ram'\nwidth = 64\ndepth = {depth}\nholds = [{holds}]\n"
        )
    };
    let profile = |depth: u32, holds: &str| {
        scratch.write(
            "card.toml",
            format!(
                "name = 'card'\n{}{}",
                pool("own", depth, holds),
                pool("rest", 1 << 20, "")
            ),
        )
    };
    let routes = scratch.write("routes", "1.0.0.0/8 a");
    let fit = |profile: &str, scheme: &str| {
        fibforge(&["fit", &routes, "--profile", profile, "--scheme", scheme])
    };

    assert_mentions(
        &fit(&profile(32768, "'ipv4.segmnts'"), "nha").refused(),
        &["line 7", "no scheme has a memory ipv4.segmnts"],
    );
    assert_eq!(fit(&profile(1, "'pool'"), "range").code, Some(1));
    let exact = profile(32768, "'ipv4.segments'");
    assert_mentions(&fit(&exact, "nha").ok(), &["own: 32,768 of 32,768"]);

    let card = Daemon::card_with(&["--profile", &exact]);
    let server = Daemon::start(&["serve", &routes, "--card", &card.address]);
    card.comes_to_answer("1.0.0.0", "a");
    server.comes_to_clear_alarms();
}

#[test]
fn a_scheme_is_chosen_only_within_the_reads_and_engines_of_a_profile() {
    let routes = fixture("route-server.txt");
    let fit = |name: &str, options: &[&str]| {
        let profile = source_file(&format!("deploy/profiles/{name}.toml"));
        fibforge(&[&["fit", &routes, "--profile", &profile], options].concat())
    };

    assert_mentions(&fit("kria-k26", &[]).ok(), &["bittrie"]);

    assert!(!fit("alveo-u55c", &[]).ok().contains("bittrie"));
    assert!(
        !fit("kria-k26", &["--max-reads=12"])
            .ok()
            .contains("+ bittrie")
    );
    assert_eq!(fit("kria-k26", &["--max-reads=1"]).code, Some(1));
}
