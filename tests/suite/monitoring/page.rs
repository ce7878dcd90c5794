//! The looking glass, as a visitor with a keyboard sees it.

use std::io::Write;
use std::net::TcpStream;

use serde_json::json;

use super::browser::{Browser, ENTER, TAB};
use super::monitored::{HOSTILE_NAME, Monitored};
use crate::support::feed_bytes::PRE;
use crate::support::json::Json;
use crate::support::process::{ANY_PORT, eventually};
use crate::support::{Scratch, assert_starts_with};

fn page_url(server: &Monitored) -> String {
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

    browser.press(&format!("{TAB}198.51.100.7{ENTER}"));
    browser.sees("#verdict", &["198.51.100.0/24 → 192.0.2.2"]);
    browser.sees(".winner", &["192.0.2.2", "wins"]);
    browser.sees(
        "#journey",
        &["its BGP id is higher", "a longer prefix matches"],
    );
    browser.sees(
        ".trace",
        &[first.address("listening"), "192.0.2.2", "ipv4.sram["],
    );

    // The keyboard focus must stay where it is while a route change redraws the page.
    browser.press(&TAB.repeat(2));
    let withdrawal = PRE.withdraw(2, &["198.51.100.0/24"]);
    router.write_all(&withdrawal).unwrap();
    browser.sees("#verdict", &["198.51.100.0/24 → 192.0.2.3"]);
    browser.sees(".trace", &["192.0.2.3"]);
    let focused = browser.evaluate("document.activeElement.ariaLabel");
    assert_eq!(focused, "Candidate paths");

    drop(second);
    browser.sees(".card:nth-child(2)", &["down"]);
    browser.sees(".trace:nth-child(2)", &["no answer"]);
    browser.sees("#health", &["1 card down"]);

    assert_follows_the_colour_scheme(&browser);
    assert_fits_a_phone(&browser);
    assert_eq!(browser.console(), json!([]));
    assert_loads_only_from(&browser, &page_url(&server));

    browser.press(&format!("/<i>x</i>{ENTER}"));
    browser.sees("#verdict", &["<i>x</i>", "is not an IP address"]);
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

fn assert_fits_a_phone(browser: &Browser) {
    let phone = json!({ "width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": false });
    browser.emulate("setDeviceMetricsOverride", phone);
    eventually("nothing sticks out of a narrow screen", || {
        browser.evaluate("document.documentElement.scrollWidth <= 360") == true
    });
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

    browser.evaluate("document.querySelector('#named a').click()");
    browser.sees("#named", &["blue", "All tables"]);
    browser.press(&format!("/10.0.0.1{ENTER}"));
    browser.sees("#verdict", &["10.0.0.0/8 → to-blue"]);
    browser.sees(".trace", &["to-blue"]);
}
