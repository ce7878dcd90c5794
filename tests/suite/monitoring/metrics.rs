//! Metrics, and the files in deploy/monitoring that read them.

use std::io::Write;

use serde_json::{Value, json};

use super::monitored::Monitored;
use crate::support::feed_bytes::{PRE, ROUTE_MONITORING, bmp};
use crate::support::json::Json;
use crate::support::process::{ANY_PORT, eventually, run};
use crate::support::{Scratch, assert_mentions, read_source_file, source_file};

/// The metrics of a server and its card. The card's address is replaced by `CARD`.
struct Scrapes {
    server: String,
    card: String,
}

impl Scrapes {
    /// Scrapes both after one patch and one malformed message.
    fn take() -> Self {
        let card = Monitored::card();
        let server = Monitored::server(&[&card]);
        let mut router = server.feed();

        let withdrawal = PRE.withdraw(2, &["198.51.0.0/16"]);
        router.write_all(&withdrawal).unwrap();
        eventually("the patch is timed", || {
            server.metrics().contains("delay_seconds_count 1\n")
        });
        router.write_all(&bmp(ROUTE_MONITORING, b"short")).unwrap();
        eventually("the feed is dropped", || {
            server.json("/api/status")["feeds"][0]["state"] == "stale"
        });

        let card_address = card.address("listening");
        Self {
            server: server.metrics().replace(card_address, "CARD"),
            card: card.metrics().replace(card_address, "CARD"),
        }
    }

    fn has_metric(&self, name: &str) -> bool {
        let mut lines = self.server.lines().chain(self.card.lines());
        lines.any(|line| line.split([' ', '{']).next() == Some(name))
    }
}

/// The metrics of a server whose input file has a name that needs escaping.
fn scrape_with_awkward_label() -> String {
    let scratch = Scratch::new();
    let file = scratch.write("a\"b\\c\nd", "198.51.100.0/24 192.0.2.1\n");
    Monitored::start(&["serve", &file, "--http", ANY_PORT]).metrics()
}

/// Every mention of one of our metrics in a text.
fn metric_names(text: &str) -> Vec<&str> {
    let is_separator = |character: char| !character.is_ascii_alphanumeric() && character != '_';
    text.split(is_separator)
        .filter(|word| word.starts_with("fibforge_"))
        .collect()
}

#[test]
fn metrics_count_what_happened_and_include_all_that_alerts_and_dashboard_name() {
    let alerts = read_source_file("deploy/monitoring/alerts.yml");
    let dashboard = read_source_file("deploy/monitoring/dashboard.json");
    let used = [metric_names(&alerts), metric_names(&dashboard)].concat();

    let scrapes = Scrapes::take();

    let of_server = [
        "fibforge_paths 2.0\n",
        "fibforge_route_changes_total 1.0\n",
        "fibforge_feeds{state=\"stale\"} 1.0\n",
        "fibforge_link_routes{card=\"CARD\",table=\"ipv4\"} 1.0\n",
        "fibforge_link_lag_generations{card=\"CARD\"} 0.0\n",
        "fibforge_link_resource_capacity\
            {card=\"CARD\",resource=\"next_hops\",unit=\"slots\"} 4096.0\n",
        "fibforge_errors_total{cause=\"bad_feed\",source=\"127.0.0.1\"} 1.0\n",
    ];
    let of_card = [
        "fibforge_card_routes{table=\"ipv4\"} 1.0\n",
        "fibforge_card_installs_total 1.0\n",
    ];
    assert_mentions(&scrapes.server, &of_server);
    assert_mentions(&scrapes.card, &of_card);
    assert!(
        !scrapes.server.contains("onerror"),
        "a router's name is a label"
    );
    assert!(used.len() > 20);
    for name in used {
        assert!(scrapes.has_metric(name), "{name} is not served");
    }
}

#[test]
fn label_values_are_escaped() {
    assert_mentions(&scrape_with_awkward_label(), &[r#"/a\"b\\c\nd"} 1.0"#]);
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_metrics() {
    let Scrapes { server, card } = Scrapes::take();

    for scrape in [server, card, scrape_with_awkward_label()] {
        run("promtool", &["check", "metrics"], scrape.as_bytes()).ok();
    }
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_config_and_the_alerts() {
    let config = source_file("deploy/monitoring/prometheus.yml");
    let alert_tests = source_file("deploy/monitoring/alerts.test.yml");

    run("promtool", &["check", "config", &config], b"").ok();
    run("promtool", &["test", "rules", &alert_tests], b"").ok();
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_the_dashboards_queries() {
    let scratch = Scratch::new();
    let dashboard = read_source_file("deploy/monitoring/dashboard.json");
    let dashboard: Value =
        serde_json::from_str(&dashboard.replace("$__rate_interval", "1m")).unwrap();
    // promtool cannot read a dashboard, so each query becomes a recording rule.
    let mut rules = Vec::new();
    for panel in dashboard["panels"].items() {
        for target in panel["targets"].items() {
            let name = format!("query{}", rules.len());
            rules.push(json!({ "record": name, "expr": target["expr"] }));
        }
    }
    let groups = json!({ "groups": [{ "name": "dashboard", "rules": rules }] });
    let rule_file = scratch.write("rules.yml", groups.to_string());

    let verdict = run("promtool", &["check", "rules", &rule_file], b"").ok();

    assert_mentions(&verdict, &["14 rules found"]);
}
