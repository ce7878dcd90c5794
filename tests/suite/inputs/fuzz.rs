//! Valid inputs of every format, damaged at random. Each must be read, or refused by name.
//!
//! A long run of these and of the images' twin: `PROPTEST_CASES=1000000 cargo test --test suite
//! a_mutated`.

use std::io::Write;
use std::sync::LazyLock;

use fibforge::Loader;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::TestRunner;

use crate::support::feed_bytes::*;
use crate::support::mrt_bytes::*;
use crate::support::{fixture, lines, load, seeded};

/// Replaces some bytes with others, or with a copy of another part of the input.
#[derive(Debug, Clone)]
enum Damage {
    Set(Index, u8),
    Nudge(Index, i8),
    Splice(Index, usize, Vec<u8>),
    Copy(Index, Index, usize),
}

impl Damage {
    fn any() -> impl Strategy<Value = Self> {
        let byte = || {
            prop_oneof![
                any::<u8>(),
                select(&b"\0\x01\xff \t\n\",;|/:.%*#{[0129"[..])
            ]
        };
        prop_oneof![
            4 => (any::<Index>(), byte()).prop_map(|(at, byte)| Self::Set(at, byte)),
            2 => (any::<Index>(), -4..5_i8).prop_map(|(at, step)| Self::Nudge(at, step)),
            1 => (any::<Index>(), 0..20_usize, vec(byte(), 0..5)).prop_map(|(at, cut, new)| Self::Splice(at, cut, new)),
            1 => (any::<(Index, Index)>(), 1..80_usize).prop_map(|((from, to), length)| Self::Copy(from, to, length)),
        ]
    }

    fn apply(&self, bytes: &mut Vec<u8>) {
        let length = bytes.len();
        let span =
            |at: &Index, count: usize| at.index(length)..length.min(at.index(length) + count);
        match self {
            _ if bytes.is_empty() => {}
            Self::Set(at, byte) => *at.get_mut(bytes) = *byte,
            Self::Nudge(at, step) => *at.get_mut(bytes) = at.get(bytes).wrapping_add_signed(*step),
            Self::Splice(at, cut, new) => drop(bytes.splice(span(at, *cut), new.clone())),
            Self::Copy(from, to, count) => {
                let copied = bytes[span(from, *count)].to_vec();
                bytes.splice(span(to, 0), copied);
            }
        }
    }
}

/// `wrap` comes after the damage, so a checksum that it adds is right.
fn fuzz(cases: u32, samples: &[Vec<u8>], wrap: fn(Vec<u8>) -> Vec<u8>) {
    samples
        .iter()
        .for_each(|sample| drop(load(&[&wrap(sample.clone())]).unwrap()));
    let strategy = (0..samples.len(), vec(Damage::any(), 1..5));
    let outcome = TestRunner::new(seeded(cases)).run(&strategy, |(sample, damage)| {
        let mut bytes = samples[sample].clone();
        damage.iter().for_each(|damage| damage.apply(&mut bytes));
        let bytes = wrap(bytes);
        let read = |lenient| {
            Loader::new()
                .lenient(lenient)
                .read("input", &bytes[..])
                .and_then(Loader::finish)
        };
        match (read(false), read(true)) {
            (Ok(strict), lenient) => {
                prop_assert_eq!(&lenient.unwrap(), &strict);
                match load(&[lines(&strict).join("\n").as_bytes()]) {
                    Ok(printed) => prop_assert_eq!(printed, strict),
                    // A feed may carry a gateway such as 255.0.0.0, which text refuses on purpose.
                    Err(error) => {
                        prop_assert!(error.to_string().contains("has a netmask"), "{}", error)
                    }
                }
            }
            (Err(error), _) => {
                let message = error.to_string();
                prop_assert!(
                    message.starts_with("input: ") && !message.contains(char::is_control),
                    "{:?}",
                    message
                );
            }
        }
        Ok(())
    });
    outcome.unwrap();
}

static RICH: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let reach = [
        &[0, 2, 1, 16][..],
        &octets("2001:db8::1"),
        &[0],
        &nlri(&["2001:db8::/32"]),
    ]
    .concat();
    let others = [(4, 4), (5, 4), (8, 8), (9, 4), (10, 4), (16, 8), (32, 12)]
        .map(|(code, size)| attribute(code, &vec![7; size]));
    [
        basic(1),
        attribute(14, &reach),
        attribute(17, &segment(2, &[70_000])),
        others.concat(),
    ]
    .concat()
});

fn mrt_samples() -> Vec<Vec<u8>> {
    let two_byte = [
        attribute(1, &[0]),
        attribute(2, &[2, 1, 0, 9]),
        attribute(3, &[192, 0, 2, 1]),
    ]
    .concat();
    let entry = [
        &[
            10,
            0,
            0,
            0,
            8,
            1,
            0,
            0,
            0,
            0,
            192,
            0,
            2,
            1,
            0,
            9,
            0,
            two_byte.len() as u8,
        ][..],
        &two_byte,
    ]
    .concat();
    let legacy = [
        &[0, 9, 192, 0, 2, 1, 0, 8, 192, 0, 2, 2][..],
        &bgp_update(&[], &two_byte, &[8, 11])[19..],
    ]
    .concat();
    let dump = [
        peer_index(&[1, 2]),
        rib("10.0.0.0/8", &[(0, &RICH), (1, &basic(2))]),
        rib("3fff::/20", &[(0, &RICH)]),
    ];
    let log = [
        announce(1, &RICH, &["10.0.0.0/8"]),
        update_as(9, 2, &[], &basic(2), &[0, 0, 0, 1, 8, 9]),
        withdraw(1, &["10.0.0.0/8"]),
        state(2, 6, 1),
    ];
    vec![
        dump.concat(),
        log.concat(),
        [
            record(12, 1, &[&[0; 4][..], &entry, &entry].concat()),
            record(5, 1, &legacy),
        ]
        .concat(),
    ]
}

#[test]
fn a_mutated_mrt_record_is_read_or_refused() {
    fuzz(2000, &mrt_samples(), |bytes| bytes);
}

#[test]
fn a_mutated_archive_with_a_right_checksum_is_read_or_refused() {
    fuzz(300, &mrt_samples(), |bytes| {
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        gzip.write_all(&bytes).unwrap();
        gzip.finish().unwrap()
    });
}

#[test]
fn a_mutated_bmp_message_is_read_or_refused() {
    let stream = [
        initiation("r"),
        PRE.up_with_add_path(1),
        PRE.update(1, &RICH, &[0, 0, 0, 1, 8, 9]),
        PRE.announce(2, &["1.0.0.0/8", "2.0.0.0/8"]),
        POST.update(2, &basic(2), &nlri(&["1.0.0.0/8"])),
        PRE.withdraw(2, &["2.0.0.0/8"]),
        PRE.down(3),
    ];
    fuzz(2000, &[stream.concat()], |bytes| bytes);
}

#[test]
fn a_mutated_fpm_frame_is_read_or_refused() {
    let path = [
        &16_u16.to_ne_bytes()[..],
        &[0, 1],
        &7_u32.to_ne_bytes(),
        &nla(5, &[192, 0, 2, 3]),
    ]
    .concat();
    let stream = [
        fpm(&[
            fpm_group(3, &[(1, 1), (2, 2)]),
            fpm_route(24, 1, 1, nla(30, &3_u32.to_ne_bytes())),
        ]),
        fpm(&[fpm_gateway(1, "192.0.2.1"), fpm_gateway(2, "fe80::2")]),
        fpm(&[
            fpm_route(25, 2, 1, vec![]),
            fpm_route(24, 2, 1, nla(9, &path.repeat(2))),
            fpm_route(24, 3, 6, vec![]),
        ]),
    ];
    let expected = [
        "1.0.0.0/8 192.0.2.1,fe80::2%7*2",
        "2.0.0.0/8 192.0.2.3",
        "3.0.0.0/8 drop",
    ];
    assert_eq!(lines(&load(&[&stream.concat()]).unwrap()), expected);
    fuzz(2000, &[stream.concat()], |bytes| bytes);
}

#[test]
fn a_mutated_capture_is_read_or_refused() {
    fuzz(2000, &super::capture::samples(), |bytes| bytes);
}

#[test]
fn a_mutated_text_is_read_or_refused() {
    let samples = [
        "Routes\nprefix,mask,\"next hop\",dev\n10.0.0.0,8,\"192.0.2.1,192.0.2.2*3\",\ndefault,,fe80::1,eth0\n".into(),
        "\u{feff}10.0.0.0 255.0.0.0 drop # é\r\n11.0.0.0\t8\t1_2,3\n::1 fe80::1%eth0\n1.0.0.0/8;%eth0".into(),
        "\u{feff}1.0.0.0/8\t7\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect(),
        super::forms::BGPDUMP.into(),
        std::fs::read(fixture("ip-route.txt")).unwrap(),
        std::fs::read(fixture("ip-route.json")).unwrap(),
    ];
    fuzz(3000, &samples, |bytes| bytes);
}
