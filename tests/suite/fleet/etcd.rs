//! Failover and sharing, with a real etcd.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::time::Instant;

use super::churn::Churn;
use super::tls::{Authority, with};
use crate::support::Scratch;
use crate::support::process::{Daemon, eventually, fibforge};
use crate::support::router::{QUICK, serve};

struct Etcd {
    address: String,
    child: Child,
}

impl Etcd {
    /// `tls` is flags as a card takes them.
    fn start(scratch: &Scratch, tls: &[String]) -> Self {
        let ports = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [address, peer] = ports.map(|port| port.local_addr().unwrap().to_string());
        let (url, peer) = (
            format!(
                "{}://{address}",
                if tls.is_empty() { "http" } else { "https" }
            ),
            format!("http://{peer}"),
        );
        let mut command = Command::new("etcd");
        command.args([
            "--data-dir",
            &scratch.path("etcd"),
            "--listen-client-urls",
            &url,
            "--advertise-client-urls",
            &url,
        ]);
        command.args([
            "--listen-peer-urls",
            &peer,
            "--initial-advertise-peer-urls",
            &peer,
            "--initial-cluster",
            &format!("default={peer}"),
        ]);
        if let [_, authority, _, certificate, _, key] = tls {
            command.args([
                "--client-cert-auth",
                "--trusted-ca-file",
                authority,
                "--cert-file",
                certificate,
                "--key-file",
                key,
            ]);
        }
        Self {
            address,
            child: command
                .stderr(Stdio::null())
                .spawn()
                .expect("etcd is installed"),
        }
    }
}

impl Drop for Etcd {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[test]
#[ignore = "needs etcd"]
fn a_standby_takes_over_and_the_old_leader_cannot_write() {
    let (scratch, card, churn) = (Scratch::new(), Daemon::card(), Churn::start(1));
    let (etcd, watcher) = (Etcd::start(&scratch, &[]), churn.watch(&card.address));
    // Each server marks what it writes with a static route of its own.
    let start = |name: &str| {
        let config = format!("{QUICK}[static]\n'8.0.0.0/8' = '{name}'");
        serve(
            &scratch,
            &config,
            &[
                "--bmp",
                "127.0.0.1:0",
                "--etcd",
                &etcd.address,
                "--card",
                &card.address,
                "--name",
                name,
            ],
        )
    };
    let is_ready = |server: &Daemon| {
        let status = server.status();
        status["feeds"][0]["state"] == "live" && status["cards"][0]["left_to"] != ""
    };
    let converge = || {
        let next = churn.now() + 1;
        eventually("the card converges", || watcher.has_seen(next));
    };
    let (unsynced, first, second, third) = (
        start("unsynced"),
        start("first"),
        start("second"),
        start("third"),
    );
    churn.feed(&first);
    card.comes_to_answer("8.0.0.0", "first");
    churn.feed(&second);
    eventually("the second stands by", || is_ready(&second));
    converge();

    let killed_at = Instant::now();
    drop(first);
    card.comes_to_answer("8.0.0.0", "second");
    println!(
        "the standby took over {:.2?} after the leader was killed",
        killed_at.elapsed()
    );

    churn.feed(&third);
    eventually("the third stands by", || is_ready(&third));
    second.signal("STOP");
    card.comes_to_answer("8.0.0.0", "third");
    let before = card.card_status();
    second.signal("CONT");
    eventually("the old leader stands back", || {
        second.status()["cards"][0]["left_to"]
            .as_str()
            .unwrap()
            .starts_with("third")
    });
    converge();
    let after = card.card_status();
    assert_eq!(
        [&after["election_id"], &after["installs"]],
        [&before["election_id"], &before["installs"]]
    );
    assert_eq!(
        [&unsynced.status()["role"], &third.status()["role"]],
        ["standby", "leader"]
    );

    drop(etcd);
    eventually("the leader misses etcd", || {
        third.status()["alarms"][0]
            .as_str()
            .is_some_and(|alarm| alarm.contains("etcd"))
    });
    converge();
    assert_eq!(card.hops("8.0.0.0"), "third");
    assert_eq!(churn.finish(vec![watcher]).1, 0, "no lookup fails");
}

#[test]
#[ignore = "needs etcd"]
fn registered_cards_are_shared_out_over_tls() {
    let scratch = Scratch::new();
    let flags = Authority::new(&scratch, "ours").issue("member");
    let etcd = Etcd::start(&scratch, &flags);
    let card = |_| {
        Daemon::start(&with(
            &[
                "card",
                "--listen",
                "127.0.0.1:0",
                "--writer",
                "member",
                "--etcd",
                &etcd.address,
            ],
            &flags,
        ))
    };
    let cards: Vec<Daemon> = (0..16).map(card).collect();
    let start = |name: &str| {
        let config = format!(
            "scheme = 'range'\n[etcd]\nendpoints = ['{}']\nshare = true\n[static]\n'8.0.0.0/8' = '{name}'",
            etcd.address
        );
        serve(&scratch, &config, &with(&[], &flags))
    };
    let count = |name: &str| {
        let answer = |card: &&Daemon| {
            fibforge(&with(
                &["lookup", "--card", &card.address, "8.0.0.0"],
                &flags,
            ))
            .stdout
            .contains(name)
        };
        cards.iter().filter(answer).count()
    };
    let _one = start("one");
    eventually("one server has them all", || count("one") == cards.len());
    let other = start("other");
    eventually(
        "each has a share",
        || matches!((count("one"), count("other")), (one @ 1.., other @ 1..) if one + other == cards.len()),
    );
    other.signal("TERM");
    eventually("they return", || count("one") == cards.len());
}
