//! What the history and the timeline say of each kind of change.

use std::num::NonZeroU32;

use super::failover::{by_id, synced};
use super::lab::{Lab, announce, announce_via, enter, peer, prefix, via, withdraw};
use crate::route::{Destination, Event, Filter, TableName, Timestamp, View, hop_or_dash};
use crate::server::config;
use crate::server::history::HistoryError;
use crate::server::ribs::{FeedState, Protocol};

fn story_of(lab: &Lab, destination: Destination) -> Vec<String> {
    let story = lab.ledger.story(&TableName::default(), destination, 100);
    let changes = story.unwrap().changes.into_iter();
    changes
        .map(|change| {
            let old = hop_or_dash(change.old.as_ref());
            let new = hop_or_dash(change.new.as_ref());
            format!("{old} > {new}: {}", change.cause)
        })
        .collect()
}

/// The changes of a prefix, by its number.
fn story(lab: &Lab, number: u32) -> Vec<String> {
    story_of(lab, Destination::Prefix(prefix(number)))
}

fn last_change(lab: &Lab, number: u32) -> String {
    story(lab, number).pop().unwrap()
}

#[test]
fn each_change_of_hop_is_told_once_with_the_peers_that_caused_it() {
    let (mut lab, router) = synced("", [announce(2, 0..2)]);
    lab.send(router, [announce(3, 0..2)]);
    lab.send(router, [announce(1, 0..1), announce(4, 1..2)]);
    lab.send(router, [withdraw(1, 0..1), announce(4, 0..1)]);
    lab.send(router, [Event::PeerDown(peer(2))]);

    assert_eq!(
        story(&lab, 0),
        [
            "- > 192.0.2.2: the table is now fed by bmp from 127.0.0.1 \"r1\", view post-policy, VRF global",
            "192.0.2.2 > 192.0.2.1: update from peer 192.0.2.1 (AS64501)",
            "192.0.2.1 > 192.0.2.2: withdrawal by peer 192.0.2.1 (AS64501); update from peer 192.0.2.4 (AS64504)",
            "192.0.2.2 > 192.0.2.3: loss of peer 192.0.2.2 (AS64502)",
        ]
    );
    assert_eq!(story(&lab, 1).len(), 2);
    assert_eq!(story(&lab, 2), [""; 0]);
}

#[test]
fn a_large_peer_is_blamed_whichever_way_its_loss_takes() {
    for (text, routes) in [("[policy]\nbackup = true", 900), ("", 900), ("", 3000)] {
        let (mut lab, router) = synced(text, [announce(1, 0..routes), announce(2, 0..routes)]);
        lab.send(router, [Event::PeerDown(peer(1))]);
        lab.wait(1.0);

        assert_eq!(
            story(&lab, 899)[1..],
            ["192.0.2.1 > 192.0.2.2: loss of peer 192.0.2.1 (AS64501)"],
            "{text} {routes}"
        );
    }
}

#[test]
fn a_held_withdrawal_counts_when_it_goes_through() {
    let (mut lab, router) = synced("", [announce(1, 0..2000)]);
    lab.send(router, [withdraw(1, 0..1500)]);
    assert_eq!(lab.routes_at(lab.time).unwrap().len(), 2000);

    let cover = "10.0.0.0/22".parse().unwrap();
    lab.send(router, [announce_via(2, [cover], Some(via(2)))]);
    lab.core.release(None);
    lab.wait(0.1);

    assert_eq!(
        last_change(&lab, 3),
        "192.0.2.1 > -: the guard has let a held withdrawal through"
    );
    assert_eq!(
        last_change(&lab, 4),
        "192.0.2.1 > -: an operator has released the guard"
    );
    let of_address = story_of(&lab, "10.0.3.7".parse().unwrap());
    assert_eq!(of_address.len(), 3, "{of_address:?}");
}

#[test]
fn a_reload_a_sweep_and_the_loss_of_a_feed_each_have_their_cause() {
    let (mut lab, router) = synced("", [announce(1, 0..3)]);
    lab.reload(|settings| {
        *settings = config::from_text("[static]\n'10.0.0.0/24' = 'drop'").settings;
    });
    assert_eq!(
        last_change(&lab, 0),
        "192.0.2.1 > drop: a reload has changed the policy"
    );

    lab.disconnect(router);
    let router = lab.sync("r1", 1, 0..2);
    lab.wait(10.0);
    assert_eq!(
        last_change(&lab, 2),
        "192.0.2.1 > -: not sent again by peer 192.0.2.1 (AS64501)"
    );

    lab.disconnect(router);
    lab.wait(130.0);
    assert_eq!(last_change(&lab, 1), "192.0.2.1 > -: the table has no feed");
}

#[test]
fn a_next_hop_that_moves_changes_each_of_its_routes() {
    let mut lab = Lab::new();
    let router = lab.connect_by(Protocol::Fpm, "zebra");
    lab.send(
        router,
        [enter(View::Fpm), by_id(7, 1, 0..2), by_id(8, 1, 2..3)],
    );
    lab.wait(20.0);
    let moved = Event::NextHopMoved {
        id: NonZeroU32::new(7).unwrap(),
        from: via(1),
        to: via(2),
    };
    lab.send(router, [moved]);

    assert_eq!(
        last_change(&lab, 1),
        "192.0.2.1 > 192.0.2.2: the router has moved a next hop"
    );
    assert_eq!(story(&lab, 2).len(), 1);
}

#[test]
fn a_full_history_forgets_its_start_and_is_right_from_the_time_that_it_gives() {
    let (mut lab, router) = synced("", [announce(2, 0..100)]);
    lab.ledger.resize(20_000);
    let mut saved = vec![(lab.time, lab.target.holds.clone())];
    for round in 0..60 {
        let prefixes = round..round + 37;
        let event = if round % 2 == 0 {
            announce(1, prefixes)
        } else {
            withdraw(1, prefixes)
        };
        lab.send(router, [event]);
        saved.push((lab.time, lab.target.holds.clone()));
    }

    let Err(HistoryError::TooEarly { earliest, .. }) = lab.routes_at(Timestamp::default()) else {
        panic!("it knows of a time before its start");
    };
    let known = saved.iter().filter(|(time, _)| *time >= earliest).count();
    assert!((5..20).contains(&known), "{known}");
    for (time, routes) in saved {
        assert_eq!(
            lab.routes_at(time).ok(),
            (time >= earliest).then_some(routes)
        );
    }
    assert_eq!(story(&lab, 0), [""; 0]);

    lab.ledger.resize(0);
    lab.send(router, [announce(1, 0..100)]);
    assert_eq!(lab.routes_at(lab.time).unwrap(), lab.target.holds);
}

#[test]
fn pages_of_the_past_join_up_to_the_whole() {
    let (mut lab, router) = synced("", [announce(1, 0..20)]);
    lab.send(router, [super::lab::announce6(1, 0..20)]);
    let then = lab.time;
    let whole = lab.target.holds.clone();
    lab.send(router, [withdraw(1, 5..15), announce(1, 20..30)]);

    let mut filter = Filter::default();
    let mut seen = Vec::new();
    loop {
        let page = lab
            .ledger
            .routes(&TableName::default(), &filter, Some(then), Some(7));
        let prefixes = page.unwrap().into_iter().flat_map(|listing| listing.routes);
        let prefixes: Vec<_> = prefixes.map(|(prefix, _)| prefix).collect();
        assert!(prefixes.len() <= 7);
        let Some(&last) = prefixes.last() else { break };
        filter.after = Some(last);
        seen.extend(prefixes);
    }
    assert!(seen.iter().eq(whole.keys()));
}

#[test]
fn a_lost_router_stays_in_the_status_until_it_returns() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..10);
    lab.disconnect(router);
    lab.wait(200.0);

    let lost = lab.core.status().lost_feeds;
    assert_eq!(lost[0].state, FeedState::Lost);
    assert_eq!(lost[0].age.as_secs(), 201);
    let told = lab
        .incidents
        .iter()
        .map(|text| text.split_once("\": ").unwrap().1);
    assert_eq!(
        told.collect::<Vec<_>>(),
        [
            "connected",
            "peer 192.0.2.1 (AS64501) is up",
            "in sync, view post-policy, VRF global",
            "closed: the stream ended",
            "is lost, and none of its routes are held any more",
        ]
    );

    lab.sync("r1", 1, 0..10);
    assert_eq!(lab.core.status().lost_feeds, []);
}
