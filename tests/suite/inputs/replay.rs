//! `replay`, heard by a listener that only records.

use std::collections::BTreeSet;
use std::io::Read;
use std::net::TcpListener;

use bgpkit_parser::bmp::messages::BmpMessageBody;
use bgpkit_parser::{Elementor, parse_bmp_msg};
use bytes::Bytes;

use crate::support::mrt_bytes::*;
use crate::support::process::{Run, fibforge};
use crate::support::{Scratch, assert_mentions, data, fixture, routes};

fn record_replay(args: &[&str]) -> (Run, Vec<u8>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let recording = std::thread::spawn(move || {
        let mut bytes = Vec::new();
        listener
            .accept()
            .unwrap()
            .0
            .read_to_end(&mut bytes)
            .unwrap();
        bytes
    });
    let run = fibforge(&[&["replay", "--bmp", &address], args].concat());
    assert!(!run.stdout.is_empty(), "{}", run.stderr);
    (run, recording.join().unwrap())
}

fn assert_replays_faithfully(inputs: &[&str], options: &[&str]) {
    let (scratch, (_, stream)) = (Scratch::new(), record_replay(inputs));
    let heard =
        fibforge(&[&["routes", &scratch.write("heard.bmp", stream)], options].concat()).ok();
    assert!(
        heard == fibforge(&[&["routes"], inputs, options].concat()).ok(),
        "{inputs:?}"
    );
}

#[test]
fn a_listener_ends_up_with_the_routes_of_the_inputs() {
    let (dump, log) = (fixture("route-server.mrt"), fixture("route-server-log.mrt"));
    let scratch = Scratch::new();
    let text = scratch.write(
        "routes.txt",
        "0.0.0.0/0 2001:db8::1\n2001:db8::/32 2001:db8::2\n",
    );
    for inputs in [
        &[&*dump][..],
        &[&log],
        &[&dump, &log],
        &[&log, &dump],
        &[&text, &dump],
    ] {
        assert_replays_faithfully(inputs, &[]);
    }
}

#[test]
fn another_parser_reads_the_same_paths_from_the_stream_as_from_the_dump() {
    let dump = std::fs::read(fixture("route-server.mrt")).unwrap();
    let describe = |path: bgpkit_parser::BgpElem| {
        let length = path.as_path.map(|as_path| as_path.route_len());
        let chosen_by = (
            length,
            path.origin,
            path.med,
            path.local_pref,
            path.communities,
        );
        format!(
            "{} {} {} {:?} {chosen_by:?}",
            path.peer_ip, path.peer_asn, path.prefix.prefix, path.next_hop
        )
    };
    let dumped = bgpkit_parser::BgpkitParser::from_reader(&dump[..]).into_iter();
    let dumped: BTreeSet<String> = dumped.map(describe).collect();

    let mut stream = Bytes::from(record_replay(&[&fixture("route-server.mrt")]).1);
    let (mut heard, mut up) = (BTreeSet::new(), BTreeSet::new());
    while !stream.is_empty() {
        let message = parse_bmp_msg(&mut stream).unwrap();
        match (message.message_body, message.per_peer_header) {
            (BmpMessageBody::PeerUpNotification(_), Some(peer)) => drop(up.insert(peer.peer_ip)),
            (BmpMessageBody::RouteMonitoring(body), Some(peer)) => {
                assert!(up.contains(&peer.peer_ip));
                let paths =
                    Elementor::bgp_to_elems(body.bgp_message, 0.0, &peer.peer_ip, &peer.peer_asn);
                heard.extend(paths.into_iter().map(describe));
            }
            _ => {}
        }
    }
    assert!(dumped.len() > 400);
    assert_eq!(heard, dumped);
}

#[test]
fn path_ids_and_long_lists_survive() {
    let many: Vec<String> = (0..3000)
        .map(|n| format!("11.{}.{}.0/24", n / 256, n % 256))
        .collect();
    let path = |id: u32| [&id.to_be_bytes()[..], &nlri(&["10.0.0.0/24"])].concat();
    let log = [
        announce(
            1,
            &basic(1),
            &many.iter().map(String::as_str).collect::<Vec<_>>(),
        ),
        update_as(9, 1, &[], &basic(2), &path(0x6300_0002)),
        update_as(9, 1, &[], &basic(3), &path(0x6300_0001)),
        update_as(9, 1, &path(0x6300_0001), &[], &[]),
    ];
    let scratch = Scratch::new();
    assert_replays_faithfully(&[&scratch.write("log.mrt", log.concat())], &[]);
}

#[test]
fn hops_that_bgp_cannot_carry_are_counted() {
    let scratch = Scratch::new();
    let text = scratch.write(
        "routes.txt",
        "1.0.0.0/8 drop\n2.0.0.0/8 7\n3.0.0.0/8 192.0.2.1,192.0.2.2\n",
    );
    let (run, stream) = record_replay(&[&text]);
    assert_mentions(
        &run.stderr,
        &["no interface, as BGP has it: 1", "hop or attributes: 1"],
    );
    assert_eq!(routes(&stream), ["1.0.0.0/8 100::1", "3.0.0.0/8 192.0.2.1"]);
}

#[test]
fn a_rate_is_never_exceeded_even_within_one_update() {
    let scratch = Scratch::new();
    let log = announce(1, &basic(1), &["1.0.0.0/8", "2.0.0.0/8", "3.0.0.0/8"]);
    let report = record_replay(&[&scratch.write("log.mrt", log), "--rate", "20", "--json"])
        .0
        .json();
    assert_eq!(report["announced"], 3);
    assert!(report["seconds"].as_f64().unwrap() >= 0.1);
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn real_inputs_replay_faithfully() {
    for name in [
        "mrt/addpath-v4-rib.mrt.gz",
        "mrt/dn42-2021-v4-rib.mrt.bz2",
        "mrt/lab-bird-mrtdump-rib.mrt",
        "mrt/ris-2016-updates.mrt.gz",
        "bmp/mixed-capabilities.bmp",
    ] {
        assert_replays_faithfully(&[&data(name)], &[]);
    }
    assert_replays_faithfully(
        &[&data("bmp/cisco-rd-instance.bmp")],
        &["--vrf", "64499:14"],
    );
}
