//! The looking glass when things go wrong, which is when it is looked at.

use std::io::Write;
use std::net::TcpStream;

use super::browser::Browser;
use super::monitored::Monitored;
use super::page::page_url;
use super::proxy::{Manner, Proxy};
use crate::support::Scratch;
use crate::support::feed_bytes::PRE;
use crate::support::process::{ANY_PORT, eventually, fibforge};

const IS_GREEN: &str = "document.querySelector('#health .good') !== null";

/// Checks that the header is not green at any moment of `during`, and that `/readyz` fails.
#[track_caller]
fn assert_never_green(browser: &Browser, server: &Monitored, during: impl FnOnce()) {
    assert_eq!(server.get("/readyz").code, 503);
    let watch = format!("new MutationObserver(() => window.wasGreen ||= {IS_GREEN})");
    browser.evaluate(&format!(
        "(window.wasGreen = {IS_GREEN}, {watch}.observe(document.body, {{subtree: true, childList: true, attributes: true}}))"
    ));
    during();
    assert_eq!(server.get("/readyz").code, 503);
    assert_eq!(browser.evaluate("window.wasGreen"), false);
}

fn serve(scratch: &Scratch, config: &str, args: &[&str]) -> Monitored {
    let config = scratch.write("config.toml", config);
    Monitored::start(&[&["serve", "--config", &config, "--http", ANY_PORT], args].concat())
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_header_is_never_green_while_the_server_is_not_ready() {
    let scratch = Scratch::new();
    let file = scratch.write("routes.txt", "10.0.0.0/8 192.0.2.1\n");
    let statics = "[static]\n'10.0.0.0/8' = 'drop'";
    let tables = "[feeds]\nquiet = 0.2\n[[table]]\nname = 'a'\n[[table]]\nname = 'b'\nvrf = '1:1'\n[[table]]\nname = 'c'\nvrf = '1:2'";
    let browser = Browser::open("about:blank");

    for (config, args, verdict) in [
        (statics, &["--bmp", ANY_PORT][..], "Waiting for routes"),
        ("", &[&file, "--bmp", ANY_PORT], "Waiting for routes"),
        ("", &["--follow", &scratch.path("missing")], "alarm"),
    ] {
        let server = serve(&scratch, config, args);
        browser.visit(&page_url(&server));
        assert_never_green(&browser, &server, || browser.sees("#health", &[verdict]));
    }

    // One table of three is current, which is too few for the server.
    let server = serve(&scratch, tables, &["--bmp", ANY_PORT]);
    let mut router = TcpStream::connect(server.address("bmp")).unwrap();
    router.write_all(&PRE.announce(2, &["10.0.0.0/8"])).unwrap();
    eventually("table a is ready", || {
        server.json("/api/status?table=a")["ready"] == true
    });
    browser.visit(&format!("{}?table=a", page_url(&server)));
    assert_never_green(&browser, &server, || {
        browser.sees(".card", &["in sync"]);
        assert!(!browser.text("#health").contains("All is well"));
    });
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_router_that_dies_stays_on_the_page_with_its_time() {
    let card = Monitored::card();
    let top = "audit = 0.2\naggregate = true\nstatic.'10.0.0.0/8' = 'drop'";
    let server = Monitored::server_with(&[&card], top, "hold = 2");
    let router = server.feed();
    let browser = Browser::open(&page_url(&server));
    browser.sees("#health", &["All is well"]);
    browser.sees(".card", &["Passed its proof at", "2 compressed routes"]);
    browser.sees("#totals", &["IPv4 routes\n3"]);

    drop(router);
    browser.sees("#health", &["alarm"]);
    assert_never_green(&browser, &server, || {
        browser.sees("#feeds", &["<b>r1</b>", "lost", "Last heard at", " s ago"]);
    });

    let _router = server.feed();
    browser.sees("#health", &["All is well"]);
    assert!(!browser.text("#feeds").contains("lost"));
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn a_card_shows_what_it_holds_whoever_has_written_that() {
    let scratch = Scratch::new();
    let card = Monitored::card();
    let routes: String = (1..=100)
        .map(|octet| format!("{octet}.0.0.0/8 a\n"))
        .collect();
    let routes = scratch.write("routes.txt", routes);
    let first = Monitored::start(&["serve", &routes, "--card", card.address("listening")]);
    eventually("the card has its routes", || {
        card.get("/readyz").code == 200
    });

    let second = Monitored::server_with(&[&card], "guard.min_routes = 10", "");
    let proxy = Proxy::before(second.address("http"));
    let browser = Browser::open(&proxy.url);
    browser.sees(".card", &["keeps an old table", "100 routes"]);
    assert!(!browser.text(".card").contains("Memory\n0 B"));

    let mut router = TcpStream::connect(second.address("bmp")).unwrap();
    router.write_all(&PRE.announce(2, &["1.0.0.0/8"])).unwrap();
    browser.sees(
        ".card",
        &["another server's", "Programmed by", "100 routes"],
    );
    browser.sees("#health .idle", &["Standing by"]);
    // Only etcd gives a server that role.
    proxy.turn(Manner::Editing(r#""role":"alone""#, r#""role":"standby""#));
    browser.sees("#source", &["standby"]);
    browser.sees("#health .idle", &["Standing by"]);

    drop(first);
    browser.sees(".card", &["held", "100 routes"]);
    fibforge(&["freeze", "--server", second.address("listening")]).ok();
    browser.sees(".card", &["frozen", "100 routes", "no changes since"]);
    let lag = browser.text(".card .figures div:nth-child(2) dd");
    assert!(
        lag.trim_end_matches(" s")
            .trim_end_matches(" ms")
            .parse::<u32>()
            .is_ok(),
        "{lag}"
    );
    browser.search("1.0.0.1");
    browser.sees(".trace", &["differs: a"]);
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn an_old_or_missing_answer_is_never_shown_as_the_present() {
    let card = Monitored::card();
    let server = Monitored::server(&[&card]);
    let _router = server.feed();
    let proxy = Proxy::before(server.address("http"));
    let browser = Browser::open(&format!("{}?address=198.51.100.7", proxy.url));
    let recovers = |route: &str| {
        proxy.turn(Manner::Honest);
        browser.sees("#health", &["All is well"]);
        browser.sees("#verdict", &[route]);
        assert_eq!(browser.text("#freshness"), "");
    };
    let is_outdated = |cause: &str| {
        browser.sees("#freshness", &[cause, "how it stood at", " s ago"]);
        assert_eq!(browser.evaluate(IS_GREEN), false);
        assert_eq!(
            browser.evaluate("getComputedStyle(document.querySelector('main')).filter"),
            "grayscale(1)"
        );
    };
    recovers("198.51.100.0/24");

    proxy.turn(Manner::Slow("198.51.7.7"));
    browser.search("198.51.7.7");
    browser.sees("#verdict", &["Loading"]);
    assert_eq!(browser.text("#journey") + &browser.text("#changes"), "");
    recovers("198.51.0.0/16");

    for (code, body, cause) in [
        (502, r#"{"message":"Bad Gateway"}"#, "HTTP 502"),
        (504, "<h1>Gateway Timeout</h1>", "HTTP 504"),
        (200, r#"{"login":"please"}"#, "makes no sense"),
    ] {
        proxy.turn(Manner::Answering(code, body));
        browser.sees("#verdict", &[cause]);
        is_outdated(cause);
        assert!(!browser.text("main").contains("undefined"));
        recovers("198.51.0.0/16");
    }

    proxy.turn(Manner::Slow("/api/status"));
    is_outdated("slow to answer");
    recovers("198.51.0.0/16");

    browser.click("#pause", "");
    is_outdated("Paused");
    browser.click("#pause", "");
    recovers("198.51.0.0/16");

    drop(server);
    is_outdated("The server does not answer");
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn hundreds_of_paths_and_a_long_hop_fit_any_screen() {
    let scratch = Scratch::new();
    let path = |number: u32| {
        let peer = format!("2001:db8:1234:5678:9abc:def0:0:{number:x}");
        let asn = 4_200_000_000 + number;
        let as_path = vec![asn.to_string(); if number == 500 { 9 } else { 12 }].join(" ");
        format!(
            "BGP4MP|1714529400|A|{peer}|{asn}|2001:db8::/32|{as_path}|IGP|{peer}|0|0|64500:1 {asn}:1:2|NAG||\n"
        )
    };
    let members: Vec<String> = (1..=32).map(|host| format!("192.0.2.{host}")).collect();
    let routes =
        (1..=690).map(path).collect::<String>() + &format!("10.0.0.0/8 {}\n", members.join(","));
    let routes = scratch.write("routes.txt", routes);
    // Cards that do not answer fill the top of the page with alarms.
    let cards = "cards = ['127.0.0.1:1', '127.0.0.1:2', '127.0.0.1:3', '127.0.0.1:4', '127.0.0.1:5', '127.0.0.1:6', '127.0.0.1:7', '127.0.0.1:8']";
    let server = serve(&scratch, cards, &[&routes]);
    let browser = Browser::open("about:blank");

    for width in [1280, 390] {
        browser.resize(width);
        browser.visit(&format!("{}?q=2001:db8::7", page_url(&server)));
        browser.sees("#journey", &["690 paths", "1 to 25 of 690"]);
        browser.sees(
            "#journey tbody tr",
            &["wins", "AS4200000500", "4200000500:1:2"],
        );
        browser.fits();

        browser.visit(&format!("{}?q=10.0.0.1", page_url(&server)));
        browser.sees("#verdict", &["192.0.2.32"]);
        browser.fits();
        let bottom = "document.querySelector('#verdict').getBoundingClientRect().bottom";
        eventually("the answer is on the screen", || {
            browser.evaluate(&format!("{bottom} <= innerHeight")) == true
        });
    }
}
