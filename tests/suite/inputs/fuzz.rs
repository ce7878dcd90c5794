//! Valid inputs of every format, damaged at random. Each must be read, or refused by name.
//!
//! For a long run of these tests and of those for damaged images:
//! `PROPTEST_CASES=1000000 cargo test --test suite a_mutated`.

use std::convert::identity;
use std::fs;
use std::ops::Range;

use flate2::Compression;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{TestCaseResult, TestRunner};

use super::forms::BGPDUMP;
use super::pastes::samples;
use super::pcap_bytes::captures_of_a_reconnection;
use crate::support::feed_bytes::{
    INTERFACE, POST, PRE, RTA_GATEWAY, RTA_MULTIPATH, RTM_DELROUTE, RTM_NEWROUTE, RTN_BLACKHOLE,
    RTN_UNICAST, fpm, fpm_gateway, fpm_group, fpm_route, fpm_route_via_object, initiation, nla,
};
use crate::support::mrt_bytes::{
    AFI_IPV4, AFI_IPV6, AS_PATH, AS_SEQUENCE, AS4_PATH, BGP_HEADER_BYTES, CLUSTER_LIST,
    COMMUNITIES, ESTABLISHED, EXTENDED_COMMUNITIES, IDLE, LARGE_COMMUNITIES, LEGACY_BGP,
    LOCAL_PREF, MED, MESSAGE_AS4_ADDPATH, NEXT_HOP, ORIGIN, ORIGINATOR_ID, SAFI_UNICAST,
    TABLE_DUMP, announce, attribute, basic, bgp_update, length_prefixed, mp_reach, nlri,
    nlri_with_path_id, octets, peer_index, record, rib, segment, state, update_as, withdraw,
};
use crate::support::{gzip, lines, load, load_leniently, read_fixture, routes, seeded, utf16_le};

/// Bytes that mean something to one of the parsers.
const SPECIAL_BYTES: &[u8] = b"\0\x01\xff \t\n\",;|/:.%*#{[0129>(\x1b\x08";

/// One change to an input.
#[derive(Debug, Clone)]
enum Damage {
    Set {
        at: Index,
        byte: u8,
    },
    Nudge {
        at: Index,
        step: i8,
    },
    Splice {
        at: Index,
        removed: usize,
        inserted: Vec<u8>,
    },
    Copy {
        from: Index,
        to: Index,
        count: usize,
    },
}

impl Damage {
    fn any() -> impl Strategy<Value = Self> {
        let index = any::<Index>;
        let byte = || prop_oneof![any::<u8>(), select(SPECIAL_BYTES)];
        let set = (index(), byte()).prop_map(|(at, byte)| Self::Set { at, byte });
        let nudge = (index(), -4..5_i8).prop_map(|(at, step)| Self::Nudge { at, step });
        let splice =
            (index(), 0..20_usize, vec(byte(), 0..5)).prop_map(|(at, removed, inserted)| {
                Self::Splice {
                    at,
                    removed,
                    inserted,
                }
            });
        let copy = (index(), index(), 1..80_usize).prop_map(|(from, to, count)| Self::Copy {
            from,
            to,
            count,
        });
        prop_oneof![4 => set, 2 => nudge, 1 => splice, 1 => copy]
    }

    fn apply(self, bytes: &mut Vec<u8>) {
        if bytes.is_empty() {
            return;
        }
        match self {
            Self::Set { at, byte } => *at.get_mut(bytes) = byte,
            Self::Nudge { at, step } => {
                let byte = at.get_mut(bytes);
                *byte = byte.wrapping_add_signed(step);
            }
            Self::Splice {
                at,
                removed,
                inserted,
            } => {
                bytes.splice(span(bytes, at, removed), inserted);
            }
            Self::Copy { from, to, count } => {
                let copied = bytes[span(bytes, from, count)].to_vec();
                bytes.splice(span(bytes, to, 0), copied);
            }
        }
    }
}

/// Up to `count` positions in `bytes`, from `start` on.
fn span(bytes: &[u8], start: Index, count: usize) -> Range<usize> {
    let start = start.index(bytes.len());
    start..bytes.len().min(start + count)
}

fn fuzz(cases: u32, samples: &[Vec<u8>]) {
    fuzz_wrapped(cases, samples, identity);
}

/// `wrap` is applied after the damage, so a checksum that it adds is right.
fn fuzz_wrapped(cases: u32, samples: &[Vec<u8>], wrap: fn(Vec<u8>) -> Vec<u8>) {
    for sample in samples {
        load(&[&wrap(sample.clone())]).expect("a sample is invalid before any damage");
    }

    let strategy = (0..samples.len(), vec(Damage::any(), 1..5));
    let outcome = TestRunner::new(seeded(cases)).run(&strategy, |(sample, damages)| {
        let mut bytes = samples[sample].clone();
        for damage in damages {
            damage.apply(&mut bytes);
        }
        check_read_or_refused(&wrap(bytes))
    });
    outcome.unwrap();
}

/// An input is either refused in one clean line, or gives routes that survive being printed.
fn check_read_or_refused(input: &[u8]) -> TestCaseResult {
    // This comes first, since lenient reading must not panic on what strict reading refuses.
    let lenient = load_leniently(input);
    let tables = match load(&[input]) {
        Ok(tables) => tables,
        Err(error) => {
            let message = error.to_string();
            prop_assert!(message.starts_with("input: "), "{:?}", message);
            prop_assert!(!message.contains(char::is_control), "{:?}", message);
            return Ok(());
        }
    };
    prop_assert_eq!(&lenient.unwrap(), &tables);

    let printed = lines(&tables).join("\n");
    match load(&[printed.as_bytes()]) {
        Ok(reread) => prop_assert_eq!(reread, tables),
        // A feed may carry a gateway such as 255.0.0.0, which text refuses on purpose.
        Err(error) => prop_assert!(error.to_string().contains("has a netmask"), "{}", error),
    }
    Ok(())
}

/// A path of peer 1 with many kinds of attribute.
fn rich_attributes() -> Vec<u8> {
    let gateway = octets("2001:db8::1");
    let mut attributes = basic(1);
    attributes.extend(mp_reach(AFI_IPV6, SAFI_UNICAST, &gateway, "2001:db8::/32"));
    attributes.extend(attribute(AS4_PATH, &segment(AS_SEQUENCE, &[70_000])));
    for (code, size) in [
        (MED, 4),
        (LOCAL_PREF, 4),
        (COMMUNITIES, 8),
        (ORIGINATOR_ID, 4),
        (CLUSTER_LIST, 4),
        (EXTENDED_COMMUNITIES, 8),
        (LARGE_COMMUNITIES, 12),
    ] {
        attributes.extend(attribute(code, &vec![7; size]));
    }
    attributes
}

/// A dump entry and an update in the oldest record types, whose AS numbers have two bytes.
fn legacy_records() -> Vec<u8> {
    const PEER_AS: [u8; 2] = [0, 9];
    const PEER_ADDRESS: [u8; 4] = [192, 0, 2, 1];
    const UPDATE: u16 = 1;
    let attributes = [
        attribute(ORIGIN, &[0]),
        attribute(AS_PATH, &[AS_SEQUENCE, 1, 0, 9]),
        attribute(NEXT_HOP, &PEER_ADDRESS),
    ]
    .concat();

    let mut entry = vec![10, 0, 0, 0, 8]; // The prefix.
    entry.extend([1, 0, 0, 0, 0]); // The status, and the time of origination.
    entry.extend(PEER_ADDRESS);
    entry.extend(PEER_AS);
    entry.extend(length_prefixed(&attributes));
    let view_and_sequence = vec![0; 4];
    let dump = [view_and_sequence, entry.repeat(2)].concat();

    let mut update = [&PEER_AS[..], &PEER_ADDRESS].concat();
    update.extend([0, 8, 192, 0, 2, 2]); // The collector's AS and address.
    update.extend(&bgp_update(&[], &attributes, &nlri(&["11.0.0.0/8"]))[BGP_HEADER_BYTES..]);

    [
        record(TABLE_DUMP, AFI_IPV4.into(), &dump),
        record(LEGACY_BGP, UPDATE, &update),
    ]
    .concat()
}

fn mrt_samples() -> [Vec<u8>; 3] {
    let rich = rich_attributes();
    let with_path_id = nlri_with_path_id(1, "9.0.0.0/8");
    let dump = [
        peer_index(&[1, 2]),
        rib("10.0.0.0/8", &[(0, &rich), (1, &basic(2))]),
        rib("3fff::/20", &[(0, &rich)]),
    ];
    let log = [
        announce(1, &rich, &["10.0.0.0/8"]),
        update_as(MESSAGE_AS4_ADDPATH, 2, &[], &basic(2), &with_path_id),
        withdraw(1, &["10.0.0.0/8"]),
        state(2, ESTABLISHED, IDLE),
    ];
    [dump.concat(), log.concat(), legacy_records()]
}

#[test]
fn a_mutated_mrt_record_is_read_or_refused() {
    fuzz(2000, &mrt_samples());
}

#[test]
fn a_mutated_archive_with_a_right_checksum_is_read_or_refused() {
    fuzz_wrapped(300, &mrt_samples(), |bytes| {
        gzip(&bytes, Compression::fast())
    });
}

#[test]
fn a_mutated_bmp_message_is_read_or_refused() {
    let stream = [
        initiation("r"),
        PRE.up_with_add_path(1),
        PRE.update(1, &rich_attributes(), &nlri_with_path_id(1, "9.0.0.0/8")),
        PRE.announce(2, &["1.0.0.0/8", "2.0.0.0/8"]),
        POST.announce(2, &["1.0.0.0/8"]),
        PRE.withdraw(2, &["2.0.0.0/8"]),
        PRE.down(3),
    ];

    fuzz(2000, &[stream.concat()]);
}

/// An RTA_MULTIPATH attribute that lists the gateway 192.0.2.3 twice.
fn multipath() -> Vec<u8> {
    let mut path = 16_u16.to_ne_bytes().to_vec(); // The length.
    path.extend([0, 1]); // The flags, and the weight less one.
    path.extend(INTERFACE.to_ne_bytes());
    path.extend(nla(RTA_GATEWAY, &[192, 0, 2, 3]));
    nla(RTA_MULTIPATH, &path.repeat(2))
}

#[test]
fn a_mutated_fpm_frame_is_read_or_refused() {
    let frames = [
        fpm(&[fpm_group(3, &[(1, 1), (2, 2)]), fpm_route_via_object(1, 3)]),
        fpm(&[fpm_gateway(1, "192.0.2.1"), fpm_gateway(2, "fe80::2")]),
        fpm(&[
            fpm_route(RTM_DELROUTE, 2, RTN_UNICAST, vec![]),
            fpm_route(RTM_NEWROUTE, 2, RTN_UNICAST, multipath()),
            fpm_route(RTM_NEWROUTE, 3, RTN_BLACKHOLE, vec![]),
        ]),
    ];
    let stream = frames.concat();
    let undamaged = [
        "1.0.0.0/8 192.0.2.1,fe80::2%7*2",
        "2.0.0.0/8 192.0.2.3",
        "3.0.0.0/8 drop",
    ];
    assert_eq!(routes(&stream), undamaged);

    fuzz(2000, &[stream]);
}

#[test]
fn a_mutated_capture_is_read_or_refused() {
    fuzz(2000, &captures_of_a_reconnection());
}

#[test]
fn a_mutated_text_is_read_or_refused() {
    let with_header = "Routes\n\
                       prefix,mask,\"next hop\",dev\n\
                       10.0.0.0,8,\"192.0.2.1,192.0.2.2*3\",\n\
                       default,,fe80::1,eth0\n";
    let mixed_forms = "\u{feff}10.0.0.0 255.0.0.0 drop # é\r\n\
                       11.0.0.0\t8\t1_2,3\n\
                       ::1 fe80::1%eth0\n\
                       1.0.0.0/8;%eth0";
    let samples = [
        with_header.into(),
        mixed_forms.into(),
        utf16_le("\u{feff}1.0.0.0/8\t7\r\n"),
        BGPDUMP.into(),
        read_fixture("ip-route.txt"),
        read_fixture("ip-route.json"),
    ];

    fuzz(3000, &samples);
}

#[test]
fn a_mutated_paste_is_read_or_refused() {
    let paths = [samples("cases/text"), samples("pastes/printed")].concat();
    let samples: Vec<Vec<u8>> = paths.iter().map(|path| fs::read(path).unwrap()).collect();

    fuzz(5000, &samples);
}
