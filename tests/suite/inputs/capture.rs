//! BMP in packet captures.

use serde_json::Value;

use super::pcap_bytes::{
    IEEE_802_11, LINUX_SLL, LINUX_SLL2, LOOPBACK, RAW_IP, captures_of_a_reconnection, connection,
    packet, pcap, pcap_of, pcapng, session,
};
use crate::support::feed_bytes::PRE;
use crate::support::process::{fibforge, print_routes};
use crate::support::{Scratch, assert_mentions, data, refusal, routes};

/// The packets, with `header` in place of their Ethernet headers.
fn with_link_header(header: &[u8], packets: &[Vec<u8>]) -> Vec<Vec<u8>> {
    const ETHERNET_HEADER_BYTES: usize = 14;
    packets
        .iter()
        .map(|packet| [header, &packet[ETHERNET_HEADER_BYTES..]].concat())
        .collect()
}

#[test]
fn segments_may_be_late_repeated_overlapping_or_among_other_traffic() {
    let stream = session("a", &["1.0.0.0/8", "2.0.0.0/8"]);
    let mut packets = connection(1, 1, &stream);
    packets[1..].reverse();
    packets.extend([packets[0].clone(), packets[2].clone()]);
    packets.insert(2, packet(1, 1, 30, &stream[30..120]));
    packets.splice(3..3, connection(2, 22, b"SSH-2.0-whatever\r\n"));
    // Each of these link headers says only that IPv4 follows.
    let loopback = [2, 0, 0, 0];
    let sll = [&[0; 14][..], &[8, 0]].concat();
    let sll2 = [&[8, 0][..], &[0; 18]].concat();

    for file in [
        pcap(&packets),
        pcapng(&packets),
        pcap_of(RAW_IP, &with_link_header(&[], &packets)),
        pcap_of(LOOPBACK, &with_link_header(&loopback, &packets)),
        pcap_of(LINUX_SLL, &with_link_header(&sll, &packets)),
        pcap_of(LINUX_SLL2, &with_link_header(&sll2, &packets)),
    ] {
        assert_eq!(
            routes(&file),
            ["1.0.0.0/8 192.0.2.1", "2.0.0.0/8 192.0.2.1"]
        );
    }
}

#[test]
fn a_new_connection_replaces_the_routers_last() {
    for file in captures_of_a_reconnection() {
        assert_eq!(routes(&file), ["2.0.0.0/8 192.0.2.1"]);
    }
}

fn capture_of_two_routers() -> Vec<u8> {
    let mut packets = connection(1, 1, &session("a", &["1.0.0.0/8"]));
    packets.extend(connection(2, 1, &session("b", &["2.0.0.0/8"])));
    pcap(&packets)
}

#[test]
fn one_router_is_taken_and_the_choice_is_told() {
    let run = print_routes(&[], &capture_of_two_routers());

    assert_mentions(
        &run.stderr,
        &["taking router 10.9.9.1 a", "--sender", "10.9.9.2 b"],
    );
    assert_eq!(run.ok(), "1.0.0.0/8\t192.0.2.1\n");
}

#[test]
fn a_router_can_be_chosen_by_name_or_address() {
    let file = capture_of_two_routers();

    for choice in ["--sender=b", "--sender=10.9.9.2"] {
        let printed = print_routes(&[choice], &file).ok();
        assert_eq!(printed, "2.0.0.0/8\t192.0.2.1\n");
    }
    let error = print_routes(&["--sender=c"], &file).refused();
    assert_mentions(&error, &["10.9.9.1 a, 10.9.9.2 b"]);
}

#[test]
fn a_capture_that_lacks_bytes_is_refused() {
    let packets = connection(1, 1, &session("a", &["1.0.0.0/8", "2.0.0.0/8"]));
    let count = packets.len();
    let whole = pcap(&packets);

    let without_last_byte = refusal(&whole[..whole.len() - 1]);
    let without_last_packet = refusal(&pcap(&packets[..count - 1]));
    let with_gap = refusal(&pcap(&[&packets[..4], &packets[5..]].concat()));
    let only_syn = refusal(&pcap(&packets[..1]));

    assert_mentions(
        &without_last_byte,
        &[&format!("packet {count} at byte"), "cut short"],
    );
    assert_mentions(
        &without_last_packet,
        &["cut short inside a message from 10.9.9.1:1"],
    );
    assert_mentions(&with_gap, &["lacks what 10.9.9.1:1 sent after 150 bytes"]);
    assert_mentions(&only_syn, &["no BMP"]);
}

#[test]
fn an_unknown_link_type_is_refused() {
    let packets = connection(1, 1, &session("a", &["1.0.0.0/8", "2.0.0.0/8"]));

    let error = refusal(&pcap_of(IEEE_802_11, &packets));

    assert_mentions(&error, &["link type 105"]);
}

#[test]
fn a_capture_that_starts_in_mid_session_says_so() {
    let file = pcap(&[packet(1, 1, 0, &PRE.announce(1, &["1.0.0.0/8"]))]);

    let warnings = print_routes(&[], &file).stderr;

    assert_mentions(&warnings, &["lacks the start of 10.9.9.1's session"]);
}

#[test]
#[ignore = "needs FIBFORGE_DATA"]
fn a_real_capture_holds_what_its_payload_does() {
    let scratch = Scratch::new();
    // None of its unicast paths has a next hop, so a route is added and the reports are compared.
    let extra = scratch.write("extra.txt", "::/0 drop");
    let image = scratch.path("table.fib");
    let report_on = |name: &str| {
        let input = data(name);
        let report = fibforge(&[
            "compile",
            &input,
            &extra,
            "--view=post-policy",
            "-o",
            &image,
            "--json",
        ])
        .ok();
        serde_json::from_str::<Value>(&report.replace(&input, "INPUT")).unwrap()
    };

    let captured = report_on("bmp/frr-6wind-peer-down.pcap");
    let recorded = report_on("bmp/frr-6wind-peer-down.bmp");

    assert_eq!(captured, recorded);
    assert_eq!(captured["read"]["paths"], 95);
}
