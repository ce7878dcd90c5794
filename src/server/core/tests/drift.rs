//! When the server hangs up by itself, to make a router send its tables again.

use std::time::Duration;

use super::lab::{Lab, announce, end_of_rib, enter, peer, peer_up};
use crate::route::{Event, Gauge, RouteCount, View};
use crate::server::ribs::ConnectionId;

fn report(lab: &mut Lab, router: ConnectionId, routes: u64) {
    let count = RouteCount {
        peer: peer(1),
        gauge: Gauge::AdjRibIn,
        family: None,
        routes,
    };
    lab.send(router, [Event::RouteCount(count)]);
    lab.wait(30.0);
}

#[test]
fn statistics_that_keep_differing_cause_one_resync() {
    let mut lab = Lab::new();
    let first = lab.sync("r1", 1, 0..10);
    report(&mut lab, first, 10);
    report(&mut lab, first, 12);
    assert_eq!(lab.closed, []);
    report(&mut lab, first, 12);
    assert_eq!(lab.closed, [first]);

    let second = lab.sync("r1", 1, 0..10);
    for _ in 0..5 {
        report(&mut lab, second, 12);
    }
    assert_eq!(lab.closed, [first]);
    assert_eq!(
        lab.alarms(),
        ["the router counts 12 routes of peer 192.0.2.1, and has sent 10"]
    );

    lab.send(second, [announce(1, 10..12)]);
    report(&mut lab, second, 12);
    assert_eq!(lab.alarms(), [""; 0]);
}

#[test]
fn a_count_before_policy_is_not_held_against_the_view_after_it() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..10);
    for _ in 0..5 {
        report(&mut lab, router, 15);
    }
    assert_eq!(lab.closed, []);

    lab.send(
        router,
        [
            enter(View::PrePolicy),
            peer_up(1),
            announce(1, 0..14),
            end_of_rib(1),
        ],
    );
    lab.wait(1.0);
    report(&mut lab, router, 15);
    report(&mut lab, router, 15);
    assert_eq!(lab.closed, [router]);
}

#[test]
fn doubts_hang_up_but_not_in_quick_succession() {
    let mut lab = Lab::new();
    let first = lab.sync("r1", 1, 0..10);
    lab.send(first, [Event::Doubt("a member may be dead")]);
    lab.wait(0.1);
    assert_eq!(lab.closed, [first]);

    let second = lab.sync("r1", 1, 0..10);
    lab.send(second, [Event::Doubt("a member may be dead")]);
    lab.wait(10.0);
    assert_eq!(
        lab.alarms(),
        ["the table may be wrong until the next resync: a member may be dead"]
    );
    lab.wait(10.0);
    assert_eq!(lab.closed, [first, second]);
}

#[test]
fn a_timer_hangs_up_only_if_one_is_set() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..10);
    lab.wait(1000.0);
    lab.reload(|settings| settings.timers.resync = Some(Duration::from_secs(1100)));
    lab.wait(90.0);
    assert_eq!(lab.closed, []);
    lab.wait(10.0);
    assert_eq!(lab.closed, [router]);
}
