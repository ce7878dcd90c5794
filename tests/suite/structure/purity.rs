//! The server's core is a pure state machine: it has no socket, file, thread, clock or protobuf type.

use super::tokens::{paths, starts_with};
use super::{Source, assert_none};

const PURE: [&str; 5] = [
    "src/server/core",
    "src/server/ribs",
    "src/server/tables",
    "src/server/targets/guard.rs",
    "src/server/targets/supervisor.rs",
];

/// Their companions, such as `tokio_stream`, are forbidden too.
const FORBIDDEN_CRATES: [&str; 3] = ["tokio", "tonic", "prost"];

fn is_forbidden_name(name: &str) -> bool {
    let family = name.split_once('_').map_or(name, |(family, _)| family);
    name == "sleep" || FORBIDDEN_CRATES.contains(&family)
}

fn is_forbidden_pair(parent: &str, child: &str, source: &Source) -> bool {
    match parent {
        "rpc" => child == "proto",
        "std" => child == "thread" || child == "fs",
        "net" => child.starts_with("Tcp") || child.starts_with("Udp"),
        // There is no other way for a test to get an `Instant` to count from.
        "Instant" if child == "now" => !is_test(source),
        "Instant" | "SystemTime" => child == "now" || child == "elapsed",
        _ => false,
    }
}

fn is_test(source: &Source) -> bool {
    let stem = source.path.with_extension("");
    stem.iter().any(|name| name == "tests")
}

fn offences(source: &Source) -> Vec<String> {
    let mut offences = Vec::new();
    for path in paths(&source.tokens) {
        let mut names = path.segments.iter();
        let mut pairs = path.segments.windows(2);
        if names.any(|name| is_forbidden_name(name))
            || pairs.any(|pair| is_forbidden_pair(pair[0], pair[1], source))
        {
            offences.push(source.offence(path.line, &path.segments.join("::")));
        }
    }
    for (index, token) in source.tokens.iter().enumerate() {
        if starts_with(&source.tokens[index..], &[".", "elapsed", "(", ")"]) {
            offences.push(source.offence(token.line, ".elapsed()"));
        }
    }
    offences
}

#[test]
fn the_core_has_no_input_output_or_clock() {
    let sources: Vec<Source> = PURE.into_iter().flat_map(Source::read_all).collect();
    assert_none(&sources.iter().flat_map(offences).collect::<Vec<_>>());
}

fn check_sample(file: &str, text: &str) -> Vec<String> {
    offences(&Source::new(format!("src/server/core/{file}"), text))
}

#[test]
fn every_impurity_is_found_even_in_tests() {
    for text in [
        "#[tokio::test]",
        "use tokio_stream::Stream;",
        "fn f() -> tonic::Status {}",
        "use prost::Message;",
        "use crate::rpc::{HostPort, proto};",
        "use std::net::{IpAddr, TcpStream};",
        "std::net::UdpSocket::bind(address)",
        "use std::{fmt, thread};",
        "std::fs::read(path)",
        "SystemTime::now()",
        "start.elapsed()",
        "sleep(pause)",
    ] {
        assert_eq!(check_sample("mod.rs", text).len(), 1, "{text}");
        assert_eq!(check_sample("tests.rs", text).len(), 1, "{text}");
    }
}

#[test]
fn only_tests_may_take_an_origin_of_time() {
    let text = "let origin = Instant::now();";
    assert_eq!(
        check_sample("guard.rs", text),
        ["src/server/core/guard.rs:1: Instant::now"]
    );
    assert_none(&check_sample("tests.rs", text));
    assert_none(&check_sample("tests/timers.rs", text));
}

#[test]
fn plain_data_is_allowed() {
    let text = "use std::{net::IpAddr, time::Instant}; let elapsed = now - start; // No sleep.";
    assert_none(&check_sample("mod.rs", text));
}
