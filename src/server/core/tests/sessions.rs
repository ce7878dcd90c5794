//! The peers of the BGP speaker: each has its own sync and its own stale paths.

use std::time::Duration;

use super::lab::{Lab, announce, announce6, end_of_rib, enter, peer, peer_up, via, withdraw};
use crate::route::{Event, KeyKind, Resend, View};
use crate::server::ribs::{ConnectionId, FeedInput, NoSession, Protocol, Recall};

fn awaited(number: u8, family: KeyKind, resend: Resend) -> Event {
    Event::Awaited {
        peer: peer(number),
        family,
        resend,
    }
}

fn restart(number: u8, seconds: u64) -> [Event; 2] {
    let resend = Resend::AfterRestart(Duration::from_secs(seconds));
    [
        awaited(number, KeyKind::Ipv4, resend),
        Event::PeerRestarting(peer(number)),
    ]
}

fn reset(number: u8) -> [Event; 2] {
    [
        awaited(number, KeyKind::Ipv4, Resend::AfterReset),
        Event::PeerRestarting(peer(number)),
    ]
}

fn new_session(number: u8) -> [Event; 2] {
    [
        peer_up(number),
        awaited(number, KeyKind::Ipv4, Resend::Certain),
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

/// The peers that have been recalled in this way.
fn recalled(lab: &Lab, way: Recall) -> Vec<u8> {
    let is_recalled = |number: &u8| lab.recalled.contains(&(peer(*number).address, way));
    (1..=2).filter(is_recalled).collect()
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
    lab.send(speaker, new_session(1));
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

    lab.send(speaker, new_session(1));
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
    lab.send(
        speaker,
        families.map(|family| awaited(1, family, Resend::Certain)),
    );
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

#[test]
fn updates_count_from_the_first_moment_of_a_resync() {
    let (mut lab, speaker) = synced();

    lab.resync();
    lab.send(speaker, [withdraw(1, 0..1), announce(1, 20..22)]);

    assert_eq!(recalled(&lab, Recall::Refresh), [1, 2]);
    assert_eq!(lab.closed, []);
    assert_eq!(lab.hop(0), None);
    assert_eq!(lab.routes(), 21);
}

#[test]
fn a_plain_refresh_that_brings_every_route_ends_without_a_reset() {
    let (mut lab, speaker) = synced();
    lab.resync();
    assert!(!lab.is_ready());

    lab.send(speaker, [withdraw(1, 0..1), announce(1, 1..10)]);
    lab.send(speaker, [withdraw(2, 10..20)]);
    lab.wait(41.0);

    assert!(lab.is_ready());
    assert_eq!(lab.core.status().feeds[1].resyncs.count, 1);
    assert_eq!(recalled(&lab, Recall::Reset), [0; 0]);
    assert_eq!(lab.routes(), 9);
}

#[test]
fn a_peer_that_ignores_a_refresh_is_reset_and_loses_no_route() {
    let changes = [
        vec![],
        vec![announce(1, 0..1)],
        vec![announce(1, 0..1), end_of_rib(1)],
    ];
    for changes in changes {
        let (mut lab, speaker) = synced();
        lab.resync();
        lab.send(speaker, [announce(2, 10..20)]);
        lab.send(speaker, changes);
        lab.wait(300.0);
        assert_eq!(recalled(&lab, Recall::Reset), [1]);
        assert_eq!(lab.routes(), 20);

        lab.send(speaker, reset(1));
        lab.wait(60.0);
        assert_eq!(lab.routes(), 20);
        lab.send(speaker, new_session(1));
        lab.send(speaker, [announce(1, 0..9), end_of_rib(1)]);
        lab.wait(1.0);
        assert_eq!(lab.routes(), 19);
        assert!(lab.is_ready());
    }
}

#[test]
fn a_peer_that_stays_away_after_a_reset_keeps_its_routes_for_the_hold() {
    let (mut lab, speaker) = synced();
    lab.send(speaker, reset(1));

    lab.wait(119.0);
    assert_eq!(lab.routes(), 20);
    lab.wait(2.0);
    assert_eq!(lab.routes(), 10);
}

#[test]
fn a_resync_leaves_a_restarting_peer_its_time() {
    let (mut lab, speaker) = synced();
    lab.send(speaker, restart(1, 300));
    lab.resync();
    lab.send(speaker, [announce(2, 10..20)]);

    lab.wait(299.0);
    assert_eq!(recalled(&lab, Recall::Refresh), [2]);
    assert_eq!(lab.routes(), 20);
    lab.wait(2.0);
    assert_eq!(lab.routes(), 10);
}

#[test]
fn a_view_that_was_dropped_is_filled_by_new_sessions() {
    for (down, to_reset) in [(vec![], vec![1, 2]), (vec![1, 2], vec![])] {
        let (mut lab, speaker) = synced();
        lab.reload(|settings| settings.limits.paths = 15);
        lab.wait(1.0);
        lab.reload(|settings| settings.limits.paths = 100);
        for number in down {
            lab.send(speaker, [Event::PeerDown(peer(number))]);
        }

        lab.resync();
        assert_eq!(recalled(&lab, Recall::Reset), to_reset);
        for number in to_reset {
            lab.send(speaker, reset(number));
        }
        lab.send(speaker, [peer_up(1), announce(1, 0..30), end_of_rib(1)]);
        lab.wait(6.0);
        assert_eq!(lab.routes(), 30);
    }
}

#[test]
fn the_timer_counts_from_the_last_resync() {
    let (mut lab, speaker) = synced();
    lab.reload(|settings| settings.timers.resync = Some(Duration::from_secs(100)));
    lab.wait(100.0);
    assert_eq!(lab.recalled.len(), 2);
    lab.send(speaker, [announce(1, 0..10), announce(2, 10..20)]);

    lab.wait(95.0);
    assert_eq!(lab.recalled.len(), 2);
    lab.wait(10.0);
    assert_eq!(lab.recalled.len(), 4);
}
