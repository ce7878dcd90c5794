//! Several tables: those that the config names, and those that rules make of VRFs and peers.

use std::ops::Range;

use super::lab::{
    Lab, MapTarget, announce, announce6, dump, end_of_rib, enter, peer, peer_up, prefix, via,
    withdraw,
};
use crate::route::{Event, Hop, MAX_NAMED_TABLES, Scope, View, Vrf};
use crate::server::config;
use crate::server::ribs::{ConnectionId, FeedInput, Protocol};

const EACH_VRF: &str = "[[table]]\nname = 'vrf-{vrf}'\n";
const EACH_CLIENT: &str = "[[table]]\nname = '{peer}'\n";

fn lab_with(config: &str) -> Lab {
    let mut lab = Lab::new();
    reload(&mut lab, config);
    lab
}

fn reload(lab: &mut Lab, text: &str) {
    lab.reload(|settings| *settings = config::from_text(text).settings);
}

fn vrf(id: u32) -> Event {
    Event::Enter(Scope {
        view: View::PostPolicy,
        vrf: Vrf::Table(id),
    })
}

/// All that a peer sends when it comes up.
fn table_of(number: u8, prefixes: Range<u32>) -> [Event; 3] {
    [
        peer_up(number),
        announce(number, prefixes),
        end_of_rib(number),
    ]
}

fn send(lab: &mut Lab, router: ConnectionId, scope: Event, events: impl Into<Vec<Event>>) {
    lab.send(router, [vec![scope], events.into()].concat());
}

/// Each table's name, and how many routes its target has.
fn sizes(lab: &Lab) -> String {
    let size = |(name, target): (&String, &MapTarget)| format!("{name}={}", target.holds.len());
    lab.named.iter().map(size).collect::<Vec<_>>().join(" ")
}

fn hop(lab: &Lab, table: &str, number: u32) -> Option<Hop> {
    lab.named[table].holds.get(&prefix(number).into()).cloned()
}

#[test]
fn a_rule_makes_a_table_of_each_vrf_as_it_comes_and_drops_it_once_it_is_empty() {
    let mut lab = lab_with(EACH_VRF);
    let router = lab.connect("r1");
    send(&mut lab, router, vrf(7), table_of(1, 0..10));
    assert_eq!(sizes(&lab), "");
    assert!(!lab.is_ready());
    lab.wait(1.0);
    assert_eq!(sizes(&lab), "vrf-7=10");

    send(&mut lab, router, vrf(8), table_of(2, 5..8));
    lab.wait(1.0);
    assert_eq!(hop(&lab, "vrf-7", 5), Some(via(1)));
    assert_eq!(hop(&lab, "vrf-8", 5), Some(via(2)));

    send(&mut lab, router, vrf(8), [Event::PeerDown(peer(2))]);
    assert_eq!(sizes(&lab), "vrf-7=10 vrf-8=0");
    assert!(lab.is_ready());
    lab.wait(6.0);
    assert_eq!(sizes(&lab), "vrf-7=10");
    assert_eq!(lab.named["vrf-7"].deliveries, 1);
    assert_eq!(lab.alarms(), [""; 0]);

    send(&mut lab, router, vrf(8), table_of(2, 0..2));
    lab.wait(1.0);
    assert_eq!(sizes(&lab), "vrf-7=10 vrf-8=2");
}

#[test]
fn the_guard_keeps_a_large_table_that_its_feed_has_emptied() {
    let mut lab = lab_with(EACH_VRF);
    let router = lab.connect("r1");
    for id in [7, 8] {
        send(&mut lab, router, vrf(id), table_of(1, 0..2000));
    }
    lab.wait(1.0);
    lab.disconnect(router);
    lab.wait(200.0);
    assert_eq!(sizes(&lab), "vrf-7=2000 vrf-8=2000");

    let only = "vrf-8".parse().unwrap();
    assert_eq!(lab.core.release(Some(&only)), [only]);
    lab.wait(6.0);
    assert_eq!(sizes(&lab), "vrf-7=2000");
    assert!(
        lab.alarms()
            .iter()
            .any(|alarm| alarm.starts_with("table vrf-7: withdrawals are held"))
    );
}

#[test]
fn a_client_that_comes_late_gets_no_table_until_it_has_been_sent_all_its_routes() {
    for (protocol, view) in [
        (Protocol::Bmp, View::OutPostPolicy),
        (Protocol::Bgp, View::Bgp),
    ] {
        let mut lab = lab_with(EACH_CLIENT);
        let router = lab.connect_by(protocol, "rs");
        send(&mut lab, router, enter(view), table_of(1, 0..10));
        lab.wait(1.0);

        send(
            &mut lab,
            router,
            enter(view),
            [peer_up(2), announce(2, 0..2)],
        );
        lab.wait(10.0);
        assert_eq!(sizes(&lab), "192.0.2.1=10");

        send(
            &mut lab,
            router,
            enter(view),
            [announce(2, 2..4), end_of_rib(2)],
        );
        lab.wait(1.0);
        assert_eq!(sizes(&lab), "192.0.2.1=10 192.0.2.2=4");
        assert_eq!(hop(&lab, "192.0.2.2", 0), Some(via(2)));

        // One RIB has both, and each change must reach both tables' selections.
        send(
            &mut lab,
            router,
            enter(view),
            [withdraw(1, 0..1), announce6(2, 0..3)],
        );
        assert_eq!(sizes(&lab), "192.0.2.1=9 192.0.2.2=7");
        lab.wait(1.0);
        assert_eq!(lab.alarms(), [""; 0]);
    }
}

#[test]
fn a_peer_means_what_it_is_sent_and_not_what_it_sends() {
    let mut lab = lab_with("[[table]]\nname = 'one'\npeer = '192.0.2.1'");
    let router = lab.sync("rs", 1, 0..10);
    assert_eq!(sizes(&lab), "one=0");

    send(
        &mut lab,
        router,
        enter(View::OutPostPolicy),
        table_of(1, 20..23),
    );
    lab.wait(1.0);
    assert_eq!(sizes(&lab), "one=3");

    send(
        &mut lab,
        router,
        enter(View::OutPostPolicy),
        [Event::PeerDown(peer(1))],
    );
    assert_eq!(sizes(&lab), "one=0");
    assert!(!lab.is_ready());
}

#[test]
fn a_reload_disturbs_only_the_tables_that_it_changes() {
    let mut lab = lab_with(EACH_VRF);
    let router = lab.connect("r1");
    for id in [7, 8] {
        send(&mut lab, router, vrf(id), table_of(1, 0..10));
    }
    lab.wait(1.0);

    let red = "[[table]]\nname = 'red'\nvrf = '8'\n\
        policy.rule = [{ prefix = '10.0.0.0/22', action = 'reject' }]\n";
    reload(&mut lab, &format!("{EACH_VRF}{red}"));
    lab.wait(1.0);
    assert_eq!(sizes(&lab), "red=6 vrf-7=10");

    reload(&mut lab, EACH_VRF);
    lab.wait(1.0);
    assert_eq!(sizes(&lab), "vrf-7=10 vrf-8=10");
    assert_eq!(lab.named["vrf-7"].deliveries, 1);
}

#[test]
fn static_routes_and_dumps_stay_in_their_own_vrf() {
    let statics = "[static]\n'10.0.99.0/24' = 'drop'\n";
    let mut lab = lab_with(&format!(
        "{statics}{EACH_VRF}[[table]]\nname = 'absent'\nvrf = '9'"
    ));
    lab.feed(FeedInput::DumpRead(dump(3, 0..5)));
    let router = lab.connect("r1");
    send(&mut lab, router, vrf(7), table_of(1, 0..10));
    lab.wait(1.0);
    assert_eq!(sizes(&lab), "absent=0 vrf-7=10 vrf-global=6");
}

#[test]
fn our_own_kernel_tables_do_not_come_back_as_vrfs() {
    let mut lab = lab_with(&format!("{EACH_VRF}kernel_table = 100000"));
    let router = lab.connect("r1");
    for id in [7, 100_007] {
        send(&mut lab, router, vrf(id), table_of(1, 0..10));
    }
    lab.wait(1.0);
    assert_eq!(sizes(&lab), "vrf-7=10");
    assert_eq!(lab.core.catalogue()[0].kernel_table, Some(100_007));
}

#[test]
fn thousands_of_tables_have_a_limit_and_only_a_few_lines_for_a_trouble_that_they_share() {
    let mut lab = lab_with(EACH_VRF);
    let router = lab.connect("r1");
    let ids = 1000..1001 + MAX_NAMED_TABLES as u32;
    let events = ids.flat_map(|id| [vec![vrf(id)], table_of(1, 0..1).into()].concat());
    lab.send(router, events.collect::<Vec<_>>());
    lab.wait(0.7);
    assert_eq!(lab.named.len(), MAX_NAMED_TABLES);
    assert_eq!(
        lab.alarms(),
        ["some VRFs or peers have no table, since the limit of 4096 is reached"]
    );

    lab.disconnect(router);
    let alarms = lab.alarms();
    assert_eq!(alarms.len(), 7);
    assert!(alarms[0].starts_with("table vrf-1000: "), "{alarms:?}");
    assert!(alarms[5].starts_with("and likewise in 4091 more tables"));
}
