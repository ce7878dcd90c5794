//! One router: its initial sync, its loss and its return.

use std::net::Ipv4Addr;

use super::lab::{
    Lab, announce, announce_via, end_of_rib, enter, peer, peer_up, prefix, via, withdraw,
};
use crate::route::{Event, Peer, Scope, View, Vrf};
use crate::server::ribs::FeedState::{Live, Stale, Syncing};
use crate::server::ribs::{Batch, FeedInput, Omissions};

#[test]
fn nothing_ships_until_the_feed_has_been_quiet() {
    let mut lab = Lab::new();
    let router = lab.connect("r1");
    lab.send(router, [enter(View::PostPolicy), announce(1, 0..100)]);

    lab.wait(4.9);
    assert_eq!(lab.routers(), [Syncing]);
    assert_eq!(lab.routes(), 0);
    assert!(!lab.is_ready());

    lab.wait(0.2);
    assert_eq!(lab.routers(), [Live]);
    assert_eq!(lab.routes(), 100);
    assert!(lab.is_ready());
}

#[test]
fn a_router_that_sends_no_route_never_syncs() {
    let mut lab = Lab::new();
    let router = lab.connect("r1");
    lab.send(router, [enter(View::PostPolicy), peer_up(1)]);
    lab.wait(3600.0);
    assert_eq!(lab.routers(), [Syncing]);
}

#[test]
fn churn_does_not_keep_a_sync_open_but_a_dump_does() {
    let mut lab = Lab::new();
    let router = lab.connect("r1");
    lab.send(router, [enter(View::PostPolicy)]);
    for second in 0..60 {
        lab.send(router, [announce(1, 100 * second..100 * (second + 1))]);
        lab.wait(1.0);
    }
    assert_eq!(lab.routers(), [Syncing]);

    for _ in 0..6 {
        lab.send(router, [announce(1, 0..10)]);
        lab.wait(1.0);
    }
    assert_eq!(lab.routers(), [Live]);
    assert_eq!(lab.routes(), 6000);
}

#[test]
fn a_stall_of_the_server_is_not_a_quiet_feed() {
    let mut lab = Lab::new();
    let router = lab.connect("r1");
    lab.send(router, [enter(View::PostPolicy), announce(1, 0..100)]);
    lab.wait(0.1);
    lab.stall(60);
    lab.wait(0.1);
    assert_eq!(lab.routers(), [Syncing]);
}

#[test]
fn end_of_rib_shortens_the_wait_only_once_every_peer_has_sent_it() {
    let mut lab = Lab::new();
    let router = lab.connect("r1");
    lab.send(router, [enter(View::PostPolicy), peer_up(1), peer_up(2)]);
    lab.send(router, [announce(1, 0..10), end_of_rib(1)]);
    lab.wait(2.0);
    assert_eq!(lab.routers(), [Syncing]);

    lab.send(router, [announce(2, 10..20), end_of_rib(2)]);
    lab.wait(0.6);
    assert_eq!(lab.routers(), [Live]);
    assert_eq!(lab.routes(), 20);
}

#[test]
fn changes_reach_the_target_without_a_tick() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 2, 0..10);

    lab.send(router, [peer_up(1), announce(1, 3..4), withdraw(2, 4..5)]);
    assert_eq!(lab.hop(3), Some(via(1)));
    assert_eq!(lab.hop(4), None);

    lab.send(router, [Event::PeerDown(peer(1))]);
    assert_eq!(lab.hop(3), Some(via(2)));
    assert_eq!(lab.table().route_changes, 3);
}

#[test]
fn a_lost_routers_routes_stay_for_the_hold_and_no_longer() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..10);
    lab.disconnect(router);

    lab.wait(119.0);
    assert_eq!(lab.routers(), [Stale]);
    assert_eq!(lab.routes(), 10);

    lab.wait(1.1);
    assert_eq!(lab.routes(), 0);
    assert!(!lab.is_ready());

    lab.sync("r1", 1, 0..5);
    assert_eq!(lab.routes(), 5);
}

#[test]
fn what_a_returning_router_does_not_send_again_is_swept_when_it_has_synced() {
    let mut lab = Lab::new();
    let first = lab.sync("r1", 1, 0..10);
    lab.disconnect(first);
    lab.wait(10.0);

    let second = lab.connect("r1");
    lab.send(second, [enter(View::PostPolicy), announce(1, 0..6)]);
    lab.wait(4.0);
    assert_eq!(lab.routes(), 10);

    lab.send(second, [end_of_rib(1)]);
    lab.wait(0.6);
    assert_eq!(lab.routes(), 6);
}

#[test]
fn a_router_that_keeps_dropping_does_not_extend_its_hold() {
    let mut lab = Lab::new();
    let mut connection = lab.sync("r1", 1, 0..10);
    for _ in 0..13 {
        lab.disconnect(connection);
        lab.wait(10.0);
        connection = lab.connect("r1");
    }
    assert_eq!(lab.routes(), 0);
}

#[test]
fn a_new_connection_replaces_one_that_is_not_yet_seen_to_be_dead() {
    let mut lab = Lab::new();
    let old = lab.sync("r1", 1, 0..10);
    let new = lab.sync("r1", 1, 0..8);
    assert_eq!(lab.closed, [old]);

    lab.send(old, [withdraw(1, 0..4)]);
    lab.disconnect(old);
    assert_eq!(lab.routers(), [Live]);
    assert_eq!(lab.routes(), 8);

    lab.send(new, [withdraw(1, 0..1)]);
    assert_eq!(lab.routes(), 7);
}

#[test]
fn too_many_views_cost_the_one_in_use_nothing() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..10);
    let mut flood = Vec::new();
    for table in 0..20_000 {
        flood.push(Event::Enter(Scope {
            view: View::PostPolicy,
            vrf: Vrf::Table(table),
        }));
        flood.push(announce(1, 0..1));
    }
    lab.send(router, flood);
    assert!(lab.alarms()[0].contains("the limit of 16384 views and VRFs"));

    lab.send(router, [enter(View::PostPolicy), withdraw(1, 0..1)]);
    assert_eq!(lab.routes(), 9);
    assert!(lab.is_ready());
}

#[test]
fn past_the_total_of_paths_the_unused_views_go_first() {
    let mut lab = Lab::new();
    lab.reload(|settings| settings.limits.paths = 100);
    let used = lab.sync("r1", 1, 0..60);
    lab.sync("r2", 2, 0..50);
    assert_eq!(
        lab.alarms(),
        [
            "bmp from 127.0.0.1 \"r2\", view post-policy, VRF global is dropped until the router connects again: there are more than the limit of 100 paths"
        ]
    );

    lab.send(used, [announce(1, 60..70)]);
    assert_eq!(lab.routes(), 70);
    lab.sync("r2", 2, 0..30);
    assert_eq!(lab.alarms(), [""; 0]);
}

#[test]
fn peers_that_have_left_do_not_count_against_the_limit() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..10);
    let mut events = Vec::new();
    for number in 0..70_000 {
        let peer = Peer {
            address: Ipv4Addr::from_bits(number).into(),
            asn: 1,
        };
        events.push(Event::PeerUp {
            peer,
            bgp_id: number,
        });
        events.push(Event::PeerDown(peer));
    }
    lab.send(router, events);

    lab.send(router, [peer_up(2), announce(2, 10..12)]);
    assert_eq!(lab.routes(), 12);
    assert_eq!(lab.alarms(), [""; 0]);
}

#[test]
fn a_peer_that_keeps_flapping_does_not_keep_a_table_from_use() {
    let mut lab = Lab::new();
    let router = lab.connect("r1");
    lab.send(
        router,
        [enter(View::PostPolicy), peer_up(1), announce(1, 0..100)],
    );
    for _ in 0..25 {
        lab.send(
            router,
            [Event::PeerDown(peer(2)), peer_up(2), announce(2, 100..110)],
        );
        lab.wait(2.0);
    }
    assert_eq!(lab.routes(), 110);
}

#[test]
fn what_is_left_out_is_counted_and_shown() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..10);
    lab.send(router, [announce_via(1, (10..13).map(prefix), None)]);
    assert_eq!(
        lab.alarms(),
        ["paths left out because they came with no next hop: 3"]
    );

    lab.send(router, [withdraw(1, 10..13)]);
    lab.wait(601.0);
    assert_eq!(lab.alarms(), [""; 0]);
    assert!(lab.notes()[0].starts_with("the router has sent nothing for 10m"));
}

#[test]
fn next_hops_that_never_come_are_an_alarm_even_before_any_sync() {
    let mut lab = Lab::new();
    let connection = lab.connect("zebra");
    let omissions = Some(Omissions {
        unresolved: 7,
        ..Omissions::default()
    });
    let batch = Batch {
        omissions,
        ..Batch::default()
    };
    lab.feed(FeedInput::Received { connection, batch });
    lab.wait(1.0);
    assert_eq!(lab.alarms(), [""; 0]);

    lab.wait(5.0);
    assert!(lab.alarms()[0].ends_with("7; configure `no fpm use-next-hop-groups`"));
}

#[test]
fn one_router_too_many_is_refused() {
    let mut lab = Lab::new();
    for number in 0..1024 {
        lab.connect(&format!("r{number}"));
    }
    assert_eq!(lab.closed, []);

    let last = lab.connect("one more");
    assert_eq!(lab.closed, [last]);
    assert_eq!(lab.core.status().refused_connections, 1);
    assert!(lab.alarms()[0].starts_with("a router was turned away"));
}

#[test]
fn our_own_kernel_table_does_not_come_back_as_a_vrf() {
    let mut lab = Lab::new();
    let router = lab.connect("zebra");
    let scope = |table| Scope {
        view: View::Fpm,
        vrf: Vrf::Table(table),
    };
    for table in [100, 101] {
        lab.send(router, [Event::Enter(scope(table)), announce(1, 0..10)]);
    }
    assert_eq!(lab.core.status().feeds[1].paths, [(scope(101), 10)]);
}

#[test]
fn routes_that_came_after_the_last_peer_was_lost_get_their_hold_too() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..10);
    lab.send(
        router,
        [Event::PeerDown(peer(1)), peer_up(1), announce(1, 0..5)],
    );
    lab.disconnect(router);
    lab.wait(119.0);
    assert_eq!(lab.routes(), 5);
    lab.wait(2.0);
    assert_eq!(lab.routes(), 0);
}
