//! The events that only the server can see. Tables are tested from outside.

use smallvec::smallvec;

use super::*;
use crate::route::{Attributes, Gauge, KeyKind, Nlri, Peer, RouteCount, Scope, Source, View, Vrf};

const PEER: Peer = Peer {
    address: std::net::IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 1)),
    asn: 64501,
};
const SCOPE: Scope = Scope {
    view: View::PostPolicy,
    vrf: Vrf::Global,
};

fn events(mut feed: impl Feed) -> Vec<Event> {
    let mut events = Vec::new();
    while feed.next_batch(&mut events, &mut Tally::default()).unwrap() {}
    events
}

fn live_events(stream: &[u8]) -> Vec<Event> {
    events(Bmp::new(stream, AddPath::Auto))
}

fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    let length = (HEADER_BYTES + body.len()) as u32;
    [&[VERSION][..], &length.to_be_bytes(), &[kind], body].concat()
}

fn peer_message(kind: u8, rest: &[u8]) -> Vec<u8> {
    let header = PeerHeader {
        scope: SCOPE,
        peer: PEER,
        bgp_id: 1,
        two_byte_as_path: false,
        time: None,
    };
    let mut body = Vec::new();
    header.write(&mut body);
    body.extend(rest);
    message(kind, &body)
}

fn report(statistics: &[(u8, &[u8], u64)]) -> Vec<u8> {
    let mut body = vec![0, 0, 0, statistics.len() as u8];
    for &(kind, family, value) in statistics {
        body.extend([0, kind, 0, family.len() as u8 + 8]);
        body.extend(family);
        body.extend(value.to_be_bytes());
    }
    body
}

#[test]
fn a_second_initiation_ends_the_session_only_in_a_recording() {
    let announcement = Event::Announce {
        source: Source::Peer(PEER),
        prefixes: smallvec![Nlri::new("10.0.0.0/8".parse().unwrap(), 0)],
        attributes: Attributes::default(),
        since: None,
    };
    let mut stream = Vec::new();
    Encoder::new("router").encode(&announcement, &mut stream);
    stream.extend(message(INITIATION, &[]));

    let recorded = events(Bmp::with_options(&stream[..], &Options::default()));

    assert!(!live_events(&stream).contains(&Event::PeerDown(PEER)));
    assert!(recorded.contains(&Event::PeerDown(PEER)));
}

#[test]
fn a_peer_down_is_passed_on_for_a_peer_that_was_never_mentioned() {
    assert_eq!(
        live_events(&peer_message(PEER_DOWN, &[4])),
        [Event::Enter(SCOPE), Event::PeerDown(PEER)]
    );
}

#[test]
fn frr_is_doubted_once_it_has_lost_a_peer_with_routes() {
    let announcement = Event::Announce {
        source: Source::Peer(PEER),
        prefixes: smallvec![Nlri::new("10.0.0.0/8".parse().unwrap(), 0)],
        attributes: Attributes::default(),
        since: None,
    };
    let mut routes = Vec::new();
    Encoder::new("router").encode(&announcement, &mut routes);
    let frr = message(INITIATION, b"\0\x01\0\x0fFRRouting 8.4.4");
    let down = peer_message(PEER_DOWN, &[4]);
    let is_doubted =
        |parts: &[&[u8]]| live_events(&parts.concat()).contains(&Event::Doubt(peers::STALL_DOUBT));

    assert!(is_doubted(&[&routes, &frr, &down]));
    assert!(!is_doubted(&[&routes, &down]));
    assert!(!is_doubted(&[&frr, &down]));
}

#[test]
fn a_loc_rib_keeps_one_identity_though_its_headers_differ() {
    let stream = include_bytes!("../../../fixtures/cases/binary/locrib-down-as0.bmp");
    let mut asns = Vec::new();

    for event in live_events(stream) {
        if let Event::PeerUp { peer, .. } | Event::PeerDown(peer) = event {
            asns.push(peer.asn);
        }
    }

    assert_eq!(asns, [65000; 5]);
}

#[test]
fn a_report_gives_its_counts_of_unicast_routes() {
    let body = report(&[
        (7, &[], 70),
        (8, &[], 80),
        (9, &[0, 1, 1], 90),
        (9, &[0, 1, 128], 91),
        (14, &[], 140),
        (10, &[0, 2, 1], 100),
    ]);
    let count = |gauge, family, routes| {
        Event::RouteCount(RouteCount {
            peer: PEER,
            gauge,
            family,
            routes,
        })
    };

    assert_eq!(
        live_events(&peer_message(STATISTICS, &body)),
        [
            Event::Enter(SCOPE),
            count(Gauge::AdjRibIn, None, 70),
            count(Gauge::LocRib, None, 80),
            count(Gauge::AdjRibIn, Some(KeyKind::Ipv4), 90),
            count(Gauge::LocRib, Some(KeyKind::Ipv6), 100),
        ]
    );
}

#[test]
fn a_damaged_report_is_passed_over() {
    let sound = report(&[(7, &[], 70), (8, &[], 80)]);
    let stream = [
        message(STATISTICS, &[0; 9]),
        peer_message(STATISTICS, &sound[..sound.len() - 1]),
        peer_message(STATISTICS, &[&sound[..], &[0]].concat()),
        peer_message(STATISTICS, &report(&[(7, &[0], 70)])),
    ];

    assert_eq!(live_events(&stream.concat()), []);
}

#[test]
fn a_bgp_speaker_is_told_that_this_is_not_bmp() {
    let mut feed = Bmp::new(&[0xff; 29][..], AddPath::Auto);

    let fault = feed.next_batch(&mut Vec::new(), &mut Tally::default());

    assert!(fault.unwrap_err().to_string().contains("BGP, not BMP"));
}
