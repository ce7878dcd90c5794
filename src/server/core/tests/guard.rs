//! The guard holds back the withdrawals that would leave addresses with no route, and only those.

use super::lab::{
    Lab, MapTarget, announce, announce_via, announce6, peer, peer_up, prefix, prefix6, via,
    withdraw, withdraw_all,
};
use crate::route::{Event, Hop};
use crate::server::ribs::ConnectionId;

fn held(lab: &Lab) -> u64 {
    lab.table().held_withdrawals
}

/// 2,000 routes, of which the guard is holding the withdrawal of the first 1,500.
fn holding() -> (Lab, ConnectionId) {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..2000);
    lab.send(router, [withdraw(1, 0..1500)]);
    assert_eq!(lab.routes(), 2000);
    (lab, router)
}

#[test]
fn a_loss_of_more_than_half_is_held_until_enough_routes_return() {
    let (mut lab, router) = holding();
    lab.wait(3600.0);
    let alarm = "withdrawals are held back: table ipv4 would fall from 2000 to 500 routes; \
                 `fibforge release` lets them through";
    assert_eq!(lab.alarms()[0], alarm);

    lab.send(router, [announce(1, 0..499)]);
    assert_eq!(lab.routes(), 2000);
    lab.send(router, [announce(1, 499..500)]);
    assert_eq!(lab.routes(), 1000);
    assert_eq!(held(&lab), 0);
}

#[test]
fn a_failover_to_a_default_route_ships() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..2000);
    let default = "0.0.0.0/0".parse().unwrap();
    lab.send(
        router,
        [peer_up(2), announce_via(2, [default], Some(via(2)))],
    );
    lab.send(router, [Event::PeerDown(peer(1))]);
    assert_eq!(lab.routes(), 1);
}

#[test]
fn a_covering_route_releases_the_withdrawals_inside_it() {
    let (mut lab, router) = holding();
    let cover = "10.0.0.0/16".parse().unwrap();
    lab.send(router, [announce_via(1, [cover], Some(Hop::Drop))]);
    assert_eq!(lab.hop(255), None);
    assert_eq!(lab.hop(256), Some(via(1)));
    assert_eq!(held(&lab), 1500 - 256);
}

#[test]
fn a_withdrawal_that_longer_routes_stand_in_for_ships() {
    let (mut lab, router) = holding();
    let halves = prefix(1999).subnets(25).unwrap();
    let half = prefix(1998).subnets(25).unwrap().take(1);
    lab.send(
        router,
        [
            announce_via(1, halves.chain(half), Some(via(2))),
            withdraw(1, 1998..2000),
        ],
    );
    assert_eq!(lab.hop(1999), None);
    assert_eq!(lab.hop(1998), Some(via(1)));
}

#[test]
fn blackholes_new_hops_and_new_routes_ship_while_it_holds() {
    let (mut lab, router) = holding();
    lab.send(router, [announce_via(1, [prefix(0)], Some(Hop::Drop))]);
    lab.send(
        router,
        [announce_via(1, [prefix(1999), prefix(5000)], Some(via(2)))],
    );
    assert_eq!(lab.hop(0), Some(Hop::Drop));
    assert_eq!(lab.hop(1999), Some(via(2)));
    assert_eq!(lab.hop(5000), Some(via(2)));
    assert_eq!(held(&lab), 1499);
}

#[test]
fn one_family_does_not_freeze_the_other() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..5000);
    lab.send(router, [announce6(1, 0..1000)]);
    lab.send(router, [withdraw_all(1, (0..1000).map(prefix6))]);
    lab.send(router, [withdraw(1, 0..10)]);
    assert_eq!(held(&lab), 1000);
    assert_eq!(lab.routes(), 5990);
}

#[test]
fn a_release_lets_one_loss_through() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..5000);
    assert!(lab.core.release(None).is_empty());

    lab.send(router, [withdraw(1, 0..3000)]);
    assert!(!lab.core.release(None).is_empty());
    lab.wait(0.05);
    assert_eq!(lab.routes(), 2000);

    lab.send(router, [withdraw(1, 3000..3500)]);
    assert_eq!(lab.routes(), 1500);
    lab.send(router, [withdraw(1, 3500..5000)]);
    assert_eq!(lab.routes(), 1500);
}

#[test]
fn small_losses_add_up_within_the_window_only() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..2000);
    lab.send(router, [withdraw(1, 0..600)]);
    lab.wait(30.0);
    lab.send(router, [withdraw(1, 600..1200)]);
    assert_eq!(lab.routes(), 1400);

    lab.wait(31.0);
    assert_eq!(lab.routes(), 800);
}

#[test]
fn routes_that_flap_do_not_add_up() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..2000);
    for _ in 0..10 {
        lab.send(router, [withdraw(1, 0..900)]);
        assert_eq!(lab.routes(), 1100);
        lab.send(router, [announce(1, 0..900)]);
    }
}

#[test]
fn a_small_table_is_not_guarded() {
    let mut lab = Lab::new();
    let router = lab.sync("r1", 1, 0..999);
    lab.send(router, [withdraw(1, 0..999)]);
    assert_eq!(lab.routes(), 0);
}

#[test]
fn a_lost_source_and_a_late_target_keep_the_held_routes() {
    let (mut lab, router) = holding();
    lab.disconnect(router);
    lab.wait(121.0);
    assert_eq!(held(&lab), 2000);

    lab.target = MapTarget::new(&lab.queues);
    lab.wait(0.05);
    assert_eq!(lab.routes(), 2000);

    lab.sync("r2", 2, 0..1200);
    assert_eq!(lab.routes(), 1200);
}
