//! The looking glass, as a visitor with a keyboard sees it.

use std::io::Write;
use std::net::TcpStream;

use serde_json::json;

use super::browser::{Browser, TAB};
use super::monitored::{HOSTILE_NAME, Monitored};
use crate::support::feed_bytes::PRE;
use crate::support::json::Json;
use crate::support::process::ANY_PORT;
use crate::support::{Scratch, as_strs, assert_starts_with};

pub fn page_url(server: &Monitored) -> String {
    format!("http://{}/", server.address("http"))
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_card_that_is_too_small_raises_an_alarm() {
    let scratch = Scratch::new();
    let profile = "name = 'tiny'\n[[pool]]\nname = 'sram'\nkind = 'ram'\nwidth = 8\ndepth = 8";
    let profile = scratch.write("tiny.toml", profile);
    let card = Monitored::start(&["card", "--listen", ANY_PORT, "--profile", &profile]);
    let server = Monitored::server(&[&card]);
    let mut router = TcpStream::connect(server.address("bmp")).unwrap();
    let announcement = PRE.announce(2, &["198.51.100.0/24"]);
    router.write_all(&announcement).unwrap();

    let browser = Browser::open(&page_url(&server));

    browser.sees("#alarms", &[card.address("listening"), "sram"]);
    browser.sees("#health", &["alarm"]);
}

/// This is one test, because a browser takes seconds to start.
#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_follows_an_address_through_a_route_change_and_the_loss_of_a_card() {
    let first = Monitored::card();
    let second = Monitored::card();
    let server = Monitored::server(&[&first, &second]);
    let browser = Browser::open(&page_url(&server));
    browser.sees("#health", &["Waiting for routes"]);

    let mut router = server.feed();
    browser.sees("#health", &["All is well"]);
    assert_router_name_stays_text(&browser);
    browser.sees("#peers", &["192.0.2.3", "AS64503"]);
    browser.sees(".card", &["in sync", "bittrie", "netfpga-sume", "/ 4,096"]);

    browser.search("198.51.100.7");
    browser.sees("#verdict", &["198.51.100.0/24 → 192.0.2.2"]);
    browser.sees(".winner", &["192.0.2.2", "wins", "64502"]);
    browser.sees(
        "#journey",
        &["its BGP id is higher", "a longer prefix matches"],
    );
    browser.sees(
        ".trace",
        &[first.address("listening"), "192.0.2.2", "ipv4.sram["],
    );

    // The keyboard focus must stay where it is while a route change redraws the page.
    browser.press(&TAB.repeat(6));
    let withdrawal = PRE.withdraw(2, &["198.51.100.0/24"]);
    router.write_all(&withdrawal).unwrap();
    browser.sees("#verdict", &["198.51.100.0/24 → 192.0.2.3"]);
    browser.sees(".trace", &["192.0.2.3"]);
    browser.sees("#changes", &["3 changes", "withdrawal by peer 192.0.2.2"]);
    let focused = browser.evaluate("document.activeElement.ariaLabel");
    assert_eq!(focused, "Candidate paths");

    drop(second);
    browser.sees(
        ".card:nth-child(2)",
        &["down", "Lag\nunknown", "When it last answered"],
    );
    browser.sees(".trace:nth-child(2)", &["no answer"]);
    browser.sees("#health", &["1 card down"]);

    assert_follows_the_colour_scheme(&browser);
    browser.resize(360);
    browser.fits();
    assert_eq!(browser.console(), json!([]));
    assert_loads_only_from(&browser, &page_url(&server));

    browser.search("<i>x</i>");
    browser.sees("#routes", &["No routes via <i>x</i>", "Type an address"]);
    browser.go_back();
    browser.sees("#verdict", &["198.51.100.0/24"]);

    drop(server);
    browser.sees("#health", &["The server does not answer"]);
}

fn assert_router_name_stays_text(browser: &Browser) {
    browser.sees("#feeds", &[HOSTILE_NAME, "live"]);
    browser.sees("#source", &["<b>r1</b>"]);
    let injected = "document.querySelectorAll('#feeds :is(img, b), #source *').length";
    assert_eq!(browser.evaluate(injected), 0);
}

fn assert_follows_the_colour_scheme(browser: &Browser) {
    let background_under = |scheme: &str| {
        let preference = json!({ "name": "prefers-color-scheme", "value": scheme });
        browser.emulate("setEmulatedMedia", json!({ "features": [preference] }));
        browser.evaluate("getComputedStyle(document.body).backgroundColor")
    };
    assert_ne!(background_under("light"), background_under("dark"));
}

fn assert_loads_only_from(browser: &Browser, origin: &str) {
    let urls =
        browser.evaluate("performance.getEntriesByType('resource').map(entry => entry.name)");
    for url in urls.items() {
        assert_starts_with(url.text(), origin);
    }
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_lists_the_tables_and_follows_an_address_in_one() {
    let scratch = Scratch::new();
    let table = |name| format!("[[table]]\nname = '{name}'\nstatic.'10.0.0.0/8' = 'to-{name}'\n");
    let config = scratch.write("tables.toml", table("red") + &table("blue"));
    let server = Monitored::start(&["serve", "--config", &config, "--http", ANY_PORT]);
    let metrics = server.metrics();
    assert!(
        metrics.contains("fibforge_table_routes{table=\"red\"} 1.0"),
        "{metrics}"
    );

    let browser = Browser::open(&page_url(&server));
    browser.sees("#named", &["blue", "red", "1 of 1"]);
    browser.sees("#health", &["All is well"]);

    browser.search("10.0.0.1");
    browser.sees("#verdict", &["Choose a table"]);
    browser.click("#named a", "blue");
    browser.search("10.0.0.1");
    browser.sees("#verdict", &["10.0.0.0/8 → to-blue"]);
    browser.sees(".trace", &["to-blue"]);

    browser.visit(browser.evaluate("location.href").text());
    browser.sees("#table", &["All tables", "blue", "red"]);
    browser.evaluate("document.querySelector('#table').focus()");
    browser.press("r");
    browser.sees("#verdict", &["10.0.0.0/8 → to-red"]);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn one_box_finds_addresses_prefixes_ases_hops_and_the_past() {
    let card = Monitored::card();
    let server = Monitored::server(&[&card]);
    let mut router = server.feed();
    let many: Vec<String> = (0..120)
        .map(|number| format!("10.{number}.0.0/16"))
        .collect();
    router.write_all(&PRE.announce(4, &as_strs(&many))).unwrap();
    let browser = Browser::open(&page_url(&server));

    for (typed, part, shown) in [
        ("[198.51.100.7]", "#verdict", "198.51.100.0/24 → 192.0.2.2"),
        ("198.51.1.1:443", "#verdict", "198.51.0.0/16 → 192.0.2.2"),
        (
            "https://[2001:db8::7]:443/x",
            "#verdict",
            "No route to 2001:db8::7",
        ),
        ("198.51.0.0/16", "#routes", "198.51.100.0/24"),
        ("198.51.100.7/24", "#verdict", "198.51.100.0/24"),
        ("10.0.0.0/8", "#verdict", "Only longer prefixes"),
        ("as 64502", "#routes", "Routes from AS64502"),
        ("peer 192.0.2.3", "#routes", "198.51.100.0/24\t192.0.2.3"),
        ("peer 192.0.2.99", "#verdict", "has no peer 192.0.2.99"),
        ("10.1.2", "#verdict", "Type an address"),
        ("what is this", "#verdict", "is not a search"),
        ("AS99999999999", "#verdict", "is not an AS number"),
        ("10.0.0.0/8 at 1h", "#verdict", "the earliest time is"),
        ("via 192.0.2.4", "#routes", "10.49.0.0/16"),
    ] {
        browser.search(typed);
        browser.sees(part, &[shown]);
    }
    browser.click("#routes .pager a", "Next");
    browser.sees("#routes", &["10.99.0.0/16"]);
    browser.click("#routes .pager a", "Next");
    browser.visit(browser.evaluate("location.href").text());
    browser.sees("#routes", &["10.100.0.0/16", "10.119.0.0/16", "First"]);
    assert!(!browser.text("#routes").contains("Next\n"));

    router.write_all(&PRE.down(4)).unwrap();
    browser.search("10.7.0.0/16");
    browser.sees("#changes", &["2 changes", "loss of peer 192.0.2.4"]);
    let visits = browser.evaluate("history.length");
    browser.search("10.7.0.0/16");
    assert_eq!(browser.evaluate("history.length"), visits);
    assert_eq!(
        browser.evaluate("document.title"),
        "All is well · 10.7.0.0/16 · fibforge"
    );
    browser.click("#changes tr:last-child a", "");
    browser.sees("#routes", &["10.7.0.0/16\t192.0.2.4"]);

    browser.click("#views a", "Timeline");
    browser.sees(
        "#timeline",
        &["(AS64504) is down", "in sync", "a whole image", "<b>r1</b>"],
    );
    browser.click("#timeline a", "Rebuilds");
    browser.visit(browser.evaluate("location.href").text());
    browser.sees("#timeline", &["a whole image"]);
    assert!(!browser.text("#timeline").contains("is down"));
}
