//! Against the real kernel, each test in a network namespace of its own, as `ip route` sees it.

use std::process::Command;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use netlink_packet_core::{NetlinkMessage, NetlinkPayload};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::route::{RouteAddress, RouteAttribute};
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;

use super::table::{KernelStatus, KernelTable};
use super::{KernelSettings, ManagedKernel};
use crate::compiler::fit_tests::internet;
use crate::fib::{Change, Fib};
use crate::ingest::Loader;
use crate::route::{Anchor, Hop, KeyKind, Shift, TableName, Via, Way};
use crate::scheme::dataplane::Dataplane;
use crate::scheme::{Schemes, compile};
use crate::server::config::{Config, SharedConfig};
use crate::server::tables::{Content, Update};
use crate::server::targets::Queues;
use crate::verify::verify;

const SETTINGS: KernelSettings = KernelSettings {
    table: 1000,
    protocol: KernelSettings::DEFAULT_PROTOCOL,
};
/// Set only in the test that runs under `unshare`, to the namespace that it must have left.
const PARENT_NAMESPACE: &str = "FIBFORGE_TEST_PARENT_NAMESPACE";

/// Runs the calling test again under `unshare`, and only there runs `body`.
fn in_namespace(body: impl FnOnce()) {
    let namespace = std::fs::read_link("/proc/self/ns/net").unwrap();
    if std::env::var_os(PARENT_NAMESPACE).is_some_and(|parent| parent != namespace) {
        assert_eq!(ip("-o link show up"), "", "this is not a fresh namespace");
        ip("link add v0 type veth peer name v1");
        ip("addr add 192.0.2.1/24 dev v0");
        ip("addr add 2001:db8:ffff::1/64 dev v0 nodad");
        for name in ["lo", "v0", "v1"] {
            ip(&format!("link set {name} up"));
        }
        return body();
    }
    let output = Command::new("unshare")
        .arg("--net")
        .arg(std::env::current_exe().unwrap())
        .args(["--exact", "--ignored", "--nocapture"])
        .arg(std::thread::current().name().unwrap())
        .env(PARENT_NAMESPACE, namespace)
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(
        output.status.success() && printed.contains("1 passed"),
        "{printed}"
    );
    print!("{printed}");
}

#[track_caller]
fn ip(arguments: &str) -> String {
    let output = Command::new("ip")
        .args(arguments.split(' '))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "ip {arguments}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

/// Our table's routes in both families, as `ip route` shows them.
fn shown() -> Vec<String> {
    let all = ip("-o -4 route show table all") + &ip("-o -6 route show table all");
    all.lines()
        .filter(|line| line.contains("table 1000"))
        .map(without_noise)
        .collect()
}

/// A line of `ip route` without the words that say nothing about the route under test.
fn without_noise(line: &str) -> String {
    let mut line = line.to_owned();
    for noise in [
        " table 1000",
        " proto 201",
        " metric 4096",
        " pref medium",
        " dev lo",
        " linkdown",
        "\\",
    ] {
        line = line.replace(noise, "");
    }
    line.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn tables(text: &str) -> Vec<Fib> {
    Loader::new()
        .read("routes", text.replace("; ", "\n").as_bytes())
        .unwrap()
        .finish()
        .unwrap()
}

/// Reads `PREFIX HOP; PREFIX HOP`, where the hop `-` withdraws the prefix.
fn changes(text: &str) -> Vec<Change> {
    let mut changes = Vec::new();
    for route in text.split("; ") {
        let (prefix, hop) = route.split_once(' ').unwrap();
        changes.push(Change {
            prefix: prefix.parse().unwrap(),
            via: hop.parse::<Hop>().ok().map(Into::into),
        });
    }
    changes
}

fn opened(routes: &str) -> KernelTable {
    let mut table = KernelTable::open(SETTINGS).unwrap();
    table.replace(&tables(routes)).unwrap();
    table
}

/// Writes routes and closes the table, as a server does that then stops.
fn write_and_close(routes: &str) {
    opened(routes);
}

/// What the kernel announces while `work` runs, as `+PREFIX` and `-PREFIX`.
fn announced(work: impl FnOnce()) -> Vec<String> {
    let mut socket = Socket::new(NETLINK_ROUTE).unwrap();
    socket.bind_auto().unwrap();
    socket.set_non_blocking(true).unwrap();
    socket.add_membership(libc::RTNLGRP_IPV4_ROUTE).unwrap();
    socket.add_membership(libc::RTNLGRP_IPV6_ROUTE).unwrap();
    work();
    let mut announcements = Vec::new();
    while let Ok((bytes, _)) = socket.recv_from_full() {
        if let Some(announcement) = describe_announcement(&bytes) {
            announcements.push(announcement);
        }
    }
    announcements
}

/// `None` if the route is not in our table. The address of an IPv6 route is left out.
fn describe_announcement(bytes: &[u8]) -> Option<String> {
    let message = NetlinkMessage::<RouteNetlinkMessage>::deserialize(bytes).unwrap();
    let (sign, route) = match message.payload {
        NetlinkPayload::InnerMessage(RouteNetlinkMessage::NewRoute(route)) => ('+', route),
        NetlinkPayload::InnerMessage(RouteNetlinkMessage::DelRoute(route)) => ('-', route),
        other => panic!("{other:?}"),
    };
    if !route
        .attributes
        .contains(&RouteAttribute::Table(SETTINGS.table))
    {
        return None;
    }
    let mut address = String::new();
    for attribute in &route.attributes {
        if let RouteAttribute::Destination(RouteAddress::Inet(destination)) = attribute {
            address = destination.to_string();
        }
    }
    let length = route.header.destination_prefix_length;
    Some(format!("{sign}{address}/{length}"))
}

#[test]
#[ignore = "needs root, unshare and ip"]
fn every_kind_of_hop_is_written_and_recognised_after_a_restart() {
    in_namespace(|| {
        let index = ip("-o link show v0").split(':').next().unwrap().to_owned();
        let routes = format!(
            "10.0.0.0/24 192.0.2.2; 10.0.1.0/24 192.0.2.2; 11.0.0.0/8 192.0.2.2,192.0.2.3*3; 12.0.0.0/8 drop; \
             14.0.0.0/8 punt; 16.0.0.0/8 %v0; 18.0.0.0/8 fe80::2%{index}; 20.0.0.0/8 192.0.2.2*1000,192.0.2.3*500; \
             2001:db8::/48 fe80::2%v0; 2001:db8:2::/48 2001:db8:ffff::2,fe80::3%v0*2; 2001:db8:4::/48 drop; \
             2001:db8:6::/48 punt; 2001:db8:8::/48 %v0"
        );
        let mut table = opened(&routes);
        assert_eq!(table.status().examples, [""; 0]);
        let due = [
            "10.0.0.0/23 via 192.0.2.2 dev v0",
            "11.0.0.0/8 nexthop via 192.0.2.2 dev v0 weight 1 nexthop via 192.0.2.3 dev v0 weight 3",
            "blackhole 12.0.0.0/8",
            "throw 14.0.0.0/8",
            "16.0.0.0/8 dev v0 scope link",
            "18.0.0.0/8 via inet6 fe80::2 dev v0",
            "20.0.0.0/8 nexthop via 192.0.2.2 dev v0 weight 256 nexthop via 192.0.2.3 dev v0 weight 128",
            "2001:db8::/48 via fe80::2 dev v0",
            "2001:db8:2::/48 nexthop via 2001:db8:ffff::2 dev v0 weight 1 nexthop via fe80::3 dev v0 weight 2",
            "blackhole 2001:db8:4::/48",
            "throw 2001:db8:6::/48",
            "2001:db8:8::/48 dev v0",
        ];
        assert_eq!(shown(), due);
        assert_eq!(table.status().routes, 12);
        assert_eq!(table.count_installed(KeyKind::Ipv4).unwrap(), 7);
        assert_eq!(announced(|| write_and_close(&routes)), [""; 0]);

        table
            .update(changes(
                "2001:db8:2::/48 drop; 2001:db8:4::/48 fe80::2%v0,fe80::3%v0",
            ))
            .unwrap();
        let group = "2001:db8:4::/48 nexthop via fe80::2 dev v0 weight 1 nexthop via fe80::3 dev v0 weight 1";
        assert_eq!(
            shown()[8..11],
            ["blackhole 2001:db8:2::/48", group, due[10]]
        );
        table.replace(&[]).unwrap();
        assert_eq!(shown(), [""; 0]);
    });
}

#[test]
#[ignore = "needs root, unshare and ip"]
fn it_reconciles_without_a_gap_and_leaves_other_routes_alone() {
    in_namespace(|| {
        write_and_close(
            "10.0.0.0/8 192.0.2.2; 20.0.0.0/8 192.0.2.2; 20.1.0.0/16 192.0.2.3; 30.0.0.0/8 192.0.2.2",
        );
        ip("route add 30.0.0.0/8 via 192.0.2.9 table 1000 proto static");
        ip("route add 40.0.0.0/8 via 192.0.2.9 table 1000 proto static metric 4096");
        ip("route add 50.0.0.0/8 via 192.0.2.9 table 1001 proto 201 metric 4096");
        let mut table = KernelTable::open(SETTINGS).unwrap();
        let order = announced(|| {
            table.tick(Instant::now()).unwrap();
            table
                .replace(&tables(
                    "10.0.0.0/8 192.0.2.3; 10.1.0.0/16 192.0.2.2; 30.0.0.0/8 192.0.2.2; 40.0.0.0/8 drop",
                ))
                .unwrap();
        });
        assert_eq!(
            order,
            ["+10.1.0.0/16", "+10.0.0.0/8", "-20.0.0.0/8", "-20.1.0.0/16"]
        );
        assert_eq!(table.status().rejected, 1);

        table.update(changes("40.0.0.0/8 192.0.2.2")).unwrap();
        table
            .update(changes(
                "10.0.0.0/8 -; 10.1.0.0/16 -; 30.0.0.0/8 -; 40.0.0.0/8 -",
            ))
            .unwrap();
        assert_eq!(
            shown(),
            [
                "30.0.0.0/8 via 192.0.2.9 dev v0 proto static",
                "40.0.0.0/8 via 192.0.2.9 dev v0 proto static"
            ]
        );
        assert!(ip("route show table 1001").starts_with("50.0.0.0/8"));
        assert_eq!(table.status(), KernelStatus::default());
    });
}

#[test]
#[ignore = "needs root, unshare and ip"]
fn a_gateway_off_every_network_is_written_onlink_if_it_has_an_interface() {
    in_namespace(|| {
        let mut table = opened(
            "10.0.0.0/8 198.18.9.1%v0; 12.0.0.0/8 198.18.9.1%v0,192.0.2.2; 2001:db8::/48 2001:db8:9::1%v0",
        );
        let due = [
            "10.0.0.0/8 via 198.18.9.1 dev v0 onlink",
            "12.0.0.0/8 nexthop via 192.0.2.2 dev v0 weight 1 nexthop via 198.18.9.1 dev v0 weight 1 onlink",
            "2001:db8::/48 via 2001:db8:9::1 dev v0 onlink",
        ];
        assert_eq!(shown(), due);

        table
            .tick(Instant::now() + Duration::from_secs(600))
            .unwrap();
        assert_eq!(table.status().corrected, 0);
        ip("route del 10.0.0.0/8 table 1000");
        table
            .tick(Instant::now() + Duration::from_secs(1200))
            .unwrap();
        assert_eq!(shown(), due);
        assert_eq!(table.status().corrected, 1);
    });
}

#[test]
#[ignore = "needs root, unshare and ip"]
fn a_full_table_is_guarded_from_a_server_that_knows_little() {
    in_namespace(|| {
        let route = |index: u32| format!("10.{}.{}.0/24 192.0.2.2", index / 64, index % 64 * 4);
        let routes = |count: u32| (0..count).map(route).collect::<Vec<String>>().join("; ");
        write_and_close(&routes(2000));

        let mut config = Config::default();
        config.endpoints.follow.push("dumps".into());
        let kernel = ManagedKernel::new(TableName::default(), SETTINGS);
        let queues = Queues::default();
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let config = Arc::new(SharedConfig::new(&config));
        runtime.spawn(Arc::clone(&kernel).maintain(config, queues.clone()));
        let content = Content::Resent(tables(&routes(10)).into());
        let update = Update {
            causes: crate::server::tables::Cause::Reload.into(),
            table: TableName::default(),
            content,
        };
        let serve_until = |is_done: &dyn Fn() -> bool| {
            let deadline = Instant::now() + Duration::from_secs(60);
            while !is_done() {
                assert!(Instant::now() < deadline);
                queues.send(&update, Instant::now());
                std::thread::sleep(Duration::from_millis(20));
            }
        };

        serve_until(&|| !kernel.alarms().is_empty());
        assert_eq!(
            kernel.alarms(),
            ["it is held: table ipv4 would fall from 2000 to 10 routes"]
        );
        assert_eq!(shown().len(), 2000);

        assert!(kernel.runner.release());
        serve_until(&|| kernel.status().routes == 10);
        assert_eq!(shown().len(), 10);
    });
}

#[test]
#[ignore = "needs root, unshare and ip"]
fn a_rejection_names_a_route_that_was_announced() {
    in_namespace(|| {
        let table = opened("10.0.0.0/24 198.51.100.2; 10.0.1.0/24 198.51.100.2");
        assert_eq!(shown(), ["unreachable 10.0.0.0/23"]);
        assert_eq!(
            table.status().examples,
            ["10.0.0.0/24 via 198.51.100.2: Nexthop has invalid gateway"]
        );
    });
}

#[test]
#[ignore = "needs root, unshare and ip"]
fn a_rejected_hop_is_unreachable_until_the_kernel_takes_it() {
    in_namespace(|| {
        let mut table = opened(
            "10.0.0.0/8 192.0.2.2; 10.1.0.0/16 192.0.2.3; 10.4.0.0/16 port7; 10.8.0.0/16 %v9",
        );
        table.update(changes("10.1.0.0/16 198.51.100.2")).unwrap();
        let rejected = [
            "unreachable 10.1.0.0/16",
            "unreachable 10.4.0.0/16",
            "unreachable 10.8.0.0/16",
        ];
        assert_eq!(shown()[1..], rejected);
        assert_eq!(
            table.status().examples[0],
            "10.1.0.0/16 via 198.51.100.2: Nexthop has invalid gateway"
        );
        assert_eq!(table.status().routes, 1);
        assert_eq!(table.status().rejected, 3);

        let mut now = Instant::now();
        let mut tick_after = |command: &str, seconds| {
            ip(command);
            now += Duration::from_secs(seconds);
            table.tick(now).unwrap();
            shown()
        };
        assert_eq!(
            tick_after("addr add 198.51.100.1/24 dev v1", 2)[1],
            "10.1.0.0/16 via 198.51.100.2 dev v1"
        );
        assert_eq!(tick_after("link set v1 down", 2)[1..], rejected);
        assert_eq!(
            tick_after("route del 10.0.0.0/8 table 1000", 600)[0],
            "10.0.0.0/8 via 192.0.2.2 dev v0"
        );
    });
}

fn anchor(id: u32) -> Anchor {
    Anchor::NextHopId(id.try_into().unwrap())
}

/// Tables whose routes each have a path list: `PREFIX HOP` through the FPM next hop of an id.
fn listed(routes: &[(&str, &str, u32)]) -> [Fib; 2] {
    let route = |&(prefix, hop, id): &(&str, &str, u32)| {
        let way = Way {
            peer: None,
            anchor: Some(anchor(id)),
            hop: hop.parse().unwrap(),
        };
        (
            prefix.parse::<crate::Prefix>().unwrap(),
            Via::listed(vec![way], Vec::new()).unwrap(),
        )
    };
    [KeyKind::Ipv4, KeyKind::Ipv6].map(|kind| {
        let own = routes
            .iter()
            .map(route)
            .filter(|(prefix, _)| prefix.kind() == kind);
        Fib::with_lists(kind.name(), kind, own).unwrap()
    })
}

fn relocate(table: &mut KernelTable, id: u32, from: &str, to: &str) {
    let mut shift = Shift::default();
    shift.relocate(anchor(id), from.parse().unwrap(), to.parse().unwrap());
    table.shift(&shift).unwrap();
}

/// Like [`shown`], with `nhid` for `nhid 123`.
fn shown_without_ids() -> Vec<String> {
    let is_id = |word: &&str| word.parse::<u32>().is_ok_and(|number| number >= 1 << 31);
    let strip = |line: &String| {
        line.split(' ')
            .filter(|word| !is_id(word))
            .collect::<Vec<_>>()
            .join(" ")
    };
    shown().iter().map(strip).collect()
}

#[test]
#[ignore = "needs root, unshare and ip"]
fn a_path_list_is_a_next_hop_object_that_outlives_a_restart_and_goes_with_its_last_route() {
    in_namespace(|| {
        ip("nexthop add id 7 via 192.0.2.7 dev v0");
        let routes = |first| {
            listed(&[
                ("10.0.0.0/8", first, 1),
                ("12.0.0.0/8", first, 1),
                ("14.0.0.0/8", "192.0.2.2", 2),
                ("2001:db8::/48", "fe80::2%v0", 3),
            ])
        };
        let mut table = KernelTable::open(SETTINGS).unwrap();
        table.replace(&routes("192.0.2.2")).unwrap();
        let compat_mode =
            |mode| std::fs::write("/proc/sys/net/ipv4/nexthop_compat_mode", mode).unwrap();

        // In this mode the kernel announces a route only if that itself is written.
        compat_mode("0");
        let group = "192.0.2.3,192.0.2.4*2";
        assert_eq!(
            announced(|| relocate(&mut table, 1, "192.0.2.2", group)),
            [""; 0]
        );
        let mut table = KernelTable::open(SETTINGS).unwrap();
        assert_eq!(
            announced(|| table.replace(&routes(group)).unwrap()),
            [""; 0]
        );
        compat_mode("1");
        let paths =
            "nhid nexthop via 192.0.2.3 dev v0 weight 1 nexthop via 192.0.2.4 dev v0 weight 2";
        let due = [
            format!("10.0.0.0/8 {paths}"),
            format!("12.0.0.0/8 {paths}"),
            "14.0.0.0/8 nhid via 192.0.2.2 dev v0".into(),
            "2001:db8::/48 nhid nexthop via fe80::2 dev v0 weight 1".into(),
        ];
        assert_eq!(shown_without_ids(), due);
        assert_eq!(ip("nexthop show protocol 201").lines().count(), 7);

        ip("nexthop flush protocol 201");
        table
            .tick(Instant::now() + Duration::from_secs(600))
            .unwrap();
        assert_eq!(shown_without_ids(), due);
        assert_eq!(table.status().corrected, 4);

        relocate(&mut table, 1, group, "drop");
        relocate(&mut table, 2, "192.0.2.2", "198.51.100.2");
        assert_eq!(
            shown()[..3],
            [
                "blackhole 10.0.0.0/8",
                "blackhole 12.0.0.0/8",
                "unreachable 14.0.0.0/8"
            ]
        );
        relocate(&mut table, 2, "198.51.100.2", "192.0.2.9");
        assert_eq!(
            shown_without_ids()[2],
            "14.0.0.0/8 nhid via 192.0.2.9 dev v0"
        );

        table.update(changes("2001:db8::/48 -")).unwrap();
        assert_eq!(ip("nexthop show protocol 201").lines().count(), 2);
        KernelTable::open(SETTINGS).unwrap().replace(&[]).unwrap();
        assert_eq!(shown(), [""; 0]);
        assert!(ip("nexthop show").starts_with("id 7 "));
        assert_eq!(ip("nexthop show").lines().count(), 1);
    });
}

/// The same routes, with each hop replaced by a gateway of its own on the namespace's link.
fn through_local_gateways(fib: &Fib) -> Fib {
    let mut gateways: HashMap<&Hop, Hop> = HashMap::default();
    for (index, (_, hop)) in fib.hops().iter().enumerate() {
        // Host 1 is the namespace itself.
        let host = index + 2;
        let gateway = match fib.kind() {
            KeyKind::Ipv4 => format!("192.0.2.{host}"),
            _ => format!("2001:db8:ffff::{host}"),
        };
        gateways.insert(hop, gateway.parse().unwrap());
    }
    let routes = fib.iter().map(|(prefix, hop)| (prefix, &gateways[hop]));
    Fib::new(fib.kind(), routes).unwrap()
}

/// Turns a line `PREFIX via GATEWAY ...` of `ip route` into a line of a route file.
fn as_route_line(line: &str) -> String {
    let words: Vec<&str> = line.split(' ').collect();
    let gateway = words[2];
    let prefix = match words[0] {
        "default" if gateway.contains(':') => "::/0",
        "default" => "0.0.0.0/0",
        prefix => prefix,
    };
    format!("{prefix} {gateway}\n")
}

#[test]
#[ignore = "needs root, unshare, ip and FIBFORGE_DATA"]
fn the_internet_goes_in_and_reads_back_alike() {
    in_namespace(|| {
        let routes: Vec<Fib> = internet().iter().map(through_local_gateways).collect();
        let mut table = KernelTable::open(SETTINGS).unwrap();
        let start = Instant::now();
        table.replace(&routes).unwrap();
        println!("{:?} in {:.1?}", table.status(), start.elapsed());
        let start = Instant::now();
        assert_eq!(
            announced(|| table.tick(start + Duration::from_secs(3600)).unwrap()),
            [""; 0]
        );
        println!("read back in {:.1?}", start.elapsed());

        let listed = ip("-4 route show table 1000") + &ip("-6 route show table 1000");
        let text: String = listed.lines().map(as_route_line).collect();
        let image = compile(&tables(&text), &Schemes::default()).unwrap();
        assert!(verify(&Dataplane::new(image).unwrap(), &routes).passed());
    });
}

#[test]
fn the_systems_own_numbers_are_refused() {
    let is_allowed = |table, protocol| KernelSettings { table, protocol }.check().is_ok();
    assert!(!is_allowed(0, 201));
    assert!(!is_allowed(255, 201));
    assert!(!is_allowed(100, 2));
    assert!(!is_allowed(100, 4));
    assert!(is_allowed(254, 201));
}
