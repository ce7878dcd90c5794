//! Gateways that are followed through the table's other routes.

use ipnet::IpNet;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::lab::{Lab, announce_via, end_of_rib, enter, peer, peer_up, withdraw_all};
use crate::route::{Event, KeyKind, TableName, View, hop_or_dash};
use crate::server::config;
use crate::server::ribs::ConnectionId;

const RESOLVE: &str = "[static]\n'192.0.2.0/24' = '%eth0'\n[policy]\nresolve = true\n";

fn net(text: &str) -> IpNet {
    text.parse().unwrap()
}

fn route(peer: u8, prefix: &str, gateway: &str) -> Event {
    announce_via(peer, [net(prefix)], Some(gateway.parse().unwrap()))
}

fn synced(text: &str, routes: impl Into<Vec<Event>>) -> (Lab, ConnectionId) {
    let mut lab = Lab::new();
    lab.reload(|settings| *settings = config::from_text(text).settings);
    let router = lab.connect("r1");
    lab.send(router, [enter(View::PostPolicy), peer_up(1), peer_up(2)]);
    lab.send(router, routes);
    let end_of_ipv6 = Event::EndOfRib(peer(1), KeyKind::Ipv6);
    lab.send(router, [end_of_rib(1), end_of_ipv6, end_of_rib(2)]);
    lab.wait(1.0);
    (lab, router)
}

fn hop(lab: &Lab, prefix: &str) -> String {
    hop_or_dash(lab.target.holds.get(&net(prefix).into())).to_string()
}

fn why_lost(lab: &Lab, address: &str) -> &'static str {
    let explanation = lab
        .core
        .explain(&TableName::default(), address.parse().unwrap());
    let mut candidates = explanation.unwrap().candidates.into_iter();
    candidates.find_map(|path| path.lost_by).unwrap()
}

#[test]
fn routes_follow_the_route_to_their_gateway_and_lose_without_one() {
    let routes = [
        route(1, "10.255.0.1/32", "192.0.2.11"),
        route(1, "1.0.0.0/8", "10.255.0.1"),
        route(2, "1.0.0.0/8", "192.0.2.22"),
        route(1, "2.0.0.0/8", "1.1.1.1"),
    ];
    let (mut lab, router) = synced(RESOLVE, routes);
    assert_eq!(hop(&lab, "2.0.0.0/8"), "192.0.2.11");

    lab.send(router, [route(1, "10.255.0.1/32", "192.0.2.12")]);
    assert_eq!(hop(&lab, "2.0.0.0/8"), "192.0.2.12");

    lab.send(router, [withdraw_all(1, [net("10.255.0.1/32")])]);
    assert_eq!(hop(&lab, "1.0.0.0/8"), "192.0.2.22");
    assert_eq!(hop(&lab, "2.0.0.0/8"), "192.0.2.22");
    assert_eq!(why_lost(&lab, "1.0.0.1"), "no route leads to its next hop");
    assert!(lab.notes()[0].contains("1, first 10.255.0.1"));

    lab.send(router, [route(2, "10.0.0.0/8", "192.0.2.13")]);
    assert_eq!(hop(&lab, "2.0.0.0/8"), "192.0.2.13");
    assert_eq!(lab.notes(), [""; 0]);
}

#[test]
fn a_gateway_ends_in_a_group_or_in_drop_and_a_static_route_is_taken_at_its_word() {
    let config = "[policy]\nresolve = true\nmultipath = 2\n[static]\n\
        '10.255.0.1/32' = '192.0.2.1,192.0.2.2*2'\n\
        '10.255.0.2/32' = '192.0.2.3'\n\
        '10.255.0.3/32' = 'drop'\n\
        '9.0.0.0/8' = '10.255.0.2'\n";
    let routes = [
        route(1, "1.0.0.0/8", "10.255.0.1"),
        route(2, "1.0.0.0/8", "10.255.0.2"),
        route(1, "3.0.0.0/8", "10.255.0.3"),
        route(1, "2001:db8::/32", "fe80::1"),
    ];
    let (lab, _) = synced(config, routes);
    assert_eq!(hop(&lab, "1.0.0.0/8"), "192.0.2.1,192.0.2.2*2,192.0.2.3");
    assert_eq!(hop(&lab, "3.0.0.0/8"), "drop");
    assert_eq!(hop(&lab, "9.0.0.0/8"), "192.0.2.3");
    assert_eq!(hop(&lab, "2001:db8::/32"), "fe80::1");
}

#[test]
fn loops_lose() {
    let routes = [
        route(1, "1.0.0.0/8", "2.0.0.1"),
        route(1, "2.0.0.0/8", "1.0.0.1"),
        route(1, "3.0.0.0/8", "3.0.0.1"),
        route(2, "3.0.0.0/8", "192.0.2.2"),
    ];
    let (lab, _) = synced(RESOLVE, routes);
    assert_eq!(hop(&lab, "1.0.0.0/8"), "-");
    assert_eq!(hop(&lab, "2.0.0.0/8"), "-");
    assert_eq!(hop(&lab, "3.0.0.0/8"), "192.0.2.2");
    for address in ["1.0.0.1", "3.0.0.1"] {
        assert_eq!(why_lost(&lab, address), "its next hop resolves in a loop");
    }
}

#[test]
fn the_default_route_resolves_nothing_unless_asked() {
    let routes = [
        route(1, "0.0.0.0/0", "192.0.2.1"),
        route(1, "1.0.0.0/8", "10.255.0.1"),
    ];
    let (lab, _) = synced(RESOLVE, routes.clone());
    assert_eq!(hop(&lab, "1.0.0.0/8"), "-");
    assert_eq!(
        why_lost(&lab, "1.0.0.1"),
        "only the default route leads to its next hop"
    );

    let (lab, _) = synced(&format!("{RESOLVE}resolve_via_default = true"), routes);
    assert_eq!(hop(&lab, "1.0.0.0/8"), "192.0.2.1");
}

#[test]
fn a_table_that_has_followed_changes_equals_one_that_got_them_all_at_once() {
    for seed in 0..40 {
        let mut random = StdRng::seed_from_u64(seed);
        let mut history = vec![route(1, "9.0.0.0/8", "192.0.2.9")];
        let (mut lab, router) = synced(RESOLVE, history.clone());
        for _ in 0..30 {
            let peer = random.random_range(1..=2);
            let length = [8, 16, 32][random.random_range(0..3)];
            let prefix = net(&format!("{}.0.0.1/{length}", random.random_range(1..=4))).trunc();
            let number = random.random_range(1..=4);
            let event = match random.random_range(0..5) {
                0 | 1 => withdraw_all(peer, [prefix]),
                2 => route(peer, &prefix.to_string(), &format!("192.0.2.{number}")),
                _ => route(peer, &prefix.to_string(), &format!("{number}.0.0.1")),
            };
            history.push(event.clone());
            lab.send(router, [event]);
            let (fresh, _) = synced(RESOLVE, history.clone());
            assert_eq!(lab.target.holds, fresh.target.holds, "seed {seed}");
        }
    }
}
