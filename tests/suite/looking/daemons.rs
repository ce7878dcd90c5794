//! What the daemons tell their log and systemd.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use serde_json::Value;

use super::{ANY_PORT, PATIENCE, Watched};
use crate::support::Scratch;
use crate::support::process::{FIBFORGE, assert_ends_cleanly, eventually};

#[test]
fn systemd_is_told_of_readiness_reloading_and_stopping() {
    for args in [["serve", "--bmp", ANY_PORT], ["card", "--listen", ANY_PORT]] {
        let scratch = Scratch::new();
        let manager = UnixDatagram::bind(scratch.path("notify")).unwrap();
        manager.set_read_timeout(Some(PATIENCE)).unwrap();
        let next = || {
            let mut message = [0; 256];
            let length = manager.recv(&mut message).unwrap();
            String::from_utf8(message[..length].to_vec()).unwrap()
        };
        let mut daemon = Watched::start(
            Command::new(FIBFORGE)
                .args(args)
                .env("NOTIFY_SOCKET", scratch.path("notify")),
        );
        assert_eq!(next(), "READY=1\n");
        daemon.signal("HUP");
        assert!(next().starts_with("RELOADING=1\nMONOTONIC_USEC="));
        assert_eq!(next(), "READY=1\n");
        daemon.signal("TERM");
        assert_eq!(next(), "STOPPING=1\n");
        assert_ends_cleanly(&mut daemon.child);
    }
}

#[test]
fn a_flood_of_errors_is_counted_in_full_but_logged_only_in_part() {
    let server = Watched::server(&[]);
    for _ in 0..50 {
        let mut stranger = TcpStream::connect(server.address("bmp")).unwrap();
        stranger.write_all(b"this is not BMP").unwrap();
        assert_eq!(stranger.read(&mut [0]).unwrap_or(0), 0);
    }
    eventually("all are counted", || {
        server.json("/api/status")["refused_connections"] == 50
    });
    let lines: Vec<Value> = server
        .log()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let is_refusal = |line: &&Value| {
        line["message"]
            .as_str()
            .unwrap()
            .starts_with("bmp from 127.0.0.1: refused")
    };
    let logged = lines
        .iter()
        .filter(is_refusal)
        .filter(|line| line["level"] == "WARN")
        .count();
    // Ten, unless a period ended on the way.
    assert!((10..=20).contains(&logged), "{lines:?}");
}
