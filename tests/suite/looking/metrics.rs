//! Metrics, and the files in deploy/monitoring that read them.

use std::io::Write;

use serde_json::{Value, json};

use super::{ANY_PORT, Watched, source_file};
use crate::support::feed_bytes::{PRE, bmp};
use crate::support::process::{eventually, run};
use crate::support::{Scratch, assert_mentions};

/// The metrics of a server and its card, after one patch and one malformed message.
fn scrapes() -> [String; 2] {
    let card = Watched::card();
    let server = Watched::server(&[&card]);
    let mut router = server.feed();
    router
        .write_all(&PRE.withdraw(2, &["198.51.0.0/16"]))
        .unwrap();
    eventually("the patch is timed", || {
        server
            .get("/metrics")
            .body
            .contains("delay_seconds_count 1\n")
    });
    router.write_all(&bmp(0, b"short")).unwrap();
    eventually("the feed is dropped", || {
        server.json("/api/status")["feeds"][0]["state"] == "stale"
    });
    [&server, &card].map(|daemon| {
        daemon
            .get("/metrics")
            .body
            .replace(card.address("listening"), "CARD")
    })
}

/// A server that follows a file whose name needs escaping.
fn scrape_with_awkward_label() -> String {
    let scratch = Scratch::new();
    let file = scratch.write("a\"b\\c\nd", "198.51.100.0/24 192.0.2.1\n");
    Watched::run(&["serve", &file, "--http", ANY_PORT])
        .get("/metrics")
        .body
}

fn read(path: &str) -> String {
    std::fs::read_to_string(source_file(path)).unwrap()
}

#[test]
fn metrics_count_what_happened_and_include_all_that_alerts_and_dashboard_name() {
    let [server, card] = scrapes();
    assert_mentions(
        &server,
        &[
            "fibforge_paths 2.0\n",
            "fibforge_route_changes_total 1.0\n",
            "fibforge_feeds{state=\"stale\"} 1.0\n",
            "fibforge_link_routes{card=\"CARD\",table=\"ipv4\"} 1.0\n",
            "fibforge_link_lag_generations{card=\"CARD\"} 0.0\n",
            "fibforge_link_resource_capacity{card=\"CARD\",resource=\"next_hops\",unit=\"slots\"} 4096.0\n",
            "fibforge_errors_total{cause=\"bad_feed\",source=\"127.0.0.1\"} 1.0\n",
        ],
    );
    assert!(!server.contains("onerror"), "a router's name is a label");
    assert_mentions(
        &card,
        &[
            "fibforge_card_routes{table=\"ipv4\"} 1.0\n",
            "fibforge_card_installs_total 1.0\n",
        ],
    );

    let users = read("deploy/monitoring/alerts.yml") + &read("deploy/monitoring/dashboard.json");
    let words = users.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let is_served = |name: &str| {
        server
            .lines()
            .chain(card.lines())
            .any(|line| line.split([' ', '{']).next() == Some(name))
    };
    let (served, unknown): (Vec<&str>, Vec<&str>) = words
        .filter(|word| word.starts_with("fibforge_"))
        .partition(|name| is_served(name));
    assert!(unknown.is_empty() && served.len() > 20, "{unknown:?}");
}

#[test]
fn label_values_are_escaped() {
    assert_mentions(&scrape_with_awkward_label(), &[r#"/a\"b\\c\nd"} 1.0"#]);
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics_the_alerts_and_the_dashboards_queries() {
    for scrape in scrapes().into_iter().chain([scrape_with_awkward_label()]) {
        run("promtool", &["check", "metrics"], scrape.as_bytes()).ok();
    }
    run(
        "promtool",
        &[
            "check",
            "config",
            &source_file("deploy/monitoring/prometheus.yml"),
        ],
        b"",
    )
    .ok();
    run(
        "promtool",
        &[
            "test",
            "rules",
            &source_file("deploy/monitoring/alerts.test.yml"),
        ],
        b"",
    )
    .ok();

    let dashboard = read("deploy/monitoring/dashboard.json").replace("$__rate_interval", "1m");
    let dashboard: Value = serde_json::from_str(&dashboard).unwrap();
    let targets = dashboard["panels"]
        .as_array()
        .unwrap()
        .iter()
        .flat_map(|panel| panel["targets"].as_array().unwrap());
    let rule = |(n, target): (usize, &Value)| json!({ "record": format!("query{n}"), "expr": target["expr"] });
    let rules = json!({ "groups": [{ "name": "dashboard", "rules": targets.enumerate().map(rule).collect::<Vec<_>>() }] });
    let scratch = Scratch::new();
    let verdict = run(
        "promtool",
        &[
            "check",
            "rules",
            &scratch.write("rules.yml", rules.to_string()),
        ],
        b"",
    )
    .ok();
    assert_mentions(&verdict, &["14 rules found"]);
}
