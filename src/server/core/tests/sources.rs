//! Which RIB feeds the table, and what the policy makes of it.

use std::time::Duration;

use super::lab::{Lab, announce, dump, end_of_rib, enter, peer, peer_up, prefix, via, withdraw};
use crate::rib::Rule;
use crate::route::{Event, Hop, TableName, View};
use crate::server::ribs::{Dump, FeedInput, FeedState};
use crate::server::tables::Mode;

#[test]
fn of_two_routers_the_first_feeds_the_table_unless_the_other_is_named() {
    let mut lab = Lab::new();
    lab.sync("r1", 1, 0..10);
    let second = lab.sync("r2", 2, 0..12);
    assert_eq!(lab.hop(0), Some(via(1)));

    lab.send(second, [withdraw(2, 0..1)]);
    assert_eq!(lab.routes(), 10);

    lab.reload(|settings| settings.source.router = Some("r2".into()));
    assert_eq!(lab.hop(1), Some(via(2)));
    assert_eq!(lab.routes(), 11);
}

#[test]
fn a_better_view_takes_over_once_it_has_synced() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..10);
    lab.send(
        router,
        [enter(View::LocRib), peer_up(2), announce(2, 0..10)],
    );
    assert_eq!(lab.hop(0), Some(via(1)));

    lab.send(router, [end_of_rib(2)]);
    lab.wait(1.0);
    assert_eq!(lab.hop(0), Some(via(2)));
    let source = lab.table().source.unwrap();
    assert_eq!(
        source,
        "bmp from 127.0.0.1 \"r1\", view loc-rib, VRF global"
    );
}

#[test]
fn what_a_router_sends_out_is_used_only_on_request() {
    let mut lab = Lab::new();
    let router = lab.connect("r1");
    lab.send(router, [enter(View::OutPostPolicy), announce(1, 0..10)]);
    lab.wait(6.0);
    assert_eq!(lab.routes(), 0);

    lab.reload(|settings| settings.source.scope.view = Some(View::OutPostPolicy));
    assert_eq!(lab.routes(), 10);
}

#[test]
fn a_snapshot_serves_until_a_live_feed_has_synced() {
    let mut lab = Lab::new();
    lab.core.load_snapshot(None, dump(3, 0..10).rib).unwrap();
    lab.wait(0.1);
    assert_eq!(lab.hop(0), Some(via(3)));
    assert!(!lab.is_ready());

    lab.feed(FeedInput::DumpRead(dump(2, 0..10)));
    assert_eq!(lab.hop(0), Some(via(2)));
    let refusal = lab
        .core
        .load_snapshot(None, dump(3, 0..10).rib)
        .unwrap_err();
    assert_eq!(refusal.to_string(), "the table is fed by dumps");

    lab.sync("r1", 1, 0..10);
    assert_eq!(lab.hop(0), Some(via(1)));
}

#[test]
fn a_dump_that_cannot_be_read_leaves_the_last_good_one() {
    let mut lab = Lab::new();
    lab.feed(FeedInput::DumpRead(dump(1, 0..10)));
    lab.feed(FeedInput::DumpFailed("it is cut".into()));
    assert_eq!(lab.routes(), 10);
    assert_eq!(lab.core.status().feeds[0].state, FeedState::Stale);

    lab.feed(FeedInput::DumpRead(dump(1, 0..7)));
    assert_eq!(lab.routes(), 7);
    assert_eq!(lab.core.status().feeds[0].state, FeedState::Live);
}

#[test]
fn a_new_policy_applies_to_the_paths_at_hand() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..10);
    lab.send(router, [peer_up(2), announce(2, 0..10)]);
    assert_eq!(lab.hop(5), Some(via(1)));

    lab.reload(|settings| {
        let rule = Rule {
            peer: Some(peer(1).address),
            reject: true,
            ..Rule::default()
        };
        settings.policy.rules.push(rule);
        settings.policy.statics.insert(prefix(0), Hop::Drop);
    });
    assert_eq!(lab.hop(5), Some(via(2)));

    lab.send(router, [withdraw(2, 0..2)]);
    assert_eq!(lab.hop(0), Some(Hop::Drop));
    assert_eq!(lab.hop(1), None);
}

#[test]
fn once_stops_at_the_first_routes() {
    let mut lab = Lab::in_mode(Mode::Once);
    assert!(lab.core.final_routes(&TableName::default()).is_none());

    let router = lab.sync("r1", 1, 0..10);
    lab.send(router, [withdraw(1, 0..3)]);
    lab.wait(1.0);
    assert_eq!(lab.routes(), 10);
    assert_eq!(
        lab.core.final_routes(&TableName::default()).unwrap()[0]
            .iter()
            .count(),
        10
    );
}

#[test]
fn a_view_is_used_only_once_it_is_whole_however_large_the_others_are() {
    let mut lab = Lab::new();
    let router = lab.connect("r1");
    lab.send(router, [enter(View::PrePolicy)]);
    for number in 1..=10 {
        lab.send(router, [peer_up(number), announce(number, 0..1000)]);
    }
    lab.send(router, [enter(View::LocRib), peer_up(20)]);
    for second in 0..100 {
        lab.send(router, [announce(20, 10 * second..10 * (second + 1))]);
        lab.wait(1.0);
        assert!([0, 1000].contains(&lab.routes()), "{} routes", lab.routes());
    }
    assert_eq!(lab.hop(0), Some(via(1)));
    assert!(lab.notes()[0].starts_with("the pre-policy view is in use"));

    lab.wait(5.0);
    assert_eq!(lab.hop(999), Some(via(20)));
    assert_eq!(lab.notes(), [""; 0]);
}

#[test]
fn a_live_router_takes_over_from_one_that_disconnects() {
    let mut lab = Lab::new();
    let first = lab.sync("r1", 1, 0..10);
    let second = lab.sync("r2", 2, 0..10);
    lab.disconnect(first);
    assert_eq!(lab.hop(0), Some(via(2)));
    assert!(lab.is_ready());

    lab.disconnect(second);
    assert_eq!(lab.routes(), 10);
    assert!(!lab.is_ready());
    assert!(lab.alarms()[0].contains("is stale"));

    lab.wait(121.0);
    assert!(lab.alarms()[0].ends_with("is lost, and no other table can take over"));
}

#[test]
fn a_live_router_takes_over_from_one_that_loses_its_only_peer() {
    let mut lab = Lab::new();
    let first = lab.sync("r1", 1, 0..10);
    lab.sync("r2", 2, 0..10);
    lab.send(first, [Event::PeerDown(peer(1))]);
    assert_eq!(lab.hop(0), Some(via(2)));

    lab.send(first, [peer_up(1), announce(1, 0..3)]);
    lab.wait(1.0);
    assert_eq!(lab.hop(9), Some(via(2)));

    lab.send(first, [announce(1, 3..10), end_of_rib(1)]);
    lab.wait(1.0);
    assert_eq!(lab.hop(9), Some(via(1)));
}

#[test]
fn a_loc_rib_that_has_ended_gives_way_to_the_next_view() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..10);
    lab.send(
        router,
        [
            enter(View::LocRib),
            peer_up(9),
            announce(9, 0..10),
            end_of_rib(9),
        ],
    );
    lab.wait(1.0);
    assert_eq!(lab.hop(0), Some(via(9)));

    lab.send(router, [Event::PeerDown(peer(9))]);
    assert_eq!(lab.hop(0), Some(via(1)));
}

#[test]
fn a_view_that_policy_has_emptied_does_not_give_way_to_the_unfiltered_one() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..10);
    lab.send(
        router,
        [enter(View::PrePolicy), announce(1, 0..10), end_of_rib(1)],
    );
    lab.wait(1.0);
    lab.send(router, [enter(View::PostPolicy), withdraw(1, 0..10)]);
    lab.wait(10.0);
    assert_eq!(lab.routes(), 0);
}

#[test]
fn the_tables_of_several_clients_are_never_mixed() {
    let mut lab = Lab::new();
    lab.reload(|settings| settings.source.scope.view = Some(View::OutPostPolicy));
    let router = lab.connect("r1");
    lab.send(
        router,
        [
            enter(View::OutPostPolicy),
            announce(1, 0..10),
            announce(2, 5..20),
        ],
    );
    lab.wait(6.0);
    assert_eq!(lab.routes(), 0);
    assert!(!lab.is_ready());
    assert!(lab.alarms()[0].ends_with("has the routes of 2 clients; --peer ADDR chooses one"));

    lab.reload(|settings| settings.policy.only_peer = Some(peer(2).address));
    assert_eq!(lab.routes(), 15);
}

#[test]
fn dumps_that_stop_coming_are_stale() {
    let mut lab = Lab::new();
    let period = Some(Duration::from_secs(600));
    lab.feed(FeedInput::DumpRead(Dump {
        period,
        ..dump(1, 0..10)
    }));
    lab.wait(1799.0);
    assert!(lab.is_ready());

    lab.wait(2.0);
    assert!(!lab.is_ready());
    assert!(lab.alarms()[0].contains("the oldest in use is 30m 1s old"));
    assert_eq!(lab.routes(), 10);

    lab.feed(FeedInput::DumpRead(dump(1, 0..9)));
    assert!(lab.is_ready());
    assert_eq!(lab.routes(), 9);
}
