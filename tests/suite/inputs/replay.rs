//! `replay`, heard by a listener that only records.

use std::collections::BTreeSet;
use std::io::Read;
use std::net::TcpListener;
use std::thread;

use bgpkit_parser::bmp::messages::BmpMessageBody;
use bgpkit_parser::{BgpElem, BgpkitParser, Elementor, parse_bmp_msg};
use bytes::Bytes;

use crate::support::json::Json;
use crate::support::mrt_bytes::{
    MESSAGE_AS4_ADDPATH, announce, basic, nlri_with_path_id, update_as,
};
use crate::support::process::{ANY_PORT, Run, fibforge};
use crate::support::{Scratch, as_strs, assert_mentions, data, fixture, read_fixture, routes};

struct Replay {
    run: Run,
    /// What the listener received.
    stream: Vec<u8>,
}

fn replay(args: &[&str]) -> Replay {
    let listener = TcpListener::bind(ANY_PORT).unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let recorder = thread::spawn(move || {
        let (mut connection, _) = listener.accept().unwrap();
        let mut stream = Vec::new();
        connection.read_to_end(&mut stream).unwrap();
        stream
    });

    let run = fibforge(&[&["replay", "--pause=0s", "--bmp", &address], args].concat());
    // If the command failed before it connected, the recorder would never end.
    assert!(!run.stdout.is_empty(), "{}", run.stderr);
    Replay {
        run,
        stream: recorder.join().unwrap(),
    }
}

/// Asserts that `routes` with these options prints the same for the inputs as for their replay.
#[track_caller]
fn assert_replays_faithfully(inputs: &[&str], options: &[&str]) {
    let scratch = Scratch::new();
    let recording = scratch.write("heard.bmp", replay(inputs).stream);

    let heard = fibforge(&[&["routes", &recording], options].concat()).ok();
    let original = fibforge(&[&["routes"], inputs, options].concat()).ok();

    assert!(heard == original, "{inputs:?}");
}

#[test]
fn a_listener_ends_up_with_the_routes_of_the_inputs() {
    let scratch = Scratch::new();
    let dump = fixture("route-server.mrt");
    let log = fixture("route-server-log.mrt");
    let text = scratch.write(
        "routes.txt",
        "0.0.0.0/0 2001:db8::1\n2001:db8::/32 2001:db8::2\n",
    );

    assert_replays_faithfully(&[&dump], &[]);
    assert_replays_faithfully(&[&log], &[]);
    assert_replays_faithfully(&[&dump, &log], &[]);
    assert_replays_faithfully(&[&log, &dump], &[]);
    assert_replays_faithfully(&[&text, &dump], &[]);
}

/// A path's peer, prefix and next hop, and the attributes that selection and policy look at.
fn describe(path: BgpElem) -> String {
    let length = path.as_path.map(|as_path| as_path.route_len());
    let attributes = (
        length,
        path.origin,
        path.med,
        path.local_pref,
        path.communities,
    );
    format!(
        "{} {} {} {:?} {attributes:?}",
        path.peer_ip, path.peer_asn, path.prefix.prefix, path.next_hop
    )
}

/// The paths that bgpkit reads from a BMP stream. Each must come after its peer's Peer Up.
fn paths_in_stream(mut stream: Bytes) -> BTreeSet<String> {
    let mut paths = BTreeSet::new();
    let mut peers_up = BTreeSet::new();
    while !stream.is_empty() {
        let message = parse_bmp_msg(&mut stream).unwrap();
        let Some(peer) = message.per_peer_header else {
            continue;
        };
        match message.message_body {
            BmpMessageBody::PeerUpNotification(_) => {
                peers_up.insert(peer.peer_ip);
            }
            BmpMessageBody::RouteMonitoring(body) => {
                assert!(peers_up.contains(&peer.peer_ip));
                let elements =
                    Elementor::bgp_to_elems(body.bgp_message, 0.0, &peer.peer_ip, &peer.peer_asn);
                paths.extend(elements.into_iter().map(describe));
            }
            _ => {}
        }
    }
    paths
}

#[test]
fn another_parser_reads_the_same_paths_from_the_stream_as_from_the_dump() {
    let dump = read_fixture("route-server.mrt");
    let parser = BgpkitParser::from_reader(&dump[..]);
    let dumped: BTreeSet<String> = parser.into_iter().map(describe).collect();
    assert!(dumped.len() > 400);

    let stream = replay(&[&fixture("route-server.mrt")]).stream;

    assert_eq!(paths_in_stream(stream.into()), dumped);
}

#[test]
fn path_ids_and_long_lists_survive() {
    let scratch = Scratch::new();
    let many: Vec<String> = (0..3000)
        .map(|index| format!("11.{}.{}.0/24", index / 256, index % 256))
        .collect();
    let withdrawn = nlri_with_path_id(0x6300_0001, "10.0.0.0/24");
    let kept = nlri_with_path_id(0x6300_0002, "10.0.0.0/24");
    let log = [
        announce(1, &basic(1), &as_strs(&many)),
        update_as(MESSAGE_AS4_ADDPATH, 1, &[], &basic(2), &kept),
        update_as(MESSAGE_AS4_ADDPATH, 1, &[], &basic(3), &withdrawn),
        update_as(MESSAGE_AS4_ADDPATH, 1, &withdrawn, &[], &[]),
    ];

    assert_replays_faithfully(&[&scratch.write("log.mrt", log.concat())], &[]);
}

#[test]
fn hops_that_bgp_cannot_carry_are_counted() {
    let scratch = Scratch::new();
    let text = "1.0.0.0/8 drop\n2.0.0.0/8 7\n3.0.0.0/8 192.0.2.1,192.0.2.2\n";

    let Replay { run, stream } = replay(&[&scratch.write("routes.txt", text)]);

    assert_mentions(
        &run.stderr,
        &["no interface, as BGP has it: 1", "hop or attributes: 1"],
    );
    assert_eq!(routes(&stream), ["1.0.0.0/8 100::1", "3.0.0.0/8 192.0.2.1"]);
}

#[test]
fn a_rate_is_never_exceeded_even_within_one_update() {
    let scratch = Scratch::new();
    let update = announce(1, &basic(1), &["1.0.0.0/8", "2.0.0.0/8", "3.0.0.0/8"]);
    let log = scratch.write("log.mrt", update);

    let report = replay(&[&log, "--rate", "20", "--json"]).run.json();

    assert_eq!(report["announced"], 3);
    assert!(report["seconds"].float() >= 0.1);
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
    let vrfs_only = data("bmp/cisco-rd-instance.bmp");
    assert_replays_faithfully(&[&vrfs_only], &["--vrf", "64499:14"]);
}
