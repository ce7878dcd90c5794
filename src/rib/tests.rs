use rand::{RngExt, SeedableRng};
use smallvec::smallvec;

use super::*;

fn peer(n: u32) -> Peer {
    Peer {
        address: std::net::Ipv4Addr::from_bits(n).into(),
        asn: 64500,
    }
}

fn prefix(n: u8) -> IpNet {
    if n < 200 {
        format!("{n}.0.0.0/8")
    } else {
        format!("{n}::/16")
    }
    .parse()
    .unwrap()
}

fn announce(from: u32, to: u8, path_id: u32, label: u32) -> Event {
    let attributes = Attributes {
        hop: Some(Hop::Label(label.to_string().into())),
        ..Attributes::default()
    };
    Event::Announce {
        source: Source::Peer(peer(from)),
        prefixes: smallvec![Nlri::new(prefix(to), path_id)],
        attributes,
    }
}

#[test]
fn its_changes_keep_a_copy_equal_to_a_plain_list_of_paths() {
    let random = &mut rand::rngs::StdRng::seed_from_u64(1);
    let (mut rib, policy) = (Rib::default(), Policy::default());
    let (mut plain, mut copy) = (BTreeMap::new(), BTreeMap::new());
    rib.take_changes();
    for _ in 0..300 {
        for _ in 0..50 {
            let (from, to, path_id, label) = (
                random.random_range(1..6),
                random.random(),
                random.random_range(0..2),
                random.random_range(0..9),
            );
            match random.random_range(0..1000) {
                0 => {
                    rib.apply(Event::PeerDown(peer(from)));
                    plain.retain(|(_, other, _), _| *other != from);
                }
                1 => {
                    rib.mark_stale();
                    plain
                        .values_mut()
                        .for_each(|(_, is_fresh)| *is_fresh = false);
                }
                2 => {
                    let before = plain.len();
                    plain.retain(|_, (_, is_fresh)| *is_fresh);
                    assert_eq!(rib.sweep_stale() as usize, before - plain.len());
                }
                3..500 => {
                    let prefixes = smallvec![Nlri::new(prefix(to), path_id)];
                    rib.apply(Event::Withdraw {
                        source: Source::Peer(peer(from)),
                        prefixes,
                    });
                    plain.remove(&(prefix(to), from, path_id));
                }
                _ => {
                    rib.apply(announce(from, to, path_id, label));
                    plain.insert((prefix(to), from, path_id), (label, true));
                }
            }
        }
        let changes = rib.take_changes().unwrap();
        copy.extend(
            rib.select_each(changes.into_iter(), &policy)
                .map(|(prefix, hop)| (prefix, hop.map(|hop| hop.to_string()))),
        );
        copy.retain(|_, hop| hop.is_some());
        // The lowest peer and path id win, and a later entry overwrites an earlier.
        let best = plain
            .iter()
            .rev()
            .map(|((prefix, ..), (label, _))| (*prefix, Some(label.to_string())));
        assert_eq!(copy, best.collect());
        assert!(
            rib.selected(&policy)
                .map(|(prefix, _)| prefix)
                .eq(copy.keys().copied())
        );
        assert_eq!(
            [
                rib.paths(),
                rib.attributes.uses().map(|(_, paths)| paths).sum()
            ],
            [plain.len() as u64; 2]
        );
    }
}

#[test]
fn past_a_limit_it_takes_no_new_path_and_names_the_limit() {
    let roomy = Limits::default();
    for (limits, third, cause) in [
        (
            Limits {
                prefixes: 1,
                ..roomy
            },
            announce(1, 2, 0, 0),
            "limit of 1 prefixes",
        ),
        (
            Limits { paths: 2, ..roomy },
            announce(1, 2, 0, 0),
            "limit of 2 paths",
        ),
        (
            Limits {
                paths_of_a_prefix: 2,
                ..roomy
            },
            announce(1, 1, 7, 0),
            "limit of 2 paths to one prefix",
        ),
        (
            Limits {
                attribute_bytes: 200,
                ..roomy
            },
            announce(1, 2, 0, 3),
            "limit of 200 bytes of distinct attributes",
        ),
    ] {
        let mut rib = Rib {
            limits,
            ..Rib::default()
        };
        [
            announce(1, 1, 0, 1),
            announce(1, 1, 0, 1),
            announce(2, 1, 0, 2),
        ]
        .into_iter()
        .for_each(|event| rib.apply(event));
        assert_eq!(rib.past_limit(), None);
        rib.apply(third);
        assert!(rib.past_limit().unwrap().to_string().ends_with(cause));
        assert_eq!((rib.paths(), rib.prefixes.len()), (2, 1));
        rib.mark_stale();
        assert_eq!(
            (rib.sweep_stale(), rib.past_limit(), rib.attributes.bytes()),
            (2, None, 0)
        );
    }
}

#[test]
fn the_last_peer_that_fits_keeps_its_own_paths() {
    let mut rib = Rib::default();
    (0..MAX_PEERS as u32).for_each(|n| {
        rib.apply(Event::PeerUp {
            peer: peer(n),
            bgp_id: n,
        })
    });
    rib.apply(announce(MAX_PEERS as u32 - 1, 1, 0, 0));
    rib.apply(announce(MAX_PEERS as u32, 2, 0, 0));
    assert_eq!((rib.paths(), rib.past_limit()), (1, Some(Excess::PEERS)));
    rib.apply(Event::PeerDown(peer(MAX_PEERS as u32 - 1)));
    assert_eq!(rib.paths(), 0);
}

#[test]
fn a_path_stays_stale_however_many_sessions_pass() {
    for sessions in [65_535, 65_536] {
        let mut rib = Rib::default();
        rib.mark_stale();
        rib.apply(announce(1, 1, 0, 0));
        (0..sessions).for_each(|_| rib.mark_stale());
        assert_eq!(rib.sweep_stale(), 1);
    }
}
