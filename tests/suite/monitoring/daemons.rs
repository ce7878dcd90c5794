//! What the daemons tell their log and systemd.

use std::io::Write;
use std::net::TcpStream;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use serde_json::Value;

use super::monitored::Monitored;
use crate::support::json::Json;
use crate::support::process::{ANY_PORT, FIBFORGE, PATIENCE, assert_ends_cleanly, eventually};
use crate::support::router::Router;
use crate::support::{Scratch, assert_starts_with};

fn next_notification(socket: &UnixDatagram) -> String {
    let mut message = [0; 256];
    let length = socket.recv(&mut message).unwrap();
    String::from_utf8(message[..length].to_vec()).unwrap()
}

#[test]
fn systemd_is_told_of_readiness_reloading_and_stopping() {
    for args in [["serve", "--bmp", ANY_PORT], ["card", "--listen", ANY_PORT]] {
        let scratch = Scratch::new();
        let socket_path = scratch.path("notify");
        let socket = UnixDatagram::bind(&socket_path).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut command = Command::new(FIBFORGE);
        command.args(args).env("NOTIFY_SOCKET", &socket_path);

        let mut daemon = Monitored::spawn(&mut command);
        assert_eq!(next_notification(&socket), "READY=1\n");

        daemon.signal("HUP");
        assert_starts_with(&next_notification(&socket), "RELOADING=1\nMONOTONIC_USEC=");
        assert_eq!(next_notification(&socket), "READY=1\n");

        daemon.signal("TERM");
        assert_eq!(next_notification(&socket), "STOPPING=1\n");
        assert_ends_cleanly(&mut daemon.child);
    }
}

fn is_refusal_warning(line: &str) -> bool {
    let event: Value = serde_json::from_str(line).unwrap();
    let message = event["message"].text();
    event["level"] == "WARN" && message.starts_with("bmp from 127.0.0.1: refused")
}

#[test]
fn a_flood_of_errors_is_counted_in_full_but_logged_only_in_part() {
    let server = Monitored::server(&[]);

    for _ in 0..50 {
        let mut stranger = TcpStream::connect(server.address("bmp")).unwrap();
        stranger.write_all(b"this is not BMP").unwrap();
        Router(stranger).wait_until_dropped();
    }

    eventually("all are counted", || {
        server.json("/api/status")["refused_connections"] == 50
    });
    let log = server.log();
    let logged = log.lines().filter(|line| is_refusal_warning(line)).count();
    // The limit is ten in a period, and the flood may span two periods.
    assert!((10..=20).contains(&logged), "{log}");
}
