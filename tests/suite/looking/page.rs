//! The looking glass, as a visitor with a keyboard sees it.

use std::io::Write;
use std::net::TcpStream;

use serde_json::json;

use super::browser::{Browser, ENTER, TAB};
use super::{ANY_PORT, HOSTILE_NAME, Watched};
use crate::support::Scratch;
use crate::support::feed_bytes::PRE;
use crate::support::process::eventually;

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_card_that_is_too_small_raises_an_alarm() {
    let scratch = Scratch::new();
    let profile = "name = 'tiny'\n[[pool]]\nname = 'sram'\nkind = 'ram'\nwidth = 8\ndepth = 8";
    let card = Watched::run(&[
        "card",
        "--listen",
        ANY_PORT,
        "--profile",
        &scratch.write("tiny.toml", profile),
    ]);
    let server = Watched::server(&[&card]);
    let mut router = TcpStream::connect(server.address("bmp")).unwrap();
    router
        .write_all(&PRE.announce(2, &["198.51.100.0/24"]))
        .unwrap();
    let browser = Browser::start();
    browser.post(
        "/url",
        json!({ "url": format!("http://{}/", server.address("http")) }),
    );
    browser.sees("#alarms", &[card.address("listening"), "sram"]);
    browser.sees("#health", &["alarm"]);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_follows_an_address_through_a_route_change_and_the_loss_of_a_card() {
    let (first, second) = (Watched::card(), Watched::card());
    let server = Watched::server(&[&first, &second]);
    let browser = Browser::start();
    let origin = format!("http://{}/", server.address("http"));
    browser.post("/url", json!({ "url": origin }));
    browser.sees("#health", &["Waiting for routes"]);

    let mut router = server.feed();
    browser.sees("#health", &["All is well"]);
    browser.sees("#feeds", &[HOSTILE_NAME, "live"]);
    browser.sees("#source", &["<b>r1</b>"]);
    assert_eq!(
        browser.evaluate("document.querySelectorAll('#feeds :is(img, b), #source *').length"),
        0
    );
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

    // The focus must outlive the refreshes.
    browser.press(&TAB.repeat(2));
    router
        .write_all(&PRE.withdraw(2, &["198.51.100.0/24"]))
        .unwrap();
    browser.sees("#verdict", &["198.51.100.0/24 → 192.0.2.3"]);
    browser.sees(".trace", &["192.0.2.3"]);
    assert_eq!(
        browser.evaluate("document.activeElement.ariaLabel"),
        "Candidate paths"
    );

    drop(second);
    browser.sees(".card:nth-child(2)", &["down"]);
    browser.sees(".trace:nth-child(2)", &["no answer"]);
    browser.sees("#health", &["1 card down"]);

    let background = |scheme| {
        browser.emulate(
            "setEmulatedMedia",
            json!({ "features": [{ "name": "prefers-color-scheme", "value": scheme }] }),
        );
        browser.evaluate("getComputedStyle(document.body).backgroundColor")
    };
    assert_ne!(background("light"), background("dark"));
    let phone = json!({ "width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": false });
    browser.emulate("setDeviceMetricsOverride", phone);
    eventually("nothing sticks out of a narrow screen", || {
        browser.evaluate("document.documentElement.scrollWidth <= 360") == true
    });

    assert_eq!(
        browser.post("/se/log", json!({ "type": "browser" })),
        json!([])
    );
    let requests =
        browser.evaluate("performance.getEntriesByType('resource').map(entry => entry.name)");
    assert!(
        requests
            .as_array()
            .unwrap()
            .iter()
            .all(|url| url.as_str().unwrap().starts_with(&origin))
    );

    browser.press(&format!("/<i>x</i>{ENTER}"));
    browser.sees("#verdict", &["<i>x</i>", "is not an IP address"]);
    browser.post("/back", json!({}));
    browser.sees("#verdict", &["198.51.100.0/24"]);
    drop(server);
    browser.sees("#health", &["The server does not answer"]);
}
