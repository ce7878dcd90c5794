//! The BGP speaker, under peers that do what no daemon will on request.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};

use socket2::{Domain, SockRef, Socket, Type};

use crate::support::mrt_bytes::{
    AFI_IPV4, AFI_IPV6, AS_PATH, AS_SEQUENCE, BGP_HEADER_BYTES, COMMUNITIES, LOCAL_PREF, ORIGIN,
    SAFI_UNICAST, as_path, attribute, basic, bgp_message, bgp_update, mp_reach, nlri,
    nlri_with_path_id, octets, peer_as,
};
use crate::support::process::{ANY_PORT, Daemon, PATIENCE, eventually, fibforge};
use crate::support::router::serve;
use crate::support::{Scratch, assert_mentions};

const OPEN: u8 = 1;
const UPDATE: u8 = 2;
const NOTIFICATION: u8 = 3;
const KEEPALIVE: u8 = 4;
const ROUTE_REFRESH: u8 = 5;

const IDENTITY: [&str; 4] = ["--asn", "64500", "--router-id", "10.0.0.100"];
const BOTH_FAMILIES: &[u8] = &[1, 4, 0, 1, 0, 1, 1, 4, 0, 2, 0, 1];
const REFRESH: &[u8] = &[2, 0, 70, 0];
const PLAIN_REFRESH: &[u8] = &[2, 0];
const ADD_PATH_FOR_IPV4: &[u8] = &[69, 4, 0, 1, 1, 2];
/// For ten minutes, and for IPv4 only.
const GRACEFUL_RESTART: &[u8] = &[64, 6, 2, 88, 0, 1, 1, 0x80];

fn speaker(scratch: &Scratch, config: &str) -> Daemon {
    let config = format!("[feeds]\nquiet = 1\n{config}");
    serve(
        scratch,
        &config,
        &[&["--bgp", ANY_PORT], &IDENTITY[..]].concat(),
    )
}

/// The body of peer `n`'s OPEN, with exactly these capabilities.
fn open_body(n: u8, hold_time: u8, capabilities: &[u8]) -> Vec<u8> {
    let [_, _, high, low] = peer_as(n).to_be_bytes();
    let length = capabilities.len() as u8;
    let fixed = [
        4,
        high,
        low,
        0,
        hold_time,
        10,
        0,
        0,
        n,
        length + 2,
        2,
        length,
    ];
    [&fixed, capabilities].concat()
}

/// Peer `n`'s OPEN, with four-byte AS numbers, both families and these further capabilities.
fn open(n: u8, further: &[u8]) -> Vec<u8> {
    let capabilities = [
        &[65, 4][..],
        &peer_as(n).to_be_bytes(),
        BOTH_FAMILIES,
        further,
    ]
    .concat();
    bgp_message(OPEN, &open_body(n, 0, &capabilities))
}

fn announce(n: u8, prefixes: &[&str]) -> Vec<u8> {
    bgp_update(&[], &basic(n), &nlri(prefixes))
}

fn ends_of_rib() -> Vec<u8> {
    let ipv6 = [0x80, 15, 3, 0, AFI_IPV6, SAFI_UNICAST];
    [bgp_update(&[], &[], &[]), bgp_update(&[], &ipv6, &[])].concat()
}

struct Peer(TcpStream);

impl Peer {
    fn over(stream: TcpStream) -> Self {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(stream)
    }

    /// Peer `n` connects from 127.0.0.n.
    fn connect(server: &Daemon, n: u8) -> Self {
        let address: SocketAddr = server.feed.as_ref().unwrap().parse().unwrap();
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket
            .bind(&SocketAddr::from(([127, 0, 0, n], 0)).into())
            .unwrap();
        socket.connect(&address.into()).unwrap();
        Self::over(socket.into())
    }

    fn establish(server: &Daemon, n: u8, capabilities: &[u8]) -> Self {
        let mut peer = Self::connect(server, n);
        peer.send(&[open(n, capabilities), bgp_message(KEEPALIVE, &[])]);
        peer.wait_for(UPDATE);
        peer
    }

    fn send(&mut self, messages: &[Vec<u8>]) {
        self.0.write_all(&messages.concat()).unwrap();
    }

    /// The body of the next message of this kind. No UPDATE before it may have a route.
    fn wait_for(&mut self, wanted: u8) -> Vec<u8> {
        loop {
            let mut header = [0; BGP_HEADER_BYTES];
            self.0.read_exact(&mut header).unwrap();
            let [.., high, low, kind] = header;
            let mut body = vec![0; usize::from(u16::from_be_bytes([high, low])) - BGP_HEADER_BYTES];
            self.0.read_exact(&mut body).unwrap();
            let is_end_of_rib = body == [0; 4] || body == [0, 0, 0, 6, 0x80, 15, 3, 0, 2, 1];
            assert!(kind != UPDATE || is_end_of_rib, "{body:?}");
            if kind == wanted {
                return body;
            }
            assert_ne!(kind, NOTIFICATION, "{body:?}");
        }
    }
}

fn comes_to_have_stale_paths(server: &Daemon, paths: u64) {
    eventually("paths are stale", || {
        server.status()["feeds"][0]["stale_paths"] == paths
    });
}

#[test]
fn sessions_share_a_rib_and_a_lost_one_gives_way() {
    let scratch = Scratch::new();
    let server = speaker(&scratch, "");
    let mut first = Peer::establish(&server, 1, &[]);
    let mut second = Peer::establish(&server, 2, &[]);
    first.send(&[announce(1, &["1.0.0.0/8"]), ends_of_rib()]);
    // An eBGP peer has no say in the local preference, and a path through our AS is a loop.
    let preferred = [attribute(LOCAL_PREF, &[0, 0, 9, 0]), basic(2)].concat();
    let looped = [as_path(&[64500]), basic(2)].concat();
    second.send(&[
        bgp_update(&[], &preferred, &nlri(&["1.0.0.0/8", "2.0.0.0/8"])),
        bgp_update(&[], &looped, &nlri(&["3.0.0.0/8"])),
        ends_of_rib(),
    ]);
    server.comes_to_answer("1.0.0.0 2.0.0.0 3.0.0.0", "192.0.2.1 192.0.2.2 -");
    eventually("the loop is counted", || {
        server.status()["left_out"]["as_loop"] == 1
    });

    drop(first);
    server.comes_to_answer("1.0.0.0", "192.0.2.2");
    second.send(&[bgp_update(&nlri(&["1.0.0.0/8"]), &[], &[])]);
    server.comes_to_answer("1.0.0.0 2.0.0.0", "- 192.0.2.2");
    assert_eq!(server.status()["feeds"][0]["kind"], "bgp");
}

#[test]
fn add_path_extended_next_hops_and_long_messages_are_read() {
    let scratch = Scratch::new();
    let server = speaker(&scratch, "");
    let mut with_ids = Peer::establish(&server, 1, ADD_PATH_FOR_IPV4);
    let mut plain = Peer::establish(&server, 2, &[5, 6, 0, 1, 0, 1, 0, 2, 6, 0]);
    let backup = [as_path(&[64501, 1]), basic(9)].concat();
    let gateway = octets("2001:db8::2");
    let over_ipv6 = [
        basic(2),
        mp_reach(AFI_IPV4, SAFI_UNICAST, &gateway, "2.0.0.0/8"),
    ]
    .concat();
    let ipv6 = [
        basic(1),
        mp_reach(AFI_IPV6, SAFI_UNICAST, &gateway, "3fff::/20"),
    ]
    .concat();
    let long = [basic(2), attribute(COMMUNITIES, &[1; 60_000])].concat();
    with_ids.send(&[
        bgp_update(&[], &basic(1), &nlri_with_path_id(1_000_000, "1.0.0.0/24")),
        bgp_update(&[], &backup, &nlri_with_path_id(2, "1.0.0.0/24")),
        bgp_update(&[], &ipv6, &[]),
        ends_of_rib(),
    ]);
    plain.send(&[
        bgp_update(&[], &over_ipv6, &[]),
        bgp_update(&[], &long, &nlri(&["3.0.0.0/8"])),
        ends_of_rib(),
    ]);
    server.comes_to_answer(
        "1.0.0.0 2.0.0.0 3.0.0.0 3fff::1 9.0.0.0",
        "192.0.2.1 2001:db8::2 192.0.2.2 2001:db8::2 -",
    );

    with_ids.send(&[bgp_update(
        &nlri_with_path_id(1_000_000, "1.0.0.0/24"),
        &[],
        &[],
    )]);
    server.comes_to_answer("1.0.0.0", "192.0.2.9");
}

#[test]
fn a_peer_without_capabilities_has_ipv4_and_two_byte_paths() {
    let scratch = Scratch::new();
    let server = speaker(&scratch, "");
    let mut peer = Peer::connect(&server, 1);
    let attributes = [attribute(AS_PATH, &[AS_SEQUENCE, 1, 0xfb, 0xf5]), basic(1)].concat();

    peer.send(&[
        bgp_message(OPEN, &[&open_body(1, 0, &[])[..9], &[0]].concat()),
        bgp_message(KEEPALIVE, &[]),
        bgp_update(&[], &attributes, &nlri(&["1.0.0.0/8"])),
    ]);

    server.comes_to_answer("1.0.0.0", "192.0.2.1");
}

#[test]
fn a_bad_message_gets_its_notification_and_costs_only_its_session() {
    let scratch = Scratch::new();
    let server = speaker(&scratch, "");
    let mut steady = Peer::establish(&server, 1, &[]);
    let keepalive = || bgp_message(KEEPALIVE, &[]);
    let with_byte = |index: usize, byte: u8| {
        let mut body = open_body(2, 90, BOTH_FAMILIES);
        body[index] = byte;
        vec![bgp_message(OPEN, &body)]
    };
    let after_opening = |message: Vec<u8>| vec![open(2, &[]), keepalive(), message];
    let faults: [(Vec<Vec<u8>>, &[u8]); 15] = [
        (vec![b"GET / HTTP/1.1\r\nHost: x\r\n\r\n".to_vec()], &[1, 1]),
        (vec![bgp_message(OPEN, &[0; 5000])], &[1, 2, 0x13, 0x9b]),
        (after_opening(bgp_message(KEEPALIVE, &[0])), &[1, 2, 0, 20]),
        (after_opening(bgp_message(9, &[])), &[1, 3, 9]),
        (with_byte(13, 3), &[2, 0]),
        (with_byte(0, 5), &[2, 1, 0, 4]),
        (vec![open(2, &[65, 4, 0, 0, 0, 0])], &[2, 2]),
        (with_byte(10, 1), &[2, 4]),
        (with_byte(4, 2), &[2, 6]),
        (after_opening(bgp_message(UPDATE, &[0, 9, 0, 0])), &[3, 1]),
        (
            after_opening(bgp_update(&[], &basic(2), &[33, 1, 1, 1, 1, 1])),
            &[3, 10],
        ),
        (vec![keepalive()], &[5, 1, KEEPALIVE]),
        (
            vec![open(2, &[]), announce(2, &["2.0.0.0/8"])],
            &[5, 2, UPDATE],
        ),
        (after_opening(open(2, &[])), &[5, 3, OPEN]),
        (
            after_opening(bgp_message(ROUTE_REFRESH, &[0, 1, 1, 1, 0])),
            &[7, 1],
        ),
    ];
    for (messages, expected) in faults {
        let mut peer = Peer::connect(&server, 2);
        peer.send(&messages);
        let notification = peer.wait_for(NOTIFICATION);
        assert!(
            notification.starts_with(expected),
            "{notification:?} {expected:?}"
        );
    }

    let malformed = [attribute(ORIGIN, &[7]), basic(1)].concat();
    steady.send(&[
        announce(1, &["1.0.0.0/8", "3.0.0.0/8"]),
        bgp_update(&[], &malformed, &nlri(&["3.0.0.0/8"])),
        ends_of_rib(),
    ]);
    server.comes_to_answer("1.0.0.0 2.0.0.0 3.0.0.0", "192.0.2.1 - -");
    assert_mentions(
        &server.status()["feeds"][0]["last_error"].to_string(),
        &["127.0.0.2", "(7/1)"],
    );
}

#[test]
fn keepalives_go_out_and_a_silent_peer_is_dropped() {
    let scratch = Scratch::new();
    let server = speaker(&scratch, "");
    let mut peer = Peer::connect(&server, 1);
    peer.send(&[
        bgp_message(OPEN, &open_body(1, 3, BOTH_FAMILIES)),
        bgp_message(KEEPALIVE, &[]),
    ]);

    peer.wait_for(UPDATE);
    peer.wait_for(KEEPALIVE);

    assert_eq!(peer.wait_for(NOTIFICATION), [4, 0]);
}

#[test]
fn a_graceful_restart_keeps_the_families_that_were_offered() {
    let scratch = Scratch::new();
    let server = speaker(&scratch, "");
    let mut before = Peer::establish(&server, 1, GRACEFUL_RESTART);
    let gateway = octets("2001:db8::1");
    let ipv6 = [
        basic(1),
        mp_reach(AFI_IPV6, SAFI_UNICAST, &gateway, "3fff::/20"),
    ]
    .concat();
    let addresses = "1.0.0.0 2.0.0.0 3.0.0.0 3fff::1";
    before.send(&[
        announce(1, &["1.0.0.0/8", "2.0.0.0/8"]),
        bgp_update(&[], &ipv6, &[]),
        ends_of_rib(),
    ]);
    server.comes_to_answer(addresses, "192.0.2.1 192.0.2.1 - 2001:db8::1");

    // The old connection is never seen to die.
    let mut after = Peer::establish(&server, 1, GRACEFUL_RESTART);
    after.send(&[announce(1, &["1.0.0.0/8", "3.0.0.0/8"])]);
    eventually("the new route comes", || {
        server.hops("2.0.0.0 3.0.0.0") == "192.0.2.1 192.0.2.1"
    });
    after.send(&[bgp_update(&[], &ipv6, &[]), ends_of_rib()]);
    server.comes_to_answer(addresses, "192.0.2.1 - 192.0.2.1 2001:db8::1");

    drop(after);
    server.comes_to_answer(addresses, "192.0.2.1 - 192.0.2.1 -");
    server.comes_to_raise_alarm("is stale");

    let mut last = Peer::establish(&server, 1, GRACEFUL_RESTART);
    last.send(&[bgp_message(NOTIFICATION, b"\x06\x02\x04gone")]);
    server.comes_to_answer(addresses, "- - - -");
    assert_mentions(&server.log(), &["shut down (6/2): \"gone\""]);
}

#[test]
fn a_resync_is_a_route_refresh() {
    let scratch = Scratch::new();
    let server = speaker(&scratch, "");
    let mut peer = Peer::establish(&server, 1, REFRESH);
    let marker =
        |afi: u8, subtype: u8| bgp_message(ROUTE_REFRESH, &[0, afi, subtype, SAFI_UNICAST]);
    peer.send(&[
        announce(1, &["1.0.0.0/8", "2.0.0.0/8", "3.0.0.0/8"]),
        ends_of_rib(),
    ]);
    server.comes_to_answer("3.0.0.0", "192.0.2.1");

    fibforge(&["resync", "--server", &server.address]).ok();
    assert_eq!(peer.wait_for(ROUTE_REFRESH), [0, AFI_IPV4, 0, SAFI_UNICAST]);
    assert_eq!(peer.wait_for(ROUTE_REFRESH), [0, AFI_IPV6, 0, SAFI_UNICAST]);
    peer.send(&[
        marker(AFI_IPV4, 1),
        announce(1, &["1.0.0.0/8", "2.0.0.0/8"]),
        marker(AFI_IPV4, 2),
    ]);
    peer.send(&[marker(AFI_IPV6, 1), marker(AFI_IPV6, 2)]);
    server.comes_to_answer("1.0.0.0 2.0.0.0 3.0.0.0", "192.0.2.1 192.0.2.1 -");
    eventually("it is counted", || {
        server.status()["feeds"][0]["corrected"] == 1
    });

    // A peer may also begin one unasked.
    peer.send(&[marker(AFI_IPV4, 1)]);
    comes_to_have_stale_paths(&server, 2);
    peer.send(&[announce(1, &["1.0.0.0/8"]), marker(AFI_IPV4, 2)]);
    server.comes_to_answer("1.0.0.0 2.0.0.0", "192.0.2.1 -");
}

#[test]
fn a_peer_that_cannot_or_will_not_refresh_is_reset_and_keeps_its_routes() {
    let addresses = "1.0.0.0 2.0.0.0 3.0.0.0 4.0.0.0";
    for capabilities in [&[], PLAIN_REFRESH] {
        let scratch = Scratch::new();
        let server = speaker(&scratch, "");
        let mut peer = Peer::establish(&server, 1, capabilities);
        peer.send(&[
            announce(1, &["1.0.0.0/8", "2.0.0.0/8", "3.0.0.0/8"]),
            ends_of_rib(),
        ]);
        server.comes_to_answer(addresses, "192.0.2.1 192.0.2.1 192.0.2.1 -");

        fibforge(&["resync", "--server", &server.address]).ok();
        if capabilities == PLAIN_REFRESH {
            peer.send(&[announce(1, &["4.0.0.0/8"])]);
            server.comes_to_answer("4.0.0.0", "192.0.2.1");
        }
        assert_eq!(peer.wait_for(NOTIFICATION), [6, 4]);
        drop(peer);
        let mut peer = Peer::establish(&server, 1, capabilities);
        assert_eq!(server.hops("2.0.0.0 3.0.0.0"), "192.0.2.1 192.0.2.1");

        peer.send(&[announce(1, &["1.0.0.0/8", "2.0.0.0/8"]), ends_of_rib()]);
        server.comes_to_answer(addresses, "192.0.2.1 192.0.2.1 - -");
        eventually("the resync is over", || {
            server.status()["feeds"][0]["resyncs"] == 1
        });
    }
}

#[test]
fn only_neighbours_are_taken_and_one_that_is_down_says_why() {
    let scratch = Scratch::new();
    let server = speaker(
        &scratch,
        "[[bgp.neighbor]]\naddress = '127.0.0.1'\nasn = 64501",
    );
    server.comes_to_raise_alarm("127.0.0.1 is down: no session");

    assert_eq!(Peer::connect(&server, 2).wait_for(NOTIFICATION), [6, 5]);
    let mut impostor = Peer::connect(&server, 1);
    impostor.send(&[open(2, &[])]);
    assert_eq!(impostor.wait_for(NOTIFICATION), [2, 2]);
    server.comes_to_raise_alarm("AS number is not the one");

    let mut peer = Peer::establish(&server, 1, &[]);
    server.comes_to_clear_alarms();
    let mut twin = Peer::connect(&server, 1);
    twin.send(&[open(1, &[])]);
    assert_eq!(twin.wait_for(NOTIFICATION), [6, 7]);
    peer.send(&[announce(1, &["1.0.0.0/8"]), ends_of_rib()]);
    server.comes_to_answer("1.0.0.0", "192.0.2.1");
    assert_eq!(server.status()["alarms"].to_string(), "[]");
}

#[test]
fn when_both_dial_the_higher_id_keeps_its_connection() {
    // Our id ends in 100.
    for (n, do_we_win) in [(7, true), (200, false)] {
        let scratch = Scratch::new();
        let listener = TcpListener::bind(format!("127.0.0.{n}:0")).unwrap();
        let port = listener.local_addr().unwrap().port();
        let neighbour = format!(
            "[[bgp.neighbor]]\naddress = '127.0.0.{n}'\nasn = {}\nconnect = true\nport = {port}",
            peer_as(n)
        );
        let server = speaker(&scratch, &neighbour);
        SockRef::from(&listener)
            .set_read_timeout(Some(PATIENCE))
            .unwrap();
        let mut ours = Peer::over(listener.accept().unwrap().0);
        let mut theirs = Peer::connect(&server, n);

        ours.send(&[open(n, &[])]);
        ours.wait_for(KEEPALIVE);
        theirs.send(&[open(n, &[])]);

        let [mut kept, mut closed] = if do_we_win {
            [ours, theirs]
        } else {
            [theirs, ours]
        };
        assert_eq!(closed.wait_for(NOTIFICATION), [6, 7]);
        kept.send(&[
            bgp_message(KEEPALIVE, &[]),
            announce(n, &["1.0.0.0/8"]),
            ends_of_rib(),
        ]);
        server.comes_to_answer("1.0.0.0", &format!("192.0.2.{n}"));
        server.comes_to_clear_alarms();
    }
}

#[test]
fn what_is_missing_or_open_to_anyone_is_refused() {
    let anonymous = fibforge(&["serve", "--bgp", ANY_PORT]).refused();
    let open = fibforge(&[&["serve", "--bgp", "0.0.0.0:0"], &IDENTITY[..]].concat()).refused();

    assert_mentions(&anonymous, &["--asn and --router-id"]);
    assert_mentions(&open, &["open to anyone", "--allow"]);
}
