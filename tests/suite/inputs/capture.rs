//! BMP in packet captures. Router `n` is 10.9.9.n.

use etherparse::PacketBuilder;

use crate::support::feed_bytes::{PRE, initiation};
use crate::support::process::{FIBFORGE, fibforge, run};
use crate::support::{Scratch, assert_mentions, data, refusal, routes};

/// Close to where sequence numbers wrap.
const START: u32 = u32::MAX - 40;

fn packet(router: u8, port: u16, offset: isize, payload: &[u8]) -> Vec<u8> {
    let ip = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([10, 9, 9, router], [10, 9, 9, 250], 64);
    let tcp = ip.tcp(port, 11019, START.wrapping_add_signed(offset as i32), 1000);
    let mut bytes = Vec::new();
    if offset < 0 { tcp.syn() } else { tcp }
        .write(&mut bytes, payload)
        .unwrap();
    bytes
}

/// The SYN, and then the stream 50 bytes at a time.
fn connection(router: u8, port: u16, stream: &[u8]) -> Vec<Vec<u8>> {
    let data = (0..)
        .zip(stream.chunks(50))
        .map(|(index, part)| packet(router, port, 50 * index, part));
    [packet(router, port, -1, &[])]
        .into_iter()
        .chain(data)
        .collect()
}

fn session(name: &str, prefixes: &[&str]) -> Vec<u8> {
    [
        initiation(name),
        prefixes
            .iter()
            .flat_map(|prefix| PRE.announce(1, &[prefix]))
            .collect(),
    ]
    .concat()
}

fn words(words: &[usize]) -> Vec<u8> {
    words
        .iter()
        .flat_map(|&word| (word as u32).to_le_bytes())
        .collect()
}

fn pcap_of(link: usize, packets: &[Vec<u8>]) -> Vec<u8> {
    let frames = packets
        .iter()
        .flat_map(|packet| [words(&[0, 0, packet.len(), packet.len()]), packet.clone()].concat());
    words(&[0xa1b2_c3d4, 4 << 16 | 2, 0, 0, 65535, link])
        .into_iter()
        .chain(frames)
        .collect()
}

fn pcap(packets: &[Vec<u8>]) -> Vec<u8> {
    pcap_of(1, packets)
}

fn pcapng(packets: &[Vec<u8>]) -> Vec<u8> {
    let block = |kind: usize, mut body: Vec<u8>| {
        body.resize(body.len().next_multiple_of(4), 0);
        let length = body.len() + 12;
        [words(&[kind, length]), body, words(&[length])].concat()
    };
    let blocks = packets.iter().map(|packet| {
        block(
            6,
            [
                words(&[0, 0, 0, packet.len(), packet.len()]),
                packet.clone(),
            ]
            .concat(),
        )
    });
    let head = [
        block(0x0a0d_0d0a, words(&[0x1a2b_3c4d, 1, 0, 0])),
        block(1, words(&[1, 65535])),
    ];
    head.into_iter().chain(blocks).flatten().collect()
}

pub fn samples() -> Vec<Vec<u8>> {
    let packets = [
        connection(1, 1, &session("a", &["1.0.0.0/8"])),
        connection(1, 2, &session("a", &["2.0.0.0/8"])),
    ]
    .concat();
    vec![pcap(&packets), pcapng(&packets)]
}

#[test]
fn segments_may_be_late_repeated_overlapping_or_among_other_traffic() {
    let stream = session("a", &["1.0.0.0/8", "2.0.0.0/8"]);
    let mut packets = connection(1, 1, &stream);
    packets[1..].reverse();
    packets.extend([packets[0].clone(), packets[2].clone()]);
    packets.insert(2, packet(1, 1, 30, &stream[30..120]));
    packets.splice(3..3, connection(2, 22, b"SSH-2.0-whatever\r\n"));
    let relinked = |header: &[u8]| {
        packets
            .iter()
            .map(|packet| [header, &packet[14..]].concat())
            .collect::<Vec<_>>()
    };
    for file in [
        pcap(&packets),
        pcapng(&packets),
        pcap_of(101, &relinked(&[])),
        pcap_of(0, &relinked(&[2, 0, 0, 0])),
        pcap_of(113, &relinked(&[&[0; 14][..], &[8, 0]].concat())),
        pcap_of(276, &relinked(&[&[8][..], &[0; 19]].concat())),
    ] {
        assert_eq!(
            routes(&file),
            ["1.0.0.0/8 192.0.2.1", "2.0.0.0/8 192.0.2.1"]
        );
    }
}

#[test]
fn a_new_connection_replaces_the_routers_last() {
    samples()
        .iter()
        .for_each(|file| assert_eq!(routes(file), ["2.0.0.0/8 192.0.2.1"]));
}

#[test]
fn one_router_is_taken_and_the_choice_is_told() {
    let file = pcap(
        &[
            connection(1, 1, &session("a", &["1.0.0.0/8"])),
            connection(2, 1, &session("b", &["2.0.0.0/8"])),
        ]
        .concat(),
    );
    let with = |args: &[&str]| run(FIBFORGE, &[&["routes", "-"], args].concat(), &file);
    assert_mentions(
        &with(&[]).stderr,
        &["taking router 10.9.9.1 a", "--sender", "10.9.9.2 b"],
    );
    assert_eq!(with(&[]).ok(), "1.0.0.0/8\t192.0.2.1\n");
    for choice in ["--sender=b", "--sender=10.9.9.2"] {
        assert_eq!(with(&[choice]).ok(), "2.0.0.0/8\t192.0.2.1\n");
    }
    assert_mentions(
        &with(&["--sender=c"]).refused(),
        &["10.9.9.1 a, 10.9.9.2 b"],
    );
}

#[test]
fn a_capture_that_lacks_bytes_is_refused_or_says_so() {
    let packets = connection(1, 1, &session("a", &["1.0.0.0/8", "2.0.0.0/8"]));
    let whole = pcap(&packets);
    assert_mentions(
        &refusal(&whole[..whole.len() - 1]),
        &[&format!("packet {} at byte", packets.len()), "cut short"],
    );
    assert_mentions(
        &refusal(&pcap(&packets[..packets.len() - 1])),
        &["cut short inside a message from 10.9.9.1:1"],
    );
    assert_mentions(
        &refusal(&pcap(&[&packets[..4], &packets[5..]].concat())),
        &["lacks what 10.9.9.1:1 sent after 150 bytes"],
    );
    assert_mentions(&refusal(&pcap(&packets[..1])), &["no BMP"]);
    assert_mentions(&refusal(&pcap_of(105, &packets)), &["link type 105"]);
    let late = pcap(&[packet(1, 1, 0, &PRE.announce(1, &["1.0.0.0/8"]))]);
    assert_mentions(
        &run(FIBFORGE, &["routes", "-"], &late).stderr,
        &["lacks the start of 10.9.9.1's session"],
    );
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn a_real_capture_holds_what_its_payload_does() {
    // None of its unicast paths has a next hop, so a route is added and the accounts are compared.
    let scratch = Scratch::new();
    let (route, image) = (
        scratch.write("route.txt", "::/0 drop"),
        scratch.path("table.fib"),
    );
    let [captured, recorded] = ["pcap", "bmp"].map(|extension| {
        let input = data(&format!("bmp/frr-6wind-peer-down.{extension}"));
        let mut report = fibforge(&[
            "compile",
            &input,
            &route,
            "--view=post-policy",
            "-o",
            &image,
            "--json",
        ])
        .json();
        report["read"]["inputs"].take();
        report
    });
    assert_eq!(captured, recorded);
    assert_eq!(captured["read"]["paths"], 95);
}
