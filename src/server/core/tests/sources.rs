//! Which RIB feeds the table, and what the policy makes of it.

use super::lab::{Lab, announce, dump, end_of_rib, enter, peer, peer_up, prefix, via, withdraw};
use crate::rib::Rule;
use crate::route::{Hop, View};
use crate::server::ribs::{FeedInput, FeedState};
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
    let source = lab.core.status().table.source.unwrap();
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
    lab.core.load_snapshot(dump(3, 0..10)).unwrap();
    lab.wait(0.1);
    assert_eq!(lab.hop(0), Some(via(3)));
    assert!(!lab.core.status().table.is_current);

    lab.feed(FeedInput::DumpRead(dump(2, 0..10)));
    assert_eq!(lab.hop(0), Some(via(2)));
    let refusal = lab.core.load_snapshot(dump(3, 0..10)).unwrap_err();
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
    assert!(lab.core.frozen_routes().is_none());

    let router = lab.sync("r1", 1, 0..10);
    lab.send(router, [withdraw(1, 0..3)]);
    lab.wait(1.0);
    assert_eq!(lab.routes(), 10);
    assert_eq!(lab.core.frozen_routes().unwrap()[0].iter().count(), 10);
}
