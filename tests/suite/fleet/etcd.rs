//! Failover and sharing, with a real etcd.
//!
//! Each server has a static route to `MARKER` whose hop is the server's name, so a lookup shows
//! whose table a card holds.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use super::certificates::{Authority, Identity};
use super::churn::Churn;
use super::comes_to_yield_to;
use crate::support::Scratch;
use crate::support::feed_bytes::POST;
use crate::support::process::{ANY_PORT, Daemon, eventually, fibforge, kill, run, signal};
use crate::support::router::{QUICK, Router, serve};

const MARKER: &str = "8.0.0.0";

fn marker_route(name: &str) -> String {
    format!("[static]\n'{MARKER}/8' = '{name}'")
}

/// A member of an etcd, killed when it is dropped.
struct Etcd {
    address: String,
    command: Command,
    child: Child,
}

impl Etcd {
    /// Given an identity, it takes only mutual TLS.
    fn start(scratch: &Scratch, tls: Option<&Identity>) -> Self {
        let [address, peer_address] = free_addresses();
        let scheme = if tls.is_some() { "https" } else { "http" };
        let client_url = format!("{scheme}://{address}");
        let peer_url = format!("http://{peer_address}");

        let mut command = Command::new("etcd");
        command
            .args(["--data-dir", &scratch.path("etcd")])
            .args(["--listen-client-urls", &client_url])
            .args(["--advertise-client-urls", &client_url])
            .args(["--listen-peer-urls", &peer_url])
            .args(["--initial-advertise-peer-urls", &peer_url])
            .args(["--initial-cluster", &format!("default={peer_url}")])
            .stderr(Stdio::null());
        if let Some(identity) = tls {
            command
                .arg("--client-cert-auth")
                .args(["--trusted-ca-file", &identity.trusted])
                .args(["--cert-file", &identity.certificate])
                .args(["--key-file", &identity.key]);
        }
        Self::spawn(address, command)
    }

    fn spawn(address: String, mut command: Command) -> Self {
        let child = command.spawn().expect("cannot run etcd");
        Self {
            address,
            command,
            child,
        }
    }

    /// Kills it, and waits until it is back in its cluster.
    fn restart(&mut self) {
        kill(&mut self.child);
        self.child = self.command.spawn().expect("cannot run etcd");
        let probe = ["--endpoints", &self.address, "get", "anything"];
        eventually("the member is back", || {
            run("etcdctl", &probe, b"").code == Some(0)
        });
    }

    /// The three members of a cluster.
    fn start_cluster(scratch: &Scratch) -> [Self; 3] {
        let addresses: [String; 6] = free_addresses();
        let peer_url = |member: usize| format!("http://{}", addresses[3 + member]);
        let cluster = [0, 1, 2].map(|member| format!("m{member}={}", peer_url(member)));
        [0, 1, 2].map(|member| {
            let address = addresses[member].clone();
            let client_url = format!("http://{address}");
            let mut command = Command::new("etcd");
            command
                .args(["--name", &format!("m{member}")])
                .args(["--data-dir", &scratch.path(&format!("etcd{member}"))])
                .args(["--listen-client-urls", &client_url])
                .args(["--advertise-client-urls", &client_url])
                .args(["--listen-peer-urls", &peer_url(member)])
                .args(["--initial-advertise-peer-urls", &peer_url(member)])
                .args(["--initial-cluster", &cluster.join(",")])
                .stderr(Stdio::null());
            Self::spawn(address, command)
        })
    }
}

impl Drop for Etcd {
    fn drop(&mut self) {
        kill(&mut self.child);
    }
}

/// Loopback addresses that are free. All are bound at once, so that they differ.
fn free_addresses<const N: usize>() -> [String; N] {
    let listeners = [ANY_PORT; N].map(|address| TcpListener::bind(address).unwrap());
    listeners.map(|listener| listener.local_addr().unwrap().to_string())
}

/// Starts a server that competes for `card`.
fn start_candidate(scratch: &Scratch, etcd: &Etcd, card: &Daemon, name: &str) -> Daemon {
    let config = format!("{QUICK}{}", marker_route(name));
    let args = [
        "--bmp",
        ANY_PORT,
        "--etcd",
        &etcd.address,
        "--card",
        &card.address,
        "--name",
        name,
    ];
    serve(scratch, &config, &args)
}

#[track_caller]
fn comes_to_stand_by(server: &Daemon) {
    eventually("the server is synced and stands by", || {
        let status = server.status();
        status["feeds"][0]["state"] == "live" && status["cards"][0]["left_to"] != ""
    });
}

#[test]
#[ignore = "needs etcd"]
fn a_standby_takes_over_and_the_old_leader_cannot_write() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let churn = Churn::start(1);
    let etcd = Etcd::start(&scratch, None);
    let watcher = churn.watch(&card.address);
    let converge = || {
        let next = churn.last_message() + 1;
        eventually("the card converges", || watcher.has_seen(next));
    };
    let unsynced = start_candidate(&scratch, &etcd, &card, "unsynced");
    let first = start_candidate(&scratch, &etcd, &card, "first");
    let second = start_candidate(&scratch, &etcd, &card, "second");
    let third = start_candidate(&scratch, &etcd, &card, "third");
    churn.feed(&first);
    card.comes_to_answer(MARKER, "first");
    churn.feed(&second);
    comes_to_stand_by(&second);
    converge();

    // The leader dies.
    let killed_at = Instant::now();
    drop(first);
    card.comes_to_answer(MARKER, "second");
    let failover = killed_at.elapsed();
    println!("the standby took over {failover:.2?} after the leader was killed");

    // The next leader pauses, is replaced, and wakes up.
    churn.feed(&third);
    comes_to_stand_by(&third);
    second.signal("STOP");
    card.comes_to_answer(MARKER, "third");
    let before = card.card_status();
    second.signal("CONT");
    comes_to_yield_to(&second, "third");
    converge();
    let after = card.card_status();
    assert_eq!(after["election_id"], before["election_id"]);
    assert_eq!(after["installs"], before["installs"]);
    assert_eq!(unsynced.status()["role"], "standby");
    assert_eq!(third.status()["role"], "leader");

    // etcd dies, and the leader goes on.
    drop(etcd);
    third.comes_to_raise_alarm("etcd");
    converge();
    assert_eq!(card.hops(MARKER), "third");

    churn.stop();
    assert_eq!(watcher.finish().failed, 0, "a lookup failed");
}

#[test]
#[ignore = "needs etcd"]
fn registered_cards_are_shared_out_over_tls() {
    const CARDS: usize = 16;
    let scratch = Scratch::new();
    let authority = Authority::new("ours");
    let member = authority.issue("member");
    let etcd = Etcd::start(&scratch, Some(&member));
    let card_options = member.added_to(&["--writer", "member", "--etcd", &etcd.address]);
    let cards: Vec<Daemon> = (0..CARDS)
        .map(|_| Daemon::card_with(&card_options))
        .collect();
    let sharing = format!(
        "scheme = 'range'\n[etcd]\nendpoints = ['{}']\nshare = true\n",
        etcd.address
    );
    let start_server = |name: &str| {
        let config = format!("{sharing}{}", marker_route(name));
        serve(&scratch, &config, &member.added_to(&[]))
    };
    let is_held_by = |card: &Daemon, name: &str| {
        let lookup = member.added_to(&["lookup", "--card", &card.address, MARKER]);
        fibforge(&lookup).stdout.contains(name)
    };
    let share_of = |name: &str| cards.iter().filter(|card| is_held_by(card, name)).count();

    let _one = start_server("one");
    eventually("one server has them all", || share_of("one") == CARDS);

    let other = start_server("other");
    eventually("each has a share", || {
        let of_one = share_of("one");
        let of_other = share_of("other");
        of_one > 0 && of_other > 0 && of_one + of_other == CARDS
    });

    other.signal("TERM");
    eventually("the cards return", || share_of("one") == CARDS);
}

#[test]
#[ignore = "needs etcd"]
fn a_standby_takes_over_from_a_leader_whose_feed_is_cut() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let etcd = Etcd::start(&scratch, None);
    let table = [POST.announce(1, &["1.0.0.0/8"])];
    let first = start_candidate(&scratch, &etcd, &card, "first");
    let first_feed = Router::connect(&first, &table);
    card.comes_to_answer(MARKER, "first");
    let second = start_candidate(&scratch, &etcd, &card, "second");
    let mut second_feed = Router::connect(&second, &table);
    comes_to_stand_by(&second);

    // The hold is longer than the wait.
    drop(first_feed);
    card.comes_to_answer(MARKER, "second");
    second_feed.send(&[POST.announce(1, &["2.0.0.0/8"])]);
    card.comes_to_answer("2.0.0.0", "192.0.2.1");
}

#[test]
#[ignore = "needs etcd"]
fn a_leader_keeps_its_lease_while_any_one_member_hangs() {
    let scratch = Scratch::new();
    let card = Daemon::card();
    let mut cluster = Etcd::start_cluster(&scratch);
    let start_server = |name: &str| {
        let mut args = vec!["--card", card.address.as_str(), "--name", name];
        for member in &cluster {
            args.extend(["--etcd", member.address.as_str()]);
        }
        serve(&scratch, &marker_route(name), &args)
    };
    let leader = start_server("first");
    card.comes_to_answer(MARKER, "first");
    let standby = start_server("second");
    comes_to_yield_to(&standby, "first");
    let election_id = card.card_status()["election_id"].clone();

    for member in &mut cluster {
        signal(&member.child, "STOP");
        // This is twice the lease.
        thread::sleep(Duration::from_secs(6));
        // It is not woken, since an old etcd leader may then revoke leases that were renewed.
        member.restart();
        leader.comes_to_clear_alarms();
    }
    assert_eq!(leader.status()["role"], "leader");
    assert_eq!(card.card_status()["election_id"], election_id);
}
