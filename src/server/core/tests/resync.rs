//! A router that returns: each stale path stays until its own peer and family are done.

use super::lab::{Lab, announce, announce6, end_of_rib, enter, peer, peer_up};
use crate::route::{Event, KeyKind, View};
use crate::server::ribs::{ConnectionId, Resyncs};

/// A router whose peers 1 and 2 had ten routes each. It has been away for so many seconds, and has
/// just connected again.
fn returned_after(seconds: f64) -> (Lab, ConnectionId) {
    let mut lab = Lab::new();
    let first = lab.sync("r1", 1, 0..10);
    lab.send(first, [peer_up(2), announce(2, 10..20), end_of_rib(2)]);
    lab.disconnect(first);
    lab.wait(seconds);
    let second = lab.connect("r1");
    lab.send(second, [enter(View::PostPolicy)]);
    (lab, second)
}

#[test]
fn a_hold_does_not_run_out_on_a_router_that_is_still_sending() {
    let (mut lab, router) = returned_after(117.0);
    lab.send(router, [peer_up(1), peer_up(2)]);
    for number in 0..19 {
        lab.send(
            router,
            [announce(1 + (number / 10) as u8, number..number + 1)],
        );
        lab.wait(2.0);
        assert_eq!(lab.routes(), 20);
    }
    lab.send(router, [end_of_rib(1), end_of_rib(2)]);
    lab.wait(1.0);
    assert_eq!(lab.routes(), 19);
}

#[test]
fn each_family_has_its_own_end() {
    let mut lab = Lab::new();
    let first = lab.sync("r1", 1, 0..10);
    lab.send(first, [announce6(1, 0..10)]);
    let second = lab.sync("r1", 1, 0..9);
    lab.wait(10.0);
    assert_eq!(lab.routes(), 19);

    lab.send(
        second,
        [announce6(1, 0..8), Event::EndOfRib(peer(1), KeyKind::Ipv6)],
    );
    lab.wait(1.0);
    assert_eq!(lab.routes(), 17);
}

/// Both peers are up again, and only the first has sent its table, half a minute ago.
fn paused() -> (Lab, ConnectionId) {
    let (mut lab, router) = returned_after(1.0);
    lab.send(
        router,
        [peer_up(1), peer_up(2), announce(1, 0..10), end_of_rib(1)],
    );
    lab.wait(30.0);
    assert_eq!(lab.routes(), 20);
    assert!(lab.notes()[0].ends_with("still forward: 10"));
    (lab, router)
}

#[test]
fn a_peer_that_is_up_keeps_its_routes_until_its_end_of_rib() {
    let (mut lab, router) = paused();
    lab.send(router, [announce(2, 10..15), end_of_rib(2)]);
    lab.wait(1.0);
    assert_eq!(lab.routes(), 15);
    assert_eq!(lab.notes(), [""; 0]);
}

#[test]
fn or_until_its_peer_down_in_any_view() {
    let (mut lab, router) = paused();
    lab.send(router, [enter(View::PrePolicy), Event::PeerDown(peer(2))]);
    assert_eq!(lab.routes(), 10);
}

#[test]
fn or_until_the_hold_runs_out() {
    let (mut lab, _) = paused();
    lab.wait(88.0);
    assert_eq!(lab.routes(), 20);
    lab.wait(2.0);
    assert_eq!(lab.routes(), 10);
}

#[test]
fn a_peer_that_the_router_no_longer_has_goes_at_the_end_of_the_sync() {
    let (mut lab, router) = returned_after(1.0);
    lab.send(router, [peer_up(1), announce(1, 0..10), end_of_rib(1)]);
    lab.wait(4.0);
    assert_eq!(lab.routes(), 20);
    lab.wait(2.0);
    assert_eq!(lab.routes(), 10);
}

#[test]
fn a_second_loss_gives_fresh_routes_a_whole_hold() {
    let (mut lab, router) = paused();
    lab.disconnect(router);
    lab.wait(100.0);
    assert_eq!(lab.routes(), 10);
    lab.wait(21.0);
    assert_eq!(lab.routes(), 0);
}

#[test]
fn a_resync_by_hand_is_hitless_and_counts_what_it_corrects() {
    let mut lab = Lab::new();
    let first = lab.sync("r1", 1, 0..10);
    lab.resync();
    lab.wait(10.0);
    assert_eq!(lab.closed, [first]);
    assert_eq!(lab.routes(), 10);
    assert_eq!(lab.alarms(), [""; 0]);
    assert!(!lab.is_ready());

    lab.sync("r1", 1, 2..13);
    assert_eq!(lab.routes(), 11);
    assert!(lab.is_ready());
    assert_eq!(
        lab.core.status().feeds[1].resyncs,
        Resyncs {
            count: 1,
            corrected: 5
        }
    );
}

#[test]
fn a_router_that_does_not_return_from_a_resync_is_an_alarm() {
    let mut lab = Lab::new();
    lab.sync("r1", 1, 0..10);
    lab.resync();
    lab.wait(41.0);
    assert!(lab.alarms()[0].contains("is stale"));
}
