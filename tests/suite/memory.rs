//! What clients can make a card or a server hold, by the peak resident size of its process.

#![cfg(target_os = "linux")]

use std::fs;

use tonic::client::Grpc;
use tonic::transport::Channel;
use tonic::{Code, Request, Status, Streaming};
use tonic_prost::ProstCodec;

use crate::support::Scratch;
use crate::support::process::{Daemon, PATIENCE, fibforge};

/// The pool for reads, the allowances of the test's connections, and the idle process.
const BOUND_MEBIBYTES: u64 = 384 + 16 + 64;

#[derive(Clone, PartialEq, prost::Message)]
struct LookupRequest {
    #[prost(string, repeated, tag = "2")]
    addresses: Vec<String>,
}

/// A route to a group of 1,024 gateways, which is 12 kB of text.
fn wide_route() -> String {
    let gateways: Vec<String> = (0..1024)
        .map(|n| format!("192.0.{}.{}", n / 256, n % 256))
        .collect();
    format!("10.0.0.0/8 {}\n", gateways.join(","))
}

fn peak_mebibytes(daemon: &Daemon) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", daemon.child.id())).unwrap();
    let (_, rest) = status.split_once("VmHWM:").unwrap();
    let kibibytes: u64 = rest.split_whitespace().next().unwrap().parse().unwrap();
    kibibytes / 1024
}

/// Makes a unary lookup, but takes its reply as a stream so that it can be left unread.
async fn look_up(channel: &Channel, keys: usize) -> Result<Streaming<()>, Status> {
    let request = Request::new(LookupRequest {
        addresses: vec!["10.0.0.1".into(); keys],
    });
    let path = "/fibforge.v1.Card/Lookup".parse().unwrap();
    let mut client = Grpc::new(channel.clone());
    client.ready().await.unwrap();
    let reply = client.server_streaming(request, path, ProstCodec::default());
    let reply = tokio::time::timeout(PATIENCE, reply).await.unwrap()?;
    Ok(reply.into_inner())
}

/// Asks for 4 GB of replies over four connections, and reads none.
async fn flood(daemon: &Daemon) -> Vec<Streaming<()>> {
    let mut unread = Vec::new();
    for _ in 0..4 {
        let endpoint = Channel::from_shared(format!("http://{}", daemon.address)).unwrap();
        let channel = endpoint.connect().await.unwrap();
        let refusal = look_up(&channel, 65_536).await.unwrap_err();
        assert_eq!(refusal.code(), Code::ResourceExhausted);
        assert!(refusal.message().contains("MiB for the calls"), "{refusal}");
        for _ in 0..20 {
            match look_up(&channel, 1024).await {
                Ok(reply) => unread.push(reply),
                Err(refusal) => assert_eq!(refusal.code(), Code::ResourceExhausted),
            }
        }
    }
    assert!(!unread.is_empty());
    unread
}

fn assert_is_within_bound(daemon: &Daemon) {
    let peak = peak_mebibytes(daemon);
    println!("peak resident size: {peak} MiB");
    assert!(peak < BOUND_MEBIBYTES, "{peak} MiB");
}

#[tokio::test(flavor = "multi_thread")]
async fn unread_replies_leave_a_card_within_its_bound_and_at_work() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let program = |routes: &str| {
        let file = scratch.write("routes", routes);
        fibforge(&["serve", &file, "--once", "--card", &card.address]).ok();
    };
    program(&wide_route());
    let _unread = flood(&card).await;
    program("10.0.0.0/8 next");
    assert_eq!(card.hops("10.0.0.1"), "next");
    assert_is_within_bound(&card);
}

#[tokio::test(flavor = "multi_thread")]
async fn unread_replies_leave_a_server_within_its_bound_and_at_work() {
    let scratch = Scratch::new();
    let file = scratch.write("routes", wide_route() + "11.0.0.0/8 other\n");
    let server = Daemon::start(&["serve", &file, "--listen", "127.0.0.1:0"]);
    server.comes_to_answer("11.0.0.1", "other");
    let _unread = flood(&server).await;
    assert_eq!(server.hops("11.0.0.1"), "other");
    assert_eq!(server.status()["cards"].as_array().unwrap().len(), 1);
    assert_is_within_bound(&server);
}
