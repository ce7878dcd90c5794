//! The peers of the BGP speaker: each has its own sync and its own stale paths.

use std::time::Duration;

use super::lab::{Lab, announce, announce6, end_of_rib, enter, peer, peer_up, via};
use crate::route::{Event, KeyKind, View};
use crate::server::ribs::{ConnectionId, FeedInput, NoSession, Protocol};

fn awaited(number: u8, family: KeyKind, restart_seconds: Option<u64>) -> Event {
    Event::Awaited {
        peer: peer(number),
        family,
        restart_time: restart_seconds.map(Duration::from_secs),
    }
}

fn restart(number: u8, seconds: u64) -> [Event; 2] {
    [
        awaited(number, KeyKind::Ipv4, Some(seconds)),
        Event::PeerRestarting(peer(number)),
    ]
}

fn start() -> (Lab, ConnectionId) {
    let mut lab = Lab::new();
    let speaker = lab.connect_by(Protocol::Bgp, "speaker");
    lab.send(speaker, [enter(View::Bgp)]);
    (lab, speaker)
}

/// Peers 1 and 2 have ten routes each.
fn synced() -> (Lab, ConnectionId) {
    let (mut lab, speaker) = start();
    lab.send(speaker, [peer_up(1), announce(1, 0..10), end_of_rib(1)]);
    lab.send(speaker, [peer_up(2), announce(2, 10..20), end_of_rib(2)]);
    lab.wait(1.0);
    (lab, speaker)
}

#[test]
fn a_restarting_peer_keeps_its_routes_for_its_own_time_and_not_the_hold() {
    for seconds in [30, 300] {
        let (mut lab, speaker) = synced();
        lab.send(speaker, restart(1, seconds));
        lab.send(speaker, [announce(2, 20..21)]);

        lab.wait(seconds as f64 - 1.0);
        assert_eq!(lab.routes(), 21);
        assert!(lab.is_ready());
        lab.wait(2.0);
        assert_eq!(lab.routes(), 11);
    }
}

#[test]
fn a_peer_that_is_back_in_time_is_swept_at_its_end_of_rib() {
    let (mut lab, speaker) = synced();
    lab.send(speaker, restart(1, 30));
    lab.wait(29.0);
    lab.send(speaker, [peer_up(1), awaited(1, KeyKind::Ipv4, None)]);
    lab.wait(60.0);
    lab.send(speaker, [announce(1, 0..5)]);
    lab.wait(10.0);
    assert_eq!(lab.routes(), 20);

    lab.send(speaker, [end_of_rib(1)]);
    lab.wait(1.0);
    assert_eq!(lab.routes(), 15);
    assert_eq!(lab.hop(10), Some(via(2)));
}

#[test]
fn the_server_is_not_ready_while_every_peer_restarts() {
    let (mut lab, speaker) = synced();
    lab.send(speaker, restart(1, 120));
    lab.send(speaker, restart(2, 120));
    lab.wait(10.0);
    assert!(!lab.is_ready());
    assert!(lab.alarms()[0].contains("is stale"));

    lab.send(speaker, [peer_up(1), awaited(1, KeyKind::Ipv4, None)]);
    lab.send(speaker, [announce(1, 0..10), end_of_rib(1)]);
    lab.wait(10.0);
    assert!(lab.is_ready());
    assert_eq!(lab.routes(), 20);
}

#[test]
fn the_first_table_waits_for_each_family_of_a_session() {
    let (mut lab, speaker) = start();
    let families = [KeyKind::Ipv4, KeyKind::Ipv6];
    lab.send(speaker, [peer_up(1)]);
    lab.send(speaker, families.map(|family| awaited(1, family, None)));
    lab.send(speaker, [announce(1, 0..10), end_of_rib(1)]);
    lab.wait(3.0);
    assert_eq!(lab.routes(), 0);

    lab.send(
        speaker,
        [announce6(1, 0..5), Event::EndOfRib(peer(1), KeyKind::Ipv6)],
    );
    lab.wait(1.0);
    assert_eq!(lab.routes(), 15);
}

#[test]
fn the_first_table_waits_a_while_for_a_neighbour_that_is_not_up() {
    let (mut lab, speaker) = start();
    lab.feed(FeedInput::NoSession(NoSession {
        address: peer(2).address,
        cause: None,
        is_configured: true,
    }));
    lab.send(speaker, [peer_up(1), announce(1, 0..10), end_of_rib(1)]);
    lab.wait(4.0);
    assert_eq!(lab.routes(), 0);

    lab.wait(2.0);
    assert_eq!(lab.routes(), 10);
    assert!(lab.alarms()[0].contains("is down"));
}
